//! The charge of one dark, or of two of one exposure, row by row.
//!
//! A frame's *level* is the mean of its active packets over that of its overscan. It is precise, but holds the shape
//! of the baseline too. Half the *covariance* between the stages of two frames' difference is their shot noise, free of
//! that shape and of any fixed pattern. That of the overscan is taken off it, and with it go the serial register's
//! charge and the noise that the amplifiers share. Tracks, hot pixels and hot columns are masked in both.

use std::ops::Range;

use super::spill::{RowEnds, Spill};
use super::stages::{Band, Stages};
use super::thresholds::{LEAST_PACKETS, LEAST_ROWS, MARGIN, OVERSCAN_PACKETS};
use crate::error::Result;
use crate::estimate::pool::blemishes;
use crate::frame::Frame;
use crate::geometry::Sensor;
use crate::measurement::Measurement;

/// The rows that are kept as one. The end of the active area is not known yet, and is found to so many.
pub(super) const STRIP: usize = 4;

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct DarkSums {
    /// For each frame.
    pub(super) levels: Vec<ByRow>,
    /// Of two frames.
    pub(super) covariance: Option<ByRow>,
    pub(super) spills: Vec<Spill>,
}

/// A charge in e⁻, summed in strips from row 0 on.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct ByRow(Vec<Strip>);

#[derive(Debug, Clone, Copy, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Strip {
    rows: f64,
    sum: f64,
    variance: f64,
}

impl ByRow {
    /// The errors come from the steps between rows, since the charge may truly rise down the frame. A row without
    /// a value is NaN.
    fn of(values: impl Iterator<Item = (usize, f64)>) -> Self {
        let rows = Vec::from_iter(values.filter(|(_, value)| value.is_finite()));
        let mut strips = vec![Strip::default(); rows.last().map_or(0, |(row, _)| row / STRIP + 1)];
        for (at, &(row, value)) in rows.iter().enumerate() {
            let neighbour = rows.get(at.checked_sub(1).unwrap_or(1)).map_or(value, |other| other.1);
            let strip = &mut strips[row / STRIP];
            strip.rows += 1.0;
            strip.sum += value;
            strip.variance += (value - neighbour).powi(2) / 2.0;
        }
        Self(strips)
    }

    pub fn rows(&self) -> usize {
        self.0.len() * STRIP
    }

    /// The mean of the strips that lie within these rows, if they are enough.
    pub fn mean(&self, rows: &Range<usize>) -> Option<Measurement> {
        let strips = || self.0.iter().take(rows.end / STRIP).skip(rows.start.div_ceil(STRIP));
        let sum = |of: fn(&Strip) -> f64| strips().map(of).sum::<f64>();
        let count = sum(|strip| strip.rows);
        let mean = Measurement::new(
            sum(|strip| strip.sum) / count,
            sum(|strip| strip.variance).sqrt() / count,
        );
        mean.ok().filter(|_| count >= LEAST_ROWS.min(rows.len() / 2) as f64)
    }
}

/// What one row of an area gives. It is NaN if too few packets are kept.
#[derive(Clone, Copy)]
struct RowMeans {
    levels: [f64; 2],
    covariance: f64,
}

impl DarkSums {
    /// Of a `share` of these `rows` of one frame or two, which are of one shape. It is `None` if they have too little overscan.
    pub(crate) fn of(
        frames: &[&dyn Frame],
        sensor: &Sensor,
        rows: Range<usize>,
        share: f64,
    ) -> Result<Option<Self>> {
        let stages = Spill::stages(sensor, frames[0].extent().columns);
        let Some(areas) = Areas::new(&stages) else { return Ok(None) };
        let of_band = |runs: &[Range<usize>]| {
            let bands =
                frames.iter().map(|&frame| stages.read(frame, runs)).collect::<Result<Vec<_>>>()?;
            let ends = Vec::from_iter(
                bands.iter().map(|band| RowEnds::of(band, &stages, sensor.spacing())),
            );
            let rows = runs.iter().cloned().flatten();
            Ok((Vec::from_iter(rows.zip(areas.charges(&bands))), ends))
        };
        let (mut charges, mut ends) =
            (Vec::new(), Vec::from_iter(frames.iter().map(|_| Vec::new())));
        for (more, of_frames) in stages.in_bands(rows, share, of_band)? {
            charges.extend(more);
            ends.iter_mut().zip(of_frames).for_each(|(all, own)| all.push(own));
        }
        let by_row = |of: &dyn Fn(&RowMeans) -> f64| {
            ByRow::of(charges.iter().map(|(row, means)| (*row, of(means))))
        };
        Ok(Some(Self {
            levels: (0..frames.len()).map(|frame| by_row(&|row| row.levels[frame])).collect(),
            covariance: (frames.len() == 2).then(|| by_row(&|row| row.covariance)),
            spills: ends
                .into_iter()
                .filter_map(|ends| RowEnds::joined(ends).of_dark(&stages))
                .collect(),
        }))
    }
}

