//! Results as a physicist reads them.

use std::fmt::{self, Display, Formatter};

use super::results::{AmplifierReport, Diagnostics, Estimate, MeanCharge, PairReport, Status};
use crate::doubt::Warnings;

/// A report tells of an error that is widened by more than this, which would print as 1.0.
const WIDENING_SHOWN: f64 = 1.05;

impl Display for Estimate {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "spurious charge  {} e⁻/pixel/transfer", self.spurious_charge)?;
        if let Some(error) = self.gain_error {
            let share = 100.0 * error / self.spurious_charge.value.abs().max(f64::MIN_POSITIVE);
            writeln!(
                f,
                "gains            their error is in that, and is {share:.1} % of the value"
            )?;
        }
        if let Some(dark_current) = self.dark_current {
            write!(f, "dark current     {dark_current} e⁻/pixel")?;
            match (self.dark_pairs, self.frames) {
                (0, ..=1) => writeln!(f)?,
                (0, _) => writeln!(f, ", from single frames")?,
                (1, _) => writeln!(f, ", from the difference of two frames")?,
                (pairs, _) => writeln!(f, ", from the differences of {pairs} pairs of frames")?,
            }
        }
        if let Some(register) = self.register {
            writeln!(f, "first stage      {} e⁻", register.first_stage_charge)?;
            writeln!(
                f,
                "stage to stage   gains {} e⁻, loses a share of {}",
                register.stage_charge, register.transfer_loss
            )?;
        }
        writeln!(f, "estimator        correction {}, {} weights", self.correction, self.weights)?;
        pixels_used(f, self.rows, &self.pairs, &self.amplifiers)?;
        checks(f, &self.diagnostics)?;
        let warnings = Warnings { words: &self.warnings, doubts: &self.diagnostics.doubts };
        amplifiers_and_warnings(f, &self.amplifiers, warnings)?;
        if self.warnings.is_empty() && !self.notes.is_empty() {
            writeln!(f)?;
        }
        self.notes.iter().try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}

impl Display for MeanCharge {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "mean charge      {} e⁻/pixel", self.mean_charge)?;
        pixels_used(f, self.rows, &self.pairs, &self.amplifiers)?;
        let warnings = Warnings { words: &self.warnings, doubts: &self.doubts };
        amplifiers_and_warnings(f, &self.amplifiers, warnings)
    }
}

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Used => "used",
            Self::Excluded => "excluded",
            Self::Dead => "dead",
            Self::Wild => "wild",
            Self::NoWindow => "no window",
        })
    }
}

fn checks(f: &mut Formatter<'_>, checks: &Diagnostics) -> fmt::Result {
    write!(f, "checks           peak at {:.1} σ", checks.significance)?;
    if let Some(chi_square) = checks.chi_square {
        write!(f, "; χ² of the pairs {chi_square:.1} / {}", checks.degrees_of_freedom)?;
    }
    if let Some(edge) = checks.edge {
        write!(f, "; the active area ends at column {edge}")?;
    }
    if checks.widening > WIDENING_SHOWN {
        write!(f, "; error widened {:.1} times for shared noise", checks.widening)?;
    }
    if let Some(continuity) = checks.continuity {
        write!(f, "\none stream       {continuity}")?;
    }
    if let Some(frames) = checks.frame_agreement {
        let count = frames.degrees_of_freedom.saturating_add(1);
        write!(
            f,
            "\nframes           {count}; χ² between them {:.1} / {}, probability {:.2}",
            frames.chi_square, frames.degrees_of_freedom, frames.probability
        )?;
    }
    let mut removed = Vec::new();
    if checks.rows_removed > 0 {
        removed.push(format!("{} rows", checks.rows_removed));
    }
    if !checks.lines.is_empty() {
        let lines: Vec<_> =
            checks.lines.iter().map(|line| format!("{:.4}", line.frequency)).collect();
        removed.push(format!("lines at {} cycles/pixel", lines.join(", ")));
    }
    if checks.rows_decorrelated > 0 {
        removed.push("same-instant noise".into());
    }
    if !removed.is_empty() {
        write!(f, "\nremoved          {}", removed.join("; "))?;
    }
    writeln!(f)
}

fn pixels_used(
    f: &mut Formatter<'_>,
    rows: u64,
    pairs: &[PairReport],
    amplifiers: &[AmplifierReport],
) -> fmt::Result {
    let pixels: u128 = amplifiers.iter().map(|amplifier| u128::from(amplifier.pixels)).sum();
    let used = pairs.iter().filter(|pair| pair.weight != 0.0).count();
    writeln!(f, "pixels used      {pixels} in {rows} rows; {used} of {} pairs", pairs.len())
}

fn amplifiers_and_warnings(
    f: &mut Formatter<'_>,
    amplifiers: &[AmplifierReport],
    warnings: Warnings<'_>,
) -> fmt::Result {
    write!(f, "\nstage  image  noise/e⁻     pixels   left out")?;
    for amplifier in amplifiers {
        let noise = amplifier
            .read_noise
            .map_or(amplifier.status.to_string(), |noise| format!("{noise:.3}"));
        let (stage, image) = (amplifier.stage, amplifier.image);
        write!(
            f,
            "\n{stage:>5}  {image:>5} {noise:>9} {:>10} {:>10}",
            amplifier.pixels,
            amplifier.invalid.saturating_add(amplifier.outliers)
        )?;
    }
    if !warnings.words.is_empty() {
        writeln!(f)?;
    }
    warnings.fmt(f)
}
