//! The step of the mean reading where the active area ends, which is the charge's first cumulant.
//!
//! Unlike the covariance it holds no pattern's variance, and a wrong gain enters it once and not twice. It is not
//! blind to the electronics' baseline, so it is taken from a few columns on each side, and only ever gives doubts.

use super::profile::Bin;
use super::thresholds::{STEP_MARGIN, STEP_PACKETS, STEP_ROW_STRIDE};
use crate::clean::{CleanBlock, median, outlier_limit};
use crate::covariance::RowScatter;
use crate::error::Result;
use crate::frame::Frame;
use crate::settings::Settings;

/// The step in a `clean` block of the active area, whose raw rows are in `part`. It is one bin, or none if the rows
/// or the chosen columns are too few.
pub(super) fn edge_step(
    settings: &Settings,
    clean: &CleanBlock<'_>,
    part: &dyn Frame,
) -> Result<Vec<Bin>> {
    let mut steps = Vec::new();
    for row in clean.block.live_rows().into_iter().step_by(STEP_ROW_STRIDE) {
        let (mut sum, mut weights) = (0.0, 0.0);
        for (channel, &variance) in clean.variances.iter().enumerate() {
            if variance > 0.0
                && let Some(step) = step_in(settings, clean, part, row, channel)?
            {
                sum += step / f64::from(variance);
                weights += f64::from(variance).recip();
            }
        }
        steps.extend((weights > 0.0).then(|| sum / weights));
    }
    let Some(scatter) = RowScatter::new(steps.len(), RowScatter::MEAN) else {
        return Ok(Vec::new());
    };
    // Neighbours differ by their noise alone, even where the level changes down the rows.
    let sampled = steps.len() as f64;
    let squares: f64 = steps.windows(2).map(|two| (two[1] - two[0]).powi(2) / 2.0).sum();
    let mean = steps.iter().sum::<f64>() / sampled;
    let variance = scatter.variance(squares) / sampled.powi(2);
    let rows = clean.findings.rows as f64;
    let bin =
        Bin { sum: mean * rows, weight: rows, variance: variance * rows * rows, packets: rows };
    Ok(bin.charge().map(|_| bin).into_iter().collect())
}

/// The step in one row of one channel, in e⁻, without the pixels that the cleaning has masked.
fn step_in(
    settings: &Settings,
    clean: &CleanBlock<'_>,
    part: &dyn Frame,
    row: usize,
    index: usize,
) -> Result<Option<f64>> {
    let channel = &clean.block.layout.channels[index];
    let (amplifier, window) = (channel.amplifier, &channel.window);
    let overscan = settings.overscan().window(amplifier, part.extent().columns);
    let start = window.end.saturating_sub(STEP_PACKETS).max(window.start);
    let first_empty = overscan.start + STEP_MARGIN;
    let end = overscan.end.min(amplifier.overscan(part.extent().columns).end);
    let end = end.min(first_empty + STEP_PACKETS);
    if window.is_empty() || first_empty >= end {
        return Ok(None);
    }
    let (mut raw, frame_row) = (vec![0.0; end - start], clean.block.frame_rows().start + row);
    part.read(amplifier.image(), frame_row..frame_row + 1, start..end, &mut raw)?;

    let cleaned = &clean.block.channel(row, index)[start - window.start..];
    let kept = raw.iter().zip(cleaned).filter(|(_, clean)| !clean.is_nan()).map(|(raw, _)| *raw);
    let Some(lit) = mean(kept) else { return Ok(None) };
    let empty = raw[first_empty - start..].iter().map(|adu| (lit - adu) / amplifier.gain());
    // The overscan has not been cleaned, so its tracks are clipped here.
    let typical = f64::from(median(empty.clone().map(|step| step as f32)));
    let limit = outlier_limit(clean.variances[index].into(), 0.0);
    Ok(mean(empty.filter(|step| (step - typical).abs() < limit)))
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    Some(sum / count).filter(|mean| mean.is_finite())
}
