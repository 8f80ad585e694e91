//! The cards in which our own files describe their sensor.

use super::card::Cards;
use super::fault::{Outcome, fault};
use super::header::Header;
use super::keyword::Keyword;
use crate::error::Result;
use crate::geometry::{Amplifier, Image, Sensor, SensorSettings};

const FORMAT_VERSION: usize = 1;

const VERSION: &str = "MASFORMT";
pub(super) const IMAGES: &str = "MASNAMPS";
const SPACING: &str = "MASSPACE";
const PRESCAN: &str = "MASPRESC";
const ACTIVE_COLUMNS: &str = "MASACTIV";
const SATURATION: &str = "MASSATUR";
const STAGE: &str = "MASSTAGE";
const GAIN: &str = "MASGAIN";
const EXCLUDED: &str = "MASEXCL";

pub(super) const NAMES: [&str; 9] =
    [VERSION, IMAGES, SPACING, PRESCAN, ACTIVE_COLUMNS, SATURATION, STAGE, GAIN, EXCLUDED];

pub(super) fn describe_frame(cards: &mut Cards, images: usize, sensor: Option<&Sensor>) {
    cards.note(VERSION, FORMAT_VERSION, "version of the masccd-cov cards");
    cards.note(IMAGES, images, "images in this readout");
    let Some(sensor) = sensor else { return };
    cards.note(SPACING, sensor.spacing(), "[pixel] between two stages");
    cards.note(PRESCAN, sensor.prescan(), "[pixel] prescan of stage 1");
    cards.note(ACTIVE_COLUMNS, sensor.active_columns(), "[pixel] active columns");
    if let Some(adu) = sensor.saturation() {
        cards.note(SATURATION, adu, "[adu] saturation");
    }
}

pub(super) fn describe_amplifier(cards: &mut Cards, amplifier: Amplifier) {
    cards.note(STAGE, amplifier.stage().number(), "place along the serial register, from 1");
    cards.note(GAIN, amplifier.gain(), "ADU per electron");
    cards.note(EXCLUDED, amplifier.is_excluded(), "left out of estimates");
}

pub(super) fn check_version(primary: Header<'_>) -> Outcome<()> {
    match primary.count(VERSION)? {
        Some(version) if version > FORMAT_VERSION => Err(fault!(
            Unsupported,
            "the file has format version {version}, and this masccd-cov reads up to {FORMAT_VERSION}: update masccd-cov"
        )),
        _ => Ok(()),
    }
}

pub(super) fn read<'a>(
    images: usize,
    keyword: impl Fn(Image, &str) -> Option<Keyword<'a>>,
) -> Result<SensorSettings> {
    // A card is on every image or on none.
    let all = |name: &str| -> Result<Vec<Keyword<'a>>> {
        let cards: Vec<_> =
            (0..images).filter_map(|i| keyword(Image::from_index(i), name)).collect();
        match cards.first() {
            Some(first) if cards.len() < images => first.located(Err(fault!(
                Malformed,
                "only {} of the {images} images have the card {name}",
                cards.len()
            ))),
            _ => Ok(cards),
        }
    };
    let common = |name: &str| -> Result<Option<Keyword<'a>>> {
        let cards = all(name)?;
        if cards.is_empty() { Ok(None) } else { agreed(name, &cards).cloned().map(Some) }
    };
    let length = |name| common(name)?.as_ref().map(Keyword::count).transpose();
    let stages = all(STAGE)?.iter().map(Keyword::count).collect::<Result<Vec<_>>>()?;
    let gains = all(GAIN)?.iter().map(Keyword::number).collect::<Result<Vec<_>>>()?;
    let mut exclude = None;
    for (number, card) in (1..).zip(all(EXCLUDED)?) {
        let excluded = card.located(card.value.logical())?;
        exclude.get_or_insert_with(Vec::new).extend(excluded.then_some(number));
    }
    Ok(SensorSettings {
        spacing: length(SPACING)?,
        prescan: length(PRESCAN)?,
        active_columns: length(ACTIVE_COLUMNS)?,
        saturation: common(SATURATION)?.as_ref().map(Keyword::number).transpose()?,
        stages: Some(stages).filter(|stages| !stages.is_empty()),
        gain: Some(gains).filter(|gains| !gains.is_empty()),
        exclude,
        ..SensorSettings::default()
    })
}

/// The first of the images' cards, of which there must be one, if all hold the same number.
pub(super) fn agreed<'a, 'b>(name: &str, cards: &'b [Keyword<'a>]) -> Result<&'b Keyword<'a>> {
    for card in &cards[1..] {
        let (before, here) = (cards[0].number()?, card.number()?);
        if here != before {
            let fault = fault!(Malformed, "{name} is {here} here, but {before} for image 1");
            return card.located(Err(fault));
        }
    }
    Ok(&cards[0])
}
