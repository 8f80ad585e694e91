//! A look for the noise that an estimator without cleaning leaves in.
//!
//! Beside the charge peak there is no charge, so what the estimator finds there is noise.

use crate::chance::chance_of_mean;
use crate::covariance::{Block, Layout, Tally, Term};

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

pub(crate) struct Probe {
    /// The pairs at lag 0, then at the peak, then at each offset beside it.
    tally: Tally,
    /// For each term, the estimate that it belongs to (0 is the peak's), and its factor there.
    shares: Vec<(usize, f64)>,
    /// For each term, the inverse of its lanes' variances.
    weights: Vec<f64>,
    living_lanes: usize,
    /// For each estimate, what each row gave.
    by_row: Vec<Vec<f64>>,
    /// Each pair's sum at lag 0.
    at_once: Vec<f64>,
}

impl Probe {
    /// A dead lane has no variance.
    pub fn new(layout: &Layout, noise_phase: bool, variances: &[Option<f64>]) -> Self {
        let pairs = layout.charge_terms();
        let mut terms: Vec<_> = layout.same_instant_terms().collect();
        let mut shares = vec![(0, 0.0); terms.len()];
        let reach = (layout.spacing as isize / 2).min(3);
        let offsets: Vec<_> =
            std::iter::once(0).chain((1..=reach).flat_map(|offset| [offset, -offset])).collect();
        let width = |term: Term| layout.columns(term).len() as f64;
        for (estimate, offset) in offsets.iter().enumerate() {
            for term in pairs.iter().map(|&term| Term { lag: term.lag + offset, ..term }) {
                if !noise_phase {
                    terms.push(term);
                    shares.push((estimate, 1.0));
                } else if width(term) * width(term.mirrored()) > 0.0 {
                    let (charge, noise) = (width(term), width(term.mirrored()));
                    terms.extend([term, term.mirrored()]);
                    shares.extend(
                        [noise, -charge].map(|factor| (estimate, factor / (charge + noise))),
                    );
                }
            }
        }
        let weight = |term: &Term| {
            variances[term.x].zip(variances[term.y]).map_or(0.0, |(x, y)| 1.0 / (x * y))
        };
        Self {
            weights: terms.iter().map(weight).collect(),
            tally: Tally::new(layout, terms),
            shares,
            living_lanes: variances.iter().flatten().count(),
            by_row: vec![Vec::new(); offsets.len()],
            at_once: vec![0.0; pairs.len()],
        }
    }

    /// Looks at rows that are centred on the means of their block.
    pub fn add(&mut self, block: &Block<'_>) {
        let mut sums = vec![0.0; self.weights.len()];
        let mut scratch = Vec::new();
        for row in block.live_rows() {
            let values = block.row_without_nan(row, &mut scratch);
            sums.fill(0.0);
            self.tally.kernel.add(values, values, &mut sums);
            self.at_once.iter_mut().zip(&sums).for_each(|(total, sum)| *total += sum);
            let mut terms = sums.iter().zip(&self.weights);
            for shares in self.shares.chunk_by(|a, b| a.0 == b.0) {
                let weighted = shares.iter().zip(&mut terms);
                let total = weighted.map(|((_, share), (sum, weight))| share * sum * weight).sum();
                self.by_row[shares[0].0].push(total);
            }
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
        for ((sum, &weight), width) in at_once.iter().zip(weights).zip(&self.tally.widths) {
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
