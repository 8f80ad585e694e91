//! From settings to TOML that a person can complete.

use std::fmt::Debug;

use super::format::FORMAT_VERSION;
use crate::geometry::SensorSettings;

/// The settings must have passed their check: Rust's debug form of finite numbers, lists of them
/// and printable ASCII is TOML.
pub(super) fn text(settings: &SensorSettings) -> String {
    fn toml(value: &Option<impl Debug>) -> Option<String> {
        value.as_ref().map(|value| format!("{value:?}"))
    }
    let s = settings;
    let entries = [
        ("amplifiers", toml(&s.amplifiers), "The images of one readout."),
        ("spacing", toml(&s.spacing), "The pixels between two stages. Required."),
        ("stages", toml(&s.stages), "The stage, from 1, of each image. File order unless given."),
        ("prescan", toml(&s.prescan), "Stage 1's columns before the active area. 0 unless given."),
        ("active_columns", toml(&s.active_columns), "The columns of the active area. Required."),
        (
            "gain",
            toml(&s.gain),
            "ADU per electron: one for all, or a list in file order. Required.",
        ),
        ("saturation", toml(&s.saturation), "Pixels of this many ADU or more are left out."),
        ("exclude", toml(&s.exclude), "A list of the images to leave out, from 1 in file order."),
    ];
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
