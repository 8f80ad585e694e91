//! Masking outliers: tracks, glitches and loud rows.
//!
//! A pixel is judged alone, and in the sum of all N readings of its packet, which shows a track √N
//! times fainter. What several amplifiers see is a track, and what one sees is a glitch. Charge
//! survives because the limits allow for its own Poisson tail. A glitch costs three pixels. A track
//! costs its row and the two beside it, or only a patch where that would leave too few rows.

use std::ops::Range;

use super::baseline::{Baseline, Residual};
use super::robust::{
    LOG_ODDS, SIGMA_PER_MAD, limit_at_odds, loud_rows, mad_sigma, median, outlier_limit,
    variance_bound,
};
use crate::block::{Block, Coadder};
use crate::geometry::overlap;
use crate::simd::{Buffer, VECTOR, add_scaled, dot, power_and_peak, sum_of, vectorized};

/// How far a patch reaches to each side of a track's pixel, in rows and in packets.
const PATCH: (usize, usize) = (2, 8);

/// The limits allow for this much more charge than is seen: the last stages hold more than the mean.
const MARGIN: f64 = 1.5;

/// The logarithm of the odds against chance for a faint track, in a block that has lost rows already.
const AMONG_TRACKS: f64 = 10.0;

/// A row, and a packet of the stack.
type Place = (usize, usize);

/// One round of the search, in a block whose baseline is subtracted.
pub(super) struct Outliers<'a> {
    stack: Coadder<'a>,
    /// Each row's stack, row after row.
    sums: Buffer,
    /// For each packet, the sum of the weights of the channels that read it.
    totals: Vec<f32>,
    /// For each row, the stack's power and what read noise alone would give it.
    powers: Vec<(f32, f32)>,
    /// A rough mean charge of a packet, in e⁻.
    pub charge: f32,
    /// For each channel, the e⁻ from which a pixel is an outlier.
    pixel_limits: Vec<f32>,
    /// For each packet, the inverse of the limit on its sum.
    strictness: Vec<f32>,
    /// For each row, its largest sum in units of the limit.
    packet_peaks: Vec<f32>,
}

impl<'a> Outliers<'a> {
    pub fn new(
        block: &Block<'a>,
        baseline: &Baseline,
        variances: &[f32],
        partly_lit: bool,
    ) -> Self {
        let stack = Coadder::new(block.layout, variances);
        let length = stack.length;
        let (mut sums, mut totals) = (Buffer::zeros(block.rows * length), vec![0.0; length]);
        stack.sum(&baseline.basis.live, &mut totals);
        let mut powers = Vec::with_capacity(block.rows);

        for (row, sums) in sums.chunks_exact_mut(length).enumerate() {
            stack.sum(block.row(row), sums);
            let weight = |(rows, weight): (&Vec<Residual>, &f32)| rows[row].valid * weight;
            let noise = baseline.residuals.iter().zip(&stack.weights).map(weight).sum();
            powers.push((dot(sums, sums), noise));
        }

        let (charge, pixel_limits, strictness, packet_peaks) = Default::default();
        let mut outliers =
            Self { stack, sums, totals, powers, charge, pixel_limits, strictness, packet_peaks };
        outliers.charge = outliers.shared_variance(block.rows, partly_lit).max(0.0);
        let charge = MARGIN * f64::from(outliers.charge);
        let limit = |variance: f32| outlier_limit(f64::from(variance), charge) as f32;
        outliers.pixel_limits = variances.iter().map(|&variance| limit(variance)).collect();
        for alike in outliers.totals.chunk_by(|a, b| a == b) {
            let total = alike[0];
            let strictness = if total > 0.0 { 1.0 / (total * limit(total.recip())) } else { 0.0 };
            outliers.strictness.extend(std::iter::repeat_n(strictness, alike.len()));
        }
        outliers.packet_peaks = (0..block.rows).map(|row| outliers.packet_peak(row)).collect();
        outliers
    }

    fn row(&self, row: usize) -> &[f32] {
        &self.sums[row * self.stack.length..][..self.stack.length]
    }

