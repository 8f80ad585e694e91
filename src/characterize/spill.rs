//! The charge that the last active packet of each row leaves in the packets behind it.
//!
//! At stage 1 that is what the serial register has deferred. From one stage to the next it grows by what that gap
//! loses, and the charge that was there before cancels in the difference, with its shot noise.
//!
//! While a stage reads those packets, the later ones still read light. Their crosstalk steps down each time one of
//! them leaves the active area, so the baseline is taken before the first step. What changes within it, as for a
//! saturated column, is subtracted in the proportion that the steps show.

use std::ops::Range;

use super::stages::{Band, Stages};
use super::thresholds::{
    BASELINE_COLUMNS, FAR_PACKETS, LEAST_LIGHT, LEAST_ROWS, NEAR_PACKETS, PILE_AT_THE_TOP,
    ROW_IS_LIT,
};
use crate::clean::{mad_sigma, median, outlier_limit, quantile};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Sensor;
use crate::measurement::Measurement;
use crate::merge::{Merge, merge_fields};

/// The means over a frame's rows, in e⁻.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Spill {
    /// The stages that were read, from 0.
    pub(super) stages: Vec<usize>,
    /// What the last active packet holds.
    pub(super) light: f64,
    /// What the first of those stages finds behind it, and then what each finds more than the one before.
    pub(super) steps: Vec<Measurement>,
    /// What the last finds behind the near packets, if its overscan is long enough.
    pub(super) tail: Option<Measurement>,
    /// From the first lit row to the last, unless all are lit.
    pub(super) lit_rows: Option<Range<usize>>,
    pub(super) is_clipped: bool,
}

/// What one stage reads of one row's end, above its baseline.
#[derive(Clone, Copy)]
struct Reading {
    light: f32,
    /// The same as it was read, to show the converter's top.
    raw_light: f32,
    near: f32,
    /// The same sum over what the other stages read at those instants.
    ghost: f32,
}

/// Sums over the columns of an overscan, of a stage's mean reading y and of all the others' x.
#[derive(Clone, Copy, Default)]
struct Leak {
    xx: f64,
    xy: f64,
}

merge_fields!(Leak: xx, xy);

/// The ends of some rows.
#[derive(Default)]
pub(super) struct RowEnds {
    /// For each row, those of each stage.
    readings: Vec<Vec<Reading>>,
    tails: Vec<f32>,
    leaks: Vec<Leak>,
    /// The most lit readings that share the highest value of their stage and their band.
    pile: usize,
}

impl Spill {
    /// That of these `rows` of a flat. It is `None` if they are too few, or have too little overscan.
    pub(crate) fn of_flat(
        frame: &dyn Frame,
        sensor: &Sensor,
        rows: Range<usize>,
    ) -> Result<Option<Self>> {
        let stages = Self::stages(sensor, frame.extent().columns);
        let of_band =
            |runs: &[_]| Ok(RowEnds::of(&stages.read(frame, runs)?, &stages, sensor.spacing()));
        let ends = RowEnds::joined(stages.in_bands(rows.clone(), 1.0, of_band)?);
        Ok(ends.of_light(&stages, rows.start))
    }

    pub(super) fn stages(sensor: &Sensor, columns: usize) -> Stages {
        Stages::new(sensor, columns, NEAR_PACKETS + BASELINE_COLUMNS[0])
    }
}

