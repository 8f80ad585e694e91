//! The weights by which the [triples](super::triples) make hot pixels fade.
//!
//! A packet gets the weight `exp(−t·S)`, where S is the mean of its readings. This is exponential
//! tilting. It shifts the mean of each reading, so each tilt has centres of its own. Those here are the
//! block's, and [each row](super::row_triples) is then moved to its own.

use std::collections::BTreeSet;
use std::ops::Range;

use super::thresholds::{FULL_PACKET_SHARE, STRONG_COMMON_MODE_LEAVES, TILTS};
use crate::block::Coadder;
use crate::clean::{CleanBlock, Ground};
use crate::simd::{Buffer, VECTOR, add_products, dot};

/// How the packets of a block are weighted.
pub(super) struct Tilt {
    /// t, in 1/e⁻.
    pub slope: f32,
    /// The pixels' weighted means, as a working row. `None` stands for zeros.
    pub centres: Option<Buffer>,
    /// The weight of each packet of the coadded row, row after row. One row may stand for all.
    weights: Vec<f32>,
    /// The mean of those weights, over the packets that have one.
    pub mean_weight: f64,
}

/// The packets of a row that have a weight under the tilts.
#[derive(Debug, Clone, Copy)]
pub(super) struct WholePackets {
    pub count: f64,
    /// The sum of the squares of their S, in e⁻².
    pub squares: f64,
}

impl WholePackets {
    pub fn of<'m>(means: impl Iterator<Item = &'m f32> + Clone) -> Self {
        let squares = means.clone().map(|&mean| f64::from(mean).powi(2)).sum();
        Self { count: means.count() as f64, squares }
    }
}

/// The tilts of one block.
pub(super) struct Tilts {
    /// The first is level. An overscan has no other.
    pub all: Vec<Tilt>,
    /// The variance of S, in e⁻².
    pub variance: f32,
    /// For each row that has a valid pixel. It is empty in an overscan.
    pub rows: Vec<WholePackets>,
}

/// Takes S from the rows of a block.
pub(super) struct PacketMeans<'a> {
    pub coadder: Coadder<'a>,
    /// The read noise of S, in e⁻.
    pub noise: f32,
}

impl PacketMeans<'_> {
    /// S for each packet of a row.
    pub fn of(&self, row: &[f32]) -> Vec<f32> {
        let mut means = vec![0.0; self.coadder.length];
        self.coadder.sum(row, &mut means);
        means.iter_mut().for_each(|mean| *mean *= self.noise * self.noise);
        means
    }
}

impl Tilt {
    /// The weights of the packets of one row, among those that have a valid pixel.
    pub fn weights(&self, row: usize, packets: usize) -> &[f32] {
        &self.weights[row * packets % self.weights.len()..][..packets]
    }
}

impl Tilts {
    pub fn of(clean: &CleanBlock<'_>, means: &PacketMeans<'_>) -> Self {
        let length = means.coadder.length;
        let level =
            Tilt { slope: 0.0, centres: None, weights: vec![1.0; length], mean_weight: 1.0 };
        if clean.ground == Ground::Overscan {
            return Self { all: vec![level], variance: means.noise.powi(2), rows: Vec::new() };
        }
        let packets = whole_packets(clean, means);
        let rows = Vec::from_iter(
            packets.chunks(length).map(|row| WholePackets::of(row.iter().flatten())),
        );
        let count = rows.iter().map(|row| row.count).sum::<f64>().max(1.0);
        let variance = (rows.iter().map(|row| row.squares).sum::<f64>() / count) as f32;
        let mut tilts = TILTS.map(|tilt| {
            // The 1 e⁻² keeps single electrons from fading where they are resolved.
            let slope = tilt / (variance + 1.0).sqrt();
            let weight = |mean: &Option<f32>| mean.map_or(0.0, |mean| libm::expf(-slope * mean));
            let weights = Vec::from_iter(packets.iter().map(weight));
            let all: f64 =
                weights.chunks(length).map(|row| f64::from(dot(row, &level.weights))).sum();
            Tilt { slope, centres: None, weights, mean_weight: all / count }
        });
        find_centres(clean, &means.coadder, &mut tilts);
        Self { all: std::iter::once(level).chain(tilts).collect(), variance, rows }
    }
}

/// 1 for each packet that has all its readings in a usual row, and 0 for the others.
pub(super) fn usually_whole(clean: &CleanBlock<'_>, coadder: &Coadder<'_>) -> Vec<f32> {
    let (weights, full_weight) = usual_weights(clean, coadder);
    weights.into_iter().map(|weight| f32::from(weight > full_weight)).collect()
}

