//! Whether the amplifiers share noise that the estimator leaves in.
//!
//! Beside the charge peak there is no charge, so whatever the estimator finds there is noise. The
//! correction `auto` removes such noise, and has a [scan](super::scan) of its own.

use super::sum::{MeasuredBlock, Sum};
use crate::block::{Block, Coadder, Kernel, Layout, Term};
use crate::merge::merge_fields;
use crate::p_value::mean_p_value;

/// The p-value below which an offset shows noise. Over all offsets, one sound block in 10⁴ fails.
const P_VALUE: f64 = 1e-5;
/// A bias under this share of the charge is too small to warn of.
const SMALL_SHARE: f64 = 0.02;

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct ResidualNoise {
    /// Covariance beside the peak, which biases the value.
    pub beside_peak: bool,
    /// Enough at the same instant to make the model's error over 5 % too small.
    pub same_instant: bool,
}

merge_fields!(ResidualNoise: beside_peak, same_instant);

impl Sum for ResidualNoise {
    fn of(block: &MeasuredBlock<'_>) -> Self {
        let Some(sample) = block.sample else { return Self::default() };
        let (layout, variances) = (sample.layout, block.covariances.variances());
        let reach = (layout.spacing as isize / 2).min(3);
        let offsets = Vec::from_iter([0].into_iter().chain((1..=reach).flat_map(|by| [by, -by])));
        // For each row, its estimate at each offset, up to a common factor.
        let estimates = if block.settings.measures_noise_phase() {
            let phases = offsets.iter().map(|&offset| both_phases(layout, offset, &variances));
            let phases: Vec<_> = phases.collect();
            map_rows(sample, |row| phases.iter().map(|corrected| corrected(row)).collect())
        } else {
            let variances = Vec::from_iter(variances.iter().map(|own| own.unwrap_or(0.0) as f32));
            let stack = Coadder::relative(layout, &variances).0;
            map_rows(sample, |row| stack.pair_sums([row, row], &offsets, &mut []))
        };
        let beside_peak = !estimates.is_empty() && shows_beside_peak(&estimates);
        Self { beside_peak, same_instant: shows_at_same_instant(sample, &variances) }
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

/// Tests each offset but the first, which is the peak, and then their mean.
fn shows_beside_peak(estimates: &[Vec<f64>]) -> bool {
    let (offsets, peak) = (estimates[0].len(), estimates.iter().map(|row| row[0]).sum::<f64>());
    let matters = |of_row: &dyn Fn(&Vec<f64>) -> f64| {
        let rows: Vec<_> = estimates.iter().map(of_row).collect();
        rows.iter().sum::<f64>().abs() > SMALL_SHARE * peak.abs() && mean_p_value(&rows) < P_VALUE
    };
    (1..offsets).any(|at| matters(&|row| row[at]))
        || matters(&|row| row[1..].iter().sum::<f64>() / (offsets - 1).max(1) as f64)
}

/// Whether the correlations ρ at lag 0 are beyond chance, and large enough to matter.
fn shows_at_same_instant(block: &Block<'_>, variances: &[Option<f64>]) -> bool {
    let kernel = Kernel::new(block.layout, block.layout.same_instant_terms().collect());
    let mut sums = vec![0.0; kernel.terms.len()];
    let rows = map_rows(block, |row| kernel.add(row, row, &mut sums)).len() as f64;
    let (mut chi_square, mut pairs, mut squares) = (0.0, 0.0f64, 0.0);
    for ((sum, &term), width) in sums.iter().zip(&kernel.terms).zip(&kernel.widths) {
        let (weight, count) = (weight(term, variances), width * rows);
        if weight * count > 0.0 {
            let excess = sum * sum * weight / count - 1.0;
            (chi_square, pairs, squares) =
                (chi_square + excess, pairs + 1.0, squares + excess / count);
        }
    }
    // Under a common mode, two pairs with the same lag have products that are correlated by ρ². Among
    // N channels a pair has 2(N − 2)/3 such partners on average, and each adds to the variance.
    let channels = variances.iter().flatten().count() as f64;
    let inflation = squares / pairs * 2.0 * (channels - 2.0) / 3.0;
    inflation > 0.1 && chi_square > 6.0 * (2.0 * pairs).sqrt() + 10.0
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
