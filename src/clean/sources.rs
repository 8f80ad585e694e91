//! The sources of shared noise, from the channels' covariance at one instant.
//!
//! Nothing is removed here. The couplings tell the control pairs where to look for what the other
//! steps leave, at any lag.

use nalgebra::DMatrix;

const ROUNDS: usize = 3;

/// For each source that stands out, from the strongest, how strongly it reaches each channel. A source's
/// scale is arbitrary. The `covariance` rests on about so many `products`, and `variances` are the
/// channels' own, or 0.
///
/// In units of each channel's own noise, a source is an eigenvector of the covariance. Its eigenvalue
/// lies past those that chance gives, which end at the edge of Marchenko and Pastur.
pub(super) fn sources(covariance: DMatrix<f64>, products: f64, variances: &[f32]) -> Vec<Vec<f64>> {
    let mut own = Vec::from_iter(variances.iter().map(|&variance| f64::from(variance)));
    let mut found = factors(&covariance, &own);
    // Each pair has a window of its own, so a strong source is seen a little differently by each.
    let chance = 3.0 * found.first().map_or(0.0, |strongest| strongest.0) / products.sqrt();
    let edge = (1.0 + (own.len() as f64 / products).sqrt()).powi(2) + chance;
    let count = found.iter().take_while(|source| source.0 > edge).count();
    // The variances still hold some of the sources, most where those are strongest, which bends them.
    for _ in 0..if count > 0 { ROUNDS } else { 0 } {
        for (channel, (own, &most)) in own.iter_mut().zip(variances).enumerate() {
            let shared = found
                .iter()
                .take(count)
                .map(|(value, source)| (value - 1.0) * source[channel].powi(2));
            let left = covariance[(channel, channel)] - shared.sum::<f64>();
            *own = left.min(most.into()).max(0.5 * f64::from(most));
        }
        found = factors(&covariance, &own);
    }
    found.into_iter().take(count).map(|source| source.1).collect()
}

/// The eigenvalues in units of the channels' `own` variances, from the largest, with their vectors in e⁻.
fn factors(covariance: &DMatrix<f64>, own: &[f64]) -> Vec<(f64, Vec<f64>)> {
    let scaled = covariance.map_with_location(|a, b, both| match (own[a] * own[b]).sqrt() {
        0.0 => 0.0,
        scale => both / scale,
    });
    let is_finite = scaled.iter().all(|element| element.is_finite());
    let Some(found) = is_finite.then(|| scaled.try_symmetric_eigen(1e-12, 1000)).flatten() else {
        return Vec::new();
    };
    let in_electrons = |at: usize| {
        found.eigenvectors.column(at).iter().zip(own).map(|(part, own)| part * own.sqrt()).collect()
    };
    let mut factors =
        Vec::from_iter((0..own.len()).map(|at| (found.eigenvalues[at], in_electrons(at))));
    factors.sort_by(|a, b| b.0.total_cmp(&a.0));
    factors
}
