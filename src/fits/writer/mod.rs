//! Writing a frame, whole or not at all.

mod extension;
mod format;
mod planes;

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;

use self::extension::Extension;
use self::format::Encoded;
pub use self::format::Format;
pub(crate) use self::planes::{Note, Origin, Planes, Rows};
use super::card::{CardValue, Cards, checked_name};
use super::fault::{Fault, fault};
use super::limits::MAX_HEADER_BYTES;
use super::{sensor_cards, source};
use crate::draft::Draft;
use crate::error::{Error, FileFault, Result};
use crate::frame::Tally;
use crate::frame::{Extent, Frame};
use crate::geometry::{Image, MAX_AMPLIFIERS, MAX_COLUMNS, Sensor};

/// The pixels that one thread reads and encodes at a time.
const PIECE_PIXELS: usize = 1 << 16;
/// The pieces that are encoded while as many others are written.
const BATCH_PIECES: usize = 64;

/// Cards that say how to read a file, without any number at their end.
pub(super) const STRUCTURAL: &str = "SIMPLE XTENSION BITPIX NAXIS EXTEND NEXTEND PCOUNT GCOUNT GROUPS END \
    BSCALE BZERO BLANK BUNIT EXTNAME CHECKSUM DATASUM COMMENT HISTORY CONTINUE HIERARCH LONGSTRN \
    TFIELDS TTYPE TFORM THEAP ZIMAGE ZCMPTYPE ZBITPIX ZNAXIS ZTILE ZNAME ZVAL ZTENSION ZPCOUNT ZGCOUNT";

/// Writes any [`Frame`] as an empty primary HDU and an extension for each image.
///
/// The frame is read in pieces on rayon's current pool, so memory does not grow with its rows.
/// See the [module](super) for an example.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct FitsWriter {
    sensor: Option<Sensor>,
    format: Format,
    cards: Vec<(String, CardValue)>,
    overwrite: bool,
}

impl FitsWriter {
    /// A writer of 32-bit floats that keeps an existing file.
    pub fn new() -> Self {
        Self::default()
    }

    /// Records the sensor, which [`sensor_builder`](super::FitsFrame::sensor_builder) gives back.
    pub fn sensor(self, sensor: &Sensor) -> Self {
        Self { sensor: Some(sensor.clone()), ..self }
    }

    /// How the pixels are stored.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// Whether an existing file is replaced.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    /// Sets a card of the primary header. The name is written in capitals, under `HIERARCH` if it
    /// is long.
    ///
    /// # Errors
    /// [`Error::Setting`] for a name or value that FITS cannot hold, or a name that belongs to the
    /// file's structure or to the sensor.
    pub fn card(mut self, name: &str, value: impl Into<CardValue>) -> Result<Self> {
        let value = value.into();
        let name = checked_name(name, &value)?;
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        if STRUCTURAL.split(' ').any(|taken| taken == stem) || sensor_cards::NAMES.contains(&&*name)
        {
            return Err(Error::setting("card", format!("{name} is reserved: choose another name")));
        }
        self.cards.retain(|(other, _)| *other != name);
        self.cards.push((name, value));
        Ok(self)
    }

    /// Writes the frame beside `path`, and gives it that name once it is whole.
    ///
    /// # Errors
    /// [`Error::File`] if the file exists or cannot be written, or a pixel does not fit the format;
    /// [`Error::Shape`] if the frame is empty, too large to be read back, or not the sensor's;
    /// [`Error::Setting`] if the cards are too many; and whatever reading the frame returns.
    pub fn write(&self, path: impl AsRef<Path>, frame: &(impl Frame + ?Sized)) -> Result<()> {
        self.write_to(path.as_ref(), &frame)
    }

    fn write_to(&self, path: &Path, frame: &dyn Frame) -> Result<()> {
        let extent = frame.extent();
        self.check_extent(extent)?;
        let primary = self.primary_header(extent)?;
        self.check_target(path).map_err(|fault| fault.in_file(path))?;
        let draft = Draft::new(path).map_err(refused(path))?;
        let mut file = draft.file();
        file.write_all(&primary).map_err(refused(path))?;
        let tally = Tally::begin(frame.watched_by(), "images written", extent.images);
        for image in (0..extent.images).map(Image::from_index) {
            tally.count(1, || self.write_image(file, path, frame, image))?;
        }
        draft.finish(self.overwrite).map_err(refused(path))
    }

