//! Tracks, hot pixels and hot columns, found in the sum of two frames.
//!
//! The difference hides what is hot in both, but keeps its shot noise. To choose packets by their sum does not
//! favour a small difference, so it takes no more from the variance than the charge that it masks.

use std::ops::Range;

use super::thresholds::{CLIPPING_ROUNDS, HALO, NEIGHBOURING_COLUMNS};
use super::two_frames::TwoFrames;
use crate::clean::{mad_sigma, median, outlier_limit};
use crate::covariance::Region;
use crate::error::Result;

/// A rectangle to be masked. Packets are counted from the first active one.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Patch {
    pub rows: Range<usize>,
    pub packets: Range<usize>,
}

/// Those of some rows of the `active` region. They reach [`HALO`] rows farther.
pub(super) fn find(
    both: &TwoFrames<'_>,
    active: &Region,
    rows: Range<usize>,
) -> Result<Vec<Patch>> {
    let width = active.sensor().active_columns().min(both.frames[0].extent().columns);
    let mut sums = coadded(both, active, &rows, width)?;
    for row in sums.chunks_mut(width) {
        let level = median(row.iter().copied());
        row.iter_mut().for_each(|sum| *sum -= level);
    }
    let limit = limit_among(&sums, 0.0);
    let columns = Columns::of(&sums, width, limit);

    let mut is_hit = vec![false; sums.len()];
    for (at, sum) in sums.iter_mut().enumerate() {
        let (packet, residual) = (at % width, *sum - columns.smooth[at % width]);
        // The sign is free, as all images may be inverted.
        is_hit[at] = residual.abs() > limit && !columns.is_hot[packet];
        *sum = if residual.abs() <= limit && !columns.is_hot[packet] { residual } else { 0.0 };
    }
    // A long track may pass the limit in no one packet, and still add more than the dark current's error.
    let boxes = box_sums(&sums, width);
    let box_limit = limit_among(&boxes, BOX_PACKETS * variance_within(&sums, limit));
    is_hit.iter_mut().zip(boxes).for_each(|(is_hit, sum)| *is_hit |= sum.abs() > box_limit);

    let mut patches = around_hits(&is_hit, width, rows.start);
    let hot_columns = Vec::from_iter((0..width).filter(|&packet| columns.is_hot[packet]));
    log::debug!(
        "rows {rows:?}: the sum of two frames has {} patches past {limit:.1} e⁻, or {box_limit:.1} e⁻ in a box, and the hot columns {hot_columns:?} of the active area",
        patches.len()
    );
    patches.extend(hot_columns.iter().map(|&at| Patch { rows: rows.clone(), packets: at..at + 1 }));
    Ok(patches)
}

/// The packets in a box of [`box_sums`].
const BOX_PACKETS: f64 = 9.0;

/// Each value plus its eight neighbours, in rows of this `width`.
fn box_sums(values: &[f32], width: usize) -> Vec<f32> {
    let three = |at: usize, length: usize| at.saturating_sub(1)..length.min(at + 2);
    let along_row = |row: &[f32], at: usize| row[three(at, width)].iter().sum::<f32>();
    let rows = Vec::from_iter(values.chunks(width));
    let of_box = |at: usize| {
        rows[three(at / width, rows.len())].iter().map(|row| along_row(row, at % width)).sum()
    };
    (0..values.len()).map(of_box).collect()
}

/// Patches for the packets that are hit, in rows of this `width` from `first_row` on. Those of one row are joined.
fn around_hits(is_hit: &[bool], width: usize, first_row: usize) -> Vec<Patch> {
    let around = |at: usize| at.saturating_sub(HALO)..at + HALO + 1;
    let mut patches: Vec<Patch> = Vec::new();
    for at in (0..is_hit.len()).filter(|&at| is_hit[at]) {
        let (rows, packets) = (around(first_row + at / width), around(at % width));
        match patches.last_mut() {
            Some(last) if last.rows == rows && packets.start <= last.packets.end => {
                last.packets.end = packets.end;
            }
            _ => patches.push(Patch { rows, packets }),
        }
    }
    patches
}

