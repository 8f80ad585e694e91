//! Noise that moves the baseline: random along the row, from row to row, or fixed.

use std::sync::Arc;

use super::kind::{RowPart, Scene, Source};

pub(super) fn common(rms: f64, scene: Scene<'_>) -> Arc<dyn Source> {
    coupled(rms, 0.0, scene)
}

pub(super) fn coupled(rms: f64, spread: f64, scene: Scene<'_>) -> Arc<dyn Source> {
    let Scene { columns, stream, .. } = scene;
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let rms = rms * strength(spread, part.stage);
        stream.branch(part.row).add_white(rms, columns - part.columns.end, pixels);
    })
}

/// How strongly the stage of this index picks up a shared noise: within `spread` of 1.
pub(super) fn strength(spread: f64, stage: usize) -> f64 {
    /// Steps of this angle never repeat, so the strengths follow no order along the register.
    const GOLDEN_ANGLE: f64 = 2.4;
    1.0 + spread * libm::cos(GOLDEN_ANGLE * stage as f64)
}

pub(super) fn coloured(rms: f64, length: f64, shared: bool, scene: Scene<'_>) -> Arc<dyn Source> {
    let Scene { columns, stream, .. } = scene;
    let kept = libm::exp(-length.recip());
    let fresh = rms * (1.0 - kept * kept).sqrt();
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let row = stream.branch(part.row).branch(if shared { 0 } else { part.stage });
        let mut levels = vec![0.0; columns - part.columns.start];
        row.add_white(fresh, 0, &mut levels);
        let mut level = rms * row.branch(0).normal();
        for step in levels.iter_mut().rev() {
            level = kept * level + *step;
            *step = level;
        }
        add_scaled(1.0, &levels, pixels);
    })
}

pub(super) fn drift(rms: f64, Scene { stream, .. }: Scene<'_>) -> Arc<dyn Source> {
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let offset = rms * stream.branch(part.row).normal();
        pixels.iter_mut().for_each(|pixel| *pixel += offset);
    })
}

pub(super) fn transient(
    amplitude: f64,
    step: f64,
    length: f64,
    scene: Scene<'_>,
) -> Arc<dyn Source> {
    decay(move |part| amplitude + step * (part.stage % 5) as f64, length, scene.columns)
}

pub(super) fn settling(rms: f64, length: f64, scene: Scene<'_>) -> Arc<dyn Source> {
    let stream = scene.stream;
    decay(move |part| rms * stream.branch(part.row).normal(), length, scene.columns)
}

pub(super) fn pattern(rms: f64, shared: bool, scene: Scene<'_>) -> Arc<dyn Source> {
    let Scene { columns, stream, .. } = scene;
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let own = stream.branch(if shared { 0 } else { part.stage });
        own.add_white(rms, columns - part.columns.end, pixels);
    })
}

fn decay(
    height: impl Fn(&RowPart) -> f64 + Send + Sync + 'static,
    length: f64,
    columns: usize,
) -> Arc<dyn Source> {
    let shape: Vec<_> = (0..columns).map(|n| libm::exp(-(n as f64) / length)).collect();
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        add_scaled(height(part), &shape[part.columns.clone()], pixels);
    })
}

fn add_scaled(factor: f64, shape: &[f64], pixels: &mut [f64]) {
    pixels.iter_mut().zip(shape).for_each(|(pixel, shape)| *pixel += factor * shape);
}
