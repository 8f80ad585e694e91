//! Whether the amplifiers share noise that the estimator leaves in.
//!
//! Beside the charge peak there is no charge, so whatever the estimator finds there is noise. The
//! correction `auto` removes such noise, and has a [scan](super::scan) of its own.

use log::debug;

use super::measured_block::MeasuredBlock;
use super::sum::Sum;
use super::thresholds::{
    HARMLESS_VARIANCE_INFLATION, NOISE_AT_SAME_INSTANT, NOISE_BESIDE_PEAK, RESIDUAL_NOISE_REACH,
};
use crate::block::{Block, Coadder, Kernel, Layout, Term};
use crate::covariance::SameInstant;
use crate::merge::merge_fields;
use crate::p_value::mean_p_value;

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct ResidualNoise {
    /// Covariance beside the peak, which biases the value.
    pub beside_peak: bool,
    /// Enough at the same instant to make the model's error over 5 % too small.
    pub same_instant: bool,
}

merge_fields!(ResidualNoise: beside_peak, same_instant);

impl Sum for ResidualNoise {}

impl ResidualNoise {
    pub(super) fn of(block: &MeasuredBlock<'_>) -> Self {
        let Some(sample) = block.sample else { return Self::default() };
        let (layout, variances) = (sample.layout, block.covariances.variances());
        let reach = (layout.spacing as isize / 2).min(RESIDUAL_NOISE_REACH);
        let offsets = Vec::from_iter([0].into_iter().chain((1..=reach).flat_map(|by| [by, -by])));
        // For each row, its estimate at each offset, up to a common factor.
        let estimates = if block.settings.measures_noise_phase() {
            let phases = offsets.iter().map(|&offset| both_phases(layout, offset, &variances));
            let phases: Vec<_> = phases.collect();
            map_rows(sample, |row| phases.iter().map(|corrected| corrected(row)).collect())
        } else {
            let variances = Vec::from_iter(variances.iter().map(|own| own.unwrap_or(0.0) as f32));
            let coadder = Coadder::relative(layout, &variances);
            map_rows(sample, |row| coadder.pair_sums([row, row], &offsets, &mut []))
        };
        let beside_peak = noise_beside_peak(&estimates);
        if let Some(share) = beside_peak {
            let rows = sample.frame_rows();
            debug!(
                "rows {rows:?}: shared noise is left beside the peak, at {share:.3} times its height"
            );
        }
        Self {
            beside_peak: beside_peak.is_some(),
            same_instant: shows_at_same_instant(sample, &variances),
        }
    }
}

/// What each row with a valid pixel gives, with 0 for its holes.
fn map_rows<T>(block: &Block<'_>, mut of_row: impl FnMut(&[f32]) -> T) -> Vec<T> {
    let (mut values, mut valid) = (Vec::new(), Vec::new());
    let of = |row| {
        if block.is_whole(row) {
            return of_row(block.row(row));
        }
        block.split(row, &mut values, &mut valid);
        of_row(&values)
    };
    block.live_rows().into_iter().map(of).collect()
}

/// Noise that is beyond chance and large enough to matter, as a share of the peak. Each row has its
/// `estimates` at the peak and then beside it. Each offset gets Student's test, and then their mean does.
fn noise_beside_peak(estimates: &[Vec<f64>]) -> Option<f64> {
    let beside = estimates.first()?.len() - 1;
    let peak: f64 = estimates.iter().map(|row| row[0]).sum();
    let threshold = NOISE_BESIDE_PEAK.relative_to(peak);
    let at_offset = |at: usize| Vec::from_iter(estimates.iter().map(|row| row[at]));
    let mean = estimates.iter().map(|row| row[1..].iter().sum::<f64>() / beside.max(1) as f64);
    (1..=beside).map(at_offset).chain([mean.collect()]).find_map(|by_row| {
        let sum: f64 = by_row.iter().sum();
        (threshold.matters(sum) && threshold.rejects(mean_p_value(&by_row))).then(|| sum / peak)
    })
}

