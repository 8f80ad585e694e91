//! A file's bytes, read at any place by any number of threads.
//!
//! The file is never mapped into memory: if it were then cut, the system would end the process.

use std::cell::RefCell;
use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::fault::{Fault, Outcome, fault};
use crate::error::FileFault;

/// The most that is copied at once, so that it is still in cache when it is converted.
pub(super) const PIECE: usize = 128 << 10;
/// Skipping more than this between two runs is worth a system call.
const GAP: usize = 8 << 10;
/// The places at which a file is sampled: two in each image of 16. Each may cost a disk a seek.
const SAMPLES: usize = 32;
/// The bytes of a sample: 32 pixels or more, whose noise no other frame repeats.
const SAMPLE_BYTES: usize = 256;

#[derive(Debug)]
pub(super) struct Source {
    file: File,
    /// `None` if changes are not looked for.
    opened: Option<Opened>,
}

/// The state of a file when it was opened.
#[derive(Debug)]
struct Opened {
    metadata: Metadata,
    samples: Vec<u8>,
    /// The last [`status_time`] at which the samples were still the same.
    compared: Mutex<Option<StatusTime>>,
}

impl Source {
    /// Opens a file for a short look, which [`unless_changed`](Self::unless_changed) does not guard.
    pub fn open(path: &Path) -> Outcome<Self> {
        // Before opening: opening a pipe waits for its writer.
        require_regular(&path.metadata()?)?;
        Ok(Self { file: File::open(path)?, opened: None })
    }

    /// Notes the file's state, so that a change from now on shows.
    pub fn watched(self) -> Outcome<Self> {
        let metadata = self.file.metadata()?;
        let (samples, compared) = (self.samples(metadata.len())?, status_time(&metadata).into());
        Ok(Self { opened: Some(Opened { metadata, samples, compared }), ..self })
    }

    pub fn temporary(file: File) -> Self {
        Self { file, opened: None }
    }

    pub fn length(&self) -> Outcome<usize> {
        let too_large = |_| fault!(TooLarge, "the file is too large for this processor");
        self.file.metadata()?.len().try_into().map_err(too_large)
    }

    /// The outcome of some reading, unless the file has been written to since it was opened. That
    /// comes first, as it explains any other fault.
    pub fn unless_changed<T>(&self, outcome: Outcome<T>) -> Outcome<T> {
        let Some(opened) = &self.opened else { return outcome };
        let now = self.file.metadata()?;
        let state = |metadata: &Metadata| (metadata.len(), metadata.modified().ok());
        if state(&now) == state(&opened.metadata) && !self.is_rewritten(opened, &now)? {
            return outcome;
        }
        Err(fault!(Changed, "the file changed while it was read: try again once it is complete"))
    }

    /// Whether the file has been written to, and its time then set back, as `cp -p` may do. That
    /// moves the time of its status, but so does a harmless `chmod`, link or move. Only the bytes can
    /// tell which it was, and to keep all of them would double the reading.
    fn is_rewritten(&self, opened: &Opened, now: &Metadata) -> io::Result<bool> {
        let mut compared = opened.compared.lock().unwrap_or_else(PoisonError::into_inner);
        if *compared != status_time(now) {
            if self.samples(now.len())? != opened.samples {
                return Ok(true);
            }
            *compared = status_time(now);
        }
        Ok(false)
    }

    /// Runs of bytes that are spread evenly over a file of this length.
    fn samples(&self, length: u64) -> io::Result<Vec<u8>> {
        let step = length.div_ceil(SAMPLES as u64).max(SAMPLE_BYTES as u64);
        let mut samples = Vec::with_capacity(SAMPLES * SAMPLE_BYTES);
        for position in (0..length.div_ceil(step)).map(|number| number * step) {
            let reader = Reader { file: &self.file, position };
            reader.take(SAMPLE_BYTES as u64).read_to_end(&mut samples)?;
        }
        Ok(samples)
    }

    pub fn read(&self, start: usize, bytes: &mut [u8]) -> io::Result<()> {
        self.reader(start).read_exact(bytes)
    }

    /// Reads on from `start`, without moving any other reader.
    pub fn reader(&self, start: usize) -> Reader<'_> {
        Reader { file: &self.file, position: start as u64 }
    }

    /// Visits `count` runs of bytes, the first at `first` and each `stride` after the one before.
    /// `visit` gets them in one slice, with the distance at which they lie in that.
    pub fn runs(
        &self,
        first: Range<usize>,
        stride: usize,
        count: usize,
        visit: impl FnOnce(&[u8], usize),
    ) -> io::Result<()> {
        thread_local!(static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        let one_by_one = stride - first.len() > GAP;
        let step = if one_by_one { first.len() } else { stride };
        let length = (count - 1) * step + first.len();
        BUFFER.with_borrow_mut(|buffer| {
            buffer.resize(buffer.len().max(length), 0);
            let bytes = &mut buffer[..length];
            let pieces = bytes.chunks_mut(if one_by_one { step } else { length });
            for (index, piece) in pieces.enumerate() {
                self.read(first.start + index * stride, piece)?;
            }
            visit(bytes, step);
            Ok(())
        })
    }
}

/// Seconds and nanoseconds.
type StatusTime = (i64, i64);

/// When anything about a file last changed. No program can set that back.
#[cfg(unix)]
fn status_time(metadata: &Metadata) -> Option<StatusTime> {
    use std::os::unix::fs::MetadataExt;

    Some((metadata.ctime(), metadata.ctime_nsec()))
}

#[cfg(not(unix))]
fn status_time(_: &Metadata) -> Option<StatusTime> {
    None
}

#[derive(Clone)]
pub(super) struct Reader<'a> {
    file: &'a File,
    position: u64,
}

impl Read for Reader<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = read_at(self.file, bytes, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

#[cfg(unix)]
fn read_at(file: &File, bytes: &mut [u8], position: u64) -> io::Result<usize> {
    std::os::unix::fs::FileExt::read_at(file, bytes, position)
}

#[cfg(windows)]
fn read_at(file: &File, bytes: &mut [u8], position: u64) -> io::Result<usize> {
    std::os::windows::fs::FileExt::seek_read(file, bytes, position)
}

#[cfg(not(any(unix, windows)))]
fn read_at(mut file: &File, bytes: &mut [u8], position: u64) -> io::Result<usize> {
    static ONE_AT_A_TIME: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    io::Seek::seek(&mut file, io::SeekFrom::Start(position))?;
    file.read(bytes)
}

pub(super) fn require_regular(metadata: &Metadata) -> Outcome<()> {
    if metadata.is_dir() {
        let reason = "this is a folder: name a file in it".to_owned();
        Err(Fault::new(FileFault::Io(io::ErrorKind::IsADirectory), reason))
    } else if !metadata.is_file() {
        Err(fault!(Unsupported, "this is a pipe or a device: use a regular file"))
    } else {
        Ok(())
    }
}

/// A failure to write a temporary file.
pub(super) fn temporary(error: io::Error) -> Fault {
    let folder = std::env::temp_dir();
    Fault::from(error).within(format!("cannot unpack it into {} (set TMPDIR)", folder.display()))
}
