//! The method as it is written down: pixel by pixel, in f64, with no thought for speed.
//!
//! It takes only the sensor's settings from the library. Stages count from 0 here.

use std::collections::BTreeSet;
use std::ops::Range;

use masccd_cov::{Correction, Sensor, Weighting};
use ndarray::{Array1, Array2, Array3, Axis, s};

use crate::cases::Case;

pub type Stages = (usize, usize);

/// The pixel pairs of one covariance.
pub struct Window {
    /// Each as (row, the column in which stage 0 records the first pixel's packet).
    pub packets: BTreeSet<(usize, isize)>,
    pub covariance: Option<f64>,
}

pub struct Solution {
    pub weights: Array1<f64>,
    pub value: f64,
    pub error: f64,
}

pub struct Oracle {
    /// By stage, in electrons; NaN outside the stage's window and where there is no measurement.
    electrons: Array3<f64>,
    spacing: usize,
    pub transfers: Vec<usize>,
    /// In u order.
    pub pairs: Vec<Stages>,
}

impl Oracle {
    pub fn of(case: &Case, adu: &Array3<f64>) -> Self {
        Self::new(&case.sensor, adu, &case.row_cut, &case.column_cut)
    }

    fn new(
        sensor: &Sensor,
        adu: &Array3<f64>,
        rows: &Range<usize>,
        columns: &Range<usize>,
    ) -> Self {
        let (amplifiers, spacing) = (sensor.amplifiers(), sensor.spacing());
        let transfers: Vec<_> = (0..amplifiers.len())
            .map(|stage| sensor.prescan() + sensor.active_columns() + stage * spacing)
            .collect();
        let limit = sensor.saturation().unwrap_or(f64::INFINITY);
        let was_read = adu.map_axis(Axis(2), |row| row.iter().any(|&pixel| pixel != 0.0));
        let electrons = Array3::from_shape_fn(adu.dim(), |(stage, row, n)| {
            let image = amplifiers[stage].image().index();
            let pixel = adu[[image, row, n]];
            let in_window = rows.contains(&row) && columns.contains(&n) && n >= transfers[stage];
            let is_measured = pixel.abs() < limit && was_read[[image, row]];
            if in_window && is_measured { pixel / amplifiers[stage].gain() } else { f64::NAN }
        });
        let used = || (0..amplifiers.len()).filter(|&stage| !amplifiers[stage].is_excluded());
        let pairs = used().flat_map(|i| used().filter(move |&j| i < j).map(move |j| (i, j)));
        Self { electrons, spacing, transfers, pairs: pairs.collect() }
    }

    pub fn window(&self, (i, j): Stages, lag: isize) -> Window {
        let (mut packets, mut samples) = (BTreeSet::new(), Vec::new());
        for ((row, n), &x) in self.electrons.slice(s![i, .., ..]).indexed_iter() {
            let partner = n.checked_add_signed(lag).and_then(|m| self.electrons.get([j, row, m]));
            if let Some(&y) = partner.filter(|y| !x.is_nan() && !y.is_nan()) {
                packets.insert((row, n as isize - (i * self.spacing) as isize));
                samples.push((x, y));
            }
        }
        let count = samples.len() as f64;
        let mean_x = samples.iter().map(|(x, _)| x).sum::<f64>() / count;
        let mean_y = samples.iter().map(|(_, y)| y).sum::<f64>() / count;
        let sum: f64 = samples.iter().map(|(x, y)| (x - mean_x) * (y - mean_y)).sum();
        Window { packets, covariance: (count >= 2.0).then(|| sum / (count - 1.0)) }
    }

    pub fn charge_phase(&self, (i, j): Stages) -> Window {
        self.window((i, j), ((j - i) * self.spacing) as isize)
    }

    pub fn noise_phase(&self, (i, j): Stages) -> Window {
        self.window((i, j), -(((j - i) * self.spacing) as isize))
    }

    /// In e⁻²; NaN for a stage with no pixels.
    pub fn variance(&self, stage: usize) -> f64 {
        self.window((stage, stage), 0).covariance.unwrap_or(f64::NAN)
    }

