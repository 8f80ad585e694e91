//! How an image must be taken to fit the others.

use std::ops::Range;

use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::Image;

/// The default takes an image as it is stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Way {
    pub mirrored: bool,
    pub flipped: bool,
    pub inverted: bool,
    /// By how much it records each packet later than its stage should, once it is mirrored and flipped.
    pub rows_late: isize,
    pub columns_late: isize,
}

impl Way {
    pub const AS_STORED: Self =
        Self { mirrored: false, flipped: false, inverted: false, rows_late: 0, columns_late: 0 };

    /// The part of it that takes another survey of the pixels. A sign and a delay show in any survey.
    pub fn turn(self) -> Self {
        Self { inverted: false, columns_late: 0, ..self }
    }

    /// The way of the same image, if the columns of all run in the other direction.
    pub fn backwards(self) -> Self {
        Self { mirrored: !self.mirrored, columns_late: -self.columns_late, ..self }
    }

    pub fn is_late(self) -> bool {
        self.rows_late != 0 || self.columns_late != 0
    }

    /// The numbers of the images that are taken in such a way.
    pub fn numbers(ways: &[Self], is: impl Fn(&Self) -> bool) -> Vec<usize> {
        (1..).zip(ways).filter(|(_, way)| is(way)).map(|(number, _)| number).collect()
    }
}

/// A frame whose images are taken in these ways. What lies outside the stored image is NaN.
pub(crate) struct Laid<'a> {
    pub frame: &'a dyn Frame,
    pub ways: &'a [Way],
}

impl Frame for Laid<'_> {
    fn extent(&self) -> Extent {
        self.frame.extent()
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        let (extent, way) =
            (self.extent(), self.ways.get(image.index()).copied().unwrap_or_default());
        if way == Way::AS_STORED {
            return self.frame.read(image, rows, columns, out);
        }
        extent.check(image, &rows, &columns, out.len())?;
        let down = Axis::new(&rows, way.rows_late, way.flipped, extent.rows);
        let along = Axis::new(&columns, way.columns_late, way.mirrored, extent.columns);
        let mut stored = vec![0.0; down.stored.len() * along.stored.len()];
        self.frame.read(image, down.stored.clone(), along.stored.clone(), &mut stored)?;
        out.fill(f64::NAN);
        let sign = if way.inverted { -1.0 } else { 1.0 };
        for (row, pixels) in stored.chunks_exact(along.stored.len().max(1)).enumerate() {
            let out = &mut out[down.place(row) * columns.len()..];
            for (column, pixel) in pixels.iter().enumerate() {
                out[along.place(column)] = sign * pixel;
            }
        }
        Ok(())
    }
}

/// Where some wanted rows, or columns, are stored.
struct Axis {
    stored: Range<usize>,
    /// The wanted ones that lie before the image.
    missing: usize,
    is_reversed: bool,
}

impl Axis {
    fn new(wanted: &Range<usize>, late: isize, is_reversed: bool, length: usize) -> Self {
        let [start, end] =
            [wanted.start, wanted.end].map(|at| at.saturating_add_signed(late).min(length));
        let stored = if is_reversed { length - end..length - start } else { start..end };
        Self {
            stored,
            missing: late.min(0).unsigned_abs().saturating_sub(wanted.start),
            is_reversed,
        }
    }

    /// The place among the wanted ones of the stored one with this `index`.
    fn place(&self, index: usize) -> usize {
        self.missing + if self.is_reversed { self.stored.len() - 1 - index } else { index }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;

    #[test]
    fn each_pixel_comes_from_where_its_way_says() {
        let frame =
            Array3::from_shape_fn((1, 4, 5), |(_, row, column)| (1 + 10 * row + column) as f64);
        for number in 0..8 * 11 * 13isize {
            let [mirrored, flipped, inverted] = [1, 2, 4].map(|bit| number & bit != 0);
            let (rows_late, columns_late) = (number / 8 % 11 - 5, number / 88 - 6);
            let way = Way { mirrored, flipped, inverted, rows_late, columns_late };
            let mut found = [0.0; 6];
            Laid { frame: &frame, ways: &[way] }
                .read(Image::from_index(0), 1..3, 1..4, &mut found)
                .unwrap();
            let expected = |at: isize| {
                let (row, column) = (1 + at / 3 + rows_late, 1 + at % 3 + columns_late);
                let row = usize::try_from(if flipped { 3 - row } else { row }).ok()?;
                let column = usize::try_from(if mirrored { 4 - column } else { column }).ok()?;
                Some(frame.get((0, row, column))? * if inverted { -1.0 } else { 1.0 })
            };
            let found = found.map(|pixel| Some(pixel).filter(|pixel| !pixel.is_nan()));
            assert!(found.into_iter().eq((0..6).map(expected)), "{way:?}");
        }
    }
}
