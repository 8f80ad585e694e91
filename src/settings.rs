//! What an estimator was told, which its sums carry along.

use crate::block::{Channel, Grid};
use crate::clean::{MIN_COLUMNS, Recipe};
use crate::covariance::Region;
use crate::error::{Error, Result};
use crate::geometry::{Sensor, Span};
use crate::options::{Correction, Weighting};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    pub sensor: Sensor,
    pub rows: Span,
    pub columns: Span,
    pub correction: Correction,
    pub weights: Weighting,
    pub dark_current: bool,
    pub dark_rows: Option<Span>,
}

impl Settings {
    pub fn overscan(&self) -> Region {
        Region::overscan(&self.sensor).rows(self.rows).columns(self.columns)
    }

    /// Where dark current is measured, if it is.
    pub fn active(&self) -> Option<Region> {
        let rows = self.dark_rows.unwrap_or(self.rows);
        self.dark_current.then(|| Region::active(&self.sensor).rows(rows).columns(self.columns))
    }

    pub fn regions(&self) -> impl Iterator<Item = Region> {
        std::iter::once(self.overscan()).chain(self.active())
    }

    pub fn grid(&self) -> Grid {
        Grid::through(self.rows.start())
    }

    pub fn measures_noise_phase(&self) -> bool {
        self.correction == Correction::NoisePhase
    }

    pub fn measures_scatter(&self) -> bool {
        self.weights == Weighting::Empirical || self.recipe().is_some()
    }

    /// How blocks are cleaned, if they are.
    pub fn recipe(&self) -> Option<Recipe> {
        match self.correction {
            Correction::Auto => Some(Recipe::Full),
            Correction::Decorrelate => Some(Recipe::CommonModeOnly),
            Correction::None | Correction::NoisePhase => None,
        }
    }

    /// Whether a channel's window is too narrow to be used.
    pub fn too_narrow(&self, channel: &Channel) -> bool {
        channel.window.len() < if self.recipe() == Some(Recipe::Full) { MIN_COLUMNS } else { 1 }
    }

    /// By how much the cleaning raises the variance of a covariance.
    pub fn noise_gain(&self) -> f64 {
        self.recipe().map_or(1.0, |recipe| recipe.filter(self.sensor.spacing()).noise_gain())
    }

    /// Whether sums that were made with these settings and with others may be merged.
    pub fn check_alike(&self, other: &Self, gains_may_differ: bool) -> Result<()> {
        let shape = |settings: &Self| settings.sensor.to_builder().gain(1.0);
        let dark_rows = |settings: &Self| settings.active().map(|region| region.row_span());
        let differences = [
            (shape(self) != shape(other), "sensors (geometry, cabling, saturation or exclusions)"),
            (!gains_may_differ && self.sensor != other.sensor, "gains"),
            (self.rows != other.rows, "cuts on the rows"),
            (self.columns != other.columns, "cuts on the columns"),
            (self.correction != other.correction, "corrections"),
            (self.weights != other.weights, "weights"),
            (dark_rows(self) != dark_rows(other), "settings for dark current"),
        ];
        match differences.into_iter().find(|&(differs, _)| differs) {
            Some((_, what)) => Err(Error::incompatible(format!("they come from different {what}"))),
            None => Ok(()),
        }
    }
}
