//! Results as a physicist reads them.

use std::fmt::{self, Display, Formatter};

use super::report::{AmplifierReport, Estimate, MeanCharge, PairReport, Status};

impl Display for Estimate {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "spurious charge  {} e⁻/pixel/transfer", self.spurious_charge)?;
        if let Some(dark_current) = self.dark_current {
            writeln!(f, "dark current     {dark_current} e⁻/pixel")?;
        }
        writeln!(f, "estimator        correction {}, {} weights", self.correction, self.weights)?;
        pixels_used(f, self.rows, &self.pairs, &self.amplifiers)?;
        amplifiers_and_warnings(f, &self.amplifiers, &self.warnings)
    }
}

impl Display for MeanCharge {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "mean charge      {} e⁻/pixel", self.mean_charge)?;
        pixels_used(f, self.rows, &self.pairs, &self.amplifiers)?;
        amplifiers_and_warnings(f, &self.amplifiers, &self.warnings)
    }
}

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Used => "used",
            Self::Excluded => "excluded",
            Self::Dead => "dead",
            Self::Outside => "outside",
        })
    }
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
    warnings: &[String],
) -> fmt::Result {
    write!(f, "\nstage  image  noise/e⁻     pixels   left out")?;
    for amplifier in amplifiers {
        let noise =
            amplifier.noise.map_or(amplifier.status.to_string(), |noise| format!("{noise:.3}"));
        let (stage, image) = (amplifier.stage, amplifier.image);
        write!(
            f,
            "\n{stage:>5}  {image:>5}  {noise:>8} {:>10} {:>10}",
            amplifier.pixels, amplifier.invalid
        )?;
    }
    if !warnings.is_empty() {
        writeln!(f)?;
    }
    warnings.iter().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
}
