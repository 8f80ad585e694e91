//! The sources of shared noise, from the channels' covariance at one instant.
//!
//! Nothing is removed here. The couplings tell the control pairs where to look for what the other
//! steps leave, at any lag. The method is factor analysis, by iterated principal axes.

use nalgebra::DMatrix;

use super::thresholds::{
    LEAST_OWN_SHARE, MOST_SOURCES, NOISE_SOURCE, SOURCE_HELD_BY_OTHERS, SOURCE_ROUNDS,
};
use crate::measurement::Measurement;
use crate::sorting::Order;

/// The precision and the most iterations of the solver for eigenvectors.
const EIGEN_PRECISION: f64 = 1e-12;
const EIGEN_ITERATIONS: usize = 1000;

/// For each source that stands out, from the strongest, how strongly it reaches each channel. A source's
/// scale is arbitrary. The `covariance` rests on about so many `products`, and `variances` are the
/// channels' own, or 0.
///
/// In units of each channel's own noise, a source is an eigenvector of the covariance. Its eigenvalue
/// lies past those that chance gives, which end at the edge of Marchenko and Pastur.
pub(super) fn sources(
    covariance: &DMatrix<f64>,
    products: f64,
    variances: &[f32],
) -> Vec<Vec<f64>> {
    let found = fit(covariance, products, variances).sources;
    found.into_iter().map(|source| source.couplings).collect()
}

/// An eigenvector of the covariance, in units of the channels' own noise.
struct Source {
    /// It is 1 for the channels' own noise, and larger by the source's power.
    eigenvalue: f64,
    /// How strongly it reaches each channel, in e⁻.
    couplings: Vec<f64>,
}

struct FactorModel {
    /// The sources that stand out, from the strongest.
    sources: Vec<Source>,
    /// The variances that they leave.
    own: Vec<f64>,
}

/// Each channel's variance without the sources, or 0 if it has none.
pub(crate) fn own_variances(covariance: &DMatrix<f64>, products: f64) -> Vec<f64> {
    let FactorModel { sources, own } = fit_alone(covariance, products);
    if sources.is_empty() { covariance.diagonal().iter().copied().collect() } else { own }
}

/// The part of a covariance that the sources make, without what chance has put there.
pub(crate) fn shared_covariance(covariance: &DMatrix<f64>, products: f64) -> DMatrix<f64> {
    let sources = fit_alone(covariance, products).sources;
    DMatrix::from_fn(covariance.nrows(), covariance.ncols(), |a, b| {
        sources.iter().map(|source| source.covariance(a, b)).sum()
    })
}

impl Source {
    fn covariance(&self, a: usize, b: usize) -> f64 {
        (self.eigenvalue - 1.0) * (self.couplings[a] * self.couplings[b])
    }
}

/// The fit where nothing but the covariance is known.
fn fit_alone(covariance: &DMatrix<f64>, products: f64) -> FactorModel {
    // What the others cannot foretell of a channel, 1/(K⁻¹)_aa, is a little more than its own noise. A
    // dead channel gets a variance of 1 for that inverse, so that there is one.
    let with_all_alive =
        covariance.map_with_location(|a, b, both| if a == b && both <= 0.0 { 1.0 } else { both });
    let inverse = with_all_alive.cholesky().map(|factor| factor.inverse());
    let unforetold = |at: usize| match &inverse {
        Some(inverse) => inverse[(at, at)].recip().min(covariance[(at, at)]) as f32,
        None => f64::MAX.min(covariance[(at, at)]) as f32,
    };
    fit(covariance, products, &Vec::from_iter((0..covariance.nrows()).map(unforetold)))
}

/// The variances that the sources leave are at most the given ones.
fn fit(covariance: &DMatrix<f64>, products: f64, variances: &[f32]) -> FactorModel {
    let mut own = Vec::from_iter(variances.iter().map(|&variance| f64::from(variance)));
    let mut sources = factors(covariance, &own);
    let count = count_beyond_chance(&sources, products);
    sources.truncate(count);
    if count == 0 {
        return FactorModel { sources, own };
    }
    // The variances still hold some of the sources, most where those are strongest, which bends them.
    for _ in 0..SOURCE_ROUNDS {
        for (channel, (own, &most)) in own.iter_mut().zip(variances).enumerate() {
            let shared: f64 =
                sources.iter().map(|source| source.covariance(channel, channel)).sum();
            let left = covariance[(channel, channel)] - shared;
            *own = left.min(most.into()).max(LEAST_OWN_SHARE * f64::from(most));
        }
        sources = factors(covariance, &own);
        sources.truncate(count);
    }
    FactorModel { sources, own }
}

