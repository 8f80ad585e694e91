//! Tables of text, for a terminal or a page.

use masccd_cov::calibrate::Calibration;
use masccd_cov::campaign::Setting;
use masccd_cov::estimate::Severity;

use crate::judged::Verdict;
use crate::text;

/// A longer cell juts out, rather than widen every row.
const WIDEST_COLUMN: usize = 60;

/// The headings, then the rows. Any cell may be a user's text.
pub type Cells = Vec<Vec<String>>;

/// A heading, and a cell for each row.
pub struct Column(String, Vec<String>);

impl Column {
    pub fn new<T>(heading: &str, rows: &[T], cell: impl Fn(&T) -> String) -> Self {
        Self(heading.to_owned(), rows.iter().map(cell).collect())
    }

    /// One for each keyword of the rows' settings.
    pub fn of_settings<T>(rows: &[T], setting: impl Fn(&T) -> &Setting) -> Vec<Self> {
        let cards = rows.first().map_or(&[][..], |first| setting(first).cards());
        let column = |(at, (keyword, _)): (usize, &(String, _))| {
            Self::new(keyword, rows, |row| setting(row).cards()[at].1.to_string())
        };
        cards.iter().enumerate().map(column).collect()
    }
}

/// The table of those columns that are not empty.
pub fn table(columns: impl IntoIterator<Item = Column>) -> Cells {
    let mut columns = Vec::from_iter(columns);
    columns.retain(|Column(_, cells)| cells.iter().any(|cell| !cell.is_empty()));
    let rows = columns.first().map_or(0, |Column(_, cells)| cells.len());
    let row = |at: usize| columns.iter().map(|Column(_, cells)| cells[at].clone()).collect();
    let headings = columns.iter().map(|Column(heading, _)| heading.clone()).collect();
    std::iter::once(headings).chain((0..rows).map(row)).collect()
}

pub fn aligned(cells: &Cells) -> String {
    let width = |column: usize| {
        let widths = cells.iter().map(|row| text::one_line(&row[column]).chars().count());
        widths.max().unwrap_or(0).min(WIDEST_COLUMN)
    };
    let widths: Vec<_> = (0..cells[0].len()).map(width).collect();
    let line = |row: &Vec<String>| {
        let cell = |(cell, &width): (&String, &usize)| format!("{:width$}  ", text::one_line(cell));
        row.iter().zip(&widths).map(cell).collect::<String>().trim_end().to_owned()
    };
    cells.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// It is empty for `None`.
pub fn optional(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub fn verdict(verdict: &Verdict) -> String {
    match (verdict.count(Severity::Suspect), verdict.count(Severity::Handled)) {
        (0, 0) => "sound".into(),
        (0, handled) => format!("sound, {handled} handled"),
        _ => "SUSPECT".into(),
    }
}

/// The mean gain of one setting of a scan, and whose it is. Only borrowed gains have an error in common.
pub fn gain(calibration: &Calibration, gain_error: Option<f64>) -> String {
    match (calibration.mean_gain(), gain_error) {
        (None, _) => String::new(),
        (Some(gain), _) if calibration.given.gain.is_some() => format!("{:.4}, given", gain.value),
        (Some(gain), Some(common)) if common > 0.0 => format!("{gain}, borrowed"),
        (Some(gain), _) => format!("{gain}, own"),
    }
}

/// A sensor's geometry on one line.
pub fn geometry(calibration: &Calibration) -> String {
    let list = |numbers: &[usize]| Vec::from_iter(numbers.iter().map(usize::to_string)).join(",");
    let open = |value: Option<String>| value.unwrap_or("open".into());
    let number = |value: Option<usize>| open(value.map(|value| value.to_string()));
    let mut line = format!(
        "spacing {}, prescan {}, active columns {}, stages {}",
        number(calibration.spacing),
        number(calibration.prescan),
        number(calibration.active_columns),
        open(calibration.stages.as_deref().map(list)),
    );
    let Calibration { mirror, invert, exclude, .. } = calibration;
    for (name, images) in [("mirror", mirror), ("invert", invert), ("exclude", exclude)] {
        if !images.is_empty() {
            line += &format!(", {name} {}", list(images));
        }
    }
    line
}
