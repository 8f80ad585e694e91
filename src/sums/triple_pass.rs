//! The [triples](super::triples) of a clean block.
//!
//! The cleaning takes more from the triples than from the pairs. Single electrons are sent through the
//! same steps to tell by how much.

use std::collections::BTreeSet;
use std::ops::Range;

use super::sum::MeasuredBlock;
use super::triples::{Cumulants, Triples};
use crate::block::{Channel, Coadder, Layout};
use crate::clean::{CleanBlock, Ground, Mask};
use crate::simd::{Buffer, Run, TripleSums, VECTOR, add_products, dot};

/// The values of t, times the rms of S.
const TILTS: [f32; 4] = [0.25, 0.5, 0.8, 1.1];
/// The electrons that are sent through the cleaning, evenly spaced along a row.
const PROBES: usize = 12;
const LEAST_ROWS: f64 = 8.0;

/// How the packets of a block are weighted.
#[derive(Clone)]
struct Tilt {
    /// t, in 1/e⁻.
    slope: f32,
    /// The pixels' weighted means, as a working row.
    centres: Buffer,
    /// The weight of each packet of the stack, row after row. One row stands for all.
    packets: Vec<f32>,
}

pub(super) struct TriplePass<'a> {
    clean: &'a CleanBlock<'a>,
    layout: &'a Layout,
    stack: Coadder<'a>,
    /// The channels' inverse variances, as shares of their sum.
    shares: Vec<f32>,
    /// The channels that have one.
    runs: Vec<Run>,
    /// The noise of S in e⁻. Products are taken in this unit, so that none overflows.
    unit: f32,
    rows: usize,
    /// The first is none.
    tilts: Vec<Tilt>,
    /// That of S.
    variance: f32,
    /// For each tilt, the [products](Self::products) of each row so far.
    by_row: Vec<Vec<[f64; 4]>>,
    /// The valid pixels of each of those rows, and of a usual one.
    sizes: Vec<f64>,
    usual_size: f64,
}

impl<'a> TriplePass<'a> {
    pub fn new(clean: &'a CleanBlock<'a>) -> Option<Self> {
        let (layout, rows) = (clean.block.layout, clean.block.live_rows().len());
        let stack = Coadder::new(layout, &clean.variances);
        let total: f32 = stack.weights.iter().sum();
        let shares = Vec::from_iter(stack.weights.iter().map(|weight| weight / total));
        let run = |(at, channel): (usize, &Channel)| Run {
            first_slot: channel.slots.start,
            places: stack.packets(at),
            share: shares[at],
        };
        let runs = Vec::from_iter(
            layout.channels.iter().enumerate().map(run).filter(|run| run.share > 0.0),
        );
        if runs.len() < 3 || (rows as f64) < LEAST_ROWS {
            return None;
        }
        let (unit, usual_size) = (total.sqrt().recip(), size(&clean.masks.usual));
        let (tilts, variance, by_row, sizes) = Default::default();
        let mut this = Self {
            clean,
            layout,
            stack,
            shares,
            runs,
            unit,
            rows,
            tilts,
            variance,
            by_row,
            sizes,
            usual_size,
        };
        (this.tilts, this.variance) = this.tilts();
        this.by_row.resize(this.tilts.len(), Vec::new());
        Some(this)
    }

    /// Takes the next row, as the left factor of the pairs and as the right one. The last of a triple
    /// passes the filter as it does in a pair, so that the controls know its noise.
    pub fn add(&mut self, factors: [&[f32]; 2], mask: &Mask) {
        for (at, tilt) in self.tilts.iter().enumerate() {
            let first = self.sizes.len() * self.stack.length % tilt.packets.len();
            let products = self.products(factors, mask, tilt, first);
            self.by_row[at].push(products);
        }
        self.sizes.push(if mask.is_usual { self.usual_size } else { size(mask) });
    }

