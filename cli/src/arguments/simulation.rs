//! The flags that say what to simulate.

use clap::{ArgAction, Args, ValueEnum};
use masccd_cov::simulate::{Noise, Simulation};
use masccd_cov::{Result, Sensor};

use super::sensor::Device;
use super::values;
use super::with_flag::WithFlag;
use crate::preset::resized;

#[derive(Clone, Copy, ValueEnum)]
enum Preset {
    /// 16 stages 15 pixels apart, 512 active columns, 50 ADU/e⁻, 6000 × 900 pixels, 4 e⁻ of noise,
    /// 1e-4 e⁻/pixel/transfer, 1024 active rows
    Paper,
    /// The same, with a prescan of 27
    Laboratory,
}

/// A preset readout, and what to change in it.
#[derive(Args)]
#[command(next_help_heading = "Simulation")]
pub struct Conditions {
    /// The readout that the other flags change
    #[arg(long, value_name = "NAME", default_value = "paper")]
    preset: Preset,

    /// Rows of each image
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    rows: Option<usize>,

    /// Columns of each image, prescan and overscan included
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    columns: Option<usize>,

    /// Serial charge, in e⁻/pixel/transfer
    #[arg(long, value_name = "SC", value_parser = values::number)]
    spurious_charge: Option<f64>,

    /// Charge that a packet gains from one stage to the next, in e⁻ [default: SC × spacing]
    #[arg(long, value_name = "E", value_parser = values::number)]
    pub stage_charge: Option<f64>,

    /// Chance that an electron falls one packet behind from one stage to the next
    #[arg(long, value_name = "SHARE", value_parser = values::number)]
    pub transfer_loss: Option<f64>,

    /// Chance that an electron of the active area falls one packet behind, for each transfer to stage 1
    #[arg(long, value_name = "SHARE", value_parser = values::number)]
    pub serial_cti: Option<f64>,

    /// Dark charge of an active pixel, in e⁻; thousands make an even flat
    #[arg(long, value_name = "E", value_parser = values::number)]
    dark_current: Option<f64>,

    /// Share of a flat's variance that moves to the neighbouring pixels, for each e⁻ of its level
    #[arg(long, value_name = "SHARE", value_parser = values::number)]
    pub brighter_fatter: Option<f64>,

    /// The most that an active pixel holds, in e⁻
    #[arg(long, value_name = "E", value_parser = values::number)]
    pub full_well: Option<f64>,

    /// The highest reading, in ADU
    #[arg(long, value_name = "ADU", value_parser = values::number)]
    pub converter_top: Option<f64>,

    /// Rows, from the first, that hold dark charge
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    active_rows: Option<usize>,

    /// Read noise in e⁻ rms: one for all, or one for each image in file order
    #[arg(long, value_name = "E[,E...]", value_parser = values::number)]
    #[arg(value_delimiter = ',', action = ArgAction::Set)]
    read_noise: Option<Vec<f64>>,

    /// Offset in ADU: one for all, or one for each image in file order
    #[arg(long, value_name = "ADU[,ADU...]", value_parser = values::number)]
    #[arg(value_delimiter = ',', action = ArgAction::Set)]
    offset: Option<Vec<f64>>,

    /// Further noise, as KIND or KIND:key=value,...; may be repeated (--help lists the kinds)
    #[arg(long, value_name = "KIND", value_parser = values::parsed::<Noise>)]
    #[arg(long_help = noise_help())]
    pub noise: Vec<Noise>,

    /// Number of amplifiers [default: as many as --stages or --gain lists, or the preset's]
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>, help_heading = "Sensor")]
    amplifiers: Option<usize>,

    #[command(flatten)]
    device: Device,
}

impl Conditions {
    pub fn simulation(&self) -> Result<Simulation> {
        let preset = match self.preset {
            Preset::Paper => Simulation::paper(),
            Preset::Laboratory => Simulation::laboratory(),
        };
        let sensor = self.sensor(preset.sensor())?;
        let simulation = preset
            .with_sensor(&sensor)
            .with(self.rows, Simulation::rows)
            .with(self.columns, Simulation::columns)
            .with(self.spurious_charge, Simulation::spurious_charge)
            .with(self.stage_charge, Simulation::stage_charge)
            .with(self.transfer_loss, Simulation::transfer_loss)
            .with(self.dark_current, Simulation::dark_current)
            .with(self.serial_cti, Simulation::serial_cti)
            .with(self.brighter_fatter, Simulation::brighter_fatter)
            .with(self.full_well, Simulation::full_well)
            .with(self.converter_top, Simulation::converter_top)
            .with(self.active_rows, Simulation::active_rows)
            .with(self.read_noise.clone(), Simulation::read_noises)
            .with(self.offset.clone(), Simulation::offsets);
        Ok(self.noise.iter().cloned().fold(simulation, Simulation::noise))
    }

    fn sensor(&self, preset: &Sensor) -> Result<Sensor> {
        let count = self.amplifiers.or(self.device.amplifiers());
        let builder = resized(preset, count.unwrap_or(preset.amplifiers().len()));
        self.device.apply(builder).build()
    }
}

fn noise_help() -> String {
    let mut help = String::from("Further noise, as KIND or KIND:key=value,...; may be repeated\n");
    for noise in Noise::kinds() {
        help += &format!("\n{}: {}", noise.kind(), noise.help());
        for setting in noise.settings() {
            help += &format!("\n    {setting} ({})", setting.help());
        }
    }
    help
}
