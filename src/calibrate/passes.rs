//! The order of the passes, and what each learns from its evidence.

use std::collections::{BTreeMap, HashSet};

use super::calibration::Calibration;
use super::classes;
use super::edges::Edge;
use super::evidence::{Evidence, Seen};
use super::facing::{lies_backwards, runs_backwards};
use super::findings::{Findings, Settled};
use super::flats;
use super::gains::{Gains, SETTLED};
use super::task::{Goal, Task};
use super::working::Working;
use crate::discover::{Arrayed, Way, gains_for};
use crate::error::{Error, Result};
use crate::geometry::{Sensor, SensorSettings, Span};
use crate::measurement::Measurement;

/// The read noise in e⁻ that the first gains assume. From there the cleaning is too strict, if anything,
/// which leaves the tracks out. If it has cut away every electron, the second is tried.
const FIRST_NOISES: [f64; 2] = [4.0, 0.5];
const MOST_ROUNDS: usize = 7;

/// A calibration under way. Run all of its [`tasks`](Self::tasks), merge their evidence, let it
/// [`learn`](Self::learn) from that, and repeat until there are none. A task whose frame cannot be read
/// may be left out.
///
/// ```
/// use masccd_cov::calibrate::{Calibrator, Evidence};
/// # use masccd_cov::{Sensor, simulate::Simulation};
/// # let sensor = Sensor::builder(4).spacing(9).active_columns(200).gain(50.0).build()?;
/// # let open = |&frame: &usize| Simulation::new(&sensor, 100, 400).dark_current(1000.0).frame(frame as u64);
///
/// let mut passes = Calibrator::new().start(2)?;
/// while !passes.tasks().is_empty() {
///     let mut evidence = Evidence::new();
///     for task in passes.tasks() {
///         let frames = task.frames().iter().map(open).collect::<Result<Vec<_>, _>>()?;
///         evidence.merge(&task.measure(&frames)?)?;
///     }
///     passes.learn(&evidence)?;
/// }
/// assert_eq!(passes.calibration()?.pairs_of_flats, 1);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Passes {
    given: SensorSettings,
    rows: Span,
    tasks: Vec<Task>,
    pass: usize,
    found: Findings,
    /// The passes for the gains, and how many of the first noises have been tried.
    rounds: usize,
    starts: usize,
    /// Whether all images have been turned for the place of the active area, and for the growth of the
    /// charge. Each is done once at most, and the second has the last word.
    is_turned: bool,
    is_facing: bool,
}

impl Passes {
    pub(super) fn new(given: SensorSettings, rows: Span, frames: usize) -> Result<Self> {
        if frames == 0 {
            return Err(Error::too_little_data("there is no frame to calibrate with"));
        }
        let (exclude, saturation) = (given.exclude.clone(), given.saturation);
        let settings = SensorSettings {
            amplifiers: given.amplifier_count(),
            exclude,
            saturation,
            ..Default::default()
        };
        let task = |frame| Task {
            pass: 1,
            frames: vec![frame],
            rows,
            settings: settings.clone(),
            goal: Goal::Cabling,
        };
        let (tasks, found) = ((0..frames).map(task).collect(), Findings::default());
        Ok(Self {
            given,
            rows,
            tasks,
            pass: 1,
            found,
            rounds: 0,
            starts: 1,
            is_turned: false,
            is_facing: false,
        })
    }

    /// Those of the next pass, in any order. There are none once the calibration is complete.
    pub fn tasks(&self) -> &[Task] {
        &self.tasks
    }

