//! A readout in one file or several, as a [`Frame`].

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::carried::{Carried, Headers, Readout};
use super::contents::{Contents, Primary, within_row_limit};
use super::fault::{Fault, Outcome, fault};
use super::header::Header;
use super::image::{ImageHdu, Layout};
use super::inventory::{self, Entry};
use super::keyword::Keyword;
use super::limits::MAX_INFLATED_BYTES;
use super::source::Source;
use super::{datasum, sensor_cards, skipper};
use crate::doubt::{Doubt, in_words};
use crate::error::{Error, Result};
use crate::frame::Storage;
use crate::frame::{Extent, Frame, Intake, Overflow, Part};
use crate::geometry::{Arrangement, Image, Sensor, SensorBuilder, SensorSettings};
use crate::parallel;

/// The decoded tiles that one frame keeps, in bytes.
const TILE_CACHE_BYTES: usize = 64 << 20;

/// One readout in FITS: every image of the file in file order, unless it is
/// [arranged](super::FitsOptions::arrangement) otherwise.
///
/// Opening reads the headers, and the data of an HDU that has a `DATASUM`. Pixels are read, and tiles
/// decoded, when they are asked for. `BLANK` and infinite pixels are NaN, and raw Skipper frames are
/// averaged over their samples.
///
/// Once the file has been written to, reading gives the fault [`Changed`](crate::FileFault::Changed).
/// Moving it, deleting it or replacing it by another, as [`FitsWriter`](super::FitsWriter) does, is harmless.
#[derive(Debug)]
pub struct FitsFrame {
    files: Vec<File>,
    hdus: Vec<ImageHdu>,
    /// For each stored image, its place in `hdus` and its plane there.
    planes: Vec<(usize, usize)>,
    /// For each amplifier.
    parts: Vec<Part>,
    pub(crate) arrangement: Arrangement,
    extent: Extent,
    skip_samples: usize,
    notes: Vec<String>,
    doubts: Vec<Doubt>,
    /// The same in words.
    warnings: Vec<String>,
}

#[derive(Debug)]
pub(super) struct File {
    pub path: PathBuf,
    pub source: Source,
    pub primary: Primary,
}

impl File {
    /// Finishes some reading of an HDU.
    fn outcome<T>(&self, hdu: usize, outcome: Outcome<T>) -> Result<T> {
        let outcome = self.source.unless_changed(outcome.map_err(|fault| fault.in_hdu(hdu)));
        outcome.map_err(|fault| fault.in_file(&self.path))
    }
}

