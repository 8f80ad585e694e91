//! `simulate`: writes a simulated frame.

use std::fmt;
use std::io::ErrorKind;
use std::path::PathBuf;

use clap::Args;
use masccd_cov::fits::{CardValue, FitsWriter, Format};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Error, FileFault, Frame, frame::Extent};
use serde::Serialize;

use crate::arguments::{Conditions, WithFlag, values};
use crate::console::Console;
use crate::failure::Failure;
use crate::{output, text};

const SPURIOUS_CHARGE_CARD: &str = "TRUE_SC";
const DARK_CURRENT_CARD: &str = "TRUE_DC";
const STAGE_CHARGE_CARD: &str = "SIMSTAGE";
const TRANSFER_LOSS_CARD: &str = "SIMLOSS";
const SERIAL_CTI_CARD: &str = "SIMCTI";
const BRIGHTER_FATTER_CARD: &str = "SIMBF";
const FULL_WELL_CARD: &str = "SIMWELL";
const CONVERTER_TOP_CARD: &str = "SIMTOP";
const CONTINUOUS_CARD: &str = "SIMCONT";
const SEED_CARD: &str = "SIMSEED";
/// Followed by a number from 1.
const NOISE_CARD: &str = "SIMNZ";

#[derive(Args)]
pub struct Arguments {
    /// The FITS file to write
    #[arg(value_name = "FILE")]
    file: PathBuf,

    /// Seed of the simulation
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = values::whole::<u64>)]
    seed: u64,

    /// How pixels are stored
    #[arg(long, value_name = "NAME", default_value_t)]
    #[arg(value_parser = values::one_of::<Format>(Format::ALL.iter().map(|f| f.name())))]
    format: Format,

    /// A further header card; may be repeated. Single quotes keep a number as text
    #[arg(long, value_name = "KEY=VALUE", value_parser = card)]
    card: Vec<(String, CardValue)>,

    /// Leave the geometry, cabling and gains out of the header, as a controller does
    #[arg(long)]
    bare: bool,

    /// Replace the file if it exists
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    conditions: Conditions,
}

#[derive(Serialize)]
struct Report {
    file: String,
    images: usize,
    rows: usize,
    columns: usize,
    seed: u64,
    true_spurious_charge: f64,
    true_dark_current: f64,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { images, rows, columns, true_spurious_charge, .. } = *self;
        write!(
            f,
            "Wrote {}: {}, with {true_spurious_charge:e} e⁻/pixel/transfer",
            text::one_line(&self.file),
            Extent { images, rows, columns },
        )
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { ref file, seed, .. } = *arguments;
    let simulation = arguments.conditions.simulation().map_err(Failure::WrongCall)?;
    let frame = simulation.frame(seed).map_err(Failure::WrongCall)?;
    let writer = writer(arguments, &simulation).map_err(Failure::WrongCall)?;
    let Extent { images, rows, columns } = frame.extent();
    match writer.write(file, &frame) {
        Ok(()) => console.report(&Report {
            file: text::file_name(file),
            images,
            rows,
            columns,
            seed,
            true_spurious_charge: simulation.true_spurious_charge(),
            true_dark_current: simulation.true_dark_current(),
        }),
        Err(Error::File { fault: FileFault::Io(ErrorKind::AlreadyExists), .. }) => {
            console.file_refused(file, output::EXISTS)
        }
        Err(error) => console.file_failed(file, &error),
    }
}

fn writer(arguments: &Arguments, simulation: &Simulation) -> masccd_cov::Result<FitsWriter> {
    let mut writer = FitsWriter::new()
        .with((!arguments.bare).then(|| simulation.sensor()), FitsWriter::sensor)
        .format(arguments.format)
        .overwrite(arguments.force)
        .card(SPURIOUS_CHARGE_CARD, simulation.true_spurious_charge())?
        .card(DARK_CURRENT_CARD, simulation.true_dark_current())?
        .card(SEED_CARD, arguments.seed)?;
    for (number, noise) in (1..).zip(&arguments.conditions.noise) {
        writer = writer.card(&format!("{NOISE_CARD}{number}"), noise.to_string())?;
    }
    for (key, value) in &arguments.card {
        writer = writer.card(key, value.clone())?;
    }
    // These names are free without their flags. With them, they replace a user's card.
    let given = &arguments.conditions;
    for (key, value) in [
        (STAGE_CHARGE_CARD, given.stage_charge),
        (TRANSFER_LOSS_CARD, given.transfer_loss),
        (SERIAL_CTI_CARD, given.serial_cti),
        (BRIGHTER_FATTER_CARD, given.brighter_fatter),
        (FULL_WELL_CARD, given.full_well),
        (CONVERTER_TOP_CARD, given.converter_top),
    ] {
        if let Some(value) = value {
            writer = writer.card(key, value)?;
        }
    }
    // It is a record only. An estimate takes the rows as one stream when it is told to.
    if simulation.sensor().is_continuous() {
        writer = writer.card(CONTINUOUS_CARD, true)?;
    }
    Ok(writer)
}

fn card(text: &str) -> Result<(String, CardValue), &'static str> {
    let (key, value) = text.split_once('=').ok_or("must be KEY=VALUE")?;
    let name = key.split_whitespace().last().unwrap_or_default().to_ascii_uppercase();
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    if [SPURIOUS_CHARGE_CARD, DARK_CURRENT_CARD, SEED_CARD, NOISE_CARD].contains(&stem) {
        return Err("that card records the simulation: choose another name");
    }
    let value = value.trim();
    let value = match value.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\'')) {
        Some(quoted) => quoted.into(),
        None => (value.parse().map(CardValue::Integer))
            .or_else(|_| value.parse().map(CardValue::Real))
            .unwrap_or_else(|_| value.into()),
    };
    Ok((key.to_owned(), value))
}
