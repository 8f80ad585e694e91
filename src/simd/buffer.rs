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
        // The allocator keeps small pieces at hand, but not for those who ask for zeros.
        let mut memory =
            if huge { vec![0.0; length + slack] } else { Vec::with_capacity(length + slack) };
        memory.resize(length + slack, 0.0);
        let start = memory.as_ptr().align_offset(alignment).min(slack);
        let buffer = Self { memory, used: start..start + length };
        #[cfg(target_os = "linux")]
        if huge {
            ask_for_huge_pages(&buffer);
        }
        buffer
    }

    /// If it is shorter than this, it is replaced by so many zeros.
    pub fn make_room(&mut self, length: usize) {
        if self.len() < length {
            *self = Self::zeros(length);
        }
    }
}

impl From<&[f32]> for Buffer {
    fn from(values: &[f32]) -> Self {
        let slack = CACHE_LINE / size_of::<f32>();
        let mut memory: Vec<f32> = Vec::with_capacity(values.len() + slack);
        let start = memory.as_ptr().align_offset(CACHE_LINE).min(slack);
        memory.resize(start, 0.0);
        memory.extend_from_slice(values);
        Self { memory, used: start..start + values.len() }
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