/// Whether the correlations ρ at lag 0 are beyond chance, and large enough to matter.
fn shows_at_same_instant(block: &Block<'_>, variances: &[Option<f64>]) -> bool {
    let kernel = Kernel::new(block.layout, block.layout.same_instant_terms().collect());
    let mut sums = vec![0.0; kernel.terms.len()];
    let rows = map_rows(block, |row| kernel.add(row, row, &mut sums)).len() as f64;
    let counts = Vec::from_iter(kernel.widths.iter().map(|width| width * rows));
    let seen = SameInstant::of_terms(variances.len(), &kernel.terms, &sums, &counts);
    let own = Vec::from_iter(variances.iter().map(|variance| variance.unwrap_or(0.0)));
    let correlations = seen.correlations(&own, |_, _| 0.0);

    // Under a common mode, two pairs with the same lag have products that are correlated by ρ². Among
    // N channels a pair has 2(N − 2)/3 such partners on average, and each adds to the variance.
    let channels = variances.iter().flatten().count() as f64;
    let inflation = correlations.mean_square() * 2.0 * (channels - 2.0) / 3.0;
    let shows =
        inflation > HARMLESS_VARIANCE_INFLATION && correlations.exceeds(NOISE_AT_SAME_INSTANT);
    if shows {
        debug!(
            "rows {:?}: noise at the same instant adds {:.0} % to the variance, with χ² = {:.1} for {} pairs",
            block.frame_rows(),
            100.0 * inflation,
            correlations.chi_square,
            correlations.pairs
        );
    }
    shows
}

/// The inverse variance of one product; 0 if a channel is dead.
fn weight(term: Term, variances: &[Option<f64>]) -> f64 {
    variances[term.x].zip(variances[term.y]).map_or(0.0, |(x, y)| 1.0 / (x * y))
}

/// Gives a row's charge phase less its noise phase at an offset, summed over the pairs. The two
/// phases of each pair differ in width, so pairs are weighted one by one, and a [`Coadder`] cannot do it.
fn both_phases(
    layout: &Layout,
    offset: isize,
    variances: &[Option<f64>],
) -> impl Fn(&[f32]) -> f64 + use<> {
    let (mut terms, mut factors) = (Vec::new(), Vec::new());
    for peak in layout.by_part(&layout.charge_terms()) {
        let term = Term { lag: peak.lag + offset, ..peak };
        let (phases, weight) = ([term, term.mirrored()], weight(term, variances));
        let [charge, noise] = phases.map(|term| layout.columns(term).len() as f64);
        if charge * noise > 0.0 {
            terms.extend(phases);
            factors.extend([noise, -charge].map(|width| weight * width / (charge + noise)));
        }
    }
    let kernel = Kernel::new(layout, terms);
    move |row| kernel.sums(row, row).iter().zip(&factors).map(|(sum, factor)| sum * factor).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clean::by_hand;

    #[test]
    fn noise_beside_the_peak_must_be_both_clear_and_large() {
        let found = |beside: f64, scatter: f64| {
            let row = |at: usize| vec![100.0, beside + [scatter, -scatter][at % 2], 0.0];
            noise_beside_peak(&Vec::from_iter((0..100).map(row)))
        };
        assert_eq!(found(-3.0, 1.0), Some(-0.03));
        assert_eq!([found(1.0, 0.1), found(3.0, 10.0), noise_beside_peak(&[])], [None; 3]);
    }

    /// Among 8 channels the variance grows by 4·ρ², which passes a tenth at ρ = 0.16.
    #[test]
    fn a_clear_common_mode_counts_only_if_it_raises_the_variance() {
        let layout = by_hand::layout(8, 200);
        let shared = by_hand::shared_noise(&layout, 32);
        for (correlation, counts) in [(0.1, false), (0.25, true)] {
            let common: f64 = correlation / (1.0 - correlation);
            let mut block = by_hand::block(&layout, 32, |pixel| common.sqrt() * shared(pixel));
            block.centre_on_means();
            assert_eq!(shows_at_same_instant(&block, &[Some(1.0 + common); 8]), counts);
        }
    }
}
