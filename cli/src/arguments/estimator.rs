//! The flags that choose the estimator and its pixels.

use clap::Args;
use masccd_cov::covariance::Region;
use masccd_cov::discover::Finder;
use masccd_cov::geometry::Span;
use masccd_cov::{Correction, Estimator, Sensor, Weighting};

use super::values;

/// How covariances become an estimate.
#[derive(Args)]
#[command(next_help_heading = "Estimator")]
pub struct Method {
    /// How to remove noise that the amplifiers share
    #[arg(long, value_name = "KIND", default_value_t)]
    #[arg(value_parser = values::one_of::<Correction>(Correction::ALL.iter().map(|c| c.name())))]
    correction: Correction,

    /// How to weigh the pairs of amplifiers
    #[arg(long, value_name = "KIND", default_value_t)]
    #[arg(value_parser = values::one_of::<Weighting>(Weighting::ALL.iter().map(|w| w.name())))]
    weights: Weighting,
}

impl Method {
    pub fn estimator(&self, sensor: &Sensor) -> Estimator {
        self.apply(Estimator::new(sensor))
    }

    pub fn apply(&self, estimator: Estimator) -> Estimator {
        estimator.correction(self.correction).weights(self.weights)
    }
}

/// The part of a frame to use.
#[derive(Args)]
#[command(next_help_heading = "Estimator")]
pub struct Cuts {
    /// Use only these rows: from 0 and half-open, as in NumPy; either end may be left out
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>)]
    rows: Option<Span>,

    /// Use only what lies in these columns of the file
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>)]
    columns: Option<Span>,
}

impl Cuts {
    pub fn finder(&self) -> Finder {
        Finder::new().rows(self.rows.unwrap_or_default()).columns(self.columns.unwrap_or_default())
    }
}

/// The part of the overscan to use, which takes a sensor to find.
#[derive(Args)]
#[command(next_help_heading = "Estimator")]
pub struct OverscanCuts {
    #[command(flatten)]
    frame: Cuts,

    /// Use only these columns of stage 1's overscan, and the same packets in the other stages
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>)]
    overscan_columns: Option<Span>,
}

impl OverscanCuts {
    pub fn overscan_columns(&self) -> Span {
        self.overscan_columns.unwrap_or_default()
    }

    pub fn overscan(&self, sensor: &Sensor) -> Region {
        self.apply(Estimator::new(sensor)).region()
    }

    pub fn apply(&self, estimator: Estimator) -> Estimator {
        estimator
            .rows(self.frame.rows.unwrap_or_default())
            .columns(self.frame.columns.unwrap_or_default())
            .overscan_columns(self.overscan_columns())
    }
}
