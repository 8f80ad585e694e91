//! The sources of shared noise, from the channels' covariance at one instant.
//!
//! Nothing is removed here. The couplings tell the control pairs where to look for what the other
//! steps leave, at any lag.

use nalgebra::DMatrix;

/// The most sources. That is enough for four boards, and noise that all of them share.
const MOST_SOURCES: usize = 5;
/// A source that the others hold to this share of its power adds nothing to them.
const HELD: f64 = 0.98;
const ROUNDS: usize = 3;

/// For each source that stands out, from the strongest, how strongly it reaches each channel. A source's
/// scale is arbitrary. The `covariance` rests on about so many `products`, and `variances` are the
/// channels' own, or 0.
///
/// In units of each channel's own noise, a source is an eigenvector of the covariance. Its eigenvalue
/// lies past those that chance gives, which end at the edge of Marchenko and Pastur.
pub(super) fn sources(covariance: DMatrix<f64>, products: f64, variances: &[f32]) -> Vec<Vec<f64>> {
    let found = fit(&covariance, products, variances).sources;
    found.into_iter().map(|source| source.couplings).collect()
}

/// An eigenvector of the covariance, in units of the channels' own noise.
struct Source {
    /// It is 1 for the channels' own noise, and larger by the source's power.
    eigenvalue: f64,
    /// In e⁻.
    couplings: Vec<f64>,
}

struct Fit {
    /// Those that stand out, from the strongest.
    sources: Vec<Source>,
    /// The variances that they leave.
    own: Vec<f64>,
}

/// Each channel's variance without the sources, or 0 if it has none.
pub(crate) fn own_variances(covariance: &DMatrix<f64>, products: f64) -> Vec<f64> {
    let Fit { sources, own } = fit_alone(covariance, products);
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
fn fit_alone(covariance: &DMatrix<f64>, products: f64) -> Fit {
    // What the others cannot foretell of a channel is a little more than its own noise.
    let alive =
        covariance.map_with_location(|a, b, both| if a == b && both <= 0.0 { 1.0 } else { both });
    let inverse = alive.cholesky().map(|factor| factor.inverse());
    let most = |at: usize| {
        inverse
            .as_ref()
            .map_or(f64::MAX, |inverse| inverse[(at, at)].recip())
            .min(covariance[(at, at)])
    };
    fit(covariance, products, &Vec::from_iter((0..covariance.nrows()).map(|at| most(at) as f32)))
}

/// The variances that the sources leave are at most the given ones.
fn fit(covariance: &DMatrix<f64>, products: f64, variances: &[f32]) -> Fit {
    let mut own = Vec::from_iter(variances.iter().map(|&variance| f64::from(variance)));
    let mut found = factors(covariance, &own);
    // Each pair has a window of its own, so a strong source is seen a little differently by each.
    let chance =
        3.0 * found.first().map_or(0.0, |strongest| strongest.eigenvalue) / products.sqrt();
    let edge = (1.0 + (own.len() as f64 / products).sqrt()).powi(2) + chance;
    let count = found.iter().take_while(|source| source.eigenvalue > edge).count();
    // The variances still hold some of the sources, most where those are strongest, which bends them.
    for _ in 0..if count > 0 { ROUNDS } else { 0 } {
        for (channel, (own, &most)) in own.iter_mut().zip(variances).enumerate() {
            let shared = found.iter().take(count).map(|source| source.covariance(channel, channel));
            let left = covariance[(channel, channel)] - shared.sum::<f64>();
            *own = left.min(most.into()).max(0.5 * f64::from(most));
        }
        found = factors(covariance, &own);
    }
    found.truncate(count);
    Fit { sources: found, own }
}

/// Every eigenvector in units of the channels' `own` variances, from the largest eigenvalue.
fn factors(covariance: &DMatrix<f64>, own: &[f64]) -> Vec<Source> {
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
    let source = |at| Source { eigenvalue: found.eigenvalues[at], couplings: in_electrons(at) };
    let mut factors = Vec::from_iter((0..own.len()).map(source));
    factors.sort_by(|a, b| b.eigenvalue.total_cmp(&a.eigenvalue));
    factors
}

/// The couplings of the `measured` sources, as many as the controls can tell apart. If there is room,
/// one follows that reaches all channels alike, since a faint line does not show at lag 0. They are
/// orthonormal under the channels' `weights`.
pub(crate) fn for_controls(measured: &[Vec<f64>], weights: &[f32]) -> Vec<Vec<f64>> {
    let channels = weights.iter().filter(|&&weight| weight > 0.0).count();
    // The adjacent pairs have (N − 1)² controls, and the unknowns are the sources squared.
    let most = ((channels.saturating_sub(1) as f64 / 2f64.sqrt()) as usize).clamp(1, MOST_SOURCES);
    let dot = |a: &[f64], b: &[f64]| -> f64 {
        a.iter().zip(b).zip(weights).map(|((a, b), &weight)| a * b * f64::from(weight)).sum()
    };
    let mut sources: Vec<Vec<f64>> = Vec::new();
    for mut source in measured.iter().cloned().chain([vec![1.0; weights.len()]]) {
        let power = dot(&source, &source);
        for known in &sources {
            let overlap = dot(&source, known);
            source.iter_mut().zip(known).for_each(|(own, known)| *own -= overlap * known);
        }
        let left = dot(&source, &source);
        if sources.len() < most && left > (1.0 - HELD) * power {
            sources.push(source.iter().map(|coupling| coupling / left.sqrt()).collect());
        }
    }
    if sources.is_empty() { vec![vec![0.0; weights.len()]] } else { sources }
}