    /// The variance that a packet's readings have in common: its charge, without the outliers.
    fn shared_variance(&self, rows: usize, partly_lit: bool) -> f32 {
        let weights = &self.stack.weights;
        let squares: f32 = weights.iter().map(|weight| weight * weight).sum();
        let own = squares / weights.iter().sum::<f32>();
        let whole: f32 = self.totals.iter().sum();
        let between: f32 = self.totals.iter().map(|total| total * (total - own).max(0.0)).sum();
        // A row with holes keeps a share of its pixels, and the square of that share of the products.
        let of_row =
            |&(power, noise): &(f32, f32)| (power - noise) / (between * (noise / whole).powi(2));
        let typical = median(self.powers.iter().map(of_row).filter(|one| one.is_finite()));
        // A row with no pixels gives NaN, which the median skips.
        let mean = |row: usize, packet: usize| {
            self.row(row)[packet] / (self.totals[packet] * self.powers[row].1 / whole)
        };
        typical.min(variance_bound((rows, self.stack.length), partly_lit, mean))
    }

    /// The packets that pass their limit because they are bright in most rows, with their charge.
    /// That is no track, and it must cost a column and not the rows.
    pub fn bright_columns(&self, rows: usize) -> Vec<(isize, f32)> {
        /// With fewer rows, a track may fill half of a column.
        const LEAST_ROWS: usize = 12;
        /// A limit lies at 6.8 σ or more, so such a column is twice as wide as the rest.
        const WIDTHS: f32 = 3.5;
        let live = Vec::from_iter((0..rows).filter(|&row| self.powers[row].1 > 0.0));
        let hit = Vec::from_iter(live.iter().filter(|&&row| self.packet_peaks[row] > 1.0));
        let bright = |packet: usize| {
            let strictness = self.strictness[packet];
            hit.iter().find(|&&&row| self.row(row)[packet].abs() * strictness > 1.0)?;
            let column = Vec::from_iter(live.iter().map(|&row| self.row(row)[packet]));
            let (centre, chance) =
                (median(column.iter().copied()), 1.0 + 3.0 / (live.len() as f32).sqrt());
            let is_wide = |width: f32| WIDTHS * width * strictness > chance;
            // Counting is faster than a second median.
            let wide = column.iter().filter(|&sum| is_wide(SIGMA_PER_MAD * (sum - centre).abs()));
            (wide.count() > live.len() / 2).then(|| {
                let width = mad_sigma(column.iter().map(|sum| sum - centre));
                (self.stack.first + packet as isize, (width / self.totals[packet]).powi(2))
            })
        };
        (0..self.stack.length).filter(|_| live.len() >= LEAST_ROWS).filter_map(bright).collect()
    }

    /// Masks the largest outliers, and tells whether there were any. Smaller ones must wait for a new
    /// baseline, since a large outlier distorts that of its whole row and column.
    pub fn mask_worst(&self, block: &mut Block<'_>, baseline: &Baseline, whole_rows: bool) -> bool {
        let packet_peaks = &self.packet_peaks;
        let (limits, channels) = (&self.pixel_limits, self.pixel_limits.len());
        let pixel_peak =
            |row: usize, one: usize| baseline.residuals[one][row].largest / limits[one];
        let peak =
            |row| (0..channels).map(|one| pixel_peak(row, one)).fold(packet_peaks[row], f32::max);
        let worst = (0..block.rows).map(peak).fold(0.0, f32::max);
        if worst <= 1.0 {
            return self.mask_tracks(block, self.faint_tracks(block.rows), whole_rows) > 0
                || self.mask_loud_rows(block, baseline);
        }
        // The worst outlier is in the column means, so a part of it shows in every other row.
        let echo = (worst * 2.0 / block.rows as f32).max(1.0);
        let hit = (0..block.rows).filter(|&row| packet_peaks[row] > echo).count();
        let whole_rows = whole_rows && self.can_spare(hit, block.rows);
        let cut = (worst * (2.0 / block.rows as f32).clamp(0.15, 0.7)).max(1.0);
        let (mut tracks, mut glitches) = (Vec::new(), Vec::new());
        for row in (0..block.rows).filter(|&row| peak(row) > cut) {
            let mut sums = self.row(row).to_vec();
            for channel in (0..channels).filter(|&channel| pixel_peak(row, channel) > cut) {
                let pixels = self.stack.packets(channel).zip(block.channel(row, channel));
                for (packet, &pixel) in pixels.filter(|(_, one)| one.abs() > cut * limits[channel])
                {
                    if self.others_agree(row, channel, packet, pixel) {
                        tracks.push((row, packet));
                    } else {
                        glitches.push((row, channel, packet));
                        sums[packet] -= self.stack.weights[channel] * pixel;
                    }
                }
            }
            let far = |&packet: &usize| sums[packet].abs() * self.strictness[packet] > cut;
            tracks.extend((0..sums.len()).filter(far).map(|packet| (row, packet)));
        }
        let mut masked = self.mask_tracks(block, tracks, whole_rows);
        for (row, channel, packet) in glitches {
            masked += self.mask(block, (row, channel), around(packet, 1));
        }
        masked > 0
    }

