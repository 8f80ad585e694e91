//! The files that `estimate` writes.

use std::path::Path;

use masccd_cov::calibrate::Calibration;
use masccd_cov::covariance::LagScan;
use masccd_cov::stack::{NoiseBudget, Stacker};
use masccd_cov::{Estimator, Result};
use masccd_cov_report::charge::{self, Origin, Outcome, Readouts};

use super::arguments::Arguments;
use super::rows;
use crate::console::Console;
use crate::failure::Failure;

pub fn write(
    outcome: &Outcome,
    arguments: &Arguments,
    inputs: &[&Path],
    console: &Console,
) -> Result<(), Failure> {
    let exports = &arguments.exports;
    if outcome.points.is_empty() {
        return exports.write(Vec::new(), inputs, console);
    }
    let mut files = Vec::new();
    if let Some(path) = &exports.csv {
        files.push((path, rows::csv(outcome)?));
    }
    if let Some(path) = &exports.plot {
        files.push((path, charge::plot(outcome)?));
    }
    if let Some(path) = &exports.report {
        files.push((
            path,
            charge::page(outcome, Some(arguments), &crate::arguments::command_line())?,
        ));
    }
    exports.write(files, inputs, console)
}

impl Readouts for Arguments {
    fn noise(&self, origin: &Origin, calibration: Option<&Calibration>) -> Result<NoiseBudget> {
        let opened = self.readout.open_with(&origin.first, calibration)?;
        let stacker = Stacker::new(&opened.sensor).overscan_columns(self.overscan_columns());
        Ok(stacker.stack_rows(&opened.frame, |_| Ok(()))?.noise)
    }

    fn lag_scan(
        &self,
        origin: &Origin,
        calibration: Option<&Calibration>,
        reach: usize,
    ) -> Result<LagScan> {
        let opened = self.readout.open_with(&origin.first, calibration)?;
        self.apply(Estimator::new(&opened.sensor)).region().lag_scan(&opened.frame, reach)
    }
}
