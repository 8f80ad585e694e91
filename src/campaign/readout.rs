//! One readout of a campaign, which is opened anew for each use.

use std::fmt;
#[cfg(feature = "fits")]
use std::path::{Path, PathBuf};

use crate::cards::Card;
use crate::doubt::{Doubt, in_words};
use crate::error::{Error, Result};
#[cfg(feature = "fits")]
use crate::fits::{FitsFrame, FitsOptions};
use crate::frame::{Arranged, Frame};
#[cfg(feature = "fits")]
use crate::geometry::Image;
use crate::geometry::{Layers, Sensor, SensorSettings, Sources};

/// The files of one readout, or a frame in memory, under a name.
#[must_use]
pub struct Readout<'a> {
    name: String,
    pixels: Pixels<'a>,
    cards: Vec<(String, Card)>,
    doubts: Vec<Doubt>,
}

enum Pixels<'a> {
    #[cfg(feature = "fits")]
    Files(Vec<PathBuf>),
    Memory(Box<dyn Frame + 'a>),
    /// Only the workers of a cluster have them.
    Elsewhere,
}

impl<'a> Readout<'a> {
    /// A frame as it is stored. The campaign arranges it as its settings say.
    pub fn of_frame(name: impl Into<String>, frame: impl Frame + 'a) -> Self {
        Self { pixels: Pixels::Memory(Box::new(frame)), ..Self::elsewhere(name.into()) }
    }

    /// FITS files whose images follow each other. It is named after the first, with `\xNN` for each byte that is
    /// not UTF-8.
    #[cfg(feature = "fits")]
    pub fn of_files(paths: impl IntoIterator<Item: Into<PathBuf>>) -> Self {
        let paths: Vec<PathBuf> = paths.into_iter().map(Into::into).collect();
        let name = paths.first().map(|first| file_name(first)).unwrap_or_default();
        Self { pixels: Pixels::Files(paths), ..Self::elsewhere(name) }
    }

    pub(super) fn elsewhere(name: String) -> Self {
        Self { name, pixels: Pixels::Elsewhere, cards: Vec::new(), doubts: Vec::new() }
    }

    /// Gives it a card to be chosen, grouped or timed by, such as `EXPTIME`. It overrides one in a header.
    pub fn card(mut self, keyword: &str, value: impl Into<Card>) -> Self {
        self.cards.insert(0, (keyword.to_owned(), value.into()));
        self
    }

    /// What results call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its files. A frame in memory has none.
    #[cfg(feature = "fits")]
    pub fn paths(&self) -> &[PathBuf] {
        match &self.pixels {
            Pixels::Files(paths) => paths,
            _ => &[],
        }
    }

    pub(super) fn with_origin(self, name: String, doubts: Vec<Doubt>) -> Self {
        Self { name, doubts, ..self }
    }

    /// About the memory that it takes to read.
    pub(super) fn bytes(&self) -> u64 {
        match &self.pixels {
            #[cfg(feature = "fits")]
            Pixels::Files(paths) => {
                let sizes = paths.iter().filter_map(|path| Some(path.metadata().ok()?.len()));
                sizes.fold(0, u64::saturating_add)
            }
            Pixels::Memory(frame) => {
                let extent = frame.extent();
                [extent.images, extent.rows, extent.columns]
                    .into_iter()
                    .fold(4, |all: u64, size| all.saturating_mul(size as u64))
            }
            Pixels::Elsewhere => 0,
        }
    }

    pub(super) fn open(
        &self,
        layers: Layers,
        #[cfg(feature = "fits")] options: &FitsOptions,
    ) -> Result<Opened<'_>> {
        log::debug!("reading {}", self.name);
        let frame = match &self.pixels {
            #[cfg(feature = "fits")]
            Pixels::Files(paths) => {
                paths.iter().try_for_each(|path| super::listing::refuse_folder(path))?;
                paths.iter().try_for_each(FitsFrame::refuse_stacked)?;
                Held::Fits(Box::new(
                    options.clone().arrangement(layers.arrangement()).open_all(paths)?,
                ))
            }
            Pixels::Memory(frame) => {
                Held::Memory(Arranged::new(&**frame as &dyn Frame, &layers.arrangement())?)
            }
            Pixels::Elsewhere => return Err(Error::shape("its pixels are not on this machine")),
        };
        Ok(Opened { frame, layers, cards: &self.cards, doubts: &self.doubts })
    }
}

