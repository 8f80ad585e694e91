//! The [triples](super::triples) of a clean block.
//!
//! Each reading is weighted by its channel's *share* of the sum of all inverse variances, and each packet
//! by a [tilt](super::tilt). Readings are in units of the noise of a packet's mean, so that no product
//! overflows.
//!
//! The cleaning takes more from the triples than from the pairs. Single electrons are sent through the
//! same steps to tell by how much.

use super::row_triples::{Centring, Lanes, RowTriples};
use super::thresholds::{FITTED_TO_TRIPLES, LEAST_TRIPLE_ROWS, PROBE_ELECTRONS};
use super::tilt::{PacketMeans, Tilts, WholePackets, usually_whole};
use super::triples::{Cumulants, Triples};
use crate::block::Coadder;
use crate::clean::{CleanBlock, Mask, Probe, RowOperator};
use crate::covariance::RowScatter;
use crate::merge::Merge;
use crate::simd::{Buffer, Run, TripleSums, dot};

pub(super) struct TriplePass<'a> {
    operator: RowOperator<'a>,
    means: PacketMeans<'a>,
    /// Each channel's share.
    shares: Vec<f32>,
    /// The channels that have a share.
    runs: Vec<Run>,
    /// The rows that have a valid pixel.
    rows: usize,
    tilts: Tilts,
    /// For each tilt, the sums of each row so far.
    by_row: Vec<Vec<RowTriples>>,
    /// The valid pixels of each of those rows.
    row_pixels: Vec<f64>,
    /// The valid pixels of a usual row.
    usual_pixels: f64,
    /// The sums of a usual row's whole packets, if all readings are 1.
    of_ones: RowTriples,
}

/// Corrections to the untilted sum of [`RowTriples::second`], in e⁻². That sum is one of pairs' products, so
/// the pairs' own corrections give them.
struct FromPairs {
    /// What the baseline took from the sum because of the common mode.
    restored: f64,
    /// The shared noise in the sum.
    noise: f64,
    /// The packets in the sum. A tilt gets both corrections in proportion to its own weighted packets.
    packets: f64,
}

impl<'a> TriplePass<'a> {
    /// `None` if under three channels have a weight, which leaves no triple, or if the rows are too few to
    /// give an error.
    pub fn new(clean: &'a CleanBlock<'a>) -> Option<Self> {
        let (layout, rows) = (clean.block.layout, clean.block.live_rows().len());
        let coadder = Coadder::new(layout, &clean.variances);
        let total: f32 = coadder.weights.iter().sum();
        let shares = Vec::from_iter(coadder.weights.iter().map(|weight| weight / total));
        let mut runs = Vec::new();
        for (at, (channel, &share)) in layout.channels.iter().zip(&shares).enumerate() {
            if share > 0.0 {
                runs.push(Run {
                    first_slot: channel.slots.start,
                    places: coadder.packets(at),
                    share,
                });
            }
        }
        if runs.len() < 3 || rows < LEAST_TRIPLE_ROWS {
            return None;
        }
        let means = PacketMeans { coadder, noise: total.sqrt().recip() };
        let tilts = Tilts::of(clean, &means);
        let mut this = Self {
            operator: clean.operator(),
            means,
            shares,
            runs,
            rows,
            by_row: vec![Vec::new(); tilts.all.len()],
            tilts,
            row_pixels: Vec::new(),
            usual_pixels: valid_pixels(clean.usual_mask()),
            of_ones: RowTriples::default(),
        };
        if !this.tilts.rows.is_empty() {
            let (mask, noise) = (clean.usual_mask(), this.means.noise);
            let [ones, passed] = [&mask.valid[..], this.passed(mask)]
                .map(|row| Buffer::from_iter(row.iter().map(|weight| weight * noise)));
            let whole = usually_whole(clean, &this.means.coadder);
            this.of_ones = this.multiply([&ones, &passed], mask, &whole, None).total();
        }
        Some(this)
    }

    /// Takes the next row, as the left factor of the pairs and as the right one. In the second sum the
    /// last reading passes the filter, as it does in a pair, so that the controls know that sum's noise.
    /// The third sum is not filtered: its last reading only gets the weight that the filter leaves a pixel.
    pub fn add(&mut self, factors: [&[f32]; 2], mask: &Mask) {
        let row = self.row_pixels.len();
        for (at, tilt) in self.tilts.all.iter().enumerate() {
            let weights = tilt.weights(row, self.means.coadder.length);
            let lanes = self.multiply(factors, mask, weights, tilt.centres.as_deref());
            let sums = match tilt.centres {
                Some(_) => lanes.centred(self.centring(self.tilts.rows[row], tilt.mean_weight)),
                None => lanes.total(),
            };
            self.by_row[at].push(sums);
        }
        self.row_pixels.push(if mask.is_usual { self.usual_pixels } else { valid_pixels(mask) });
    }