/// Each packet's sum over both frames in e⁻, as the weighted mean of its amplifiers. It is NaN if none has read it.
fn coadded(
    both: &TwoFrames<'_>,
    active: &Region,
    rows: &Range<usize>,
    width: usize,
) -> Result<Vec<f32>> {
    let (mut sums, mut weights) = (vec![0.0; rows.len() * width], vec![0.0; rows.len() * width]);
    for amplifier in active.sensor().amplifiers_in_use() {
        let window = active.window(amplifier, both.frames[0].extent().columns);
        if window.is_empty() {
            continue;
        }
        let pixels = both.combine(amplifier, rows, &window, 1.0)?;
        // A diagonal of the block tells the offset well enough.
        let offset = f64::from(median(pixels.iter().step_by(window.len() + 1).map(|&x| x as f32)));
        let weight = roughness(&pixels).powi(-2) as f32;
        if !weight.is_normal() {
            continue;
        }
        let first = window.start - amplifier.active().start;
        let coadded = sums.chunks_mut(width).zip(weights.chunks_mut(width));
        for ((sums, weights), pixels) in coadded.zip(pixels.chunks(window.len())) {
            let packets = sums[first..].iter_mut().zip(&mut weights[first..]).zip(pixels);
            for ((sum, weights), pixel) in packets.filter(|(_, pixel)| pixel.is_finite()) {
                *sum += weight * (pixel - offset) as f32;
                *weights += weight;
            }
        }
    }
    Ok(sums.iter().zip(weights).map(|(sum, weight)| sum / weight).collect())
}

/// The mean step from one pixel to the next. It weighs a wild amplifier down, and is 0 for a dead one.
fn roughness(pixels: &[f64]) -> f64 {
    let steps =
        pixels.windows(2).map(|two| (two[1] - two[0]).abs()).filter(|step| step.is_finite());
    let (sum, count) = steps.fold((0.0, 0.0), |(sum, count), step| (sum + step, count + 1.0));
    sum / count
}

/// The size from which one of these centred values is an outlier, if their variance is at `least` so large.
///
/// All of the variance is taken for shot noise, whose tail is the longer. A pattern of the pixels is in it too.
fn limit_among(values: &[f32], least: f64) -> f32 {
    let mut variance = f64::from(mad_sigma(values.iter().copied())).powi(2);
    for _ in 0..CLIPPING_ROUNDS {
        variance = variance_within(values, outlier_limit(0.0, variance.max(least)) as f32);
    }
    outlier_limit(0.0, variance.max(least)) as f32
}

fn variance_within(values: &[f32], limit: f32) -> f64 {
    let kept = values.iter().filter(|value| value.abs() <= limit);
    let add =
        |(sum, count): (f64, f64), &value: &f32| (sum + f64::from(value).powi(2), count + 1.0);
    let (sum, count) = kept.fold((0.0, 0.0), add);
    sum / f64::max(count, 1.0)
}

/// What the columns of a block show.
struct Columns {
    /// The level of each one's neighbours.
    smooth: Vec<f32>,
    is_hot: Vec<bool>,
}

impl Columns {
    /// Of centred rows of this `width`. No pixel counts for more than the `limit`, so a track makes no column hot.
    fn of(sums: &[f32], width: usize, limit: f32) -> Self {
        let (mut totals, mut counts) = (vec![0.0_f32; width], vec![0.0_f32; width]);
        for row in sums.chunks(width) {
            for (at, sum) in row.iter().enumerate().filter(|(_, sum)| !sum.is_nan()) {
                totals[at] += sum.max(-limit).min(limit);
                counts[at] += 1.0;
            }
        }
        let means = Vec::from_iter(totals.iter().zip(&counts).map(|(total, count)| total / count));
        let around = |at: usize| {
            at.saturating_sub(NEIGHBOURING_COLUMNS)..width.min(at + NEIGHBOURING_COLUMNS + 1)
        };
        let smooth = Vec::from_iter((0..width).map(|at| median(means[around(at)].iter().copied())));
        let excesses = Vec::from_iter((0..width).map(|at| (means[at] - smooth[at]) * counts[at]));
        let by_chance = variance_within(sums, limit) * (sums.len() / width) as f64;
        let column_limit = limit_among(&excesses, by_chance);
        Self { smooth, is_hot: excesses.iter().map(|excess| excess.abs() > column_limit).collect() }
    }
}
