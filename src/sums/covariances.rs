//! The sums behind the channels' variances and the pairs' covariances, within one frame.

use super::response::Response;
use crate::covariance::Moments;
use crate::merge::{Merge, merge_fields};
use crate::settings::Settings;

/// The pairs are in u order. Clean blocks have lost their own means, so theirs are 0 here.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Covariances {
    pub channels: Vec<ChannelMoments>,
    /// For each pair, the sums of Eq. (17).
    pub charge_phase: Vec<Moments>,
    /// For each pair, the sums of Eq. (40). It is empty unless the correction needs them.
    pub noise_phase: Vec<Moments>,
    /// For each pair. It is empty unless the correction cleans.
    pub responses: Vec<Response>,
}

merge_fields!(Covariances: channels, charge_phase, noise_phase, responses);

impl Covariances {
    pub fn zeros(settings: &Settings) -> Self {
        let pairs = settings.sensor.pairs().len();
        let pairs_if = |needed: bool| if needed { pairs } else { 0 };
        Self {
            channels: vec![ChannelMoments::default(); settings.sensor.amplifiers_in_use().len()],
            charge_phase: vec![Moments::default(); pairs],
            noise_phase: vec![Moments::default(); pairs_if(settings.measures_noise_phase())],
            responses: vec![Response::default(); pairs_if(settings.recipe().is_some())],
        }
    }

    /// Each channel's pixel variance in e⁻², or `None` if it is dead.
    pub fn variances(&self) -> Vec<Option<f64>> {
        self.channels.iter().map(|channel| channel.moments.living_variance()).collect()
    }
}

/// The pixels of one channel.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct ChannelMoments {
    /// Of the pixels with themselves.
    pub moments: Moments,
    /// The farthest that a pixel lay from a typical one, in e⁻; 0 where outliers are masked.
    pub largest: f64,
    /// After cleaning: the degrees of freedom that are left in `moments`.
    pub freedom: f64,
    /// After cleaning: the variance without the common mode, times the number of pixels.
    pub working_squares: f64,
}

impl Merge for ChannelMoments {
    fn merge(&mut self, other: &Self) {
        self.moments.merge(&other.moments);
        self.largest = self.largest.max(other.largest);
        self.freedom += other.freedom;
        self.working_squares += other.working_squares;
    }
}
