//! The pixel model: what each stage reads of one charge packet.
//!
//! A reading is the packet's charge plus the amplifier's own noise (Eqs. 1 and 2). A packet of the
//! overscan starts empty. Every transfer may add an electron, and all the charge is passed on to the
//! next stage (Eqs. 3 to 6).
//!
//! ```text
//! P_i = Q_i + W_i,    Q_i ~ Poisson(λ_i),    W_i ~ Normal(μ_i, σ_i²)
//! λ_i = SC·T_i,       T_i = prescan + N_act + (i − 1)·N_p
//! ```
//!
//! Two stages i < j share `Q_i` and nothing else, and a Poisson variance equals its mean. So their
//! covariance is that mean, with no read noise in it (Eqs. 11 and 12):
//!
//! ```text
//! c_ij = Cov(P_i, P_j) = λ_i
//! ```
//!
//! | Symbol | Is | Unit |
//! | --- | --- | --- |
//! | `P_i` | what stage i reads, after division by its gain | e⁻ |
//! | `Q_i`, `λ_i` | the packet's charge at that stage, and its mean | e⁻ |
//! | `W_i`, `μ_i`, `σ_i` | that amplifier's read noise, with its offset and its rms | e⁻ |
//! | SC | the spurious charge | e⁻ per pixel per transfer |
//! | `T_i` | the transfers that the packet has undergone | |
//! | `N_act`, `N_p` | the active columns, and the pixels between two stages | |
//!
//! The paper leaves the prescan out of Eq. (4). Its transfers make charge like any others, so they
//! count here. The paper's third term, the noise `M_i` that amplifiers share, is not in this model:
//! a [`Correction`](crate::Correction) removes it.
//!
//! ```
//! use masccd_cov::{Sensor, model::PixelModel};
//!
//! let model = PixelModel::new(&Sensor::paper(), &[4.0], 1e-4)?;
//! assert_eq!(model.charge()[1], 1e-4 * (512.0 + 15.0));
//! // The first pair is (1, 2), whose covariance is the charge at stage 1.
//! assert_eq!(model.covariances()[0], model.charge()[0]);
//! # Ok::<(), masccd_cov::Error>(())
//! ```

use ndarray::{Array1, Array2};

use crate::error::{Error, Result, not_negative};
use crate::geometry::{Pairs, Sensor, for_each_image};

/// The read noise and mean charge at each [amplifier in use](Sensor::amplifiers_in_use), in stage order.
///
/// ```
/// use masccd_cov::model::PixelModel;
///
/// let model = PixelModel::from_moments(&[1.0, 1.5, 2.0, 1.2], &[0.5, 0.9, 1.3, 1.7])?;
/// assert_eq!(model.covariances().to_vec(), [0.5, 0.5, 0.5, 0.9, 0.9, 1.3]);
/// assert!((model.sigma()[[0, 0]] - 5.475).abs() < 1e-12);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct PixelModel {
    read_noise: Vec<f64>,
    charge: Vec<f64>,
}

impl PixelModel {
    /// The overscan of a sensor, where `λ_i = SC·T_i`: Eq. (4).
    ///
    /// `read_noise` is in e⁻, one for all or one for each image in file order; `spurious_charge`
    /// is in e⁻ per pixel per transfer.
    ///
    /// # Errors
    /// [`Error::Setting`] for a value that is negative or not finite; [`Error::Shape`] for a list
    /// of the wrong length.
    pub fn new(sensor: &Sensor, read_noise: &[f64], spurious_charge: f64) -> Result<Self> {
        not_negative("spurious_charge", spurious_charge)?;
        let of_image = for_each_image("read_noise", read_noise, sensor.amplifiers().len())?;
        let (read_noise, charge): (Vec<_>, Vec<_>) = (sensor.amplifiers_in_use().iter())
            .map(|a| (of_image[a.image().index()], spurious_charge * a.transfers() as f64))
            .unzip();
        Self::from_moments(&read_noise, &charge)
    }

    /// Any `σ_a` and `λ_a`, in e⁻.
    ///
    /// # Errors
    /// [`Error::Setting`] for a value that is negative or not finite, a charge that falls from one
    /// stage to the next, or too few or too many stages; [`Error::Shape`] for unequal lists.
    pub fn from_moments(read_noise: &[f64], charge: &[f64]) -> Result<Self> {
        Pairs::new(read_noise.len())?;
        if read_noise.len() != charge.len() {
            return Err(Error::shape(format!(
                "{} read noises are given with {} charges: give one of each for every stage",
                read_noise.len(),
                charge.len()
            )));
        }
        for (&read_noise, &charge) in read_noise.iter().zip(charge) {
            not_negative("read_noise", read_noise)?;
            not_negative("charge", charge)?;
        }
        if !charge.is_sorted() {
            return Err(Error::setting("charge", "cannot fall from one stage to the next"));
        }
        Ok(Self { read_noise: read_noise.to_vec(), charge: charge.to_vec() })
    }

    /// The model that pixel variances and estimated charges give. The floors keep Σ positive
    /// definite: read noise is at least `floor` of the variance, and charge is not negative.
    pub(crate) fn fitted(variances: &[f64], charge: &[f64], floor: f64) -> Self {
        let charge: Vec<_> = charge.iter().map(|charge| charge.max(0.0)).collect();
        let read_noise = (variances.iter().zip(&charge))
            .map(|(variance, charge)| (variance - charge).max(floor * variance).sqrt())
            .collect();
        Self { read_noise, charge }
    }

    /// `σ_a`, in e⁻.
    pub fn read_noise(&self) -> &[f64] {
        &self.read_noise
    }

    /// `λ_a`, in e⁻: the mean of a packet's charge, and its variance.
    pub fn charge(&self) -> &[f64] {
        &self.charge
    }

    /// `K_ab = σ_a²·δ_ab + λ_min(a,b)`: the covariance of two readings of one packet, in e⁻².
    pub fn pixel_covariance(&self) -> Array2<f64> {
        let stages = self.charge.len();
        Array2::from_shape_fn((stages, stages), |(a, b)| self.k(a, b))
    }

    /// C: each pair's expected covariance in charge phase, `c_ij = λ_i`, in u order: Eqs. (12)
    /// and (21).
    pub fn covariances(&self) -> Array1<f64> {
        Pairs::indices(self.charge.len()).map(|(i, _)| self.charge[i]).collect()
    }

    /// Refuses a model that is not of a sensor with this many amplifiers in use.
    pub(crate) fn check_stages(&self, used: usize) -> Result<()> {
        let stages = self.charge.len();
        let reason = || format!("the model has {stages} amplifiers, and the sensor uses {used}");
        if stages == used { Ok(()) } else { Err(Error::shape(reason())) }
    }

    pub(crate) fn k(&self, a: usize, b: usize) -> f64 {
        self.charge[a.min(b)] + if a == b { self.read_noise[a].powi(2) } else { 0.0 }
    }
}
