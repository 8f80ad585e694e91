//! Tracks, hot pixels and hot columns, found in the sum of two frames.
//!
//! The difference hides what is hot in both, but keeps its shot noise. To choose packets by their sum does not
//! favour a small difference, so it takes no more from the variance than the charge that it masks.

use std::ops::Range;

use super::thresholds::{HALO, MASKING_ROUNDS, NEIGHBOURING_COLUMNS, UNSEEN_BY_MEDIAN};
use super::two_frames::TwoFrames;
use crate::clean::{mad_sigma, median, outlier_limit};
use crate::covariance::Region;
use crate::error::Result;
use crate::geometry::overlap;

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
    Ok(among(coadded(both, active, &rows, width)?, width, rows))
}

/// Which of some packets to mask, given their `sums` in e⁻ over both frames, in rows of this `width`.
pub(crate) fn mask(sums: Vec<f32>, width: usize) -> Vec<bool> {
    let rows = 0..sums.len() / width;
    cover(&among(sums, width, rows.clone()), width, &rows)
}

fn cover(patches: &[Patch], width: usize, rows: &Range<usize>) -> Vec<bool> {
    let mut is_masked = vec![false; rows.len() * width];
    for patch in patches {
        for row in overlap(&patch.rows, rows) {
            let row = &mut is_masked[(row - rows.start) * width..][..width];
            row[overlap(&patch.packets, &(0..width))].fill(true);
        }
    }
    is_masked
}

fn among(mut sums: Vec<f32>, width: usize, rows: Range<usize>) -> Vec<Patch> {
    let mut is_masked = vec![false; sums.len()];
    let variance = centre_rows(&mut sums, &is_masked, width);
    let Columns { levels, hot } = Columns::of(&sums, width, variance);
    sums.iter_mut().zip(levels.iter().cycle()).for_each(|(sum, level)| *sum -= level);

    // Tracks raise the levels and the variance, so fainter ones show once the first are masked.
    let mut patches = Vec::new();
    for _ in 0..MASKING_ROUNDS {
        let variance = centre_rows(&mut sums, &is_masked, width);
        let found = around_hits(&hits(&sums, width, variance), width, rows.start);
        if found == patches {
            break;
        }
        patches = found;
        is_masked = cover(&patches, width, &rows);
    }
    log::debug!(
        "rows {rows:?}: the sum of two frames varies by {variance:.2} e⁻², and loses {} packets and the active columns {hot:?}",
        is_masked.iter().filter(|&&is_masked| is_masked).count()
    );
    patches.extend(hot.iter().map(|&at| Patch { rows: rows.clone(), packets: at..at + 1 }));
    patches
}

/// Subtracts each row's median, and gives the variance that is left. Both are of the sums that are not masked.
fn centre_rows(sums: &mut [f32], is_masked: &[bool], width: usize) -> f64 {
    let mut unmasked = Vec::with_capacity(sums.len());
    for (row, is_masked) in sums.chunks_mut(width).zip(is_masked.chunks(width)) {
        let first = unmasked.len();
        unmasked.extend(row.iter().zip(is_masked).filter(|(_, is)| !**is).map(|(sum, _)| *sum));
        let level = median(unmasked[first..].iter().copied());
        row.iter_mut().chain(&mut unmasked[first..]).for_each(|sum| *sum -= level);
    }
    robust_variance(&unmasked)
}

/// Which of these centred sums are too large for their `variance`, alone or with their neighbours. The sign is
/// free, as all images may be inverted.
fn hits(sums: &[f32], width: usize, variance: f64) -> Vec<bool> {
    let (limit, box_limit) = (limit_for(variance), limit_for(BOX_PACKETS * variance));
    // A long track may pass the limit in no one packet, and still add more than the dark current's error.
    let small = Vec::from_iter(sums.iter().map(|&sum| if sum.abs() <= limit { sum } else { 0.0 }));
    let is_hit = |(sum, of_box): (&f32, f32)| sum.abs() > limit || of_box.abs() > box_limit;
    sums.iter().zip(box_sums(&small, width)).map(is_hit).collect()
}

/// The packets in a box of [`box_sums`].
const BOX_PACKETS: f64 = 9.0;

/// Each value plus its eight neighbours, in rows of this `width`.
fn box_sums(values: &[f32], width: usize) -> Vec<f32> {
    let mut along_rows = values.to_vec();
    for (sums, row) in along_rows.chunks_mut(width).zip(values.chunks(width)) {
        add_neighbours(sums, row, 1);
    }
    let mut boxes = along_rows.clone();
    add_neighbours(&mut boxes, &along_rows, width);
    boxes
}

/// Adds to each sum the values that lie so many places before and after it.
fn add_neighbours(sums: &mut [f32], values: &[f32], apart: usize) {
    sums.iter_mut().skip(apart).zip(values).for_each(|(sum, before)| *sum += before);
    sums.iter_mut().zip(&values[apart.min(values.len())..]).for_each(|(sum, after)| *sum += after);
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
pub(crate) fn roughness(pixels: &[f64]) -> f64 {
    let steps =
        pixels.windows(2).map(|two| (two[1] - two[0]).abs()).filter(|step| step.is_finite());
    let (sum, count) = steps.fold((0.0, 0.0), |(sum, count), step| (sum + step, count + 1.0));
    sum / count
}

/// The size from which a centred value is an outlier. All of its variance is taken for shot noise, whose tail is
/// the longer.
fn limit_for(variance: f64) -> f32 {
    outlier_limit(0.0, variance) as f32
}

/// Of centred values. The median deviation misses rare electrons, and a clipped mean square takes in tracks, so
/// the first bounds the second.
fn robust_variance(values: &[f32]) -> f64 {
    let by_median = f64::from(mad_sigma(values.iter().copied())).powi(2);
    let limit = limit_for(by_median);
    let kept = || values.iter().filter(|value| value.abs() <= limit);
    let squares: f64 = kept().map(|&value| f64::from(value).powi(2)).sum();
    (squares / kept().count().max(1) as f64).min(by_median + UNSEEN_BY_MEDIAN)
}

/// What the columns of a block show.
struct Columns {
    /// That of each one's neighbours. A hot one has its own, so that a track which crosses it still shows whole.
    levels: Vec<f32>,
    hot: Vec<usize>,
}

impl Columns {
    /// Of centred rows of this `width` and `variance`.
    fn of(sums: &[f32], width: usize, variance: f64) -> Self {
        // No packet counts for more than this, so that a short track makes no column hot.
        let limit = limit_for(variance);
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
        let by_chance = variance * (sums.len() / width) as f64;
        let column_limit = limit_for(robust_variance(&excesses).max(by_chance));
        let hot = Vec::from_iter((0..width).filter(|&at| excesses[at].abs() > column_limit));
        let mut levels = smooth;
        for &at in &hot {
            levels[at] = median(sums[at..].iter().step_by(width).copied());
        }
        Self { levels, hot }
    }
}
