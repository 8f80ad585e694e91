//! Reading one frame, or one pair of flats, for one pass.

use std::ops::Range;

use super::areas::Areas;
use super::cabling::Surveys;
use super::cumulant::{Class, Reading};
use super::evidence::Evidence;
use super::look::Look;
use super::outline::Outline;
use super::row_steps::RowSteps;
use super::sample;
use super::transfer::PairSums;
use crate::covariance::Region;
use crate::discover::{Laid, NOMINAL_NOISE, Way, gains_for};
use crate::edges::Profiles;
use crate::error::{Error, Result};
use crate::frame::{Arranged, Frame};
use crate::geometry::{Arrangement, Image, SEVERAL_IN_ONE, Sensor, SensorSettings, Span};

/// One piece of a pass. It holds all that it needs but the pixels, so it can run anywhere.
///
/// Its serialised form is for sending it within one release, and not for keeping.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Task {
    pub(super) pass: usize,
    pub(super) frames: Vec<usize>,
    /// What the first pass saw of those frames. It is empty in that pass.
    pub(super) looks: Vec<Look>,
    pub(super) rows: Span,
    /// What is known so far. Its arrangement comes on top of the one that the frames have.
    pub(super) settings: SensorSettings,
    pub(super) goal: Goal,
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Goal {
    Look,
    /// From so many rows at most, with the images taken in these ways.
    Cabling {
        rows: usize,
        ways: Vec<Way>,
    },
    /// The edges, from the light of a few rows.
    Outline,
    /// The edges, from the charge that the stages share.
    Profile,
    Transfer {
        areas: Areas,
    },
    Cumulant {
        areas: Areas,
        reading: Reading,
    },
}

impl Task {
    /// The frames that it reads, from 0: one, or a pair of flats.
    pub fn frames(&self) -> &[usize] {
        &self.frames
    }

    /// Reads them, in the order of [`frames`](Self::frames).
    ///
    /// # Errors
    /// [`Error::Shape`] for another number of frames, frames that do not fit the settings, or one that has
    /// changed since the first pass; [`Error::EmptyWindow`] if the cut misses them; and whatever reading gives.
    pub fn measure(&self, frames: &[impl Frame]) -> Result<Evidence> {
        let count = 1 + usize::from(matches!(self.goal, Goal::Transfer { .. }));
        let looks = if self.goal == Goal::Look { 0 } else { count };
        if [frames.len(), self.frames.len(), self.looks.len()] != [count, count, looks] {
            return Err(Error::shape(format!("this task reads {count} frames of one shape")));
        }
        self.looks.iter().zip(frames).try_for_each(|(look, frame)| self.check(look, frame))?;
        let arrangement = self.settings.arrange(Arrangement::new());
        let arranged = frames.iter().map(|frame| Arranged::new(frame as &dyn Frame, &arrangement));
        let frames = arranged.collect::<Result<Vec<_>>>()?;
        self.measure_arranged(&frames[0], &frames[count - 1])
    }

    /// After [`measure`](Self::measure) has failed, which of the `frames` that it was given is at fault.
    pub fn at_fault(&self, frames: &[impl Frame]) -> usize {
        let Some((first, look)) =
            frames.first().zip(self.looks.first()).filter(|_| frames.len() > 1)
        else {
            return 0;
        };
        let mut pixels = vec![0.0; look.columns];
        let mut read = |image: usize, row: usize| {
            first.read(Image::from_index(image), row..row + 1, 0..look.columns, &mut pixels)
        };
        let is_sound = self.check(look, first).is_ok()
            && look
                .images
                .iter()
                .all(|&image| self.rows.within(look.rows).all(|row| read(image, row).is_ok()));
        usize::from(is_sound)
    }

