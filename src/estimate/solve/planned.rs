//! Σ of a frame that has not been taken, from a model of its pixels.

use super::no_pairs::no_noise_phase;
use super::thresholds::{COST_OF_CLEANING, COST_OF_CLEANING_A_STREAM};
use crate::block::{BLOCK_ROWS, Layout, Phases, Term};
use crate::error::Result;
use crate::model::PixelModel;
use crate::settings::Settings;
use crate::sigma::{Sample, Sigma, frame_sigma};

/// Σ for the overscan of a frame of this size.
pub(crate) fn sigma_of_frame(
    model: &PixelModel,
    settings: &Settings,
    (rows, columns): (usize, usize),
) -> Result<Sigma> {
    let region = settings.overscan();
    let layout = region.layout_for(columns)?;
    let rows = region.chosen_rows(rows)?.len() as f64;
    of_samples(model, settings, &layout, |term| layout.sample(term, products(&layout, term, rows)))
}

/// The number of products that a term has in so many rows.
fn products(layout: &Layout, term: Term, rows: f64) -> f64 {
    let width = |term: Term| layout.columns(term).len() as f64;
    if layout.row_break.is_none() {
        return rows * width(term);
    }
    let parts = layout.by_part(&[term]);
    let is_charge_phase = term.lag > 0;
    let in_row = if is_charge_phase {
        parts.iter().copied().map(width).sum()
    } else {
        let phases = Phases::of(parts.iter().map(|&part| [part.mirrored(), part].map(width)));
        phases.map_or(0.0, |phases| phases.noise_count)
    };
    // Each block loses one row to the joining, and one to the column means.
    rows * in_row * (1.0 - 2.0 / BLOCK_ROWS as f64)
}

/// Σ as if every pair had one and the same packet in each phase.
pub(crate) fn sigma_of_one_packet(model: &PixelModel, settings: &Settings) -> Result<Sigma> {
    let layout = Layout::new(&settings.sensor, |_| 0..0);
    let sample = |Term { x, y, lag, .. }| Sample { stages: (x, y), lag, packets: 0..1, rows: 1.0 };
    of_samples(model, settings, &layout, sample)
}

fn of_samples(
    model: &PixelModel,
    settings: &Settings,
    layout: &Layout,
    sample: impl Fn(Term) -> Sample,
) -> Result<Sigma> {
    model.check_stages(layout.channels.len())?;
    let noise_phase = settings.measures_noise_phase();
    let has_products = |term: Term| !sample(term).packets.is_empty() && sample(term).rows != 0.0;
    let mut terms = layout.charge_terms();
    terms.retain(|&term| has_products(term));
    if noise_phase {
        terms.retain(|term| has_products(term.mirrored()));
    }
    if terms.is_empty() {
        return Err(no_noise_phase());
    }
    let charge: Vec<_> = terms.iter().map(|&term| sample(term)).collect();
    let noise: Vec<_> =
        terms.iter().filter(|_| noise_phase).map(|term| sample(term.mirrored())).collect();
    Ok(Sigma {
        pairs: terms.iter().map(|&term| layout.pair(term)).collect(),
        distances: terms.iter().map(|term| layout.transfers(term.x)).collect(),
        matrix: frame_sigma(model, &charge, &noise) * cost_of_cleaning(settings, layout),
    })
}

/// The factor by which the correction raises the variance on white noise.
fn cost_of_cleaning(settings: &Settings, layout: &Layout) -> f64 {
    if !settings.measures_controls() {
        1.0
    } else if layout.row_break.is_none() {
        COST_OF_CLEANING
    } else {
        // The offset and the slope take two pixels from each side of the break.
        COST_OF_CLEANING_A_STREAM + 2.0 / layout.mean_width()
    }
}
