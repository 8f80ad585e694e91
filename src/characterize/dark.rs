//! From the darks' sums to the dark rate and the parallel charge.
//!
//! The levels give the slope against the exposure, as the baseline's shape is the same in all. The covariances then
//! give the height of the line. Where the two do not grow alike, the covariances give both.

use std::ops::Range;

use super::dark_line::{Stray, active_rows, fits, strays};
use super::dark_sums::{ByRow, DarkSums};
use super::datasheet::{DarkPoint, Datasheet};
use super::fit::{Line, Mean, Timed};
use super::frames::{Exposure, Label};
use super::limits::Figure;
use super::thresholds::{COVARIANCE_SLACK, IS_EMPTY, WAYS_DIFFER};
use crate::doubt::Doubt;
use crate::measurement::Measurement;

const FIGURES: [Figure; 2] = [Figure::DarkRate, Figure::ParallelCharge];
const SECONDS_A_DAY: f64 = 86_400.0;

/// One frame or two, with their sums.
pub(crate) struct Darks {
    pub frames: Vec<Exposure>,
    pub sums: DarkSums,
}

/// A level or a covariance, and the frames that gave it.
struct Point<'a> {
    frames: &'a [Exposure],
    timed: Timed,
    is_used: bool,
}

impl<'a> Point<'a> {
    fn of(frames: &'a [Exposure], charge: &ByRow, rows: &Range<usize>) -> Option<Self> {
        let timed = Timed { seconds: frames[0].seconds?, charge: charge.mean(rows)? };
        Some(Self { frames, timed, is_used: true })
    }
}

