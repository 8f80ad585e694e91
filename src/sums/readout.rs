//! What the [check of the readout](crate::estimate) has found. That needs pixels, so it cannot wait until the sums
//! are solved.

use crate::discover::KeptSurvey;
use crate::doubt::Doubt;
use crate::merge::Merge;

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct ReadoutFindings {
    pub misplaced: Option<Misplaced>,
    /// A [`Doubt::Slip`]; or [`Doubt::ChangesSteadily`], if the charge of each row was seen to do so.
    pub along_rows: Option<Doubt>,
    /// What frames with no clear peak leave for a pool to search.
    pub survey: KeptSurvey,
}

/// How the images differ from their description.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Misplaced {
    pub doubts: Vec<Doubt>,
    /// That of the peak once they are put right.
    pub significance: f64,
}

impl Misplaced {
    /// Whether it is more than one of several orders that fit.
    pub fn is_certain(&self) -> bool {
        !matches!(self.doubts[..], [Doubt::PeakElsewhere { ambiguous: true, .. }])
    }
}

impl Merge for ReadoutFindings {
    fn merge(&mut self, other: &Self) {
        self.survey.merge(&other.survey);
        let both = self.misplaced.take().into_iter().chain(other.misplaced.clone());
        self.misplaced = both.max_by(|a, b| a.significance.total_cmp(&b.significance));
        // The first slip stays. A steady change is that of one part's rows, and tells nothing of more.
        let row_of =
            |doubt: &Doubt| if let Doubt::Slip { row, .. } = doubt { Some(*row) } else { None };
        let both = self.along_rows.take().into_iter().chain(other.along_rows.clone());
        self.along_rows = both.filter(|doubt| row_of(doubt).is_some()).min_by_key(row_of);
    }
}
