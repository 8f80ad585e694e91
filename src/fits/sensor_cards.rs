//! The cards in which our own files describe their sensor.

use super::card::Cards;
use super::fault::{Outcome, fault};
use super::header::Header;
use super::keyword::Keyword;
use crate::error::Result;
use crate::geometry::{Amplifier, Image, Sensor, SensorBuilder};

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
) -> Result<SensorBuilder> {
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
        let mut cards = all(name)?.into_iter();
        let Some(first) = cards.next() else { return Ok(None) };
        for card in cards {
            let (here, before) = (card.number()?, first.number()?);
            if here != before {
                let fault = fault!(Malformed, "{name} is {here} here, but {before} for image 1");
                return card.located(Err(fault));
            }
        }
        Ok(Some(first))
    };

    let mut sensor = Sensor::builder(images);
    if let Some(card) = common(SPACING)? {
        sensor = sensor.spacing(card.count()?);
    }
    if let Some(card) = common(PRESCAN)? {
        sensor = sensor.prescan(card.count()?);
    }
    if let Some(card) = common(ACTIVE_COLUMNS)? {
        sensor = sensor.active_columns(card.count()?);
    }
    if let Some(card) = common(SATURATION)? {
        sensor = sensor.saturation(card.number()?);
    }
    let stages = all(STAGE)?.iter().map(Keyword::count).collect::<Result<Vec<_>>>()?;
    if !stages.is_empty() {
        sensor = sensor.stages(stages);
    }
    let mut excluded = Vec::new();
    for (number, card) in (1..).zip(all(EXCLUDED)?) {
        if card.located(card.value.logical())? {
            excluded.push(number);
        }
    }
    let gains = all(GAIN)?.iter().map(Keyword::number).collect::<Result<Vec<_>>>()?;
    Ok(sensor.gains(gains).exclude(excluded))
}
