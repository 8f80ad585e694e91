//! The settings of a measurement, and the ways to run it.

use super::feed::Feed;
use super::report::{Estimate, MeanCharge};
use super::sums::Sums;
use super::{solve, summary};
use crate::covariance::Region;
#[cfg(doc)]
use crate::error::Error;
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::{Sensor, Span};
use crate::model::PixelModel;
use crate::options::{Correction, Weighting};
use crate::settings::Settings;
use crate::sigma::Sigma;

/// Measures the charge in frames of one sensor.
///
/// The covariance of stages i < j in charge phase is `c_ij = SC·T_i` (Eq. 12), where `T_i`
/// counts the transfers up to stage i. The estimate of SC, in e⁻ per pixel per transfer, is `AᵀC`
/// (Eq. 23) for [weights](crate::weights) A, and its variance is `AᵀΣA` (Eq. 28). Under the default
/// [`Correction::Auto`] the variance is measured instead, from the scatter of `AᵀC` between rows.
///
/// The work is shared among the threads of the current `rayon` pool, which has all cores unless
/// you install another. The result has the same digits on any number of them.
///
/// ```
/// use masccd_cov::{Estimator, simulate::Simulation};
///
/// let frame = Simulation::paper().rows(500).spurious_charge(1e-4).frame(1)?;
/// let estimate = Estimator::new(frame.sensor()).rows(5..).estimate(&frame)?;
/// assert!(estimate.spurious_charge.pull(1e-4).abs() < 4.0);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Estimator {
    pub(crate) settings: Settings,
}

impl Estimator {
    /// The default: [`Correction::Auto`] and [`Weighting::Optimal`], on the whole overscan.
    pub fn new(sensor: &Sensor) -> Self {
        let settings = Settings {
            sensor: sensor.clone(),
            rows: Span::default(),
            columns: Span::default(),
            overscan_columns: Span::default(),
            correction: Correction::default(),
            weights: Weighting::default(),
            dark_current: false,
            dark_rows: None,
        };
        Self { settings }
    }

    /// Keeps only these rows, from 0.
    pub fn rows(mut self, rows: impl Into<Span>) -> Self {
        self.settings.rows = rows.into();
        self
    }

    /// Keeps only these columns of each image, from 0.
    pub fn columns(mut self, columns: impl Into<Span>) -> Self {
        self.settings.columns = columns.into();
        self
    }

    /// Keeps only these packets of the overscan, by the columns in which stage 1 records them. Stage
    /// i's lie `(i − 1)·N_p` further on. Unlike a larger prescan, it leaves the transfers as they are.
    /// In a stream they count on past the row's end, through the next row's prescan.
    pub fn overscan_columns(mut self, columns: impl Into<Span>) -> Self {
        self.settings.overscan_columns = columns.into();
        self
    }

    /// Takes the rows as one stream, or not, whatever the [sensor](crate::geometry::SensorBuilder::continuous)
    /// says. The empty packets that open the next row are then used too, and the estimate
    /// [checks](super::Continuity) that they carry the charge across. Each block of rows gives one row less.
    ///
    /// ```
    /// use masccd_cov::{Estimator, simulate::Simulation};
    ///
    /// let frame = Simulation::laboratory().rows(300).continuous(true).frame(1)?;
    /// let estimator = Estimator::new(frame.sensor());
    /// let stream = estimator.estimate(&frame)?.spurious_charge;
    /// let overscan = estimator.continuous(false).estimate(&frame)?.spurious_charge;
    /// assert!(stream.standard_error < 0.85 * overscan.standard_error);
    /// # Ok::<(), masccd_cov::Error>(())
    /// ```
    pub fn continuous(mut self, continuous: bool) -> Self {
        self.settings.sensor = self.settings.sensor.with_continuous(continuous);
        self
    }

    /// Chooses what is done about noise that the amplifiers share.
    pub fn correction(mut self, correction: Correction) -> Self {
        self.settings.correction = correction;
        self
    }

    /// Chooses how the pairs are combined.
    pub fn weights(mut self, weights: Weighting) -> Self {
        self.settings.weights = weights;
        self
    }

