//! Σ of a frame that has not been taken, from a model of its pixels.

use crate::block::{Layout, Term};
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
    let (layout, rows) = (region.layout_for(columns)?, region.chosen_rows(rows)?.len());
    let count = |term| layout.columns(term).len() as f64 * rows as f64;
    of_samples(model, settings, &layout, |term| layout.sample(term, count(term)))
}

/// As if every pair had one and the same packet in each phase.
pub(crate) fn sigma_of_one_packet(model: &PixelModel, settings: &Settings) -> Result<Sigma> {
    let layout = Layout::new(&settings.sensor, |_| 0..0);
    let sample = |Term { x, y, lag }| Sample { stages: (x, y), lag, packets: 0..1, rows: 1.0 };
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
    let empty = |term: Term| sample(term).packets.is_empty();
    let mut terms = layout.charge_terms();
    terms.retain(|&term| !(empty(term) || noise_phase && empty(term.mirrored())));
    if terms.is_empty() {
        return Err(no_noise_phase());
    }
    let charge: Vec<_> = terms.iter().map(|&term| sample(term)).collect();
    let noise: Vec<_> =
        terms.iter().filter(|_| noise_phase).map(|term| sample(term.mirrored())).collect();
    // The baseline takes a row of each block and two pixels of each row, and the controls add a little.
    let cleaning = if settings.measures_controls() { 1.03 } else { 1.0 };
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
