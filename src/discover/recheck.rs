//! Whether the charge peak sits elsewhere than a sensor's description puts it.

use std::ops::Range;

use super::evidence::LEAD;
use super::search::Outcome;
use super::solution::Solution;
use super::spectra::{ATTEMPTS, Spectra, bounded_layout};
use super::survey::Survey;
use crate::covariance::{BLOCK_ROWS, Region};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Span;

/// Where the peak sits.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Elsewhere {
    pub spacing: usize,
    /// From 1, in file order.
    pub stages: Vec<usize>,
    pub significance: f64,
    /// Whether other orders fit nearly as well.
    pub ambiguous: bool,
}

impl Elsewhere {
    /// Of two findings, keeps the more significant.
    pub fn keep_clearer(mine: &mut Option<Self>, other: &Option<Self>) {
        let both = mine.take().into_iter().chain(other.clone());
        *mine = both.max_by(|a, b| a.significance.total_cmp(&b.significance));
    }
}

/// Why a second look is taken, which sets what it may cost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Suspicion {
    /// As on any frame without charge.
    NoClearPeak,
    /// Something is wrong for sure.
    PairsDisagree,
}

/// Looks at a sample of the overscan, and at whole rows within `columns` if there is cause.
pub(crate) fn recheck(
    frame: &dyn Frame,
    overscan: &Region,
    columns: Span,
    suspicion: Suspicion,
) -> Result<Option<Elsewhere>> {
    let (extent, sensor) = (frame.extent(), overscan.sensor());
    let (rows, told) = (overscan.chosen_rows(extent.rows)?, Solution::of(sensor));
    let mut glimpsed = None;
    if suspicion == Suspicion::NoClearPeak {
        let layout = bounded_layout(sensor, |amplifier| overscan.window(amplifier, extent.columns));
        let mut spectra = Spectra::new(&layout, rows.clone());
        spectra.read_up_to(frame, sample(&rows))?;
        let survey = Survey::new(&spectra, extent.images);
        let outcome = Outcome::of(&survey);
        glimpsed = better_than(&told, &survey, &outcome);
        // A hint is cause enough: whole rows hold several times the pixels.
        let hint = outcome.significance > survey.needed_for_order() - 1.0
            && survey.lead_of(&outcome.best)(&told).is_some_and(|lead| lead > 3.0);
        if glimpsed.is_none() && !hint {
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
        match better_than(&told, &survey, &Outcome::of(&survey)) {
            Some(found) if !found.ambiguous => return Ok(Some(found)),
            Some(found) => glimpsed = Some(found),
            None if is_confirmed(&told, &survey) => return Ok(None),
            None => (),
        }
    }
    Ok(glimpsed)
}

/// The rows to spend on a frame that may well be in order: an eighth of a long one.
fn sample(rows: &Range<usize>) -> usize {
    (rows.len() / 8).clamp(ATTEMPTS[0], ATTEMPTS[2]).next_multiple_of(BLOCK_ROWS)
}

fn is_confirmed(told: &Solution, survey: &Survey) -> bool {
    let lead = survey.lead_of(told);
    survey.significance(told) > survey.needed_for_order()
        && told.neighbours().all(|rival| lead(&rival).is_none_or(|lead| lead > LEAD))
}

fn better_than(told: &Solution, survey: &Survey, outcome: &Outcome) -> Option<Elsewhere> {
    // Noise that the amplifiers share shows at a lag and at its mirror image alike.
    let beats = |found: &Solution, by: f64| {
        let lead = survey.lead_of(found);
        lead(told).is_some_and(|lead| lead > by)
            && lead(&found.reversed()).is_some_and(|lead| lead > 3.0)
    };
    let report = |found: &Solution, ambiguous| Elsewhere {
        spacing: found.spacing,
        stages: found.numbers(),
        significance: survey.significance(found),
        ambiguous,
    };
    let mut ambiguous = None;
    if outcome.significant && beats(&outcome.best, LEAD) {
        // Images without pixels stay where the user put them, as far as the others allow.
        let (alike, close): (Vec<_>, Vec<_>) =
            outcome.close_rivals(survey).into_iter().partition(|(_, lead)| lead.is_none());
        let kept = |found: &&Solution| {
            found.stages.iter().zip(&told.stages).filter(|(found, told)| found == told).count()
        };
        let best = alike.iter().map(|(rival, _)| rival).chain([&outcome.best]).max_by_key(kept)?;
        if close.is_empty() && (alike.is_empty() || best.stages == told.stages) {
            return Some(report(best, false));
        }
        let respaced = Solution { spacing: best.spacing, ..told.clone() };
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
        .map(|spacing| Solution { spacing, ..told.clone() })
        .map(|respaced| (survey.significance(&respaced), respaced))
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    (significance > survey.needed_for_spacing() && beats(&respaced, 3.0))
        .then(|| report(&respaced, false))
        .or(ambiguous)
}
