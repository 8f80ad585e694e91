//! Periodic noise.

use std::f64::consts::TAU;
use std::sync::Arc;

use rand::RngExt;

use super::kind::{RowPart, Scene, Source};
use crate::geometry::overlap;

#[derive(Clone, Copy)]
pub(super) struct Wave {
    amplitude: f64,
    frequency: f64,
    /// Radians from one stage to the next.
    delay: f64,
}

impl Wave {
    pub(super) fn new(amplitude: f64, frequency: f64, delay: f64) -> Self {
        Self { amplitude, frequency, delay }
    }

    fn phase(self, turns: f64, part: &RowPart) -> f64 {
        TAU * turns + self.delay * part.stage as f64
    }

    /// The sine and cosine of each column's angle.
    fn table(self, columns: usize) -> Vec<(f64, f64)> {
        (0..columns).map(|n| libm::sincos(TAU * self.frequency * n as f64)).collect()
    }
}

fn add_wave(amplitude: f64, phase: f64, table: &[(f64, f64)], pixels: &mut [f64]) {
    let (sin_phase, cos_phase) = libm::sincos(phase);
    for (pixel, (sin, cos)) in pixels.iter_mut().zip(table) {
        *pixel += amplitude * (sin * cos_phase + cos * sin_phase);
    }
}

pub(super) fn sinusoid(wave: Wave, phase_by_row: bool, scene: Scene<'_>) -> Arc<dyn Source> {
    let (table, stream) = (wave.table(scene.columns), scene.stream);
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let turns = stream.branch(if phase_by_row { part.row } else { 0 }).rng().random();
        add_wave(wave.amplitude, wave.phase(turns, part), &table[part.columns.clone()], pixels);
    })
}

pub(super) fn harmonics(first: Wave, count: usize, scene: Scene<'_>) -> Arc<dyn Source> {
    let table = |k: f64| (k, Wave { frequency: k * first.frequency, ..first }.table(scene.columns));
    let (tables, stream) = ((1..=count).map(|k| table(k as f64)).collect::<Vec<_>>(), scene.stream);
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let phase = first.phase(stream.branch(part.row).rng().random(), part);
        for (k, table) in &tables {
            add_wave(first.amplitude / k, k * phase, &table[part.columns.clone()], pixels);
        }
    })
}

pub(super) fn wander(wave: Wave, spread: f64, scene: Scene<'_>) -> Arc<dyn Source> {
    /// A row has a frequency of its own, so only so many columns are tabled, and then turned.
    const STRETCH: usize = 24;
    let stream = scene.stream;
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let row = stream.branch(part.row);
        let wave = Wave { frequency: wave.frequency + spread * row.branch(0).normal(), ..wave };
        let (table, phase) = (wave.table(STRETCH), wave.phase(row.rng().random(), part));
        let first = part.columns.start;
        for start in (first - first % STRETCH..part.columns.end).step_by(STRETCH) {
            let from = start.max(first);
            let phase = phase + TAU * wave.frequency * start as f64;
            add_wave(wave.amplitude, phase, &table[from - start..], &mut pixels[from - first..]);
        }
    })
}

pub(super) fn bursts(wave: Wave, rate: f64, length: usize, scene: Scene<'_>) -> Arc<dyn Source> {
    let Scene { columns, stream, .. } = scene;
    let (table, length) = (wave.table(columns), length.min(columns));
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let mut rng = stream.branch(part.row).rng();
        if rng.random::<f64>() >= rate {
            return;
        }
        let start = rng.random_range(0..=columns - length);
        let on = overlap(&(start..start + length), &part.columns);
        if !on.is_empty() {
            let pixels = &mut pixels[on.start - part.columns.start..];
            add_wave(wave.amplitude, wave.phase(rng.random(), part), &table[on], pixels);
        }
    })
}
