//! The edges of the active area, from the light in a few rows of a flat.
//!
//! The last stage has the most dark columns before the area, and shows where it begins. The first stage
//! has the most after it, and shows where it ends.

use std::ops::Range;

use super::sample;
use super::thresholds::{
    BEFORE_THE_EDGE, DEFERRED_SHARE, EDGE_COLUMN_SHARE, LEAST_PACKETS, LIGHT_ENDS_BELOW,
    LIT_ROWS_QUANTILE, OUTLINE_IS_CLEAR, PAST_THE_TAIL,
};
use crate::clean::{mad_sigma, median, quantile};
use crate::edges::Profiles;
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Sensor;

const ROWS: usize = 32;
/// The columns whose median is taken for a level.
const RUN: usize = 8;
/// The columns past an edge in which deferred charge has died away.
const TAIL: usize = 4;

/// What one frame shows.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Outline {
    pub frame: usize,
    /// The first active column and the first past them, as the first stage records them, if both are sharp.
    pub columns: Option<[isize; 2]>,
    /// Whether light makes the pixels fall.
    pub is_inverted: bool,
}

impl Outline {
    pub(super) fn of_light(
        frame: &dyn Frame,
        place: usize,
        sensor: &Sensor,
        rows: &Range<usize>,
    ) -> Result<Self> {
        let amplifiers = sensor.amplifiers_in_use();
        let (first, last) = (amplifiers[0], amplifiers[amplifiers.len() - 1]);
        let [first_delay, last_delay] =
            [first, last].map(|one| (one.stage().index() * sensor.spacing()) as isize);
        let forwards = Profile::of(sample::of(frame, first.image().index(), rows, ROWS)?);
        let mut reversed = sample::of(frame, last.image().index(), rows, ROWS)?;
        reversed.iter_mut().for_each(|row| row.reverse());
        let backwards = Profile::of(reversed);

        let width = frame.extent().columns;
        let start = backwards.end(BEFORE_THE_EDGE).map(|end| (width - end) as isize - last_delay);
        let end = forwards.end(DEFERRED_SHARE).map(|end| end as isize - first_delay);
        let is_area = |&[start, end]: &[isize; 2]| {
            start + LEAST_PACKETS as isize <= end && forwards.is_inverted == backwards.is_inverted
        };
        let columns = start.zip(end).map(<[_; 2]>::from).filter(is_area);
        log::debug!("frame {} is lit in the columns {columns:?}", place + 1);
        Ok(Self { frame: place, columns, is_inverted: forwards.is_inverted })
    }

    /// That of a dark, from its own profile.
    pub(super) fn of_charge(place: usize, profiles: &Profiles) -> Self {
        let edges = profiles.edges().filter(|edges| edges.iter().all(|edge| edge.is_exact));
        Self {
            frame: place,
            columns: edges.map(|edges| edges.map(|edge| edge.column)),
            is_inverted: false,
        }
    }
}

/// The light in each column of rows that end in the dark.
struct Profile {
    heights: Vec<f32>,
    is_inverted: bool,
}

impl Profile {
    fn of(mut rows: Vec<Vec<f32>>) -> Self {
        for row in &mut rows {
            let zero = median(row.iter().rev().take(RUN).copied());
            row.iter_mut().for_each(|pixel| *pixel -= zero);
        }
        let valid = rows.iter().flatten().filter(|pixel| pixel.is_finite());
        let is_inverted = valid.map(|&pixel| f64::from(pixel)).sum::<f64>() < 0.0;
        let sign = if is_inverted { -1.0 } else { 1.0 };
        let height = |column| {
            quantile(rows.iter().map(|row: &Vec<f32>| sign * row[column]), LIT_ROWS_QUANTILE)
        };
        let mut heights = Vec::from_iter((0..rows.first().map_or(0, Vec::len)).map(height));
        let zero = median(heights.iter().rev().take(RUN).copied());
        heights.iter_mut().for_each(|height| *height -= zero);
        Self { heights, is_inverted }
    }

    /// The first column past the light, if that ends in a sharp step. The column may still hold this
    /// share, its `tail`, of the one before it.
    fn end(&self, tail: f32) -> Option<usize> {
        let heights = &self.heights;
        let level = |run: &[f32]| median(run.iter().copied());
        let top = heights.windows(RUN).map(level).fold(0.0, f32::max);
        // Uneven light may fade towards the edge, so the step is judged by the last run that has any.
        let start = heights.windows(RUN).rposition(|run| level(run) > LIGHT_ENDS_BELOW * top)?;
        let inside = level(&heights[start.saturating_sub(RUN)..start + RUN / 2]);
        let near = &heights[..heights.len().min(start + 2 * RUN)];
        let end = near.iter().rposition(|&height| height > tail * inside)? + 1;

        let (last, outside) = (heights[end - 1], heights.get(end..).filter(|run| run.len() > 1)?);
        let noise = mad_sigma(outside.windows(2).map(|two| two[1] - two[0]));
        // After a very bright column, what it defers looks like one more lit column.
        let may_be_deferred = end > 1 && last < tail * heights[end - 2];
        let has_died_away = outside
            .get(TAIL..)
            .is_none_or(|rest| level(&rest[..rest.len().min(RUN)]).abs() < PAST_THE_TAIL * inside);
        let is_sharp = inside > OUTLINE_IS_CLEAR * noise && last > EDGE_COLUMN_SHARE * inside;
        (is_sharp && has_died_away && !may_be_deferred).then_some(end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The end of 60 columns of light, whose last few and the next are replaced from column 56 on.
    fn end(light: impl Fn(usize) -> f32, near_the_edge: &[f32]) -> Option<usize> {
        let mut row = Vec::from_iter((0..100).map(|at| if at < 60 { light(at) } else { 0.0 }));
        row[56..56 + near_the_edge.len()].copy_from_slice(near_the_edge);
        let noisy = row.iter().zip([1.0, -2.0, 0.0].iter().cycle()).map(|(a, b)| 500.0 - a + b);
        let profile = Profile::of(vec![noisy.collect(); 3]);
        assert!(profile.is_inverted);
        profile.end(DEFERRED_SHARE)
    }

    #[test]
    fn a_tail_is_no_light_and_a_soft_or_doubtful_edge_is_no_edge() {
        let even = |_| 1000.0;
        assert_eq!(end(even, &[]), Some(60));
        assert_eq!(end(even, &[1e3, 1e3, 1e3, 1e3, 150.0, 20.0]), Some(60));
        assert_eq!(end(even, &[1e3, 0.0, 1e3, 700.0]), Some(60));
        assert_eq!(end(|at| 3000.0 - 40.0 * at as f32, &[]), Some(60));
        assert_eq!(end(even, &[1e3, 1e3, 1e3, 5e4, 2500.0]), None);
        assert_eq!(end(|at| 16.0 * (60 - at) as f32, &[]), None);
    }
}
