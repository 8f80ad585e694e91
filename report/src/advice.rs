//! The library's doubts in the words of the command line, with the flags to try.

use masccd_cov::estimate::Doubt;

use crate::text;

/// On one line.
pub fn words(doubt: &Doubt) -> String {
    let plain = match doubt {
        // These hold the names of files, in which backticks mark no setting.
        Doubt::RepeatedFrame { .. }
        | Doubt::FrameLeftOut { .. }
        | Doubt::OddFrames { .. }
        | Doubt::FramesInGroups { .. }
        | Doubt::FailingDatasum { .. } => doubt.to_string(),
        _ => name_flags(&doubt.to_string()),
    };
    text::one_line(&match flags(doubt) {
        Some(flags) => format!("{plain} ({flags})"),
        None => plain,
    })
}

pub fn warnings(doubts: &[Doubt]) -> Vec<String> {
    doubts.iter().map(words).collect()
}

fn flags(doubt: &Doubt) -> Option<String> {
    let list = |numbers: &[usize]| Vec::from_iter(numbers.iter().map(usize::to_string)).join(",");
    Some(match doubt {
        Doubt::InActiveArea { doubt, .. } | Doubt::InSomeFrames { doubt, .. } => flags(doubt)?,
        Doubt::OutliersKept { .. } | Doubt::CorrelatedNoise { .. } | Doubt::CommonNoise { .. } => {
            "--correction auto".into()
        }
        Doubt::PairsDisagree { image: Some(image), .. } => format!("--exclude {image}"),
        Doubt::PairsDisagree { .. } => "--flip, --mirror".into(),
        Doubt::PeakElsewhere { may_be_mirrored: true, .. } => "--mirror all".into(),
        Doubt::PeakElsewhere { spacing, stages, ambiguous: false, .. } => {
            format!("--spacing {spacing} --stages {}", list(stages))
        }
        Doubt::Mirrored { images, stages: Some(stages), .. } => {
            format!("--mirror {} --stages {}", list(images), list(stages))
        }
        Doubt::Mirrored { images, .. } => format!("--mirror {}", list(images)),
        Doubt::Inverted { images, .. } => format!("--invert {}", list(images)),
        Doubt::Flipped { images, .. } => format!("--flip {}", list(images)),
        Doubt::OffTheGrid { images, .. } => format!("--exclude {}", list(images)),
        Doubt::Slip { usable, .. } => format!("--rows {usable}"),
        Doubt::WrongEdge { .. } => "--prescan, --active-columns".into(),
        Doubt::ExcessCharge { keep, .. } => format!("--overscan-columns {keep}"),
        Doubt::WrongGain { inverse_fits: true, .. } => {
            "--gain-unit electrons-per-adu, or without it".into()
        }
        Doubt::Flushed { .. } | Doubt::RowStartDiffers { .. } => "without --continuous".into(),
        _ => return None,
    })
}

/// The text with a flag for each setting that the library advises in backticks.
pub fn name_flags(text: &str) -> String {
    let flag = |text: String, setting: &str| {
        text.replace(&format!("`{setting}`"), &format!("--{}", setting.replace('_', "-")))
    };
    ["hdus", "split", "samples", "gain", "gain_unit", "rows", "saturation", "exposure_keyword"]
        .into_iter()
        .fold(text.to_owned(), flag)
}

/// The reader's notes, each on one line and with flags for the library's settings.
pub fn printable(remarks: &[String]) -> Vec<String> {
    remarks.iter().map(|remark| text::one_line(&name_flags(remark))).collect()
}
