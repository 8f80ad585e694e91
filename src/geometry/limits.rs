//! The sizes that nothing may exceed.

/// The most amplifiers that a sensor or a file may have. Σ grows with their fourth power, and a
/// later release may raise it.
pub const MAX_AMPLIFIERS: usize = 64;

/// The most columns that a frame may have, after any Skipper samples are averaged.
pub(crate) const MAX_COLUMNS: usize = 1 << 16;

/// The most pixels that one row may have over all images. A block of such rows takes 512 MiB.
const MAX_ROW_PIXELS: usize = 1 << 19;

/// Why a row of this many images and columns is too long, if it is.
pub(crate) fn why_row_too_long(images: usize, columns: usize) -> Option<String> {
    (images * columns > MAX_ROW_PIXELS).then(|| format!(
        "a row of {images} images and {columns} columns is past the limit of {MAX_ROW_PIXELS} pixels"
    ))
}
