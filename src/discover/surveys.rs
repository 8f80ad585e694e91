//! The search over many frames, whose images may be mirrored, inverted or dead.
//!
//! A mirrored image has no peak with the rest at any lag. So if the images do not fit together as they
//! are stored, each pair is surveyed again with one of the two mirrored. Orders are then grown with
//! each image taken in whichever way those before it support most.

use std::ops::Range;

use super::finder::{Verdict, decide};
use super::kept::KeptSurvey;
use super::search::{Search, best_ways};
use super::spectra::{ATTEMPTS, Spectra, bounded_layout};
use super::survey::Survey;
use super::way::Way;
use crate::clean::median;
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Sensor;
use crate::merge::merge_fields;

/// An image must share the charge by so many standard errors.
const SHARES: f64 = 3.5;
/// One that does not is blind to it, if a typical image reaches so many.
const TYPICAL: f64 = 14.0;
/// Noise is not skewed, so a third cumulant at lag 0 of so many is charge.
const SKEWED: f64 = 6.0;

/// Lists of surveys: with the images as they are stored, and with the second of each pair mirrored.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Surveys {
    /// Of the frames that decide alone. Many frames with no charge would drown them.
    pub clear: Vec<KeptSurvey>,
    pub faint: Vec<KeptSurvey>,
}

merge_fields!(Surveys: clear, faint);

/// How the images fit together. They would as well if all were mirrored and their order reversed, or if
/// all were inverted.
#[derive(Debug, Clone)]
pub(crate) struct Arrayed {
    pub spacing: usize,
    /// The stage of each image from 0, or `None` if it is dead, excluded or blind to the charge.
    pub stages: Vec<Option<usize>>,
    pub ways: Vec<Way>,
}

impl Surveys {
    /// Of these rows of a frame. Of the `sensor`, only the gains and what it leaves out matter.
    pub fn of(frame: &dyn Frame, sensor: &Sensor, rows: Range<usize>) -> Result<Self> {
        let extent = frame.extent();
        let layout = bounded_layout(sensor, |_| 0..extent.columns);
        let mut both = [false, true].map(|crossed| Spectra::new(&layout, rows.clone(), crossed));
        let mut kept = Vec::new();
        for total in ATTEMPTS {
            for (at, spectra) in both.iter_mut().enumerate() {
                if !spectra.read_up_to(frame, total)? {
                    break;
                }
                let survey = Survey::new(spectra, extent.images);
                kept.truncate(at);
                kept.push(KeptSurvey::whole(&survey, spectra.rows, spectra.sums.instant));
                if arrayed(&kept, extent.images).is_ok_and(|(_, is_whole)| is_whole || at == 1) {
                    return Ok(Self { clear: kept, ..Self::default() });
                }
            }
        }
        Ok(Self { faint: kept, ..Self::default() })
    }

    /// How the images fit together, or why that is not known.
    pub fn decide(&self, images: usize) -> Result<Arrayed, String> {
        let found = arrayed(&self.clear, images).or_else(|_| arrayed(&self.faint, images));
        found.map(|(found, _)| found).map_err(|reason| {
            match self.faint.first().is_some_and(|kept| kept.instant.second.significance().min(kept.instant.third.significance()) > SKEWED) {
                true => "the images share their charge in the same column, so they have been aligned already: give the raw frames, as they were read".into(),
                false => reason,
            }
        })
    }
}

/// It comes with whether every image that has pixels shares the charge as it is stored.
fn arrayed(kept: &[KeptSurvey], images: usize) -> Result<(Arrayed, bool), String> {
    let rows = kept.first().map_or(0, |kept| kept.rows as usize);
    let surveys = Vec::from_iter(kept.iter().map(|kept| kept.survey(images)));
    let Some(stored) = surveys.first() else { return Err("no frame has rows to search".into()) };
    let plain = Attempt::new(stored.clone(), vec![Way::default(); images], rows);
    let is_whole = plain.is_whole && plain.survey.alive == stored.alive;
    let turned = surveys.get(1).filter(|_| !is_whole && plain.has_pairs).map(|crossed| {
        let ways = best_ways([stored, crossed]);
        Attempt::new(Survey::turned([stored, crossed], &ways), ways, rows)
    });
    let best = turned.filter(|turned| turned.log_odds() > plain.log_odds()).unwrap_or(plain);
    let Verdict { cabling, .. } = best.verdict?;
    let stages = cabling.stages.iter().zip(&best.survey.alive);
    let stages = stages.map(|(&stage, alive)| alive.then_some(stage)).collect();
    Ok((Arrayed { spacing: cabling.spacing, stages, ways: best.ways }, is_whole))
}

/// The search with each image taken in one way.
struct Attempt {
    /// Without the images that are blind.
    survey: Survey,
    ways: Vec<Way>,
    verdict: Result<Verdict, String>,
    significance: f64,
    has_pairs: bool,
    is_whole: bool,
}

impl Attempt {
    fn new(mut survey: Survey, mut ways: Vec<Way>, rows: usize) -> Self {
        let has_pairs = survey.alive.iter().filter(|&&alive| alive).count() > 1;
        let mut search = Search::of(&survey);
        let own = survey.significances(&search.best);
        let alive = Vec::from_iter((0..survey.images).filter(|&image| survey.alive[image]));
        let weak = Vec::from_iter(alive.iter().copied().filter(|&image| own[image] < SHARES));
        let typical = f64::from(median(alive.iter().map(|&image| own[image] as f32)));
        let is_blind = typical > TYPICAL && !weak.is_empty();
        if is_blind {
            weak.iter().for_each(|&image| survey.leave_out(image));
            search = Search::of(&survey);
        }
        (0..survey.images)
            .filter(|&image| !survey.alive[image])
            .for_each(|image| ways[image] = Way::default());
        let is_doubtful = !is_blind && weak.iter().any(|&image| ways[image] != Way::default());
        let verdict = decide(&survey, &search, rows);
        let is_whole = verdict.is_ok() && weak.is_empty() && survey.is_even(&search.best);
        let significance = if is_doubtful { 0.0 } else { search.significance };
        Self { survey, ways, verdict, significance, has_pairs, is_whole }
    }

    /// Its evidence, less a price for each image that it turns: there are many ways to do that.
    fn log_odds(&self) -> f64 {
        let turned = self.ways.iter().filter(|&&way| way != Way::default()).count() as f64;
        let price = if turned > 0.0 { 4.0 + 2.0 * turned } else { 0.0 };
        let needed = self.survey.needed_for_order();
        let odds = (self.significance.max(0.0).powi(2) - needed * needed) / 2.0 - price;
        if turned > 0.0 && odds < 0.0 { f64::MIN } else { odds }
    }
}
