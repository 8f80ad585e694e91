//! An image in electrons, its uncertainty and its mask, as astropy's `CCDData` keeps them, written by rows.

use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use ndarray::Array2;

use super::{FitsWriter, check_plain_name, refused};
use crate::draft::Draft;
use crate::error::{FileFault, Result};
use crate::fits::card::{CardValue, Cards};
use crate::fits::carried::Carried;
use crate::fits::fault::Fault;
use crate::fits::header::BLOCK;
use crate::fits::pixels::Bitpix;
use crate::frame::Frame;
use crate::geometry::Image;

const UNIT: &str = "electron";

/// One of our own cards.
pub(crate) struct Note {
    pub name: String,
    pub value: CardValue,
    pub comment: &'static str,
}

/// The readout that a file is made from.
pub(crate) struct Origin<'a> {
    pub frame: &'a dyn Frame,
    /// The image whose columns the file has.
    pub first_stage: Image,
    /// The cards that are known to hold a gain or a level.
    pub in_adu: &'a [String],
}

/// Some rows of each plane.
pub(crate) struct Rows<'a> {
    pub first: usize,
    pub image: &'a Array2<f32>,
    pub uncertainty: &'a Array2<f32>,
    pub mask: &'a Array2<bool>,
}

/// A file in the making, with the shape and the user's cards of a readout.
pub(crate) struct Planes<'a> {
    path: &'a Path,
    draft: Draft,
    overwrite: bool,
    axes: [usize; 2],
    carried: Carried,
    /// Where the pixels of the image, of the uncertainty and of the mask start.
    starts: [u64; 3],
}

impl<'a> Planes<'a> {
    /// `notes` hold the place of those that [`finish`](Self::finish) gets, which may differ from them
    /// only in their numbers.
    pub fn begin(
        path: &'a Path,
        origin: &Origin<'_>,
        notes: &[Note],
        overwrite: bool,
    ) -> Result<Self> {
        let (frame, files) = (origin.frame, origin.frame.as_fits_frame());
        if files.iter().flat_map(|files| files.paths()).any(|input| is_same_file(input, path)) {
            let reason = "it is an input, which is never replaced: choose another name".to_owned();
            return Err(
                Fault::new(FileFault::Io(io::ErrorKind::InvalidInput), reason).in_file(path)
            );
        }
        check_plain_name(path, "end the name in .fits").map_err(|fault| fault.in_file(path))?;
        FitsWriter::new().overwrite(overwrite).check_target(path).map_err(|at| at.in_file(path))?;
        let draft = Draft::new(path).map_err(refused(path))?;
        let axes @ [columns, rows] = [frame.extent().columns, frame.extent().rows];
        let mut carried = files
            .map(|files| files.carried_cards(origin.first_stage, origin.in_adu))
            .unwrap_or_default();
        let is_ours = |name: &String| notes.iter().any(|note| note.name == *name);
        carried.statements.retain(|card| !card.name.as_ref().is_some_and(is_ours));
        let mut planes = Self { path, draft, overwrite, axes, carried, starts: [0; 3] };

        let mut uncertainty = Cards::extension("IMAGE", Bitpix::F32, axes, 0);
        uncertainty.note("EXTNAME", "UNCERT", "read noise, with no shot noise");
        uncertainty.add("UTYPE", "StdDevUncertainty");
        uncertainty.add("BUNIT", UNIT);
        let mut mask = Cards::extension("IMAGE", Bitpix::U8, axes, 0);
        mask.note("EXTNAME", "MASK", "1 for a pixel that is not to be used");
        let hdus = [
            (planes.primary(notes), Bitpix::F32),
            (uncertainty.finish(), Bitpix::F32),
            (mask.finish(), Bitpix::U8),
        ];
        let mut end = 0;
        for (at, (header, bitpix)) in hdus.into_iter().enumerate() {
            planes.write_at(end, &header)?;
            planes.starts[at] = end + header.len() as u64;
            let bytes = rows as u64 * (columns * bitpix.bytes()) as u64;
            end = planes.starts[at] + bytes.next_multiple_of(BLOCK as u64);
        }
        // This pads the last plane with zeros, as the gaps that were skipped pad the others.
        planes.draft.file().set_len(end).map_err(refused(path))?;
        Ok(planes)
    }

    /// What to tell the user about the readout's cards.
    pub fn note(&self) -> Option<String> {
        self.carried.note.clone()
    }

    pub fn put(&self, rows: &Rows<'_>) -> Result<()> {
        let [image, uncertainty, mask] = self.starts;
        self.put_plane(image, rows.first, &rows.image.mapv(f32::to_be_bytes))?;
        self.put_plane(uncertainty, rows.first, &rows.uncertainty.mapv(f32::to_be_bytes))?;
        self.put_plane(mask, rows.first, &rows.mask.mapv(|is_masked| [u8::from(is_masked)]))
    }

    fn put_plane<const BYTES: usize>(
        &self,
        start: u64,
        first_row: usize,
        pixels: &Array2<[u8; BYTES]>,
    ) -> Result<()> {
        let bytes = pixels.as_slice().expect("the planes are in row order").as_flattened();
        self.write_at(start + first_row as u64 * (self.axes[0] * BYTES) as u64, bytes)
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
        self.carried
            .statements
            .iter()
            .flat_map(|card| &card.lines)
            .for_each(|line| cards.line(line));
        notes.iter().for_each(|note| cards.note(&note.name, note.value.clone(), note.comment));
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
