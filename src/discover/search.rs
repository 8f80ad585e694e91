//! The search for the placement: which ways of the images to survey, and how many rows.

use std::ops::Range;

use super::cabling::Cabling;
use super::placement::Placement;
use super::spectra::{ATTEMPTS, Spectra, WIDE_WINDOW};
use super::survey::Survey;
use super::way::{Laid, Way};
use crate::block::Layout;
use crate::error::Result;
use crate::frame::Frame;

const fn late_by(rows_late: isize) -> Way {
    Way { rows_late, ..Way::AS_STORED }
}

/// The ways in which stray images are tried, with the likeliest first. Each takes a survey.
const TURNS: [Way; 9] = [
    Way { mirrored: true, ..Way::AS_STORED },
    late_by(1),
    late_by(-1),
    Way { flipped: true, ..Way::AS_STORED },
    Way { mirrored: true, flipped: true, ..Way::AS_STORED },
    late_by(2),
    late_by(-2),
    late_by(3),
    late_by(-3),
];

/// It asks for one survey after another, so that those can be made anywhere, and of any number of frames.
#[derive(Debug, Clone, Default)]
pub(crate) struct Search {
    best: Option<Placement>,
    /// How many of the [`TURNS`] have been tried.
    tried: usize,
    /// Whether the best ways are to be surveyed again.
    is_repeating: bool,
}

impl Search {
    /// The ways in which so many `images` are to be surveyed next, or `None` at the end.
    pub fn wanted(&self, images: usize) -> Option<Vec<Way>> {
        let Some(best) = &self.best else { return Some(vec![Way::AS_STORED; images]) };
        let mut ways = Vec::from_iter(best.ways.iter().map(|way| way.turn()));
        if self.is_repeating {
            return Some(ways);
        }
        let strays = match &best.strays[..] {
            strays if best.has_a_register() => strays,
            // Two images that are mirrored against each other leave no register to start from.
            [_, second] if self.tried == 0 => std::slice::from_ref(second),
            _ => &[],
        };
        let turn = TURNS.get(self.tried).filter(|_| !strays.is_empty())?;
        strays.iter().for_each(|&image| ways[image] = *turn);
        Some(ways)
    }

    /// Takes in what the wanted survey has shown.
    pub fn learn(&mut self, found: Placement) {
        let is_repeating = std::mem::take(&mut self.is_repeating);
        match self.best.as_ref().filter(|_| !is_repeating) {
            None => self.best = Some(found),
            Some(best) => {
                self.tried += 1;
                if found.strays.len() < best.strays.len() {
                    self.best = Some(found);
                }
            }
        }
    }

    /// Goes on with surveys of more pixels. What was tried in vain on a clear survey is not tried again.
    pub fn repeat(&mut self) {
        self.is_repeating = true;
        if !self.best.as_ref().is_some_and(Placement::is_clear) {
            self.tried = 0;
        }
    }

    pub fn best(&self) -> Option<&Placement> {
        self.best.as_ref()
    }
}

/// The rows and windows of one frame that may be surveyed.
pub(crate) struct Pixels<'a> {
    pub frame: &'a dyn Frame,
    pub layout: &'a Layout,
    pub rows: Range<usize>,
}

/// A survey, and what it tells.
pub(crate) struct Surveyed {
    pub survey: Survey,
    pub placement: Placement,
}

impl Pixels<'_> {
    /// The whole search.
    pub fn place(&self, given: Option<&Cabling>) -> Result<Placement> {
        let (images, mut search) = (self.frame.extent().images, Search::default());
        while let Some(ways) = search.wanted(images) {
            let frame = &Laid { frame: self.frame, ways: &ways };
            let laid = Pixels { frame, layout: self.layout, rows: self.rows.clone() };
            search.learn(laid.survey_until_clear(&ways, given)?.placement);
        }
        Ok(search.best.expect("a new search wants a survey"))
    }

    /// Reads more rows until they decide. The frame's images have been `laid` in these ways.
    pub fn survey_until_clear(&self, laid: &[Way], given: Option<&Cabling>) -> Result<Surveyed> {
        let mut spectra = Spectra::new(self.layout, self.rows.clone());
        let is_wide = self.layout.channels.iter().any(|channel| channel.window.len() > WIDE_WINDOW);
        let mut attempts = is_wide.then_some(ATTEMPTS[0] / 2).into_iter().chain(ATTEMPTS);
        spectra.read_up_to(self.frame, attempts.next().unwrap_or_default())?;
        loop {
            let survey = Survey::new(&spectra, laid.len());
            let placement = Placement::of(survey.clone(), laid, given);
            if placement.is_clear()
                || !spectra.read_up_to(self.frame, attempts.next().unwrap_or_default())?
            {
                return Ok(Surveyed { survey, placement });
            }
        }
    }

    /// The survey of the first so many rows.
    pub fn survey(&self, rows: usize) -> Result<Survey> {
        let mut spectra = Spectra::new(self.layout, self.rows.clone());
        spectra.read_up_to(self.frame, rows)?;
        Ok(Survey::new(&spectra, self.frame.extent().images))
    }
}
