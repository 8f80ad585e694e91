//! Discovery on a frame of which nothing is known.

use std::fmt;

use super::glance::Glance;
use super::placement::{Placement, hdus_of};
use super::search::Pixels;
use super::spectra::bounded_layout;
use super::verdict::Verdict;
use crate::covariance::Region;
use crate::doubt::in_words;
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
    /// The image, if any, that is dead, blind or excluded, and took the stage that the others left free.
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
    /// [`Error::TooLittleData`], with what is known, if the images share no charge, fit several
    /// orders, form several registers, or are mirrored, inverted or late against each other;
    /// [`Error::EmptyWindow`] if a cut misses the frame; [`Error::Setting`] or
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
        let placement = Pixels { frame: &frame, layout: &layout, rows }.place(None)?;
        Discovery::of(&placement, &hdus_of(&frame)).map_err(Error::too_little_data)
    }
}

impl Discovery {
    /// Or the words for why there is none. `hdus` is empty, or has the HDU of each image.
    fn of(placement: &Placement, hdus: &[usize]) -> Result<Self, String> {
        if let Some(registers) = placement.several_registers(hdus) {
            return Err(registers.to_string());
        }
        // These need more than a spacing and stages, so they would leave a sensor file that misleads.
        let faults = placement.regular.best.doubts(&placement.ways);
        if !faults.is_empty() {
            return Err(in_words(&faults).join("; "));
        }
        let (Verdict { cabling, twin }, missing) = (placement.verdict()?, placement.missing());
        if let Some(twin) = twin {
            let advice = format!(
                "no pixels can place what is dead or excluded (image {}), so take that from the cabling",
                comma_separated(&missing)
            );
            return Err(placement.ambiguous(&twin, 0.0, &advice));
        }
        Ok(Self {
            spacing: cabling.spacing,
            stages: cabling.numbers(),
            significance: placement.significance(),
            rows: placement.survey.rows as u64,
            by_elimination: missing.first().copied(),
        })
    }
}