    /// Takes in the merged evidence of the tasks, and makes those of the next pass.
    ///
    /// # Errors
    /// [`Error::TooLittleData`] for the evidence of no task; [`Error::Incompatible`] for that of another
    /// pass; [`Error::Shape`] for given settings that do not fit the frames.
    pub fn learn(&mut self, evidence: &Evidence) -> Result<()> {
        if evidence.frames.is_empty() {
            return Err(Error::too_little_data("no frame could be read"));
        }
        let goal = self.tasks.first().map(|task| task.goal.clone());
        let is_ours = self.pass == 1 || evidence.images == self.found.images;
        let goal = goal.filter(|_| evidence.pass == self.pass && is_ours).ok_or_else(|| {
            Error::incompatible(format!(
                "the evidence is not that of pass {} of this calibration",
                self.pass
            ))
        })?;
        let next = match goal {
            Goal::Cabling => self.learn_cabling(evidence)?,
            Goal::Edges => self.learn_edges(evidence),
            Goal::Gains { .. } | Goal::Flats { .. } => self.learn_gains(evidence)?,
        };
        self.pass += 1;
        self.tasks = next.map_or(Vec::new(), |goal| self.tasks_for(goal));
        Ok(())
    }

    /// What the passes have found.
    ///
    /// # Errors
    /// [`Error::TooLittleData`] while there are tasks left.
    pub fn calibration(&self) -> Result<Calibration> {
        match self.tasks.len() {
            0 => Ok(self.found.calibration(&self.given)),
            left => Err(Error::too_little_data(format!("the calibration has {left} tasks left"))),
        }
    }

    fn tasks_for(&self, next: Next) -> Vec<Task> {
        let Some(working) = &self.found.working else { return Vec::new() };
        let (settings, areas, pairs) =
            (working.settings(self.given.saturation), working.areas(), &self.found.pairs);
        let task = |frames, goal| Task {
            pass: self.pass,
            frames,
            rows: self.rows,
            settings: settings.clone(),
            goal,
        };
        let single = |seen: &Seen| {
            let is_paired = pairs.iter().any(|(frames, _)| frames.contains(&seen.frame));
            task(
                vec![seen.frame],
                if next == Next::Edges {
                    Goal::Edges
                } else {
                    Goal::Gains { areas: areas.clone(), is_paired }
                },
            )
        };
        let pair = |&(frames, ratio): &([usize; 2], f64)| {
            task(frames.to_vec(), Goal::Flats { areas: areas.clone(), ratio })
        };
        self.found.frames.iter().map(single).chain(pairs.iter().map(pair)).collect()
    }

    fn learn_cabling(&mut self, evidence: &Evidence) -> Result<Option<Next>> {
        let images = evidence.images;
        self.given.apply(Sensor::unknown(images)).build()?;
        self.found.images = images;
        let mut known = HashSet::new();
        let is_new = |seen: &Seen| known.insert((seen.fingerprint, seen.rows, seen.columns));
        let repeats: Vec<_>;
        (self.found.frames, repeats) = evidence.frames.iter().copied().partition(is_new);
        self.found.repeats = repeats.len();
        self.found.rows =
            self.found.frames.iter().map(|seen| self.rows.within(seen.rows).len() as u64).sum();

        let excluded = self.given.exclude.as_deref().unwrap_or_default();
        let given = self.given.spacing.zip(self.given.stages.as_ref()).map(|(spacing, numbers)| {
            let stage = |(image, number): (usize, &usize)| {
                (!excluded.contains(&(image + 1))).then_some(number - 1)
            };
            Arrayed {
                spacing,
                stages: numbers.iter().enumerate().map(stage).collect(),
                ways: vec![Way::default(); images],
            }
        });
        let found = evidence
            .surveys
            .decide(images)
            .inspect_err(|reason| self.found.no_cabling = Some(reason.clone()));
        let mut rows_by_width = BTreeMap::<_, usize>::new();
        self.found
            .frames
            .iter()
            .for_each(|seen| *rows_by_width.entry(seen.columns).or_default() += seen.rows);
        let columns =
            rows_by_width.into_iter().max_by_key(|&(_, rows)| rows).map_or(0, |(width, _)| width);
        let gains = gains_for(&evidence.noises, FIRST_NOISES[0]);
        let working = found.ok().or(given).map(|found| Working::new(found, gains, columns));
        self.found.working = working.filter(|working| working.packets() > 0);
        let Some(working) = &mut self.found.working else { return Ok(None) };
        // Given stages tell which way the columns run, if they fit at all. The pixels may yet overrule them.
        let mut turned = working.clone();
        turned.turn();
        let is_mixed = working.ways.iter().any(|way| way.mirrored);
        if is_mixed
            && self.given.stages.as_ref().is_some_and(|stages| turned.offset_in(stages).is_some())
        {
            *working = turned;
        }
        Ok(Some(Next::Edges))
    }

