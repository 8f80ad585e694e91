//! Which frames of a setting give which figure.

use std::collections::BTreeMap;

use super::thresholds::{
    BRIGHTEST_FLAT, FAINTEST_FLAT, LEAST_DARK_ROWS, MOST_FLATS, SAME_EXPOSURE, SHARE_OF_ROWS,
};
use crate::calibrate::scan::Calibrated;
use crate::calibrate::{FrameKind, FrameUse, Stop};
use crate::sorting::Order;

/// What a frame's cards call it. They are often stale, so the pixels come first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Label {
    Bias,
    Dark,
    Light,
    #[default]
    Other,
}

impl Label {
    /// The cards that may hold it.
    pub const KEYWORDS: [&str; 2] = ["IMAGETYP", "OBSTYPE"];

    pub fn of(text: &str) -> Self {
        let text = text.to_ascii_lowercase();
        let says = |words: &[&str]| words.iter().any(|word| text.contains(word));
        if says(&["bias", "zero"]) {
            Self::Bias
        } else if says(&["dark"]) {
            Self::Dark
        } else if says(&["flat", "object", "light", "science", "sky"]) {
            Self::Light
        } else {
            Self::Other
        }
    }
}

/// A frame, and what its cards say of its exposure.
#[derive(Debug, Clone)]
pub(crate) struct Exposure {
    pub place: usize,
    pub name: String,
    pub seconds: Option<f64>,
    pub label: Label,
}

/// The frames that are read once more.
#[derive(Default)]
pub(crate) struct Chosen {
    pub flats: Vec<Exposure>,
    pub darks: Vec<ChosenDarks>,
}

/// Two of one exposure and one shape, or one alone.
pub(crate) struct ChosenDarks {
    pub frames: Vec<Exposure>,
    /// The share of their rows that is read.
    pub share: f64,
}

/// A frame as both its cards and its pixels show it.
type Seen<'a> = (Exposure, &'a FrameUse);

impl Chosen {
    /// Among the frames that are `kept` in the pool. A flat that is `odd` there, as for its crosstalk, still shows its
    /// deferred charge.
    pub fn among(kept: Vec<Exposure>, odd: Vec<Exposure>, found: &Calibrated) -> Self {
        let files = &found.calibration.files;
        let seen = |frame: Exposure| {
            let at = files.binary_search_by_key(&frame.place, |file| file.index).ok()?;
            Some((frame, &files[at]))
        };
        let [kept, odd] =
            [kept, odd].map(|frames| Vec::from_iter(frames.into_iter().filter_map(seen)));
        Self { flats: flats(&[&kept[..], &odd].concat(), found), darks: darks(kept) }
    }
}

fn is_lit(file: &FrameUse) -> bool {
    matches!(file.kind, FrameKind::Flat | FrameKind::Scene)
}

/// The brightest that are sound. Full pixels spill into the overscan, which is no loss in transfer.
fn flats(frames: &[Seen<'_>], found: &Calibrated) -> Vec<Exposure> {
    let most = match (found.curve_end.stop, found.curve_end.sound_up_to) {
        (Stop::NotReached, _) => f64::INFINITY,
        (_, Some(sound)) => BRIGHTEST_FLAT * sound,
        (Stop::FullWell(well), None) => well.value / BRIGHTEST_FLAT.powi(2),
        (_, None) => 0.0,
    };
    let gain = found.calibration.mean_gain().map_or(0.0, |gain| gain.value);
    let is_sound = |(_, file): &&Seen<'_>| is_lit(file) && file.level <= most * gain;
    let mut flats = Vec::from_iter(frames.iter().filter(is_sound));
    flats.order_by(|a, b| b.1.level.total_cmp(&a.1.level));
    let least = flats.first().map_or(0.0, |(_, file)| FAINTEST_FLAT * file.level);
    let bright = flats.into_iter().filter(|(_, file)| file.level >= least);
    bright.take(MOST_FLATS).map(|(frame, _)| frame.clone()).collect()
}

fn darks(mut frames: Vec<Seen<'_>>) -> Vec<ChosenDarks> {
    let all_rows: usize = frames.iter().map(|(_, file)| file.rows).sum();
    // A warm sensor's dark looks like a flat, and only its card can tell.
    frames.retain(|(frame, file)| {
        file.kind == FrameKind::Dark || is_lit(file) && frame.label == Label::Dark
    });
    frames.order_by(|a, b| a.0.seconds.unwrap_or(-1.0).total_cmp(&b.0.seconds.unwrap_or(-1.0)));
    let mut first = None;
    for seconds in frames.iter_mut().filter_map(|(frame, _)| frame.seconds.as_mut()) {
        first = first.filter(|first| *seconds <= first * (1.0 + SAME_EXPOSURE)).or(Some(*seconds));
        *seconds = first.unwrap_or(*seconds);
    }

    let mut by_shape = BTreeMap::<_, Vec<Exposure>>::new();
    for (frame, file) in frames {
        by_shape.entry((file.rows, file.columns)).or_default().push(frame);
    }
    // Another shape takes another time to read, and so has another charge at no exposure.
    let has_a_slope = |frames: &[Exposure]| {
        let mut times = frames.iter().filter_map(|frame| frame.seconds);
        times.next().is_some_and(|first| times.any(|other| other != first))
    };
    let commonest = by_shape.iter().max_by_key(|((rows, _), frames)| rows * frames.len());
    if let Some(&shape) =
        commonest.filter(|(_, frames)| has_a_slope(frames)).map(|(shape, _)| shape)
    {
        by_shape.retain(|own, _| *own == shape);
    }
    let mut exposures = Vec::new();
    for (&(rows, _), frames) in &by_shape {
        exposures
            .extend(frames.chunk_by(|a, b| a.seconds == b.seconds).map(|frames| (rows, frames)));
    }
    // Each exposure gets as many rows, so that a hundred biases take none from the darks.
    let rows_each = (SHARE_OF_ROWS * all_rows as f64).max(LEAST_DARK_ROWS) / exposures.len() as f64;
    let mut chosen = Vec::new();
    for (rows, frames) in exposures {
        let share = rows_each / (rows * frames.len()) as f64;
        chosen
            .extend(frames.chunks(2).map(|frames| ChosenDarks { frames: frames.to_vec(), share }));
    }
    chosen
}
