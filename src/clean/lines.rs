//! The two places in which lines are sought.

use super::modes::Peak;
use super::spectrum::{Notches, Spectrum, Transform};
use crate::covariance::{Layout, Stack};

/// The periodograms of single amplifiers' rows that a block is judged by.
const SAMPLE: usize = 512;

/// The amplifiers' own spectra, which show a line whatever its phase in each.
pub(super) struct InLanes<'a> {
    layout: &'a Layout,
    spectrum: Spectrum<'a>,
    /// The lanes that are alive, and the power of one of their rows.
    lanes: Vec<(usize, f32)>,
    step: usize,
    rows: usize,
}

impl<'a> InLanes<'a> {
    pub fn new(
        layout: &'a Layout,
        transform: &'a Transform,
        variances: &[f32],
        rows: usize,
    ) -> Self {
        let powers = variances
            .iter()
            .zip(&layout.lanes)
            .map(|(variance, lane)| variance * lane.window.len() as f32);
        let lanes: Vec<_> = powers.enumerate().filter(|&(_, power)| power > 0.0).collect();
        let step = (rows * lanes.len() / SAMPLE).max(1);
        Self { layout, spectrum: Spectrum::new(transform), lanes, step, rows: 0 }
    }

    /// Each row gives other lanes, as the lanes of one row tell much the same.
    pub fn add(&mut self, row: &[f32]) {
        for &(lane, power) in self.lanes.iter().skip(self.rows % self.step).step_by(self.step) {
            self.spectrum.add(&row[self.layout.lanes[lane].slots.clone()], power);
        }
        self.rows += 1;
    }

    pub fn lines(self, width: f64, notches: &Notches) -> Vec<Peak> {
        self.spectrum.finish().lines(
            width,
            self.rows * self.lanes.len().min(self.step) / self.step,
            notches,
        )
    }
}

/// The stack's spectrum. The lines that do most harm keep step with the packets, and show there first.
pub(super) struct InStack<'a> {
    stack: Stack<'a>,
    spectrum: Spectrum<'a>,
    sums: Vec<f32>,
    rows: usize,
}

impl<'a> InStack<'a> {
    pub fn new(layout: &'a Layout, transform: &'a Transform, variances: &[f32]) -> Self {
        let stack = Stack::new(layout, variances);
        Self { sums: vec![0.0; stack.length], stack, spectrum: Spectrum::new(transform), rows: 0 }
    }

    pub fn add(&mut self, row: &[f32]) {
        self.stack.sum(row, &mut self.sums);
        self.spectrum
            .add(&self.sums, self.stack.weights.iter().sum::<f32>().max(f32::MIN_POSITIVE));
        self.rows += 1;
    }

    /// Mixing ripples this spectrum, which then counts as scatter: as if of a quarter of the rows.
    pub fn lines(self, width: f64, mixed: bool, notches: &Notches) -> Vec<Peak> {
        self.spectrum.finish().lines(width, if mixed { self.rows / 4 } else { self.rows }, notches)
    }
}
