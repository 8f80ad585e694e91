//! Which HDUs are amplifiers, and what their headers give cause to doubt.
//!
//! This needs no file, so the Python package uses it on astropy's headers too. It is no part of the
//! public interface. A card that cannot be understood says nothing here.

use std::collections::BTreeMap;

use super::skipper::could_be_raw;
use crate::doubt::{Doubt, named_hdus};
use crate::error::{Error, Result};
use crate::geometry::{Arrangement, Hdu, Image, Source, Sources, Split, comma_separated};

/// The cards that hold the binning of the columns, as their first number.
const BINNING: [&str; 4] = ["CCDSUM", "NBINCOL", "XBINNING", "NSBIN"];

/// The cards that count the frames in a master. `NFRAMES` and `NIMAGES` are as often the length of a sequence.
const COMBINED: [&str; 7] =
    ["NCOMBINE", "NCOMB", "STACKCNT", "NSTACK", "NCOADD", "NCOADDS", "COADDS"];

/// The card that holds the ADU from which an image is saturated.
const SATURATE: &str = "SATURATE";

/// A gain this close to 1 is 1 as a card of six digits holds it.
const UNIT_GAIN_ROUNDING: f64 = 1e-6;

/// The cards that are looked at, in an image's header or else in the primary header.
pub fn cards() -> impl Iterator<Item = &'static str> {
    let single = ["BUNIT", "NPIX", "NROW", "NCOL", "NSAMP", "NDCM", "NDCMS", SATURATE];
    single.into_iter().chain(BINNING).chain(COMBINED)
}

/// The primary card that marks a stacked image, whatever HDUs its version wrote.
pub const STACKED_CARD: &str = "STKVERS";
/// Why such an image is not measured.
pub const STACKED_REASON: &str = "this is a stacked image (it has the card STKVERS), not a readout: \
    give the frame that it was made from";

/// Words in an EXTNAME that tell of a plane which goes with an image, and is no amplifier.
const OTHER_PLANES: &str = "VAR VARIANCE IVAR INVVAR ERR ERROR UNCERT UNCERTAINTY SIGMA STD STDEV \
    WEIGHT WHT DQ QUALITY FLAG FLAGS MASK BPM PREVIEW";

/// An HDU that holds an image.
#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Deserialize))]
pub struct Entry {
    /// Its place in its file, from 0.
    pub hdu: usize,
    /// Its EXTNAME, which may be empty.
    pub name: String,
    /// Columns as they are stored, rows and planes.
    pub shape: [usize; 3],
    /// The text of those [`cards`] that it has.
    pub cards: BTreeMap<String, String>,
    /// Whether it is settled how many Skipper samples a pixel has.
    pub samples_are_known: bool,
}

impl Hdu {
    pub(super) fn matches(&self, hdu: usize, name: &str) -> bool {
        match self {
            Self::Number(number) => *number == hdu,
            Self::Name(wanted) => wanted.eq_ignore_ascii_case(name.trim()),
        }
    }
}

/// The places of the chosen ones among a file's images, in the order in which they are chosen.
///
/// # Errors
/// [`Error::Shape`] for a choice that is no image, or an image that is chosen twice.
pub fn choose(images: &[Entry], arrangement: &Arrangement) -> Result<Vec<usize>> {
    let Some(hdus) = &arrangement.hdus else { return Ok((0..images.len()).collect()) };
    let mut chosen = Vec::new();
    for wanted in hdus {
        let before = chosen.len();
        for (at, image) in images.iter().enumerate() {
            if !wanted.matches(image.hdu, &image.name) {
                continue;
            }
            // The same noise in two amplifiers would pass for charge.
            if chosen.contains(&at) {
                return Err(Error::misfit("hdus", format!("HDU {} is chosen twice", image.hdu)));
            }
            chosen.push(at);
        }
        if chosen.len() == before {
            let reason =
                format!("there is no image in HDU {wanted}: the images are {}", list(images));
            return Err(Error::misfit("hdus", reason));
        }
    }
    Ok(chosen)
}

fn list(images: &[Entry]) -> String {
    named_hdus(images.iter().map(|image| (image.hdu, &image.name)))
}

/// What is doubtful about the images that are read, each thing once.
pub fn doubts(images: &[Entry], arrangement: &Arrangement) -> Vec<Doubt> {
    let (split, each) = (arrangement.split, || images.iter());
    let found = [
        other_planes(images).filter(|_| arrangement.hdus.is_none()),
        each().find_map(|image| image.lost_samples(split)),
        each().find_map(Entry::binning),
        each().find_map(Entry::master),
        each().find_map(|image| image.unread_samples(split)),
    ];
    found.into_iter().flatten().collect()
}

/// A doubt if pixels that are in electrons already are divided by a gain.
pub fn gain_on_electrons(images: &[Entry], split: Split, sources: &Sources) -> Option<Doubt> {
    // Calibrated gains are those of the pixels, whatever their unit.
    let gains =
        sources.gain.value.as_deref().filter(|_| sources.gain.source != Source::Calibration)?;
    let planes = images.iter().flat_map(|image| std::iter::repeat_n(image, image.shape[2]));
    let amplifiers = planes.flat_map(|image| std::iter::repeat_n(image, split.parts()));
    amplifiers.zip(gains.iter().cycle()).zip(1..).find_map(|((image, &gain), number)| {
        let is_used = !sources.exclude.value.iter().any(|excluded| excluded.contains(&number));
        let unit = image.cards.get("BUNIT").filter(|unit| counts_electrons(unit))?;
        (is_used && (gain - 1.0).abs() > UNIT_GAIN_ROUNDING).then(|| Doubt::GainOnElectrons {
            image: Image::from_index(number - 1),
            unit: unit.clone(),
            gain,
        })
    })
}

