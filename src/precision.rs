//! What precision a frame gives, and what frame a precision needs.
//!
//! A precision is one standard error of the spurious charge, in e⁻ per pixel per transfer.

use crate::error::{Error, Result, positive};
use crate::estimate::{Correction, Estimator, Weighting};
use crate::geometry::{Pairs, Sensor};
use crate::model::PixelModel;
use crate::sigma::Sigma;
use crate::weights::Weights;

/// How many units reach `wanted`, when one gives `of_one`.
fn needed(of_one: f64, wanted: f64) -> Result<u64> {
    // Rounding must not turn an exact count into the next.
    let count = (of_one / positive("precision", wanted)?).powi(2) * (1.0 - 1e-12);
    if count <= 1e15 {
        Ok((count.ceil() as u64).max(1))
    } else {
        Err(Error::setting(
            "precision",
            format!("{wanted:e} is out of reach: it takes over 1e15 pixels"),
        ))
    }
}

/// The exact precision, from Σ: for unequal read noise, any expected charge and a frame's real windows.
///
/// It is that of white read noise, under [`Correction::None`] unless another is chosen. The
/// default estimator, [`Correction::Auto`], needs about 3 % more rows: pass it to
/// [`correction`](Self::correction) to plan for it.
///
/// ```
/// use masccd_cov::{Sensor, model::PixelModel, precision::Plan};
///
/// let sensor = Sensor::laboratory();
/// let plan = Plan::new(&sensor, &PixelModel::new(&sensor, &[4.0], 1e-4)?);
/// let rows = plan.rows_for(5e-6, 900)?;
/// assert!(plan.precision_of_rows(rows, 900)? <= 5e-6);
/// assert!(plan.precision_of_rows(rows - 1, 900)? > 5e-6);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Plan {
    sensor: Sensor,
    model: PixelModel,
    correction: Correction,
    weights: Weighting,
}

impl Plan {
    /// For a sensor with the noise and charge that are expected of it.
    pub fn new(sensor: &Sensor, model: &PixelModel) -> Self {
        Self {
            sensor: sensor.clone(),
            model: model.clone(),
            correction: Correction::None,
            weights: Weighting::Optimal,
        }
    }

    /// Allows for the cost of a correction.
    pub fn correction(self, correction: Correction) -> Self {
        Self { correction, ..self }
    }

    /// Allows for the cost of simple weights. Empirical ones count as optimal.
    pub fn weights(self, weights: Weighting) -> Self {
        Self { weights, ..self }
    }

    /// The precision when every pair has the same `N_pix` packets: `(N_pix·DᵀΣ⁻¹D)^−½`.
    ///
    /// # Errors
    /// [`Error::Setting`] for no pixels; [`Error::Shape`] if the model has another number of
    /// amplifiers; [`Error::Numerical`] if it has too little noise for Σ to be solved.
    pub fn precision_of_pixels(&self, pixels: u64) -> Result<f64> {
        let sigma = self.estimator().sigma_of_one_packet(&self.model)?;
        Ok(self.precision(&sigma)? / positive("pixels", pixels as f64)?.sqrt())
    }

    /// The fewest such packets that reach a precision.
    ///
    /// # Errors
    /// As [`precision_of_pixels`](Self::precision_of_pixels) and [`paper_pixels`](Self::paper_pixels).
    pub fn pixels_for(&self, precision: f64) -> Result<u64> {
        needed(self.precision_of_pixels(1)?, precision)
    }

    /// The precision of a frame of this size, where each pair has its own window.
    ///
    /// # Errors
    /// As [`precision_of_pixels`](Self::precision_of_pixels), and [`Error::EmptyWindow`] if the
    /// columns leave no overscan.
    pub fn precision_of_rows(&self, rows: usize, columns: usize) -> Result<f64> {
        let sigma = self.estimator().sigma(&self.model, 1, columns)?;
        Ok(self.precision(&sigma)? / positive("rows", rows as f64)?.sqrt())
    }

    /// The fewest rows of this many columns that reach a precision.
    ///
    /// # Errors
    /// As [`precision_of_rows`](Self::precision_of_rows) and [`paper_pixels`](Self::paper_pixels).
    pub fn rows_for(&self, precision: f64, columns: usize) -> Result<usize> {
        let rows = needed(self.precision_of_rows(1, columns)?, precision)?;
        usize::try_from(rows).map_err(|_| {
            Error::setting(
                "precision",
                format!("{precision:e} is out of reach: it takes {rows} rows"),
            )
        })
    }

    /// The precision by the paper's Eq. (44), `σ²/(N_act·√(N_c·N_pix))`, or `None` for unequal read
    /// noises.
    ///
    /// The formula ignores the charge, the prescan, the transfers after the first stage, the
    /// correction and the weights. [`precision_of_pixels`](Self::precision_of_pixels) is exact.
    ///
    /// # Errors
    /// [`Error::Setting`] for no pixels or no read noise.
    pub fn paper_precision(&self, pixels: u64) -> Result<Option<f64>> {
        let (noises, pixels) = (self.model.read_noise(), positive("pixels", pixels as f64)?);
        let pairs = Pairs::new(noises.len())?.count() as f64;
        if noises.iter().any(|&noise| noise != noises[0]) {
            return Ok(None);
        }
        let variance = positive("read_noise", noises[0])?.powi(2);
        Ok(Some(variance / (self.sensor.active_columns() as f64 * (pairs * pixels).sqrt())))
    }

    /// The pixels by the paper's Eq. (45), `σ⁴/(N_c·(N_act·precision)²)` rounded up, or `None` for
    /// unequal read noises.
    ///
    /// ```
    /// use masccd_cov::{Sensor, model::PixelModel, precision::Plan};
    ///
    /// let sensor = Sensor::paper().to_builder().active_columns(2000).build()?;
    /// let plan = Plan::new(&sensor, &PixelModel::new(&sensor, &[3.0], 0.0)?);
    /// assert_eq!(plan.paper_pixels(1e-5)?, Some(1688));
    /// # Ok::<(), masccd_cov::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Setting`] for no read noise, or a precision that is not positive or would take
    /// over 10¹⁵ pixels.
    pub fn paper_pixels(&self, precision: f64) -> Result<Option<u64>> {
        positive("precision", precision)?;
        self.paper_precision(1)?.map(|of_one| needed(of_one, precision)).transpose()
    }

    fn estimator(&self) -> Estimator {
        Estimator::new(&self.sensor).correction(self.correction)
    }

    fn precision(&self, sigma: &Sigma) -> Result<f64> {
        let weights = match self.weights {
            Weighting::Simple => Weights::simple(sigma.distances.view())?,
            _ => Weights::optimal(sigma.matrix.view(), sigma.distances.view())?,
        };
        Ok(weights.variance(sigma.matrix.view())?.sqrt())
    }
}
