//! Each packet's D, with the scene and the tracks taken out.

use std::ops::Range;

use super::band::Band;
use super::thresholds::{LEAST_LEVEL, LEAST_PER_CELL, SHARES, TRACK_FROM, TRACK_HALO};
use crate::clean::{mad_sigma, median};

/// The bits of a level that are cut off to give its cell. Four of the fraction stay: 16 cells an octave.
const CELL_SHIFT: u32 = f32::MANTISSA_DIGITS - 1 - 4;
/// They reach from the least level to 2³² times that.
pub(super) const CELLS: usize = 16 * 32;
/// The columns over which the two frames' shares of the light are taken to be constant.
const RUN: usize = 32;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Packet {
    /// It is `None` for a packet that is left out.
    pub cell: Option<usize>,
    /// S and D, in the early and in the late stages.
    pub sum: [f32; 2],
    pub deviation: [f32; 2],
    /// The packets of its run and its cell. Together they have lost one degree of freedom to their share.
    pub fellows: f32,
}

impl Packet {
    /// The share of its own D that is left, once that of its fellows is taken out.
    pub fn freedom(&self) -> f32 {
        1.0 - self.fellows.recip()
    }

    /// Its D over all stages, as large as it would be with no freedom lost.
    fn size(&self) -> f32 {
        let lost = if self.fellows > 1.0 { self.fellows / (self.fellows - 1.0) } else { 1.0 };
        (self.deviation[0] + self.deviation[1]) * lost.sqrt()
    }
}

/// The lit packets of a band, row after row.
pub(super) struct Packets {
    pub width: usize,
    pub all: Vec<Packet>,
    /// The first frame's share of each row's light. Taking it row by row removes a lamp's flicker.
    pub shares: Vec<Option<f32>>,
}

impl Packets {
    /// The band has `width` lit packets in a row.
    pub fn of(band: &Band, width: usize) -> Self {
        let rows = band.halves[0][0].len() / band.width;
        let mut packets = Self { width, all: Vec::with_capacity(rows * width), shares: Vec::new() };
        for row in 0..rows {
            let places = row * band.width..row * band.width + width;
            let share = share_of_row(band, places.clone());
            packets.all.extend(
                places.map(|at| share.map(|share| packet(band, at, share)).unwrap_or_default()),
            );
            packets.shares.push(share);
        }
        // Light that changes its shape hides faint tracks until it is out, and strong tracks would bend it.
        for _ in 0..2 {
            packets.remove_tracks();
            packets.remove_local_shares();
        }
        packets
    }

    /// Whether a column and the next share a run.
    pub fn is_in_one_run(column: usize) -> bool {
        !(column + 1).is_multiple_of(RUN)
    }

    /// A track lies in one frame alone, so it is an outlier in D. Its faint rim goes with it.
    fn remove_tracks(&mut self) {
        let limits = self.limits();
        let is_track = |packet: &Packet| {
            packet.cell.is_some_and(|cell| packet.size().abs() > limits[cell].track)
        };
        let tracks = Vec::from_iter((0..self.all.len()).filter(|&at| is_track(&self.all[at])));
        let around = |at: usize, length: usize| {
            at.saturating_sub(TRACK_HALO)..length.min(at + TRACK_HALO + 1)
        };
        for at in tracks {
            for row in around(at / self.width, self.shares.len()) {
                let halo = &mut self.all[row * self.width..][around(at % self.width, self.width)];
                halo.iter_mut().for_each(|packet| packet.cell = None);
            }
        }
        for packet in &mut self.all {
            packet.cell = packet.cell.filter(|&cell| limits[cell].is_own);
        }
    }