impl FitsFrame {
    pub(super) fn new(
        files: Vec<File>,
        contents: Contents<'_>,
        arrangement: &Arrangement,
        skip_samples: usize,
    ) -> Result<Self> {
        let extent = contents.extent();
        let Contents { hdus, notes, doubts, .. } = contents;
        let of_hdu =
            |(index, hdu): (usize, &ImageHdu)| (0..hdu.entry.shape[2]).map(move |p| (index, p));
        let planes: Vec<_> = hdus.iter().enumerate().flat_map(of_hdu).collect();
        let shapes: Vec<_> = planes.iter().map(|&(index, _)| hdus[index].part).collect();
        let (parts, arrangement) = (Part::all(&shapes, arrangement)?, arrangement.clone());
        let mut frame = Self {
            files,
            hdus,
            planes,
            parts,
            arrangement,
            extent,
            skip_samples,
            notes,
            doubts,
            warnings: Vec::new(),
        };
        frame.check_complete()?;
        frame.doubts.extend(frame.failing_datasums()?);
        frame.doubts.extend(inventory::doubts(&frame.entries(), &frame.arrangement));
        frame.plan_tiles().map_err(|error| error.with_warnings(in_words(&frame.doubts)))?;
        frame.doubts.extend(frame.overflowing_samples());
        frame.warnings = in_words(&frame.doubts);
        Ok(frame)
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

    pub(super) fn entries(&self) -> Vec<Entry> {
        self.hdus.iter().map(|hdu| hdu.entry.clone()).collect()
    }

    pub(crate) fn paths(&self) -> impl Iterator<Item = &Path> {
        self.files.iter().map(|file| &*file.path)
    }

    /// The Skipper samples of a pixel, and how many of them are left out.
    pub(crate) fn samples(&self) -> (usize, usize) {
        (self.hdus.iter().map(|hdu| hdu.samples).max().unwrap_or(1), self.skip_samples)
    }

    /// The user's cards that hold for an image that is made of all amplifiers, and has the columns of the
    /// `first_stage`. `in_adu` names the cards that are known to hold a gain or a level.
    pub(super) fn carried_cards(&self, first_stage: Image, in_adu: &[String]) -> Carried {
        let headers = |hdu: &'_ ImageHdu| self.files[hdu.file].primary.headers().collect();
        let images =
            self.hdus.iter().map(|hdu| Headers { primaries: headers(hdu), own: &hdu.header });
        let part = &self.parts[first_stage.index()];
        let (file, _, is_primary) = self.place_of(first_stage);
        let holds_an_image = |hdu: &ImageHdu| self.files[file].primary.is_in(hdu.entry.hdu);
        let moved = match self.samples().0 {
            1 if part.is_in_place() => None,
            1 => Some("stage 1's pixels are mirrored, flipped or cut from a larger image"),
            _ => Some("it counts the raw samples, which are averaged"),
        };
        let readout = Readout {
            images: images.collect(),
            first_stage: self.planes[part.stored].0,
            moved,
            primary_is_anothers: !is_primary
                && self.hdus.iter().any(|hdu| hdu.file == file && holds_an_image(hdu)),
            in_adu,
        };
        readout.carried()
    }

    /// The rows of an image, in readout order, that its header gives as the active area. Any others are a
    /// parallel overscan. It is all rows if no card tells.
    pub(crate) fn active_rows(&self, image: Image) -> Range<usize> {
        let stated = |name| {
            let stored = section_rows(self.image_keyword(image, name)?.text().ok()?)?;
            Some(self.parts[image.index()].rows_of(stored)).filter(|rows| !rows.is_empty())
        };
        ["DATASEC", "TRIMSEC"].into_iter().find_map(stated).unwrap_or(0..self.extent.rows)
    }

    /// Where an image is stored: its file, its HDU, its plane in that, and its part of the plane.
    fn locate(&self, image: Image) -> Option<(&File, &ImageHdu, usize, &Part)> {
        let part = self.parts.get(image.index())?;
        let (index, plane) = self.planes[part.stored];
        Some((&self.files[self.hdus[index].file], &self.hdus[index], plane, part))
    }

    /// The file and the HDU that hold an image, and whether that HDU's cards are the primary ones.
    pub(super) fn place_of(&self, image: Image) -> (usize, usize, bool) {
        let hdu = &self.hdus[self.planes[self.parts[image.index()].stored].0];
        (hdu.file, hdu.entry.hdu, self.files[hdu.file].primary.is_in(hdu.entry.hdu))
    }

    pub(super) fn image_error(&self, image: Image, fault: Fault) -> Error {
        let (file, hdu, _) = self.place_of(image);
        fault.in_hdu(hdu).in_file(&self.files[file].path)
    }

    /// The card of this name for the first image: see [`image_keyword`](Self::image_keyword).
    pub fn keyword(&self, name: &str) -> Option<Keyword<'_>> {
        self.image_keyword(Image::from_index(0), name)
    }

