//! The steps that stack one block of rows.

use std::ops::Range;

use log::debug;
use ndarray::{Array2, ArrayView2, Zip, s};

use super::budget::Variances;
use super::check::OverscanCheck;
use super::least_squares::{LeastSquares, Planes};
use super::offsets::{Offsets, variance_of_borrowing};
use super::overscan::{Overscan, Subtracted};
use super::report::{StackFindings, StackedRows};
use super::saturation::{self, Counted};
use super::thresholds::LEAST_ROWS_FOR_NOISE;
use crate::block::{Block, Layout};
use crate::error::Result;
use crate::frame::Frame;
use crate::simd::add_scaled;

/// What all blocks of a frame have in common.
pub(super) struct Blocks<'a> {
    /// In a stream its rows are [joined](crate::block::Joined).
    pub frame: &'a dyn Frame,
    /// The columns of the image.
    pub columns: usize,
    pub overscan: Overscan<'a>,
    /// The level of saturation that the frame states for each channel.
    pub saturation: Vec<Option<f64>>,
}

/// One thread's working memory.
pub(super) struct Buffers<'a> {
    whole: Block<'a>,
    clean: Block<'a>,
}

impl<'a> Buffers<'a> {
    pub fn new(whole: &'a Layout, overscan: &'a Layout) -> Self {
        Self { whole: Block::new(whole), clean: Block::new(overscan) }
    }
}

impl Blocks<'_> {
    /// Stacks these rows of the frame.
    pub fn stack(
        &self,
        rows: Range<usize>,
        Buffers { whole, clean }: &mut Buffers<'_>,
    ) -> Result<(StackedRows, StackFindings)> {
        let layout = whole.layout;
        let loaded = self.rows_to_load(&rows);
        let wanted = rows.start - loaded.start..rows.end - loaded.start;
        whole.load(self.frame, loaded)?;
        let counted = Counted { rows: wanted.clone(), columns: self.columns };
        let saturated = saturation::mask(whole, self.overscan.layout, &self.saturation, &counted);
        let Subtracted { offsets, noise, charge } =
            self.overscan.subtract(whole, clean, self.frame.extent().images)?;

        let mut stacked = StackedRows::blank(rows.clone(), self.columns);
        let mut found = StackFindings { saturated, ..StackFindings::default() };
        let Some(solution) = LeastSquares::new(layout, &noise) else {
            debug!("rows {rows:?}: they are masked, since no clean overscan gives their noise");
            found.rows_without_overscan = rows.len() as u64;
            return Ok((stacked, found));
        };
        found.rows_left_out = self.rows_left_out(&rows, &solution.alive);
        let mut planes = solution.planes(whole);
        let check = OverscanCheck::of(&planes, &solution, clean, &charge);
        add_scaled(&mut planes.means, check.share as f32, &planes.corrections);
        found.variances = Variances::of(layout, &solution, &noise, rows.len() as f64);
        found.variances.correct(&check);

        let Planes { width, means, variances, .. } = &planes;
        let [means, variances] =
            [means, variances].map(|plane| cut_out(plane, *width, &wanted, self.columns));
        stacked.image.assign(&means);
        stacked.mask = means.mapv(f32::is_nan);
        for (at, row) in wanted.enumerate() {
            let borrowing = self.variance_of_borrowing(&offsets, &solution, row);
            match borrowing {
                Some(variance) => found.rows_borrowing += u64::from(variance > 0.0),
                None => {
                    debug!(
                        "row {}: it is masked, since too few rows tell the error of the offset that it borrows",
                        rows.start + at
                    );
                    stacked.mask.row_mut(at).fill(true);
                    found.rows_without_overscan += 1;
                }
            }
            // The trials of borrowing hold the noise of a row's own offsets too, which is counted already.
            let added = (borrowing.unwrap_or(0.0) - solution.offset_variance).max(0.0);
            Zip::from(stacked.uncertainty.row_mut(at)).and(variances.row(at)).for_each(
                |out, &variance| *out = ((check.corrected(variance.into()) + added) as f32).sqrt(),
            );
        }
        Ok((stacked, found))
    }

    /// For each stage, how many of these `rows` it is left out of: all, unless its channel is `alive`.
    fn rows_left_out(&self, rows: &Range<usize>, alive: &[usize]) -> Vec<u64> {
        let mut left_out = vec![0; self.frame.extent().images];
        for (at, channel) in self.overscan.layout.channels.iter().enumerate() {
            if !alive.contains(&at) {
                left_out[channel.amplifier.stage().index()] = rows.len() as u64;
            }
        }
        left_out
    }

    /// The variance that borrowed offsets give to one of the loaded rows, or `None` if it is not known. In a
    /// stream the later stages read some of a row's packets in the next row, so the worse of the two counts.
    fn variance_of_borrowing(
        &self,
        offsets: &[Offsets],
        solution: &LeastSquares<'_>,
        row: usize,
    ) -> Option<f64> {
        let mut largest: f64 = 0.0;
        for row in row..=row + self.margin() {
            largest = largest.max(variance_of_borrowing(offsets, &solution.offset_shares, row)?);
        }
        Some(largest)
    }

    /// The rows that are loaded on each side of a block. In a stream a row shares its empty packets with them.
    fn margin(&self) -> usize {
        usize::from(self.overscan.layout.row_break.is_some())
    }

    /// A short last block takes in rows of the one before it, for its noise.
    fn rows_to_load(&self, rows: &Range<usize>) -> Range<usize> {
        let first = rows.start.min(rows.end.saturating_sub(LEAST_ROWS_FOR_NOISE));
        first.saturating_sub(self.margin())..self.frame.extent().rows.min(rows.end + self.margin())
    }
}

/// The first `columns` of some `rows` of a plane of this `width`.
fn cut_out<'a>(
    plane: &'a [f32],
    width: usize,
    rows: &Range<usize>,
    columns: usize,
) -> ArrayView2<'a, f32> {
    let plane = ArrayView2::from_shape((plane.len() / width, width), plane);
    plane.expect("a plane holds whole rows").slice_move(s![rows.clone(), ..columns])
}

impl StackedRows {
    fn blank(rows: Range<usize>, columns: usize) -> Self {
        let shape = (rows.len(), columns);
        Self {
            first_row: rows.start,
            image: Array2::from_elem(shape, f32::NAN),
            uncertainty: Array2::from_elem(shape, f32::NAN),
            mask: Array2::from_elem(shape, true),
        }
    }
}
