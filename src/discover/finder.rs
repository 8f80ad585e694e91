//! Discovery on a frame of which nothing is known.

use std::fmt;

use super::cabling::Cabling;
use super::glance::Glance;
use super::search::Search;
use super::spectra::{ATTEMPTS, Spectra, bounded_layout};
use super::survey::Survey;
use crate::covariance::Region;
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::geometry::{Image, SEVERAL_IN_ONE, Sensor, SensorSettings, Span, comma_separated};

/// The spacing and the cabling that a frame shows.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Discovery {
    /// `N_p`, the pixels between two stages.
    pub spacing: usize,
    /// The stage, from 1, of each image in file order, as
    /// [`SensorBuilder::stages`](crate::geometry::SensorBuilder::stages) takes them.
    pub stages: Vec<usize>,
    /// The height of the charge peak over all pairs, in standard errors.
    pub significance: f64,
    /// The rows that were read.
    pub rows: u64,
    /// The image, if any, that is dead or excluded, and took the stage that the others left free.
    pub by_elimination: Option<Image>,
}

impl Discovery {
    /// The amplifiers, spacing and stages, as the start of a sensor's description.
    pub fn settings(&self) -> SensorSettings {
        SensorSettings {
            amplifiers: Some(self.stages.len()),
            spacing: Some(self.spacing),
            stages: Some(self.stages.clone()),
            ..SensorSettings::default()
        }
    }
}

impl fmt::Display for Discovery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "spacing          {}", self.spacing)?;
        writeln!(f, "stages           {}", comma_separated(&self.stages))?;
        write!(f, "checks           peak at {:.1} σ in {} rows", self.significance, self.rows)?;
        self.by_elimination.iter().try_for_each(|image| {
            write!(f, "; image {image} is dead or excluded, and took the stage left free")
        })
    }
}

/// Finds the spacing and the cabling of a frame that holds some charge. The result has the same
/// digits on any number of threads.
///
/// ```
/// use masccd_cov::{Sensor, discover::Finder, simulate::Simulation};
///
/// let sensor = Sensor::builder(4).spacing(9).active_columns(200).gain(50.0).stages([2, 4, 1, 3]);
/// let frame = Simulation::new(&sensor.build()?, 200, 400).dark_current(2.0).frame(1)?;
/// let found = Finder::new().discover(&frame)?;
/// assert_eq!((found.spacing, found.stages), (9, vec![2, 4, 1, 3]));
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Default)]
#[must_use]
pub struct Finder {
    rows: Span,
    columns: Span,
    exclude: Vec<usize>,
}

impl Finder {
    /// Uses all rows, columns and images.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps only these rows, from 0.
    pub fn rows(self, rows: impl Into<Span>) -> Self {
        Self { rows: rows.into(), ..self }
    }

    /// Keeps only these columns of each image, from 0.
    pub fn columns(self, columns: impl Into<Span>) -> Self {
        Self { columns: columns.into(), ..self }
    }

    /// The [`Image`] numbers to leave out. They still hold a stage each.
    pub fn exclude(self, numbers: impl IntoIterator<Item = usize>) -> Self {
        Self { exclude: numbers.into_iter().collect(), ..self }
    }

    /// Finds the spacing and the cabling.
    ///
    /// # Errors
    /// [`Error::TooLittleData`], with what is known, if the images share no charge or fit several
    /// orders; [`Error::EmptyWindow`] if a cut misses the frame; [`Error::Setting`] or
    /// [`Error::Shape`] for an impossible cut or number of images; and whatever reading gives.
    pub fn discover(&self, frame: &(impl Frame + ?Sized)) -> Result<Discovery> {
        let extent = frame.extent();
        let unknown = Sensor::unknown(extent.images);
        let unknown = unknown.exclude(self.exclude.iter().copied());
        let advice = (extent.images == 1).then_some(SEVERAL_IN_ONE);
        let sensor = unknown.clone().build().map_err(|error| error.with_warnings(advice))?;
        let region = Region::aligned(&sensor).rows(self.rows);
        let rows = region.chosen_rows(extent.rows)?;
        let columns = self.columns.checked("columns")?.within(extent.columns);
        if columns.is_empty() {
            return Err(Error::empty_window(format!(
                "columns {} lie outside the frame, which has {} columns",
                self.columns, extent.columns
            )));
        }
        let gains = Glance::of(&frame, (&rows, &columns), &self.exclude)?.nominal_gains();
        let layout = bounded_layout(&unknown.gains(gains).build()?, |_| columns.clone());
        let mut spectra = Spectra::new(&layout, rows, false);
        let mut attempts = ATTEMPTS.into_iter();
        spectra.read_up_to(&frame, attempts.next().unwrap_or_default())?;
        loop {
            let survey = Survey::new(&spectra, extent.images);
            let verdict = decide(&survey, &Search::of(&survey), spectra.rows)
                .and_then(|verdict| verdict.discovery(&survey, spectra.rows));
            let more = attempts.next().unwrap_or_default();
            if verdict.is_ok() || !spectra.read_up_to(&frame, more)? {
                return verdict.map_err(Error::too_little_data);
            }
        }
    }
}

