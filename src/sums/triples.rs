//! The third cumulant of a packet's readings, which measures an electron.
//!
//! For stages i < j < k whose true gains are g times the given ones, and Poisson charge of mean λ,
//!
//! ```text
//! E[x_i·x_j·x_k] = g_i·g_j·g_k·λ_i        E[x_i·x_k] = g_i·g_k·λ_i
//! ```
//!
//! The read noise is in neither. Their ratio is `g_j`, whatever charge the packet gains or loses on
//! its way.
//!
//! A hot pixel counts by the cube of its charge, so those that are too faint to be masked still
//! matter. Outside the overscan the sums are therefore also taken with each packet weighted by
//! `exp(−t·S)`, where S is the mean of its readings. Under such a *tilt* Poisson charge stays Poisson
//! and the amplifiers' noises stay independent, so the ratio is the same. But hot pixels fade.

use super::sum::Sum;
use crate::merge::merge_fields;

/// Blocks are weighted by their inverse variance, so a pool need not weigh them again.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Triples {
    /// With no tilt, and then with ever more. It is empty where nothing was measured.
    pub tilts: Vec<Cumulants>,
    /// The weight that each channel has as the middle one.
    pub middles: Vec<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Cumulants {
    /// The weighted sum of the triples' products.
    pub third: f64,
    /// That sum with 1 for the middle reading.
    pub second: f64,
    /// The shared noise in that, as the control pairs measure it.
    pub noise: f64,
    /// The variances of the first two and their covariance, from the scatter between rows.
    pub of_third: f64,
    pub of_second: f64,
    pub of_both: f64,
}

merge_fields!(Triples: tilts, middles);
merge_fields!(Cumulants: third, second, noise, of_third, of_second, of_both);

impl Sum for Triples {}
