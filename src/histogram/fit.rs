//! Starting a fit, and judging where it ends.

use super::counts::Histogram;
use super::minimise::Problem;
use super::report::{Fit, Method};
use super::shape::{Parameters, Shape};
use crate::error::{Error, Result};
use crate::measurement::Measurement;
use crate::p_value::chi_square_p_value;
use crate::sorting::Order;

/// A fit whose χ² is less probable is refused.
const LEAST_PROBABILITY: f64 = 1e-6;

/// The packets that a bin must expect for its χ² to follow the χ² distribution far into the tail.
const LEAST_EXPECTED: f64 = 20.0;

/// With fewer electrons to count, the curvature understates how many there might have been.
const LEAST_ELECTRONS: f64 = 10.0;

/// The best starts that are followed to their minimum.
const STARTS: usize = 3;

impl Histogram {
    /// Fits the offset, the noise and the charge, with the model integrated over each bin.
    ///
    /// Later stages hold more charge, and the model has those fractions of an electron. The errors
    /// come from the curvature.
    ///
    /// # Errors
    /// [`Error::Numerical`], with the cause, if the fit does not converge, ends on a bound, counts
    /// under ten electrons, leaves the charge undetermined, or has a probability below 10⁻⁶.
    pub fn fit(&self, method: Method) -> Result<Fit> {
        let failure = |cause: &str| Error::numerical(format!("the {method} fit failed: {cause}"));
        let (shape, cumulants) = (Shape::new(self), self.cumulants());
        let lowest = [f64::MIN, shape.least_variance, least_charge(cumulants[1])];
        let mut problem = Problem::new(&shape, method, &self.counts(method), lowest);
        let starts = ranked(&problem, starts(&shape, cumulants, lowest));
        let minima =
            starts.into_iter().take(STARTS).filter_map(|at| problem.minimise(at)).collect();
        let Some(&best) = ranked(&problem, minima).first() else {
            return Err(failure("it did not converge: check the gain, and look at the histogram"));
        };

        let [offset, variance, charge] = best;
        if variance <= lowest[1].max(self.dither) * (1.0 + 1e-6) {
            return Err(failure(
                "the noise is at its bound, being narrower than the bins or lost under the charge: use more bins or more rows, and mask any tracks",
            ));
        }
        let (chi_square, groups) = pearson(self, &shape.expected(best));
        let Some(degrees_of_freedom) = groups.checked_sub(4).filter(|&left| left > 0) else {
            return Err(failure("too few bins are filled to judge it: use more rows or more bins"));
        };
        let probability = chi_square_p_value(chi_square, degrees_of_freedom as f64);
        if chi_square.is_nan() || probability < LEAST_PROBABILITY {
            return Err(failure(&format!(
                "the model does not describe the histogram (χ² = {chi_square:.0} for {degrees_of_freedom} degrees of freedom): check the gain, and mask any tracks"
            )));
        }
        let (variances, packets) = (problem.variances(best), self.packets() as f64);
        let few = variances.is_some_and(|v| v[2] * packets * packets < LEAST_ELECTRONS);
        if few || (charge - lowest[2]) * packets < 1e-3 {
            return Err(failure(
                "the charge is at or next to its lower bound, with too few electrons for an error: use more rows",
            ));
        }
        // The charge lies between none and all of the variance in any case, and the noise is the rest.
        let most = cumulants[1] / shape.cumulant(2);
        let determined = |v: &Parameters| 3.0 * v[2].sqrt() < most && 3.0 * v[1].sqrt() < variance;
        let Some(variances) = variances.filter(determined) else {
            return Err(failure(
                "the charge is not determined, since the histogram cannot tell it from noise: use more rows",
            ));
        };
        let noise = (variance - self.dither).sqrt();
        let transfers = shape.transfers;
        Ok(Fit {
            method,
            spurious_charge: Measurement::from_variance(
                charge / transfers,
                variances[2] / transfers.powi(2),
            ),
            mean_charge: Measurement::from_variance(charge, variances[2]),
            transfers,
            read_noise: Measurement::from_variance(noise, variances[1] / (2.0 * noise).powi(2)),
            offset: Measurement::from_variance(offset, variances[0]),
            chi_square,
            degrees_of_freedom: degrees_of_freedom as u64,
            probability,
            curve: problem.expected(best),
        })
    }

    /// The first three.
    fn cumulants(&self) -> [f64; 3] {
        let moment = |about: f64, order| {
            let place = |bin: usize| self.start + (bin as f64 + 0.5) * self.width - about;
            let terms =
                self.fine.iter().enumerate().map(|(bin, &n)| n as f64 * place(bin).powi(order));
            terms.sum::<f64>() / self.packets() as f64
        };
        let mean = moment(0.0, 1);
        [mean, moment(mean, 2), moment(mean, 3)]
    }
}

/// A bound at zero would bias a charge that is smaller than its error. Under broad noise the model
/// continues to negative charge, as a skew to the left, until it empties the right tail at 5σ.
fn least_charge(variance: f64) -> f64 {
    const TAIL: f64 = 5.0;
    if variance < 0.25 {
        return 0.0;
    }
    // What a charge of 1 adds there, at a fixed mean and variance, as a part of the Gaussian.
    let electron = variance.sqrt().recip();
    let shifted = (TAIL * electron - electron.powi(2) / 2.0).exp_m1();
    let added = shifted - TAIL * electron - (TAIL * TAIL - 1.0) * electron.powi(2) / 2.0;
    -added.max(variance.recip()).recip()
}

/// Curves with the histogram's mean and variance: one with its skewness too, and a ladder of ways
/// to share the variance between noise and charge, since resolved peaks make local minima.
fn starts(shape: &Shape, [mean, variance, third]: [f64; 3], lowest: Parameters) -> Vec<Parameters> {
    let most = variance / shape.cumulant(2);
    let ladder = (-12..=12).map(|rung| most / (1.0 + 2f64.powi(rung)));
    let skewed = (third / shape.cumulant(3)).min(most).max(lowest[2] / 2.0);
    let start = |charge: f64| {
        [mean - charge, (variance - charge * shape.cumulant(2)).max(2.0 * lowest[1]), charge]
    };
    ladder.chain([skewed]).map(start).collect()
}

/// The best first.
fn ranked(problem: &Problem<'_>, points: Vec<Parameters>) -> Vec<Parameters> {
    let mut points: Vec<_> = points.into_iter().map(|at| (problem.deviance(at), at)).collect();
    points.retain(|(deviance, _)| deviance.is_finite());
    points.order_by(|a, b| a.0.total_cmp(&b.0));
    points.into_iter().map(|(_, at)| at).collect()
}

/// χ², and the groups of bins that it sums.
fn pearson(histogram: &Histogram, fine: &[f64]) -> (f64, usize) {
    let (counts, curve) = (histogram.counts(Method::ChiSquare), Method::ChiSquare.merge(fine));
    let mut left: f64 = curve.iter().sum();
    let (mut chi_square, mut groups, mut excess, mut expected) = (0.0, 0, 0.0, 0.0);
    for (bin, (&count, fitted)) in counts.iter().zip(curve).enumerate() {
        (excess, expected, left) =
            (excess + count as f64 - fitted, expected + fitted, left - fitted);
        if expected.min(left) >= LEAST_EXPECTED || bin + 1 == counts.len() {
            (chi_square, groups) = (chi_square + excess * excess / expected, groups + 1);
            (excess, expected) = (0.0, 0.0);
        }
    }
    (chi_square, groups)
}