    /// Also estimates the charge per pixel of the active columns: Eqs. (42) and (43), less the
    /// spurious charge that those packets gather too.
    pub fn dark_current(mut self, wanted: bool) -> Self {
        self.settings.dark_current = wanted;
        self
    }

    /// Estimates dark current, from these rows in place of [`rows`](Self::rows). Rows that are
    /// read beyond the active area hold no dark charge, and would dilute it.
    pub fn dark_rows(mut self, rows: impl Into<Span>) -> Self {
        self.settings.dark_rows = Some(rows.into());
        self.dark_current(true)
    }

    /// The overscan within single rows, as these settings cut it.
    pub fn region(&self) -> Region {
        self.settings.overscan().without_row_start()
    }

    /// Measures a frame and solves its sums.
    ///
    /// # Errors
    /// Those of [`measure`](Self::measure) and [`Sums::estimate`].
    pub fn estimate(&self, frame: &(impl Frame + ?Sized)) -> Result<Estimate> {
        self.measure(frame)?.estimate()
    }

    /// Reduces a frame to its sums, in memory that does not grow with its rows.
    ///
    /// If they show no clear peak, or pairs that disagree, a sample of the rows is read again and
    /// searched as in [`discover`](crate::discover). The estimate then warns of a peak that sits at
    /// another spacing or cabling, of images that are mirrored, inverted, late or aligned already, and of
    /// several registers. If the charge differs between blocks of rows, they are read again for a slip.
    ///
    /// # Errors
    /// Those of [`measure_part`](Self::measure_part), and [`Error::EmptyWindow`] if the chosen
    /// rows lie outside the frame.
    pub fn measure(&self, frame: &(impl Frame + ?Sized)) -> Result<Sums> {
        for region in self.settings.regions() {
            region.layout(frame.extent())?;
            region.chosen_rows(frame.extent().rows)?;
        }
        self.measure_part(frame, 0)
    }

    /// The same for some rows of a frame, the first of which is `first_row` there.
    /// [`Sums::join`] puts the parts together.
    ///
    /// Only the part that holds the first chosen row is searched for a misplaced peak, and its
    /// fewer rows need more charge to show one.
    ///
    /// # Errors
    /// [`Error::Shape`] unless there is an image for each amplifier; [`Error::EmptyWindow`] if no
    /// two stages have a window; [`Error::Setting`] for an empty cut; and whatever reading gives.
    pub fn measure_part(&self, part: &(impl Frame + ?Sized), first_row: usize) -> Result<Sums> {
        Sums::measure(&self.settings, &part, first_row)?.check_readout(&part, first_row)
    }

    /// Starts a readout of this many columns, whose rows are fed as they arrive.
    ///
    /// # Errors
    /// As [`measure_part`](Self::measure_part).
    pub fn feed(&self, columns: usize) -> Result<Feed> {
        Feed::new(&self.settings, columns)
    }

    /// The mean charge of the chosen rows and columns, wherever they lie. The columns are those
    /// in which stage 1 records the packets; stage i's lie `(i − 1)·N_p` further on.
    ///
    /// # Errors
    /// As [`estimate`](Self::estimate).
    pub fn mean_charge(&self, frame: &(impl Frame + ?Sized)) -> Result<MeanCharge> {
        let settings = &self.settings;
        let region =
            Region::aligned(&settings.sensor).rows(settings.rows).columns(settings.columns);
        summary::mean_charge(settings, &region, &frame)
    }

    /// Σ for the overscan of a frame of this size, with no pixels at all. It is that of white read
    /// noise; under [`Correction::Auto`] it is good to about 2 % in the error. [`Sums::sigma`] gives
    /// that of a measured frame.
    ///
    /// # Errors
    /// [`Error::Shape`] if the model has another number of amplifiers; [`Error::EmptyWindow`]
    /// if no pair has a window.
    pub fn sigma(&self, model: &PixelModel, rows: usize, columns: usize) -> Result<Sigma> {
        solve::sigma_of_frame(model, &self.settings, (rows, columns))
    }

    pub(crate) fn sigma_of_one_packet(&self, model: &PixelModel) -> Result<Sigma> {
        solve::sigma_of_one_packet(model, &self.settings)
    }
}
