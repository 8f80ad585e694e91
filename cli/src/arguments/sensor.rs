//! The flags that describe the sensor.

use clap::{ArgAction, Args};
use masccd_cov::geometry::SensorBuilder;

use super::{WithFlag, values};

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
    pub gain: Option<Vec<f64>>,

    /// The stage, from 1, of each image in file order [default: file order]
    #[arg(long, value_name = "S,S,...", value_parser = values::whole::<usize>)]
    #[arg(value_delimiter = ',', action = ArgAction::Set)]
    stages: Option<Vec<usize>>,
}

impl Device {
    /// Overrides the builder's settings with the flags that were given.
    pub fn apply(&self, builder: SensorBuilder) -> SensorBuilder {
        builder
            .with(self.spacing, SensorBuilder::spacing)
            .with(self.prescan, SensorBuilder::prescan)
            .with(self.active_columns, SensorBuilder::active_columns)
            .with(self.gain.clone(), SensorBuilder::gains)
            .with(self.stages.clone(), SensorBuilder::stages)
    }

    /// The number of amplifiers, if a list with an entry for each one tells it.
    pub fn amplifiers(&self) -> Option<usize> {
        let gains = self.gain.as_ref().map(Vec::len).filter(|&count| count > 1);
        self.stages.as_ref().map(Vec::len).or(gains)
    }
}
