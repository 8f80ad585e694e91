//! A few rows that stand for a whole frame.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Image;

/// The rows that tell one frame from another.
const FINGERPRINT_ROWS: usize = 3;

/// At most `count` whole rows of an image, spread evenly over `rows`. Each has its first valid pixel taken
/// off, so that single precision holds it.
pub(super) fn of(
    frame: &dyn Frame,
    image: usize,
    rows: &Range<usize>,
    count: usize,
) -> Result<Vec<Vec<f32>>> {
    let (columns, count) = (frame.extent().columns, count.min(rows.len()));
    let mut pixels = vec![0.0; columns];
    let read = |number: usize| {
        let row = rows.start + (2 * number + 1) * rows.len() / (2 * count);
        frame.read(Image::from_index(image), row..row + 1, 0..columns, &mut pixels)?;
        let origin = pixels.iter().copied().find(|pixel| pixel.is_finite()).unwrap_or(0.0);
        Ok(pixels.iter().map(|pixel| (pixel - origin) as f32).collect())
    };
    (0..count).map(read).collect()
}

/// A number that is the same for two copies of a frame, even if one has had its offsets taken off.
/// Only these `images` (from 0) are read.
pub(super) fn fingerprint(frame: &dyn Frame, images: &[usize], rows: &Range<usize>) -> Result<u64> {
    let mut hasher = DefaultHasher::new();
    frame.extent().hash(&mut hasher);
    for &image in images {
        for row in of(frame, image, rows, FINGERPRINT_ROWS)? {
            row.iter().for_each(|pixel| pixel.to_bits().hash(&mut hasher));
        }
    }
    Ok(hasher.finish())
}
