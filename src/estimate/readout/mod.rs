//! Whether the images are as the settings describe them, in all their rows.
//!
//! This needs the pixels, so it follows the measuring, and the sums carry what it found. The
//! [search](crate::discover) is slow, so it is made only if the sums show a [`symptom`].

mod offsets;
mod row_charges;
mod slip;
mod symptom;
mod thresholds;
mod whole_rows;

use self::row_charges::RowCharges;
use self::slip::{Slip, slip_in};
use self::symptom::{Pairs, Symptom};
use self::whole_rows::WholeRows;
use super::solve::Quantity;
use crate::block::{BLOCK_ROWS, Layout};
use crate::covariance::Region;
use crate::discover::{
    ATTEMPTS, Cabling, KeptSurvey, Pixels, Placement, Survey, Way, bounded_layout,
};
use crate::doubt::Doubt;
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::overlap;
use crate::options::Correction;
use crate::settings::Settings;
use crate::sums::{FrameSums, Misplaced, ReadoutFindings, RegionSums, Totals};

/// Checks a region of `part`, whose rows start at `first_row` of their frame, as far as its `sums` give cause.
/// Only one part of each frame is searched: that with the first chosen row.
pub(super) fn of_part(
    settings: &Settings,
    sums: &RegionSums,
    region: &Region,
    part: &dyn Frame,
    first_row: usize,
) -> Result<ReadoutFindings> {
    let end = first_row + part.extent().rows;
    let chosen = region.row_span().within(end);
    let in_frame = overlap(&chosen, &(first_row..end));
    if in_frame.is_empty() {
        return Ok(ReadoutFindings::default());
    }
    let rows = in_frame.start - first_row..in_frame.end - first_row;
    if let Some(step) = offsets::change_places(part, &rows)? {
        let usable = (chosen.start..first_row + step.within.start).into();
        let along_rows = Some(Doubt::Slip { row: first_row + step.row, usable });
        return Ok(ReadoutFindings { along_rows, ..ReadoutFindings::default() });
    } else if chosen.start < first_row {
        return Ok(ReadoutFindings::default());
    }

    let layout = region.layout(part.extent())?;
    let quantity = match region.is_overscan() {
        true => Quantity::Spurious,
        false => Quantity::Uniform { spurious: 0.0 },
    };
    log::debug!("the sums are looked over for a symptom of misplaced images");
    let totals = sums.close(&layout);
    let pairs = Pairs { settings, sums: &totals, layout: &layout, quantity };
    let symptom = pairs.symptom();
    let whole_rows = WholeRows { settings, frame: part, rows: rows.clone() };
    let region = region.clone().without_row_start();
    let windows = bounded_layout(&settings.sensor, |one| region.window(one, part.extent().columns));

    let mut found = ReadoutFindings::default();
    if symptom == Some(Symptom::PairsDisagree) || pairs.change_with_row() {
        let is_steady = RowCharges::measure(part, &windows, rows)?.change_steadily();
        if (symptom.is_some() || !is_steady)
            && let Some(Slip { row, usable }) = slip_in(&whole_rows)?
        {
            let usable = (first_row + usable.start..first_row + usable.end).into();
            return Ok(ReadoutFindings {
                along_rows: Some(Doubt::Slip { row: first_row + row, usable }),
                ..found
            });
        }
        // The other corrections keep tracks and noise, which may be what makes their blocks differ.
        found.along_rows = (is_steady && settings.correction == Correction::Auto)
            .then_some(Doubt::ChangesSteadily);
    }

    // A stream may have all its empty packets at the start of the next row.
    let has_no_overscan = windows.channels.iter().all(|channel| channel.window.is_empty());
    match symptom {
        None => {}
        Some(Symptom::NoClearPeak) if !has_no_overscan => {
            search_a_sample_first(&whole_rows, &windows, &mut found)?
        }
        Some(_) => found.misplaced = whole_rows.misplaced(None)?,
    }
    // The sums have the light of the first rows beside the overscan of all, so they can only raise the question.
    if !found.misplaced.as_ref().is_some_and(Misplaced::is_certain)
        && pairs.has_light_elsewhere(part.extent().columns) == Some(true)
    {
        found.misplaced = whole_rows.backwards()?.or(found.misplaced);
    }
    log::debug!(
        "the images were searched for the symptom {symptom:?}, and gave {:?}",
        found.misplaced
    );
    Ok(found)
}

/// A sound frame without charge has no clear peak either. So whole rows are searched only if a sample of the
/// `windows` gives cause, and that sample's survey is kept for a pool.
fn search_a_sample_first(
    all: &WholeRows<'_>,
    windows: &Layout,
    found: &mut ReadoutFindings,
) -> Result<()> {
    let sample = (all.rows.len() / 8).clamp(ATTEMPTS[0], ATTEMPTS[2]).next_multiple_of(BLOCK_ROWS);
    let survey =
        Pixels { frame: all.frame, layout: windows, rows: all.rows.clone() }.survey(sample)?;
    let (given, instant) = (Cabling::of(&all.settings.sensor), survey.instant);
    found.survey = KeptSurvey::of(&survey);
    let placement = place_as_stored(survey, &given);
    if placement.is_irregular() || placement.hints_at_a_rival_of(&given) || instant.may_be_charge()
    {
        found.misplaced = all.misplaced(Some(&instant))?;
    }
    Ok(())
}

/// What was found in the pixels, or else what the sums of all parts or frames show together.
pub(super) fn misplaced(
    settings: &Settings,
    frames: &FrameSums<Totals>,
    layout: &Layout,
) -> Option<Misplaced> {
    let ReadoutFindings { misplaced, survey, .. } = &frames.readout;
    let pairs = Pairs { settings, sums: &frames.overscan, layout, quantity: Quantity::Spurious };
    if misplaced.as_ref().is_some_and(Misplaced::is_certain) || pairs.symptom().is_none() {
        return misplaced.clone();
    }
    let given = Cabling::of(&settings.sensor);
    let of_surveys = || {
        let kept = Some(survey).filter(|kept| kept.frames > 1)?;
        let placement = place_as_stored(kept.survey(given.stages.len()), &given);
        whole_rows::without_pixels(&placement, &given)
    };
    // The pairs are a survey of one lag each. That shows no other cabling, but it does show their signs.
    let of_pairs = || {
        let placement = place_as_stored(pairs.survey()?, &given);
        let images = Way::numbers(&whole_rows::ways_to_advise(&placement), |way| way.inverted);
        let significance = placement.survey().significance(&given);
        (!images.is_empty())
            .then(|| Misplaced { doubts: vec![Doubt::Inverted { images }], significance })
    };
    match of_surveys() {
        Some(found) if found.is_certain() => Some(found),
        unsure => of_pairs().or(unsure).or_else(|| misplaced.clone()),
    }
}

fn place_as_stored(survey: Survey, given: &Cabling) -> Placement {
    Placement::of(survey, &vec![Way::AS_STORED; given.stages.len()], Some(given))
}
