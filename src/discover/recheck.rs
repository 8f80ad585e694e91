//! Whether the charge peak sits elsewhere than a sensor's description puts it, and why.

use std::collections::BTreeSet;
use std::ops::Range;

use super::cabling::Cabling;
use super::evidence::LEAD;
use super::instant::Instant;
use super::kept::KeptSurvey;
use super::placement::Placement;
use super::search::Search;
use super::spectra::{ATTEMPTS, Spectra, bounded_layout};
use super::survey::Survey;
use crate::block::BLOCK_ROWS;
use crate::covariance::Region;
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::{Sensor, Span};

/// What puts the peak where it sits, if the sensor's description does not.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct MisplacedPeak {
    pub spacing: usize,
    /// From 1, in file order.
    pub stages: Vec<usize>,
    pub significance: f64,
    /// Whether other orders fit nearly as well, or this one fits only a part of the pairs.
    pub ambiguous: bool,
    /// The images, from 1, that must be mirrored for that, and those that are aligned already.
    pub mirrored: Vec<usize>,
    pub aligned: Vec<usize>,
    /// Whether the sensor's own order fits as well, with all images mirrored.
    pub may_be_mirrored: bool,
}

impl MisplacedPeak {
    fn new(cabling: &Cabling, significance: f64) -> Self {
        let (ambiguous, mirrored, aligned, may_be_mirrored) = Default::default();
        let (spacing, stages) = (cabling.spacing, cabling.numbers());
        Self { spacing, stages, significance, ambiguous, mirrored, aligned, may_be_mirrored }
    }

    fn cabling(&self) -> Cabling {
        Cabling {
            spacing: self.spacing,
            stages: self.stages.iter().map(|stage| stage - 1).collect(),
        }
    }

    fn all_aligned(given: &Cabling, significance: f64) -> Self {
        Self { aligned: (1..=given.stages.len()).collect(), ..Self::new(given, significance) }
    }

    /// Whether the spacing or the order differs from a sensor's.
    pub fn is_recabled(&self, sensor: &Sensor) -> bool {
        let given = Cabling::of(sensor);
        (given.spacing, &given.numbers()) != (self.spacing, &self.stages)
    }

    /// Takes in whether all images are `mirrored`, which reverses the order that was found.
    fn facing(mut self, given: &Cabling, mirrored: Option<bool>) -> Self {
        let images = self.stages.len();
        let reversed = Vec::from_iter(self.stages.iter().map(|stage| images + 1 - stage));
        match mirrored {
            Some(true) => (self.stages, self.mirrored) = (reversed, (1..=images).collect()),
            Some(false) => (),
            None => self.may_be_mirrored = reversed == given.numbers(),
        }
        self
    }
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
/// to whole rows within `columns`, which hold several times the pixels. The sample's survey is
/// returned too, for a pool.
pub(crate) fn recheck(
    frame: &dyn Frame,
    overscan: &Region,
    columns: Span,
    symptom: Symptom,
) -> Result<(Option<MisplacedPeak>, KeptSurvey)> {
    let (extent, sensor) = (frame.extent(), overscan.sensor());
    let (rows, given) = (overscan.chosen_rows(extent.rows)?, Cabling::of(sensor));
    let whole_rows = WholeRows { frame, sensor, rows: rows.clone(), columns };
    let layout = bounded_layout(sensor, |amplifier| overscan.window(amplifier, extent.columns));
    // A stream may have all its empty packets at the start of the next row.
    let has_no_overscan = layout.channels.iter().all(|channel| channel.window.is_empty());
    if symptom == Symptom::PairsDisagree || has_no_overscan {
        return Ok((whole_rows.search(None, None)?, KeptSurvey::default()));
    }
    let mut spectra = Spectra::new(&layout, rows.clone(), false);
    spectra.read_up_to(frame, sample(&rows))?;
    let (survey, instant) = (Survey::new(&spectra, extent.images), spectra.sums.instant);
    let search = Search::of(&survey);
    let tentative = better_than(&given, &survey, &search);
    // A rival just short of significance is worth reading whole rows for.
    let hint = search.significance > survey.needed_for_order() - 1.0
        && survey.lead_of(&search.best)(&given).is_some_and(|lead| lead > 3.0);
    let found = match tentative.is_some() || hint || instant.may_be_charge() {
        true => whole_rows.search(tentative, Some(&instant))?,
        false => None,
    };
    Ok((found, KeptSurvey::of(&survey, spectra.rows, instant)))
}

/// The same search on the surveys that several frames have left. Their pixels are gone.
pub(crate) fn recheck_kept(kept: &KeptSurvey, sensor: &Sensor) -> Option<MisplacedPeak> {
    let (given, survey) = (Cabling::of(sensor), kept.survey(sensor.amplifiers().len()));
    let found = better_than(&given, &survey, &Search::of(&survey)).map(|found| {
        let ambiguous = found.ambiguous || !survey.is_even(&found.cabling());
        MisplacedPeak { ambiguous, ..found }.facing(&given, None)
    });
    let aligned = || MisplacedPeak::all_aligned(&given, kept.instant.second.significance());
    found.or_else(|| kept.instant.is_skewed().then(aligned))
}

struct WholeRows<'a> {
    frame: &'a dyn Frame,
    sensor: &'a Sensor,
    rows: Range<usize>,
    columns: Span,
}

