//! Whether what the images share at the same instant is charge, as it is in frames that have been
//! aligned already.
//!
//! Its covariance cannot tell it from a common mode. But electrons are skewed and noise is not: for
//! Poisson charge, the mean product of three images equals that of two.

use crate::block::{Block, Channel, Layout};
use crate::covariance::RowScatter;
use crate::measurement::Measurement;
use crate::merge::merge_fields;
use crate::simd::{or_zero, vectorized};
use crate::threshold::{SIX_SIGMA, THREE_SIGMA, Threshold};

/// When the products of two images, or of three, lie above zero. It is 4.5 standard errors.
/// Chosen: it leads to a warning about the cabling, which sound frames must all but never get.
const SHARED_AT_ONE_INSTANT: Threshold = Threshold::false_alarms(3.397_673_124_730e-6);

/// The least that charge gives for the mean product of three images over that of two.
/// Chosen: the ratio is 1, times the error of the gain, which may be 2.5-fold.
const LEAST_SKEW: f64 = 0.4;

/// The most that charge gives for that ratio.
/// Chosen: it allows for the same error of the gain. Tracks and glitches give more.
const MOST_SKEW: f64 = 2.5;

/// When that ratio is under [`LEAST_SKEW`], so that what is shared is noise.
/// Chosen: a false alarm only spares a second look at the frame.
const NOT_SKEWED: Threshold = Threshold::false_alarms(THREE_SIGMA);

/// When the products of two images and of three lie above zero, with gains that are not known.
/// Chosen: their ratio cannot confirm this finding, so it needs a higher bar.
const SKEWED: Threshold = Threshold::false_alarms(SIX_SIGMA);

/// When whole rows share more at lag 0 than their overscan does. It is 6 standard errors.
/// Chosen: no skew confirms this finding, so it needs a higher bar.
const SHARED_LIGHT: Threshold = Threshold::false_alarms(SIX_SIGMA);

/// The share of the light's variance that the images must then have in common.
/// Chosen: it is half way between images that are aligned and images that are not.
const LEAST_SHARED_LIGHT: f64 = 0.5;

/// A weighted mean with its scatter between rows.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct RowMean {
    pub sum: f64,
    pub weight: f64,
    pub variance: f64,
}

merge_fields!(RowMean: sum, weight, variance);

impl RowMean {
    /// From each row's sum, and the weight that they all have.
    fn of(rows: &[f64], weight: f64) -> Self {
        let Some(scatter) = RowScatter::new(rows.len(), RowScatter::MEAN_AND_COLUMN_MEANS) else {
            return Self::default();
        };
        let (count, sum) = (rows.len() as f64, rows.iter().sum::<f64>());
        let squares: f64 = rows.iter().map(|row| (row - sum / count).powi(2)).sum();
        // The column means have taken one row.
        let found =
            Self { sum, weight: weight * (count - 1.0), variance: scatter.variance(squares) };
        if found.variance.is_finite() && found.weight.is_finite() { found } else { Self::default() }
    }

    /// How far its mean lies above another's.
    fn above(self, other: Self) -> Option<Measurement> {
        let excess = self.mean()?.less(other.mean()?);
        Measurement::new(excess.value, excess.standard_error).ok()
    }

    fn mean(self) -> Option<Measurement> {
        Measurement::new(self.sum / self.weight, self.variance.sqrt() / self.weight).ok()
    }

    /// In standard errors, or 0 if nothing was measured.
    pub fn significance(self) -> f64 {
        self.mean().map_or(0.0, |mean| mean.pull(0.0))
    }
}

/// The mean products at lag 0, in e⁻ to their order.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Instant {
    /// Of an image with itself.
    pub own: RowMean,
    /// Of two images, and of three.
    pub second: RowMean,
    pub third: RowMean,
}

merge_fields!(Instant: own, second, third);

impl Instant {
    /// `scales` are the channels' inverse noises.
    pub(super) fn of(block: &Block<'_>, scales: &[f32]) -> Self {
        let mut columns = Columns::new(block.layout, scales);
        let weights = columns.products(&block.layout.ones);
        let rows = Vec::from_iter(
            block.live_rows().into_iter().map(|row| columns.products(block.row(row))),
        );
        let [own, second, third] = [0, 1, 2].map(|order| {
            RowMean::of(&Vec::from_iter(rows.iter().map(|row| row[order])), weights[order])
        });
        Self { own, second, third }
    }

