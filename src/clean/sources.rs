//! The sources of shared noise, from the channels' covariance at one instant.
//!
//! Nothing is removed here. The couplings tell the control pairs where to look for what the other
//! steps leave, at any lag.

use nalgebra::DMatrix;

/// For each source that stands out, from the strongest, how strongly it reaches each channel. A source's
/// scale is arbitrary. The `covariance` rests on about so many `products`, and `variances` are the
/// channels' own, or 0.
///
/// In units of each channel's own noise, a source is an eigenvector of the covariance. Its eigenvalue
/// lies past those that chance gives, which end at the edge of Marchenko and Pastur.
pub(super) fn sources(covariance: DMatrix<f64>, products: f64, variances: &[f32]) -> Vec<Vec<f64>> {
    let noise = Vec::from_iter(variances.iter().map(|&variance| f64::from(variance).sqrt()));
    let scaled = covariance.map_with_location(|a, b, both| match noise[a] * noise[b] {
        0.0 => 0.0,
        scale => both / scale,
    });
    let is_finite = scaled.iter().all(|element| element.is_finite());
    let Some(found) = is_finite.then(|| scaled.try_symmetric_eigen(1e-12, 1000)).flatten() else {
        return Vec::new();
    };
    // Each pair has a window of its own, so a strong source is seen a little differently by each.
    let chance = 3.0 * found.eigenvalues.max() / products.sqrt();
    let edge = (1.0 + (noise.len() as f64 / products).sqrt()).powi(2) + chance;
    let mut order = Vec::from_iter((0..noise.len()).filter(|&at| found.eigenvalues[at] > edge));
    order.sort_by(|&a, &b| found.eigenvalues[b].total_cmp(&found.eigenvalues[a]));
    let couplings = |at: usize| {
        found.eigenvectors.column(at).iter().zip(&noise).map(|(part, noise)| part * noise).collect()
    };
    order.into_iter().map(couplings).collect()
}