/// How many of `all` eigenvectors lie past the edge of Marchenko and Pastur.
fn count_beyond_chance(all: &[Source], products: f64) -> usize {
    let Some(strongest) = all.first() else { return 0 };
    let edge = (1.0 + (all.len() as f64 / products).sqrt()).powi(2);
    let standard_error = strongest.eigenvalue.abs() / products.sqrt();
    let stands_out = |source: &&Source| {
        NOISE_SOURCE.is_above(Measurement { value: source.eigenvalue - edge, standard_error })
    };
    all.iter().take_while(stands_out).count()
}

/// Every eigenvector in units of the channels' `own` variances, from the largest eigenvalue.
fn factors(covariance: &DMatrix<f64>, own: &[f64]) -> Vec<Source> {
    let scaled = covariance.map_with_location(|a, b, both| match (own[a] * own[b]).sqrt() {
        0.0 => 0.0,
        scale => both / scale,
    });
    let is_finite = scaled.iter().all(|element| element.is_finite());
    let Some(found) =
        is_finite.then(|| scaled.try_symmetric_eigen(EIGEN_PRECISION, EIGEN_ITERATIONS)).flatten()
    else {
        return Vec::new();
    };
    let in_electrons = |at: usize| {
        found.eigenvectors.column(at).iter().zip(own).map(|(part, own)| part * own.sqrt()).collect()
    };
    let source = |at| Source { eigenvalue: found.eigenvalues[at], couplings: in_electrons(at) };
    let mut factors = Vec::from_iter((0..own.len()).map(source));
    factors.order_by(|a, b| b.eigenvalue.total_cmp(&a.eigenvalue));
    factors
}

/// The couplings of the `measured` sources, as many as the controls can tell apart. If there is room,
/// one follows that reaches all channels alike, since a faint line does not show at lag 0. They are
/// orthonormal under the channels' `weights`.
pub(crate) fn for_controls(measured: &[Vec<f64>], weights: &[f32]) -> Vec<Vec<f64>> {
    let channels = weights.iter().filter(|&&weight| weight > 0.0).count();
    // The adjacent pairs have (N − 1)² controls. The unknowns, the sources squared, may be half as many.
    let most = ((channels.saturating_sub(1) as f64 / 2f64.sqrt()) as usize).clamp(1, MOST_SOURCES);
    let dot = |a: &[f64], b: &[f64]| -> f64 {
        a.iter().zip(b).zip(weights).map(|((a, b), &weight)| a * b * f64::from(weight)).sum()
    };
    // This is Gram–Schmidt.
    let mut sources: Vec<Vec<f64>> = Vec::new();
    for mut source in measured.iter().cloned().chain([vec![1.0; weights.len()]]) {
        let power = dot(&source, &source);
        for known in &sources {
            let overlap = dot(&source, known);
            source.iter_mut().zip(known).for_each(|(own, known)| *own -= overlap * known);
        }
        let left = dot(&source, &source);
        if sources.len() < most && left > (1.0 - SOURCE_HELD_BY_OTHERS) * power {
            sources.push(source.iter().map(|coupling| coupling / left.sqrt()).collect());
        }
    }
    if sources.is_empty() { vec![vec![0.0; weights.len()]] } else { sources }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use nalgebra::DVector;

    use super::*;

    #[test]
    fn one_source_is_found_with_its_couplings_if_the_products_are_enough() {
        let couplings = DVector::from_vec(vec![0.3, -0.2, 0.1, 0.4]);
        let shared = &couplings * couplings.transpose();
        let covariance = &shared + DMatrix::identity(4, 4);
        let [found] = &sources(&covariance, 1e4, &[1.0; 4])[..] else { panic!("not one source") };
        let overlap = DVector::from_column_slice(found).dot(&couplings.normalize());
        assert_abs_diff_eq!(overlap.abs(), 1.0, epsilon = 1e-9);
        // Its eigenvalue is 1.3, and with 100 products chance reaches 1.44.
        assert!(sources(&covariance, 100.0, &[1.0; 4]).is_empty());
    }

    #[test]
    fn the_controls_get_orthonormal_sources_as_far_as_they_can_tell_them_apart() {
        let alternating = vec![3.0, -3.0, 3.0, -3.0];
        let found = for_controls(&[alternating.clone(), alternating.clone()], &[1.0; 4]);
        assert_eq!(found, [[0.5, -0.5, 0.5, -0.5], [0.5; 4]]);
        assert_eq!(for_controls(&[alternating], &[1.0, 1.0, 1.0, 0.0]).len(), 1);
    }
}
