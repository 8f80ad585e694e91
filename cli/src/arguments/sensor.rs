//! The flags that describe the sensor.

use clap::{ArgAction, Args};
use masccd_cov::geometry::{MAX_AMPLIFIERS, SensorBuilder};
use masccd_cov::{Result, Sensor};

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
    gain: Option<Vec<f64>>,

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

/// The device that a file was read with, and what of it to leave out.
#[derive(Args)]
#[command(next_help_heading = "Sensor")]
pub struct Readout {
    #[command(flatten)]
    device: Device,

    /// Images to leave out, from 1 in file order
    #[arg(long, value_name = "K,K,...", value_parser = values::image_number)]
    #[arg(value_delimiter = ',')]
    exclude: Option<Vec<usize>>,

    /// Leave out every pixel whose magnitude is this many ADU or more
    #[arg(long, value_name = "ADU", value_parser = values::number)]
    saturation: Option<f64>,
}

impl Readout {
    /// The sensor of a file: what its header says, overridden by the flags.
    pub fn sensor(&self, header: SensorBuilder) -> Result<Sensor> {
        self.device
            .apply(header)
            .with(self.exclude.clone(), SensorBuilder::exclude)
            .with(self.saturation, SensorBuilder::saturation)
            .build()
    }

    /// Fails if no file could fit the flags, by trying them on the header that suits them best.
    pub fn check(&self) -> Result<()> {
        let amplifiers = self.device.amplifiers().unwrap_or(MAX_AMPLIFIERS);
        self.sensor(Sensor::builder(amplifiers).spacing(1).active_columns(1).gain(1.0)).map(drop)
    }
}
