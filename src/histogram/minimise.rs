//! The two costs as sums of squares, for MINPACK's Levenberg–Marquardt, and their curvature.

use nalgebra::{Matrix3, Vector3};
use rmpfit::{MPFitter, MPPar, MPResult, MPSide, MPSuccess};

use super::report::Method;
use super::shape::{Parameters, Shape};

/// The rounds of χ², each with the variances of the round before. Variances that move with the
/// parameters, or that come from the counts, would bias the charge by about a packet a bin.
const ROUNDS: usize = 4;

pub(super) struct Problem<'a> {
    shape: &'a Shape,
    method: Method,
    counts: Vec<f64>,
    /// Those of χ².
    variances: Vec<f64>,
    bounds: [MPPar; 3],
}

impl<'a> Problem<'a> {
    pub fn new(shape: &'a Shape, method: Method, counts: &[u64], lowest: Parameters) -> Self {
        let bound =
            |limit_low| MPPar { limited_low: true, limit_low, side: MPSide::User, ..MPPar::new() };
        let counts = counts.iter().map(|&count| count as f64).collect();
        Self { shape, method, counts, variances: Vec::new(), bounds: lowest.map(bound) }
    }

    pub fn expected(&self, at: Parameters) -> Vec<f64> {
        self.method.merge(&self.shape.expected(at))
    }

    /// Twice the log-likelihood that is lost against a perfect fit. It ranks starts and minima.
    pub fn deviance(&self, at: Parameters) -> f64 {
        let bins = self.counts.iter().zip(self.expected(at));
        bins.map(|(&count, expected)| deviance_residual(count, expected).0.powi(2)).sum()
    }

    /// `None` if it does not converge.
    pub fn minimise(&mut self, mut at: Parameters) -> Option<Parameters> {
        for _ in 0..if self.method == Method::ChiSquare { ROUNDS } else { 1 } {
            self.variances = self.expected(at).into_iter().map(|e| self.variance(e)).collect();
            let end = self.mpfit(&mut at).ok()?.success;
            if matches!(end, MPSuccess::MaxIter | MPSuccess::NotDone) {
                return None;
            }
        }
        Some(at)
    }

    /// The parameters' variances, from the expected curvature H. Where χ² weighs a bin less than
    /// its counts deserve, the gradient's variance G differs from H, so they are `H⁻¹·G·H⁻¹`.
    pub fn variances(&self, at: Parameters) -> Option<Parameters> {
        let slopes = self.slopes(at);
        let (mut curvature, mut scatter) = (Matrix3::zeros(), Matrix3::zeros());
        for (bin, expected) in self.expected(at).into_iter().enumerate() {
            let slope = Vector3::from_fn(|parameter, _| slopes[parameter][bin]);
            let term = slope * slope.transpose() / self.variance(expected);
            curvature += term;
            scatter += term * (expected / self.variance(expected));
        }
        let inverse = curvature.cholesky()?.inverse();
        let variances: Parameters = (inverse * scatter * inverse).diagonal().into();
        variances
            .iter()
            .all(|&variance| variance.is_normal() && variance > 0.0)
            .then_some(variances)
    }

    fn variance(&self, expected: f64) -> f64 {
        match self.method {
            Method::ChiSquare => expected.max(1.0),
            Method::Likelihood => expected,
        }
    }

    fn slopes(&self, at: Parameters) -> [Vec<f64>; 3] {
        self.shape.slopes(at).map(|fine| self.method.merge(&fine))
    }

    /// Each bin's residual, and its derivative by the expected count.
    fn residuals(&self, at: Parameters) -> impl Iterator<Item = (f64, f64)> {
        let bins = self.expected(at).into_iter().zip(&self.counts).zip(&self.variances);
        bins.map(|((expected, &count), variance)| match self.method {
            Method::ChiSquare => ((expected - count) / variance.sqrt(), variance.sqrt().recip()),
            Method::Likelihood => deviance_residual(count, expected),
        })
    }
}

fn deviance_residual(count: f64, expected: f64) -> (f64, f64) {
    let excess = expected - count;
    if excess.abs() < 1e-6 * expected {
        return (excess / expected.sqrt(), expected.sqrt().recip());
    }
    let logarithm = if count > 0.0 { count * (excess / count).ln_1p() } else { 0.0 };
    let residual = (2.0 * (excess - logarithm)).sqrt().copysign(excess);
    (residual, excess / (expected * residual))
}

impl MPFitter for Problem<'_> {
    fn eval(&mut self, at: &[f64], out: &mut [f64]) -> MPResult<()> {
        let residuals = self.residuals([at[0], at[1], at[2]]);
        out.iter_mut().zip(residuals).for_each(|(out, (residual, _))| *out = residual);
        Ok(())
    }

    fn jacobian(
        &mut self,
        at: &[f64],
        out: &mut [f64],
        columns: &mut [Option<Vec<f64>>],
    ) -> MPResult<()> {
        let at = [at[0], at[1], at[2]];
        let slopes = self.slopes(at);
        for (bin, (residual, by_count)) in self.residuals(at).enumerate() {
            out[bin] = residual;
            for (column, slopes) in columns.iter_mut().zip(&slopes) {
                if let Some(column) = column {
                    column[bin] = by_count * slopes[bin];
                }
            }
        }
        Ok(())
    }

    fn number_of_points(&self) -> usize {
        self.counts.len()
    }

    fn parameters(&self) -> &[MPPar] {
        &self.bounds
    }
}
