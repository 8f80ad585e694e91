//! `estimate`: the spurious charge of each readout, of all together, or at each setting of a scan.

mod arguments;
mod budget;
mod campaign;
mod charts;
mod decades;
mod export_flags;
mod exports;
mod group;
mod html;
mod noted;
mod outcome;
mod page;
mod profile;
mod setting;
mod shared_doubts;
mod table;

pub use self::arguments::Arguments;
use super::calibrated::Calibrated;
use super::listing::Listing;
use crate::console::Console;
use crate::failure::Failure;

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Listing { readouts, notes } = Listing::of(&arguments.files, &arguments.readout)?;
    let files = readouts.concat();
    let inputs = arguments.readout.inputs(&files);
    arguments.exports.check(&inputs)?;
    if arguments.exports.any() {
        console.outlive_the_pipe();
    }
    notes.iter().for_each(|note| console.note(note));

    let calibrated = match arguments.calibrate {
        true => Calibrated::of(
            (&arguments.readout, arguments.rows()),
            &arguments.files[0],
            &readouts,
            console,
        )?,
        false => Calibrated::default(),
    };
    let (mut outcome, groups) = campaign::run(arguments, &calibrated, &readouts, console)?;
    outcome.calibration = calibrated.calibration.clone();
    outcome.notes = notes;
    // The numbers are printed even if a file cannot be written, and the other way round.
    let printed = match &arguments.group_by {
        Some(_) if !console.is_json() && !groups.is_empty() => {
            console.print(&table::Scan(&outcome))
        }
        _ => groups.iter().try_for_each(|group| console.report(&calibrated.line(group))),
    };
    exports::write(&outcome, arguments, &inputs, console).and(printed)
}
