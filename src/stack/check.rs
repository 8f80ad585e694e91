//! The sum as the stacked overscan judges it.
//!
//! K holds the noise of one instant, and knows nothing of noise that is shared between instants. Under
//! such noise the solution's correction to the weighted mean may be too large, and the variance is not the
//! one that K gives. Any share of that correction leaves the image unbiased, so both are measured.

use std::ops::Range;

use super::budget::transfers;
use super::charge::BlockCharge;
use super::sum::{Planes, Sum};
use crate::block::Block;

/// The standard errors from which the overscan overrules K.
const CLEAR: f64 = 3.0;
/// The relative error of the spurious charge's shot noise, for a real register is not quite the model's.
/// Where electrons are resolved, that much of it is more than all the read noise.
const SHOT_TOLERANCE: f64 = 0.02;
/// The most by which the overscan may lower a variance, and raise the corrections. More than that is
/// likelier a fault of the overscan than of K.
const LEAST_VARIANCE: f64 = 0.5;
const LARGEST_SHARE: f64 = 1.5;

pub(super) struct Check {
    /// The share of the corrections that gives the least noise.
    pub share: f64,
    /// What must be added to the variances, in e⁻².
    excess: f64,
}

/// Sums over pixels of the means m and the corrections c, and of their products.
#[derive(Debug, Clone, Copy, Default)]
struct Moments {
    count: f64,
    m: f64,
    c: f64,
    mm: f64,
    mc: f64,
    cc: f64,
}

impl Moments {
    fn add(&mut self, m: f64, c: f64) {
        self.count += 1.0;
        self.m += m;
        self.c += c;
        self.mm += m * m;
        self.mc += m * c;
        self.cc += c * c;
    }
}

impl Check {
    /// `clean` has the holes of the clean overscan, which holds this spurious `charge`.
    pub fn of(planes: &Planes, sum: &Sum<'_>, clean: &Block<'_>, charge: &BlockCharge) -> Self {
        let columns = common_columns(sum, clean);
        let by_column = moments(planes, sum, clean, columns.clone());
        let told = || by_column.iter().zip(columns.clone()).filter(|(one, _)| one.count > 1.0);
        let freedom: f64 = told().map(|(one, _)| one.count - 1.0).sum();
        let mean = |of: &dyn Fn(&Moments, usize) -> f64| {
            told().map(|(one, column)| of(one, column)).sum::<f64>() / freedom
        };
        let mm = mean(&|one, _| one.mm - one.m * one.m / one.count);
        let mc = mean(&|one, _| one.mc - one.m * one.c / one.count);
        let cc = mean(&|one, _| one.cc - one.c * one.c / one.count);
        // The offsets come from these very pixels, so here they take off what they add elsewhere.
        let expected =
            mean(&|one, at| (one.count - 1.0) * sum.variance(at).unwrap_or(0.0)) - sum.of_offsets;

        let is_off = cc > 0.0 && (mc + cc).abs() > CLEAR * (mm * cc / freedom).sqrt();
        let share = if is_off { (-mc / cc).clamp(0.0, LARGEST_SHARE) } else { 1.0 };

        let seen = mm + 2.0 * share * mc + share * share * cc;
        let transfers = transfers(clean.layout, sum, sum.alive.iter().copied());
        let shot = transfers * charge.best.value.max(0.0);
        let of_sample = ((2.0 * seen * seen + shot) / freedom).sqrt();
        let excess = seen - shot - expected;
        let of_charge = if excess < 0.0 { charge.error_below } else { charge.best.standard_error };
        let error = of_sample.hypot(transfers * of_charge).hypot(SHOT_TOLERANCE * shot);
        Self { share, excess: if excess.abs() > CLEAR * error { excess } else { 0.0 } }
    }

    /// A variance that K gives, as the overscan corrects it.
    pub fn corrected(&self, variance: f64) -> f64 {
        variance + self.excess.max((LEAST_VARIANCE - 1.0) * variance)
    }
}

/// The columns of the image whose packets lie in the overscan of all channels.
fn common_columns(sum: &Sum<'_>, clean: &Block<'_>) -> Range<usize> {
    let layout = clean.layout;
    let packets = sum.alive.iter().map(|&at| {
        let (window, delay) = (&layout.channels[at].window, layout.delay(at).unsigned_abs());
        window.start.saturating_sub(delay)..window.end.saturating_sub(delay)
    });
    packets.reduce(|a, b| a.start.max(b.start)..a.end.min(b.end)).unwrap_or_default()
}

/// For each of those columns, over the packets of which the cleaning has kept every reading.
fn moments(
    planes: &Planes,
    sum: &Sum<'_>,
    clean: &Block<'_>,
    columns: Range<usize>,
) -> Vec<Moments> {
    let (layout, width) = (clean.layout, planes.means.len() / clean.rows);
    let mut by_column = vec![Moments::default(); columns.len()];
    for row in 0..clean.rows {
        let with_holes = Vec::from_iter(sum.alive.iter().filter(|&&at| clean.holes(row)[at] > 0));
        let is_hole = |at: usize, column: usize| {
            let slot = layout.channels[at].slot(column + layout.delay(at).unsigned_abs());
            clean.row(row)[slot].is_nan()
        };
        for (moments, column) in by_column.iter_mut().zip(columns.clone()) {
            if !with_holes.iter().any(|&&at| is_hole(at, column)) {
                let pixel = row * width + column;
                moments.add(planes.means[pixel].into(), planes.corrections[pixel].into());
            }
        }
    }
    by_column
}
