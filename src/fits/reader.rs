//! A readout in one file or several, as a [`Frame`].

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::contents::{Contents, ImageHdu, Layout};
use super::fault::{Fault, fault};
use super::header::Header;
use super::keyword::Keyword;
use super::limits::MAX_INFLATED_BYTES;
use super::source::Source;
use super::{sensor_cards, skipper, storage};
use crate::error::{Error, Result};
use crate::frame::{Extent, Frame, Intake};
use crate::geometry::{Image, Sensor, SensorBuilder, SensorSettings};

/// The decoded tiles that one frame keeps, in bytes.
const TILE_CACHE_BYTES: usize = 64 << 20;

/// How to open a [`FitsFrame`].
///
/// ```no_run
/// # use masccd_cov::fits::FitsOptions;
/// let frame = FitsOptions::new().skip_samples(2).open_all(["board1.fz", "board2.fz"])?;
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct FitsOptions {
    samples: Option<usize>,
    skip_samples: usize,
}

impl FitsOptions {
    /// Takes the Skipper samples from the header, and averages all of them.
    pub fn new() -> Self {
        Self::default()
    }

    /// The Skipper samples that lie side by side for each pixel, whatever the header says.
    /// 1 reads the columns as they are stored.
    pub fn samples(self, samples: usize) -> Self {
        Self { samples: Some(samples), ..self }
    }

    /// Leaves the first samples of each pixel of a raw Skipper frame out of its average.
    pub fn skip_samples(self, samples: usize) -> Self {
        Self { skip_samples: samples, ..self }
    }

    /// Opens a readout that is in one file.
    ///
    /// # Errors
    /// As [`open_all`](Self::open_all).
    pub fn open(&self, path: impl AsRef<Path>) -> Result<FitsFrame> {
        self.open_all([path])
    }

    /// Opens a readout that is in several files. Their images follow each other in this order.
    ///
    /// # Errors
    /// As [`FitsFrame::open`]; [`Error::Setting`] for no file, one file twice or 0 samples;
    /// [`Error::Shape`] if every sample would be skipped.
    pub fn open_all(&self, paths: impl IntoIterator<Item: AsRef<Path>>) -> Result<FitsFrame> {
        if self.samples == Some(0) {
            return Err(Error::setting("samples", "must be 1 or more, not 0"));
        }
        let mut contents = Contents::default();
        let (mut files, mut seen) = (Vec::new(), Vec::new());
        for path in paths {
            let path = path.as_ref().to_owned();
            // The same noise in two amplifiers would pass for charge.
            let real_path = path.canonicalize().unwrap_or_else(|_| path.clone());
            if seen.contains(&real_path) {
                return Err(Error::setting("files", format!("{} is given twice", path.display())));
            }
            seen.push(real_path);
            let (bytes, primary) =
                storage::load(&path, |stream| contents.add_file(files.len(), stream, self.samples))
                    .map_err(|fault| fault.in_file(&path))?;
            files.push(File { path, bytes, primary });
        }
        if files.is_empty() {
            return Err(Error::setting("files", "none is given"));
        }
        self.note_samples(&mut contents, &files)?;
        let extent = contents.extent();
        let Contents { hdus, notes, warnings } = contents;
        let planes = |(index, hdu): (usize, &ImageHdu)| (0..hdu.shape[2]).map(move |p| (index, p));
        let images = hdus.iter().enumerate().flat_map(planes).collect();
        let mut frame = FitsFrame {
            files,
            hdus,
            images,
            extent,
            skip_samples: self.skip_samples,
            notes,
            warnings,
        };
        frame.check_complete()?;
        frame.plan_tiles()?;
        Ok(frame)
    }

    fn note_samples(&self, contents: &mut Contents, files: &[File]) -> Result<()> {
        let skipped = self.skip_samples;
        for index in 0..contents.hdus.len() {
            let ImageHdu { samples, file, .. } = contents.hdus[index];
            contents.note(match samples {
                1 if skipped == 0 => continue,
                1 => "no samples are skipped: the frame has one value for each pixel".to_owned(),
                _ if skipped < samples => format!(
                    "raw Skipper frame: each pixel is the mean of samples {} to {samples}",
                    skipped + 1
                ),
                _ => {
                    return Err(Error::misfit("skip_samples", format!(
                        "{} has {samples} samples a pixel: to skip samples 1 to {skipped} leaves none",
                        files[file].path.display()
                    )));
                }
            });
        }
        Ok(())
    }
}

/// One readout in FITS: every image of the file, in file order.
///
/// Opening reads the headers; pixels are read, and tiles decoded, when they are asked for. `BLANK`
/// and infinite pixels are NaN, and raw Skipper frames are averaged over their samples.
///
/// The file is mapped into memory, so it must not be changed or cut while the frame is open.
/// Replacing it by another, as [`FitsWriter`](super::FitsWriter) does, is safe.
#[derive(Debug)]
pub struct FitsFrame {
    files: Vec<File>,
    hdus: Vec<ImageHdu>,
    /// For each image, its place in `hdus` and its plane there.
    images: Vec<(usize, usize)>,
    extent: Extent,
    skip_samples: usize,
    notes: Vec<String>,
    warnings: Vec<String>,
}

#[derive(Debug)]
struct File {
    path: PathBuf,
    bytes: Source,
    primary: Range<usize>,
}