/// The weight of each packet's readings in a usual row, and that above which a packet is whole.
fn usual_weights(clean: &CleanBlock<'_>, coadder: &Coadder<'_>) -> (Vec<f32>, f32) {
    let mut weights = vec![0.0; coadder.length];
    coadder.sum(&clean.usual_mask().valid, &mut weights);
    let full_weight = FULL_PACKET_SHARE * weights.iter().copied().fold(0.0, f32::max);
    (weights, full_weight)
}

/// S for each packet, row after row. A packet with other noise than the rest would need other centres,
/// and is `None`: one that lacks a reading, and any in a row with holes if the common mode is strong, since
/// some of that is left in such a row.
fn whole_packets(clean: &CleanBlock<'_>, means: &PacketMeans<'_>) -> Vec<Option<f32>> {
    let (mut weights, full_weight) = usual_weights(clean, &means.coadder);
    let holes_spoil_rows = has_strong_common_mode(clean);
    let mut packets = Vec::new();
    clean.for_each_row(|row| {
        means.coadder.sum(&row.mask.valid, &mut weights);
        let is_sound_row = row.mask.is_usual || !holes_spoil_rows;
        let if_whole =
            |(mean, &weight): (f32, &f32)| (is_sound_row && weight > full_weight).then_some(mean);
        packets.extend(means.of(row.pixels()).into_iter().zip(&weights).map(if_whole));
    });
    packets
}

fn has_strong_common_mode(clean: &CleanBlock<'_>) -> bool {
    clean.variances.iter().enumerate().any(|(channel, &without)| {
        let with = clean.squares(channel);
        without > 0.0 && f64::from(without) * with.pixels < STRONG_COMMON_MODE_LEAVES * with.sum
    })
}

/// For one tilt, each column's weighted sum over the rows and the sum of its weights, as working rows.
struct ColumnSums {
    pixels: Buffer,
    weights: Buffer,
}

/// Gives each tilt the weighted mean of the pixels in each run of slots that have the same noise.
fn find_centres(clean: &CleanBlock<'_>, coadder: &Coadder<'_>, tilts: &mut [Tilt]) {
    let layout = clean.block.layout;
    let zeros = || Buffer::zeros(layout.length);
    let mut sums =
        Vec::from_iter(tilts.iter().map(|_| ColumnSums { pixels: zeros(), weights: zeros() }));
    // A channel's padded slots may reach a vector past the coadded row's end.
    let (mut padded_weights, mut index) = (vec![0.0; coadder.length + VECTOR], 0);
    clean.for_each_row(|row| {
        for (tilt, sums) in tilts.iter().zip(&mut sums) {
            padded_weights[..coadder.length].copy_from_slice(tilt.weights(index, coadder.length));
            for (channel, &start) in layout.channels.iter().zip(&coadder.starts) {
                let slots = channel.padded();
                let weights = &padded_weights[start..][..slots.len()];
                add_products(
                    &mut sums.pixels[slots.clone()],
                    1.0,
                    &row.pixels()[slots.clone()],
                    weights,
                );
                add_products(
                    &mut sums.weights[slots.clone()],
                    1.0,
                    &row.mask.valid[slots],
                    weights,
                );
            }
        }
        index += 1;
    });
    let runs = runs_of_like_noise(clean, coadder);
    for (tilt, sums) in tilts.iter_mut().zip(&sums) {
        let mut centres = zeros();
        for slots in &runs {
            let sum: f32 = sums.pixels[slots.clone()].iter().sum();
            let weight: f32 = sums.weights[slots.clone()].iter().sum();
            centres[slots.clone()].fill(if weight > 0.0 { sum / weight } else { 0.0 });
        }
        tilt.centres = Some(centres);
    }
}

/// Each channel's slots, split at every packet at which the noise of any channel changes.
fn runs_of_like_noise(clean: &CleanBlock<'_>, coadder: &Coadder<'_>) -> Vec<Range<usize>> {
    let channels = &clean.block.layout.channels;
    let steps = BTreeSet::from_iter(clean.operator().noise_steps().map(|step| {
        coadder.starts[step.channel] + step.column - channels[step.channel].window.start
    }));
    let mut runs = Vec::new();
    for (at, channel) in channels.iter().enumerate() {
        let (packets, mut start) = (coadder.packets(at), channel.slots.start);
        for step in steps.range(packets.clone()) {
            let end = channel.slots.start + step - packets.start;
            runs.push(start..end);
            start = end;
        }
        runs.push(start..channel.slots.end);
    }
    runs
}
