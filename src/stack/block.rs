//! The steps that stack one block of rows.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Zip, s};

use super::budget::Variances;
use super::check::Check;
use super::offsets::variance_of_borrowing;
use super::overscan::{Overscan, Subtracted};
use super::report::{Findings, StackedRows};
use super::saturation::{self, Counted};
use super::sum::Sum;
use crate::block::{Block, Layout};
use crate::error::Result;
use crate::frame::Frame;
use crate::simd::add_scaled;

/// The rows that a block's noise is taken from, at least.
const LEAST_ROWS: usize = 64;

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
    pub fn stack(
        &self,
        rows: Range<usize>,
        Buffers { whole, clean }: &mut Buffers<'_>,
    ) -> Result<(StackedRows, Findings)> {
        let (layout, loaded) = (whole.layout, self.rows_to_load(&rows));
        let wanted = rows.start - loaded.start..rows.end - loaded.start;
        whole.load(self.frame, loaded)?;
        let counted = Counted { rows: wanted.clone(), columns: self.columns };
        let saturated = saturation::mask(whole, self.overscan.layout, &self.saturation, &counted);
        let Subtracted { offsets, noise, charge } =
            self.overscan.subtract(whole, clean, self.frame.extent().images)?;

        let mut stacked = StackedRows::blank(rows.clone(), self.columns);
        let mut found = Findings { saturated, ..Findings::default() };
        let Some(sum) = Sum::new(layout, &noise) else {
            found.rows_without_overscan = rows.len() as u64;
            return Ok((stacked, found));
        };
        found.rows_left_out = vec![0; self.frame.extent().images];
        for at in (0..layout.channels.len()).filter(|at| !sum.alive.contains(at)) {
            found.rows_left_out[layout.channels[at].amplifier.stage().index()] = rows.len() as u64;
        }
        let mut planes = sum.of(whole);
        let check = Check::of(&planes, &sum, clean, &charge);
        add_scaled(&mut planes.means, check.share as f32, &planes.corrections);
        found.variances = Variances::of(layout, &sum, &noise, rows.len() as f64);
        found.variances.correct(&check);

        let [means, variances] = [&planes.means, &planes.variances].map(|plane| {
            let plane = ArrayView2::from_shape((whole.rows, plane.len() / whole.rows), plane);
            plane.expect("the plane has these rows").slice_move(s![wanted.clone(), ..self.columns])
        });
        stacked.image.assign(&means);
        stacked.mask = means.mapv(f32::is_nan);
        for (at, row) in wanted.enumerate() {
            // In a stream the later stages read some of a row's packets in the next row.
            let borrowing = (row..=row + self.margin())
                .map(|row| variance_of_borrowing(&offsets, &sum.offset_shares, row))
                .try_fold(0.0, |most, variance| Some(f64::max(most, variance?)));
            if borrowing.is_none() {
                stacked.mask.row_mut(at).fill(true);
                found.rows_without_overscan += 1;
            }
            found.rows_borrowing += u64::from(borrowing.is_some_and(|variance| variance > 0.0));
            // The trials hold the noise of a row's own offsets too, which is counted already.
            let added = (borrowing.unwrap_or(0.0) - sum.of_offsets).max(0.0);
            Zip::from(stacked.uncertainty.row_mut(at)).and(variances.row(at)).for_each(
                |out, &variance| *out = ((check.corrected(variance.into()) + added) as f32).sqrt(),
            );
        }
        Ok((stacked, found))
    }

    /// A joined row takes its two offsets from the rows beside it too.
    fn margin(&self) -> usize {
        usize::from(self.overscan.layout.row_break.is_some())
    }

    /// A short last block takes in rows of the one before it.
    fn rows_to_load(&self, rows: &Range<usize>) -> Range<usize> {
        let first = rows.start.min(rows.end.saturating_sub(LEAST_ROWS));
        first.saturating_sub(self.margin())..self.frame.extent().rows.min(rows.end + self.margin())
    }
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