    /// What all rows give, with what is known of their pairs.
    pub fn sums(&self, block: &MeasuredBlock<'_>) -> Option<Triples> {
        let Self { tilts, variance, by_row, sizes, .. } = self;
        let (rows, unit) = (self.rows as f64, f64::from(self.unit));
        // Below a variance of 1 e⁻² the electrons' own scatter takes over.
        let weight = (f64::from(*variance) + 1.0).powi(-3);
        let of_pairs = |products: &[f64]| -> f64 {
            self.outer_weights().zip(products).map(|(weight, sum)| weight * sum).sum()
        };
        let (restored, noise) = (of_pairs(&block.restored), of_pairs(&block.controls.noise));
        let (responses, all_packets) = (self.responses(tilts), total(&by_row[0])[3]);
        let cumulants = |(by_row, response): (&Vec<[f64; 4]>, f64)| {
            let [third, second, _, packets] = total(by_row);
            let (to_third, to_second) = (weight * unit.powi(3) / response, weight * unit * unit);
            let mut sums = Cumulants {
                third: to_third * third,
                second: to_second * second + weight * restored * packets / all_packets,
                noise: weight * noise * packets / all_packets,
                ..Cumulants::default()
            };
            let all: f64 = sizes.iter().sum();
            for ([own_third, own_second, lean, _], size) in by_row.iter().zip(sizes) {
                // Each row has its part in the centres, and moves the third cumulant through them too.
                let own_third = own_third - 3.0 * second / packets * lean - third * size / all;
                let [x, y] = [to_third * own_third, to_second * (own_second - second * size / all)]
                    .map(|residual| residual * (rows / (rows - 4.0)).sqrt());
                (sums.of_third, sums.of_second) = (sums.of_third + x * x, sums.of_second + y * y);
                sums.of_both += x * y;
            }
            (sums.of_third + sums.of_second + sums.third + sums.second).is_finite().then_some(sums)
        };
        let tilts = by_row.iter().zip(responses).map(cumulants).collect::<Option<_>>()?;
        let middle = |one: usize| {
            let side = |shares: &[f32]| f64::from(shares.iter().sum::<f32>());
            let [earlier, own, later] = [0..one, one..one + 1, one + 1..self.shares.len()];
            weight
                * all_packets
                * [earlier, own, later].map(|at| side(&self.shares[at])).iter().product::<f64>()
        };
        Some(Triples { tilts, middles: (0..self.shares.len()).map(middle).collect() })
    }

    /// For each pair, the weight that its products have among the triples.
    fn outer_weights(&self) -> impl Iterator<Item = f64> {
        self.layout.charge_terms().into_iter().map(|term| {
            let middle: f32 = self.shares[term.x + 1..term.y].iter().sum();
            f64::from(self.shares[term.x] * middle * self.shares[term.y])
        })
    }

    /// The tilts, of which the first is none, and the variance of S.
    fn tilts(&self) -> (Vec<Tilt>, f32) {
        let (length, zeros) = (self.stack.length, Buffer::zeros(self.layout.length));
        let level = Tilt { slope: 0.0, centres: zeros.clone(), packets: vec![1.0; length] };
        if self.clean.ground == Ground::Overscan {
            return (vec![level], self.unit.powi(2));
        }
        // A packet that lacks a reading has other noise, and so other centres. It is left out.
        let (mut means, mut readers) = (Vec::new(), vec![0.0; length]);
        self.stack.sum(&self.clean.masks.usual.valid, &mut readers);
        let most = readers.iter().copied().fold(0.0, f32::max);
        // So does a whole row with holes, if the common mode is strong: some of that is left in it.
        let is_strong = self.clean.variances.iter().enumerate().any(|(at, &own)| {
            let (pixels, squares, _) = self.clean.baseline.squares(at);
            own > 0.0 && f64::from(own) * pixels < 0.2 * squares
        });
        self.clean.for_each_row(|row, decorrelated, mask| {
            self.stack.sum(&mask.valid, &mut readers);
            let own = self.means(decorrelated.unwrap_or(row)).into_iter().zip(&readers);
            means.extend(own.map(|(mean, &all)| {
                (all > 0.999 * most && (mask.is_usual || !is_strong)).then_some(mean)
            }));
        });
        let squares: f64 = means.iter().flatten().map(|&mean| f64::from(mean).powi(2)).sum();
        let variance = (squares / means.iter().flatten().count().max(1) as f64) as f32;
        let mut tilts = TILTS.map(|tilt| {
            // The 1 keeps single electrons from fading where they are resolved.
            let slope = tilt / (variance + 1.0).sqrt();
            let weight = |mean: &Option<f32>| mean.map_or(0.0, |mean| libm::expf(-slope * mean));
            Tilt { slope, packets: means.iter().map(weight).collect(), ..level.clone() }
        });
        // For each tilt, the weighted sum of each column, and that of its weights.
        let (mut sums, mut first) = (TILTS.map(|_| [zeros.clone(), zeros.clone()]), 0);
        let mut weights = vec![0.0; length + VECTOR];
        self.clean.for_each_row(|row, decorrelated, mask| {
            for (tilt, sums) in tilts.iter().zip(&mut sums) {
                weights[..length].copy_from_slice(&tilt.packets[first..][..length]);
                for (channel, &start) in self.layout.channels.iter().zip(&self.stack.starts) {
                    let slots = channel.padded();
                    for (sums, row) in
                        sums.iter_mut().zip([decorrelated.unwrap_or(row), &mask.valid])
                    {
                        add_products(
                            &mut sums[slots.clone()],
                            1.0,
                            &row[slots.clone()],
                            &weights[start..][..slots.len()],
                        );
                    }
                }
            }
            first += length;
        });
        for slots in self.stretches() {
            for (tilt, sums) in tilts.iter_mut().zip(&sums) {
                let [sum, weight] =
                    sums.each_ref().map(|row| row[slots.clone()].iter().sum::<f32>());
                tilt.centres[slots.clone()].fill(if weight > 0.0 { sum / weight } else { 0.0 });
            }
        }
        (std::iter::once(level).chain(tilts).collect(), variance)
    }