    /// What all rows give. For each pair, `restored` is what its products were given back, and `noise`
    /// the shared noise in them. `None` if a sum is not finite.
    pub fn sums(&self, restored: &[f64], noise: &[f64]) -> Option<Triples> {
        let from_pairs = FromPairs {
            restored: self.as_outer_pairs(restored),
            noise: self.as_outer_pairs(noise),
            packets: total(&self.by_row[0]).packets,
        };
        let by_tilt = self.by_row.iter().zip(self.responses());
        let tilts = by_tilt.map(|(by_row, response)| self.cumulants(by_row, response, &from_pairs));
        let middle = |channel| self.block_weight() * from_pairs.packets * self.as_middle(channel);
        Some(Triples {
            tilts: tilts.collect::<Option<_>>()?,
            middles: (0..self.shares.len()).map(middle).collect(),
        })
    }

    /// The inverse variance of a product of three readings, up to a factor. It is 1/(v + 1 e⁻²)³, where v is
    /// the variance of a packet's mean, since below 1 e⁻² the electrons' own scatter takes over.
    fn block_weight(&self) -> f64 {
        (f64::from(self.tilts.variance) + 1.0).powi(-3)
    }

    /// The sums of one tilt, with their scatter between rows. `response` is the factor by which the
    /// cleaning changes the ratio of the third sum to the second. `None` if a sum is not finite.
    fn cumulants(
        &self,
        by_row: &[RowTriples],
        response: f64,
        pairs: &FromPairs,
    ) -> Option<Cumulants> {
        let (all, weight, unit) = (total(by_row), self.block_weight(), f64::from(self.means.noise));
        let (to_third, to_second) = (weight * unit.powi(3) / response, weight * unit * unit);

        let all_pixels: f64 = self.row_pixels.iter().sum();
        let (mut third_squares, mut second_squares, mut cross_products) = (0.0, 0.0, 0.0);
        for (row, pixels) in by_row.iter().zip(&self.row_pixels) {
            let third = to_third * (row.third - all.third * pixels / all_pixels);
            let second = to_second * (row.second - all.second * pixels / all_pixels);
            third_squares += third * third;
            second_squares += second * second;
            cross_products += third * second;
        }
        let scatter = RowScatter::new(self.rows, FITTED_TO_TRIPLES)?;
        let sums = Cumulants {
            third: to_third * all.third,
            second: to_second * all.second + weight * pairs.restored * all.packets / pairs.packets,
            noise: weight * pairs.noise * all.packets / pairs.packets,
            of_third: scatter.variance(third_squares),
            of_second: scatter.variance(second_squares),
            of_both: scatter.variance(cross_products),
        };
        (sums.of_third + sums.of_second + sums.third + sums.second).is_finite().then_some(sums)
    }

    /// Sums a figure of each pair, with the weight that the pair has as the outer two of all triples.
    fn as_outer_pairs(&self, figures: &[f64]) -> f64 {
        let mut sum = 0.0;
        for (term, figure) in self.operator.layout.charge_terms().into_iter().zip(figures) {
            let between: f32 = self.shares[term.x + 1..term.y].iter().sum();
            sum += f64::from(self.shares[term.x] * between * self.shares[term.y]) * figure;
        }
        sum
    }

    /// The weight that a channel has as the middle one of all triples.
    fn as_middle(&self, channel: usize) -> f64 {
        let earlier: f32 = self.shares[..channel].iter().sum();
        let later: f32 = self.shares[channel + 1..].iter().sum();
        f64::from(earlier) * f64::from(self.shares[channel]) * f64::from(later)
    }

    /// The sums of one row, whose packets have these `weights`.
    fn multiply(
        &self,
        [x, later]: [&[f32]; 2],
        mask: &Mask,
        weights: &[f32],
        centres: Option<&[f32]>,
    ) -> Lanes {
        let (runs, scale) = (&self.runs, self.means.noise.recip());
        let (valid, passed) = (&mask.valid, self.passed(mask));
        Lanes::new(TripleSums { runs, scale, x, later, centres, valid, passed, weights }.sums())
    }