    fn learn_edges(&mut self, evidence: &Evidence) -> Option<Next> {
        let (working, lit) = (self.found.working.as_mut()?, evidence.profiles.edges());
        let before =
            self.given.stages.as_ref().and_then(|stages| working.offset_in(stages)).unwrap_or(0);
        let prescan =
            self.given.prescan.map(|columns| (columns + before * working.spacing) as isize);
        let is_open = !self.is_facing && !self.is_turned;
        if is_open && lit.is_some_and(|lit| lies_backwards(working, lit, prescan)) {
            working.turn();
            self.is_turned = true;
            return Some(Next::Edges);
        }
        let given = prescan.zip(self.given.active_columns).map(|(start, active)| {
            [start, start + active as isize].map(|column| Edge { column, is_exact: false })
        });
        self.found.lit = lit;
        working.edges =
            lit.filter(|edges| given.is_none() || edges.iter().all(|edge| edge.is_exact)).or(given);
        Some(Next::Gains)
    }

    fn learn_gains(&mut self, evidence: &Evidence) -> Result<Option<Next>> {
        let Some(working) = &mut self.found.working else { return Ok(None) };
        let sensor = working.settings(None).apply(Sensor::builder(working.stages.len())).build()?;
        let settings = classes::settings(&sensor, self.rows);
        let widest = self.found.frames.iter().map(|seen| seen.columns).max().unwrap_or(0);
        let gains = Gains::of(&evidence.classes, &settings, &working.areas(), widest);
        let images =
            Vec::from_iter(sensor.amplifiers_in_use().iter().map(|one| one.image().index()));
        self.rounds += 1;
        self.found.gains = None;
        let Some(gains) = gains else { return Ok(None) };

        let had_pairs = !self.found.pairs.is_empty();
        if !had_pairs {
            self.found.pairs = flats::pairs(&evidence.frames);
            self.found.flats = evidence.frames.iter().filter(|seen| seen.level.is_some()).count();
        }
        let is_known = |one: &Measurement| one.pull(0.0).abs() > 4.0;
        let scale = gains.scale.filter(is_known).map(|scale| scale.value);
        let mut is_settled = had_pairs || self.found.pairs.is_empty();
        is_settled &= scale.is_none_or(|scale| (scale - 1.0).abs() < SETTLED.0);
        let channels = Vec::from_iter(images.iter().map(|&image| (image, working.gains[image])));
        let alive = gains.ratios.iter().flatten().count();
        for (&image, ratio) in images.iter().zip(&gains.ratios) {
            let known = ratio.filter(is_known).map_or(1.0, |ratio| ratio.value);
            let factor = known * scale.unwrap_or(1.0);
            working.gains[image] = (working.gains[image] * factor.abs()).clamp(1e-14, 1e14);
            working.ways[image].inverted ^= factor < 0.0;
            if ratio.is_none() && alive > 1 {
                (working.stages[image], working.ways[image]) = (None, Way::default());
            }
            // One that was blind has bent the others' sums.
            is_settled &= (known - 1.0).abs() < SETTLED.1 && (ratio.is_some() || alive < 2);
        }
        if is_settled && scale.is_none() && gains.has_outliers && self.starts < FIRST_NOISES.len() {
            working.gains.iter_mut().for_each(|gain| *gain *= FIRST_NOISES[0] / FIRST_NOISES[1]);
            (self.starts, is_settled) = (self.starts + 1, false);
        }
        if is_settled
            && !self.is_facing
            && runs_backwards(working, &gains, self.found.lit.is_some())
        {
            working.turn();
            (self.is_facing, self.rounds, self.found.pairs) = (true, 0, Vec::new());
            return Ok(Some(Next::Edges));
        }
        self.found.gains = is_settled.then_some(Settled { fit: gains, channels });
        Ok((!is_settled && self.rounds < MOST_ROUNDS).then_some(Next::Gains))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Next {
    Edges,
    Gains,
}
