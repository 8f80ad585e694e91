//! Shared noise that is correlated between distant pixels, as charge is.

use std::f64::consts::TAU;
use std::sync::Arc;

use rand::RngExt;
use rand_distr::StandardNormal;
use rustfft::num_complex::Complex64;

use super::baseline::strength;
use super::kind::{RowPart, Scene, Source};
use super::random::Stream;

/// How a noise reaches the amplifiers.
#[derive(Clone, Copy)]
pub(super) struct Sharing {
    pub rms: f64,
    pub spread: f64,
    /// It divides the number of amplifiers.
    pub boards: usize,
}

impl Sharing {
    /// For each stage, its board's source and the rms with which it picks that up.
    fn by_stage(self, scene: Scene<'_>) -> Vec<(Stream, f64)> {
        let amplifiers = scene.sensor.amplifiers();
        let board =
            |stage: usize| amplifiers[stage].image().index() * self.boards / amplifiers.len();
        let rms = |stage| self.rms * strength(self.spread, stage);
        (0..amplifiers.len()).map(|stage| (scene.stream.branch(board(stage)), rms(stage))).collect()
    }
}

/// The real part of a complex amplitude that turns by `frequency` in each pixel, and forgets its
/// past over `length`.
pub(super) fn hump(
    sharing: Sharing,
    frequency: f64,
    length: f64,
    delay: f64,
    scene: Scene<'_>,
) -> Arc<dyn Source> {
    let (stages, columns) = (sharing.by_stage(scene), scene.columns);
    let kept = libm::exp(-length.recip());
    let fresh = (1.0 - kept * kept).sqrt();
    let one_pixel_left = kept * turn(-TAU * frequency);
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let (source, rms) = stages[part.stage];
        let coupling = rms * turn(delay * part.stage as f64);
        let mut rng = source.branch(part.row).rng();
        let mut draw = || Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal));
        let mut amplitude = draw();
        for place in (0..columns - part.columns.start).rev() {
            amplitude = one_pixel_left * amplitude + fresh * draw();
            if let Some(pixel) = pixels.get_mut(place) {
                *pixel += (coupling * amplitude).re;
            }
        }
    })
}

/// A `lag` of 0 stands for the sensor's spacing.
pub(super) fn echo(sharing: Sharing, share: f64, lag: usize, scene: Scene<'_>) -> Arc<dyn Source> {
    let (stages, columns) = (sharing.by_stage(scene), scene.columns);
    let lag = if lag == 0 { scene.sensor.spacing() } else { lag };
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let (source, rms) = stages[part.stage];
        let mut white = vec![0.0; lag + pixels.len()];
        source.branch(part.row).add_white(rms, columns - part.columns.end, &mut white);
        for ((pixel, now), earlier) in pixels.iter_mut().zip(&white[lag..]).zip(&white) {
            *pixel += now + share * earlier;
        }
    })
}

fn turn(radians: f64) -> Complex64 {
    let (sin, cos) = libm::sincos(radians);
    Complex64::new(cos, sin)
}
