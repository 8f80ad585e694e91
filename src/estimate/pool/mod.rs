//! One result from many frames.

pub(crate) mod blemishes;
mod cell;
mod dark_pair;
mod odd;
mod pairing;
mod record;
mod repeated;
mod thresholds;
mod two_frames;

pub use self::dark_pair::DarkPair;
use self::odd::{Odd, Split, Verdict};
pub(crate) use self::record::Record;
use self::thresholds::{FRAMES_DISAGREE, LEAST_SHARE_IN_PAIRS, PATTERN};
use super::report::{Estimate, FrameAgreement};
use super::summary;
use super::sums::Sums;
use crate::doubt::Doubt;
use crate::error::{Error, Result};
use crate::merge::Merge;
use crate::options::Correction;
use crate::settings::Settings;
use crate::sorting::Order;
use crate::sums::{FrameSums, RegionSums, Totals, WeightedMean};

/// The frames' own doubts that a pool keeps, so that they stay few.
const MOST_DOUBTS: usize = 64;

/// Many frames of one sensor under one setting, each with its own offsets.
///
/// Their products are added before they are solved, so that short frames lose nothing; quieter
/// frames count for more. Of each frame it keeps only a name and a few numbers. With those it
/// [names the odd ones](Self::odd_frames), but it cannot take them out again.
///
/// It also knows a frame that is added again, as after a restart, by the digits of that frame's own result. It counts it
/// once, with a [doubt](Doubt::RepeatedFrame). The digits may differ in another release or on another kind of
/// processor, and a pool that 0.2.0 or earlier saved does not know its frames of that time.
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
    /// In the order in which the frames were added.
    pub records: Vec<Record>,
    /// The spurious charges of the frames that an older release pooled, and that have no record.
    pub unrecorded: WeightedMean,
    pub differences: Option<Differences>,
    /// The doubts about frames that came again.
    pub repeats: Vec<Doubt>,
}

/// The sums of some [`DarkPair`]s.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Differences {
    /// A number for each pair, by whose digits it is known again.
    pub marks: Vec<f64>,
    pub active: RegionSums<Totals>,
}

