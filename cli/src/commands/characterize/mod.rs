//! `characterize`: a sensor's datasheet for each setting, and the choice between them.

mod printed;
mod rows;

use std::path::PathBuf;

use clap::Args;
use masccd_cov::Error;
use masccd_cov::campaign::Campaign;
use masccd_cov::characterize::{Bound, Limit};
use masccd_cov::geometry::Span;
use masccd_cov_report::datasheets::{self, Decision, Sheet};

use self::printed::Printed;
use super::campaign::Listed;
use crate::arguments::{Choosing, Exports, WithFlag, command_line, values};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::Readout;
use crate::progress::PassBar;

#[derive(Args)]
#[command(
    after_help = "Limits take the names spurious_charge, full_well, serial_cti, stage_loss (every gap), \
                        dark_rate, parallel_charge, noise, noise.read and gain.\n\
                        Exit status: 1 if a file cannot be read; otherwise 3 if limits are given and no \
                        setting passes; otherwise 0."
)]
pub struct Arguments {
    /// Biases, darks and flats as FITS files, or folders of them
    #[arg(value_name = "FILE_OR_FOLDER", required = true)]
    files: Vec<PathBuf>,

    /// The least that a figure may be, as in full_well=30000; may be repeated
    #[arg(long, value_name = "NAME=NUMBER", help_heading = "Decision")]
    #[arg(value_parser = |text: &str| limit(text, Bound::Min))]
    min: Vec<Limit>,

    /// The most that a figure may be, as in serial_cti=1e-5; may be repeated
    #[arg(long, value_name = "NAME=NUMBER", help_heading = "Decision")]
    #[arg(value_parser = |text: &str| limit(text, Bound::Max))]
    max: Vec<Limit>,

    #[command(flatten)]
    choosing: Choosing,

    /// The header card with the seconds of exposure, in place of EXPTIME or EXPOSURE
    #[arg(long, value_name = "KEY", value_parser = values::keyword, help_heading = "Campaign")]
    exposure_keyword: Option<String>,

    /// Use only these rows: from 0 and half-open, as in NumPy; either end may be left out
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>, help_heading = "Campaign")]
    rows: Option<Span>,

    /// For the spurious charge and the noise, use only these columns of stage 1's overscan
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>, help_heading = "Campaign")]
    overscan_columns: Option<Span>,

    #[command(flatten)]
    exports: Exports,

    #[command(flatten)]
    readout: Readout,
}

fn limit(text: &str, bound: Bound) -> Result<Limit, String> {
    let (name, number) = text.split_once('=').ok_or("must be NAME=NUMBER")?;
    Limit::new(name, bound, values::number(number)?).map_err(|error| match error {
        Error::Setting { reason, .. } => reason,
        other => other.to_string(),
    })
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { files, readout, choosing, exports, .. } = arguments;
    let [rows, columns] =
        [arguments.rows, arguments.overscan_columns].map(Option::unwrap_or_default);
    let bar = PassBar::default();
    let listed = Listed::of(files, readout, choosing, &bar)?.with(|campaign| {
        (campaign.estimator(move |estimator| estimator.rows(rows).overscan_columns(columns)))
            .with(arguments.exposure_keyword.as_deref(), Campaign::exposure_keyword)
            .calibrate(true)
    });
    exports.check(&listed.inputs())?;
    // The exit status must tell the decision, even if nobody reads on.
    console.outlive_the_pipe();

    let limits = [&arguments.min[..], &arguments.max].concat();
    let mut roster = listed.roster(console)?;
    let sheets = roster.characterize(&limits)?.into_iter().map(Sheet::new).collect();
    let decision = Decision { sheets, limits };
    if console.is_json() {
        decision.sheets.iter().try_for_each(|sheet| console.report(&Printed(sheet)))?;
    } else if !decision.sheets.is_empty() {
        console.print(&decision)?;
    }
    let failures = listed.report_failures(&roster, console)?;
    if !decision.sheets.iter().any(|sheet| sheet.figures.passes) {
        console.reject();
    }

    if decision.sheets.is_empty() {
        return exports.write(Vec::new(), &listed.inputs(), console);
    }
    let mut written = Vec::new();
    if let Some(path) = &exports.csv {
        written.push((path, rows::csv(&decision.sheets)?));
    }
    if let Some(path) = &exports.plot {
        written.push((path, datasheets::trade(&decision)?));
    }
    if let Some(path) = &exports.report {
        written
            .push((path, datasheets::page(&decision, &failures, &roster.notes, &command_line())?));
    }
    exports.write(written, &listed.inputs(), console)
}
