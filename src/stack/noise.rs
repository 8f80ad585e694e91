//! K, the covariance of the amplifiers' noise at one instant, from a block's overscan.
//!
//! The overscan holds spurious charge too, which adds to each amplifier's variance. Mostly that is a small
//! part, and is subtracted. Where electrons are resolved it is most of the variance, and its chance
//! fluctuations are larger than the noise. The noise is then taken from the differences between the stages'
//! readings of each packet, in which the charge cancels.

use log::debug;
use nalgebra::{DMatrix, DVector};
use ndarray::Array2;

use super::hat::three_cornered_hat;
use super::instants::Instants;
use super::thresholds::{LEAST_INSTANTS_PER_CHANNEL, LEAST_SHARE_OF_NOISE, RIDGE_OF_NOISE};
use crate::block::Block;
use crate::clean::{own_variances, shared_covariance};
use crate::covariance::SameInstant;
use crate::measurement::Measurement;
use crate::sorting::Order;

/// The amplifiers' noise, in e⁻². A channel that is left out has zeros.
#[derive(Debug, Clone)]
pub(super) struct Noise {
    /// K.
    pub covariance: DMatrix<f64>,
    /// Each channel's variance without what it shares.
    pub own: Vec<f64>,
    /// The pixels that each channel's offset rests on, in a row.
    pub offset_pixels: Vec<f64>,
    /// The spurious charge of each of those pixels, whose shot noise is in the offset.
    pub charges: Vec<f64>,
}

/// The overscan of a block.
pub(super) struct Sample<'a> {
    /// Whole rows, whose offsets are subtracted. They hold the pickup that the image has.
    pub whole: &'a Block<'a>,
    /// Their overscan, without that pickup and with holes for what is no noise.
    pub clean: &'a Block<'a>,
    /// Each channel's variance in the clean overscan, or 0 if it is left out.
    pub variances: &'a [f32],
    /// Each channel's spurious charge, in e⁻.
    pub charges: &'a [f64],
    /// The pixels that each channel's offset rests on, in a usual row.
    pub offset_pixels: &'a [f64],
}

/// The covariance of the channels' pixels at one instant, with the charge in it.
struct Covariance {
    matrix: DMatrix<f64>,
    /// The instants that it rests on.
    instants: f64,
}

impl Covariance {
    fn shared(&self) -> DMatrix<f64> {
        shared_covariance(&self.matrix, self.instants)
    }
}

