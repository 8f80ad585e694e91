//! The flags that describe the sensor.

use clap::{ArgAction, Args};
use masccd_cov::geometry::{SensorBuilder, SensorSettings};

use super::values;

/// Geometry, gains and cabling.
#[derive(Args)]
#[command(next_help_heading = "Sensor")]
pub struct Device {
    /// Pixels between two stages
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    spacing: Option<usize>,

    /// Columns that stage 1 records before the active area
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    prescan: Option<usize>,

    /// Columns of the active area
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    active_columns: Option<usize>,

    /// ADU per electron: one for all, or one for each image in file order
    #[arg(long, value_name = "G[,G...]", value_parser = values::number)]
    #[arg(value_delimiter = ',', action = ArgAction::Set)]
    gain: Option<Vec<f64>>,

    /// The stage, from 1, of each image in file order [default: file order]
    #[arg(long, value_name = "S,S,...", value_parser = values::whole::<usize>)]
    #[arg(value_delimiter = ',', action = ArgAction::Set)]
    stages: Option<Vec<usize>>,

    #[command(flatten)]
    pub stream: Stream,
}

/// Whether the rows are one stream.
#[derive(Args)]
pub struct Stream {
    /// The register is not flushed between rows, so the empty packets that one leaves between the
    /// stages open the next; --continuous=false overrides a sensor file
    #[arg(long, value_name = "true|false", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", hide_possible_values = true)]
    pub continuous: Option<bool>,
}

impl Stream {
    pub fn is_continuous(&self) -> bool {
        self.continuous == Some(true)
    }
}

impl Device {
    /// The flags that were given.
    pub fn settings(&self) -> SensorSettings {
        let mut settings = SensorSettings::default();
        settings.spacing = self.spacing;
        settings.prescan = self.prescan;
        settings.active_columns = self.active_columns;
        settings.gain = self.gain.clone();
        settings.stages = self.stages.clone();
        settings.continuous = self.stream.continuous;
        settings
    }

    /// Overrides the builder's settings with the flags that were given.
    pub fn apply(&self, builder: SensorBuilder) -> SensorBuilder {
        self.settings().apply(builder)
    }

    /// The number of amplifiers, if a list with an entry for each one tells it.
    pub fn amplifiers(&self) -> Option<usize> {
        self.settings().amplifier_count()
    }
}
