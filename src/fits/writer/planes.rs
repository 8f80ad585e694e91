//! An image in electrons and its uncertainty, as astropy's `CCDData` keeps them, written by rows.

use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use ndarray::Array2;

use super::{FitsWriter, refused};
use crate::draft::Draft;
use crate::error::{FileFault, Result};
use crate::fits::FitsFrame;
use crate::fits::card::{CardValue, Cards};
use crate::fits::carried::Statement;
use crate::fits::fault::{Fault, fault};
use crate::fits::header::BLOCK;
use crate::fits::pixels::Bitpix;
use crate::frame::Frame;

const UNIT: &str = "electron";
const PIXEL_BYTES: usize = size_of::<f32>();

/// One of our own cards: its name, its value and its comment.
pub(crate) type Note = (String, CardValue, &'static str);

/// A file in the making, with the shape and the user's cards of a readout.
pub(crate) struct Planes<'a> {
    path: &'a Path,
    draft: Draft,
    overwrite: bool,
    axes: [usize; 2],
    carried: Vec<Statement>,
    /// Where each plane's pixels start.
    starts: [u64; 2],
}

impl<'a> Planes<'a> {
    /// `notes` hold the place of those that [`finish`](Self::finish) gets, which may differ from them
    /// only in their numbers.
    pub fn begin(
        path: &'a Path,
        frame: &FitsFrame,
        notes: &[Note],
        overwrite: bool,
    ) -> Result<Self> {
        if frame.paths().any(|input| is_same_file(input, path)) {
            let reason = "it is an input, which is never replaced: choose another name".to_owned();
            return Err(
                Fault::new(FileFault::Io(io::ErrorKind::InvalidInput), reason).in_file(path)
            );
        }
        if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("gz")) {
            return Err(fault!(Unsupported, "files are not written gzipped").in_file(path));
        }
        FitsWriter::new().overwrite(overwrite).check_target(path).map_err(|at| at.in_file(path))?;
        let draft = Draft::new(path).map_err(refused(path))?;
        let axes @ [columns, rows] = [frame.extent().columns, frame.extent().rows];
        let mut carried = frame.carried_cards();
        carried.retain(|card| notes.iter().all(|(name, ..)| card.name.as_ref() != Some(name)));
        let mut planes = Self { path, draft, overwrite, axes, carried, starts: [0; 2] };

        let mut cards = Cards::extension("IMAGE", Bitpix::F32, axes, 0);
        cards.note("EXTNAME", "UNCERT", "read noise, with no shot noise");
        cards.add("UTYPE", "StdDevUncertainty");
        cards.add("BUNIT", UNIT);
        let extension = cards.finish();
        let plane = (rows as u64 * (columns * PIXEL_BYTES) as u64).next_multiple_of(BLOCK as u64);
        let first = planes.primary(notes).len() as u64;
        planes.starts = [first, first + plane + extension.len() as u64];
        // This also pads both planes with zeros.
        planes.draft.file().set_len(planes.starts[1] + plane).map_err(refused(path))?;
        planes.write_at(first + plane, &extension)?;
        Ok(planes)
    }

    /// Writes rows of the image and of the uncertainty.
    pub fn put(&self, first_row: usize, planes: [&Array2<f32>; 2]) -> Result<()> {
        let offset = first_row as u64 * (self.axes[0] * PIXEL_BYTES) as u64;
        planes.into_iter().zip(self.starts).try_for_each(|(pixels, start)| {
            let bytes = pixels.map(|pixel| pixel.to_be_bytes());
            let bytes = bytes.as_slice().expect("the planes are in row order");
            self.write_at(start + offset, bytes.as_flattened())
        })
    }

    /// Writes the primary header, and gives the file its name.
    pub fn finish(self, notes: &[Note]) -> Result<()> {
        let header = self.primary(notes);
        assert_eq!(header.len() as u64, self.starts[0], "a number takes one card");
        self.write_at(0, &header)?;
        self.draft.finish(self.overwrite).map_err(refused(self.path))
    }

    fn primary(&self, notes: &[Note]) -> Vec<u8> {
        let mut cards = Cards::default();
        cards.add("SIMPLE", true);
        cards.add("BITPIX", Bitpix::F32 as i32);
        cards.add("NAXIS", 2);
        cards.add("NAXIS1", self.axes[0]);
        cards.add("NAXIS2", self.axes[1]);
        cards.add("EXTEND", true);
        cards.add("BUNIT", UNIT);
        cards.note("LONGSTRN", "OGIP 1.0", "long texts go on in CONTINUE cards");
        self.carried.iter().flat_map(|card| &card.lines).for_each(|line| cards.line(line));
        notes.iter().for_each(|(name, value, comment)| cards.note(name, value.clone(), comment));
        cards.finish()
    }

    fn write_at(&self, place: u64, bytes: &[u8]) -> Result<()> {
        let mut file = self.draft.file();
        let placed = file.seek(SeekFrom::Start(place));
        placed.and_then(|_| file.write_all(bytes)).map_err(refused(self.path))
    }
}

#[cfg(unix)]
fn is_same_file(a: &Path, b: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    identity(a).is_some_and(|a| Some(a) == identity(b))
}

/// A hard link passes for another file here. Replacing it leaves the input whole.
#[cfg(not(unix))]
fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}
