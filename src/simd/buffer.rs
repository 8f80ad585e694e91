//! Memory for working rows.

use std::ops::{Deref, DerefMut, Range};

use super::machine::CACHE_LINE;

const HUGE_PAGE: usize = 2 << 20;

/// Floats that start on a cache line, since a vector that straddles two takes twice as long to load.
/// On Linux, many of them lie in huge pages.
#[derive(Debug, Default)]
pub(crate) struct Buffer {
    memory: Vec<f32>,
    used: Range<usize>,
}

impl Buffer {
    pub fn zeros(length: usize) -> Self {
        let huge = cfg!(target_os = "linux") && length * size_of::<f32>() >= HUGE_PAGE;
        let alignment = if huge { HUGE_PAGE } else { CACHE_LINE };
        let slack = alignment / size_of::<f32>();
        let memory = vec![0.0; length + slack];
        let start = memory.as_ptr().align_offset(alignment).min(slack);
        let buffer = Self { memory, used: start..start + length };
        #[cfg(target_os = "linux")]
        if huge {
            ask_for_huge_pages(&buffer);
        }
        buffer
    }
}

impl From<&[f32]> for Buffer {
    fn from(values: &[f32]) -> Self {
        let mut buffer = Self::zeros(values.len());
        buffer.copy_from_slice(values);
        buffer
    }
}

impl FromIterator<f32> for Buffer {
    fn from_iter<I: IntoIterator<Item = f32>>(values: I) -> Self {
        Self::from(&Vec::from_iter(values)[..])
    }
}

/// A copy of its memory would start at another place of a cache line.
impl Clone for Buffer {
    fn clone(&self) -> Self {
        Self::from(&self[..])
    }
}

/// A refusal costs only speed.
#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "faulting a block in by small pages takes 6 % of an estimate")]
fn ask_for_huge_pages(values: &[f32]) {
    let whole_pages = size_of_val(values) / HUGE_PAGE * HUGE_PAGE;
    // SAFETY: the range lies within `values`, and this advice changes none of its bytes.
    unsafe { libc::madvise(values.as_ptr().cast_mut().cast(), whole_pages, libc::MADV_HUGEPAGE) };
}

impl Deref for Buffer {
    type Target = [f32];

    #[inline(always)]
    fn deref(&self) -> &[f32] {
        &self.memory[self.used.clone()]
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.memory[self.used.clone()]
    }
}
