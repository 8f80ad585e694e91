//! A slip that shows in the charge: it steps at some row, and the images are misplaced on one side alone.

use std::ops::Range;

use super::row_charges::{RowCharges, Step};
use super::whole_rows::WholeRows;
use crate::error::Result;

pub(super) struct Slip {
    pub row: usize,
    pub usable: Range<usize>,
}

#[derive(Clone, Copy)]
enum Side {
    Before,
    After,
}

impl Side {
    fn of(self, step: &Step, rows: &Range<usize>) -> Range<usize> {
        match self {
            Self::Before => rows.start..step.within.start,
            Self::After => step.within.end..rows.end,
        }
    }
}

pub(super) fn slip_in(all: &WholeRows<'_>) -> Result<Option<Slip>> {
    // The light of whole rows shows a step far more sharply than their overscan does.
    let charges = RowCharges::measure(all.frame, &all.layout(), all.rows.clone())?;
    let Some(step) = charges.step() else { return Ok(None) };
    let is_as_described =
        |side: Side| WholeRows { rows: side.of(&step, &all.rows), ..*all }.is_as_described();
    let sound_side = match (is_as_described(Side::Before)?, is_as_described(Side::After)?) {
        (Some(true), Some(false)) => Side::Before,
        (Some(false), Some(true)) => Side::After,
        _ => return Ok(None),
    };
    let mut slip = Slip { row: step.row, usable: sound_side.of(&step, &all.rows) };
    // The spoilt rows may step again, and by more, as each block is cleaned in its own way.
    loop {
        let usable = charges.within(&slip.usable);
        let Some(step) = usable.step().filter(|_| !usable.change_steadily()) else {
            return Ok(Some(slip));
        };
        slip = Slip { row: step.row, usable: sound_side.of(&step, &slip.usable) };
    }
}
