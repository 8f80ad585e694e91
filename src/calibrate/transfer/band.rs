//! Some rows of a pair of frames, as packets above their baseline.
//!
//! Readings are in the electrons of the sensor's gains, which need not be the true ones.

use std::ops::Range;

use super::thresholds::{BASELINE_COLUMNS, TRACK_FROM};
use crate::calibrate::areas::Areas;
use crate::clean::{mad_sigma, median};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::{Amplifier, Sensor};
use crate::merge::Merge;

/// The columns before the active area that show how far the baseline has yet to settle.
const COLUMNS_BEFORE: usize = 8;
/// The packets of overscan that are read. They only give a small correction.
const MOST_EMPTY: usize = 128;

/// Where a row's packets lie.
pub(super) struct Places {
    pub amplifiers: Vec<Amplifier>,
    /// The packets that every stage reads, by their columns in the first.
    pub lit: Range<usize>,
    pub empty: Range<usize>,
    spacing: usize,
    columns: usize,
    saturation: f64,
}

impl Places {
    pub fn new(sensor: &Sensor, areas: &Areas, columns: usize) -> Self {
        let (amplifiers, spacing) = (sensor.amplifiers_in_use(), sensor.spacing());
        let last_delay = amplifiers.last().map_or(0, |last| last.stage().index() * spacing);
        let read = columns.saturating_sub(last_delay);
        let clipped = |packets: &Range<usize>| packets.start.min(read)..packets.end.min(read);
        let overscan = areas.overscan.as_ref().map_or(0..0, clipped);
        // The far end has the least deferred charge.
        let empty = overscan.end - overscan.len().min(MOST_EMPTY)..overscan.end;
        let saturation = sensor.saturation().unwrap_or(f64::INFINITY);
        Self { amplifiers, lit: clipped(&areas.active), empty, spacing, columns, saturation }
    }

    /// Whether a channel counts to the early half of the stages (0) or to the late one (1).
    pub fn half(&self, channel: usize) -> usize {
        usize::from(channel >= self.amplifiers.len() / 2)
    }

    /// The share that a channel has in the mean of its half.
    pub fn weight(&self, channel: usize) -> f64 {
        let (all, early) = (self.amplifiers.len(), self.amplifiers.len() / 2);
        1.0 / [early, all - early][self.half(channel)] as f64
    }

    /// The columns that give an amplifier's baseline. They lie where no stage reads light any more, if the
    /// overscan is long enough, since crosstalk lifts the others.
    fn baseline(&self, amplifier: Amplifier) -> Range<usize> {
        let (least, most) = (*BASELINE_COLUMNS.start(), *BASELINE_COLUMNS.end());
        let own = amplifier.overscan(self.columns).len();
        let of_last = self.amplifiers.last().map_or(0, |last| last.overscan(self.columns).len());
        if own < least {
            let start = amplifier.active().start.min(self.columns);
            return start.saturating_sub(most)..start;
        }
        self.columns - (of_last / 2).clamp(least.min(own / 2), most)..self.columns
    }
}

/// What is known of one channel, apart from its packets.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Channel {
    /// The rows of both frames that have a baseline, and the sum of those baselines.
    pub rows: f64,
    pub baselines: f64,
    /// The sum over those rows of what the columns before the active area lie above the baseline.
    pub rises: f64,
    /// The highest lit reading, and how many have just that value.
    pub top: f64,
    pub at_top: u64,
}

impl Merge for Channel {
    fn merge(&mut self, other: &Self) {
        self.rows += other.rows;
        self.baselines += other.baselines;
        self.rises += other.rises;
        self.count_at(other.top, other.at_top);
    }
}

impl Channel {
    /// How far its highest reading lies above its baseline.
    pub fn room(&self) -> f64 {
        self.top - self.baselines / self.rows
    }

    fn count_at(&mut self, reading: f64, count: u64) {
        if count > 0 && (reading > self.top || self.at_top == 0) {
            (self.top, self.at_top) = (reading, count);
        } else if reading == self.top {
            self.at_top += count;
        }
    }
}