/// The runs of letters in a text, and each `/` as the word `per`.
pub(super) fn words(text: &str) -> Vec<String> {
    let text = text.to_ascii_lowercase().replace("a.d.u", "adu").replace('/', " per ");
    let words = text.split(|c: char| !c.is_ascii_alphabetic()).filter(|word| !word.is_empty());
    words.map(str::to_owned).collect()
}

fn is_electrons(word: &str) -> bool {
    let word = word.strip_prefix("photo").unwrap_or(word);
    ["e", "el", "elec", "electron"].contains(&word.strip_suffix('s').unwrap_or(word))
}

fn is_adu(word: &str) -> bool {
    ["adu", "dn", "count", "lsb", "data"].contains(&word.strip_suffix('s').unwrap_or(word))
}

fn counts_electrons(unit: &str) -> bool {
    let words = words(unit);
    words.first().is_some_and(|word| is_electrons(word)) && !words.iter().any(|word| is_adu(word))
}

/// Whether a comment holds such as `e-/ADU` or `electrons per DN`.
pub(super) fn says_electrons_per_adu(comment: &str) -> bool {
    let is_unit =
        |three: &[String]| is_electrons(&three[0]) && three[1] == "per" && is_adu(&three[2]);
    words(comment).windows(3).any(is_unit)
}

fn other_planes(images: &[Entry]) -> Option<Doubt> {
    let is_other =
        |word: &String| OTHER_PLANES.split(' ').any(|name| name.eq_ignore_ascii_case(word));
    let (others, rest): (Vec<_>, Vec<_>) =
        images.iter().partition(|image| words(&image.name).iter().any(is_other));
    let amplifiers = match &rest[..] {
        [] => None,
        [first, ..] if !first.name.is_empty() && rest.iter().all(|one| one.name == first.name) => {
            Some(first.name.clone())
        }
        _ => {
            let numbers = std::collections::BTreeSet::from_iter(rest.iter().map(|one| one.hdu));
            Some(comma_separated(&Vec::from_iter(numbers)))
        }
    };
    (!others.is_empty()).then(|| Doubt::OtherPlanes {
        hdus: others.iter().map(|image| image.hdu).collect(),
        names: others.iter().map(|image| image.name.clone()).collect(),
        amplifiers,
    })
}

impl Entry {
    /// The level in its `SATURATE` card. Some controllers write 0 for none.
    pub fn saturation_level(&self) -> Option<f64> {
        let level: f64 = self.cards.get(SATURATE)?.trim().replace(['D', 'd'], "E").parse().ok()?;
        (level > 0.0 && level.is_finite()).then_some(level)
    }

    /// The card's first number, if that is a count above 0.
    fn count(&self, name: &str) -> Option<usize> {
        let first = self.cards.get(name)?.trim().split([' ', ',', 'x', 'X']).next()?;
        let number: f64 = first.parse().ok()?;
        (number >= 1.0 && number.fract() == 0.0).then_some(number as usize)
    }

    /// The LTA controller counts the samples that arrive in NPIX, and writes the frame all the same.
    fn lost_samples(&self, split: Split) -> Option<Doubt> {
        let (arrived, [columns, rows, _]) = (self.count("NPIX")?, self.shape);
        let samples = self.count("NSAMP").or(self.count("NDCM")).unwrap_or(1);
        // The image may have been averaged, trimmed or put beside others since.
        let stored = columns.saturating_mul(rows);
        let planned = self.count("NCOL").zip(self.count("NROW")).map(|(a, b)| a.saturating_mul(b));
        let sizes = [stored, stored / split.parts()].into_iter().chain(planned);
        let whole = sizes.flat_map(|size| [size, size.saturating_mul(samples)]);
        let expected =
            whole.filter(|&size| size >= arrived).min().filter(|&size| size > arrived)?;
        Some(Doubt::LostSamples { arrived, missing: expected - arrived })
    }

    fn binning(&self) -> Option<Doubt> {
        let binned = |name| self.count(name).filter(|&by| by > 1).map(|by| (name, by));
        let (name, by) = BINNING.into_iter().find_map(binned)?;
        Some(Doubt::Binned { card: name.to_owned(), by })
    }

    fn master(&self) -> Option<Doubt> {
        let combined =
            |name| self.count(name).filter(|&count| count > 1).map(|count| (name, count));
        let (name, frames) = COMBINED.into_iter().find_map(combined)?;
        Some(Doubt::MasterFrame { card: name.to_owned(), frames })
    }

    /// CCDDrone states the samples in NDCMS, and nothing tells whether they have been averaged since.
    fn unread_samples(&self, split: Split) -> Option<Doubt> {
        let samples = self.count("NDCMS").filter(|&samples| samples > 1)?;
        let widths = [self.shape[0] / split.across(), self.shape[0]];
        let is_averaged = self.count("NCOL").is_some_and(|columns| widths.contains(&columns));
        (!self.samples_are_known && !is_averaged && could_be_raw(widths[0], samples))
            .then_some(Doubt::UnreadSamples { samples })
    }
}