impl WholeRows<'_> {
    /// `tentative` is what the overscan has suggested, and `instant` what it holds at lag 0.
    fn search(
        &self,
        mut tentative: Option<MisplacedPeak>,
        instant: Option<&Instant>,
    ) -> Result<Option<MisplacedPeak>> {
        let (extent, given) = (self.frame.extent(), Cabling::of(self.sensor));
        let layout = bounded_layout(self.sensor, |_| self.columns.within(extent.columns));
        let mut spectra = Spectra::new(&layout, self.rows.clone(), false);
        let mut is_placed = false;
        for total in ATTEMPTS {
            if !spectra.read_up_to(self.frame, total)? {
                break;
            }
            let (survey, whole) = (Survey::new(&spectra, extent.images), spectra.sums.instant);
            let is_aligned = |overscan: &Instant| {
                overscan.is_skewed() || whole.is_skewed() || whole.shares_the_light(overscan)
            };
            if instant.is_some_and(is_aligned) {
                return Ok(Some(MisplacedPeak::all_aligned(&given, whole.second.significance())));
            }
            let found = better_than(&given, &survey, &Search::of(&survey));
            let best = found.as_ref().map_or_else(|| given.clone(), MisplacedPeak::cabling);
            let is_even = survey.is_even(&best);
            let is_whole = is_even && survey.significance(&best) > survey.needed_for_order();
            // Some mirrored or aligned images make another order fit a part of the pairs.
            if !is_whole
                && !std::mem::replace(&mut is_placed, true)
                && let Some(found) = self.misplaced_images(&given, instant.is_none())?
            {
                return Ok(Some(found));
            }
            // An order that fits only a part of the pairs, and hardly more than the given one, is no advice.
            let is_telling =
                is_even || survey.significance(&best) > 1.25 * survey.significance(&given);
            match found {
                Some(_) if !is_telling => return Ok(None),
                Some(found) => {
                    tentative =
                        Some(MisplacedPeak { ambiguous: found.ambiguous || !is_even, ..found })
                }
                None if is_confirmed(&given, &survey) => return Ok(None),
                None => continue,
            }
            if tentative.as_ref().is_some_and(|found| !found.ambiguous) {
                break;
            }
        }
        let Some(found) = tentative.take_if(|found| !found.ambiguous) else { return Ok(tentative) };
        let recabled =
            self.sensor.to_builder().spacing(found.spacing).stages(found.stages.clone()).build()?;
        Ok(Some(found.facing(&given, self.placement(&recabled)?.all_are_mirrored(&recabled))))
    }

    /// Shared noise at a lag of one spacing passes for aligned images. So those are believed only beside
    /// others that `have_a_peak`.
    fn misplaced_images(
        &self,
        given: &Cabling,
        have_a_peak: bool,
    ) -> Result<Option<MisplacedPeak>> {
        let found = self.placement(self.sensor)?.misplaced();
        let Some((channels, significance)) =
            found.filter(|([mirrored, _], _)| have_a_peak || !mirrored.is_empty())
        else {
            return Ok(None);
        };
        let used = self.sensor.amplifiers_in_use();
        let [mirrored, aligned] = channels.map(|channels| {
            let images = channels.into_iter().map(|channel| used[channel].image().number());
            Vec::from_iter(BTreeSet::from_iter(images))
        });
        Ok(Some(MisplacedPeak { mirrored, aligned, ..MisplacedPeak::new(given, significance) }))
    }

    /// Whole rows hold two or three times the pixels of their overscan, so half of a long frame will do.
    fn placement(&self, sensor: &Sensor) -> Result<Placement> {
        let rows = (self.rows.len() / 2).clamp(ATTEMPTS[0], ATTEMPTS[1]).min(self.rows.len());
        Placement::measure(
            self.frame,
            sensor,
            self.rows.start..self.rows.start + rows,
            self.columns,
        )
    }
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
    // An inverted amplifier makes a trough, and the lags beside a trough look like peaks.
    if survey.significance(given) < -search.significance.abs() {
        return None;
    }
    // Noise that the amplifiers share shows at a lag and at its mirror image alike.
    let beats = |found: &Cabling, by: f64| {
        let lead = survey.lead_of(found);
        lead(given).is_some_and(|lead| lead > by)
            && lead(&found.reversed()).is_some_and(|lead| lead > 3.0)
    };
    let report = |found: &Cabling, ambiguous| MisplacedPeak {
        ambiguous,
        ..MisplacedPeak::new(found, survey.significance(found))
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
        let leads = |rival: &Cabling| survey.lead_of(best)(rival).is_some_and(|lead| lead > LEAD);
        if ambiguous.is_some() && leads(&respaced) && leads(&respaced.reversed()) {
            return ambiguous;
        }
    }
    // The user's order at another spacing, or its reverse, is one of few trials, and so needs less charge.
    let (significance, respaced) = (1..=survey.widest_spacing())
        .flat_map(|spacing| {
            [given.clone(), given.reversed()].map(|order| Cabling { spacing, ..order })
        })
        .map(|respaced| (survey.significance(&respaced), respaced))
        .max_by(|a, b| a.0.total_cmp(&b.0))?;
    (significance > survey.needed_for_spacing() && beats(&respaced, 3.0))
        .then(|| report(&respaced, false))
        .or(ambiguous)
}
