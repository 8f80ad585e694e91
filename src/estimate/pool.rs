//! One result from many frames.

use super::report::{Estimate, FrameAgreement};
use super::summary;
use super::sums::Sums;
use super::thresholds::FRAMES_DISAGREE;
use crate::doubt::Doubt;
use crate::error::{Error, Result};
use crate::merge::Merge;
use crate::settings::Settings;
use crate::sums::{FrameSums, Totals, WeightedMean};

/// The frames' own doubts that a pool keeps, so that its size is bounded.
const MOST_DOUBTS: usize = 64;

/// Many frames of one sensor under one setting, each with its own offsets.
///
/// Their products are added before they are solved, so that short frames lose nothing; quieter
/// frames count for more. Its size does not grow with the frames, so it cannot tell that one is
/// added twice: [`Repeats`](super::Repeats) can.
///
/// ```
/// use masccd_cov::{Estimator, estimate::Pool, simulate::Simulation};
///
/// let simulation = Simulation::laboratory().rows(50);
/// let (estimator, mut pool) = (Estimator::new(simulation.sensor()), Pool::new());
/// for seed in 0..4 {
///     let alone = pool.add(&estimator.measure(&simulation.frame(seed)?)?)?;
///     println!("frame {seed}: {}", alone.spurious_charge);
/// }
/// let all = pool.estimate()?;
/// assert_eq!((all.frames, all.rows), (4, 200));
/// assert!(all.diagnostics.frame_agreement.unwrap().probability > 1e-3);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Pool {
    pub(crate) gains_may_differ: bool,
    pub(crate) contents: Option<Pooled>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Pooled {
    pub settings: Settings,
    pub totals: FrameSums<Totals>,
    pub frames: u64,
    /// Of the frames' own values.
    pub spurious_charge: WeightedMean,
    pub dark_current: WeightedMean,
    /// The doubts that the other frames would hide, and in how many frames each arose.
    pub doubts: Vec<(Doubt, u64)>,
}

impl Pool {
    /// An empty pool.
    pub fn new() -> Self {
        Self::default()
    }

    /// Accepts frames whose sensors differ in their gains, as when each frame's header holds its own.
    #[must_use]
    pub fn gains_may_differ(self, allowed: bool) -> Self {
        Self { gains_may_differ: allowed, ..self }
    }

    /// Adds a frame, and returns its own estimate. A frame that gives an error adds nothing.
    ///
    /// # Errors
    /// Those of [`Sums::estimate`], and [`Error::Incompatible`] for another sensor or other settings.
    pub fn add(&mut self, frame: &Sums) -> Result<Estimate> {
        let mut totals = frame.frame.close(&frame.settings)?;
        let estimate = summary::estimate(&frame.settings, frame.settings.weights, &totals)?;
        totals.overscan.weigh();
        totals.active.iter_mut().for_each(|active| _ = active.weigh());
        let lasting = estimate.diagnostics.doubts.iter().filter(|doubt| is_lost_in_a_pool(doubt));
        self.absorb(&Pooled {
            settings: frame.settings.clone(),
            totals,
            frames: 1,
            spurious_charge: WeightedMean::of(estimate.spurious_charge),
            dark_current: estimate.dark_current.map(WeightedMean::of).unwrap_or_default(),
            doubts: lasting.map(|doubt| (doubt.clone(), 1)).collect(),
        })?;
        Ok(estimate)
    }

    /// Adds the frames of another pool. The order changes the result only by rounding, and an
    /// error leaves this pool as it was.
    ///
    /// # Errors
    /// [`Error::Incompatible`] for another sensor or other settings.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        other.contents.iter().try_for_each(|contents| self.absorb(contents))
    }

    fn absorb(&mut self, other: &Pooled) -> Result<()> {
        let Some(mine) = &mut self.contents else {
            self.contents = Some(other.clone());
            return Ok(());
        };
        mine.settings.check_alike(&other.settings, self.gains_may_differ)?;
        mine.totals.merge(&other.totals);
        mine.frames.merge(&other.frames);
        mine.spurious_charge.merge(&other.spurious_charge);
        mine.dark_current.merge(&other.dark_current);
        for entry @ (doubt, frames) in &other.doubts {
            match mine.doubts.iter().position(|(known, _)| known == doubt) {
                Some(known) => mine.doubts[known].1.merge(frames),
                None if mine.doubts.len() < MOST_DOUBTS => mine.doubts.push(entry.clone()),
                None => (),
            }
        }
        Ok(())
    }

    /// The frames that it holds.
    pub fn frames(&self) -> u64 {
        self.contents.as_ref().map_or(0, |contents| contents.frames)
    }

    /// The estimate from all of them, which says whether they agree with each other.
    ///
    /// # Errors
    /// [`Error::TooLittleData`] for an empty pool, or as [`Sums::estimate`].
    pub fn estimate(&self) -> Result<Estimate> {
        let empty = || Error::too_little_data("there is no frame to combine");
        let pooled @ Pooled { settings, totals, .. } = self.contents.as_ref().ok_or_else(empty)?;
        let mut estimate = summary::estimate(settings, settings.weights, totals)?;
        estimate.frames = pooled.frames;
        estimate.diagnostics.frame_agreement = agreement(pooled.spurious_charge);
        let mut doubts = Vec::from_iter(frames_disagree(pooled.spurious_charge));
        let of_dark_current = frames_disagree(pooled.dark_current);
        doubts.extend(of_dark_current.map(|doubt| Doubt::InActiveArea { doubt: Box::new(doubt) }));
        let is_shown =
            |doubt| estimate.diagnostics.doubts.iter().any(|shown| says_the_same(shown, doubt));
        for (doubt, frames) in pooled.doubts.iter().filter(|(doubt, _)| !is_shown(doubt)) {
            doubts.push(Doubt::InSomeFrames { frames: *frames, doubt: Box::new(doubt.clone()) });
        }
        estimate.add_doubts(&doubts);
        estimate.finite()
    }
}

/// Whether a frame's doubt has to be remembered, as the pooled sums would not show it.
fn is_lost_in_a_pool(doubt: &Doubt) -> bool {
    match doubt {
        Doubt::DeadAmplifier { .. } | Doubt::ChangesWithRow | Doubt::TooManyLines { .. } => true,
        Doubt::InActiveArea { doubt } => is_lost_in_a_pool(doubt),
        _ => false,
    }
}

/// The pool's count of crowded rows takes in those of its frames.
fn says_the_same(of_pool: &Doubt, of_frame: &Doubt) -> bool {
    of_pool == of_frame
        || matches!((of_pool, of_frame), (Doubt::TooManyLines { .. }, Doubt::TooManyLines { .. }))
}

fn agreement(values: WeightedMean) -> Option<FrameAgreement> {
    let ((chi_square, freedom), probability) = (values.chi_square()?, values.p_value());
    Some(FrameAgreement { chi_square, degrees_of_freedom: freedom as u64, probability })
}

fn frames_disagree(values: WeightedMean) -> Option<Doubt> {
    let FrameAgreement { chi_square, degrees_of_freedom, probability } = agreement(values)?;
    FRAMES_DISAGREE
        .rejects(probability)
        .then_some(Doubt::FramesDisagree { chi_square, degrees_of_freedom })
}
