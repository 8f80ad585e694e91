//! Whether what the images share at the same instant is charge, as it is in frames that have been
//! aligned already.
//!
//! Its covariance cannot tell it from a common mode. But electrons are skewed and noise is not: for
//! Poisson charge, the mean product of three images equals that of two.

use crate::block::Block;
use crate::measurement::Measurement;
use crate::merge::merge_fields;
use crate::simd::{or_zero, vectorized};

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
    pub(super) fn of(rows: &[f64], weight: f64) -> Self {
        let (count, sum) = (rows.len() as f64, rows.iter().sum::<f64>());
        let squares: f64 = rows.iter().map(|row| (row - sum / count).powi(2)).sum();
        let found =
            Self { sum, weight: weight * (count - 1.0), variance: squares * count / (count - 2.0) };
        if count > 2.0 && found.variance.is_finite() && found.weight.is_finite() {
            found
        } else {
            Self::default()
        }
    }

    pub(super) fn mean(self) -> Option<Measurement> {
        Measurement::new(self.sum / self.weight, self.variance.sqrt() / self.weight).ok()
    }

    /// In standard errors, or 0 if nothing was measured.
    pub(super) fn significance(self) -> f64 {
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
        let channels =
            || block.layout.channels.iter().zip(scales).filter(|&(_, &scale)| scale > 0.0);
        let first = channels().map(|(one, _)| one.window.start).min().unwrap_or(0);
        let width = channels().map(|(one, _)| one.window.end - first).max().unwrap_or(0);
        let mut running = [(); 4].map(|()| vec![0.0f32; width]);
        // Running sums over the channels give all pairs and all triples in three products a pixel.
        let mut products = |row: &[f32]| {
            running.iter_mut().for_each(|sums| sums.fill(0.0));
            let [own, ones, twos, threes] = &mut running;
            for (channel, &scale) in channels() {
                let at = channel.window.start - first;
                let sums = own[at..]
                    .iter_mut()
                    .zip(&mut ones[at..])
                    .zip(twos[at..].iter_mut().zip(&mut threes[at..]));
                vectorized(
                    #[inline(always)]
                    || {
                        for (((own, one), (two, three)), &pixel) in
                            sums.zip(&row[channel.slots.clone()])
                        {
                            let pixel = or_zero(pixel) * scale;
                            (*own, *three, *two, *one) = (
                                *own + pixel * pixel,
                                *three + *two * pixel,
                                *two + *one * pixel,
                                *one + pixel,
                            );
                        }
                    },
                );
            }
            [own, twos, threes].map(|sums| f64::from(sums.iter().sum::<f32>()))
        };
        let weights = products(&block.layout.ones);
        let rows =
            Vec::from_iter(block.live_rows().into_iter().map(|row| products(block.row(row))));
        let [own, second, third] = [0, 1, 2].map(|order| {
            RowMean::of(&Vec::from_iter(rows.iter().map(|row| row[order])), weights[order])
        });
        Self { own, second, third }
    }

    /// Whether there is something at lag 0, and it is not known to be noise.
    pub(super) fn may_be_charge(&self) -> bool {
        let is_noise =
            |(second, third): (Measurement, Measurement)| third.pull(0.4 * second.value) < -3.0;
        self.second.significance() > 4.5
            && !self.second.mean().zip(self.third.mean()).is_some_and(is_noise)
    }

    /// Whether it is as skewed as electrons are.
    pub(super) fn is_skewed(&self) -> bool {
        let as_charge = |(second, third): (Measurement, Measurement)| {
            third.pull(2.5 * second.value) < 0.0 && third.value > 0.4 * second.value
        };
        self.may_be_charge()
            && self.third.significance() > 4.5
            && self.second.mean().zip(self.third.mean()).is_some_and(as_charge)
    }

    /// Whether these whole rows hold more than their `overscan`, and the images share that at lag 0.
    pub(super) fn shares_the_light(&self, overscan: &Self) -> bool {
        let more = |whole: RowMean, part: RowMean| {
            let (whole, part) = (whole.mean()?, part.mean()?);
            Measurement::new(
                whole.value - part.value,
                whole.standard_error.hypot(part.standard_error),
            )
            .ok()
        };
        let both = more(self.second, overscan.second).zip(more(self.own, overscan.own));
        both.is_some_and(|(shared, own)| {
            shared.pull(0.0) > 6.0 && own.value > 0.0 && shared.value > 0.5 * own.value
        })
    }
}
