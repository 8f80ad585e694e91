//! Where the charge is made: the register's three figures, fitted to the pairs' covariances.
//!
//! ```text
//! E[c_ij] = (first_stage_charge + (i − 1)·stage_charge)·(1 − transfer_loss)^(j − i)
//! ```
//!
//! The fit is by generalised least squares under the pixel model's Σ. Its errors come from the same
//! source as that of the spurious charge.

use nalgebra::{DMatrix, DVector, Matrix3, Vector3};
use ndarray::{Array1, Array2, aview1};

use super::responses::Responses;
use super::solution::{ErrorFrom, Solution, student};
use super::system::System;
use crate::estimate::report::Register;
use crate::linalg::Factor;
use crate::measurement::Measurement;

/// The standard errors from which there is charge enough to follow its loss to the second order.
const CLEAR: f64 = 10.0;
const ROUNDS: usize = 8;

pub(crate) struct RegisterFit {
    /// In the order of [`Register`]'s fields.
    values: Vector3<f64>,
    covariance: Matrix3<f64>,
    /// What it expects of each used pair.
    pub expected: Array1<f64>,
    /// The weighted means over the pairs of `i − 1` and of `j − i`.
    pub mean_stage: f64,
    pub mean_distance: f64,
}

impl RegisterFit {
    /// `None` unless the pairs differ both in their first stage and in their distance.
    pub fn of(system: &System<'_>, solution: &Solution) -> Option<Self> {
        let (layout, terms) = (&system.layout, system.layout.charge_terms());
        let (edge, spacing) = (layout.edge() as f64, layout.spacing as f64);
        let responses = system.responses();
        let Responses { even, stages, distances, .. } = &responses;
        let (first, count) = (terms[system.used[0]], distances.len());
        let differ = |same: &dyn Fn(usize) -> bool| !system.used.iter().all(|&u| same(u));
        if count < 3
            || !differ(&|u| terms[u].x == first.x)
            || !differ(&|u| terms[u].lag == first.lag)
        {
            return None;
        }
        let model = system.weighting_sigma();
        let (factor, charge) = (Factor::new(model.clone()).ok()?, solution.charge);
        // A loss shows only in proportion to the charge, so without any its error is merely large.
        let rough = charge.value.max(charge.standard_error);
        let (mut values, mut weights) =
            (Vector3::new(rough * edge, rough * spacing, 0.0), DMatrix::default());
        let mut expected = DVector::zeros(count);
        for _ in 0..if charge.pull(0.0) > CLEAR { ROUNDS } else { 1 } {
            let loss = values[2].clamp(-0.2, 0.5);
            let slopes = DMatrix::from_fn(count, 3, |u, figure| match figure {
                0 => responses.kept(loss, u) * even[u],
                1 => responses.kept(loss, u) * stages[u],
                _ => (values[0] * even[u] + values[1] * stages[u]) * responses.kept_slope(loss, u),
            });
            let mut solved = slopes.clone();
            for mut column in solved.column_iter_mut() {
                let solution = factor.solve(aview1(column.as_slice())).ok()?;
                column.iter_mut().zip(solution).for_each(|(old, new)| *old = new);
            }
            weights = slopes.tr_mul(&solved).cholesky()?.solve(&solved.transpose());
            let step = &weights * DVector::from_iterator(count, system.covariances.iter().copied());
            expected = slopes * &step;
            values = Vector3::new(step[0], step[1], loss + step[2]);
            if step[2].abs() < 1e-7 {
                break;
            }
        }

        let weights = Array2::from_shape_fn((3, count), |at| weights[at]);
        let under = |sigma: &Array2<f64>| {
            let product = weights.dot(sigma).dot(&weights.t());
            Matrix3::from_fn(|row, column| product[[row, column]])
        };
        let of_rows = system
            .sums
            .scatter
            .as_ref()
            .map(|rows| under(&system.empirical_sigma(rows)) * student(rows.freedom));
        let covariance = match (solution.error_from, of_rows) {
            (ErrorFrom::Scatter, Some(of_rows)) => of_rows,
            (ErrorFrom::FewRows, Some(of_rows)) => {
                let of_model = under(&model);
                of_model * of_rows.diagonal().component_div(&of_model.diagonal()).max().max(1.0)
            }
            _ => under(&model),
        };
        let shares = &solution.weights.values() * &system.distances;
        let mean_distance = shares.iter().zip(distances).map(|(share, &k)| share * k as f64).sum();
        let expected = expected.iter().copied().collect();
        Some(Self { values, covariance, expected, mean_stage: shares.dot(stages), mean_distance })
    }

    /// The sum of the three figures with these factors.
    pub fn sum(&self, factors: [f64; 3]) -> Measurement {
        let factors = Vector3::from(factors);
        Measurement::from_variance(
            factors.dot(&self.values),
            factors.dot(&(self.covariance * factors)),
        )
    }

    pub fn report(&self) -> Option<Register> {
        let figure = |factors| {
            let Measurement { value, standard_error } = self.sum(factors);
            Measurement::new(value, standard_error).ok()
        };
        Some(Register {
            first_stage_charge: figure([1.0, 0.0, 0.0])?,
            stage_charge: figure([0.0, 1.0, 0.0])?,
            transfer_loss: figure([0.0, 0.0, 1.0])?,
        })
    }
}
