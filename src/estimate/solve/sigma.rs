//! Σ for a whole frame: the pixel model's, with each pair's own window.

use std::ops::Range;

use ndarray::{Array1, Array2};

use crate::covariance::{Layout, Term};
use crate::error::{Error, Result};
use crate::estimate::settings::Settings;
use crate::geometry::{Pair, overlap};
use crate::linalg::symmetric;
use crate::model::PixelModel;

/// How the covariances of a whole frame scatter: what weights are made from.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Sigma {
    /// The pairs that have a window, in u order. Under the noise-phase correction distant ones may not.
    pub pairs: Vec<Pair>,
    /// D, for those pairs.
    pub distances: Array1<f64>,
    /// `Cov(ĉ_u, ĉ_v) = s_uv·n_uv/(n_u·n_v)` in e⁻⁴, where `n_uv` counts the packets that both
    /// windows hold, plus the noise phase's own scatter under that correction.
    pub matrix: Array2<f64>,
}

impl Sigma {
    pub(crate) fn of_frame(
        model: &PixelModel,
        settings: &Settings,
        layout: &Layout,
        rows: usize,
    ) -> Result<Self> {
        Self::of_samples(model, settings, layout, |term| {
            Sample::new(layout, term, layout.columns(term).len() as f64 * rows as f64)
        })
    }

    /// As if every pair had one and the same packet in each phase.
    pub(crate) fn of_one_packet(model: &PixelModel, settings: &Settings) -> Result<Self> {
        let layout = Layout::new(&settings.sensor, |_| 0..0);
        Self::of_samples(model, settings, &layout, |term| Sample { term, packets: 0..1, rows: 1.0 })
    }

    fn of_samples(
        model: &PixelModel,
        settings: &Settings,
        layout: &Layout,
        sample: impl Fn(Term) -> Sample,
    ) -> Result<Self> {
        let noise_phase = settings.measures_noise_phase();
        let (stages, lanes) = (model.charge().len(), layout.lanes.len());
        if stages != lanes {
            return Err(Error::shape(format!(
                "the model has {stages} amplifiers, and the sensor uses {lanes}"
            )));
        }
        let empty = |term: Term| sample(term).packets.is_empty();
        let mut terms = layout.charge_terms();
        terms.retain(|&term| !(empty(term) || noise_phase && empty(term.mirrored())));
        if terms.is_empty() {
            return Err(no_noise_phase());
        }
        let charge: Vec<_> = terms.iter().map(|&term| sample(term)).collect();
        let noise: Vec<_> =
            terms.iter().filter(|_| noise_phase).map(|term| sample(term.mirrored())).collect();
        Ok(Self {
            pairs: terms.iter().map(|&term| layout.pair(term)).collect(),
            distances: terms.iter().map(|term| layout.transfers(term.x)).collect(),
            matrix: frame_sigma(model, &charge, &noise) * settings.noise_gain(),
        })
    }
}

pub(crate) fn no_noise_phase() -> Error {
    Error::empty_window(
        "the windows are too narrow for the noise phase of any pair: widen the columns, or choose another correction",
    )
}

/// The packets that one covariance rests on.
#[derive(Debug, Clone)]
pub(crate) struct Sample {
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
        let (a, b) = (charge_phase[u].term, charge_phase[v].term);
        let mut element = model.s((a.x, a.y), (b.x, b.y)) * charge_phase[u].share(&charge_phase[v]);
        if !noise_phase.is_empty() && a.lag == b.lag {
            element +=
                model.k(a.x, b.x) * model.k(a.y, b.y) * noise_phase[u].share(&noise_phase[v]);
        }
        element
    })
}
