//! Results as the program gives them: with all doubts, its own advice, and whether they are sound.

use std::fmt;

use masccd_cov::Estimate;
use masccd_cov::calibrate::Calibration;
use masccd_cov::estimate::{Doubt, MeanCharge, Severity, with_severities};
use masccd_cov::stack::StackReport;
use serde::Serialize;

use crate::advice;

/// A result of the library that has doubts.
pub trait Doubted: Sized {
    /// Adds `more` doubts, such as those about its files, and puts all in the program's words.
    fn judged(self, more: &[Doubt]) -> Judged<Self>;
}

macro_rules! doubted {
    ($result:ty: $($doubts:ident).+) => {
        impl Doubted for $result {
            fn judged(mut self, more: &[Doubt]) -> Judged<Self> {
                self.add_doubts(more);
                self.warnings = advice::warnings(&self.$($doubts).+);
                Judged { sound: self.is_sound(), result: self }
            }
        }
    };
}

doubted!(Estimate: diagnostics.doubts);
doubted!(MeanCharge: doubts);
doubted!(StackReport: doubts);
doubted!(Calibration: doubts);

#[derive(Clone, Serialize)]
pub struct Judged<T> {
    #[serde(flatten)]
    pub result: T,
    sound: bool,
}

impl<T: fmt::Display> fmt::Display for Judged<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.result.fmt(f)
    }
}

/// The same three fields, for a result of the program's own.
#[derive(Clone, Serialize)]
pub struct Verdict {
    pub warnings: Vec<String>,
    #[serde(serialize_with = "with_severities")]
    pub doubts: Vec<Doubt>,
    pub sound: bool,
}

impl Verdict {
    pub fn of(doubts: &[Doubt]) -> Self {
        Self {
            warnings: advice::warnings(doubts),
            doubts: doubts.to_vec(),
            sound: doubts.iter().all(|doubt| doubt.severity() == Severity::Handled),
        }
    }

    /// The warnings of this severity.
    pub fn of_severity(&self, severity: Severity) -> impl Iterator<Item = &String> {
        let both = self.doubts.iter().zip(&self.warnings);
        both.filter(move |(doubt, _)| doubt.severity() == severity).map(|(_, words)| words)
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.of_severity(severity).count()
    }
}

/// Each warning on a new line, as in the library's reports.
impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (severity, label) in LABELS {
            self.of_severity(severity).try_for_each(|words| write!(f, "\n{label}: {words}"))?;
        }
        Ok(())
    }
}

/// How a terminal's lines begin, in the order in which they are printed.
pub const LABELS: [(Severity, &str); 2] =
    [(Severity::Suspect, "warning"), (Severity::Handled, "handled")];