    /// The largest sum of a row, in units of its limit.
    fn packet_peak(&self, row: usize) -> f32 {
        let packets = self.row(row).iter().zip(&self.strictness);
        let heights = packets.map(|(sum, strictness)| sum.abs() * strictness);
        // The bits of positive floats sort as they do, and whole numbers vectorise.
        vectorized(
            #[inline(always)]
            || f32::from_bits(heights.map(f32::to_bits).fold(0, u32::max)),
        )
    }

    /// Whether the other readings of a pixel's packet show over half of what it does.
    fn others_agree(&self, row: usize, channel: usize, packet: usize, pixel: f32) -> bool {
        let weight = self.stack.weights[channel];
        let others = self.totals[packet] - weight;
        others > 1e-3 * weight && (self.row(row)[packet] - weight * pixel) / others / pixel > 0.5
    }

    /// Whether a quarter of the block would be left if `hit` rows went, each with the two beside it.
    fn can_spare(&self, hit: usize, rows: usize) -> bool {
        let left = self.powers.iter().filter(|&&(_, noise)| noise > 0.0).count() as f32;
        left * (1.0 - hit as f32 / left).powi(3) >= (rows as f32 / 4.0).max(4.0)
    }

    /// A track's faint ends and its neighbours escape any limit, so its row and the two beside it
    /// go. Where that would leave less than a quarter of the rows, patches around it go instead.
    fn mask_tracks(
        &self,
        block: &mut Block<'_>,
        mut tracks: Vec<Place>,
        whole_rows: bool,
    ) -> usize {
        tracks.sort_unstable();
        tracks.dedup();
        let rows: Vec<_> = tracks.chunk_by(|a, b| a.0 == b.0).map(|track| track[0].0).collect();
        if whole_rows && self.can_spare(rows.len(), block.rows) {
            return rows.into_iter().map(|row| mask_with_neighbours(block, row)).sum();
        }
        let mut masked = 0;
        for run in tracks.chunk_by(|a, b| a.0 == b.0 && b.1 - a.1 <= 2 * PATCH.1) {
            let packets = around(run[0].1, PATCH.1).start..run[run.len() - 1].1 + PATCH.1 + 1;
            for row in overlap(&around(run[0].0, PATCH.0), &(0..block.rows)) {
                for channel in 0..self.pixel_limits.len() {
                    masked += self.mask(block, (row, channel), packets.clone());
                }
            }
        }
        masked
    }

    /// The tails of tracks show in no one packet, but in the sum of 16, 32 or 64 of them. A longer
    /// track goes mostly into its row's offset and slope, and shows as the step from one sum to the next.
    fn faint_tracks(&self, rows: usize) -> Vec<Place> {
        let live: Vec<_> = (0..rows).filter(|&row| self.powers[row].1 > 0.0).collect();
        let totals = Vec::from_iter(self.totals.as_chunks().0.iter().copied().map(sum_of));
        // For each piece of the stack, its sum in each of those rows.
        let of_piece = |at: usize| {
            Vec::from_iter(live.iter().map(|&row| sum_of(self.row(row).as_chunks().0[at])))
        };
        let (sums, mut electrons) =
            (Vec::from_iter((0..totals.len()).map(of_piece)), vec![0.0; live.len()]);
        // Where tracks have been found, fainter ones are likely, and less evidence will do.
        let log_odds = if live.len() + 3 <= rows { AMONG_TRACKS } else { LOG_ODDS };
        let (mut found, mut worst) = (Vec::new(), 0.0f32);
        for (length, runs) in [(1, 1), (2, 1), (4, 1), (2, 2), (4, 2)] {
            let packets = (length * VECTOR) as f32;
            let step = if runs == 1 { length.div_ceil(2) } else { 1 };
            for (first, weights) in totals.windows(length * runs).enumerate().step_by(step) {
                // The e⁻ of each run for a unit of its sum. A second run is subtracted.
                let mut factors = [0.0; 2];
                for ((factor, weights), sign) in
                    factors.iter_mut().zip(weights.chunks(length)).zip([1.0, -1.0])
                {
                    *factor = sign * packets / weights.iter().sum::<f32>();
                }
                if !factors.iter().all(|factor| factor.is_finite()) {
                    continue;
                }
                electrons.fill(0.0);
                for (at, sums) in sums[first..][..weights.len()].iter().enumerate() {
                    add_scaled(&mut electrons, factors[at / length], sums);
                }
                let charge = MARGIN * f64::from(self.charge * packets) * runs as f64;
                let limit = |variance: f32| limit_at_odds(variance.into(), charge, log_odds) as f32;
                let white = limit(packets * (factors[0] - factors[1]));
                if electrons.iter().all(|sum| sum.abs() <= white) {
                    continue;
                }
                // Smooth noise scatters these sums more than read noise does.
                let limit = white.max(limit(mad_sigma(electrons.iter().copied()).powi(2)));
                for (&row, sum) in live.iter().zip(&electrons).filter(|(_, sum)| sum.abs() > limit)
                {
                    let height = sum.abs() / limit;
                    worst = worst.max(height);
                    found.push((height, row, first * VECTOR..(first + weights.len()) * VECTOR));
                }
            }
        }
        // A track lifts the fitted offset of its row, so the rest of that row looks low. Only the
        // highest sums are trusted in one round.
        found.retain(|&(height, ..)| height >= 0.5 * worst);
        let places =
            |(_, row, run): (_, _, Range<usize>)| run.step_by(PATCH.1).map(move |at| (row, at));
        found.into_iter().flat_map(places).collect()
    }