impl fmt::Debug for Readout<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Readout")
            .field("name", &self.name)
            .field("cards", &self.cards)
            .finish_non_exhaustive()
    }
}

#[cfg(feature = "fits")]
pub(super) fn file_name(path: &Path) -> String {
    let chunks = path.as_os_str().as_encoded_bytes().utf8_chunks();
    chunks.map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii())).collect()
}

pub(super) struct Opened<'a> {
    frame: Held<'a>,
    layers: Layers,
    cards: &'a [(String, Card)],
    doubts: &'a [Doubt],
}

enum Held<'a> {
    #[cfg(feature = "fits")]
    Fits(Box<FitsFrame>),
    Memory(Arranged<&'a dyn Frame>),
}

/// What the reader says of a readout.
#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Remarks {
    pub notes: Vec<String>,
    pub doubts: Vec<Doubt>,
}

impl Remarks {
    /// Adds those that it lacks.
    pub fn add(&mut self, other: &Self) {
        add_new(&mut self.notes, &other.notes);
        add_new(&mut self.doubts, &other.doubts);
    }

    /// One of its doubts may be the cause of an error.
    pub fn explain(&self, error: Error) -> Error {
        error.with_warnings(in_words(&self.doubts))
    }
}

/// Adds the items that a list lacks.
pub(super) fn add_new<T: Clone + PartialEq>(list: &mut Vec<T>, items: &[T]) {
    for item in items {
        if !list.contains(item) {
            list.push(item.clone());
        }
    }
}

/// A readout's sensor, where each setting came from, and all that the reader says.
pub(super) struct Described {
    pub sensor: Sensor,
    pub sources: Sources,
    pub remarks: Remarks,
}

impl Opened<'_> {
    pub fn frame(&self) -> &dyn Frame {
        match &self.frame {
            #[cfg(feature = "fits")]
            Held::Fits(frame) => &**frame,
            Held::Memory(frame) => frame,
        }
    }

    pub fn remarks(&self) -> Remarks {
        match &self.frame {
            #[cfg(feature = "fits")]
            Held::Fits(frame) => {
                Remarks { notes: frame.notes().to_vec(), doubts: frame.doubts().to_vec() }
            }
            Held::Memory(_) => Remarks { notes: Vec::new(), doubts: self.doubts.to_vec() },
        }
    }

    pub fn stated(&self) -> Result<SensorSettings> {
        match &self.frame {
            #[cfg(feature = "fits")]
            Held::Fits(frame) => frame.stated_settings(&self.layers),
            Held::Memory(_) => self.layers.stated(),
        }
    }

    pub fn describe(&self) -> Result<Described> {
        let mut remarks = self.remarks();
        let (sensor, sources) = match &self.frame {
            #[cfg(feature = "fits")]
            Held::Fits(frame) => frame.layered_sensor(&self.layers).inspect(|(_, sources)| {
                remarks.doubts.extend(frame.gain_doubts(sources));
            }),
            Held::Memory(frame) => self.layers.sensor(frame.extent().images),
        }
        .map_err(|error| remarks.explain(error))?;
        remarks.notes.extend(sources.notes());
        Ok(Described { sensor, sources, remarks })
    }

    /// The value of a card in each image that has it.
    pub fn cards(&self, keyword: &str) -> Result<Vec<Card>> {
        if let Some((_, value)) =
            self.cards.iter().find(|(own, _)| own.eq_ignore_ascii_case(keyword))
        {
            return Ok(vec![value.clone()]);
        }
        match &self.frame {
            #[cfg(feature = "fits")]
            Held::Fits(frame) => {
                let images = (0..frame.extent().images).map(Image::from_index);
                let cards = images.filter_map(|image| frame.image_keyword(image, keyword));
                cards.map(|card| card.text().map(Card::from)).collect()
            }
            Held::Memory(_) => Ok(Vec::new()),
        }
    }
}
