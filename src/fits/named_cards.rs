//! Settings from the header keywords that the user names.

use super::fault::fault;
use super::keyword::Keyword;
use super::reader::FitsFrame;
use super::sensor_cards::agreed;
use crate::error::{Result, positive};
use crate::frame::Frame;
use crate::geometry::{Headers, Image, Layers, Sensor, Sources};

impl FitsFrame {
    /// The sensor that the [`Layers`] give for this readout, and where each setting came from.
    /// A named keyword is sought for each image, as by [`image_keyword`](Self::image_keyword).
    ///
    /// # Errors
    /// As [`Layers::sensor`] and [`sensor_builder`](Self::sensor_builder);
    /// [`Error::File`](crate::Error::File) if a named keyword is missing or unreadable, or if the
    /// images disagree on one that is not the gain's.
    pub fn layered_sensor(&self, layers: &Layers) -> Result<(Sensor, Sources)> {
        layers.resolve(self.extent().images, Some(self), &self.own_settings()?)
    }

    fn on_every_image(&self, setting: &str, name: &str) -> Result<Vec<Keyword<'_>>> {
        let card = |image| {
            self.image_keyword(image, name).ok_or_else(|| {
                let setting = setting.replace('_', " ");
                let fault = fault!(
                    Malformed,
                    "the card {name}, named for the {setting}, is neither in the header of image {image} nor in the primary header: name another keyword, or give the {setting}"
                );
                self.image_error(image, fault)
            })
        };
        (0..self.extent().images).map(Image::from_index).map(card).collect()
    }
}

fn level(setting: &'static str, card: &Keyword<'_>) -> Result<f64> {
    positive(setting, card.number()?)
        .or_else(|_| card.located(Err(card.value.is_not(&format!("a positive {setting}")))))
}

impl Headers for FitsFrame {
    fn length(&self, setting: &'static str, name: &str) -> Result<usize> {
        agreed(name, &self.on_every_image(setting, name)?)?.count()
    }

    fn level(&self, setting: &'static str, name: &str) -> Result<f64> {
        level(setting, agreed(name, &self.on_every_image(setting, name)?)?)
    }

    fn levels(&self, setting: &'static str, name: &str) -> Result<Vec<f64>> {
        let cards = self.on_every_image(setting, name)?;
        let places =
            || (0..cards.len()).map(Image::from_index).map(|image| (image, self.place_of(image)));
        // Where the primary HDU is an amplifier, its card is no default for others that have their own.
        for (image, (file, _)) in
            places().filter(|&(image, (_, hdu))| hdu != cards[image.index()].hdu())
        {
            let in_file = || places().filter(|&(_, place)| place.0 == file);
            if in_file().any(|(_, (_, hdu))| hdu == 0)
                && in_file().any(|(other, _)| cards[other.index()].hdu() != 0)
            {
                let fault = fault!(
                    Malformed,
                    "image {image} has no card {name}, though the other images have their own: add it, or give the {setting}"
                );
                return Err(self.image_error(image, fault));
            }
        }
        cards.iter().map(|card| level(setting, card)).collect()
    }
}