/// The packets that are measured, by their columns in the first stage that is read.
struct Areas {
    /// The columns by which each stage lies behind the first. Late ones with a short overscan are missing.
    delays: Vec<usize>,
    active: Range<usize>,
    overscan: Range<usize>,
}

impl Areas {
    fn new(stages: &Stages) -> Option<Self> {
        let first = stages.amplifiers.first()?;
        let [enough, most] = OVERSCAN_PACKETS;
        let least =
            enough.min(first.overscan(stages.columns).len() / 2).max(MARGIN + LEAST_PACKETS);
        let read =
            stages.amplifiers.iter().filter(|one| one.overscan(stages.columns).len() >= least);
        let delays = Vec::from_iter(read.map(|one| one.transfers() - first.transfers()));
        let start = first.transfers() + MARGIN;
        let overscan = start..(stages.columns - delays.last()?).min(start + most);
        let active = first.active().start + MARGIN..first.active().end.checked_sub(MARGIN)?;
        (delays.len() > 1 && active.len() >= LEAST_PACKETS).then_some(Self {
            delays,
            active,
            overscan,
        })
    }

    /// For each row, what its active area has over its overscan.
    fn charges(&self, bands: &[Band]) -> Vec<RowMeans> {
        let weights = self.weights(bands);
        let [active, overscan] = [&self.active, &self.overscan].map(|packets| {
            Area { bands, delays: &self.delays, weights: &weights, packets }.means()
        });
        let excess = |(active, empty): (RowMeans, RowMeans)| RowMeans {
            levels: [0, 1].map(|frame| active.levels[frame] - empty.levels[frame]),
            covariance: active.covariance - empty.covariance,
        };
        active.into_iter().zip(overscan).map(excess).collect()
    }

    /// Each stage's share in a packet's mean, by its noise in the overscan. One that is stuck in a frame has none.
    fn weights(&self, bands: &[Band]) -> Vec<f32> {
        let weight = |(stage, delay): (usize, &usize)| {
            let roughness = |band: &Band| {
                let rows = (0..band.rows())
                    .step_by(2)
                    .map(|row| &band.row(stage, row)[*delay..][self.overscan.clone()]);
                blemishes::roughness(&Vec::from_iter(rows.flatten().map(|&pixel| f64::from(pixel))))
            };
            let squares = Vec::from_iter(bands.iter().map(|band| roughness(band).powi(2)));
            if squares.iter().all(|square| square.is_normal()) {
                squares.iter().sum::<f64>().recip()
            } else {
                0.0
            }
        };
        let weights = Vec::from_iter(self.delays.iter().enumerate().map(weight));
        let total: f64 = weights.iter().sum();
        weights.iter().map(|weight| (weight / total) as f32).collect()
    }
}

/// The same packets in each row of a band of one frame or two.
struct Area<'a> {
    bands: &'a [Band],
    delays: &'a [usize],
    weights: &'a [f32],
    packets: &'a Range<usize>,
}

