//! A datasheet as a physicist reads it.

use std::fmt::{self, Display, Formatter};

use super::datasheet::Datasheet;
use crate::doubt::Warnings;
use crate::measurement::Measurement;

fn line(f: &mut Formatter<'_>, name: &str, figure: Option<Measurement>, unit: &str) -> fmt::Result {
    match figure {
        Some(figure) => write!(f, "\n{name:<17}{figure} {unit}"),
        None => write!(f, "\n{name:<17}open"),
    }
}

impl Display for Datasheet {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if !self.setting.is_empty() {
            writeln!(f, "setting          {}", self.setting)?;
        }
        write!(f, "frames           {}", self.files.len())?;
        self.dates.iter().try_for_each(|[first, last]| write!(f, ", from {first} to {last}"))?;
        match self.calibration.mean_gain() {
            Some(gain) if gain.standard_error == 0.0 => {
                write!(f, "\nmean gain        {:.5} ADU/e⁻, as given", gain.value)?
            }
            gain => line(f, "mean gain", gain, "ADU/e⁻")?,
        }
        line(f, "spurious charge", self.spurious_charge, "e⁻/pixel/transfer")?;
        match (self.full_well, self.full_well_at_least) {
            (None, Some(least)) => write!(f, "\nfull well        {least:.0} e⁻ or more")?,
            (well, _) => line(f, "full well", well, "e⁻")?,
        }
        line(f, "serial CTI", self.serial_cti, "per transfer")?;
        line(f, "dark rate", self.dark_rate, "e⁻/pixel/day")?;
        line(f, "parallel charge", self.parallel_charge, "e⁻/pixel")?;
        match self.noise {
            Some(noise) => write!(f, "\n{noise}")?,
            None => line(f, "noise", None, "")?,
        }
        self.noise_error
            .iter()
            .try_for_each(|error| write!(f, "\n  error          {error:.3}, of the total"))?;
        if self.stage_loss.iter().any(Option::is_some) {
            write!(f, "\n\nstages   loss in the gap")?;
            for (stage, loss) in (1..).zip(&self.stage_loss) {
                let loss = loss.map_or("open".to_owned(), |loss| loss.to_string());
                write!(f, "\n{stage:>2} → {:<2}  {loss}", stage + 1)?;
            }
        }
        if self.reasons.len() + self.open.len() + self.warnings.len() + self.notes.len() > 0 {
            writeln!(f)?;
        }
        self.reasons.iter().try_for_each(|reason| write!(f, "\nlimit: {reason}"))?;
        self.open.iter().try_for_each(|open| write!(f, "\nopen: {open}"))?;
        Warnings { words: &self.warnings, doubts: &self.doubts }.fmt(f)?;
        self.notes.iter().try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}
