//! The noise of a setting's stacked image, from some rows of a few of its frames.

use std::ops::Range;

use super::pooled::Pooled;
use super::thresholds::{FRAMES_FOR_NOISE, ROWS_FOR_NOISE, TOO_BRIGHT_FOR_NOISE};
use crate::error::Result;
use crate::estimate::Estimator;
use crate::frame::{Extent, Frame};
use crate::geometry::Image;
use crate::measurement::Measurement;
use crate::sorting::Order;
use crate::stack::{NoiseBudget, Stacker};

/// What one frame gives.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct NoiseSample {
    budget: NoiseBudget,
    /// The standard error of the square of its read noise.
    error: f64,
}

impl NoiseSample {
    /// From a part of these `rows`. The first ones of a frame may not have settled.
    pub fn of(estimator: &Estimator, frame: &dyn Frame, rows: Range<usize>) -> Result<Self> {
        let start = rows.start + rows.len().saturating_sub(ROWS_FOR_NOISE) / 3;
        let rows = start..start + rows.len().min(ROWS_FOR_NOISE);
        let (settings, columns) = (&estimator.settings, frame.extent().columns);
        let stacker = Stacker::new(&settings.sensor).overscan_columns(settings.overscan_columns);
        let report = stacker.stack_rows(&SomeRows { frame, rows: rows.clone() }, |_| Ok(()))?;

        // Each amplifier's variance has its own chance error. What is left of the shared noise has one for all.
        let (budget, amplifiers) = (report.noise, settings.sensor.amplifiers_in_use());
        let readings: usize =
            amplifiers.iter().map(|one| one.overscan(columns).len() * rows.len()).sum();
        let own = budget.independent.powi(2) * (2.0 / readings as f64).sqrt();
        let shared =
            budget.shared.powi(2) * (2.0 * amplifiers.len() as f64 / readings as f64).sqrt();
        // The charge's share of each amplifier's variance was subtracted.
        let charge =
            report.spurious_charge.standard_error * budget.transfers / amplifiers.len() as f64;
        Ok(Self { budget, error: own.hypot(shared).hypot(charge) })
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Noise {
    pub budget: NoiseBudget,
    /// That of its total.
    pub error: f64,
}

impl Noise {
    /// The readouts to be stacked. They are spread evenly over the frames in the order of their read noise, so neither
    /// the order of the files nor one noisy frame decides.
    pub fn frames_of(pooled: &Pooled) -> Vec<[usize; 1]> {
        let records = pooled.pool.contents.iter().flat_map(|contents| &contents.records);
        let mut frames = Vec::from_iter(pooled.places().into_iter().zip(records));
        let most_rows = frames.iter().map(|(_, record)| record.rows).max().unwrap_or(0);
        frames.retain(|(_, record)| 2 * record.rows >= most_rows.min(ROWS_FOR_NOISE));
        if frames.iter().any(|(_, record)| record.light < TOO_BRIGHT_FOR_NOISE) {
            frames.retain(|(_, record)| record.light < TOO_BRIGHT_FOR_NOISE);
        }
        frames.order_by(|a, b| a.1.noise_variance.value.total_cmp(&b.1.noise_variance.value));
        let count = frames.len().min(FRAMES_FOR_NOISE);
        (0..count).map(|part| [frames[(2 * part + 1) * frames.len() / (2 * count)].0]).collect()
    }

    /// The mean of some `samples`, under the `spurious_charge` of all frames. The gains have this relative error.
    pub fn of(
        samples: &[NoiseSample],
        spurious_charge: Measurement,
        gain_error: f64,
    ) -> Option<Self> {
        let count = samples.len() as f64;
        let mean = |of: &dyn Fn(&NoiseSample) -> f64| samples.iter().map(of).sum::<f64>() / count;
        let rms = |of: fn(&NoiseBudget) -> f64| mean(&|sample| of(&sample.budget).powi(2)).sqrt();
        let budget = NoiseBudget {
            read: rms(|budget| budget.read),
            independent: rms(|budget| budget.independent),
            shared: rms(|budget| budget.shared),
            transfers: mean(&|sample| sample.budget.transfers),
            ..samples.first()?.budget
        }
        .with_spurious_charge(spurious_charge.value);

        let chance = mean(&|sample| sample.error.powi(2));
        let scatter = mean(&|sample| (sample.budget.read.powi(2) - budget.read.powi(2)).powi(2));
        let of_read = (chance.max(scatter) / count).sqrt();
        // The gains move the whole by one factor, so their part is taken out of the charge's error.
        let of_gains = 2.0 * gain_error * spurious_charge.value;
        let of_charge = (spurious_charge.standard_error.powi(2) - of_gains.powi(2)).max(0.0).sqrt()
            * budget.transfers;
        let error =
            (of_read.hypot(of_charge) / (2.0 * budget.total)).hypot(gain_error * budget.total);
        error.is_finite().then_some(Self { budget, error })
    }
}

struct SomeRows<'a> {
    frame: &'a dyn Frame,
    rows: Range<usize>,
}

impl Frame for SomeRows<'_> {
    fn extent(&self) -> Extent {
        Extent { rows: self.rows.len(), ..self.frame.extent() }
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent().check(image, &rows, &columns, out.len())?;
        self.frame.read(
            image,
            self.rows.start + rows.start..self.rows.start + rows.end,
            columns,
            out,
        )
    }

    fn saturation_level(&self, image: Image) -> Option<f64> {
        self.frame.saturation_level(image)
    }
}
