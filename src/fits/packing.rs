//! Files that are compressed as a whole. They are inflated into a temporary file while their headers
//! are scanned, so that a file that cannot be used costs no more than its first fault.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;

use super::fault::{Fault, Outcome, fault};
use super::limits::MAX_INFLATED_BYTES;
use super::scan::{OPENING, Stream, not_fits};
use super::source::{Reader, Source, temporary};
use crate::doubt::Doubt;

const BUFFER: usize = 1 << 18;

/// Lets `scan` read the file to its end, and gives its bytes as FITS.
pub(super) fn load<T>(
    path: &Path,
    scan: impl FnOnce(&mut dyn Stream) -> Outcome<T>,
) -> Outcome<(Source, T)> {
    let source = Source::open(path)?.watched()?;
    let length = source.length()?;
    let Some(packing) = Packing::of(&source)? else {
        let found = source.unless_changed(scan(&mut Plain { source: &source, left: 0..length }))?;
        return Ok((source, found));
    };
    let copy = tempfile::tempfile().map_err(temporary)?;
    let mut stream = Inflating {
        packing,
        inflated: BufReader::with_capacity(BUFFER, Members::new(packing, &source)),
        copy: BufWriter::with_capacity(BUFFER, &copy),
        position: 0,
        capacity: (length as u64).saturating_mul(packing.best_ratio()),
    };
    let found = source.unless_changed(scan(&mut stream))?;
    stream.copy.flush().map_err(temporary)?;
    drop(stream);
    Ok((Source::temporary(copy), found))
}

/// Checks that a file begins as FITS does, once it is inflated.
pub(super) fn probe(path: &Path) -> Outcome<()> {
    let start = glance(path, |bytes| start(bytes))?;
    if start == OPENING { Ok(()) } else { Err(not_fits(&start)) }
}

/// Lets `read` have a file's bytes from their start, and inflates little more than it takes.
pub(super) fn glance<T>(
    path: &Path,
    read: impl FnOnce(&mut dyn Read) -> io::Result<T>,
) -> Outcome<T> {
    let source = Source::open(path)?;
    match Packing::of(&source)? {
        Some(packing) => read(&mut Members::new(packing, &source)).map_err(|e| packing.fault(&e)),
        None => Ok(read(&mut source.reader(0))?),
    }
}

fn start(bytes: impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    bytes.take(OPENING.len() as u64).read_to_end(&mut start).map(|_| start)
}

#[derive(Debug, Clone, Copy)]
enum Packing {
    Gzip,
    Bzip2,
}

impl Packing {
    fn of(source: &Source) -> Outcome<Option<Self>> {
        Ok(match start(source.reader(0))?[..] {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', ..] => Some(Self::Bzip2),
            _ => None,
        })
    }

    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
        }
    }

    /// Whether these bytes begin a stream, even one that is cut within its signature or has a wrong
    /// byte there. To take that for stray bytes would lose its images.
    fn may_begin(self, bytes: &[u8]) -> bool {
        let signature = match self {
            Self::Gzip => b"\x1f\x8b\x08",
            Self::Bzip2 => b"BZh",
        };
        let right = signature.iter().zip(bytes).filter(|(wanted, found)| wanted == found).count();
        !bytes.is_empty() && (right == bytes.len() || right + 1 >= signature.len())
    }

    /// No stream grows by more than this factor.
    fn best_ratio(self) -> u64 {
        match self {
            Self::Gzip => 1032,
            Self::Bzip2 => 1 << 26,
        }
    }

    fn fault(self, error: &io::Error) -> Fault {
        let name = self.name();
        match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                fault!(Truncated, "the {name} file is cut: copy it again")
            }
            _ => fault!(Malformed, "the {name} file is damaged: {error}"),
        }
    }
}

type Packed<'a> = BufReader<Reader<'a>>;

