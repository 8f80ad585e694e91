//! A slip that shows in the amplifiers' offsets, however faint the charge.
//!
//! A controller sends all amplifiers' samples of a pixel in turn. If it loses some, and those are no multiple of
//! the amplifiers, each image holds another amplifier's samples from there on. So the offsets change places.

use std::ops::Range;

use super::row_charges::Step;
use super::thresholds::{
    MISFIT_IN_ANOTHER_ORDER, OFFSET_PIXELS, OFFSET_QUANTILE, OFFSETS_MOVE, ROWS_BESIDE_A_SLIP,
    SETTLING_ROWS, WIDEST_ROW,
};
use crate::error::Result;
use crate::frame::{Frame, LONG_REPEAT};
use crate::geometry::Image;

/// Such a slip in these rows. A sound frame costs the reading of two rows.
pub(super) fn change_places(frame: &dyn Frame, rows: &Range<usize>) -> Result<Option<Step>> {
    if rows.len() < SETTLING_ROWS + 2 * ROWS_BESIDE_A_SLIP {
        return Ok(None);
    }
    let first = rows.start + SETTLING_ROWS;
    let Some((last, at_last)) = last_filled_row(frame, first + 1..rows.end)? else {
        return Ok(None);
    };
    let at_first = Offsets::of(frame, first)?;
    if !at_first.have_changed_places(&at_last) {
        return Ok(None);
    }
    // Bisection finds the last row that is more like the first.
    let halfway = at_last.distance(&at_first) / 2.0;
    let (mut sound, mut spoilt) = (first, last);
    while spoilt - sound > 1 {
        let middle = sound.midpoint(spoilt);
        let offsets = Offsets::of(frame, middle)?;
        let is_like_first = offsets.distance(&at_first) < halfway;
        *if is_like_first { &mut sound } else { &mut spoilt } = middle;
    }
    // The row with the slip has both offsets, so it may be either of these two. It is skipped on both sides.
    let read =
        |rows: Range<usize>| rows.map(|row| Offsets::of(frame, row)).collect::<Result<Vec<_>>>();
    let before = read(sound.saturating_sub(ROWS_BESIDE_A_SLIP).max(rows.start)..sound)?;
    let after = read(spoilt + 1..spoilt + 1 + ROWS_BESIDE_A_SLIP.min(last - spoilt))?;
    let Some((earlier, later)) = before.last().zip(after.first()) else { return Ok(None) };
    let steps = Vec::from_iter(
        [&before, &after]
            .iter()
            .flat_map(|side| side.windows(2).map(|two| two[0].distance(&two[1]))),
    );
    let scatter = steps.iter().sum::<f64>() / steps.len() as f64;
    if !(earlier.have_changed_places(later) && earlier.distance(later) > OFFSETS_MOVE * scatter) {
        return Ok(None);
    }
    let is_mixed = Offsets::of(frame, sound)?.distance(earlier) > OFFSETS_MOVE * scatter;
    log::debug!(
        "the offsets change places near row {spoilt}, from {:?} to {:?} ADU",
        earlier.levels,
        later.levels
    );
    Ok(Some(Step { row: if is_mixed { sound } else { spoilt }, within: sound..spoilt + 1 }))
}

/// A readout that has lost samples ends early, and leaves its last rows at one value.
fn last_filled_row(frame: &dyn Frame, rows: Range<usize>) -> Result<Option<(usize, Offsets)>> {
    let from_the_end = std::iter::successors(Some(1usize), |back| back.checked_mul(2));
    for back in from_the_end.take_while(|&back| back <= rows.len()) {
        let offsets = Offsets::of(frame, rows.end - back)?;
        if !offsets.has_stopped {
            return Ok(Some((rows.end - back, offsets)));
        }
    }
    Ok(None)
}

/// Those of one row.
struct Offsets {
    /// Of each image, in ADU. It is NaN for one with no valid pixel.
    levels: Vec<f64>,
    /// Whether every image ends in equal pixels.
    has_stopped: bool,
}

