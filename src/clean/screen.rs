//! Finding tracks, glitches and wild rows, and leaving them out.
//!
//! A pixel is judged alone, and with the other readings of its packet, which shows a track four
//! times fainter. What several amplifiers see is a track; what one sees is a glitch.

use std::ops::Range;

use super::robust::{loud_rows, median, outlier_limit, spread, variance_bound};
use super::settle::{Residual, Settled};
use crate::covariance::{Block, Stack};
use crate::geometry::overlap;
use crate::simd::{VECTOR, dot, power_and_peak, vectorized};

/// The rows and packets around a track's pixel that go with it, where whole rows are not left out.
const PATCH: (usize, usize) = (2, 8);

/// The last stages hold more charge than the mean, and its estimate is rough.
const MARGIN: f64 = 1.5;

/// One round of screening on a settled block.
pub(super) struct Screen<'a> {
    stack: Stack<'a>,
    /// Each row's stack, row after row.
    sums: Vec<f32>,
    /// The stack's weight at each packet, in a row with no holes of its own.
    totals: Vec<f32>,
    /// For each row, the stack's power and what read noise alone would give it.
    powers: Vec<(f32, f32)>,
    /// The variance that a packet's readings have in common.
    pub charge: f32,
    pixel_limits: Vec<f32>,
    /// For each packet, the inverse of the limit on its sum.
    strictness: Vec<f32>,
}

impl<'a> Screen<'a> {
    pub fn new(block: &Block<'a>, settled: &Settled, variances: &[f32]) -> Self {
        let stack = Stack::new(block.layout, variances);
        let length = stack.length;
        let (mut sums, mut totals) = (vec![0.0; block.rows * length], vec![0.0; length]);
        stack.sum(&settled.live, &mut totals);
        let mut powers = Vec::with_capacity(block.rows);

        for (row, sums) in sums.chunks_exact_mut(length).enumerate() {
            stack.sum(block.row(row), sums);
            let weight = |(rows, weight): (&Vec<Residual>, &f32)| rows[row].valid * weight;
            powers.push((
                dot(sums, sums),
                settled.residuals.iter().zip(&stack.weights).map(weight).sum(),
            ));
        }

        let mut screen = Self {
            stack,
            sums,
            totals,
            powers,
            charge: 0.0,
            pixel_limits: Vec::new(),
            strictness: Vec::new(),
        };
        screen.charge = screen.shared_variance(block.rows).max(0.0);
        let charge = MARGIN * f64::from(screen.charge);
        let limit = |variance: f32| outlier_limit(f64::from(variance), charge) as f32;
        screen.pixel_limits = variances.iter().map(|&variance| limit(variance)).collect();
        screen.strictness = (screen.totals.chunk_by(|a, b| a == b))
            .flat_map(|alike| {
                let total = alike[0];
                let strictness =
                    if total > 0.0 { 1.0 / (total * limit(total.recip())) } else { 0.0 };
                std::iter::repeat_n(strictness, alike.len())
            })
            .collect();
        screen
    }

    fn row(&self, row: usize) -> &[f32] {
        &self.sums[row * self.stack.length..][..self.stack.length]
    }

    /// The variance that a packet's readings have in common: its charge, without the outliers.
    fn shared_variance(&self, rows: usize) -> f32 {
        let weights = &self.stack.weights;
        let own =
            weights.iter().map(|weight| weight * weight).sum::<f32>() / weights.iter().sum::<f32>();
        let whole: f32 = self.totals.iter().sum();
        let between: f32 = self.totals.iter().map(|total| total * (total - own).max(0.0)).sum();
        // Holes thin out the products between lanes twice as fast as the pixels.
        let of_row =
            |&(power, noise): &(f32, f32)| (power - noise) / (between * (noise / whole).powi(2));
        let typical =
            median(self.powers.iter().map(of_row).filter(|variance| variance.is_finite()));
        let mean = |row, packet: usize| match self.powers[row] {
            (_, noise) if noise > 0.0 => {
                self.row(row)[packet] / (self.totals[packet] * noise / whole)
            }
            _ => f32::NAN,
        };
        typical.min(variance_bound(rows, self.stack.length, mean))
    }