impl File {
    fn error(&self, hdu: usize, fault: Fault) -> Error {
        fault.in_hdu(hdu).in_file(&self.path)
    }
}

impl FitsFrame {
    /// Opens a file with the default [`FitsOptions`]. Its contents tell its form, not its name.
    ///
    /// # Errors
    /// [`Error::File`] if it is unreadable, not FITS, cut, contradictory or past a limit that the
    /// message names, or if its images differ in shape. A damaged tile may only show when it is read.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        FitsOptions::new().open(path)
    }

    /// A builder for this number of images that holds what [`FitsWriter`](super::FitsWriter)
    /// recorded of the sensor, if anything. No other card is trusted with the geometry.
    ///
    /// # Errors
    /// [`Error::File`] if one of those cards is unreadable, or the images disagree on it.
    pub fn sensor_builder(&self) -> Result<SensorBuilder> {
        Ok(self.own_settings()?.apply(Sensor::builder(self.extent.images)))
    }

    pub(super) fn own_settings(&self) -> Result<SensorSettings> {
        sensor_cards::read(self.extent.images, |image, name| self.image_keyword(image, name))
    }

    /// The file and the HDU that hold an image.
    pub(super) fn place_of(&self, image: Image) -> (usize, usize) {
        let hdu = &self.hdus[self.images[image.index()].0];
        (hdu.file, hdu.place.hdu)
    }

    pub(super) fn image_error(&self, image: Image, fault: Fault) -> Error {
        let hdu = &self.hdus[self.images[image.index()].0];
        self.files[hdu.file].error(hdu.place.hdu, fault)
    }

    /// The card of this name for the first image: see [`image_keyword`](Self::image_keyword).
    pub fn keyword(&self, name: &str) -> Option<Keyword<'_>> {
        self.image_keyword(Image::from_index(0), name)
    }

    /// The card of this name in an image's header, or else in the primary header of its file.
    /// Case does not matter, nor does a leading `HIERARCH`.
    pub fn image_keyword(&self, image: Image, name: &str) -> Option<Keyword<'_>> {
        let ImageHdu { file, place, .. } = &self.hdus[self.images.get(image.index())?.0];
        let File { path, bytes, primary } = &self.files[*file];
        [(place.hdu, &place.header), (0, primary)].into_iter().find_map(|(hdu, cards)| {
            Header(&bytes[cards.clone()]).get(name).map(|value| Keyword { path, hdu, value })
        })
    }

    /// What is doubtful about the files, such as lossy compression.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// What the reader did that is no cause for doubt, such as averaging samples.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// A file cut between two HDUs is valid FITS; only a card can tell.
    fn check_complete(&self) -> Result<()> {
        let Some(card) = self.keyword(sensor_cards::IMAGES) else { return Ok(()) };
        match (card.count()?, self.extent.images) {
            (written, found) if found < written => card.located(Err(fault!(
                Truncated,
                "{found} of the {written} images written are left: if that is meant, delete the card {}",
                sensor_cards::IMAGES
            ))),
            _ => Ok(()),
        }
    }

    /// Shares the cache among the tiled HDUs, and unpacks those that their share cannot serve.
    fn plan_tiles(&mut self) -> Result<()> {
        let share = TILE_CACHE_BYTES / self.hdus.len();
        let mut room = MAX_INFLATED_BYTES;
        let mut too_tall = Vec::new();
        for hdu in &mut self.hdus {
            let Layout::Tiled(tiles) = &mut hdu.layout else { continue };
            if !tiles.cache_within(share) {
                room = room.checked_sub(tiles.unpacked_bytes()).ok_or_else(|| {
                    let limit = MAX_INFLATED_BYTES >> 30;
                    let fault = fault!(
                        TooLarge,
                        "the tiles would unpack past the limit of {limit} GiB: funpack the file"
                    );
                    self.files[hdu.file].error(hdu.place.hdu, fault)
                })?;
                too_tall.push(hdu);
            }
        }
        for ImageHdu { file, place, layout, .. } in too_tall {
            let (file, Layout::Tiled(tiles)) = (&self.files[*file], &*layout) else { continue };
            let unpacked = tiles.unpack(&file.bytes[place.data.clone()]);
            *layout = Layout::Unpacked(unpacked.map_err(|fault| file.error(place.hdu, fault))?);
        }
        Ok(())
    }
}

impl Frame for FitsFrame {
    fn extent(&self) -> Extent {
        self.extent
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent.check(image, &rows, &columns, out.len())?;
        if out.is_empty() {
            return Ok(());
        }
        let (index, plane) = self.images[image.index()];
        let hdu = &self.hdus[index];
        let file = &self.files[hdu.file];
        let read =
            |rows, columns, out: &mut [f64]| hdu.read(&file.bytes, plane, rows, columns, out);
        match hdu.samples {
            1 => read(rows, columns, out),
            samples => skipper::average((samples, self.skip_samples), rows, columns, out, read),
        }
        .map_err(|fault| file.error(hdu.place.hdu, fault))
    }

    fn lend(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        intake: &mut Intake<'_>,
    ) -> Result<bool> {
        self.extent().check(image, &rows, &columns, intake.rows * intake.columns)?;
        let (index, plane) = self.images[image.index()];
        let hdu = &self.hdus[index];
        let file = &self.files[hdu.file];
        hdu.lend(&file.bytes, plane, rows, columns, intake)
            .map_err(|fault| file.error(hdu.place.hdu, fault))
    }
}
