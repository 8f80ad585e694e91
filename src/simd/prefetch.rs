//! Fetching a frame's next rows while the arithmetic on the last ones goes on.

use super::machine::{CACHE_LINE, prefetch};

/// Where one image's next rows are stored. The address is only a hint, and is never read through.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct NextRows {
    address: usize,
    row_bytes: usize,
    stride_bytes: usize,
}

impl NextRows {
    /// Rows that are like `first`, and start `stride` values apart.
    pub fn new<T>(first: &[T], stride: usize) -> Self {
        let (address, row_bytes) = (first.as_ptr().addr(), size_of_val(first));
        Self { address, row_bytes, stride_bytes: stride * size_of::<T>() }
    }
}

/// The cache lines of all images' next rows.
#[derive(Debug, Default)]
pub(crate) struct Prefetch {
    /// An address in each line of the first row, and the bytes from there to the next row.
    lines: Vec<(usize, usize)>,
}

impl Prefetch {
    pub fn clear(&mut self) {
        self.lines.clear();
    }

    pub fn add(&mut self, NextRows { address, row_bytes, stride_bytes }: NextRows) {
        let Some(last) = row_bytes.checked_sub(1) else { return };
        let places = (0..last).step_by(CACHE_LINE).chain([last]);
        self.lines.extend(places.map(|place| (address + place, stride_bytes)));
    }

    /// The lines of a row, counted from the first that is not loaded yet.
    pub fn row(&self, row: usize) -> CacheLines<'_> {
        CacheLines { lines: &self.lines, row }
    }
}

/// Cache lines to be asked for a few at a time: the processor stalls on more than about twenty.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CacheLines<'a> {
    lines: &'a [(usize, usize)],
    row: usize,
}

impl CacheLines<'_> {
    pub fn len(self) -> usize {
        self.lines.len()
    }

    #[inline(always)]
    pub fn fetch(&mut self, count: usize) {
        let (now, later) = self.lines.split_at(count.min(self.lines.len()));
        for &(address, stride) in now {
            prefetch(std::ptr::without_provenance::<u8>(address.wrapping_add(self.row * stride)));
        }
        self.lines = later;
    }
}