const MORE_CHARGE: &str =
    "take a frame with more rows or more charge, such as a long dark exposure or a faint flat";

/// A cabling that leads every rival which the pixels can tell from it.
pub(super) struct Verdict {
    pub cabling: Cabling,
    significance: f64,
    /// One that differs only in where the images with no pixels go.
    twin: Option<Cabling>,
}

impl Verdict {
    fn discovery(self, survey: &Survey, rows: usize) -> Result<Discovery, String> {
        let (Self { cabling, significance, twin }, missing) = (self, missing(survey));
        if let Some(twin) = twin {
            let advice = format!(
                "no pixels can place what is dead or excluded (image {}), so take that from the cabling",
                comma_separated(&missing)
            );
            return Err(ambiguous([&cabling, &twin], (significance, 0.0), rows, &advice));
        }
        let (spacing, stages, by_elimination) =
            (cabling.spacing, cabling.numbers(), missing.first().copied());
        Ok(Discovery { spacing, stages, significance, rows: rows as u64, by_elimination })
    }
}

fn missing(survey: &Survey) -> Vec<Image> {
    (0..survey.images).filter(|&image| !survey.alive[image]).map(Image::from_index).collect()
}

/// The verdict, or why there is none.
pub(super) fn decide(survey: &Survey, search: &Search, rows: usize) -> Result<Verdict, String> {
    let (missing, Search { best, significance, .. }) = (missing(survey), search);
    if missing.len() + 2 > survey.images {
        return Err(format!(
            "fewer than two images vary over 3 rows and 6 columns: check the frame and the cuts (without pixels to use: {})",
            comma_separated(&missing)
        ));
    }
    if !search.significant {
        return Err(format!(
            "the images share no charge that {rows} rows can show: the best spacing and order reach {significance:.1} standard errors, and {:.1} are needed; check that they come from one MAS-CCD, and {MORE_CHARGE}",
            survey.needed_for_order()
        ));
    }
    let (twins, rivals): (Vec<_>, Vec<_>) =
        (search.close_rivals(survey).into_iter()).partition(|(rival, lead)| {
            lead.is_none() && rival.spacing == best.spacing && !missing.is_empty()
        });
    let lead = |rival: &(Cabling, Option<f64>)| rival.1.unwrap_or(0.0);
    // An open spacing matters more than an open order.
    let is_order = |rival: &(Cabling, _)| rival.0.spacing == best.spacing;
    let closest = rivals
        .iter()
        .min_by(|a, b| is_order(a).cmp(&is_order(b)).then(lead(a).total_cmp(&lead(b))));
    let Some(closest) = closest else {
        let twin = twins.into_iter().next().map(|(twin, _)| twin);
        return Ok(Verdict { cabling: best.clone(), significance: *significance, twin });
    };
    let advice = format!("look for an amplifier that sees no charge, or {MORE_CHARGE}");
    Err(ambiguous([best, &closest.0], (*significance, lead(closest)), rows, &advice))
}

fn ambiguous(
    [best, rival]: [&Cabling; 2],
    (significance, lead): (f64, f64),
    rows: usize,
    advice: &str,
) -> String {
    let open = match best.spacing == rival.spacing {
        true => format!("the spacing is {}, but the order is ambiguous", best.spacing),
        false => "the spacing is ambiguous".to_owned(),
    };
    let name = |cabling: &Cabling| {
        format!("spacing {} with stages {}", cabling.spacing, comma_separated(&cabling.numbers()))
    };
    format!(
        "the images are correlated ({significance:.1} standard errors in {rows} rows) and {open}: {} leads {} by only {lead:.1} standard errors; {advice}",
        name(best),
        name(rival),
    )
}