fn used(points: &[Point<'_>]) -> Vec<Timed> {
    points.iter().filter(|point| point.is_used).map(|point| point.timed).collect()
}

/// What the points give, in e⁻ and seconds.
#[derive(Default)]
struct Fit {
    rate: Option<Measurement>,
    at_no_exposure: Option<Measurement>,
    widening: f64,
    /// Why both may be wrong.
    fault: Option<&'static str>,
}

impl Fit {
    fn of(levels: &[Timed], covariances: &[Timed]) -> Self {
        let by_levels = Line::of(levels);
        let Some(line) = by_levels else {
            let of_biases = covariances.iter().filter(|pair| pair.seconds == 0.0);
            let mean = Mean::of(of_biases.map(|pair| pair.charge));
            return Self {
                at_no_exposure: mean.map(Mean::widened),
                widening: mean.map_or(1.0, Mean::widening),
                ..Self::default()
            };
        };
        let height = |slope: f64| {
            Mean::of(covariances.iter().map(move |pair| pair.charge.over(slope * pair.seconds)))
        };
        let both =
            height(line.slope.value).zip(height(line.slope.value + line.slope.standard_error));
        let mut fit = Self {
            rate: Some(line.slope),
            at_no_exposure: both.map(|(mean, moved)| {
                mean.widened().with_further_error(moved.value.value - mean.value.value)
            }),
            widening: line.widening,
            fault: None,
        };
        if !levels.iter().all(|&level| fits(line, level)) {
            fit.fault = Some(
                "the darks do not lie on one line against their exposure, as when the temperature drifts or light leaks in",
            );
        }
        let Some(by_covariances) = Line::of(covariances) else { return fit };
        let differ = WAYS_DIFFER.is_off(by_covariances.slope.less(line.slope));
        let is_better = by_covariances.widening == 1.0
            && by_covariances.slope.standard_error < line.slope.standard_error;
        if !differ && !is_better {
            return fit;
        }
        Self {
            rate: Some(by_covariances.slope),
            at_no_exposure: Some(by_covariances.at(0.0)),
            widening: by_covariances.widening,
            fault: match differ {
                true => Some(
                    "the darks' shot noise does not grow as their level does, as when the baseline moves with the exposure or the gains are off; the shot noise is used",
                ),
                // With two points a line always fits, and vouches for nothing.
                false => fit.fault.filter(|_| covariances.len() < 3),
            },
        }
    }
}

impl Datasheet {
    /// A flat has shown which rows are `lit`, unless all are or there is none.
    pub(super) fn add_darks(&mut self, darks: &[Darks], lit: Option<Range<usize>>) {
        let levels_in = |rows: &Range<usize>| {
            let frames =
                darks.iter().flat_map(|darks| darks.frames.chunks(1).zip(&darks.sums.levels));
            Vec::from_iter(
                frames
                    .filter_map(|(frame, by_row)| Some((Point::of(frame, by_row, rows)?, by_row))),
            )
        };
        let whole = levels_in(&(0..usize::MAX));
        let by_time = |a: &&(Point<'_>, _), b: &&(Point<'_>, _)| {
            a.0.timed.seconds.total_cmp(&b.0.timed.seconds)
        };
        let Some((longest, shortest)) =
            whole.iter().max_by(by_time).zip(whole.iter().min_by(by_time))
        else {
            return;
        };
        let rows = active_rows(longest.1, shortest.1, lit);
        if rows.start > 0 || rows.end < longest.1.rows() {
            self.notes.push(format!("the dark figures are those of the rows {}:{}, as the others lie outside the active area", rows.start, rows.end));
        }

        let mut levels = Vec::from_iter(levels_in(&rows).into_iter().map(|(point, _)| point));
        let pairs =
            darks.iter().filter_map(|darks| Some((&darks.frames, darks.sums.covariance.as_ref()?)));
        let mut covariances =
            Vec::from_iter(pairs.filter_map(|(frames, by_row)| Point::of(frames, by_row, &rows)));
        self.leave_out_strays(&mut levels, &mut covariances);

        let gains = self.calibration.relative_gain_error();
        let slope = Line::of(&used(&levels)).map_or(0.0, |line| line.slope.value);
        // A level goes with the gain and a covariance with its square, so their slopes differ by its error.
        let slack = |pair: Timed| Timed {
            charge: pair
                .charge
                .with_further_error(gains.hypot(COVARIANCE_SLACK) * slope * pair.seconds),
            ..pair
        };
        let fit =
            Fit::of(&used(&levels), &Vec::from_iter(used(&covariances).into_iter().map(slack)));
        self.dark_rate =
            fit.rate.map(|rate| rate.with_further_error(gains * rate.value).times(SECONDS_A_DAY));
        self.parallel_charge =
            fit.at_no_exposure.map(|one| one.with_further_error(2.0 * gains * one.value));
        self.add_scatter(&FIGURES, fit.widening);
        if let Some(cause) = fit.fault.or_else(|| fault_of(&levels, fit.rate?)) {
            self.add_doubts(&[Doubt::DoubtfulFigures {
                figures: Figure::names(&FIGURES),
                cause: cause.into(),
            }]);
        }
        self.add_dark_points(&levels, &covariances);
    }

    fn leave_out_strays(&mut self, levels: &mut [Point<'_>], covariances: &mut [Point<'_>]) {
        let strays = strays(&used(levels));
        for (level, stray) in levels.iter_mut().zip(strays) {
            let (Some(stray), frame) = (stray, &level.frames[0]) else { continue };
            level.is_used = false;
            let holds_it =
                |pair: &&mut Point<'_>| pair.frames.iter().any(|own| own.place == frame.place);
            covariances.iter_mut().filter(holds_it).for_each(|pair| pair.is_used = false);
            let reason = match stray {
                Stray::Lit => "it holds more charge than longer exposures do, so it has seen light",
                Stray::OffTheLine => {
                    "its charge does not fit its exposure, as with a leak of light or another temperature"
                }
            };
            let reason = format!("{reason}; it gives no dark charge");
            self.add_doubts(&[Doubt::FrameLeftOut { name: frame.name.clone(), reason }]);
        }
    }

    /// The levels lose the baseline's shape, so that they lie about the same line as the covariances.
    fn add_dark_points(&mut self, levels: &[Point<'_>], covariances: &[Point<'_>]) {
        let rate = self.dark_rate.map_or(0.0, |rate| rate.value / SECONDS_A_DAY);
        let heights = Vec::from_iter(
            used(levels).iter().map(|level| level.charge.over(rate * level.seconds)),
        );
        let both = Mean::of(heights.into_iter()).zip(self.parallel_charge);
        let shape = both.map_or(0.0, |(height, charge)| height.value.value - charge.value);
        for (points, zero) in [(levels, shape), (covariances, 0.0)] {
            self.darks.extend(points.iter().map(|point| DarkPoint {
                names: point.frames.iter().map(|frame| frame.name.clone()).collect(),
                seconds: point.timed.seconds,
                charge: point.timed.charge.over(zero),
                is_used: point.is_used,
            }));
        }
    }
}

/// What speaks against a `rate` that comes from these levels.
fn fault_of(levels: &[Point<'_>], rate: Measurement) -> Option<&'static str> {
    let frames = || levels.iter().filter(|level| level.is_used).map(|level| &level.frames[0]);
    let mut exposed = frames().filter(|frame| frame.seconds > Some(0.0));
    if IS_EMPTY.relative_to(0.0).is_below(rate) {
        return Some(
            "the longer exposures hold less charge, so their cards do not tell the time, or the shorter ones have seen light",
        );
    }
    // Some controllers write one label on every frame.
    let labels_differ = frames().any(|frame| matches!(frame.label, Label::Dark | Label::Bias));
    (labels_differ && exposed.all(|frame| frame.label == Label::Light))
        .then_some("the cards say that every exposed frame has seen light, which would pass for dark current: add darks")
}
