//! Whether the pairs show one common charge, and if not, which amplifier spoils it.

use std::ops::Range;

use ndarray::Array1;

use super::system::System;
use crate::linalg::Factor;
use crate::p_value::chi_square_p_value;

/// The share of sound frames that fail each of the two tests.
const FALSE_ALARMS: f64 = 4e-4;
/// Pairs may differ by this share of their charge, as gains are not known better.
const TOLERANCE: f64 = 0.02;
/// The read noise's variance is a pixel's less the charge's, which is uncertain where the charge is
/// large. The test takes it to be at least this share of the pixel's.
const NOISE_FLOOR: f64 = 0.1;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Agreement {
    pub chi_square: f64,
    pub freedom: u64,
    pub p_value: f64,
    pub fails: bool,
    /// The channel whose pairs make most of the disagreement.
    pub culprit: Option<usize>,
    /// Whether one channel, or a few at either end, explain more of it than the register's fit does.
    pub prefers_culprit: bool,
    /// Whether that fit explains most of it.
    pub fits_register: bool,
}

impl Agreement {
    /// `None` for a single pair. `register` is what the register's fit expects of each pair.
    pub fn of(system: &System<'_>, charge: f64, register: Option<&Array1<f64>>) -> Option<Self> {
        let freedom = Some(system.used.len() as f64 - 1.0).filter(|&freedom| freedom > 0.0)?;
        let mut sigma = system.model_sigma(NOISE_FLOOR);
        // Real noise may scatter the pairs more than the model says, which is no disagreement.
        if let Some(scatter) = &system.sums.scatter {
            let added = |u, v| system.shared.added_to_model(scatter, u, v);
            let seen: f64 = (0..system.used.len())
                .map(|u| (system.shared.element(scatter, u, u) - added(u, u)) / sigma[[u, u]])
                .sum();
            sigma *= (seen / system.used.len() as f64).max(1.0);
            sigma.indexed_iter_mut().for_each(|((u, v), element)| *element += added(u, v));
        }
        let distances = &system.distances;
        sigma.diag_mut().zip_mut_with(distances, |variance, distance| {
            *variance += (TOLERANCE * charge * distance).powi(2)
        });
        let factor = Factor::new(sigma).ok()?;
        let weights = factor.solve(distances.view()).ok()?;
        let without_common = |values: &Array1<f64>| {
            values - weights.dot(values) / weights.dot(distances) * distances
        };
        let residuals = without_common(&system.covariances);
        let pulls = factor.solve(residuals.view()).ok()?;
        let chi_square = Some(pulls.dot(&residuals)).filter(|sum| sum.is_finite())?.max(0.0);

        // By how much χ² falls if some channels' pairs may have a charge of their own.
        let terms = system.layout.charge_terms();
        let fall = |channels: Range<usize>| {
            let has = |&u: &usize| {
                f64::from(channels.contains(&terms[u].x) || channels.contains(&terms[u].y))
            };
            let own = without_common(&(Array1::from_iter(system.used.iter().map(has)) * distances));
            let information = factor.solve(own.view()).ok()?.dot(&own);
            (information > 1e-9 * weights.dot(distances))
                .then(|| (pulls.dot(&own).powi(2) / information, channels.start))
        };
        let count = system.layout.channels.len();
        let falls: Vec<_> = (0..count).filter_map(|channel| fall(channel..channel + 1)).collect();
        let worst =
            (falls.iter().copied().max_by(|a, b| a.0.total_cmp(&b.0))).filter(|&(fall, _)| {
                chi_square_p_value(fall, 1.0) * (falls.len() as f64) < FALSE_ALARMS
            });
        // With three amplifiers, one that reads low cannot be told from two that read high.
        let culprit =
            worst.filter(|&(fall, _)| falls.len() > 3 && fall > 0.5 * (chi_square - freedom));
        let by_register = register.map_or(Some(0.0), |expected| {
            let own = without_common(expected);
            let information = factor.solve(own.view()).ok()?.dot(&own);
            // A fit that expects only the common charge explains nothing, not 0 / 0.
            Some(if information > 0.0 { pulls.dot(&own).powi(2) / information } else { 0.0 })
        })?;
        // The first or the last few stages, if they are faulty, look most like a register's trend.
        let ends = (2..=count / 2).flat_map(|few| [0..few, count - few..count]).filter_map(fall);
        let p_value = chi_square_p_value(chi_square, freedom);
        Some(Self {
            chi_square,
            freedom: freedom as u64,
            p_value,
            fails: p_value < FALSE_ALARMS || worst.is_some(),
            culprit: culprit.map(|(_, channel)| channel),
            prefers_culprit: count > 3
                && falls.iter().copied().chain(ends).any(|(fall, _)| fall > by_register + 2.0),
            fits_register: by_register > 0.7 * (chi_square - freedom)
                || chi_square_p_value(chi_square - by_register, freedom) > FALSE_ALARMS,
        })
    }
}
