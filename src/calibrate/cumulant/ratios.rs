//! The gains' ratios, fitted to the covariances of all classes at once.
//!
//! ```text
//! E[c_ij] = r_i·r_j·(charge + (i − 1)·stage_charge)·(1 − transfer_loss)^(j − i)
//! ```
//!
//! r is a channel's true gain over the one that it was measured with, and has a mean of 1. Each area
//! has a charge of its own, each class a stage charge, and all share the loss.
//!
//! In one area alone, a trend of the gains along the stages imitates the stage charge and the loss
//! together. Two areas of unlike charge tell them apart. Without those, the loss is taken to be as small
//! as real devices have it, and the errors allow for that.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};
use ndarray::Array2;

use crate::calibrate::thresholds::USUAL_LOSS;
use crate::estimate::solve::{Expected, Figures, RegisterModel, System};
use crate::measurement::Measurement;

/// The rms of r before any pixel is seen. It only keeps the fit solvable where a channel has no pairs.
const RATIO: f64 = 3.0;
const ROUNDS: usize = 40;

/// The fit's unknowns: r for each channel, the loss, and then whatever the classes add.
pub(super) struct Ratios {
    channels: usize,
    pub values: DVector<f64>,
    /// Each unknown's value and rms before any pixel is seen.
    priors: Vec<(f64, f64)>,
    groups: Vec<Group>,
    pub covariance: DMatrix<f64>,
}

/// One area's covariances. Their errors are independent of those of all others.
struct Group {
    values: DVector<f64>,
    /// Of the Σ that weighs them, and the Σ that they truly have.
    factor: Cholesky<f64, Dyn>,
    sigma: DMatrix<f64>,
    /// The unknown that they are in proportion to.
    level: usize,
    /// The channels of each pair.
    channels: Vec<(usize, usize)>,
    register: RegisterModel,
    /// The unknown that is the stage charge.
    stage_charge: usize,
}

impl Ratios {
    pub fn new(channels: usize) -> Self {
        let priors = [vec![(1.0, RATIO); channels], vec![(0.0, USUAL_LOSS)]].concat();
        Self {
            channels,
            values: DVector::zeros(0),
            priors,
            groups: Vec::new(),
            covariance: DMatrix::zeros(0, 0),
        }
    }

    /// Adds an unknown that starts from `value`, and is at most about this `size`. Returns its place.
    pub fn unknown(&mut self, value: f64, size: f64) -> usize {
        self.priors.push((value, size));
        self.priors.len() - 1
    }

    /// Adds an area's covariances, and returns the place of its charge.
    pub fn add_pairs(&mut self, system: &System<'_>, stage_charge: usize) -> Option<usize> {
        let matrix =
            |sigma: Array2<f64>| DMatrix::from_iterator(sigma.nrows(), sigma.nrows(), sigma);
        let model = matrix(system.weighting_sigma());
        let sigma = system.sigma_of_rows().map_or_else(|| model.clone(), matrix);
        let size = system.charges[0] + model[(0, 0)].sqrt();
        let factor = model.cholesky()?;
        let channels = system.used_terms().iter().map(|term| (term.x, term.y)).collect();
        let level = self.unknown(system.charges[0].max(1e-3 * size), 100.0 * size);
        self.groups.push(Group {
            values: system.covariances.to_vec().into(),
            factor,
            sigma,
            level,
            channels,
            register: RegisterModel::of(system),
            stage_charge,
        });
        Some(level)
    }

    /// Gauss and Newton's steps. `None` if they do not settle.
    pub fn solve(mut self) -> Option<Self> {
        let count = self.priors.len();
        let start = DVector::from_iterator(count, self.priors.iter().map(|prior| prior.0));
        let precisions =
            DVector::from_iterator(count, self.priors.iter().map(|prior| prior.1.powi(-2)));
        // Only products of r with a charge are measured, so their mean is held at 1.
        let mean = DVector::from_fn(count, |at, _| {
            if at < self.channels { 1e3 / self.channels as f64 } else { 0.0 }
        });
        let before = DMatrix::from_diagonal(&precisions) + &mean * mean.transpose();
        self.values = start.clone();
        for _ in 0..ROUNDS {
            let (mut normal, mut pull) = (before.clone(), &before * (&start - &self.values));
            let mut weighted = Vec::new();
            for group in &self.groups {
                let (expected, slopes) = group.expect(&self.values, self.channels);
                let weights = group.factor.solve(&slopes);
                normal += weights.tr_mul(&slopes);
                pull += weights.tr_mul(&(&group.values - expected));
                weighted.push(weights);
            }
            let inverse = normal.cholesky()?.inverse();
            let step = &inverse * pull;
            let is_settled = (0..count).all(|at| step[at].abs() <= 0.02 * inverse[(at, at)].sqrt());
            // The model is far from linear, so no ratio moves far at once.
            self.values += &step / (2.0 * step.rows(0, self.channels).amax()).max(1.0);
            if is_settled {
                let scatter = self
                    .groups
                    .iter()
                    .zip(weighted)
                    .map(|(group, weights)| weights.tr_mul(&(&group.sigma * &weights)));
                self.covariance = &inverse * scatter.fold(before, |sum, one| sum + one) * &inverse;
                return Some(self);
            }
        }
        None
    }

    pub fn get(&self, unknown: usize) -> Measurement {
        Measurement::from_variance(
            self.values[unknown],
            self.covariance[(unknown, unknown)].max(0.0),
        )
    }
}

impl Group {
    /// What the `unknowns` give, and its derivatives by them. The loss lies at `loss`.
    fn expect(&self, unknowns: &DVector<f64>, loss: usize) -> (DVector<f64>, DMatrix<f64>) {
        let (mut expected, level) = (DVector::zeros(self.values.len()), unknowns[self.level]);
        let mut slopes = DMatrix::zeros(self.values.len(), unknowns.len());
        let Self { channels, register, stage_charge, .. } = self;
        let figures = Figures {
            first_stage_charge: level,
            stage_charge: unknowns[*stage_charge],
            transfer_loss: unknowns[loss],
        };
        for (u, &(i, j)) in channels.iter().enumerate() {
            let Expected { covariance, slopes: by } = register.expect(figures, u);
            let gains = unknowns[i] * unknowns[j];
            expected[u] = gains * covariance;
            slopes[(u, i)] = unknowns[j] * covariance;
            slopes[(u, j)] = unknowns[i] * covariance;
            slopes[(u, loss)] = gains * by.transfer_loss;
            slopes[(u, self.level)] = gains * by.first_stage_charge;
            slopes[(u, *stage_charge)] = gains * by.stage_charge;
        }
        (expected, slopes)
    }
}