impl RowEnds {
    pub fn of(band: &Band, stages: &Stages, spacing: usize) -> Self {
        let (Some(first), Some(last)) = (stages.amplifiers.first(), stages.amplifiers.last())
        else {
            return Self::default();
        };
        let [least, most] = BASELINE_COLUMNS;
        let near = Window {
            packets: NEAR_PACKETS,
            baseline: spacing.saturating_sub(NEAR_PACKETS).clamp(least, most),
        };
        let far = Window { packets: FAR_PACKETS, baseline: 2 * most };
        let span = first.transfers() - 1..stages.columns.min(last.transfers() + near.columns());
        let edges =
            Vec::from_iter(stages.amplifiers.iter().map(|one| one.transfers() - span.start));

        let mut ends = Self::default();
        let mut means = vec![vec![0.0; span.len()]; edges.len()];
        for row in 0..band.rows() {
            let rows =
                Vec::from_iter((0..edges.len()).map(|stage| &band.row(stage, row)[span.clone()]));
            let mut all = vec![0.0; span.len()];
            rows.iter().for_each(|pixels| add(&mut all, pixels));
            if all.iter().all(|sum| sum.is_finite()) {
                means.iter_mut().zip(&rows).for_each(|(sums, pixels)| add(sums, pixels));
            }
            let read = |(pixels, &edge): (&&[f32], &usize)| Reading {
                light: pixels[edge - 1] - near.baseline(&pixels[edge..]),
                raw_light: pixels[edge - 1],
                near: near.excess(&pixels[edge..]),
                ghost: near.excess(&all[edge..]) - near.excess(&pixels[edge..]),
            };
            ends.readings.push(rows.iter().zip(&edges).map(read).collect());
            let overscan = &band.row(edges.len() - 1, row)[last.transfers()..];
            let is_long = overscan.len() >= FAR_PACKETS + least;
            ends.tails.push(if is_long {
                far.excess(overscan) - near.excess(overscan)
            } else {
                f32::NAN
            });
        }
        ends.leaks = leaks(&means, &edges);
        ends.pile = (0..edges.len()).map(|stage| ends.pile_of(stage)).max().unwrap_or(0);
        ends
    }

    fn pile_of(&self, stage: usize) -> usize {
        let lights = || {
            self.readings
                .iter()
                .map(|row| row[stage])
                .filter(|one| f64::from(one.light) > LEAST_LIGHT)
        };
        let top = lights().map(|one| one.raw_light).fold(f32::NEG_INFINITY, f32::max);
        lights().filter(|one| one.raw_light == top).count()
    }

    pub fn joined(bands: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Self::default();
        for band in bands {
            all.readings.extend(band.readings);
            all.tails.extend(band.tails);
            all.leaks.merge(&band.leaks);
            all.pile = all.pile.max(band.pile);
        }
        all
    }

    /// Of a frame with no light. What it shows is the baseline's own shape.
    pub fn of_dark(&self, stages: &Stages) -> Option<Spill> {
        let charge = |row: usize, stage: usize| self.readings[row][stage].near;
        self.spill(stages, &vec![1.0; self.readings.len()], charge)
    }

    /// Each row counts by its light, so those past the active area count for nothing.
    fn of_light(&self, stages: &Stages, first_row: usize) -> Option<Spill> {
        let of_row =
            |row: &Vec<Reading>| row.iter().map(|one| one.light).sum::<f32>() / row.len() as f32;
        let lights = Vec::from_iter(self.readings.iter().map(of_row));
        let usual = quantile(lights.iter().copied(), 0.9);
        // A track in the last column must not take the weight.
        let is_lit = |light: f32| (ROW_IS_LIT as f32 * usual..2.0 * usual).contains(&light);
        let weights =
            Vec::from_iter(lights.iter().map(|&light| if is_lit(light) { light } else { 0.0 }));
        let mean = |light: &dyn Fn(usize) -> f32| {
            let lit = weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0);
            lit.map(|(row, &weight)| f64::from(weight * light(row))).sum::<f64>()
                / weights.iter().copied().map(f64::from).sum::<f64>()
        };
        let light = mean(&|row| lights[row]);
        // Each stage is measured against its own reading of the light, so its gain drops out.
        let scale = |stage: usize| (light / mean(&|row| self.readings[row][stage].light)) as f32;
        let scales = Vec::from_iter((0..self.leaks.len()).map(scale));
        let charge = |row: usize, stage: usize| {
            let (Reading { near, ghost, .. }, leak) =
                (self.readings[row][stage], self.leaks[stage]);
            let is_last = stage + 1 == self.leaks.len();
            let share = if is_last || leak.xx == 0.0 { 0.0 } else { (leak.xy / leak.xx) as f32 };
            scales[stage] * (near - share * ghost)
        };
        let is_in_light = |&light: &f32| light > ROW_IS_LIT as f32 * usual;
        let lit = lights.iter().position(is_in_light)?..lights.iter().rposition(is_in_light)? + 1;
        Some(Spill {
            light,
            lit_rows: (lit.len() < lights.len())
                .then_some(first_row + lit.start..first_row + lit.end),
            is_clipped: self.pile >= PILE_AT_THE_TOP,
            ..self.spill(stages, &weights, charge)?
        })
    }

    fn spill(
        &self,
        stages: &Stages,
        weights: &[f32],
        charge: impl Fn(usize, usize) -> f32,
    ) -> Option<Spill> {
        let step = |stage: usize| {
            mean_of_rows(weights, |row| {
                charge(row, stage) - stage.checked_sub(1).map_or(0.0, |before| charge(row, before))
            })
        };
        Some(Spill {
            stages: stages.amplifiers.iter().map(|one| one.stage().index()).collect(),
            light: 0.0,
            steps: (0..self.leaks.len()).map(step).collect::<Option<_>>()?,
            tail: mean_of_rows(weights, |row| self.tails[row]),
            lit_rows: None,
            is_clipped: false,
        })
        .filter(|spill| !spill.steps.is_empty())
    }
}

