//! Whether the charge peak sits elsewhere than a sensor's description puts it.

use std::ops::Range;

use super::cabling::Cabling;
use super::evidence::LEAD;
use super::search::Search;
use super::spectra::{ATTEMPTS, Spectra, bounded_layout};
use super::survey::Survey;
use crate::block::BLOCK_ROWS;
use crate::covariance::Region;
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Span;

/// The spacing and stages at which the peak sits, where those are not the sensor's.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct MisplacedPeak {
    pub spacing: usize,
    /// From 1, in file order.
    pub stages: Vec<usize>,
    pub significance: f64,
    /// Whether other orders fit nearly as well.
    pub ambiguous: bool,
}

/// What in the sums points to a wrong cabling. The stronger it is, the more pixels are read again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Symptom {
    /// This is also what a sound frame without charge shows, so only a sample is searched.
    NoClearPeak,
    /// Something is certainly wrong, so whole rows are searched.
    PairsDisagree,
}

/// Searches a sample of the overscan for the peak. If that or the symptom gives cause, it goes on
/// to whole rows within `columns`, which hold several times the pixels.
pub(crate) fn recheck(
    frame: &dyn Frame,
    overscan: &Region,
    columns: Span,
    symptom: Symptom,
) -> Result<Option<MisplacedPeak>> {
    let (extent, sensor) = (frame.extent(), overscan.sensor());
    let (rows, given) = (overscan.chosen_rows(extent.rows)?, Cabling::of(sensor));
    let mut tentative = None;
    if symptom == Symptom::NoClearPeak {
        let layout = bounded_layout(sensor, |amplifier| overscan.window(amplifier, extent.columns));
        let mut spectra = Spectra::new(&layout, rows.clone());
        spectra.read_up_to(frame, sample(&rows))?;
        let survey = Survey::new(&spectra, extent.images);
        let search = Search::of(&survey);
        tentative = better_than(&given, &survey, &search);
        // A rival just short of significance is worth reading whole rows for.
        let hint = search.significance > survey.needed_for_order() - 1.0
            && survey.lead_of(&search.best)(&given).is_some_and(|lead| lead > 3.0);
        if tentative.is_none() && !hint {
            return Ok(None);
        }
    }
    let layout = bounded_layout(sensor, |_| columns.within(extent.columns));
    let mut spectra = Spectra::new(&layout, rows);
    for total in ATTEMPTS {
        if !spectra.read_up_to(frame, total)? {
            break;
        }
        let survey = Survey::new(&spectra, extent.images);
        match better_than(&given, &survey, &Search::of(&survey)) {
            Some(found) if !found.ambiguous => return Ok(Some(found)),
            Some(found) => tentative = Some(found),
            None if is_confirmed(&given, &survey) => return Ok(None),
            None => (),
        }
    }
    Ok(tentative)
}

/// The rows to search when there may be nothing wrong: an eighth of a long frame.
fn sample(rows: &Range<usize>) -> usize {
    (rows.len() / 8).clamp(ATTEMPTS[0], ATTEMPTS[2]).next_multiple_of(BLOCK_ROWS)
}

fn is_confirmed(given: &Cabling, survey: &Survey) -> bool {
    let lead = survey.lead_of(given);
    survey.significance(given) > survey.needed_for_order()
        && given.neighbours().all(|rival| lead(&rival).is_none_or(|lead| lead > LEAD))
}

fn better_than(given: &Cabling, survey: &Survey, search: &Search) -> Option<MisplacedPeak> {
    // Noise that the amplifiers share shows at a lag and at its mirror image alike.
    let beats = |found: &Cabling, by: f64| {
        let lead = survey.lead_of(found);
        lead(given).is_some_and(|lead| lead > by)
            && lead(&found.reversed()).is_some_and(|lead| lead > 3.0)
    };
    let report = |found: &Cabling, ambiguous| MisplacedPeak {
        spacing: found.spacing,
        stages: found.numbers(),
        significance: survey.significance(found),
        ambiguous,
    };
    let mut ambiguous = None;
    if search.significant && beats(&search.best, LEAD) {
        // Images without pixels stay where the user put them, as far as the others allow.
        let (alike, close): (Vec<_>, Vec<_>) =
            search.close_rivals(survey).into_iter().partition(|(_, lead)| lead.is_none());
        let kept = |found: &&Cabling| {
            found.stages.iter().zip(&given.stages).filter(|(found, given)| found == given).count()
        };
        let best = alike.iter().map(|(rival, _)| rival).chain([&search.best]).max_by_key(kept)?;
        if close.is_empty() && (alike.is_empty() || best.stages == given.stages) {
            return Some(report(best, false));
        }
        let respaced = Cabling { spacing: best.spacing, ..given.clone() };
        let needed = if close.is_empty() { LEAD } else { survey.needed_for_order() };
        if beats(best, needed) {
            ambiguous = Some(report(best, true));
        }
        if ambiguous.is_some() && survey.lead_of(best)(&respaced).is_some_and(|lead| lead > LEAD) {
            return ambiguous;
        }
    }
    // The user's order at another spacing is one of few trials, and so needs less charge.
    let (significance, respaced) = (1..=survey.widest_spacing())
        .map(|spacing| Cabling { spacing, ..given.clone() })
        .map(|respaced| (survey.significance(&respaced), respaced))
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    (significance > survey.needed_for_spacing() && beats(&respaced, 3.0))
        .then(|| report(&respaced, false))
        .or(ambiguous)
}
