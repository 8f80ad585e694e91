//! Where the charge is made: the [register's model](super::register_model), fitted to the pairs.
//!
//! The fit is by generalised least squares under the pixel model's Σ. Its errors come from the same
//! source as that of the spurious charge.

use nalgebra::{DMatrix, DVector, Matrix3, Vector3};
use ndarray::{Array1, Array2, aview1};

use super::register_model::{Figures, RegisterModel};
use super::solution::{ErrorFrom, Solution};
use super::student::student;
use super::system::System;
use super::thresholds::{CHARGE_SHOWS_ITS_LOSS, LOSS_HAS_SETTLED, REGISTER_STEPS};
use crate::block::Term;
use crate::estimate::report::Register;
use crate::linalg::Factor;
use crate::measurement::Measurement;
use crate::sums::Scatter;

pub(crate) struct RegisterFit {
    figures: Figures,
    /// The covariance of their errors, in the order of their fields.
    covariance: Matrix3<f64>,
    /// The covariance that the fit expects of each used pair.
    pub expected: Array1<f64>,
    /// The mean of `i − 1` over the pairs, by their shares in the spurious charge.
    pub mean_stage: f64,
    /// The same mean of `j − i`.
    pub mean_distance: f64,
}

impl RegisterFit {
    /// `None` if the pairs cannot tell the three figures apart.
    pub fn of(system: &System<'_>, solution: &Solution) -> Option<Self> {
        if !tell_the_figures_apart(&system.used_terms()) {
            return None;
        }
        let model = RegisterModel::of(system);
        let sigma = system.weighting_sigma();
        let charge = solution.charge;
        // The fit starts from the paper's model. A loss shows only in proportion to the charge, so a
        // charge of at least one error is taken: without any, the error of the loss is then merely large.
        let per_transfer = charge.value.max(charge.standard_error);
        let start = Figures {
            first_stage_charge: per_transfer * system.layout.edge() as f64,
            stage_charge: per_transfer * system.layout.spacing as f64,
            transfer_loss: 0.0,
        };
        let steps = if CHARGE_SHOWS_ITS_LOSS.is_above(charge) { REGISTER_STEPS } else { 1 };
        let fit = gauss_newton(&model, &system.covariances, &sigma, start, steps)?;

        let shares = &solution.weights.values() * &system.distances;
        let distances = shares.iter().zip(&model.stages_apart).map(|(share, &k)| share * k as f64);
        Some(Self {
            figures: fit.figures,
            covariance: covariance_of_figures(&fit, &sigma, system, solution.error_from),
            expected: fit.expected,
            mean_stage: shares.dot(&model.stages),
            mean_distance: distances.sum(),
        })
    }

    /// The sum of the three figures with these factors.
    pub fn sum(&self, factors: Figures) -> Measurement {
        let factors = Vector3::from(factors.to_array());
        Measurement::from_variance(
            factors.dot(&Vector3::from(self.figures.to_array())),
            factors.dot(&(self.covariance * factors)),
        )
    }

    pub fn first_stage_charge(&self) -> Measurement {
        self.sum(Figures { first_stage_charge: 1.0, ..Figures::default() })
    }

    pub fn stage_charge(&self) -> Measurement {
        self.sum(Figures { stage_charge: 1.0, ..Figures::default() })
    }

    pub fn transfer_loss(&self) -> Measurement {
        self.sum(Figures { transfer_loss: 1.0, ..Figures::default() })
    }

    /// `None` unless all figures and errors are finite.
    pub fn report(&self) -> Option<Register> {
        let finite =
            |figure: Measurement| Measurement::new(figure.value, figure.standard_error).ok();
        Some(Register {
            first_stage_charge: finite(self.first_stage_charge())?,
            stage_charge: finite(self.stage_charge())?,
            transfer_loss: finite(self.transfer_loss())?,
        })
    }
}

/// Three figures take three pairs, which must differ both in their first stage and in their lag.
fn tell_the_figures_apart(pairs: &[Term]) -> bool {
    pairs.len() >= 3
        && pairs.iter().any(|pair| pair.x != pairs[0].x)
        && pairs.iter().any(|pair| pair.lag != pairs[0].lag)
}

/// The fit of the model, made linear about some figures.
struct LinearFit {
    figures: Figures,
    /// The covariance that it expects of each pair.
    expected: Array1<f64>,
    /// Figures × pairs: how far each covariance moves each figure.
    weights: Array2<f64>,
}

impl LinearFit {
    /// The covariance of the figures, if the pairs' covariances have this Σ.
    fn propagate(&self, sigma: &Array2<f64>) -> Matrix3<f64> {
        let product = self.weights.dot(sigma).dot(&self.weights.t());
        Matrix3::from_fn(|row, column| product[[row, column]])
    }
}

/// Takes up to so many `steps` of the Gauss–Newton method, and at least one.
fn gauss_newton(
    model: &RegisterModel,
    covariances: &Array1<f64>,
    sigma: &Array2<f64>,
    start: Figures,
    steps: usize,
) -> Option<LinearFit> {
    let factor = Factor::new(sigma.clone()).ok()?;
    let mut about = start.bounded();
    let mut fit = linear_fit(model, covariances, &factor, about)?;
    for _ in 1..steps {
        if (fit.figures.transfer_loss - about.transfer_loss).abs() < LOSS_HAS_SETTLED {
            break;
        }
        about = fit.figures.bounded();
        fit = linear_fit(model, covariances, &factor, about)?;
    }
    Some(fit)
}

