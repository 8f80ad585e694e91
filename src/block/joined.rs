//! Each row of a frame with the next one after it, as a continuous register delivers them.

use std::ops::Range;

use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::{Image, overlap};

/// A frame of twice the width, whose row r is the rows r and r + 1. The second half of the last is NaN.
pub(crate) struct Joined<'a> {
    pub frame: &'a dyn Frame,
    /// The columns at the break that are cut, and read as NaN.
    pub gap: Range<usize>,
}

impl Frame for Joined<'_> {
    fn extent(&self) -> Extent {
        let extent = self.frame.extent();
        Extent { columns: 2 * extent.columns, ..extent }
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent().check(image, &rows, &columns, out.len())?;
        let Extent { rows: height, columns: width, .. } = self.frame.extent();
        // Whole rows, so that a compressed one is decoded once for both of its halves.
        let mut stream = vec![f64::NAN; (rows.len() + 1) * width];
        let stored = rows.start..height.min(rows.end + 1);
        self.frame.read(image, stored.clone(), 0..width, &mut stream[..stored.len() * width])?;
        for (row, out) in out.chunks_exact_mut(columns.len().max(1)).enumerate() {
            out.copy_from_slice(&stream[row * width..][columns.clone()]);
            overlap(&self.gap, &columns).for_each(|column| out[column - columns.start] = f64::NAN);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;

    #[test]
    fn a_row_runs_on_into_the_next_but_for_the_gap_and_the_last_row() {
        let frame = Array3::from_shape_fn((1, 2, 4), |(_, row, column)| (10 * row + column) as f64);
        let mut out = [0.0; 10];
        let joined = Joined { frame: &frame, gap: 3..5 };
        joined.read(Image::from_index(0), 0..2, 2..7, &mut out).unwrap();
        let known = out.map(|pixel| if pixel.is_nan() { -1 } else { pixel as i32 });
        assert_eq!(known, [2, -1, -1, 11, 12, 12, -1, -1, -1, -1]);
    }
}
