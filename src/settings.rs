//! What an estimator was told, which its sums carry along.

use crate::block::{Channel, Grid};
use crate::clean::{CleaningFindings, Filter, MIN_COLUMNS, Recipe};
use crate::covariance::Region;
use crate::error::{Error, Result};
use crate::geometry::{Amplifier, Sensor, Span};
use crate::options::{Correction, Weighting};
use crate::sorting::Order;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    pub sensor: Sensor,
    pub rows: Span,
    pub columns: Span,
    /// The packets of the overscan, by the columns in which stage 1 records them.
    pub overscan_columns: Span,
    pub correction: Correction,
    pub weights: Weighting,
    pub dark_current: bool,
    pub dark_rows: Option<Span>,
}

impl Settings {
    /// Where spurious charge is measured.
    pub fn overscan(&self) -> Region {
        let all = Region::overscan(&self.sensor).rows(self.rows).columns(self.columns);
        all.packets(self.overscan_columns).with_row_start()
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

    pub fn measures_controls(&self) -> bool {
        self.recipe() == Some(Recipe::Full)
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

    /// The filter of the blocks that have one.
    pub fn filter(&self) -> Filter {
        self.recipe().map_or_else(Filter::default, |recipe| recipe.filter(self.sensor.spacing()))
    }

    /// By how much the filter raises the variance of a covariance, in the rows that were found.
    pub fn noise_gain(&self, found: &CleaningFindings) -> f64 {
        1.0 + found.filtered_share() * (self.filter().noise_gain() - 1.0)
    }

    /// Whether sums that were made with these settings and with others may be merged.
    pub fn check_alike(&self, other: &Self, gains_may_differ: bool) -> Result<()> {
        let (mine, theirs) = (self.described(gains_may_differ), other.described(gains_may_differ));
        let differences = mine.iter().zip(theirs).filter(|((_, mine), (_, theirs))| mine != theirs);
        let words = differences
            .map(|((what, mine), (_, theirs))| format!("different {what}: {mine} and {theirs}"));
        match &Vec::from_iter(words)[..] {
            [] => Ok(()),
            words => {
                Err(Error::incompatible(format!("they come from {}", words.join("; and from "))))
            }
        }
    }

    /// Each setting that sums must share, in words that differ if it does.
    fn described(&self, without_gains: bool) -> [(&'static str, String); 15] {
        let sensor = &self.sensor;
        let mut by_image = sensor.amplifiers().to_vec();
        by_image.order_by_key(|amplifier| amplifier.image());
        let list = |of: fn(Amplifier) -> Option<String>| {
            let mut values = Vec::from_iter(by_image.iter().copied().filter_map(of));
            if values.iter().all(|value| *value == values[0]) {
                values.truncate(1);
            }
            Some(values.join(",")).filter(|list| !list.is_empty())
        };
        let word = |value: &dyn ToString| Some(value.to_string());
        [
            ("sensors (amplifiers)", word(&by_image.len())),
            ("sensors (spacing)", word(&sensor.spacing())),
            ("sensors (prescan)", word(&sensor.prescan())),
            ("sensors (active columns)", word(&sensor.active_columns())),
            ("sensors (stages)", list(|one| Some(one.stage().to_string()))),
            (
                "sensors (excluded images)",
                list(|one| one.is_excluded().then(|| one.image().to_string())),
            ),
            ("sensors (saturation)", sensor.saturation().and_then(|adu| word(&adu))),
            ("sensors (continuous)", word(&sensor.is_continuous())),
            ("gains", list(|one| Some(one.gain().to_string())).filter(|_| !without_gains)),
            ("cuts on the rows", word(&self.rows)),
            ("cuts on the columns", word(&self.columns)),
            ("cuts on the overscan's columns", word(&self.overscan_columns)),
            ("corrections", word(&self.correction)),
            ("weights", word(&self.weights)),
            (
                "settings for dark current (rows)",
                self.active().and_then(|region| word(&region.row_span())),
            ),
        ]
        .map(|(what, value)| (what, value.unwrap_or("none".into())))
    }
}
