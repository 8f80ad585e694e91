//! A look for the noise that an estimator without cleaning leaves in.
//!
//! Beside the charge peak there is no charge, so what the estimator finds there is noise.

use crate::chance::chance_of_mean;
use crate::covariance::{Block, Kernel, Layout, Stack, Tally, Term};

/// Clean rows pass this once in 10⁴ looks.
const CHANCE: f64 = 1e-5;
/// A bias under this share of the charge is no matter.
const SMALL_SHARE: f64 = 0.02;

#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Unremoved {
    /// Covariance beside the peak, which biases the value.
    pub beside_peak: bool,
    /// Enough at the same instant to make the model's error over 5 % too small.
    pub same_instant: bool,
}

impl Unremoved {
    pub fn merge(&mut self, other: Self) {
        self.beside_peak |= other.beside_peak;
        self.same_instant |= other.same_instant;
    }
}

pub(crate) struct Probe<'a> {
    /// From the peak, which comes first.
    offsets: Vec<isize>,
    estimates: Estimates<'a>,
    /// For each offset, what each row gave.
    by_row: Vec<Vec<f64>>,
    /// The pairs at lag 0.
    same_instant: Tally,
    /// For each of those, the inverse of its lanes' variances.
    weights: Vec<f64>,
    /// Each one's sum.
    at_once: Vec<f64>,
    living_lanes: usize,
}

/// The way from a row to its estimate at each offset, up to a common factor.
enum Estimates<'a> {
    Plain(Stack<'a>),
    /// For each offset, each pair's two phases, and their factors. These depend on the pair's two
    /// widths, so the lanes cannot be stacked.
    LessNoisePhase(Vec<(Kernel, Vec<f64>)>),
}

impl<'a> Probe<'a> {
    /// A dead lane has no variance.
    pub fn new(layout: &'a Layout, noise_phase: bool, variances: &[Option<f64>]) -> Self {
        let reach = (layout.spacing as isize / 2).min(3);
        let offsets: Vec<_> =
            std::iter::once(0).chain((1..=reach).flat_map(|offset| [offset, -offset])).collect();
        let weight = |term: Term| {
            variances[term.x].zip(variances[term.y]).map_or(0.0, |(x, y)| 1.0 / (x * y))
        };
        let estimates = if noise_phase {
            let of_offset = |&offset: &isize| both_phases(layout, offset, weight);
            Estimates::LessNoisePhase(offsets.iter().map(of_offset).collect())
        } else {
            // No weight is then above 1, and no sum can overflow.
            let least = variances.iter().flatten().copied().fold(f64::INFINITY, f64::min);
            let relative =
                |variance: &Option<f64>| variance.map_or(0.0, |own| (own / least) as f32);
            Estimates::Plain(Stack::new(
                layout,
                &variances.iter().map(relative).collect::<Vec<_>>(),
            ))
        };
        let same_instant = Tally::new(layout, layout.same_instant_terms().collect());
        Self {
            by_row: vec![Vec::new(); offsets.len()],
            offsets,
            estimates,
            weights: same_instant.terms.iter().copied().map(weight).collect(),
            at_once: vec![0.0; same_instant.terms.len()],
            same_instant,
            living_lanes: variances.iter().flatten().count(),
        }
    }

    /// Looks at rows that are centred on the means of their block.
    pub fn add(&mut self, block: &Block<'_>) {
        let mut scratch = Vec::new();
        for row in block.live_rows() {
            let values = block.row_without_nan(row, &mut scratch);
            self.same_instant.kernel.add(values, values, &mut self.at_once);
            let combine = |(kernel, factors): &(Kernel, Vec<f64>)| {
                let sums = kernel.sums(values, values);
                sums.iter().zip(factors).map(|(sum, factor)| sum * factor).sum()
            };
            let estimates = match &self.estimates {
                Estimates::Plain(stack) => stack.pair_sums(values, &self.offsets),
                Estimates::LessNoisePhase(phases) => phases.iter().map(combine).collect(),
            };
            self.by_row.iter_mut().zip(estimates).for_each(|(rows, one)| rows.push(one));
        }
    }

    pub fn finish(self) -> Unremoved {
        let Self { by_row, at_once, weights, .. } = &self;
        let rows = by_row[0].len();
        let (peak, beside) = (by_row[0].iter().sum::<f64>(), &by_row[1..]);
        let together: Vec<f64> = (0..rows)
            .map(|at| {
                beside.iter().filter_map(|rows| rows.get(at)).sum::<f64>()
                    / beside.len().max(1) as f64
            })
            .collect();
        let matters = |rows: &Vec<f64>| {
            rows.iter().sum::<f64>().abs() > SMALL_SHARE * peak.abs()
                && chance_of_mean(rows) < CHANCE
        };

        let (mut chi_square, mut pairs, mut squares) = (0.0, 0.0f64, 0.0);
        for ((sum, &weight), width) in at_once.iter().zip(weights).zip(&self.same_instant.widths) {
            let count = width * rows as f64;
            if weight * count > 0.0 {
                let excess = sum * sum * weight / count - 1.0;
                (chi_square, pairs, squares) =
                    (chi_square + excess, pairs + 1.0, squares + excess / count);
            }
        }
        // Each pair is correlated by ρ² with the others of its lag, of which there are 2(N − 2)/3.
        let lanes = self.living_lanes as f64;
        let inflation = squares / pairs * 2.0 * (lanes - 2.0) / 3.0;
        Unremoved {
            beside_peak: beside.iter().chain([&together]).any(matters),
            same_instant: inflation > 0.1 && chi_square > 6.0 * (2.0 * pairs).sqrt() + 10.0,
        }
    }
}

/// The pairs that have both phases at an offset, with factors that cancel what the phases share.
fn both_phases(layout: &Layout, offset: isize, weight: impl Fn(Term) -> f64) -> (Kernel, Vec<f64>) {
    let (mut terms, mut factors) = (Vec::new(), Vec::new());
    for peak in layout.charge_terms() {
        let term = Term { lag: peak.lag + offset, ..peak };
        let phases = [term, term.mirrored()];
        let [charge, noise] = phases.map(|term| layout.columns(term).len() as f64);
        if charge * noise > 0.0 {
            terms.extend(phases);
            factors.extend([noise, -charge].map(|width| weight(term) * width / (charge + noise)));
        }
    }
    (Kernel::new(layout, &terms), factors)
}
