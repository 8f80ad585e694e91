//! The sum as the stacked overscan judges it.
//!
//! K holds the noise of one instant, and knows nothing of noise that is shared between instants. Under
//! such noise the solution's correction to the weighted mean may be too large, and the variance is not the
//! one that K gives. Any share of that correction leaves the image unbiased, so both are measured.

use super::budget::transfers;
use super::sum::{Planes, Sum};
use crate::block::Block;
use crate::measurement::Measurement;

/// The standard errors from which the overscan overrules K.
const CLEAR: f64 = 3.0;

pub(super) struct Check {
    /// The share of the corrections that gives the least noise.
    pub share: f64,
    /// What must be added to the variances, in e⁻².
    pub excess: f64,
}

impl Check {
    /// `clean` has the holes of the clean overscan, which holds this spurious `charge`.
    pub fn of(planes: &Planes, sum: &Sum<'_>, clean: &Block<'_>, charge: Measurement) -> Self {
        let (layout, width) = (clean.layout, planes.means.len() / clean.rows);
        let alive = || (0..layout.channels.len()).filter(|&at| sum.mean.weights[at] > 0.0);
        let delay = |at: usize| layout.delay(at).unsigned_abs();
        let first =
            alive().map(|at| layout.channels[at].window.start - delay(at)).max().unwrap_or(0);
        let end = alive().map(|at| layout.channels[at].window.end - delay(at)).min().unwrap_or(0);
        // For each column, the sums of 1, of the means m and the corrections c, and of m², m·c and c².
        let mut columns = vec![[0.0; 6]; end.saturating_sub(first)];
        for row in 0..clean.rows {
            let with_holes = Vec::from_iter(alive().filter(|&at| clean.holes(row)[at] > 0));
            for (sums, column) in columns.iter_mut().zip(first..) {
                if with_holes.iter().all(|&at| {
                    !clean.row(row)[layout.channels[at].slot(column + delay(at))].is_nan()
                }) {
                    let [m, c] = [&planes.means, &planes.corrections]
                        .map(|plane| f64::from(plane[row * width + column]));
                    sums.iter_mut()
                        .zip([1.0, m, c, m * m, m * c, c * c])
                        .for_each(|(sum, one)| *sum += one);
                }
            }
        }
        let mut sums = [0.0; 5];
        for (&[count, m, c, mm, mc, cc], column) in
            columns.iter().zip(first..).filter(|(sums, _)| sums[0] > 1.0)
        {
            // The offsets come from these very pixels, so here they take off what they add elsewhere.
            let expected = (count - 1.0) * (sum.variance(column).unwrap_or(0.0) - sum.of_offsets);
            let own =
                [count - 1.0, expected, mm - m * m / count, mc - m * c / count, cc - c * c / count];
            sums.iter_mut().zip(own).for_each(|(sum, one)| *sum += one);
        }
        let (freedom, [_, expected, mm, mc, cc]) = (sums[0], sums.map(|sum| sum / sums[0]));
        let is_off = (mc + cc).abs() > CLEAR * (mm * cc / freedom).sqrt();
        let share = if is_off { (-mc / cc).clamp(0.0, 1.5) } else { 1.0 };

        let (transfers, seen) =
            (transfers(layout, sum, alive()), mm + 2.0 * share * mc + share * share * cc);
        let shot = transfers * charge.value.max(0.0);
        let error = ((2.0 * seen * seen + shot) / freedom
            + (transfers * charge.standard_error).powi(2))
        .sqrt();
        let excess = seen - shot - expected;
        Self {
            share,
            excess: if excess.abs() > CLEAR * error { excess.max(-0.5 * expected) } else { 0.0 },
        }
    }
}
