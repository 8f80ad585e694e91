//! The spurious charge in a block's clean overscan, which must not be taken for read noise.
//!
//! The frame's charge is the better known. But trails or glow in other rows may have raised it, and to
//! take off a charge that the block does not hold would leave too little for its noise.

use super::steps;
use crate::block::Block;
use crate::measurement::Measurement;

/// A block's own charge replaces the frame's if it is lower by so many of its standard errors, and by this
/// share besides. A transfer loss of 3 % takes that much from the steps. A false alarm costs only precision.
const CLEARLY_LOWER: f64 = 2.0;
const TOLERANCE: f64 = 0.1;
/// The rows whose scatter tells an error well enough to act on it.
const LEAST_ROWS: usize = 20;

/// In e⁻ per pixel per transfer.
pub(super) struct BlockCharge {
    pub best: Measurement,
    /// The standard error of that towards lower values, since the block itself confirms it only so well.
    pub error_below: f64,
}

impl BlockCharge {
    pub fn of(clean: &Block<'_>, of_frame: Measurement) -> Self {
        let least = (1.0 - TOLERANCE) * of_frame.value;
        let (best, unconfirmed) = match own_charge(clean) {
            Some(own) if own.pull(least) < -CLEARLY_LOWER => (own, 0.0),
            Some(own) => (of_frame, own.standard_error.min(of_frame.value)),
            None => (of_frame, of_frame.value),
        };
        Self { best, error_below: best.standard_error.max(unconfirmed) }
    }
}

/// The mean over the rows, with the error that their scatter gives.
fn own_charge(block: &Block<'_>) -> Option<Measurement> {
    let rows = Vec::from_iter((0..block.rows).filter_map(|row| steps::charge_in_row(block, row)));
    let count = rows.len() as f64;
    let mean = rows.iter().sum::<f64>() / count;
    let variance = rows.iter().map(|row| (row - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (rows.len() >= LEAST_ROWS).then(|| Measurement::from_variance(mean, variance / count))
}