    /// Bursts of noise, and tracks that fill a row, show in its power.
    fn mask_loud_rows(&self, block: &mut Block<'_>, baseline: &Baseline) -> bool {
        // A row's largest pixel has been judged already, and a few electrons are no fault. Neither
        // counts towards its power.
        const ELECTRONS: f32 = 15.0;
        let excused = |row: &Residual| row.power - row.largest.powi(2) - ELECTRONS;
        let mut masked = 0;
        for (channel, rows) in baseline.residuals.iter().enumerate() {
            let powers: Vec<_> = rows.iter().map(|row| (row.power, row.valid)).collect();
            let columns = block.layout.channels[channel].window.len() as f32;
            for row in loud_rows(&powers, columns, |row| excused(&rows[row])) {
                masked += block.mask_channel(row, channel);
            }
        }

        let over_channels = |row: usize, of: &dyn Fn(&Residual) -> f32| -> f32 {
            let channels = baseline.residuals.iter().zip(&self.stack.weights);
            channels.map(|(rows, weight)| weight * of(&rows[row])).sum()
        };
        let valid = |row: usize| baseline.residuals.iter().map(|rows| rows[row].valid).sum();
        let power = |row: usize| (over_channels(row, &|one| one.power), valid(row));
        let powers: Vec<_> = (0..block.rows).map(power).collect();
        let judged =
            |row| over_channels(row, &|one| if one.valid > 0.0 { excused(one) } else { 0.0 });
        for row in loud_rows(&powers, baseline.basis.live.iter().sum(), judged) {
            masked += block.mask_row(row);
        }

        let (sum, squares) = (self.totals.iter().sum::<f32>(), dot(&self.totals, &self.totals));
        let fullest = self.totals.iter().copied().fold(0.0, f32::max);
        let peak = |row: usize| power_and_peak(self.row(row)).1;
        let judged =
            |row: usize| self.powers[row].0 - peak(row).powi(2) - ELECTRONS * fullest * fullest;
        for row in loud_rows(&self.powers, sum * sum / squares, judged) {
            masked += mask_with_neighbours(block, row);
        }
        masked > 0
    }

    /// Masks some packets in one row of one channel. Returns how many pixels were valid.
    fn mask(&self, block: &mut Block<'_>, at: (usize, usize), packets: Range<usize>) -> usize {
        let own = self.stack.packets(at.1);
        let column = |packet: usize| packet.clamp(own.start, own.end) - own.start;
        block.mask(at.0, at.1, column(packets.start)..column(packets.end))
    }
}

fn around(centre: usize, reach: usize) -> Range<usize> {
    centre.saturating_sub(reach)..centre + reach + 1
}

fn mask_with_neighbours(block: &mut Block<'_>, row: usize) -> usize {
    overlap(&around(row, 1), &(0..block.rows)).map(|row| block.mask_row(row)).sum()
}
