//! Getting at a file's bytes without holding them in private memory.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use memmap2::{Mmap, MmapMut};

use super::fault::{Fault, Outcome, fault};
use super::limits::MAX_INFLATED_BYTES;
use super::scan::Stream;
use super::source::Source;
use crate::error::FileFault;

/// No deflate stream grows by more than this factor.
const BEST_DEFLATE_RATIO: u64 = 1032;
const BUFFER: usize = 1 << 18;

/// Lets `scan` read the file to its end, and maps it. A gzipped file is inflated as `scan` goes.
pub(super) fn load<T>(
    path: &Path,
    scan: impl FnOnce(&mut dyn Stream) -> Outcome<T>,
) -> Outcome<(Source, T)> {
    // Before opening: opening a pipe waits for its writer.
    require_regular(&path.metadata()?)?;
    let file = File::open(path)?;
    if file.metadata()?.len() == 0 {
        return Err(fault!(Foreign, "the file is empty"));
    }
    let bytes = map(&file)?;
    if !bytes.starts_with(&[0x1f, 0x8b]) {
        let found = scan(&mut &bytes[..])?;
        return Ok((Source::new(bytes, file), found));
    }
    let copy = tempfile::tempfile().map_err(temporary)?;
    let mut stream = Inflating {
        source: BufReader::with_capacity(BUFFER, MultiGzDecoder::new(&bytes[..])),
        copy: BufWriter::with_capacity(BUFFER, &copy),
        position: 0,
        capacity: (bytes.len() as u64).saturating_mul(BEST_DEFLATE_RATIO),
    };
    let found = scan(&mut stream)?;
    stream.copy.flush().map_err(temporary)?;
    drop(stream);
    Ok((Source::new(map(&copy)?, copy), found))
}

pub(super) fn require_regular(metadata: &std::fs::Metadata) -> Outcome<()> {
    if metadata.is_dir() {
        let reason = "this is a folder: name a file in it".to_owned();
        Err(Fault::new(FileFault::Io(io::ErrorKind::IsADirectory), reason))
    } else if !metadata.is_file() {
        Err(fault!(Unsupported, "this is a pipe or a device: use a regular file"))
    } else {
        Ok(())
    }
}

#[expect(unsafe_code, reason = "mapping lets threads touch only the columns they need, unlocked")]
fn map(file: &File) -> io::Result<Mmap> {
    // SAFETY: the map is read-only, and `FitsFrame` documents that the file must not change.
    unsafe { Mmap::map(file) }
}

/// So many bytes that live in an unnamed temporary file.
#[expect(unsafe_code, reason = "a mapped file does not count as private memory")]
pub(super) fn scratch(length: usize) -> Outcome<MmapMut> {
    let file = tempfile::tempfile().map_err(temporary)?;
    // Written out, so that a full disk is an error here and not a signal later.
    let zeros = vec![0; BUFFER];
    for start in (0..length).step_by(BUFFER) {
        (&file).write_all(&zeros[..BUFFER.min(length - start)]).map_err(temporary)?;
    }
    // SAFETY: the file has no name, so nothing else changes it.
    unsafe { MmapMut::map_mut(&file) }.map_err(temporary)
}

fn temporary(error: io::Error) -> Fault {
    let folder = std::env::temp_dir();
    Fault::from(error).within(format!("cannot unpack it into {} (set TMPDIR)", folder.display()))
}

fn cut_in_data(promised: usize, held: impl std::fmt::Display) -> Fault {
    fault!(
        Truncated,
        "the file is cut: the header promises {promised} bytes of data, but {held} follow"
    )
}

impl Stream for &[u8] {
    fn append(&mut self, length: usize, buffer: &mut Vec<u8>) -> Outcome<()> {
        let (next, rest) = self.split_at(length.min(self.len()));
        buffer.extend_from_slice(next);
        *self = rest;
        Ok(())
    }

    fn expect(&self, length: usize) -> Outcome<()> {
        if length > self.len() { Err(cut_in_data(length, self.len())) } else { Ok(()) }
    }

    fn skip(&mut self, length: usize) -> Outcome<()> {
        *self = &self[length..];
        Ok(())
    }
}

struct Inflating<'a> {
    source: BufReader<MultiGzDecoder<&'a [u8]>>,
    copy: BufWriter<&'a File>,
    position: u64,
    /// The most that the gzipped file could hold.
    capacity: u64,
}

impl Inflating<'_> {
    /// Copies up to `length` bytes, showing them to `see`, and returns how many there were.
    fn advance(&mut self, length: usize, mut see: impl FnMut(&[u8])) -> Outcome<usize> {
        let mut done = 0;
        while done < length {
            let ready = self.source.fill_buf().map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => {
                    fault!(Truncated, "the gzipped file is cut: copy it again")
                }
                _ => fault!(Malformed, "the gzipped file is damaged: {error}"),
            })?;
            let taken = ready.len().min(length - done);
            if taken == 0 {
                break;
            }
            see(&ready[..taken]);
            self.copy.write_all(&ready[..taken]).map_err(temporary)?;
            self.source.consume(taken);
            done += taken;
        }
        self.position += done as u64;
        Ok(done)
    }
}

impl Stream for Inflating<'_> {
    fn append(&mut self, length: usize, buffer: &mut Vec<u8>) -> Outcome<()> {
        self.advance(length, |bytes| buffer.extend_from_slice(bytes)).map(drop)
    }

    fn expect(&self, length: usize) -> Outcome<()> {
        let end = self.position.saturating_add(length as u64);
        if end > MAX_INFLATED_BYTES {
            let limit = MAX_INFLATED_BYTES >> 30;
            Err(fault!(TooLarge, "the file would inflate past the limit of {limit} GiB: gunzip it"))
        } else if end > self.capacity {
            Err(cut_in_data(length, format_args!("at most {}", self.capacity)))
        } else {
            Ok(())
        }
    }

    fn skip(&mut self, length: usize) -> Outcome<()> {
        match self.advance(length, |_| ())? {
            held if held < length => Err(cut_in_data(length, held)),
            _ => Ok(()),
        }
    }
}