    /// Cov(ĉ_u, ĉ_v) of some pairs, for σ² and λ by stage.
    pub fn sigma(
        &self,
        pairs: &[Stages],
        correction: Correction,
        read_variance: &[f64],
        lambda: &[f64],
    ) -> Array2<f64> {
        let charge: Vec<_> = pairs.iter().map(|&pair| self.charge_phase(pair)).collect();
        let noise: Vec<_> = pairs.iter().map(|&pair| self.noise_phase(pair)).collect();
        let shared = |a: &Window, b: &Window| {
            let both = a.packets.intersection(&b.packets).count();
            both as f64 / (a.packets.len() * b.packets.len()) as f64
        };
        let big_k =
            |a: usize, b: usize| lambda[a.min(b)] + if a == b { read_variance[a] } else { 0.0 };
        Array2::from_shape_fn((pairs.len(), pairs.len()), |(u, v)| {
            let ((i, j), (k, l)) = (pairs[u], pairs[v]);
            let s = big_k(i, k) * big_k(j, l) + big_k(i, l) * big_k(j, k) + lambda[i.min(k)];
            let mut entry = s * shared(&charge[u], &charge[v]);
            if correction == Correction::NoisePhase && j - i == l - k {
                entry += big_k(i, k) * big_k(j, l) * shared(&noise[u], &noise[v]);
            }
            entry
        })
    }

    /// What a pair measures, or `None` if it gets no weight.
    pub fn corrected(&self, pair: Stages, correction: Correction) -> Option<f64> {
        let covariance = self.charge_phase(pair).covariance?;
        match correction {
            Correction::None => Some(covariance),
            Correction::NoisePhase => Some(covariance - self.noise_phase(pair).covariance?),
            other => panic!("the oracle does not know {other}"),
        }
    }

    pub fn solve(&self, correction: Correction, weighting: Weighting) -> Solution {
        let measured = |&pair: &Stages| Some((pair, self.corrected(pair, correction)?));
        let (pairs, covariances): (Vec<_>, Vec<_>) = self.pairs.iter().filter_map(measured).unzip();
        let covariances = Array1::from(covariances);
        let distances: Array1<_> = pairs.iter().map(|&(i, _)| self.transfers[i] as f64).collect();
        let simple = 1.0 / (pairs.len() as f64 * &distances);

        let first_guess = simple.dot(&covariances).max(0.0);
        let lambda: Vec<_> = self.transfers.iter().map(|&t| first_guess * t as f64).collect();
        let read_variance: Vec<_> = (0..lambda.len())
            .map(|a| (self.variance(a) - lambda[a]).max(1e-3 * self.variance(a)))
            .collect();
        let sigma = self.sigma(&pairs, correction, &read_variance, &lambda);

        let weights = if weighting == Weighting::Simple {
            simple
        } else {
            let direction = solve_positive_definite(&sigma, &distances).expect("Σ is definite");
            &direction / direction.dot(&distances)
        };
        let weight_of = |pair| pairs.iter().position(|p| p == pair).map_or(0.0, |u| weights[u]);
        Solution {
            value: weights.dot(&covariances),
            error: weights.dot(&sigma.dot(&weights)).sqrt(),
            weights: self.pairs.iter().map(weight_of).collect(),
        }
    }
}

/// Gauss–Jordan elimination. A symmetric matrix is positive definite if and only if every pivot is
/// positive; `None` otherwise.
pub fn solve_positive_definite(matrix: &Array2<f64>, right: &Array1<f64>) -> Option<Array1<f64>> {
    let (mut matrix, mut right) = (matrix.clone(), right.clone());
    for p in 0..right.len() {
        let (pivot_row, pivot_right) = (matrix.row(p).to_owned(), right[p]);
        if pivot_row[p].is_nan() || pivot_row[p] <= 0.0 {
            return None;
        }
        for r in (0..right.len()).filter(|&r| r != p) {
            let factor = matrix[[r, p]] / pivot_row[p];
            matrix.row_mut(r).scaled_add(-factor, &pivot_row);
            right[r] -= factor * pivot_right;
        }
    }
    Some(right / matrix.diag())
}