    /// The card of this name in an image's header, or else in the primary header of its file.
    /// Case does not matter, nor does a leading `HIERARCH`.
    pub fn image_keyword(&self, image: Image, name: &str) -> Option<Keyword<'_>> {
        let (File { path, primary, .. }, hdu, ..) = self.locate(image)?;
        let own = Header(&hdu.header).get(name).map(|value| (hdu.entry.hdu, value));
        own.or_else(|| primary.get(name)).map(|(hdu, value)| Keyword { path, hdu, value })
    }

    /// What is doubtful about the files, such as lossy compression or a `DATASUM` that fails. A result
    /// knows only its pixels, so [add](crate::Estimate::add_doubts) these to it, and the
    /// [`gain_doubts`](Self::gain_doubts).
    pub fn doubts(&self) -> &[Doubt] {
        &self.doubts
    }

    /// The [`doubts`](Self::doubts) in words. A setting that a warning advises stands in backticks.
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
            (written, found) if found < written && self.arrangement.hdus.is_none() => card.located(Err(fault!(
                Truncated,
                "the file is cut, and {found} of the {written} images written are left: if that is meant, delete the card {}",
                sensor_cards::IMAGES
            ))),
            _ => Ok(()),
        }
    }

    /// A doubt for each file whose data are not those that were written.
    fn failing_datasums(&self) -> Result<Vec<Doubt>> {
        let stated = self.hdus.iter().filter(|hdu| Header(&hdu.header).get("DATASUM").is_some());
        let stated: Vec<_> = stated.collect();
        // Most files have none, and then opening starts no threads.
        if stated.is_empty() {
            return Ok(Vec::new());
        }
        let fails = |hdu: &&ImageHdu| {
            let file = &self.files[hdu.file];
            let fails = datasum::fails(Header(&hdu.header), &file.source, hdu.data.clone());
            file.outcome(hdu.entry.hdu, fails)
                .map(|fails| fails.then_some((hdu.file, hdu.entry.hdu)))
        };
        let outcomes = parallel::map(&stated, fails);
        let failing =
            outcomes.into_iter().filter_map(Result::transpose).collect::<Result<Vec<_>>>()?;
        let doubt = |of_file: &[(usize, usize)]| Doubt::FailingDatasum {
            file: self.files[of_file[0].0].path.display().to_string(),
            hdus: of_file.iter().map(|&(_, hdu)| hdu).collect(),
        };
        Ok(failing.chunk_by(|a, b| a.0 == b.0).map(doubt).collect())
    }

    /// Raw Skipper samples that are clipped or have wrapped. Damage is left for the
    /// reading that meets it, which may never come.
    fn overflowing_samples(&self) -> Vec<Doubt> {
        let overflow = |index| {
            let raw = self.locate(Image::from_index(index)).filter(|(_, hdu, ..)| hdu.samples > 1);
            let (file, hdu, plane, part) = raw?;
            let stored = |rows, columns, out: &mut [f64]| {
                hdu.read(&file.source, plane, [rows, columns], out)
            };
            skipper::overflow(hdu.part, |rows, columns, out| part.read(rows, columns, out, stored))
                .ok()?
        };
        let found: Vec<_> = (0..self.extent.images).map(overflow).collect();
        let images_with = |kind: Overflow| {
            let images = (1..=found.len()).filter(|number| found[number - 1] == Some(kind));
            Some(Vec::from_iter(images)).filter(|images| !images.is_empty())
        };
        let clipped =
            images_with(Overflow::Clipped).map(|images| Doubt::RawSamplesClipped { images });
        let wrapped =
            images_with(Overflow::Wrapped).map(|images| Doubt::RawSamplesWrapped { images });
        clipped.into_iter().chain(wrapped).collect()
    }

    /// Shares the cache among the tiled HDUs, and unpacks those that their share cannot serve.
    fn plan_tiles(&mut self) -> Result<()> {
        let (share, split) = (TILE_CACHE_BYTES / self.hdus.len(), self.arrangement.split);
        let (mut room, mut too_tall) = (MAX_INFLATED_BYTES, Vec::new());
        for hdu in &mut self.hdus {
            let (file, number) = (&self.files[hdu.file], hdu.entry.hdu);
            let Layout::Tiled(tiles) = &mut hdu.layout else { continue };
            if !tiles.cache_within(share, split) {
                let left = room.checked_sub(tiles.unpacked_bytes()).ok_or_else(|| {
                    let limit = MAX_INFLATED_BYTES >> 30;
                    fault!(
                        TooLarge,
                        "the tiles would unpack past the limit of {limit} GiB: funpack the file"
                    )
                });
                room = file.outcome(number, within_row_limit(self.extent).and(left))?;
                too_tall.push((file, number, tiles));
            }
        }
        for (file, number, tiles) in too_tall {
            file.outcome(number, tiles.unpack(&file.source))?;
        }
        Ok(())
    }
}

/// The rows, from 0, of a section such as `[9:208,1:380]`.
fn section_rows(section: &str) -> Option<Range<usize>> {
    let rows = section.trim().strip_prefix('[')?.strip_suffix(']')?.split(',').nth(1)?;
    let (first, last) = rows.split_once(':')?;
    let (first, last): (usize, usize) = (first.trim().parse().ok()?, last.trim().parse().ok()?);
    Some(first.min(last).saturating_sub(1)..first.max(last))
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
        let Some((file, hdu, plane, part)) = self.locate(image).filter(|_| !out.is_empty()) else {
            return Ok(());
        };
        let stored =
            |rows, columns, out: &mut [f64]| hdu.read(&file.source, plane, [rows, columns], out);
        let read = |rows, columns, out: &mut [f64]| part.read(rows, columns, out, stored);
        let outcome = match hdu.samples {
            1 => read(rows, columns, out),
            samples => skipper::average((samples, self.skip_samples), rows, columns, out, read),
        };
        file.outcome(hdu.entry.hdu, outcome)
    }

    fn saturation_level(&self, image: Image) -> Option<f64> {
        self.locate(image)?.1.entry.saturation_level()
    }

    fn storage(&self, image: Image) -> Storage {
        let Some((_, hdu, _, part)) = self.locate(image) else { return Storage::default() };
        let hdu = (self.files.len() == 1).then_some(hdu.entry.hdu);
        part.after(Storage { hdu, ..Storage::default() })
    }

    fn as_fits_frame(&self) -> Option<&Self> {
        Some(self)
    }

    fn lend(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        intake: &mut Intake<'_>,
    ) -> Result<bool> {
        self.extent.check(image, &rows, &columns, intake.rows * intake.columns)?;
        let Some((file, hdu, plane, part)) = self.locate(image) else { return Ok(false) };
        let Some(rectangle) = part.in_order(rows, columns) else { return Ok(false) };
        match hdu.lend(&file.source, plane, rectangle, intake) {
            // One look at the file's state, after the last run, vouches for the whole block.
            Ok(lent) if !(lent && intake.is_last) => Ok(lent),
            outcome => file.outcome(hdu.entry.hdu, outcome),
        }
    }
}
