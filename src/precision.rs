//! What precision a frame gives, and what frame a precision needs.
//!
//! A precision is one standard error of the spurious charge, in e⁻ per pixel per transfer.

use crate::error::{Error, Result, positive};
use crate::estimate::{Correction, Estimator, Sigma, Weighting};
use crate::geometry::{Pairs, Sensor};
use crate::model::PixelModel;
use crate::weights::Weights;

/// The paper's formula, `σ²/(N_act·√(N_c·N_pix))`, for a read noise in e⁻.
///
/// It holds for equal amplifiers and little charge, and ignores the transfers after the first
/// stage. A [`Plan`] is exact.
///
/// ```
/// let precision = masccd_cov::precision::paper_precision(16, 512, 4.0, 300_000)?;
/// assert!((precision - 5.208e-6).abs() < 1e-9);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
///
/// # Errors
/// [`Error::Setting`] for an impossible value.
pub fn paper_precision(
    amplifiers: usize,
    active_columns: usize,
    read_noise: f64,
    pixels: u64,
) -> Result<f64> {
    let pairs = Pairs::new(amplifiers)?.count() as f64;
    let columns = positive("active_columns", active_columns as f64)?;
    let pixels = positive("pixels", pixels as f64)?;
    Ok(positive("read_noise", read_noise)?.powi(2) / (columns * (pairs * pixels).sqrt()))
}

/// Its inverse, `σ⁴/(N_c·(N_act·precision)²)`, rounded up.
///
/// ```
/// assert_eq!(masccd_cov::precision::paper_pixels(16, 2000, 3.0, 1e-5)?, 1688);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
///
/// # Errors
/// [`Error::Setting`] for an impossible value, or a precision that would take over 10¹⁵ pixels.
pub fn paper_pixels(
    amplifiers: usize,
    active_columns: usize,
    read_noise: f64,
    precision: f64,
) -> Result<u64> {
    needed(paper_precision(amplifiers, active_columns, read_noise, 1)?, precision)
}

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
/// It is that of white read noise, under [`Correction::None`] unless another is chosen.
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
    /// [`Error::Setting`] for no pixels; [`Error::Shape`] if the model is not the sensor's;
    /// [`Error::Numerical`] if it has too little noise for Σ to be solved.
    pub fn precision_of_pixels(&self, pixels: u64) -> Result<f64> {
        let sigma = self.estimator().sigma_of_one_packet(&self.model)?;
        Ok(self.precision(&sigma)? / positive("pixels", pixels as f64)?.sqrt())
    }

    /// The fewest such packets that reach a precision.
    ///
    /// # Errors
    /// As [`precision_of_pixels`](Self::precision_of_pixels) and [`paper_pixels`].
    pub fn pixels_for(&self, precision: f64) -> Result<u64> {
        needed(self.precision_of_pixels(1)?, precision)
    }

    /// The precision of a frame of this size, where each pair has its own window.
    ///
    /// # Errors
    /// As [`precision_of_pixels`](Self::precision_of_pixels), and [`Error::EmptyWindow`] if the
    /// columns leave no overscan.
    pub fn precision_of_rows(&self, rows: u64, columns: usize) -> Result<f64> {
        let sigma = self.estimator().sigma(&self.model, 1, columns)?;
        Ok(self.precision(&sigma)? / positive("rows", rows as f64)?.sqrt())
    }

    /// The fewest rows of so many columns that reach a precision.
    ///
    /// # Errors
    /// As [`precision_of_rows`](Self::precision_of_rows) and [`paper_pixels`].
    pub fn rows_for(&self, precision: f64, columns: usize) -> Result<u64> {
        needed(self.precision_of_rows(1, columns)?, precision)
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