/// A frame that does not belong with the rest of its pool.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct OddFrame {
    /// From 0, in the order in which the frames were added. Repeated ones are not counted, nor those that 0.2.0 or
    /// earlier pooled.
    pub place: usize,
    /// The [`Doubt::FrameLeftOut`] for a result without it, with its name and the likely cause.
    pub doubt: Doubt,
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

    /// Adds a frame, and returns its own estimate. Doubts call it `frame N`, from 1. A frame that gives an
    /// error adds nothing. Nor does one that the pool holds already, and its estimate then has that doubt.
    ///
    /// # Errors
    /// Those of [`Sums::estimate`], and [`Error::Incompatible`] for another sensor or other settings.
    pub fn add(&mut self, frame: &Sums) -> Result<Estimate> {
        self.add_recorded(frame, |record| record)
    }

    /// The same under a name. Any `doubts` about its file tell whether it is a [master](Doubt::MasterFrame); they
    /// are not added to a result.
    ///
    /// # Errors
    /// As [`add`](Self::add).
    pub fn add_named(&mut self, frame: &Sums, name: &str, doubts: &[Doubt]) -> Result<Estimate> {
        self.add_recorded(frame, |record| record.named(name, doubts))
    }

    fn add_recorded(&mut self, frame: &Sums, name: impl Fn(Record) -> Record) -> Result<Estimate> {
        let mut totals = frame.frame.close(&frame.settings)?;
        let mut estimate = summary::estimate(&frame.settings, frame.settings.weights, &totals)?;
        totals.overscan.weigh();
        // The rows are this frame's, so its doubt is kept with those that the pooled sums would hide.
        totals.readout.along_rows = None;
        totals.active.iter_mut().for_each(|active| _ = active.weigh());
        let lasting = estimate.diagnostics.doubts.iter().filter(|doubt| is_lost_in_a_pool(doubt));
        let rows = frame.rows_seen.last().map_or(0, |rows| rows.end);
        let alone = Pooled {
            records: vec![name(Record::new(&estimate, &totals, rows))],
            unrecorded: WeightedMean::default(),
            differences: None,
            repeats: Vec::new(),
            settings: frame.settings.clone(),
            totals,
            frames: 1,
            spurious_charge: WeightedMean::of(estimate.spurious_charge),
            dark_current: estimate.dark_current.map(WeightedMean::of).unwrap_or_default(),
            doubts: lasting.map(|doubt| (doubt.clone(), 1)).collect(),
        };
        estimate.add_doubts(&self.absorb(&alone)?);
        Ok(estimate)
    }

    /// Adds the frames of another pool. The order changes the result only by rounding, and an
    /// error leaves this pool as it was.
    ///
    /// If one pool holds all frames of the other, they are counted once. If the two only share some, those cannot be
    /// taken out of the sums, and the result is [suspect](Doubt::CountedTwice).
    ///
    /// # Errors
    /// [`Error::Incompatible`] for another sensor or other settings.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        other.contents.iter().try_for_each(|contents| self.absorb(contents).map(drop))
    }

    /// Gives the doubts about the frames that it held already.
    fn absorb(&mut self, other: &Pooled) -> Result<Vec<Doubt>> {
        let Some(mine) = &mut self.contents else {
            self.contents = Some(other.clone());
            return Ok(Vec::new());
        };
        mine.settings.check_alike(&other.settings, self.gains_may_differ)?;
        Ok(mine.add_once(other))
    }

    /// The frames that it holds.
    pub fn frames(&self) -> u64 {
        self.contents.as_ref().map_or(0, |contents| contents.frames)
    }

    /// The frames that disagree with a clear majority, or are masters among raw frames, in their order.
    /// A pool of the rest has none.
    ///
    /// A frame is odd for its own charge, or with others of its kind: those of another read noise whose
    /// charge differs, far quieter ones whose charge fits a mean of frames, and bright ones that
    /// disagree with the fainter.
    pub fn odd_frames(&self) -> Vec<OddFrame> {
        let Some(pooled) = &self.contents else { return Vec::new() };
        let mut frames = Vec::new();
        for Odd { places, cause } in pooled.verdict().odd {
            frames.extend(places.into_iter().map(|place| OddFrame {
                place,
                doubt: Doubt::FrameLeftOut { name: pooled.name(place), reason: cause.clone() },
            }));
        }
        frames.order_by_key(|frame| frame.place);
        frames
    }

    /// The [places](OddFrame::place) of the frames to measure as [`DarkPair`]s: neighbours of one shape, of
    /// which neither is odd. There are none unless dark current is asked for under [`Correction::Auto`], and
    /// all frames but the odd ones are of one exposure.
    pub fn dark_pairs(&self) -> Vec<[usize; 2]> {
        let takes_pairs = |pooled: &&Pooled| {
            pooled.settings.dark_current && pooled.settings.correction == Correction::Auto
        };
        let Some(pooled) = self.contents.as_ref().filter(takes_pairs) else { return Vec::new() };
        let verdict = pooled.verdict();
        if !pooled.is_of_one_exposure(&verdict) {
            log::debug!("the frames make no pairs, since their dark currents differ");
            return Vec::new();
        }
        let mut pairs = pairing::neighbours(&pooled.records);
        pairs.retain(|pair| !pair.iter().any(|&place| verdict.is_odd(place)));
        pairs
    }

    /// Adds the difference of two of its frames. The dark current comes from the pairs, if they hold at least
    /// half of the frames and those are of one exposure. A pair that it holds already adds nothing, and an error
    /// leaves the pool as it was.
    ///
    /// # Errors
    /// [`Error::TooLittleData`] for an empty pool, and [`Error::Incompatible`] for another sensor or other settings.
    pub fn add_pair(&mut self, pair: &DarkPair) -> Result<()> {
        let empty = || Error::too_little_data("a pool takes a pair only after its frames");
        let pooled = self.contents.as_mut().ok_or_else(empty)?;
        pooled.settings.check_alike(&pair.settings, self.gains_may_differ)?;
        let mark = pair.active.covariances.channels.iter().map(|channel| channel.squares.sum).sum();
        pooled.add_differences(&Differences { marks: vec![mark], active: pair.active.clone() });
        Ok(())
    }

    /// The estimate from all frames, which says whether they agree with each other, and names those that do not.
    ///
    /// # Errors
    /// [`Error::TooLittleData`] for an empty pool, or as [`Sums::estimate`].
    pub fn estimate(&self) -> Result<Estimate> {
        let empty = || Error::too_little_data("there is no frame to combine");
        let pooled = self.contents.as_ref().ok_or_else(empty)?;
        let verdict = pooled.verdict();
        let mut estimate = pooled.solve(&verdict)?;
        estimate.frames = pooled.frames;
        estimate.diagnostics.frame_agreement = agreement(pooled.spurious_charge);
        let mut doubts = Vec::from_iter(frames_disagree(pooled.spurious_charge));
        doubts.extend(pooled.in_words(verdict));
        doubts.extend_from_slice(&pooled.repeats);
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

impl Pooled {
    /// Adds the sums and the records of all its frames.
    fn add_frames(&mut self, other: &Self) {
        self.totals.merge(&other.totals);
        self.frames.merge(&other.frames);
        self.spurious_charge.merge(&other.spurious_charge);
        self.dark_current.merge(&other.dark_current);
        self.records.extend_from_slice(&other.records);
        self.unrecorded.merge(&other.unrecorded);
        for entry @ (doubt, frames) in &other.doubts {
            match self.doubts.iter().position(|(known, _)| known == doubt) {
                Some(known) => self.doubts[known].1.merge(frames),
                None if self.doubts.len() < MOST_DOUBTS => self.doubts.push(entry.clone()),
                None => (),
            }
        }
    }

    fn verdict(&self) -> Verdict {
        Verdict::of(&self.records, self.unrecorded)
    }

    /// The place after the last record stands for the frames that have none.
    fn name(&self, place: usize) -> String {
        let older = self.frames.saturating_sub(self.records.len() as u64);
        match self.records.get(place) {
            Some(Record { name: Some(name), .. }) => name.clone(),
            Some(_) => format!("frame {}", older + place as u64 + 1),
            None => "the frames of an older pool".to_owned(),
        }
    }

    fn in_words(&self, verdict: Verdict) -> impl Iterator<Item = Doubt> {
        let names = |places: Vec<usize>| places.into_iter().map(|at| self.name(at)).collect();
        let odd = move |Odd { places, cause }| Doubt::OddFrames { names: names(places), cause };
        let split = move |Split { figures, groups }| Doubt::FramesInGroups {
            figures: figures.to_owned(),
            groups: groups.into_iter().map(names).collect(),
        };
        verdict.odd.into_iter().map(odd).chain(verdict.split.map(split))
    }

    fn is_of_one_exposure(&self, verdict: &Verdict) -> bool {
        let kept = self.records.iter().enumerate().filter(|&(place, _)| !verdict.is_odd(place));
        pairing::are_of_one_exposure(kept.map(|(_, record)| record))
    }

    /// Solves the sums, with the active area of the pairs where those speak for the frames.
    fn solve(&self, verdict: &Verdict) -> Result<Estimate> {
        let solve = |totals| summary::estimate(&self.settings, self.settings.weights, totals);
        let speak_for_all = |differences: &&Differences| {
            2.0 * differences.marks.len() as f64 >= LEAST_SHARE_IN_PAIRS * self.frames as f64
                && self.is_of_one_exposure(verdict)
        };
        let of_singles = solve(&self.totals)?;
        let differences = self.differences.as_ref().filter(speak_for_all);
        let Some((differences, singles)) = differences.zip(self.totals.active.as_ref()) else {
            return Ok(of_singles);
        };
        log::debug!("the dark current comes from {} pairs of frames", differences.marks.len());
        // Only the readings themselves show the converter's ends, and which of them were no measurements.
        let mut active =
            RegionSums { converter: singles.converter.clone(), ..differences.active.clone() };
        for (channel, single) in active.findings.channels.iter_mut().zip(&singles.findings.channels)
        {
            channel.invalid = single.invalid;
        }
        let totals = FrameSums { active: Some(active), ..self.totals.clone() };
        let mut estimate = solve(&totals)?;
        estimate.add_doubts(&doubts_of_the_gain(&of_singles, &estimate));
        let dark_pairs = estimate.dark_current.map_or(0, |_| differences.marks.len() as u64);
        Ok(Estimate { dark_pairs, ..estimate })
    }
}

/// Whether a frame's doubt has to be remembered, as the pooled sums would not show it.
fn is_lost_in_a_pool(doubt: &Doubt) -> bool {
    match doubt {
        Doubt::DeadAmplifier { .. }
        | Doubt::SaturatedActiveArea
        | Doubt::ChangesWithRow
        | Doubt::ChangesSteadily
        | Doubt::Slip { .. }
        | Doubt::TooManyLines { .. } => true,
        Doubt::InActiveArea { doubt } => is_lost_in_a_pool(doubt),
        _ => false,
    }
}

/// Only single frames have the third cumulant and the level by which the active area checks the gain. What may be
/// either the gain or a pattern stays a doubt, unless the pairs show that pattern.
fn doubts_of_the_gain(of_singles: &Estimate, of_pairs: &Estimate) -> Vec<Doubt> {
    let both = of_singles.dark_current.zip(of_pairs.dark_current);
    let has_pattern = both.is_some_and(|(single, paired)| PATTERN.is_above(single.less(paired)));
    let stays = |doubt: &&Doubt| match doubt {
        Doubt::InActiveArea { doubt } => match **doubt {
            Doubt::WrongGain { .. } => true,
            Doubt::UnevenActiveArea { may_be_the_gain, .. } => may_be_the_gain && !has_pattern,
            _ => false,
        },
        _ => false,
    };
    of_singles.diagnostics.doubts.iter().filter(stays).cloned().collect()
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