fn add(sums: &mut [f32], pixels: &[f32]) {
    sums.iter_mut().zip(pixels).for_each(|(sum, pixel)| *sum += pixel);
}

/// The first packets of an overscan, and the columns behind them that give their baseline.
#[derive(Clone, Copy)]
struct Window {
    packets: usize,
    baseline: usize,
}

impl Window {
    fn columns(self) -> usize {
        self.packets + self.baseline
    }

    fn baseline(self, overscan: &[f32]) -> f32 {
        let columns = &overscan[self.packets..overscan.len().min(self.columns())];
        columns.iter().sum::<f32>() / columns.len() as f32
    }

    fn excess(self, overscan: &[f32]) -> f32 {
        overscan[..self.packets].iter().sum::<f32>() - self.packets as f32 * self.baseline(overscan)
    }
}

/// From each stage's sums over the rows, whose overscan starts at these `edges`.
fn leaks(sums: &[Vec<f32>], edges: &[usize]) -> Vec<Leak> {
    let mut all = vec![0.0; sums[0].len()];
    sums.iter().for_each(|own| add(&mut all, own));
    let leak = |(own, edge): (&Vec<f32>, &usize)| {
        let columns = edge + NEAR_PACKETS..all.len();
        let other = |column: usize| f64::from(all[column] - own[column]);
        let centre = columns.clone().map(other).sum::<f64>() / columns.len() as f64;
        Leak {
            xx: columns.clone().map(|at| (other(at) - centre).powi(2)).sum(),
            xy: columns.map(|at| (other(at) - centre) * f64::from(own[at])).sum(),
        }
    };
    sums.iter().zip(edges).map(leak).collect()
}

/// The weighted mean of a charge that goes with the rows' weights, without tracks and glitches. Its error comes from
/// the scatter between the rows.
fn mean_of_rows(weights: &[f32], charge: impl Fn(usize) -> f32) -> Option<Measurement> {
    let rows = (0..weights.len()).map(|row| (weights[row], charge(row)));
    let mut rows =
        Vec::from_iter(rows.filter(|(weight, charge)| *weight > 0.0 && charge.is_finite()));
    let share = median(rows.iter().map(|(weight, charge)| charge / weight));
    let residual = |(weight, charge): &(f32, f32)| charge - share * weight;
    let variance = f64::from(mad_sigma(rows.iter().map(residual))).powi(2);
    // All of the variance is taken for shot noise, whose tail is the longer.
    let limit = outlier_limit(0.0, variance) as f32;
    let all: f64 = rows.iter().map(|&(weight, _)| f64::from(weight).powi(2)).sum::<f64>()
        / rows.iter().map(|&(weight, _)| f64::from(weight)).sum::<f64>();
    rows.retain(|row| residual(row).abs() <= limit);

    let sum = |of: &dyn Fn(f64, f64) -> f64| -> f64 {
        rows.iter().map(|&(weight, charge)| of(weight.into(), charge.into())).sum()
    };
    let (squares, count) = (sum(&|weight, _| weight * weight), rows.len() as f64);
    let share = sum(&|weight, charge| weight * charge) / squares;
    let scatter = sum(&|weight, charge| (weight * (charge - share * weight)).powi(2));
    let error = (scatter * count / (count - 1.0)).sqrt() / squares;
    Measurement::new(share * all, error * all).ok().filter(|_| rows.len() >= LEAST_ROWS)
}