impl Sample<'_> {
    pub fn noise(&self) -> Noise {
        let seen = self.covariance(self.whole);
        let charges = DMatrix::from_diagonal(&self.by_channel(|at| self.charges[at]));
        let ridge = DMatrix::from_diagonal(&(RIDGE_OF_NOISE * seen.matrix.diagonal()));
        let less_charge = &seen.matrix - &charges + ridge;
        if self.outweighs(&less_charge, &charges) {
            let own = own_variances(&less_charge, seen.instants);
            return self.noise_of(less_charge, own);
        }
        let shared = seen.shared();
        let own = self.resolved_variances() + RIDGE_OF_NOISE * shared.diagonal();
        debug!(
            "rows {:?}: up to {:.3} e⁻ of spurious charge outweigh the noise, so the differences between stages give its variances of {:.4?} e⁻²",
            self.whole.frame_rows(),
            charges.max(),
            own.as_slice()
        );
        self.noise_of(shared + DMatrix::from_diagonal(&own), own.as_slice().to_vec())
    }

    fn noise_of(&self, covariance: DMatrix<f64>, own: Vec<f64>) -> Noise {
        let (offset_pixels, charges) = (self.offset_pixels.to_vec(), self.charges.to_vec());
        Noise { covariance, own, offset_pixels, charges }
    }

    /// Whether the `noise` has more variance than the `charges`, in every mix of the channels. Only then is
    /// it safe to have subtracted them. Their difference is then positive definite.
    fn outweighs(&self, noise: &DMatrix<f64>, charges: &DMatrix<f64>) -> bool {
        let alive = self.alive();
        (noise - charges).select_rows(&alive).select_columns(&alive).cholesky().is_some()
    }

    /// The channels that are not left out.
    fn alive(&self) -> Vec<usize> {
        (0..self.variances.len()).filter(|&at| self.variances[at] > 0.0).collect()
    }

    /// A value for each channel, which is 0 for those that are left out.
    fn by_channel(&self, value: impl Fn(usize) -> f64) -> DVector<f64> {
        let of_channel = |at: usize, _| if self.variances[at] > 0.0 { value(at) } else { 0.0 };
        DVector::from_fn(self.variances.len(), of_channel)
    }

    /// Each channel's own variance, where the charge outweighs it. A variance that cannot be told from 0 is
    /// raised to its standard error, so that its channel does not take all the weight.
    fn resolved_variances(&self) -> DVector<f64> {
        let shared = self.covariance(self.clean).shared();
        self.by_channel(|at| {
            let with_charge = f64::from(self.variances[at]);
            match self.hat_with_nearest(at) {
                Some(hat) => {
                    (hat.value - shared[(at, at)]).min(with_charge).max(hat.standard_error)
                }
                None => (with_charge - self.charges[at]).max(LEAST_SHARE_OF_NOISE * with_charge),
            }
        })
    }

    /// A channel's variance by the three-cornered hat with the nearest stages, since the least charge is
    /// made between those.
    fn hat_with_nearest(&self, channel: usize) -> Option<Measurement> {
        let mut others = self.alive();
        others.retain(|&other| other != channel);
        others.order_by_key(|other| other.abs_diff(channel));
        let corners = match others[..] {
            [] => return None,
            [only] => [channel, only, only],
            [nearest, next, ..] => [channel, nearest, next],
        };
        three_cornered_hat(self.clean, corners, self.charges, self.offset_pixels[channel])
    }

    /// The covariance of the `pixels` of either block. If it cannot be measured, the channels are taken for
    /// independent.
    fn covariance(&self, pixels: &Block<'_>) -> Covariance {
        self.measured_covariance(pixels).unwrap_or_else(|| {
            debug!(
                "rows {:?}: the amplifiers are taken for independent, since their clean overscans share under {LEAST_INSTANTS_PER_CHANNEL} noisy instants for each",
                self.whole.frame_rows()
            );
            let variances = self.by_channel(|at| self.variances[at].into());
            Covariance { matrix: DMatrix::from_diagonal(&variances), instants: f64::MAX }
        })
    }

    /// The covariance at the instants at which all channels are in their clean overscan. `None` if those
    /// are too few, or if a channel has no noise there.
    fn measured_covariance(&self, pixels: &Block<'_>) -> Option<Covariance> {
        let (alive, channels) = (self.alive(), self.variances.len());
        let kept = Instants::new(self.clean, &alive)?;
        let instants = kept.freedom();
        if instants < (LEAST_INSTANTS_PER_CHANNEL * alive.len()) as f64 {
            return None;
        }
        let mut deviations = Array2::zeros((channels, kept.places()));
        for &at in &alive {
            let out = deviations.row_mut(at).into_slice().expect("rows are contiguous");
            kept.deviations(pixels, at, out);
        }
        let seen = SameInstant::of_table(deviations.view(), instants).covariances();
        if !alive.iter().all(|&at| (seen[(at, at)] as f32).is_normal()) {
            return None;
        }
        let element = |a, b| seen[(a, b)] / self.left_by_offsets(a, b);
        Some(Covariance { matrix: DMatrix::from_fn(channels, channels, element), instants })
    }

    /// The share of two channels' covariance that is left once their offsets are subtracted. Those take one
    /// pixel of the wider window. Counting two pixels at least keeps the share above 0.
    fn left_by_offsets(&self, a: usize, b: usize) -> f64 {
        let wider = self.offset_pixels[a].max(self.offset_pixels[b]).max(2.0);
        1.0 - wider.recip()
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, s};

    use super::*;
    use crate::block::by_hand::{SPACING, overscan_layout, uncentred, white_noise};

    const ROWS: usize = 100;
    const COLUMNS: usize = 116;
    /// The relative error of a variance from the 100 × 100 instants that all three overscans have.
    const ERROR: f64 = 0.0142;

    /// K of three stages with 1 e⁻² of their own noise, and these variances of common noise and of charge.
    fn covariance(rows: usize, common: f64, charge: f64) -> DMatrix<f64> {
        let sources = white_noise((2, rows, COLUMNS), 1.0, 2);
        let shape = (3, rows, COLUMNS);
        let packets = Array3::from_shape_fn(shape, |(stage, row, column)| {
            sources[[0, row, column.saturating_sub(stage * SPACING)]]
        });
        let pixels = white_noise(shape, 1.0, 1)
            + charge.sqrt() * packets
            + common.sqrt() * &sources.slice(s![1, .., ..]);
        let layout = overscan_layout(3, COLUMNS);
        let block = uncentred(&layout, &pixels);
        let sample = Sample {
            whole: &block,
            clean: &block,
            variances: &[(1.0 + common + charge) as f32; 3],
            charges: &[charge; 3],
            offset_pixels: &[f64::INFINITY; 3],
        };
        sample.noise().covariance
    }

    #[test]
    fn a_small_charge_is_subtracted_and_the_common_noise_is_kept() {
        let expected = DMatrix::identity(3, 3).add_scalar(2.0);
        let off = (covariance(ROWS, 2.0, 0.4) - expected).amax();
        assert!(off < 4.0 * ERROR * 3.4, "{off}");
    }

    /// Subtracting this charge would leave an error of 14 e⁻². The hat's error is √(5/2) times a variance's.
    #[test]
    fn a_large_charge_cancels_between_the_stages() {
        let own = covariance(ROWS, 0.0, 1000.0).diagonal();
        assert!(own.add_scalar(-1.0).amax() < 4.0 * ERROR * 1.6, "{own}");
    }

    #[test]
    fn with_too_few_instants_the_channels_are_independent() {
        let found = covariance(1, 2.0, 0.0);
        assert_eq!(found, DMatrix::identity(3, 3) * (3.0 + 3.0 * RIDGE_OF_NOISE));
    }
}