    /// Checks by a few rows that a frame is still what the first pass saw.
    fn check(&self, look: &Look, frame: &impl Frame) -> Result<()> {
        let extent = frame.extent();
        let has_its_shape = (extent.images, extent.rows, extent.columns)
            == (look.noises.len(), look.rows, look.columns);
        let rows = self.rows.within(extent.rows);
        match has_its_shape && sample::fingerprint(frame, &look.images, &rows)? == look.fingerprint
        {
            true => Ok(()),
            false => Err(Error::shape(
                "the frame has changed since the calibration first read it: wait until it is written",
            )),
        }
    }

    fn measure_arranged(&self, frame: &dyn Frame, second: &dyn Frame) -> Result<Evidence> {
        let extent = frame.extent();
        let images = self.settings.amplifiers.unwrap_or(extent.images);
        let advice = (images == 1).then_some(SEVERAL_IN_ONE);
        let sensor = self.settings.apply(Sensor::unknown(images)).build();
        let sensor = sensor.map_err(|error| error.with_warnings(advice))?;
        // A frame that is too narrow for what the others have shown adds nothing, and is no error.
        Region::aligned(&sensor.to_builder().spacing(1).build()?).layout(extent)?;
        let rows = Region::aligned(&sensor).rows(self.rows).chosen_rows(extent.rows)?;

        let place = self.frames[0];
        let mut evidence =
            Evidence { pass: self.pass, images, tasks: vec![place], ..Evidence::default() };
        match &self.goal {
            Goal::Look => {
                let used = Vec::from_iter(
                    sensor.amplifiers_in_use().iter().map(|one| one.image().index()),
                );
                evidence.looks.push(Look::of(frame, place, &used, &rows)?);
            }
            Goal::Cabling { ways, .. } if ways.len() != extent.images => {
                return Err(Error::shape(format!(
                    "this task reads frames of {} images",
                    ways.len()
                )));
            }
            Goal::Cabling { rows: most, ways } => {
                // The first rows of a flat may lie in the dark, and the last ones past the active area.
                let start = rows.start + rows.len().saturating_sub(*most) / 3;
                let rows = start..start + rows.len().min(*most);
                let surveys = |frame: &dyn Frame, sensor: &Sensor, rows| {
                    Surveys::of(frame, sensor, rows, ways)
                };
                evidence.surveys =
                    self.with_even_light(&Laid { frame, ways }, &sensor, rows, surveys)?;
            }
            Goal::Outline => {
                evidence.outlines.push(Outline::of_light(frame, place, &sensor, &rows)?)
            }
            Goal::Profile => {
                let is_lit = self.looks[0].is_lit();
                let profiles = |frame: &dyn Frame, sensor: &Sensor, rows| {
                    Profiles::of(frame, sensor, rows, is_lit)
                };
                evidence.profiles = self.with_even_light(frame, &sensor, rows, profiles)?;
                evidence
                    .outlines
                    .extend((!is_lit).then(|| Outline::of_charge(place, &evidence.profiles)));
            }
            Goal::Transfer { areas } => {
                let places = [place, self.frames[1]];
                evidence.pairs.push(PairSums::of([frame, second], places, &sensor, areas, rows)?);
            }
            Goal::Cumulant { areas, reading } => {
                evidence.classes.push(Class::of(frame, &sensor, self.rows, areas, *reading)?);
            }
        }
        Ok(evidence)
    }

    /// Measures a frame as it is, or the steps between its rows if it is lit, with gains that serve for want
    /// of any.
    fn with_even_light<T>(
        &self,
        frame: &dyn Frame,
        sensor: &Sensor,
        rows: Range<usize>,
        measure: impl Fn(&dyn Frame, &Sensor, Range<usize>) -> Result<T>,
    ) -> Result<T> {
        let look = &self.looks[0];
        let nominal = sensor.to_builder().gains(gains_for(&look.noises, NOMINAL_NOISE)).build()?;
        let mut steps = RowSteps::new(frame, sensor);
        if matches!(self.goal, Goal::Cabling { .. }) {
            steps = steps.limited(&look.noises);
        }
        match look.is_lit() {
            true => measure(&steps, &nominal.without_saturation(), rows.start..rows.end - 1),
            false => measure(frame, &nominal, rows),
        }
    }
}
