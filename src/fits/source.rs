//! The two ways to a file's bytes.

use std::fs::File;
use std::io;
use std::ops::{Deref, Range};
use std::sync::OnceLock;

use memmap2::Mmap;

/// The most that is copied at once, so that it is still in cache when it is converted.
const PIECE: usize = 128 << 10;
/// Skipping more than this between two runs is worth a system call.
const GAP: usize = 8 << 10;

/// An open file. Headers and tiles are taken from its map, and plain pixels are copied out of it:
/// mapping and unmapping every page of a frame costs more than that, unless the pages are huge.
#[derive(Debug)]
#[cfg_attr(not(unix), expect(dead_code, reason = "only Unix reads at an offset without a lock"))]
pub(super) struct Source {
    map: Mmap,
    huge_pages: OnceLock<bool>,
    file: File,
}

impl Source {
    pub fn new(map: Mmap, file: File) -> Self {
        Self { map, huge_pages: OnceLock::new(), file }
    }

    /// Visits `count` runs of bytes, the first at `first` and each `stride` after the one before.
    pub fn runs(
        &self,
        first: Range<usize>,
        stride: usize,
        count: usize,
        mut visit: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        let together = together(first.len(), stride);
        for done in (0..count).step_by(together) {
            let runs = together.min(count - done);
            let range = first.start + done * stride..first.end + (done + runs - 1) * stride;
            self.visit(range, |bytes| {
                bytes.chunks(stride).take(runs).for_each(|run| visit(&run[..first.len()]));
            })?;
        }
        Ok(())
    }

    /// Visits the same runs in one piece, unless too much lies between them to copy.
    pub fn all_runs(
        &self,
        first: Range<usize>,
        stride: usize,
        count: usize,
        visit: impl FnOnce(&[u8]),
    ) -> io::Result<bool> {
        if !self.is_mapped() && count > together(first.len(), stride) {
            return Ok(false);
        }
        self.visit(first.start..first.end + (count - 1) * stride, visit).map(|()| true)
    }

    /// Visits these bytes, and what follows them if that costs nothing.
    fn visit(&self, range: Range<usize>, visit: impl FnOnce(&[u8])) -> io::Result<()> {
        #[cfg(unix)]
        if !self.is_mapped() {
            use std::cell::RefCell;
            use std::os::unix::fs::FileExt;

            thread_local!(static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
            return BUFFER.with_borrow_mut(|buffer| {
                buffer.resize(buffer.len().max(range.len()), 0);
                let bytes = &mut buffer[..range.len()];
                self.file.read_exact_at(bytes, range.start as u64).map(|()| visit(bytes))
            });
        }
        visit(&self.map[range.start..]);
        Ok(())
    }

    fn is_mapped(&self) -> bool {
        cfg!(not(unix)) || *self.huge_pages.get_or_init(|| has_huge_pages(&self.map))
    }
}

/// How many runs of this length are copied at once.
fn together(length: usize, stride: usize) -> usize {
    if stride - length > GAP { 1 } else { (PIECE / stride).max(1) }
}

/// Whether Linux maps this file 2 MiB at a time. The page faults tell: after the first byte of such
/// a page, the others come without one. The answer only changes the speed.
fn has_huge_pages(map: &[u8]) -> bool {
    const PAGE: usize = 2 << 20;
    const PLACES: usize = 8;
    let pages = map.len() / PAGE;
    let faults = || -> Option<usize> {
        let status = std::fs::read_to_string("/proc/thread-self/stat").ok()?;
        status.rsplit_once(')')?.1.split_whitespace().nth(7)?.parse().ok()
    };
    let faults_after = |offsets: &[usize]| {
        for page in (1..=PLACES).map(|place| place * pages / (PLACES + 1) * PAGE) {
            offsets.iter().for_each(|offset| _ = std::hint::black_box(map[page + offset]));
        }
        faults()
    };
    let few_more = || {
        Some(faults_after(&[0])? + 3 * PLACES / 2 > faults_after(&[PAGE / 4, PAGE / 2, PAGE - 1])?)
    };
    pages > PLACES && few_more() == Some(true)
}

impl Deref for Source {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.map
    }
}
