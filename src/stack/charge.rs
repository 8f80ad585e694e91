//! The spurious charge in a block's clean overscan, which must not be taken for read noise.
//!
//! The frame's charge is the better known. But trails or glow in other rows may have raised it, and to
//! take off a charge that the block does not hold would leave too little for its noise.

use log::debug;

use super::steps;
use super::thresholds::{BLOCK_HAS_LESS_CHARGE, LEAST_ROWS_FOR_CHARGE, SHARE_OF_CHARGE_LOST};
use crate::block::Block;
use crate::covariance::RowScatter;
use crate::measurement::Measurement;

/// The charge of a block, in e⁻ per pixel per transfer.
pub(super) struct BlockCharge {
    /// The frame's charge, or the block's own if that is clearly lower.
    pub best: Measurement,
    /// The standard error towards lower values. It is wider where the block confirms the frame's charge
    /// only roughly.
    pub error_below: f64,
}

impl BlockCharge {
    pub fn of(clean: &Block<'_>, of_frame: Measurement) -> Self {
        let by_row = (0..clean.rows).filter_map(|row| steps::charge_in_row(clean, row));
        match mean_of_rows(&Vec::from_iter(by_row)) {
            Some(own) if is_clearly_lower(own, of_frame) => {
                debug!(
                    "rows {:?}: their own spurious charge of {own} is taken off their noise, since it is below the frame's {of_frame}",
                    clean.frame_rows()
                );
                Self { best: own, error_below: own.standard_error }
            }
            Some(own) => Self::of_frame(of_frame, own.standard_error),
            None => Self::of_frame(of_frame, f64::INFINITY),
        }
    }

    /// The frame's `charge`, which the block confirms to within `own_error`. At worst it holds none.
    fn of_frame(charge: Measurement, own_error: f64) -> Self {
        let unconfirmed = own_error.min(charge.value);
        Self { best: charge, error_below: charge.standard_error.max(unconfirmed) }
    }
}

fn is_clearly_lower(own: Measurement, of_frame: Measurement) -> bool {
    let least_expected = (1.0 - SHARE_OF_CHARGE_LOST) * of_frame.value;
    BLOCK_HAS_LESS_CHARGE.is_below(own.over(least_expected))
}

/// The mean of the rows' charges, with the error that their scatter gives. `None` of too few rows.
fn mean_of_rows(charges: &[f64]) -> Option<Measurement> {
    if charges.len() < LEAST_ROWS_FOR_CHARGE {
        return None;
    }
    let scatter = RowScatter::new(charges.len(), RowScatter::MEAN)?;
    let count = charges.len() as f64;
    let mean = charges.iter().sum::<f64>() / count;
    let squares: f64 = charges.iter().map(|charge| (charge - mean).powi(2)).sum();
    Some(Measurement::from_variance(mean, scatter.variance(squares) / count.powi(2)))
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::block::by_hand::{loaded, overscan_layout, white_noise};

    const OF_FRAME: Measurement = Measurement { value: 1.0, standard_error: 1e-6 };

    #[test]
    fn a_block_has_less_charge_from_a_tenth_and_two_errors_below_the_frame() {
        let is_lower =
            |value| is_clearly_lower(Measurement { value, standard_error: 0.1 }, OF_FRAME);
        assert_eq!([0.699, 0.701, 5.0].map(is_lower), [true, false, false]);
    }

    #[test]
    fn the_error_is_that_of_a_mean() {
        let mean = mean_of_rows(&[2.0, 4.0].repeat(13)).unwrap();
        assert_relative_eq!([mean.value, mean.standard_error][..], [3.0, 0.2], epsilon = 1e-12);
    }

    #[test]
    fn an_empty_block_refuses_the_frames_charge_unless_it_has_too_few_rows_to_tell() {
        let layout = overscan_layout(2, 60);
        let charge =
            |rows| BlockCharge::of(&loaded(&layout, &white_noise((2, rows, 60), 1.0, 1)), OF_FRAME);
        assert!(charge(LEAST_ROWS_FOR_CHARGE).best.pull(0.0).abs() < 4.0);
        assert!(charge(LEAST_ROWS_FOR_CHARGE).error_below < 0.1);
        let unconfirmed = charge(LEAST_ROWS_FOR_CHARGE - 1);
        assert_eq!((unconfirmed.best, unconfirmed.error_below), (OF_FRAME, OF_FRAME.value));
    }
}
