//! Datasheets as the rows of a CSV file.

use masccd_cov_report::datasheets::Sheet;

use crate::failure::Failure;
use crate::spreadsheet::{self, Cell, Row};

/// Every row has the columns of the sensor that has most stages.
pub fn csv(sheets: &[Sheet]) -> Result<String, Failure> {
    let images = sheets.iter().map(|sheet| sheet.figures.calibration.amplifiers).max().unwrap_or(0);
    spreadsheet::of_rows(&Vec::from_iter(sheets.iter().map(|sheet| row(sheet, images))))
}

fn row(sheet: &Sheet, images: usize) -> Row {
    let (figures, mut row) = (&sheet.figures, Row::default());
    row.add("passes", Cell::Flag(figures.passes));
    row.add("best", Cell::Flag(figures.best));
    row.add("sound", Cell::Flag(sheet.verdict.sound));
    row.add("frames", Cell::Count(figures.files.len() as u64));
    row.add_measurement("spurious_charge", figures.spurious_charge);
    row.add("gain_error", Cell::Number(figures.gain_error));
    row.add_measurement("full_well", figures.full_well);
    row.add("full_well_at_least", Cell::Number(figures.full_well_at_least));
    row.add_measurement("serial_cti", figures.serial_cti);
    row.add_measurement("stage_loss", sheet.worst_gap().map(|(_, loss)| loss));
    row.add_measurement("dark_rate", figures.dark_rate);
    row.add_measurement("parallel_charge", figures.parallel_charge);
    row.add_noise(figures.noise, figures.noise_error);
    row.add_measurement("mean_gain", figures.calibration.mean_gain());
    row.add("reasons", Cell::text(&figures.reasons.join(" | ")));
    row.add("warnings", Cell::text(&figures.warnings.join(" | ")));
    for gap in 1..images {
        row.add_measurement(
            &format!("stage_loss_{gap}"),
            figures.stage_loss.get(gap - 1).copied().flatten(),
        );
    }
    for image in 1..=images {
        let gain = figures.calibration.gain.as_ref().and_then(|gains| *gains.get(image - 1)?);
        row.add_measurement(&format!("gain_{image}"), gain);
    }
    row.with_setting(&figures.setting)
}
