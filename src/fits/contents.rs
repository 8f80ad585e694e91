//! What a readout's headers say about its images, checked as each header arrives.

use super::fault::{Fault, Outcome, fault};
use super::header::{Header, Value};
use super::image::{ImageHdu, Layout, image_shape};
use super::inventory::{self, Entry};
use super::scan::{Place, Stream, scan};
use super::{sensor_cards, skipper};
use crate::doubt::Doubt;
use crate::error::Error;
use crate::frame::{Extent, part_shape};
use crate::geometry::{Arrangement, MAX_AMPLIFIERS, MAX_COLUMNS, why_row_too_long};
use crate::sorting::Order;

/// The headers of a file that hold cards for all its images, with their HDUs' numbers. There are two
/// where `fpack` has moved the primary image and its cards into HDU 1.
#[derive(Debug, Default)]
pub(super) struct Primary(Vec<(usize, Vec<u8>)>);

impl Primary {
    pub fn get(&self, name: &str) -> Option<(usize, Value)> {
        self.0.iter().rev().find_map(|(hdu, cards)| Some((*hdu, Header(cards).get(name)?)))
    }

    pub fn headers(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().map(|(_, cards)| &cards[..])
    }

    pub fn is_in(&self, hdu: usize) -> bool {
        self.0.iter().any(|&(own, _)| own == hdu)
    }
}

/// The images found so far, in all files.
#[derive(Debug)]
pub(super) struct Contents<'a> {
    arrangement: &'a Arrangement,
    /// The Skipper samples, if the user gave them.
    samples: Option<usize>,
    pub hdus: Vec<ImageHdu>,
    pub notes: Vec<String>,
    pub doubts: Vec<Doubt>,
}

impl<'a> Contents<'a> {
    pub fn new(arrangement: &'a Arrangement, samples: Option<usize>) -> Self {
        Self { arrangement, samples, hdus: Vec::new(), notes: Vec::new(), doubts: Vec::new() }
    }

    /// Once the images are split, and their samples averaged.
    pub fn extent(&self) -> Extent {
        let split = self.arrangement.split;
        let planes: usize = self.hdus.iter().map(|hdu| hdu.entry.shape[2]).sum();
        let shape = |hdu: &ImageHdu| (hdu.part[1], hdu.part[0] / hdu.samples);
        let (rows, columns) = self.hdus.first().map_or((0, 0), shape);
        Extent { images: planes * split.parts(), rows, columns }
    }

    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    fn doubt(&mut self, doubt: Doubt) {
        if !self.doubts.contains(&doubt) {
            self.doubts.push(doubt);
        }
    }

    /// Adds the chosen images of one file.
    pub fn add_file(&mut self, file: usize, stream: &mut dyn Stream) -> Outcome<Primary> {
        let (mut primary, mut extensions) = (Primary::default(), 0);
        let (known, inflates, mut images) = (self.hdus.len(), stream.inflates(), Vec::new());
        let end = scan(stream, &mut |header, place| {
            let is_packed_primary = place.hdu == 1 && header.flag("ZSIMPLE").unwrap_or(false);
            if place.hdu == 0 || is_packed_primary {
                sensor_cards::check_version(header)?;
                primary.0.push((place.hdu, header.0.to_vec()));
            }
            extensions = place.hdu;
            let name = header.text("EXTNAME").ok().flatten().unwrap_or_default();
            let wanted = self.arrangement.hdus.as_ref();
            let is_chosen =
                wanted.is_none_or(|all| all.iter().any(|one| one.matches(place.hdu, &name)));
            // What is not chosen may be of any kind. It is only listed, for the sake of a message.
            let shape = image_shape(header, place.hdu);
            let shape = if is_chosen { shape? } else { shape.ok().flatten() };
            let Some(shape) = shape else { return Ok(()) };
            let entry = Entry { hdu: place.hdu, name, shape, ..Entry::default() };
            images.push(entry.clone());
            if is_chosen {
                self.add(file, entry, (header, &primary), &place)?;
            }
            if inflates { within_row_limit(self.extent()) } else { Ok(()) }
        })?;
        if images.is_empty() {
            return Err(fault!(Unsupported, "the file holds no image"));
        }
        let order = inventory::choose(&images, self.arrangement).map_err(not_chosen)?;
        let rank = |hdu: &ImageHdu| order.iter().position(|&at| images[at].hdu == hdu.entry.hdu);
        self.hdus[known..].order_by_key(rank);
        if end.leftover > 0 {
            self.doubt(Doubt::TrailingBytes { bytes: end.leftover as u64, packing: None });
        }
        stream.doubt().into_iter().for_each(|doubt| self.doubt(doubt));
        if end.lacks_padding {
            self.note("the last HDU lacks its padding, but none of its data".into());
        }
        if let Some(stated) = primary.get("NEXTEND").and_then(|(_, card)| card.count().ok())
            && stated > extensions
        {
            self.doubt(Doubt::MissingExtensions { stated, found: extensions });
        }
        Ok(primary)
    }

