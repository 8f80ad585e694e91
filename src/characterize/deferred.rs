//! From what the flats spill to the serial CTI and the loss in each gap.

use super::datasheet::{Datasheet, FlatPoint};
use super::fit::{Mean, widening};
use super::limits::Figure;
use super::spill::Spill;
use super::thresholds::{HAS_A_TAIL, LEAST_LIGHT, NEGATIVE_LOSS};
use crate::doubt::Doubt;
use crate::geometry::Sensor;
use crate::measurement::Measurement;

const FIGURES: [Figure; 2] = [Figure::SerialCti, Figure::StageLoss];

/// One of the figures of a spill.
type Pick<'a> = &'a dyn Fn(&Spill) -> Option<Measurement>;

/// The spills of the frames that are used.
struct Spills<'a> {
    flats: Vec<&'a Spill>,
    /// Those of the frames without light. A fixed pattern in the baseline would pass for charge.
    darks: Vec<&'a Spill>,
}

impl Spill {
    fn why_not_used(&self) -> Option<&'static str> {
        if self.is_clipped {
            return Some("its last active column reaches the converter's top");
        }
        (self.light < LEAST_LIGHT).then_some("its last active column is not lit")
    }

    /// What is deferred between stage 0 and this one, if that is the first, or else in the gap before it.
    fn step_to(&self, stage: usize) -> Option<Measurement> {
        let at = self.stages.iter().position(|&own| own == stage)?;
        (at.checked_sub(1).map_or(0, |before| self.stages[before] + 1) == stage)
            .then(|| self.steps[at])
    }
}

impl Spills<'_> {
    fn zero(&self, pick: Pick<'_>) -> Measurement {
        let mean = Mean::of(self.darks.iter().filter_map(|dark| pick(dark)));
        mean.map_or(Measurement { value: 0.0, standard_error: 0.0 }, Mean::widened)
    }

    /// The flats' mean share of their light. The error of the darks' zero is common to all, and comes on top.
    fn share(&self, flats: &[&Spill], pick: Pick<'_>) -> Option<Mean> {
        let zero = self.zero(pick);
        let share =
            |flat: &&Spill, zero: f64| Some(pick(flat)?.over(zero).times(flat.light.recip()));
        let mean = |zero: f64| Mean::of(flats.iter().filter_map(move |flat| share(flat, zero)));
        let (mut found, moved) = (mean(zero.value)?, mean(zero.value + zero.standard_error)?);
        found.value = found.value.with_further_error(moved.value.value - found.value.value);
        Some(found)
    }

    /// The share that is deferred up to each stage, beyond that of the one before.
    fn steps(&self, flats: &[&Spill], stages: usize) -> Vec<Option<Mean>> {
        (0..stages).map(|stage| self.share(flats, &|spill| spill.step_to(stage))).collect()
    }
}

impl Datasheet {
    /// From some `flats`, each after its name, and the spills of frames without light.
    pub(super) fn add_deferred(
        &mut self,
        sensor: &Sensor,
        flats: &[(String, Spill)],
        darks: Vec<&Spill>,
    ) {
        let used =
            flats.iter().map(|(_, spill)| spill).filter(|spill| spill.why_not_used().is_none());
        let spills = Spills { flats: used.collect(), darks };
        let (stages, transfers) =
            (sensor.amplifiers().len(), sensor.amplifiers()[0].transfers() as f64);
        let tail = spills.share(&spills.flats, &|spill| spill.tail).map(Mean::widened);
        let tail = tail.filter(|&tail| HAS_A_TAIL.is_above(tail));
        // The tail has passed all stages, and drops out of their differences.
        let cti = |near: Measurement| {
            tail.map_or(near, |tail| near.less(tail.times(-1.0))).times(transfers.recip())
        };

        for (name, spill) in flats {
            let own = spills.steps(&[spill], stages);
            self.flats.push(FlatPoint {
                name: name.clone(),
                level: spill.light,
                serial_cti: own[0].map(|near| cti(near.value)),
                stage_loss: own[1..].iter().map(|loss| Some(loss.as_ref()?.value)).collect(),
                remark: spill.why_not_used().map(str::to_owned),
            });
        }
        let steps = spills.steps(&spills.flats, stages);
        let gaps = || steps[1..].iter().flatten();
        // Two flats say little of one gap's scatter, so all gaps are judged together.
        let of_gaps =
            widening(gaps().map(|gap| gap.chi_square).sum(), gaps().map(|gap| gap.freedom).sum());
        self.serial_cti = steps[0].map(|near| cti(near.widened()));
        self.stage_loss =
            steps[1..].iter().map(|gap| Some(gap.as_ref()?.value.widened(of_gaps))).collect();
        self.add_scatter(&[Figure::SerialCti], steps[0].map_or(1.0, Mean::widening));
        self.add_scatter(&[Figure::StageLoss], of_gaps);
        if let Some(tail) = tail {
            self.notes.push(format!(
                "the deferred charge has a tail, as traps leave one, and the serial CTI includes its {}",
                tail.times(transfers.recip())
            ));
        }
        self.check_signs(steps[0].map(Mean::widened));
        self.explain_missing_losses(spills.flats.is_empty());
    }

    /// No register gives charge back, so a negative share is an amplifier's own doing.
    fn check_signs(&mut self, first: Option<Measurement>) {
        let shares = || std::iter::once(&first).chain(&self.stage_loss);
        let threshold = NEGATIVE_LOSS.among(shares().count() as f64);
        if let Some(stage) =
            shares().position(|share| share.is_some_and(|one| threshold.is_below(one)))
        {
            let cause = format!(
                "stage {} finds a negative share of the light behind the active area, or less than the stage before it, as when an amplifier overshoots or has not settled",
                stage + 1
            );
            self.add_doubts(&[Doubt::DoubtfulFigures { figures: Figure::names(&FIGURES), cause }]);
        }
    }

    fn explain_missing_losses(&mut self, has_no_flats: bool) {
        if has_no_flats {
            return self.leave_open(&FIGURES, "add a flat that lights the last active column, below the full well and the converter's top");
        }
        let is_open = [self.serial_cti.is_none(), self.stage_loss.contains(&None)];
        let open =
            Vec::from_iter(FIGURES.into_iter().zip(is_open).filter(|one| one.1).map(|one| one.0));
        self.leave_open(&open, "a stage is left out or has too short an overscan, so what is lost just before it cannot be told from what is lost after it");
    }
}
