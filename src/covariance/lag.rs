//! Which covariance is meant, and its value.

use crate::geometry::{Pair, Sensor};

/// A pair of stages (i, j) and a lag τ: column n of stage i meets column n + τ of stage j.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Lag {
    pair: Pair,
    pixels: isize,
}

impl Lag {
    /// Any lag, in pixels.
    pub fn new(pair: Pair, pixels: isize) -> Self {
        Self { pair, pixels }
    }

    /// `τ = (j − i)·N_p`, at which both stages see the same packet: Eq. (17).
    pub fn charge_phase(sensor: &Sensor, pair: Pair) -> Self {
        let pixels = (pair.j().index() - pair.i().index()).saturating_mul(sensor.spacing());
        Self::new(pair, isize::try_from(pixels).unwrap_or(isize::MAX))
    }

    /// `τ = −(j − i)·N_p`, at which they share no charge: Eq. (40).
    pub fn noise_phase(sensor: &Sensor, pair: Pair) -> Self {
        Self::new(pair, -Self::charge_phase(sensor, pair).pixels)
    }

    /// This lag plus the paper's τ′.
    #[must_use]
    pub fn shifted(self, offset: isize) -> Self {
        Self::new(self.pair, self.pixels.saturating_add(offset))
    }

    /// The two stages.
    pub fn pair(self) -> Pair {
        self.pair
    }

    /// τ, in pixels.
    pub fn pixels(self) -> isize {
        self.pixels
    }
}

/// A measured covariance.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Covariance {
    /// Which one.
    pub lag: Lag,
    /// The products that it rests on.
    pub count: u64,
    /// Its value in e⁻², or `None` with fewer than two products.
    pub value: Option<f64>,
}