    fn add(
        &mut self,
        file: usize,
        mut entry: Entry,
        (header, primary): (Header<'_>, &Primary),
        place: &Place,
    ) -> Outcome<()> {
        let (split, [width, height, planes]) = (self.arrangement.split, entry.shape);
        let layout = Layout::read(header, place, entry.shape)?;
        let part = part_shape([width, height], split)
            .map_err(|reason| fault!(Unsupported, "{reason}").mended_by("split"))?;
        let card = |name: &str| header.get(name).or_else(|| Some(primary.get(name)?.1));
        let (samples, note) = skipper::samples([part[0], width], self.samples, card)?;
        self.check_fits(file, planes, (part[1], part[0] / samples))?;
        if let Ok(Some((name, stated))) = skipper::stated_samples(card)
            && planes > 1
            && planes == stated
        {
            self.doubt(Doubt::SamplesAsAmplifiers { card: name.to_owned(), planes });
        }
        layout.doubts().into_iter().for_each(|doubt| self.doubt(doubt));
        note.into_iter().for_each(|note| self.note(note));
        let text = |name: &str| Some((name.to_owned(), card(name)?.text().ok()?.to_owned()));
        entry.cards = inventory::cards().filter_map(text).collect();
        entry.samples_are_known = samples > 1 || self.samples.is_some();
        let (header, data) = (header.0.to_vec(), place.data.clone());
        self.hdus.push(ImageHdu { file, entry, header, data, part, samples, layout });
        Ok(())
    }

    /// Whether an HDU with this many planes, whose amplifiers have this shape, may join the others.
    fn check_fits(
        &self,
        file: usize,
        planes: usize,
        (rows, columns): (usize, usize),
    ) -> Outcome<()> {
        let known = self.extent();
        if columns > MAX_COLUMNS {
            return Err(fault!(TooLarge, "{columns} columns are past the limit of {MAX_COLUMNS}"));
        }
        let last = self.hdus.last();
        let fault = if planes.saturating_mul(self.arrangement.split.parts())
            > MAX_AMPLIFIERS - known.images
        {
            fault!(TooLarge, "there are more images than the limit of {MAX_AMPLIFIERS}")
        } else if last.is_some() && (rows, columns) != (known.rows, known.columns) {
            fault!(
                Malformed,
                "the images differ in shape: this one has {rows} rows × {columns} columns, those before it {} × {}",
                known.rows,
                known.columns
            )
        } else if last.is_some_and(|last| last.file == file && planes.max(last.entry.shape[2]) > 1)
        {
            fault!(
                Unsupported,
                "a cube is read as one plane for each amplifier, so it must be the only image that is chosen"
            )
        } else {
            return Ok(());
        };
        Err(fault.mended_by("hdus"))
    }
}

fn not_chosen(error: Error) -> Fault {
    fault!(Unsupported, "{error}").mended_by("hdus")
}

/// Refuses a frame that could not be measured, before time and disk are spent on unpacking it.
pub(super) fn within_row_limit(Extent { images, columns, .. }: Extent) -> Outcome<()> {
    match why_row_too_long(images, columns) {
        Some(reason) => Err(fault!(TooLarge, "{reason}")),
        None => Ok(()),
    }
}