    /// Whether there is something at lag 0, and it is not known to be noise.
    pub fn may_be_charge(&self) -> bool {
        let Some(second) = self.second.mean() else { return false };
        let is_noise = self
            .third
            .mean()
            .is_some_and(|third| NOT_SKEWED.is_below(third.over(LEAST_SKEW * second.value)));
        SHARED_AT_ONE_INSTANT.is_above(second) && !is_noise
    }

    /// Whether it is as skewed as electrons are.
    pub fn is_skewed(&self) -> bool {
        let Some((second, third)) = self.second.mean().zip(self.third.mean()) else { return false };
        self.may_be_charge()
            && SHARED_AT_ONE_INSTANT.is_above(third)
            && third.value > LEAST_SKEW * second.value
            && third.value < MOST_SKEW * second.value
    }

    /// The same where the gains are not known, and so neither is the size of the skew.
    pub(super) fn is_skewed_at_any_gain(&self) -> bool {
        [self.second, self.third]
            .iter()
            .all(|products| products.mean().is_some_and(|mean| SKEWED.is_above(mean)))
    }

    /// Whether these whole rows hold more than their `overscan`, and the images share that at lag 0.
    pub fn shares_the_light(&self, overscan: &Self) -> bool {
        let Some(shared) = self.second.above(overscan.second) else { return false };
        let Some(own) = self.own.above(overscan.own) else { return false };
        SHARED_LIGHT.is_above(shared)
            && own.value > 0.0
            && shared.value > LEAST_SHARED_LIGHT * own.value
    }
}

/// For each column, running sums over the channels: of the squares, of the pixels, and of the products of
/// all pairs and of all triples. That takes three products a pixel, by the recurrence of the elementary
/// symmetric polynomials.
struct Columns<'a> {
    /// The channels that have a scale, with it.
    channels: Vec<(&'a Channel, f32)>,
    first: usize,
    sums: [Vec<f32>; 4],
}

impl<'a> Columns<'a> {
    fn new(layout: &'a Layout, scales: &[f32]) -> Self {
        let all = layout.channels.iter().zip(scales.iter().copied());
        let channels = Vec::from_iter(all.filter(|&(_, scale)| scale > 0.0));
        let first = channels.iter().map(|(one, _)| one.window.start).min().unwrap_or(0);
        let width = channels.iter().map(|(one, _)| one.window.end - first).max().unwrap_or(0);
        Self { channels, first, sums: std::array::from_fn(|_| vec![0.0; width]) }
    }

    /// A row's sums of the products of one image with itself, of two images, and of three.
    fn products(&mut self, row: &[f32]) -> [f64; 3] {
        self.sums.iter_mut().for_each(|sums| sums.fill(0.0));
        let [squares, singles, pairs, triples] = &mut self.sums;
        for &(channel, scale) in &self.channels {
            let at = channel.window.start - self.first;
            let lower = squares[at..].iter_mut().zip(&mut singles[at..]);
            let higher = pairs[at..].iter_mut().zip(&mut triples[at..]);
            let columns = lower.zip(higher).zip(&row[channel.slots.clone()]);
            vectorized(
                #[inline(always)]
                || {
                    for (((square, single), (pair, triple)), &pixel) in columns {
                        let pixel = or_zero(pixel) * scale;
                        *square += pixel * pixel;
                        *triple += *pair * pixel;
                        *pair += *single * pixel;
                        *single += pixel;
                    }
                },
            );
        }
        [squares, pairs, triples].map(|sums| f64::from(sums.iter().sum::<f32>()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Mean products of two images and of three, each with an error of 0.1.
    fn instant(second: f64, third: f64) -> Instant {
        let mean = |sum| RowMean { sum, weight: 1.0, variance: 0.01 };
        Instant { own: mean(5.0), second: mean(second), third: mean(third) }
    }

    #[test]
    fn only_what_is_clear_and_as_skewed_as_electrons_is_taken_for_charge() {
        let verdict = |second, third| {
            let instant = instant(second, third);
            [instant.may_be_charge(), instant.is_skewed()]
        };
        assert_eq!(verdict(1.0, 1.0), [true, true]);
        assert_eq!([verdict(0.4, 0.4), verdict(1.0, 0.0)], [[false, false]; 2]);
        assert_eq!([verdict(1.0, 0.2), verdict(1.0, 3.0)], [[true, false]; 2]);
    }
}