    fn check_extent(&self, extent: Extent) -> Result<()> {
        let Extent { images, rows, columns } = extent;
        if !(1..=MAX_AMPLIFIERS).contains(&images)
            || !(1..=MAX_COLUMNS).contains(&columns)
            || rows == 0
        {
            return Err(Error::shape(format!(
                "cannot write {extent}: a file holds 1 to {MAX_AMPLIFIERS} images of 1 to {MAX_COLUMNS} columns, and at least a row"
            )));
        }
        match self.sensor.as_ref().map(|sensor| sensor.amplifiers().len()) {
            Some(amplifiers) if amplifiers != images => Err(Error::shape(format!(
                "the sensor has {amplifiers} amplifiers, but the frame is {extent}"
            ))),
            _ => Ok(()),
        }
    }

    fn check_target(&self, path: &Path) -> Result<(), Fault> {
        check_plain_name(path, "use the rice format")?;
        if let Ok(metadata) = path.metadata() {
            source::require_regular(&metadata)?;
        }
        if !self.overwrite && path.symlink_metadata().is_ok() {
            let reason = "the file exists: choose another name, or ask to overwrite it".to_owned();
            return Err(Fault::new(FileFault::Io(io::ErrorKind::AlreadyExists), reason));
        }
        Ok(())
    }

    fn primary_header(&self, extent: Extent) -> Result<Vec<u8>> {
        let mut cards = Cards::empty_primary();
        cards.note("LONGSTRN", "OGIP 1.0", "long texts go on in CONTINUE cards");
        sensor_cards::describe_frame(&mut cards, extent.images, self.sensor.as_ref());
        for (name, value) in &self.cards {
            cards.add(name, value.clone());
        }
        let header = cards.finish();
        if header.len() > MAX_HEADER_BYTES {
            let reason = format!("the header would be past the limit of {MAX_HEADER_BYTES} bytes");
            return Err(Error::setting("card", reason));
        }
        Ok(header)
    }

    fn write_image(&self, file: &File, path: &Path, frame: &dyn Frame, image: Image) -> Result<()> {
        let extent = frame.extent();
        let mut amplifiers = self.sensor.iter().flat_map(Sensor::amplifiers);
        let amplifier = amplifiers.find(|amplifier| amplifier.image() == image).copied();
        let mut extension =
            Extension::begin(file, self.format, extent, image, amplifier).map_err(refused(path))?;
        let mut append = |pieces: &[Encoded]| {
            pieces.iter().try_for_each(|piece| extension.append(piece)).map_err(refused(path))
        };
        let piece_rows = PIECE_PIXELS.div_ceil(extent.columns);
        let mut ready = Vec::new();
        for top in (0..extent.rows).step_by(piece_rows * BATCH_PIECES) {
            let end = extent.rows.min(top + piece_rows * BATCH_PIECES);
            let pieces = (top..end).into_par_iter().step_by(piece_rows);
            let encode =
                |top: usize| self.encode(path, frame, image, top..end.min(top + piece_rows));
            let (next, written) =
                rayon::join(|| pieces.map(encode).collect::<Vec<_>>(), || append(&ready));
            written?;
            // In order, so that the same fault is reported on any number of threads.
            ready = next.into_iter().collect::<Result<_>>()?;
        }
        append(&ready)?;
        extension.finish().map_err(refused(path))
    }

    fn encode(
        &self,
        path: &Path,
        frame: &dyn Frame,
        image: Image,
        rows: Range<usize>,
    ) -> Result<Encoded> {
        let columns = frame.extent().columns;
        let mut pixels = vec![0.0; rows.len() * columns];
        frame.read(image, rows.clone(), 0..columns, &mut pixels)?;
        self.format.encode(&pixels, columns).map_err(|index| {
            let (value, row, column) =
                (pixels[index], rows.start + index / columns, index % columns);
            let format = self.format;
            fault!(
                Unsupported,
                "{value:e} ADU, in row {row} and column {column}, does not fit {format}"
            )
            .in_hdu(image.number())
            .in_file(path)
        })
    }
}

/// Refuses a name that promises a file which is compressed as a whole.
fn check_plain_name(path: &Path, advice: &str) -> Result<(), Fault> {
    let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
    let packed = match ending.to_str() {
        Some("gz") => "gzipped",
        Some("bz2" | "bz") => "with bzip2",
        Some("xz" | "lzma" | "zst" | "zip" | "z") => "compressed as a whole",
        _ => return Ok(()),
    };
    Err(fault!(Unsupported, "files are not written {packed}: {advice}"))
}

fn refused(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Fault::from(error).within("cannot write it").in_file(path)
}
