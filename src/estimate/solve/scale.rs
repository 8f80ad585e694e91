//! The true gains over the given ones, from a region's [triples](crate::sums::triples).

use super::system::System;
use crate::measurement::Measurement;
use crate::sums::triples::Cumulants;

/// The standard errors that the charge needs. With fewer, a ratio to it has no error to speak of.
const CLEAR: f64 = 6.0;
/// How well the share that the cleaning takes is known.
const RESPONSE: f64 = 0.002;
/// What hot pixels still add under one tilt, as a share of what the step to it has taken off.
const LEFT: f64 = 0.7;
/// The least share of that which the next tilt keeps.
const FADING: f64 = 0.35;

#[derive(Debug, Clone)]
pub(crate) struct Scale {
    /// It is negative if all images are inverted.
    pub ratio: Measurement,
    /// Whether it holds under the strongest tilts. It does if the charge is made of equal electrons.
    pub is_steady: bool,
    /// The share that each channel's gain has in it.
    pub shares: Vec<f64>,
}

impl System<'_> {
    /// `None` without three amplifiers, or without a clear charge.
    pub fn scale(&self) -> Option<Scale> {
        let triples = &self.sums.triples;
        let ratios = Vec::from_iter(triples.tilts.iter().map_while(|sums| self.ratio(sums)));
        // What a step takes off, beyond chance.
        let fall = |step: &[Measurement], chance: f64| {
            let noise = 0.5 * step[0].standard_error.max(step[1].standard_error);
            ((step[0].value - step[1].value).powi(2) - (chance * noise).powi(2)).max(0.0).sqrt()
        };
        let mut left = 0.0f64;
        let widened = ratios.windows(2).map(|step| {
            left = (LEFT * fall(step, 3.0)).max(FADING * left);
            Measurement { standard_error: step[1].standard_error.hypot(left), ..step[1] }
        });
        let best = widened.min_by(|a, b| a.standard_error.total_cmp(&b.standard_error));
        let first = *ratios.first()?;
        // Inverted images are tilted the wrong way.
        let ratio = best.filter(|_| first.value > 0.0).unwrap_or(first);
        let is_steady = ratios.len() == triples.tilts.len()
            && ratios
                .last_chunk::<2>()
                .is_none_or(|step| fall(step, 5.0) < 0.005 * ratio.value.abs());
        let all: f64 = triples.middles.iter().sum();
        let shares = triples.middles.iter().map(|weight| weight / all).collect();
        (all > 0.0).then_some(Scale { ratio, is_steady, shares })
    }

    fn ratio(&self, sums: &Cumulants) -> Option<Measurement> {
        let (share, widening) = (self.shared.share, self.shared.widening);
        let second = sums.second - share * sums.noise;
        // The controls have noise of their own, and the null test may doubt them.
        let doubt = sums.of_second
            * (share * 2.0 / self.layout.channels.len() as f64 + widening.powi(2) - 1.0);
        let ratio = sums.third / second;
        let variance =
            sums.of_third - 2.0 * ratio * sums.of_both + ratio * ratio * (sums.of_second + doubt);
        let is_clear = second > CLEAR * (sums.of_second + doubt).sqrt();
        Measurement::new(ratio, (variance.sqrt() / second).hypot(RESPONSE * ratio))
            .ok()
            .filter(|_| is_clear)
    }
}
