//! The error that says why a region has no pair to solve.

use crate::block::Layout;
use crate::clean::MIN_ROWS;
use crate::doubt::Doubt;
use crate::error::Error;
use crate::settings::Settings;
use crate::sums::{RegionSums, Totals};

pub(super) fn why_no_pairs(
    settings: &Settings,
    sums: &RegionSums<Totals>,
    layout: &Layout,
) -> Error {
    let Totals { channels, pairs } = &sums.covariances;
    let found = &sums.findings;
    let nothing_was_read = found.rows == 0
        && found.rows_removed == 0
        && found.channels.iter().all(|channel| channel.invalid == 0);
    let reason = if nothing_was_read {
        too_few_rows(settings, layout)
    } else if channels.iter().filter(|channel| channel.is_alive()).count() < 2 {
        too_few_amplifiers(settings, sums, layout)
    } else if pairs.iter().any(|pair| pair.charge_phase.covariance().is_some()) {
        return no_noise_phase();
    } else {
        "no two amplifiers have enough valid pixels of the same packets".into()
    };
    let wrapped = Vec::from_iter(sums.converter.wrapped.iter().copied());
    Error::too_little_data(reason).with_warnings(
        (!wrapped.is_empty()).then(|| Doubt::Wrapped { images: wrapped }.to_string()),
    )
}

pub(super) fn no_noise_phase() -> Error {
    Error::empty_window(
        "the windows are too narrow for the noise phase of any pair: widen the columns, or choose another correction",
    )
}

fn too_few_rows(settings: &Settings, layout: &Layout) -> String {
    let is_cleaned = settings.recipe().is_some();
    let is_stream = layout.row_break.is_some();
    if !is_cleaned && !is_stream {
        return "none of the chosen rows has been measured".into();
    }
    let rows = MIN_ROWS + usize::from(is_cleaned && is_stream);
    let stream = if is_stream { " as one stream" } else { "" };
    format!("correction {} needs {rows} rows or more{stream}, and has fewer", settings.correction)
}

fn too_few_amplifiers(settings: &Settings, sums: &RegionSums<Totals>, layout: &Layout) -> String {
    let (mut dead, mut wild) = (Vec::new(), Vec::new());
    for (at, totals) in sums.covariances.channels.iter().enumerate() {
        let channel = &layout.channels[at];
        if !channel.window.is_empty() && !totals.is_alive() {
            let list = if sums.findings.channels[at].wild_rows > 0 { &mut wild } else { &mut dead };
            list.push(channel.amplifier.image().to_string());
        }
    }
    let mut reason = String::from("a covariance needs two amplifiers, and fewer are left");
    if !dead.is_empty() {
        let narrow = if settings.recipe().is_some() { ", too narrow to clean," } else { "" };
        let images = dead.join(", ");
        reason += &format!("; dead (constant{narrow} or without valid pixels): image {images}");
    }
    if !wild.is_empty() {
        let images = wild.join(", ");
        reason += &format!("; wild (far noisier or quieter than the rest): image {images}");
    }
    reason
}
