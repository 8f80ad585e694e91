//! From settings to TOML that a person can complete.

use std::fmt::Debug;

use super::format::FORMAT_VERSION;
use crate::geometry::{GainUnit, Hdu, Selection, SensorSettings};

/// The settings must have passed their check: Rust's debug form of finite numbers, lists of them
/// and printable ASCII is TOML.
pub(super) fn text(settings: &SensorSettings) -> String {
    fn toml(value: &Option<impl Debug>) -> Option<String> {
        value.as_ref().map(|value| format!("{value:?}"))
    }
    let s = settings;
    let unit = match s.gain_unit.unwrap_or_default() {
        GainUnit::AduPerElectron => "ADU per electron",
        GainUnit::ElectronsPerAdu => "Electrons per ADU",
    };
    let gain = format!("{unit}: one for all, or a list in file order. Required.");
    let entries = [
        ("amplifiers", toml(&s.amplifiers), "The images of one readout."),
        ("spacing", toml(&s.spacing), "The pixels between two stages. Required."),
        ("stages", toml(&s.stages), "The stage, from 1, of each image. File order unless given."),
        ("prescan", toml(&s.prescan), "Stage 1's columns before the active area. 0 unless given."),
        ("active_columns", toml(&s.active_columns), "The columns of the active area. Required."),
        ("gain", toml(&s.gain), &gain),
        ("saturation", toml(&s.saturation), "Pixels of this many ADU or more are left out."),
        ("exclude", toml(&s.exclude), "A list of the images to leave out, from 1 in file order."),
    ];
    // Few sensors need these, so they get no commented line.
    let rare = [
        ("gain_unit", toml(&s.gain_unit.map(GainUnit::name)), "The unit of the gains."),
        ("hdus", s.hdus.as_deref().map(hdus), "The HDUs of each file that hold amplifiers."),
        ("split", toml(&s.split.map(String::from)), "The amplifiers across and down each image."),
        ("mirror", s.mirror.as_ref().map(images), "The images whose columns are stored backwards."),
        ("flip", s.flip.as_ref().map(images), "The images whose rows are stored backwards."),
        ("invert", s.invert.as_ref().map(images), "The images whose pixels fall with charge."),
        ("continuous", toml(&s.continuous), "Whether the rows are one stream, with no flush."),
    ];
    let entries = entries.into_iter().chain(rare.into_iter().filter(|entry| entry.1.is_some()));
    let mut text = format!(
        "# A sensor for masccd-cov. To complete a commented key, add its value and remove the #.\n\
         format_version = {FORMAT_VERSION}\n"
    );
    for (key, value, meaning) in entries {
        let mut keywords = settings.keywords().into_iter();
        let keyword = keywords.find(|(name, _)| name.strip_suffix("_keyword") == Some(key));
        let keyword = keyword.and_then(|(name, card)| Some(format!("{name} = {:?}\n", card?)));
        text += &format!("\n# {meaning}\n");
        text += &match (value, keyword) {
            (Some(value), keyword) => format!("{key} = {value}\n{}", keyword.unwrap_or_default()),
            (None, Some(keyword)) => keyword,
            (None, None) => format!("# {key} =\n"),
        };
    }
    text
}

fn hdus(hdus: &[Hdu]) -> String {
    let one = |hdu: &Hdu| match hdu {
        Hdu::Number(number) => number.to_string(),
        Hdu::Name(name) => format!("{name:?}"),
    };
    format!("[{}]", Vec::from_iter(hdus.iter().map(one)).join(", "))
}

fn images(selection: &Selection) -> String {
    match selection {
        Selection::All => "\"all\"".to_owned(),
        Selection::Only(numbers) => format!("{numbers:?}"),
    }
}
