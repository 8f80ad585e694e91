//! Reading one frame, or one pair of flats, for one pass.

use super::areas::Areas;
use super::classes::Class;
use super::combined::Combined;
use super::edges::Profiles;
use super::evidence::{Evidence, Seen};
use crate::covariance::Region;
use crate::discover::{Glance, Surveys};
use crate::error::{Error, Result};
use crate::frame::{Arranged, Frame};
use crate::geometry::{Arrangement, SEVERAL_IN_ONE, Sensor, SensorSettings, Span};

/// One piece of a pass. It holds all that it needs but the pixels, so it can run anywhere.
///
/// Its serialised form is for sending it within one release, and not for keeping.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Task {
    pub(super) pass: usize,
    pub(super) frames: Vec<usize>,
    pub(super) rows: Span,
    /// What is known so far. Its arrangement comes on top of the one that the frames have.
    pub(super) settings: SensorSettings,
    pub(super) goal: Goal,
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Goal {
    Cabling,
    Edges,
    /// Of a single frame. Its active area is left out if a pair covers that.
    Gains {
        areas: Areas,
        is_paired: bool,
    },
    /// The first flat has `ratio` times the light of the second.
    Flats {
        areas: Areas,
        ratio: f64,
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
    /// [`Error::Shape`] for another number of frames, or frames that do not fit the settings;
    /// [`Error::EmptyWindow`] if the cut misses them; and whatever reading gives.
    pub fn measure(&self, frames: &[impl Frame]) -> Result<Evidence> {
        let is_pair = matches!(self.goal, Goal::Flats { .. });
        let count = 1 + usize::from(is_pair);
        if [frames.len(), self.frames.len()] != [count; 2]
            || frames[0].extent() != frames[count - 1].extent()
        {
            return Err(Error::shape(format!("this task reads {count} frames of one shape")));
        }
        let arrangement = self.settings.arrange(Arrangement::new());
        let arranged = frames.iter().map(|frame| Arranged::new(frame as &dyn Frame, &arrangement));
        let frames = arranged.collect::<Result<Vec<_>>>()?;
        self.measure_arranged(&frames[0], &frames[count - 1])
    }

    fn measure_arranged(&self, frame: &dyn Frame, second: &dyn Frame) -> Result<Evidence> {
        let extent = frame.extent();
        let images = self.settings.amplifiers.unwrap_or(extent.images);
        let unknown = Sensor::unknown(images);
        let advice = (images == 1).then_some(SEVERAL_IN_ONE);
        let sensor =
            self.settings.apply(unknown).build().map_err(|error| error.with_warnings(advice))?;
        let region = Region::aligned(&sensor).rows(self.rows);
        // A frame that is too narrow for what the others have shown adds nothing, and is no error.
        Region::aligned(&sensor.to_builder().spacing(1).build()?).layout(extent)?;
        let rows = region.chosen_rows(extent.rows)?;
        let excluded = self.settings.exclude.as_deref().unwrap_or_default();
        let glance = Glance::of(frame, (&rows, &(0..extent.columns)), excluded)?;
        let Glance { fingerprint, .. } = glance;
        let mut seen = Seen {
            frame: self.frames[0],
            rows: extent.rows,
            columns: extent.columns,
            fingerprint,
            level: None,
        };
        let mut evidence = Evidence {
            pass: self.pass,
            images,
            noises: glance.noises.clone(),
            ..Evidence::default()
        };

        // Bright light is uneven, and the step from one row to the next has none of that.
        let steps = Combined::row_steps(frame, &sensor);
        let (even, even_rows, of_even): (&dyn Frame, _, _) = match glance.is_bright {
            true => (&steps, rows.start..rows.end - 1, sensor.without_saturation()),
            false => (frame, rows, sensor.clone()),
        };
        let nominal = of_even.to_builder().gains(glance.nominal_gains()).build()?;
        match &self.goal {
            Goal::Cabling => evidence.surveys = Surveys::of(even, &nominal, even_rows)?,
            Goal::Edges => {
                evidence.profiles = Profiles::of(even, &nominal, even_rows, glance.is_bright)?
            }
            Goal::Gains { areas, is_paired } => {
                let class;
                (class, seen.level) = Class::of_frame(
                    frame,
                    (&sensor, self.rows),
                    areas,
                    [*is_paired, glance.is_bright],
                )?;
                evidence.classes.push(class);
            }
            Goal::Flats { areas, ratio } => {
                evidence.classes.push(Class::of_flats(
                    [frame, second],
                    *ratio,
                    (&sensor, self.rows),
                    areas,
                )?);
                return Ok(evidence);
            }
        }
        evidence.frames.push(seen);
        Ok(evidence)
    }
}