impl Area<'_> {
    fn stages(&self) -> impl Iterator<Item = (usize, f32)> {
        self.weights.iter().copied().enumerate().filter(|&(_, weight)| weight != 0.0)
    }

    fn readings(&self, frame: usize, stage: usize, row: usize) -> &[f32] {
        &self.bands[frame].row(stage, row)[self.delays[stage]..][self.packets.clone()]
    }

    /// Each packet's weighted mean over the stages, row after row.
    fn stacked(&self, frame: usize) -> Vec<f32> {
        let mut means = vec![0.0; self.bands[frame].rows() * self.packets.len()];
        for (row, means) in means.chunks_mut(self.packets.len()).enumerate() {
            for (stage, weight) in self.stages() {
                let readings = self.readings(frame, stage, row);
                means
                    .iter_mut()
                    .zip(readings)
                    .for_each(|(mean, reading)| *mean += weight * reading);
            }
        }
        means
    }

    fn means(&self) -> Vec<RowMeans> {
        let width = self.packets.len();
        let stacked = Vec::from_iter((0..self.bands.len()).map(|frame| self.stacked(frame)));
        let sums = Vec::from_iter(
            (0..stacked[0].len()).map(|at| stacked.iter().map(|one| one[at]).sum::<f32>()),
        );
        let is_masked = blemishes::mask(sums.clone(), width);
        let of_row = |row: usize| {
            let packets = row * width..(row + 1) * width;
            let both = is_masked[packets.clone()].iter().zip(&sums[packets]);
            let kept = Kept::of(both.map(|(is_masked, sum)| !is_masked && sum.is_finite()));
            let means = Vec::from_iter(stacked.iter().map(|means| &means[row * width..][..width]));
            self.of_row(row, &means, &kept)
        };
        (0..self.bands[0].rows()).map(of_row).collect()
    }

    /// From each frame's `stacked` packets of a row, of which these are `kept`.
    fn of_row(&self, row: usize, stacked: &[&[f32]], kept: &Kept) -> RowMeans {
        let mut means = RowMeans { levels: [f64::NAN; 2], covariance: f64::NAN };
        if kept.count < LEAST_PACKETS.max(self.packets.len() / 4) {
            return means;
        }
        for (level, packets) in means.levels.iter_mut().zip(stacked) {
            *level = kept.mean(packets);
        }
        if let [first, second] = stacked {
            // The variance of a weighted mean, less each stage's own part, leaves those of all pairs of stages.
            let (mut of_pairs, mut weight_of_pairs) =
                (kept.variance_of_difference(first, second), 1.0);
            for (stage, weight) in self.stages() {
                let [first, second] = [0, 1].map(|frame| self.readings(frame, stage, row));
                of_pairs -= f64::from(weight * weight) * kept.variance_of_difference(first, second);
                weight_of_pairs -= f64::from(weight * weight);
            }
            means.covariance = of_pairs / weight_of_pairs / 2.0;
        }
        means
    }
}

/// The packets of a row that are not masked.
struct Kept {
    runs: Vec<Range<usize>>,
    count: usize,
}

impl Kept {
    fn of(is_kept: impl Iterator<Item = bool>) -> Self {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for (packet, _) in is_kept.enumerate().filter(|&(_, is_kept)| is_kept) {
            match runs.last_mut() {
                Some(last) if last.end == packet => last.end += 1,
                _ => runs.push(packet..packet + 1),
            }
        }
        Self { count: runs.iter().map(Range::len).sum(), runs }
    }

    fn mean(&self, packets: &[f32]) -> f64 {
        let kept = self.runs.iter().flat_map(|run| &packets[run.clone()]);
        kept.map(|&packet| f64::from(packet)).sum::<f64>() / self.count as f64
    }

    fn variance_of_difference(&self, first: &[f32], second: &[f32]) -> f64 {
        // Sums side by side, so that no addition waits for the one before it.
        const LANES: usize = 8;
        let (mut sums, mut squares) = ([0.0; LANES], [0.0; LANES]);
        let origin = first[self.runs[0].start] - second[self.runs[0].start];
        let mut add = |first: &[f32], second: &[f32]| {
            for (lane, (first, second)) in first.iter().zip(second).enumerate() {
                let difference = first - second - origin;
                sums[lane] += difference;
                squares[lane] += difference * difference;
            }
        };
        for run in &self.runs {
            let [(first, rest), (second, other_rest)] =
                [first, second].map(|row| row[run.clone()].as_chunks::<LANES>());
            first.iter().zip(second).for_each(|(first, second)| add(first, second));
            add(rest, other_rest);
        }
        let [sum, squares] = [sums, squares].map(|lanes| lanes.map(f64::from).iter().sum::<f64>());
        (squares - sum * sum / self.count as f64) / (self.count - 1) as f64
    }
}
