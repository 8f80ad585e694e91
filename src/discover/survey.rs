//! The correlation of every pair of images at every lag, in standard errors.

use std::f32::consts::TAU;

use ndarray::Array2;
use realfft::num_complex::Complex32;

use super::instant::Instant;
use super::spectra::Spectra;
use super::way::Way;
use crate::clean::{mad_sigma, median};
use crate::geometry::Pairs;
use crate::parallel;

/// Lags up to this one belong to noise that the amplifiers pick up at the same instant.
const SAME_INSTANT: usize = 2;
/// The lags on each side whose mean is subtracted.
const NEIGHBOURS: usize = 6;
/// A lag needs this share of the products of the pair's best lag.
const LEAST_OVERLAP: f32 = 0.05;

/// Images are numbered from 0 in file order.
#[derive(Debug, Clone)]
pub(crate) struct Survey {
    pub images: usize,
    /// The largest lag.
    pub reach: usize,
    /// For images a < b, the lags from −`reach` on; NaN where nothing was measured.
    pub pulls: Array2<Vec<f32>>,
    /// The correlation of the images at lag 0.
    pub same_instant: Array2<f64>,
    pub alive: Vec<bool>,
    /// The rows that were read.
    pub rows: usize,
    pub instant: Instant,
}

/// The coherence of two channels, without its part at the same instant.
struct Coherence {
    channels: (usize, usize),
    /// In units of what independent channels would give.
    bins: Vec<Complex32>,
    same_instant: f32,
}

impl Survey {
    /// One in which no image has pixels.
    pub fn empty(images: usize, reach: usize) -> Self {
        let (pulls, same_instant) = (Array2::default((images, images)), Array2::eye(images));
        Self {
            images,
            reach,
            pulls,
            same_instant,
            alive: vec![false; images],
            rows: 0,
            instant: Instant::default(),
        }
    }

    pub(super) fn new(spectra: &Spectra<'_>, images: usize) -> Self {
        let Spectra { layout, fourier, sums, reach, rows, .. } = spectra;
        let image = |channel: usize| layout.channels[channel].amplifier.image().index();
        let mut survey = Self { rows: *rows, instant: sums.instant, ..Self::empty(images, *reach) };
        (0..layout.channels.len())
            .for_each(|channel| survey.alive[image(channel)] = sums.freedom[channel] > 0.0);
        let pairs: Vec<_> = (Pairs::indices(layout.channels.len()).enumerate())
            .filter(|&(_, (x, y))| survey.alive[image(x)] && survey.alive[image(y)])
            .collect();
        let pairs = parallel::map(pairs, |(u, channels)| Coherence::new(spectra, u, channels));
        let weights = weights(&pairs, fourier.bins());
        let profiles: Vec<_> =
            sums.profile.outer_iter().map(|profile| fourier.spectrum(profile.to_vec())).collect();
        let of_pair = |pair: &Coherence| {
            pair.pulls(spectra, &weights, [&profiles[pair.channels.0], &profiles[pair.channels.1]])
        };
        let mut pulls = parallel::map(&pairs, of_pair);
        remove_what_all_share(&mut pulls, *reach);
        for (pair, mut pulls) in pairs.iter().zip(pulls) {
            let (a, b) = (image(pair.channels.0), image(pair.channels.1));
            if a > b {
                pulls.reverse();
            }
            survey.pulls[[a.min(b), a.max(b)]] = pulls;
            survey.same_instant[[a, b]] = pair.same_instant.into();
            survey.same_instant[[b, a]] = pair.same_instant.into();
        }
        survey
    }

    /// Puts in the pull of two images at one lag. It is for sums that have measured no other lag.
    pub fn set(&mut self, a: usize, b: usize, lag: isize, pull: f32) {
        let mut pulls = vec![f32::NAN; 2 * self.reach + 1];
        pulls[self.reach.wrapping_add_signed(if a < b { lag } else { -lag })] = pull;
        self.pulls[[a.min(b), a.max(b)]] = pulls;
        (self.alive[a], self.alive[b]) = (true, true);
    }

