//! The results as rows of a spreadsheet.

use masccd_cov_report::charge::{Outcome, Point};

use crate::failure::Failure;
use crate::spreadsheet::{self, Cell, Row};

pub fn csv(outcome: &Outcome) -> Result<String, Failure> {
    spreadsheet::of_rows(&Vec::from_iter(outcome.points.iter().map(|point| row(point, outcome))))
}

fn row(point: &Point, outcome: &Outcome) -> Row {
    let mut row = Row::default();
    if !outcome.is_combined {
        row.add("file", Cell::of_card(&point.origin.name));
    }
    if let Some((keyword, value)) = point.setting.cards().first() {
        row.add("keyword", Cell::text(keyword));
        row.add("value", Cell::of_card(value));
    }
    row.add("frames", Cell::Count(point.frames));
    row.add_measurement("spurious_charge", Some(point.spurious_charge));
    row.add_measurement("dark_current", point.dark_current);
    row.add("agreement_probability", Cell::Number(point.agreement.probability()));
    row.add("warnings", Cell::text(&point.verdict.warnings.join(" | ")));
    row.add_measurement("first_stage_charge", point.register.map(|fit| fit.first_stage_charge));
    row.add_measurement("stage_charge", point.register.map(|fit| fit.stage_charge));
    row.add_measurement("transfer_loss", point.register.map(|fit| fit.transfer_loss));
    row.add("gain_error", Cell::Number(point.gain_error));
    row.add("sound", Cell::Flag(point.verdict.sound));
    row.add("dark_pairs", Cell::Count(point.dark_pairs));
    if outcome.keyword.is_some() {
        row.add_noise(point.noise, point.noise_error);
    }
    row.with_setting(&point.setting)
}
