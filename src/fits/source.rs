//! The two ways to a file's bytes.

use std::cell::RefCell;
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
        thread_local!(static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        let together = if stride - first.len() > GAP { 1 } else { (PIECE / stride).max(1) };
        BUFFER.with_borrow_mut(|buffer| {
            for done in (0..count).step_by(together) {
                let last = count.min(done + together) - 1;
                let bytes =
                    self.bytes(first.start + done * stride..first.end + last * stride, buffer)?;
                let runs = || bytes.chunks(stride).map(|run| &run[..first.len()]);
                // Runs are too short for the processor to fetch ahead. This asks for all their cache lines at once.
                std::hint::black_box(
                    runs()
                        .map(|run| run.chunks(64).fold(0, |bits, line| bits ^ line[0]))
                        .fold(0, |a, b| a ^ b),
                );
                runs().for_each(&mut visit);
            }
            Ok(())
        })
    }

    #[cfg(unix)]
    fn bytes<'a>(&'a self, range: Range<usize>, buffer: &'a mut Vec<u8>) -> io::Result<&'a [u8]> {
        if *self.huge_pages.get_or_init(|| has_huge_pages(&self.map)) {
            return Ok(&self.map[range]);
        }
        buffer.resize(buffer.len().max(range.len()), 0);
        std::os::unix::fs::FileExt::read_exact_at(
            &self.file,
            &mut buffer[..range.len()],
            range.start as u64,
        )?;
        Ok(&buffer[..range.len()])
    }

    #[cfg(not(unix))]
    fn bytes<'a>(&'a self, range: Range<usize>, _: &mut Vec<u8>) -> io::Result<&'a [u8]> {
        Ok(&self.map[range])
    }
}

/// Whether Linux maps this file 2 MiB at a time. The page faults tell: after the first byte of such
/// a page, the others come without one. The answer only changes the speed.
#[cfg(unix)]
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
