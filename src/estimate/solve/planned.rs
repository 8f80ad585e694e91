//! Σ of a frame that has not been taken, from a model of its pixels.

use crate::block::{BLOCK_ROWS, Layout, Phases, Term};
use crate::error::{Error, Result};
use crate::model::PixelModel;
use crate::settings::Settings;
use crate::sigma::{Sample, Sigma, frame_sigma};

/// For the overscan of a frame of this size.
pub(crate) fn sigma_of_frame(
    model: &PixelModel,
    settings: &Settings,
    (rows, columns): (usize, usize),
) -> Result<Sigma> {
    let region = settings.overscan();
    let (layout, rows) = (region.layout_for(columns)?, region.chosen_rows(rows)?.len() as f64);
    let width = |term: Term| layout.columns(term).len() as f64;
    let count = |term: Term| {
        if layout.row_break.is_none() {
            return rows * width(term);
        }
        let parts = layout.by_part(&[term]);
        let phases = || Phases::of(parts.iter().map(|&part| [part.mirrored(), part].map(width)));
        let of_row = match term.lag > 0 {
            true => parts.iter().copied().map(width).sum(),
            false => phases().map_or(0.0, |phases| phases.noise_count),
        };
        // Each block loses one row to the joining, and one to the column means.
        rows * of_row * (1.0 - 2.0 / BLOCK_ROWS as f64)
    };
    of_samples(model, settings, &layout, |term| layout.sample(term, count(term)))
}

/// As if every pair had one and the same packet in each phase.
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
    let empty = |term: Term| sample(term).packets.is_empty() || sample(term).rows == 0.0;
    let mut terms = layout.charge_terms();
    terms.retain(|&term| !(empty(term) || noise_phase && empty(term.mirrored())));
    if terms.is_empty() {
        return Err(no_noise_phase());
    }
    let charge: Vec<_> = terms.iter().map(|&term| sample(term)).collect();
    let noise: Vec<_> =
        terms.iter().filter(|_| noise_phase).map(|term| sample(term.mirrored())).collect();
    // The baseline takes a row of each block and two pixels of each side, and the controls add a little.
    let cleaning = match (settings.measures_controls(), &layout.row_break) {
        (false, _) => 1.0,
        (true, None) => 1.03,
        (true, Some(_)) => 1.02 + 2.0 / layout.mean_width(),
    };
    Ok(Sigma {
        pairs: terms.iter().map(|&term| layout.pair(term)).collect(),
        distances: terms.iter().map(|term| layout.transfers(term.x)).collect(),
        matrix: frame_sigma(model, &charge, &noise) * cleaning,
    })
}

pub(super) fn no_noise_phase() -> Error {
    Error::empty_window(
        "the windows are too narrow for the noise phase of any pair: widen the columns, or choose another correction",
    )
}
