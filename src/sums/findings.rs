//! The counts of rows and pixels, as a sum.

use super::sum::{MeasuredBlock, Pixels, Sum};
use crate::clean::{ChannelFindings, CleaningFindings};

impl Sum for CleaningFindings {
    fn of(block: &MeasuredBlock<'_>) -> Self {
        let (rows, widths) = match block.pixels {
            Pixels::Clean(clean) => return clean.findings.clone(),
            Pixels::Plain { rows, widths } => (rows, widths),
        };
        let mut channels = vec![ChannelFindings::default(); block.covariances.channels.len()];
        for ((found, sums), width) in
            channels.iter_mut().zip(&block.covariances.channels).zip(widths)
        {
            found.invalid = (width * rows as f64 - sums.moments.count) as u64;
        }
        Self { rows: rows as u64, channels, ..Self::default() }
    }
}
