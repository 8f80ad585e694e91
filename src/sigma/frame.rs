//! Σ for a whole frame: the pixel model's, with each pair's own window.

use std::ops::Range;

use ndarray::{Array1, Array2};

use crate::geometry::{Pair, overlap};
use crate::linalg::symmetric;
use crate::model::PixelModel;

/// How the covariances of a whole frame scatter, Eq. (29): what [weights](crate::weights) are made
/// from. The module [`sigma`](crate::sigma) has the formula, and says why it is not the printed Eq. (31).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Sigma {
    /// The pairs that have a window, in u order. Under the noise-phase correction distant ones may not.
    pub pairs: Vec<Pair>,
    /// D of Eq. (24), for those pairs.
    pub distances: Array1<f64>,
    /// `Cov(ĉ_u, ĉ_v) = s_uv·n_uv/(n_u·n_v)` in e⁻⁴, where `n_uv` counts the packets that both
    /// windows hold, plus the noise that the [`Correction`](crate::Correction) adds.
    pub matrix: Array2<f64>,
}

/// The packets that one covariance rests on.
#[derive(Debug, Clone)]
pub(crate) struct Sample {
    /// Its two stages, as places in the model.
    pub stages: (usize, usize),
    pub lag: isize,
    /// Those of one row, as the columns in which stage 1 records them.
    pub packets: Range<isize>,
    /// Its count over its width: fewer than the frame's rows where pixels are left out.
    pub rows: f64,
}

impl Sample {
    /// `n_uv/(n_u·n_v)`. Left-out pixels are taken to be the same ones in both, which errs
    /// towards a larger error.
    fn share(&self, other: &Self) -> f64 {
        let both = overlap(&self.packets, &other.packets).len() as f64;
        both / (self.packets.len() as f64 * other.packets.len() as f64 * self.rows.max(other.rows))
    }
}

/// `Cov(ĉ_u, ĉ_v)`. `noise_phase` is empty, or has the sample that is subtracted from each pair.
pub(crate) fn frame_sigma(
    model: &PixelModel,
    charge_phase: &[Sample],
    noise_phase: &[Sample],
) -> Array2<f64> {
    symmetric(charge_phase.len(), |u, v| {
        let (a, b) = (&charge_phase[u], &charge_phase[v]);
        let mut element = model.s(a.stages, b.stages) * a.share(b);
        // Two products in noise phase are correlated only if their pairs have the same lag.
        if !noise_phase.is_empty() && a.lag == b.lag {
            let ((i, j), (k, l)) = (a.stages, b.stages);
            element += model.k(i, k) * model.k(j, l) * noise_phase[u].share(&noise_phase[v]);
        }
        element
    })
}