/// The streams of a file, one after the other. Zeros after one are passed over: tapes and some
/// transfer programs fill a file up to whole blocks. Other bytes that begin no stream end the file.
enum Members<'a> {
    Gzip(Box<GzDecoder<Packed<'a>>>),
    Bzip2(BzDecoder<Packed<'a>>),
    Ended { stray_bytes: u64 },
}

impl<'a> Members<'a> {
    fn new(packing: Packing, source: &'a Source) -> Self {
        Self::begin(packing, BufReader::with_capacity(BUFFER, source.reader(0)))
    }

    fn begin(packing: Packing, packed: Packed<'a>) -> Self {
        match packing {
            Packing::Gzip => Self::Gzip(Box::new(GzDecoder::new(packed))),
            Packing::Bzip2 => Self::Bzip2(BzDecoder::new(packed)),
        }
    }

    /// What follows the end of a stream.
    fn after(packing: Packing, mut packed: Packed<'a>) -> io::Result<Self> {
        while let zeros @ 1.. = packed.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
            packed.consume(zeros);
        }
        let ahead = start(packed.buffer().chain(packed.get_ref().clone()))?;
        if packing.may_begin(&ahead) {
            return Ok(Self::begin(packing, packed));
        }
        Ok(Self::Ended { stray_bytes: io::copy(&mut packed, &mut io::sink())? })
    }
}

impl Read for Members<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = match self {
                Self::Gzip(member) => member.read(bytes)?,
                Self::Bzip2(member) => member.read(bytes)?,
                Self::Ended { .. } => return Ok(0),
            };
            if count > 0 || bytes.is_empty() {
                return Ok(count);
            }
            *self = match std::mem::replace(self, Self::Ended { stray_bytes: 0 }) {
                Self::Gzip(member) => Self::after(Packing::Gzip, member.into_inner())?,
                Self::Bzip2(member) => Self::after(Packing::Bzip2, member.into_inner())?,
                ended @ Self::Ended { .. } => ended,
            };
        }
    }
}

fn cut_in_data(promised: usize, held: impl std::fmt::Display) -> Fault {
    fault!(
        Truncated,
        "the file is cut: the header promises {promised} bytes of data, but {held} follow"
    )
}

struct Plain<'a> {
    source: &'a Source,
    left: std::ops::Range<usize>,
}

impl Stream for Plain<'_> {
    fn append(&mut self, length: usize, buffer: &mut Vec<u8>) -> Outcome<usize> {
        let (held, length) = (buffer.len(), length.min(self.left.len()));
        buffer.resize(held + length, 0);
        self.source.read(self.left.start, &mut buffer[held..])?;
        self.left.start += length;
        Ok(length)
    }

    fn expect(&self, length: usize) -> Outcome<()> {
        if length > self.left.len() { Err(cut_in_data(length, self.left.len())) } else { Ok(()) }
    }

    fn skip(&mut self, length: usize) -> Outcome<()> {
        self.left.start += length;
        Ok(())
    }

    fn inflates(&self) -> bool {
        false
    }

    fn doubt(&self) -> Option<Doubt> {
        None
    }
}

struct Inflating<'a> {
    packing: Packing,
    inflated: BufReader<Members<'a>>,
    copy: BufWriter<&'a File>,
    position: u64,
    /// The most that the compressed file could hold.
    capacity: u64,
}

impl Inflating<'_> {
    /// Copies up to `length` bytes, showing them to `see`, and returns how many there were.
    fn advance(&mut self, length: usize, mut see: impl FnMut(&[u8])) -> Outcome<usize> {
        let mut done = 0;
        while done < length {
            let ready = self.inflated.fill_buf().map_err(|error| self.packing.fault(&error))?;
            let taken = ready.len().min(length - done);
            if taken == 0 {
                break;
            }
            see(&ready[..taken]);
            self.copy.write_all(&ready[..taken]).map_err(temporary)?;
            self.inflated.consume(taken);
            done += taken;
        }
        self.position += done as u64;
        Ok(done)
    }
}

impl Stream for Inflating<'_> {
    fn append(&mut self, length: usize, buffer: &mut Vec<u8>) -> Outcome<usize> {
        self.advance(length, |bytes| buffer.extend_from_slice(bytes))
    }

    fn expect(&self, length: usize) -> Outcome<()> {
        let end = self.position.saturating_add(length as u64);
        if end > MAX_INFLATED_BYTES {
            let (limit, name) = (MAX_INFLATED_BYTES >> 30, self.packing.name());
            Err(fault!(
                TooLarge,
                "the file would inflate past the limit of {limit} GiB: unpack it with {name} -d"
            ))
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

    fn inflates(&self) -> bool {
        true
    }

    fn doubt(&self) -> Option<Doubt> {
        let &Members::Ended { stray_bytes: stray @ 1.. } = self.inflated.get_ref() else {
            return None;
        };
        Some(Doubt::TrailingBytes { bytes: stray, packing: Some(self.packing.name().to_owned()) })
    }
}