    /// Leaves out the worst of what it finds, and tells whether there was any. The rest has to
    /// wait until the block has settled again, as a large outlier shows in its whole row and column.
    pub fn apply(&self, block: &mut Block<'_>, settled: &Settled, whole_rows: bool) -> bool {
        let packet_peaks: Vec<_> = (0..block.rows).map(|row| self.packet_peak(row)).collect();
        let pixel_peak = |row: usize, lane: usize| {
            settled.residuals[lane][row].largest / self.pixel_limits[lane]
        };
        let lanes = self.pixel_limits.len();
        let peak =
            |row| (0..lanes).map(|lane| pixel_peak(row, lane)).fold(packet_peaks[row], f32::max);
        let worst = (0..block.rows).map(peak).fold(0.0, f32::max);
        if worst <= 1.0 {
            return self.drop_tracks(block, self.faint_tracks(block.rows), whole_rows) > 0
                || self.drop_loud_rows(block, settled);
        }
        // Rows below this may only show the worst one's share of the column means.
        let echo = (worst * 2.0 / block.rows as f32).max(1.0);
        let hit = (0..block.rows).filter(|&row| packet_peaks[row] > echo).count();
        let whole_rows = whole_rows && self.can_spare(hit, block.rows);
        let cut = (worst * (2.0 / block.rows as f32).clamp(0.15, 0.7)).max(1.0);
        let (mut tracks, mut glitches) = (Vec::new(), Vec::new());
        for row in (0..block.rows).filter(|&row| peak(row) > cut) {
            let mut sums = self.row(row).to_vec();
            for lane in (0..lanes).filter(|&lane| pixel_peak(row, lane) > cut) {
                for (packet, &pixel) in self.stack.packets(lane).zip(block.lane(row, lane)) {
                    if pixel.abs() > cut * self.pixel_limits[lane] {
                        if self.others_agree(row, lane, packet, pixel) {
                            tracks.push((row, packet));
                        } else {
                            glitches.push((row, lane, packet));
                            sums[packet] -= self.stack.weights[lane] * pixel;
                        }
                    }
                }
            }
            let far = |&packet: &usize| sums[packet].abs() * self.strictness[packet] > cut;
            tracks.extend((0..sums.len()).filter(far).map(|packet| (row, packet)));
        }
        let mut masked = self.drop_tracks(block, tracks, whole_rows);
        for (row, lane, packet) in glitches {
            masked += self.mask(block, row, lane, around(packet, 1));
        }
        masked > 0
    }

    /// The largest sum of a row, in units of its limit.
    fn packet_peak(&self, row: usize) -> f32 {
        let heights = self
            .row(row)
            .iter()
            .zip(&self.strictness)
            .map(|(sum, strictness)| sum.abs() * strictness);
        // The bits of positive floats sort as they do, and whole numbers vectorise.
        vectorized(
            #[inline(always)]
            || f32::from_bits(heights.map(f32::to_bits).fold(0, u32::max)),
        )
    }

    fn others_agree(&self, row: usize, lane: usize, packet: usize, pixel: f32) -> bool {
        let weight = self.stack.weights[lane];
        let others = self.totals[packet] - weight;
        others > 1e-3 * weight && (self.row(row)[packet] - weight * pixel) / others / pixel > 0.5
    }

    /// Whether a quarter of the rows would be left without so many more and their neighbours.
    fn can_spare(&self, hit: usize, rows: usize) -> bool {
        let left = self.powers.iter().filter(|&&(_, noise)| noise > 0.0).count() as f32;
        left * (1.0 - hit as f32 / left).powi(3) >= (rows as f32 / 4.0).max(4.0)
    }

    /// A track's faint ends and its neighbours escape any limit, so its row and the two beside it
    /// go. Where that would leave less than a quarter of the rows, patches around it go instead.
    fn drop_tracks(
        &self,
        block: &mut Block<'_>,
        mut tracks: Vec<(usize, usize)>,
        whole_rows: bool,
    ) -> usize {
        tracks.sort_unstable();
        tracks.dedup();
        let rows: Vec<_> = tracks.chunk_by(|a, b| a.0 == b.0).map(|track| track[0].0).collect();
        if whole_rows && self.can_spare(rows.len(), block.rows) {
            return rows.into_iter().map(|row| drop_with_neighbours(block, row)).sum();
        }
        let mut masked = 0;
        for run in tracks.chunk_by(|a, b| a.0 == b.0 && b.1 - a.1 <= 2 * PATCH.1) {
            let packets =
                around(run[0].1, PATCH.1).start..around(run[run.len() - 1].1, PATCH.1).end;
            for row in overlap(&around(run[0].0, PATCH.0), &(0..block.rows)) {
                for lane in 0..self.pixel_limits.len() {
                    masked += self.mask(block, row, lane, packets.clone());
                }
            }
        }
        masked
    }

