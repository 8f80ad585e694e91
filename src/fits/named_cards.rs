//! Settings from the header keywords that the user names.

use super::fault::fault;
use super::inventory;
use super::keyword::Keyword;
use super::reader::FitsFrame;
use super::sensor_cards::agreed;
use crate::doubt::{Doubt, in_words};
use crate::error::{Error, Result, positive};
use crate::frame::Frame;
use crate::geometry::{
    Arrangement, Headers, Image, Layers, Sensor, SensorSettings, Source, Sources,
};

impl FitsFrame {
    /// The sensor that the [`Layers`] give for this readout, and where each setting came from.
    /// A named keyword is sought for each image, as by [`image_keyword`](Self::image_keyword).
    ///
    /// # Errors
    /// As [`Layers::sensor`] and [`sensor_builder`](Self::sensor_builder);
    /// [`Error::Setting`] if the layers have an [arrangement](Layers::arrangement) that the frame was not
    /// opened with; [`Error::File`] if a named keyword is missing or unreadable, or if the
    /// images disagree on one that is not the gain's.
    pub fn layered_sensor(&self, layers: &Layers) -> Result<(Sensor, Sources)> {
        if ![&self.arrangement, &Arrangement::new()].contains(&&layers.arrangement()) {
            let reason = "the settings have one, so open the frame with `Layers::arrangement`";
            return Err(Error::setting("arrangement", reason));
        }
        layers.resolve(self.extent().images, Some(self), &self.own_settings()?)
    }

    /// What the user has stated in the [`Layers`], with the named keywords read from this readout. Its
    /// own cards play no part. It is what a [`Calibrator`](crate::calibrate::Calibrator::given) is given.
    ///
    /// # Errors
    /// As [`SensorSettings::check`]; [`Error::File`] for a named keyword, as in
    /// [`layered_sensor`](Self::layered_sensor).
    pub fn stated_settings(&self, layers: &Layers) -> Result<SensorSettings> {
        layers.stated_in(Some(self))
    }

    /// What the headers say against the gains of a [layered sensor](Self::layered_sensor): that the
    /// pixels are in electrons already, or that the gains' card is in electrons per ADU.
    pub fn gain_doubts(&self, sources: &Sources) -> Vec<Doubt> {
        let in_electrons =
            inventory::gain_on_electrons(&self.entries(), self.arrangement.split, sources);
        in_electrons.into_iter().chain(self.inverse_gain(sources)).collect()
    }

    /// The [`gain_doubts`](Self::gain_doubts) in words.
    pub fn gain_warnings(&self, sources: &Sources) -> Vec<String> {
        in_words(&self.gain_doubts(sources))
    }

    /// Such comments are wrong often enough that no gain is converted by one.
    fn inverse_gain(&self, sources: &Sources) -> Option<Doubt> {
        let (Source::Keyword(name), None) = (&sources.gain.source, sources.gain_unit.value) else {
            return None;
        };
        let images = (0..self.extent().images).map(Image::from_index);
        let card = images.filter_map(|image| self.image_keyword(image, name)).find(|card| {
            inventory::says_electrons_per_adu(card.value.comment())
                && card.number().ok() != Some(1.0)
        })?;
        Some(Doubt::InverseGain { card: name.clone(), comment: card.value.comment().to_owned() })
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
        for (image, (file, ..)) in
            places().filter(|&(image, (_, hdu, _))| hdu != cards[image.index()].hdu())
        {
            let in_file = || places().filter(|&(_, place)| place.0 == file);
            let has_own = |other: Image, hdu| cards[other.index()].hdu() == hdu;
            if in_file().any(|(other, (_, hdu, is_primary))| is_primary && has_own(other, hdu))
                && in_file().any(|(other, (_, hdu, is_primary))| !is_primary && has_own(other, hdu))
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