    /// What it would have been with the signs and the columns put right as these `ways` say.
    pub fn straightened(&self, ways: &[Way]) -> Self {
        let (mut straight, reach) = (self.clone(), self.reach as isize);
        for (a, b) in Pairs::indices(self.images) {
            let late = ways[b].columns_late - ways[a].columns_late;
            let sign: f32 = if ways[a].inverted == ways[b].inverted { 1.0 } else { -1.0 };
            let pull =
                |lag: isize| self.pull(a, b, lag + late).map_or(f32::NAN, |pull| sign * pull);
            straight.pulls[[a, b]] = (-reach..=reach).map(pull).collect();
            straight.same_instant[[a, b]] *= f64::from(sign);
            straight.same_instant[[b, a]] *= f64::from(sign);
        }
        straight
    }

    /// The images that have pixels.
    pub fn living(&self) -> impl Iterator<Item = usize> {
        (0..self.images).filter(|&image| self.alive[image])
    }

    /// Forgets an image, as if it had no pixels.
    pub fn leave_out(&mut self, image: usize) {
        self.alive[image] = false;
        (0..self.images).for_each(|other| self.pulls[[image.min(other), image.max(other)]].clear());
    }

    /// Noise that was too faint to show in each frame adds up in a sum of their surveys. It scatters a
    /// pair's pulls, as it would have in one long frame.
    pub fn remove_what_adds_up(&mut self) {
        self.pulls.iter_mut().for_each(|pulls| allow_for_scatter(pulls));
    }

    /// The evidence that image b records a packet `lag` columns after image a, if it was measured.
    pub fn pull(&self, a: usize, b: usize, lag: isize) -> Option<f32> {
        let at = self.reach.checked_add_signed(if a < b { lag } else { -lag })?;
        self.pulls[[a.min(b), a.max(b)]].get(at).copied().filter(|pull| pull.is_finite())
    }

    /// Every lag at which that was measured, with its pull.
    pub(super) fn pulls_of(&self, a: usize, b: usize) -> impl Iterator<Item = (isize, f32)> {
        let (sign, first) = (if a < b { 1 } else { -1 }, -(self.reach as isize));
        let all = (first..).zip(&self.pulls[[a.min(b), a.max(b)]]);
        all.filter(|(_, pull)| pull.is_finite()).map(move |(lag, &pull)| (sign * lag, pull))
    }
}

impl Coherence {
    fn new(spectra: &Spectra<'_>, u: usize, (x, y): (usize, usize)) -> Self {
        let Spectra { fourier, sums, .. } = spectra;
        let length = fourier.length();
        let both = |bin: usize| sums.power[[x, bin]].sqrt() * sums.power[[y, bin]].sqrt();
        let level = median((0..fourier.bins()).map(both)).max(f32::MIN_POSITIVE);
        // Each bin's coherence, and its share of white noise: less where the cleaning took some
        // out, and where other noise comes on top.
        let bins: Vec<_> = (0..fourier.bins())
            .map(|bin| {
                let cross = Complex32::new(sums.cross[[u, 0, bin]], sums.cross[[u, 1, bin]]);
                (cross / both(bin).max(level), both(bin).min(level) / both(bin).max(level))
            })
            .collect();
        let same_instant = bins.iter().map(|(bin, _)| bin.re).sum::<f32>()
            / bins.iter().map(|(_, white)| white).sum::<f32>();
        let mut lags = fourier
            .values(bins.iter().map(|(bin, white)| (bin - same_instant * white) / length as f32));
        // The lags around 0 are filled from their neighbours. Zeros there would leave a step in smooth
        // noise, which the filter would turn into peaks.
        let bridge = (lags[SAME_INSTANT + 1] + lags[length - SAME_INSTANT - 1]) / 2.0;
        lags[..=SAME_INSTANT].fill(bridge);
        lags[length - SAME_INSTANT..].fill(bridge);
        let per_error = sums.freedom[x].max(sums.freedom[y]).sqrt();
        lags.iter_mut().for_each(|lag| *lag *= per_error);
        Self { channels: (x, y), bins: fourier.spectrum(lags), same_instant }
    }

