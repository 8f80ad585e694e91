//! `estimate`: the spurious charge of each readout, of all together, or at each setting of a scan.

mod campaign;
mod charts;
mod exports;
mod group;
mod html;
mod listing;
mod natural;
mod outcome;
mod page;
mod setting;
mod table;

use std::path::PathBuf;

use clap::Args;
use masccd_cov::{Estimator, Sensor, geometry::Span};

use self::exports::Exports;
use self::listing::Listing;
use crate::arguments::{Cuts, Method, WithFlag, values};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::Readout;

#[derive(Args)]
#[command(
    after_help = "--spacing, --active-columns and --gain are never assumed, and the prescan \
                        is 0 unless given.\nFrames written by `simulate` carry all of them in \
                        their headers; flags override those."
)]
pub struct Arguments {
    /// FITS files with one image for each amplifier, or folders of them
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    #[command(flatten)]
    readout: Readout,

    #[command(flatten)]
    cuts: Cuts,

    #[command(flatten)]
    method: Method,

    /// Also estimate the charge per pixel of the active columns, less the serial register's share
    #[arg(long, help_heading = "Estimator")]
    dark_current: bool,

    /// The rows for dark current, in place of --rows: leave out those read past the active area.
    /// Implies --dark-current
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>)]
    #[arg(help_heading = "Estimator")]
    dark_rows: Option<Span>,

    /// Give one result for all frames, and say whether they agree
    #[arg(long, help_heading = "Campaign")]
    combine: bool,

    /// Combine the frames that share a value of this header card: one result for each value
    #[arg(long, value_name = "KEYWORD", value_parser = setting::keyword)]
    #[arg(help_heading = "Campaign")]
    group_by: Option<String>,

    #[command(flatten)]
    exports: Exports,
}

impl Arguments {
    fn estimator(&self, sensor: &Sensor) -> Estimator {
        let estimator = self.cuts.apply(self.method.estimator(sensor));
        estimator.dark_current(self.dark_current).with(self.dark_rows, Estimator::dark_rows)
    }

    fn combines(&self) -> bool {
        self.combine || self.group_by.is_some()
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Listing { readouts, notes } = Listing::of(&arguments.files, &arguments.readout)?;
    let files = readouts.concat();
    let inputs = arguments.readout.inputs(&files);
    arguments.exports.check(&inputs)?;
    if arguments.exports.any() {
        console.outlive_the_pipe();
    }
    notes.iter().for_each(|note| console.note(note));

    let (mut outcome, groups) = campaign::run(arguments, &readouts, console)?;
    outcome.notes = notes;
    // The numbers are printed even if a file cannot be written, and the other way round.
    let printed = match &arguments.group_by {
        Some(_) if !console.is_json() && !groups.is_empty() => {
            console.print(&table::Scan(&outcome))
        }
        _ => groups.iter().try_for_each(|group| console.report(group)),
    };
    arguments.exports.write(arguments, &outcome, &inputs, console).and(printed)
}
