//! Σ for a whole frame: the pixel model's, with each pair's own window.

use std::ops::Range;

use ndarray::Array2;

use crate::covariance::{Layout, Term};
use crate::geometry::overlap;
use crate::model::PixelModel;

/// The packets that one covariance rests on.
#[derive(Debug, Clone)]
pub(super) struct Sample {
    term: Term,
    packets: Range<isize>,
    /// Its count over its width: fewer than the frame's rows where pixels are left out.
    rows: f64,
}

impl Sample {
    pub fn new(layout: &Layout, term: Term, count: f64) -> Self {
        let packets = layout.packets(term);
        Self { term, rows: count / packets.len() as f64, packets }
    }

    /// `n_uv/(n_u·n_v)`. Left-out pixels are taken to be the same ones in both, which can only
    /// make the error larger.
    fn share(&self, other: &Self) -> f64 {
        let both = overlap(&self.packets, &other.packets).len() as f64;
        both / (self.packets.len() as f64 * other.packets.len() as f64 * self.rows.max(other.rows))
    }
}

/// `Cov(ĉ_u, ĉ_v)`. `noise_phase` is empty, or has the sample that is subtracted from each pair.
pub(super) fn frame_sigma(
    model: &PixelModel,
    charge_phase: &[Sample],
    noise_phase: &[Sample],
) -> Array2<f64> {
    Array2::from_shape_fn((charge_phase.len(), charge_phase.len()), |(u, v)| {
        let (a, b) = (charge_phase[u].term, charge_phase[v].term);
        let mut element = model.s((a.x, a.y), (b.x, b.y)) * charge_phase[u].share(&charge_phase[v]);
        if !noise_phase.is_empty() && a.lag == b.lag {
            element +=
                model.k(a.x, b.x) * model.k(a.y, b.y) * noise_phase[u].share(&noise_phase[v]);
        }
        element
    })
}
