//! The counts of rows and pixels, for a block that was cleaned or was not.

use super::measured_block::{MeasuredBlock, Pixels};
use crate::clean::{ChannelFindings, CleaningFindings};

pub(super) fn of(block: &MeasuredBlock<'_>) -> CleaningFindings {
    let (rows, widths) = match block.pixels {
        Pixels::Clean(clean) => return clean.findings.clone(),
        Pixels::Plain { rows, widths } => (rows, widths),
    };
    let mut channels = vec![ChannelFindings::default(); block.covariances.channels.len()];
    for ((found, sums), width) in channels.iter_mut().zip(&block.covariances.channels).zip(widths) {
        found.invalid = (width * rows as f64 - sums.moments.count) as u64;
    }
    CleaningFindings { rows: rows as u64, channels, ..CleaningFindings::default() }
}