    /// Each cell has its own, since saturated packets scatter far less than the rest.
    fn limits(&self) -> Vec<Limit> {
        let mut sizes = vec![Vec::new(); CELLS];
        for packet in &self.all {
            packet.cell.into_iter().for_each(|cell| sizes[cell].push(packet.size()));
        }
        let own = |sizes: Vec<f32>| {
            (sizes.len() >= LEAST_PER_CELL).then(|| TRACK_FROM * mad_sigma(sizes))
        };
        let own = Vec::from_iter(sizes.into_iter().map(own));
        let widest = own.iter().flatten().copied().fold(0.0, f32::max);
        own.iter()
            .map(|own| Limit { track: own.unwrap_or(widest), is_own: own.is_some() })
            .collect()
    }

    /// Gives each run of a row its own share, cell by cell. A shutter or a lamp that moves then leaves
    /// nothing in D, and saturated packets do not set the share of the rest.
    fn remove_local_shares(&mut self) {
        let mut totals = vec![Totals::default(); CELLS];
        for (row, share) in self.all.chunks_mut(self.width).zip(&self.shares) {
            let Some(share) = *share else { continue };
            for run in row.chunks_mut(RUN) {
                run.iter()
                    .filter_map(|packet| packet.cell)
                    .for_each(|cell| totals[cell] = Totals::default());
                for packet in run.iter() {
                    packet.cell.into_iter().for_each(|cell| totals[cell].add(packet));
                }
                for packet in run {
                    packet.cell =
                        packet.cell.filter(|&cell| totals[cell].remove_from(packet, share));
                }
            }
        }
    }
}

struct Limit {
    /// The size from which a packet is a track.
    track: f32,
    /// Whether the cell has enough packets to know that. If not, it is left out.
    is_own: bool,
}

/// Of the packets of one run and one cell.
#[derive(Clone, Copy, Default)]
struct Totals {
    packets: f32,
    sum: [f32; 2],
    deviation: [f32; 2],
}

impl Totals {
    fn add(&mut self, packet: &Packet) {
        self.packets += 1.0;
        for half in 0..2 {
            self.sum[half] += packet.sum[half];
            self.deviation[half] += packet.deviation[half];
        }
    }

    /// Makes a packet's D that of the local share, where it was that of the row's. False if there is none.
    fn remove_from(&self, packet: &mut Packet, of_row: f32) -> bool {
        let slopes = [0, 1].map(|half| self.deviation[half] / self.sum[half]);
        let local = of_row + binomial_rms(of_row) * slopes[0].midpoint(slopes[1]);
        let scale = binomial_rms(of_row) / binomial_rms(local);
        for (half, slope) in slopes.into_iter().enumerate() {
            packet.deviation[half] = scale * (packet.deviation[half] - slope * packet.sum[half]);
        }
        packet.fellows = self.packets;
        self.packets > 1.0 && SHARES.contains(&local)
    }
}

fn binomial_rms(share: f32) -> f32 {
    (share * (1.0 - share)).sqrt()
}

/// The median share of the first frame in the packets that are lit.
fn share_of_row(band: &Band, places: Range<usize>) -> Option<f32> {
    let light =
        |which: usize, at: usize| band.halves[which][0][at].midpoint(band.halves[which][1][at]);
    let both = places.map(|at| (light(0, at), light(0, at) + light(1, at)));
    let shares = both.filter(|&(_, sum)| sum > LEAST_LEVEL).map(|(first, sum)| first / sum);
    Some(median(shares)).filter(|share| SHARES.contains(share))
}

/// The packet at a place of the band, if the first frame has this `share` of the light.
pub(super) fn packet(band: &Band, at: usize, share: f32) -> Packet {
    let [first, second] = band.halves.each_ref().map(|halves| [halves[0][at], halves[1][at]]);
    let sum = [0, 1].map(|half| first[half] + second[half]);
    let deviation = [0, 1].map(|half| (first[half] - share * sum[half]) / binomial_rms(share));
    let level = sum[0].midpoint(sum[1]);
    let number = |level: f32| (level.to_bits() >> CELL_SHIFT) as usize;
    let cell = (level > LEAST_LEVEL).then(|| number(level) - number(LEAST_LEVEL));
    Packet { cell: cell.filter(|&cell| cell < CELLS), sum, deviation, fellows: 0.0 }
}