    /// The tails of tracks show in no one packet, but in the sum of 16, 32 or 64 of them.
    fn faint_tracks(&self, rows: usize) -> Vec<(usize, usize)> {
        let pieces = |values: &[f32]| -> Vec<f32> {
            values.as_chunks::<VECTOR>().0.iter().map(|piece| piece.iter().sum()).collect()
        };
        let (sums, totals) = (pieces(&self.sums), pieces(&self.totals));
        let live: Vec<_> = (0..rows).filter(|&row| self.powers[row].1 > 0.0).collect();
        let (mut found, mut worst) = (Vec::new(), 0.0f32);
        for length in [1, 2, 4] {
            for first in (0..(totals.len() + 1).saturating_sub(length)).step_by(length.div_ceil(2))
            {
                let (packets, total) =
                    ((length * VECTOR) as f32, totals[first..][..length].iter().sum::<f32>());
                if total == 0.0 {
                    continue;
                }
                let electrons = |row: usize| {
                    sums[row * totals.len() + first..][..length].iter().sum::<f32>() * packets
                        / total
                };
                let limit = |variance: f32| {
                    outlier_limit(variance.into(), MARGIN * f64::from(self.charge * packets)) as f32
                };
                let white = limit(packets * packets / total);
                if live.iter().all(|&row| electrons(row).abs() <= white) {
                    continue;
                }
                // Smooth noise scatters these sums more than read noise does.
                let limit =
                    white.max(limit(spread(live.iter().map(|&row| electrons(row))).powi(2)));
                for &row in live.iter().filter(|&&row| electrons(row).abs() > limit) {
                    let height = electrons(row).abs() / limit;
                    worst = worst.max(height);
                    found.push((height, row, first * VECTOR..(first + length) * VECTOR));
                }
            }
        }
        // A track drags the fitted offset of its row, which shows beside it.
        found.retain(|&(height, ..)| height >= 0.5 * worst);
        found
            .into_iter()
            .flat_map(|(_, row, packets)| packets.step_by(PATCH.1).map(move |packet| (row, packet)))
            .collect()
    }

    /// Bursts of noise, and tracks that fill a row, show in its power.
    fn drop_loud_rows(&self, block: &mut Block<'_>, settled: &Settled) -> bool {
        // A row is excused its largest value, which has been judged already, and a few electrons.
        const ELECTRONS: f32 = 15.0;
        let lanes = 0..self.pixel_limits.len();
        let excused = |row: &Residual| row.power - row.largest.powi(2) - ELECTRONS;
        let mut masked = 0;
        for (lane, rows) in settled.residuals.iter().enumerate() {
            let powers: Vec<_> = rows.iter().map(|row| (row.power, row.valid)).collect();
            let columns = block.layout.lanes[lane].window.len() as f32;
            for row in loud_rows(&powers, columns, |row| excused(&rows[row])) {
                masked += block.mask_lane(row, lane);
            }
        }

        let over_lanes = |row: usize, of: &dyn Fn(&Residual) -> f32| -> f32 {
            settled
                .residuals
                .iter()
                .zip(&self.stack.weights)
                .map(|(rows, weight)| weight * of(&rows[row]))
                .sum()
        };
        let valid = |row: usize| settled.residuals.iter().map(|rows| rows[row].valid).sum();
        let powers: Vec<_> =
            (0..block.rows).map(|row| (over_lanes(row, &|lane| lane.power), valid(row))).collect();
        let judged =
            |row| over_lanes(row, &|lane| if lane.valid > 0.0 { excused(lane) } else { 0.0 });
        for row in loud_rows(&powers, settled.live.iter().sum(), judged) {
            masked += lanes.clone().map(|lane| block.mask_lane(row, lane)).sum::<usize>();
        }

        let (sum, squares) = (self.totals.iter().sum::<f32>(), dot(&self.totals, &self.totals));
        let fullest = self.totals.iter().copied().fold(0.0, f32::max);
        let judged = |row: usize| {
            self.powers[row].0
                - power_and_peak(self.row(row)).1.powi(2)
                - ELECTRONS * fullest * fullest
        };
        for row in loud_rows(&self.powers, sum * sum / squares, judged) {
            masked += drop_with_neighbours(block, row);
        }
        masked > 0
    }

    fn mask(&self, block: &mut Block<'_>, row: usize, lane: usize, packets: Range<usize>) -> usize {
        let own = self.stack.packets(lane);
        let packets = overlap(&packets, &own);
        if packets.is_empty() {
            return 0;
        }
        block.mask(row, lane, packets.start - own.start..packets.end - own.start)
    }
}

fn around(centre: usize, reach: usize) -> Range<usize> {
    centre.saturating_sub(reach)..centre + reach + 1
}

fn drop_with_neighbours(block: &mut Block<'_>, row: usize) -> usize {
    let lanes = block.layout.lanes.len();
    let rows = overlap(&around(row, 1), &(0..block.rows));
    rows.flat_map(|row| (0..lanes).map(move |lane| (row, lane)))
        .map(|(row, lane)| block.mask_lane(row, lane))
        .sum()
}