    /// The runs of slots whose packets have the same noise, and so the same centres. The common mode's
    /// step leaves more where fewer channels are present.
    fn stretches(&self) -> Vec<Range<usize>> {
        let mut ends = BTreeSet::new();
        for stretch in self.clean.common_mode.iter().flat_map(|common| &common.couplings.stretches)
        {
            let packet = |&at: &usize| {
                self.stack.starts[at] + stretch.columns.end - self.layout.channels[at].window.start
            };
            ends.extend(stretch.channels.iter().map(packet));
        }
        let of_channel = |(at, channel): (usize, &Channel)| {
            let packets = self.stack.packets(at);
            let inside =
                ends.range(packets.clone()).map(|end| channel.slots.start + end - packets.start);
            let ends = Vec::from_iter(
                [channel.slots.start].into_iter().chain(inside).chain([channel.slots.end]),
            );
            Vec::from_iter(ends.windows(2).map(|two| two[0]..two[1]))
        };
        self.layout.channels.iter().enumerate().flat_map(of_channel).collect()
    }

    /// S for each packet of a row.
    fn means(&self, row: &[f32]) -> Vec<f32> {
        let mut means = vec![0.0; self.stack.length];
        self.stack.sum(row, &mut means);
        means.iter_mut().for_each(|mean| *mean *= self.unit * self.unit);
        means
    }

    /// A row's weighted sums over its packets: of the triples, of their outer pairs, of S about its
    /// centre, and of 1. The weights of the packets start at `first`.
    fn products(
        &self,
        [row, later]: [&[f32]; 2],
        mask: &Mask,
        tilt: &Tilt,
        first: usize,
    ) -> [f64; 4] {
        // Beside an edge or a hole the filter passes less, so the triples count less too.
        let passed = if self.clean.masks.filter.is_on() { &mask.own } else { &mask.valid };
        let (valid, centres) = (&mask.valid, (tilt.slope != 0.0).then_some(&tilt.centres[..]));
        let (runs, scale, weights) =
            (&self.runs, self.unit.recip(), &tilt.packets[first..][..self.stack.length]);
        TripleSums { runs, scale, x: row, later, centres, valid, passed, weights }
            .sums()
            .map(f64::from)
    }

    /// For each tilt, the ratio of the two sums that electrons give after the cleaning.
    fn responses(&self, tilts: &[Tilt]) -> Vec<f64> {
        let mask = &self.clean.masks.usual;
        let (mut sums, mut later) =
            (vec![[0.0; 2]; tilts.len()], Buffer::zeros(self.layout.length));
        let packets =
            (0..self.shares.len()).map(|one| self.stack.packets(one).end).max().unwrap_or(0);
        for packet in (0..PROBES).map(|probe| (2 * probe + 1) * packets / (2 * PROBES)) {
            let mut row = Buffer::zeros(self.layout.length);
            for (at, channel) in self.layout.channels.iter().enumerate() {
                if self.stack.packets(at).contains(&packet) {
                    let slot = channel.slots.start + packet - self.stack.starts[at];
                    row[slot] = self.unit * mask.valid[slot];
                }
            }
            let row = self.clean.treat(row);
            let means = self.means(&row);
            self.clean.masks.filter.apply([&row, &mask.own, &mask.valid], &mut later);
            for (tilt, sums) in tilts.iter().zip(&mut sums) {
                let packets =
                    means.iter().map(|mean| libm::expf(-tilt.slope * mean / self.unit)).collect();
                let of_one = Tilt { packets, ..tilts[0].clone() };
                let [third, second, ..] = self.products([&row, &later], mask, &of_one, 0);
                *sums = [sums[0] + third, sums[1] + second];
            }
        }
        // The column means move a part of each electron into the other rows, where no tilt dims it.
        let (part, [whole_third, whole_second]) = ((self.rows as f64).recip(), sums[0]);
        let ratio = |[third, second]: [f64; 2]| {
            (third * (1.0 - part).powi(2) - whole_third * part * part)
                / (second * (1.0 - part) + whole_second * part)
        };
        sums.into_iter().map(ratio).collect()
    }
}

fn size(mask: &Mask) -> f64 {
    dot(&mask.valid, &mask.valid).into()
}

fn total(rows: &[[f64; 4]]) -> [f64; 4] {
    std::array::from_fn(|at| rows.iter().map(|row| row[at]).sum())
}