/// Each row holds its lit packets, and then its empty ones.
pub(super) struct Band {
    pub width: usize,
    /// For each frame, the means over the early and over the late stages.
    pub halves: [[Vec<f32>; 2]; 2],
    /// For each channel, the sum of both frames.
    pub sums: Vec<Vec<f32>>,
    pub channels: Vec<Channel>,
}

impl Band {
    pub fn read(frames: [&dyn Frame; 2], places: &Places, rows: Range<usize>) -> Result<Self> {
        let (width, channels) = (places.lit.len() + places.empty.len(), places.amplifiers.len());
        let zeros = || vec![0.0; rows.len() * width];
        let mut band = Self {
            width,
            halves: [[zeros(), zeros()], [zeros(), zeros()]],
            sums: vec![zeros(); channels],
            channels: vec![Channel::default(); channels],
        };
        let mut pixels = vec![0.0; rows.len() * places.columns];
        for (channel, amplifier) in places.amplifiers.iter().enumerate() {
            for (which, frame) in frames.iter().enumerate() {
                frame.read(amplifier.image(), rows.clone(), 0..places.columns, &mut pixels)?;
                for (row, pixels) in pixels.chunks_exact_mut(places.columns).enumerate() {
                    band.add_row(places, channel, which, row, pixels);
                }
            }
        }
        Ok(band)
    }

    /// Adds a channel's row of the first frame (0) or the second (1).
    fn add_row(
        &mut self,
        places: &Places,
        channel: usize,
        which: usize,
        row: usize,
        pixels: &mut [f64],
    ) {
        let amplifier = places.amplifiers[channel];
        let (per_adu, delay) =
            (amplifier.gain().recip(), amplifier.stage().index() * places.spacing);
        // A stated saturation then looks like the converter's top, and is dealt with as that is.
        if places.saturation.is_finite() {
            let limit = places.saturation.abs();
            pixels.iter_mut().for_each(|pixel| *pixel = pixel.clamp(-limit, limit));
        }
        let baseline = level(&pixels[places.baseline(amplifier)]);
        let read = |packets: &Range<usize>| &pixels[packets.start + delay..packets.end + delay];
        let (lit, empty) = (read(&places.lit), read(&places.empty));

        let seen = &mut self.channels[channel];
        let top = lit.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if baseline.is_finite() && top.is_finite() {
            seen.count_at(top * per_adu, lit.iter().filter(|&&pixel| pixel == top).count() as u64);
            let start = amplifier.active().start;
            let rise = level(&pixels[start.saturating_sub(COLUMNS_BEFORE)..start]) - baseline;
            seen.rows += 1.0;
            seen.baselines += baseline * per_adu;
            seen.rises += if rise.is_finite() { rise * per_adu } else { 0.0 };
        }

        let weight = places.weight(channel) as f32;
        let mut at = row * self.width;
        for readings in [lit, empty] {
            let half = &mut self.halves[which][places.half(channel)][at..];
            for ((reading, sum), half) in
                readings.iter().zip(&mut self.sums[channel][at..]).zip(half)
            {
                let charge = ((reading - baseline) * per_adu) as f32;
                *sum += charge;
                *half += weight * charge;
            }
            at += readings.len();
        }
    }
}

/// The mean of some pixels without their tracks, or NaN if there are none.
fn level(pixels: &[f64]) -> f64 {
    let origin = pixels.iter().copied().find(|pixel| pixel.is_finite()).unwrap_or(f64::NAN);
    let deviations = || pixels.iter().map(|pixel| (pixel - origin) as f32);
    let centre = median(deviations());
    let reach = TRACK_FROM * mad_sigma(deviations().map(|deviation| deviation - centre));
    let kept = || deviations().filter(|deviation| (deviation - centre).abs() <= reach);
    origin + kept().map(f64::from).sum::<f64>() / kept().count() as f64
}
