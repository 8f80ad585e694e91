//! Tables as CSV, in which a user's text stays text.

use masccd_cov::Measurement;
use masccd_cov::campaign::{Card, Setting};
use masccd_cov::stack::NoiseBudget;
use serde::Serialize;

use crate::failure::Failure;
use crate::text;

/// A table whose header is the names of the rows' fields. `None` is an empty cell.
pub fn csv(rows: impl IntoIterator<Item = impl Serialize>) -> Result<String, Failure> {
    let mut table = csv::Writer::from_writer(Vec::new());
    rows.into_iter().try_for_each(|row| table.serialize(row)).map_err(Failure::render)?;
    String::from_utf8(table.into_inner().map_err(Failure::render)?).map_err(Failure::render)
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum Cell {
    Flag(bool),
    Count(u64),
    /// `None` is empty.
    Number(Option<f64>),
    Text(String),
}

impl Cell {
    pub fn text(text: &str) -> Self {
        Self::Text(text::cell(text))
    }

    pub fn of_card(card: &Card) -> Self {
        card.number()
            .map_or_else(|| Self::text(&card.to_string()), |number| Self::Number(Some(number)))
    }
}

/// Cells under their headings, for a table whose columns depend on the call.
#[derive(Default)]
pub struct Row {
    headings: Vec<String>,
    cells: Vec<Cell>,
}

impl Row {
    pub fn add(&mut self, heading: &str, cell: Cell) {
        self.headings.push(text::cell(heading));
        self.cells.push(cell);
    }

    /// The value, and then its `_error`.
    pub fn add_measurement(&mut self, heading: &str, figure: Option<Measurement>) {
        self.add(heading, Cell::Number(figure.map(|figure| figure.value)));
        self.add(
            &format!("{heading}_error"),
            Cell::Number(figure.map(|figure| figure.standard_error)),
        );
    }

    pub fn add_noise(&mut self, noise: Option<NoiseBudget>, error: Option<f64>) {
        self.add("noise", Cell::Number(noise.map(|noise| noise.total)));
        self.add("noise_error", Cell::Number(error));
        self.add("noise_read", Cell::Number(noise.map(|noise| noise.read)));
        self.add("noise_independent", Cell::Number(noise.map(|noise| noise.independent)));
        self.add("noise_shared", Cell::Number(noise.map(|noise| noise.shared)));
        self.add("noise_spurious_charge", Cell::Number(noise.map(|noise| noise.spurious_charge)));
    }

    /// A last column for each keyword. One that is named as an earlier column gets `setting.` in front.
    pub fn with_setting(mut self, setting: &Setting) -> Self {
        for (keyword, value) in setting.cards() {
            let prefix = if self.headings.contains(keyword) { "setting." } else { "" };
            self.add(&format!("{prefix}{keyword}"), Cell::of_card(value));
        }
        self
    }
}

/// The rows all have the headings of the first.
pub fn of_rows(rows: &[Row]) -> Result<String, Failure> {
    let headings =
        rows.iter().take(1).map(|row| Vec::from_iter(row.headings.iter().cloned().map(Cell::Text)));
    Ok(csv(headings)? + &csv(rows.iter().map(|row| &row.cells))?)
}