impl Offsets {
    fn of(frame: &dyn Frame, row: usize) -> Result<Self> {
        let extent = frame.extent();
        let columns = extent.columns.saturating_sub(WIDEST_ROW)..extent.columns;
        let (mut found, mut pixels) =
            (Self { levels: Vec::new(), has_stopped: true }, vec![0.0; columns.len()]);
        for image in 0..extent.images {
            frame.read(Image::from_index(image), row..row + 1, columns.clone(), &mut pixels)?;
            let end = &pixels[pixels.len().saturating_sub(LONG_REPEAT)..];
            found.has_stopped &= end.windows(2).all(|two| two[0] == two[1] || two[1].is_nan());
            let sample =
                pixels.iter().copied().step_by(pixels.len().div_ceil(OFFSET_PIXELS).max(1));
            let mut sample = Vec::from_iter(sample.filter(|pixel| pixel.is_finite()));
            let place = (sample.len() as f64 * OFFSET_QUANTILE) as usize;
            found.levels.push(match sample.is_empty() {
                true => f64::NAN,
                false => *sample.select_nth_unstable_by(place, f64::total_cmp).1,
            });
        }
        Ok(found)
    }

    /// The levels of the images that have one in both rows.
    fn beside(&self, other: &Self) -> [Vec<f64>; 2] {
        let both = self
            .levels
            .iter()
            .zip(&other.levels)
            .filter(|(own, other)| (*own - *other).is_finite());
        let (own, other) = both.map(|(&own, &other)| (own, other)).unzip();
        [own, other]
    }

    fn distance(&self, other: &Self) -> f64 {
        misfit(&self.beside(other))
    }

    fn have_changed_places(&self, other: &Self) -> bool {
        let mut sorted = self.beside(other);
        sorted.iter_mut().for_each(|levels| levels.sort_unstable_by(f64::total_cmp));
        misfit(&sorted) < MISFIT_IN_ANOTHER_ORDER * self.distance(other)
    }
}

/// The rms difference of two lists, without a drift that all images have in common.
fn misfit([a, b]: &[Vec<f64>; 2]) -> f64 {
    let (differences, count) = (|| a.iter().zip(b).map(|(a, b)| a - b), a.len() as f64);
    let drift = differences().sum::<f64>() / count;
    (differences().map(|difference| (difference - drift).powi(2)).sum::<f64>() / count).sqrt()
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, s};

    use super::*;
    use crate::block::by_hand::white_noise;

    const ROWS: usize = 60;
    const COLUMNS: usize = 100;

    fn frame(offsets: &[f64], seed: u64) -> Array3<f64> {
        let mut pixels = white_noise((offsets.len(), ROWS, COLUMNS), 1.0, seed);
        pixels.indexed_iter_mut().for_each(|((image, ..), pixel)| *pixel += offsets[image]);
        pixels
    }

    #[test]
    fn the_row_of_a_slip_is_found_wherever_it_lies_in_that_row() {
        for offsets in [&[100.0, 140.0][..], &[100.0, 130.0, 60.0, 75.0, 200.0]] {
            for (row, column) in [(20, 0), (20, 50), (41, 90), (41, 99), (9, 7)] {
                let sound = frame(offsets, 1);
                let mut stream =
                    Vec::from_iter(sound.view().permuted_axes([1, 2, 0]).iter().copied());
                let at = (row * COLUMNS + column) * offsets.len();
                stream.drain(at..at + 3 * COLUMNS * offsets.len() + 1);
                stream.resize(sound.len(), 0.0);
                let slipped =
                    Array3::from_shape_vec((ROWS, COLUMNS, offsets.len()), stream).unwrap();
                let found = change_places(&slipped.permuted_axes([2, 0, 1]), &(0..ROWS)).unwrap();
                let Step { row: named, within } = found.unwrap();
                // The last few pixels of a row do not move its offset.
                assert!(
                    within.contains(&row) && named == row + usize::from(column == 99),
                    "{offsets:?}, column {column}"
                );
            }
        }
    }

    #[test]
    fn offsets_that_are_alike_or_cross_slowly_or_jump_alone_are_no_slip() {
        for seed in 0..300 {
            let mut pixels = frame(&[100.0, 100.0], seed);
            assert!(change_places(&pixels, &(0..ROWS)).unwrap().is_none());
            pixels.indexed_iter_mut().for_each(|((image, row, _), pixel)| {
                *pixel += (image * row) as f64 - 30.0 * image as f64
            });
            assert!(change_places(&pixels, &(0..ROWS)).unwrap().is_none());
        }
        let mut pixels = frame(&[100.0, 130.0, 60.0], 1);
        pixels.slice_mut(s![1, 30.., ..]).mapv_inplace(|pixel| pixel + 500.0);
        assert!(change_places(&pixels, &(0..ROWS)).unwrap().is_none());
    }
}