    /// x and y are the transforms of the two channels' squares by column.
    fn pulls(&self, spectra: &Spectra<'_>, weights: &[f32], [x, y]: [&[Complex32]; 2]) -> Vec<f32> {
        let (fourier, reach) = (&spectra.fourier, spectra.reach as isize);
        let values =
            fourier.values(self.bins.iter().zip(weights).map(|(bin, weight)| bin * weight));
        // The variance is shared among the lags as the products of the columns' variances are,
        // which allows for windows, masked columns and a bright active area.
        let shares = fourier.values(x.iter().zip(y).map(|(a, b)| a.conj() / x[0].re * b / y[0].re));
        let variance = 2.0 * weights.iter().map(|weight| weight * weight).sum::<f32>();
        let least = LEAST_OVERLAP * shares.iter().copied().fold(0.0, f32::max);
        let pull = |lag: isize| {
            let at = if lag < 0 { values.len() - lag.unsigned_abs() } else { lag as usize };
            let measured = lag.unsigned_abs() > SAME_INSTANT && shares[at] > least;
            if measured { values[at] / (variance * shares[at]).sqrt() } else { f32::NAN }
        };
        let mut pulls: Vec<_> = (-reach..=reach).map(pull).collect();
        allow_for_scatter(&mut pulls);
        pulls
    }
}

/// Divides a pair's pulls by their own scatter, if that is more than their errors allow.
fn allow_for_scatter(pulls: &mut [f32]) {
    let scatter = mad_sigma(pulls.iter().copied()).max(1.0);
    pulls.iter_mut().for_each(|pull| *pull /= scatter);
}

/// Subtracts from each lag the median over all pairs and both signs. Charge puts one in N of those
/// values at one lag, and shared noise all of them. It is skipped if the pairs are few.
fn remove_what_all_share(pulls: &mut [Vec<f32>], reach: usize) {
    const LEAST_VALUES: usize = 30;
    for lag in 1..=reach {
        let sides = [reach - lag, reach + lag];
        let values = pulls.iter().flat_map(|pair| sides.map(|at| pair[at]));
        let values: Vec<_> = values.filter(|pull| pull.is_finite()).collect();
        if values.len() >= LEAST_VALUES {
            let shared = median(values);
            pulls.iter_mut().for_each(|pair| sides.iter().for_each(|&at| pair[at] -= shared));
        }
    }
}

/// For each frequency, what subtracting the neighbouring lags leaves of it; 0 where the pairs are
/// too coherent. Lines too faint for one block would otherwise add up over blocks and pairs.
fn weights(pairs: &[Coherence], bins: usize) -> Vec<f32> {
    let count = pairs.len() as f32;
    let mut powers = vec![0.0; bins];
    for pair in pairs {
        powers.iter_mut().zip(&pair.bins).for_each(|(sum, bin)| *sum += bin.norm_sqr() / count);
    }
    let level = median(powers.iter().copied());
    let scatter = mad_sigma(powers.iter().map(|power| power - level)).max(level / count.sqrt());
    // The last term allows for the long tail of a mean of few squares.
    let limit = level + 4.0 * scatter + 6.0 * level / count;
    let weight = |(bin, &power): (usize, &f32)| {
        let angle = TAU * bin as f32 / (2 * (bins - 1)) as f32;
        let neighbours: f32 = (1..=NEIGHBOURS).map(|d| libm::cosf(angle * d as f32)).sum();
        if power > limit { 0.0 } else { 1.0 - neighbours / NEIGHBOURS as f32 }
    };
    powers.iter().enumerate().map(weight).collect()
}