/// One step: `(JᵀΣ⁻¹J)⁻¹JᵀΣ⁻¹C`, for the slopes J `about` some figures and the `factor` of Σ.
fn linear_fit(
    model: &RegisterModel,
    covariances: &Array1<f64>,
    factor: &Factor,
    about: Figures,
) -> Option<LinearFit> {
    let pairs = covariances.len();
    let rows = (0..pairs).flat_map(|pair| model.expect(about, pair).slopes.to_array());
    let slopes = DMatrix::from_row_iterator(pairs, 3, rows);
    let mut weighted = slopes.clone();
    for mut column in weighted.column_iter_mut() {
        let solved = factor.solve(aview1(column.as_slice())).ok()?;
        column.copy_from_slice(&solved.to_vec());
    }
    let weights = slopes.tr_mul(&weighted).cholesky()?.solve(&weighted.transpose());
    // The model is linear in the two charges, so this gives them whole. Of the loss it gives the change.
    let solved = &weights * DVector::from_vec(covariances.to_vec());
    Some(LinearFit {
        figures: Figures {
            first_stage_charge: solved[0],
            stage_charge: solved[1],
            transfer_loss: about.transfer_loss + solved[2],
        },
        expected: (slopes * solved).iter().copied().collect(),
        weights: Array2::from_shape_fn((3, pairs), |at| weights[at]),
    })
}

fn covariance_of_figures(
    fit: &LinearFit,
    model_sigma: &Array2<f64>,
    system: &System<'_>,
    error_from: ErrorFrom,
) -> Matrix3<f64> {
    let of_rows = |scatter: &Scatter| {
        fit.propagate(&system.empirical_sigma(scatter)) * student(scatter.freedom)
    };
    match (error_from, &system.sums.scatter) {
        (ErrorFrom::Model, _) | (_, None) => fit.propagate(model_sigma),
        (ErrorFrom::Scatter, Some(scatter)) => of_rows(scatter),
        (ErrorFrom::FewRows, Some(scatter)) => {
            // The model's covariance grows until no figure has a smaller error than the rows show.
            let of_model = fit.propagate(model_sigma);
            let ratios = of_rows(scatter).diagonal().component_div(&of_model.diagonal());
            of_model * ratios.max().max(1.0)
        }
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::geometry::Pairs;

    const START: Figures =
        Figures { first_stage_charge: 1.5, stage_charge: 0.1, transfer_loss: 0.0 };
    const TRUTH: [f64; 3] = [2.0, 0.3, 0.08];
    const STAGES: usize = 4;

    fn covariances() -> Array1<f64> {
        let [first, stage, loss] = TRUTH;
        let of_pair = |(i, j)| (first + stage * i as f64) * (1.0 - loss).powi((j - i) as i32);
        Pairs::indices(STAGES).map(of_pair).collect()
    }

    /// The pairs are independent, and their errors differ tenfold.
    fn errors() -> Array1<f64> {
        Array1::linspace(0.003, 0.03, covariances().len())
    }

    fn sigma() -> Array2<f64> {
        Array2::from_diag(&errors().pow2())
    }

    fn fit(covariances: &Array1<f64>, steps: usize) -> LinearFit {
        gauss_newton(&RegisterModel::uncleaned(STAGES), covariances, &sigma(), START, steps)
            .unwrap()
    }

    #[test]
    fn exact_covariances_give_their_figures_after_more_than_one_step() {
        let found = fit(&covariances(), REGISTER_STEPS);
        assert_relative_eq!(found.figures.to_array()[..], TRUTH[..], epsilon = 1e-8);
        assert!((found.expected - covariances()).abs().sum() < 1e-8);
        assert!((fit(&covariances(), 1).figures.transfer_loss - TRUTH[2]).abs() > 1e-3);
    }

    #[test]
    fn the_figures_scatter_as_their_errors_say_and_leave_three_degrees_of_freedom_fewer() {
        const FRAMES: f64 = 200.0;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut squared_pulls, mut chi_square) = (Vector3::zeros(), 0.0);
        for _ in 0..FRAMES as usize {
            let noise = errors().mapv(|error| Normal::new(0.0, error).unwrap().sample(&mut random));
            let measured = covariances() + noise;
            let found = fit(&measured, REGISTER_STEPS);
            let off = Vector3::from(found.figures.to_array()) - Vector3::from(TRUTH);
            let variances = found.propagate(&sigma()).diagonal();
            squared_pulls += off.component_mul(&off).component_div(&variances) / FRAMES;
            chi_square += ((measured - found.expected) / errors()).pow2().sum() / FRAMES;
        }
        for mean in &squared_pulls {
            assert!((mean - 1.0).abs() < 4.0 * (2.0 / FRAMES).sqrt(), "{squared_pulls}");
        }
        assert!((chi_square - 3.0).abs() < 4.0 * (6.0 / FRAMES).sqrt(), "{chi_square}");
    }

    #[test]
    fn the_pairs_must_differ_in_their_first_stage_and_in_their_lag() {
        let tell = |pairs: &[(usize, usize)]| {
            let terms = pairs.iter().map(|&(x, y)| Term::new(x, y, (y - x) as isize));
            tell_the_figures_apart(&Vec::from_iter(terms))
        };
        assert!(tell(&[(0, 1), (0, 2), (1, 2)]));
        assert!(!tell(&[(0, 2), (1, 2)]));
        assert!(!tell(&[(0, 1), (0, 2), (0, 3)]));
        assert!(!tell(&[(0, 1), (1, 2), (2, 3)]));
    }
}
