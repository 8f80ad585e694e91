//! `estimate`: the spurious charge of each readout, of all together, or at each setting of a scan.

mod arguments;
mod exports;
mod group;
mod noted;
mod rows;

use masccd_cov::campaign::{Card, Roster};
use masccd_cov_report::charge::{Group, Origin, Outcome, Pooled, table};

pub use self::arguments::Arguments;
use self::group::OfGroup;
use self::noted::Noted;
use super::campaign::{Line, Listed};
use super::files::OfFile;
use crate::console::Console;
use crate::failure::Failure;
use crate::judged::Doubted;
use crate::progress::PassBar;

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { files, readout, choosing, exports, .. } = arguments;
    let bar = PassBar::default();
    let listed = Listed::of(files, readout, choosing, &bar)?.with(|campaign| {
        (campaign.estimator(|estimator| arguments.apply(estimator)))
            .calibrate(arguments.calibrate)
            .stacked_noise(choosing.groups() || exports.report.is_some())
    });
    exports.check(&listed.inputs())?;
    if exports.any() {
        console.outlive_the_pipe();
    }
    let mut roster = listed.roster(console)?;
    listed.announce(&roster, readout, &files[0], console)?;

    let groups = roster.groups.iter().map(|group| Group {
        setting: group.setting.clone(),
        calibration: group.calibration().cloned(),
    });
    let mut outcome = Outcome::new(groups.collect(), roster.notes.clone(), arguments.combines());
    // The numbers are printed even if a file cannot be written, and the other way round.
    let printed = if arguments.combines() {
        let groups = combine(&listed, &mut roster, &mut outcome, console)?;
        match choosing.groups() && !console.is_json() && !groups.is_empty() {
            true => console.print(&table::Scan(&outcome)),
            false => groups.iter().try_for_each(|group| console.report(group)),
        }
    } else {
        roster.estimate_each(|at, single| {
            let single = match single {
                Ok(single) => single,
                Err(error) => {
                    return bar
                        .suspend(|| listed.fail(at, error, console))
                        .map(|failed| outcome.failures.push(failed));
                }
            };
            let (files, estimate) = (listed.files(at), single.estimate.judged(&[]));
            outcome.provenance.add(std::slice::from_ref(&single.sources), &single.notes);
            let name = Card::Text(listed.campaign.readouts()[at].name().into());
            outcome.add(
                Origin { name, group: single.group, first: files.to_vec() },
                &estimate.result,
                Pooled::default(),
            );
            let noted = OfFile::new(&files[0], Noted::new(estimate, single.sources, single.notes));
            bar.suspend(|| console.report(&Line::new(noted, &roster.groups[single.group])?))
        })?;
        Ok(())
    };
    exports::write(&outcome, arguments, &listed.inputs(), console).and(printed)
}

/// Prints the failures, and gives the results as they are to be printed.
fn combine(
    listed: &Listed<'_>,
    roster: &mut Roster<'_>,
    outcome: &mut Outcome,
    console: &mut Console,
) -> Result<Vec<Line<OfGroup>>, Failure> {
    let results = roster.combine()?;
    outcome.failures = listed.report_failures(roster, console)?;
    let mut lines = Vec::new();
    for combined in results {
        let (group, first) =
            (combined.group, listed.files(combined.each_frame[0].readout).to_vec());
        outcome.provenance.add(&combined.sources, &combined.notes);
        let estimate = combined.estimate.clone().judged(&[]);
        let origin = Origin::of_group(group, &combined.setting, first);
        outcome.add(origin, &estimate.result, Pooled::of(&combined));
        lines.push(Line::new(OfGroup::new(combined, estimate, listed), &roster.groups[group])?);
    }
    Ok(lines)
}
