//! What a cleaned block gives.

use super::findings::{Findings, LaneFindings};
use super::products::Pipeline;
use super::response::{self, Response};
use crate::covariance::{Block, RowProducts};

#[derive(Debug)]
pub(crate) struct Cleaned {
    /// Each row's products and their weight.
    pub by_row: RowProducts,
    /// For each pair, the sum of those products less what common noise adds to it.
    pub sums: Vec<f64>,
    pub counts: Vec<f64>,
    pub responses: Vec<Response>,
    pub lanes: Vec<CleanedLane>,
    pub findings: Findings,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct CleanedLane {
    pub pixels: f64,
    /// The sum of their squares, with the common noise still in, and its degrees of freedom.
    pub power: f64,
    pub freedom: f64,
    /// The variance that counts for the products.
    pub working_variance: f64,
    pub invalid: u64,
    pub findings: LaneFindings,
}

/// Each row's products, and each pair's count.
pub(super) type Products = (RowProducts, Vec<f64>);

/// What a block held before it was cleaned.
pub(super) struct Loaded {
    valid: Vec<usize>,
    pub rows: usize,
}

impl Loaded {
    pub fn of(block: &Block<'_>) -> Self {
        Self { valid: valid_pixels(block), rows: block.live_rows().len() }
    }
}

fn valid_pixels(block: &Block<'_>) -> Vec<usize> {
    (0..block.layout.lanes.len())
        .map(|lane| (0..block.rows).map(|row| block.valid(row, lane)).sum())
        .collect()
}

/// `rows_spent` is what the block's means have taken of its rows.
pub(super) fn assemble(
    block: &Block<'_>,
    loaded: &Loaded,
    pipeline: &Pipeline<'_>,
    variances: &[f32],
    (by_row, counts): Products,
    of_row: &[Response],
    rows_spent: f64,
) -> Cleaned {
    let rows_worth = |(weight, &of_row): (&f64, &f64)| {
        if of_row > 0.0 { (weight / of_row - rows_spent).max(0.0) } else { 0.0 }
    };
    let rows: Vec<_> =
        by_row.total_counts.iter().zip(&pipeline.live.weights).map(rows_worth).collect();
    let responses = (of_row.iter().zip(&rows))
        .map(|(response, rows)| Response {
            uniform: response.uniform * rows,
            serial: response.serial * rows,
        })
        .collect();
    let lost =
        response::noise_lost(pipeline).into_iter().zip(&rows).map(|(lost, rows)| lost * rows);
    let sums = by_row.total_sums.iter().zip(lost).map(|(sum, lost)| sum + lost).collect();
    let lanes = (valid_pixels(block).into_iter().enumerate())
        .map(|(lane, pixels)| CleanedLane {
            pixels: pixels as f64,
            power: 0.0,
            freedom: 0.0,
            working_variance: f64::from(variances[lane]),
            invalid: (block.rows * block.layout.lanes[lane].window.len() - loaded.valid[lane])
                as u64,
            findings: LaneFindings { outliers: (loaded.valid[lane] - pixels) as u64, wild_rows: 0 },
        })
        .collect();
    let rows = block.live_rows().len() as u64;
    let findings = Findings {
        rows_removed: loaded.rows as u64 - rows,
        rows_decorrelated: if pipeline.mixing.is_some() { rows } else { 0 },
        ..Findings::default()
    };
    Cleaned { by_row, sums, counts, responses, lanes, findings }
}