    /// Beside an edge or a hole the filter passes less of the second sum. The third gets the same weight,
    /// which keeps their ratio.
    fn passed<'m>(&self, mask: &'m Mask) -> &'m [f32] {
        if self.operator.filters() { &mask.own } else { &mask.valid }
    }

    /// For a row of these `packets`, under a tilt of this `mean_weight`.
    fn centring(&self, packets: WholePackets, mean_weight: f64) -> Centring {
        Centring {
            triple_weight: self.of_ones.third / self.of_ones.packets,
            mean_weight,
            packets: packets.count,
            variance: packets.squares / packets.count / f64::from(self.means.noise).powi(2),
        }
    }

    /// For each tilt, the ratio of the third sum to the second that electrons give after the cleaning.
    fn responses(&self) -> Vec<f64> {
        let coadder = &self.means.coadder;
        let packets = (0..self.shares.len()).map(|one| coadder.packets(one).end).max().unwrap_or(0);
        let mut by_tilt = vec![RowTriples::default(); self.tilts.all.len()];
        let zeros = Buffer::zeros(self.operator.layout.length);
        for probe in 0..PROBE_ELECTRONS {
            // Each probe lies in the middle of its own stretch of the row.
            let electron = self.cleaned_electron((2 * probe + 1) * packets / (2 * PROBE_ELECTRONS));
            let (row, factor) = (electron.row(), self.operator.factor(electron.row()));
            let means = self.means.of(row.pixels());
            let whole = WholePackets::of(means[..packets].iter());
            for (tilt, sums) in self.tilts.all.iter().zip(&mut by_tilt) {
                // The probe has the size of the noise, and is tilted as one electron would be.
                let weight = |mean: &f32| libm::expf(-tilt.slope * mean / self.means.noise);
                let weights = Vec::from_iter(means.iter().map(weight));
                let centres = tilt.centres.as_ref().map(|_| &zeros[..]);
                let lanes =
                    self.multiply(factor.times(&factor).of_pairs(), row.mask, &weights, centres);
                sums.merge(&match tilt.centres {
                    Some(_) => lanes.centred(self.centring(whole, 1.0)),
                    None => lanes.total(),
                });
            }
        }
        // The column means leave 1 − p of an electron in its row, with p = 1/rows. They put −p into each other
        // row, where no tilt dims it. Those rows add −(1 − p)·p² to the cubes and (1 − p)·p to the squares,
        // and one factor 1 − p cancels in the ratio.
        let (part, level) = ((self.rows as f64).recip(), by_tilt[0]);
        let ratio = |tilted: RowTriples| {
            let third = tilted.third * (1.0 - part).powi(2) - level.third * part * part;
            third / (tilted.second * (1.0 - part) + level.second * part)
        };
        by_tilt.into_iter().map(ratio).collect()
    }

    /// What the cleaning makes of a row that is empty but for one packet. Its charge is the noise of a
    /// packet's mean, which is 1 in the units of the sums.
    fn cleaned_electron(&self, packet: usize) -> Probe<'a> {
        let (layout, coadder) = (self.operator.layout, &self.means.coadder);
        let mut row = Buffer::zeros(layout.length);
        for (at, channel) in layout.channels.iter().enumerate() {
            if coadder.packets(at).contains(&packet) {
                let slot = channel.slots.start + packet - coadder.starts[at];
                row[slot] = self.means.noise * self.operator.mask().valid[slot];
            }
        }
        self.operator.remove_baseline(&mut row, &mut Buffer::zeros(layout.length));
        self.operator.probe(row)
    }
}

fn valid_pixels(mask: &Mask) -> f64 {
    dot(&mask.valid, &mask.valid).into()
}

fn total(rows: &[RowTriples]) -> RowTriples {
    let mut total = RowTriples::default();
    rows.iter().for_each(|row| total.merge(row));
    total
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Poisson};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::clean::{Cleaner, Ground, Recipe, by_hand};

    /// `level` gives each row's mean charge.
    fn assert_every_tilt_gives_the_gain(level: fn(usize) -> f64) {
        const ROWS: usize = 256;
        const PACKETS: usize = 320;
        const GAIN: f64 = 1.5;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let draw = |at: usize| Poisson::new(level(at / PACKETS)).unwrap().sample(&mut random);
        let charges: Vec<f64> = (0..ROWS * PACKETS).map(draw).collect();
        let layout = by_hand::layout(4, PACKETS);
        let mut block =
            by_hand::block(&layout, ROWS, |at| GAIN * charges[at.row * PACKETS + at.packet]);
        let cleaner = Cleaner::new(&layout, Recipe::Full, Ground::Even);
        let clean = cleaner.clean(&mut block, &[], &Default::default());

        let mut pass = TriplePass::new(&clean).unwrap();
        clean.for_each_row(|row| {
            let factor = clean.operator().factor(row);
            pass.add(factor.times(&factor).of_pairs(), row.mask);
        });
        let tilts = pass.sums(&[], &[]).unwrap().tilts;
        assert_eq!(tilts.len(), 5);
        for Cumulants { third, second, of_third, of_second, of_both, .. } in tilts {
            let error = (of_third - 2.0 * GAIN * of_both + GAIN * GAIN * of_second).sqrt() / second;
            let found = third / second;
            assert!((found - GAIN).abs() < 4.0 * error && error < 0.1, "{found} ± {error}");
        }
    }

    #[test]
    fn poisson_charge_gives_the_size_of_an_electron_under_every_tilt() {
        assert_every_tilt_gives_the_gain(|_| 0.7);
    }

    #[test]
    fn a_level_that_changes_from_row_to_row_enters_neither_cumulant() {
        assert_every_tilt_gives_the_gain(|row| [0.5, 1.5][row % 2]);
    }
}
