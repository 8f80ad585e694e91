//! Random streams that do not depend on the order in which a frame is read.
//!
//! Each row has streams of its own. They run from the right, where the overscan is, so that a
//! reader of the overscan pays for nothing else.

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

/// The branches of a frame's random stream. A new one goes last, so that seeds keep their pixels.
pub(super) enum Branch {
    Serial,
    Dark,
    ReadNoise,
    Noise,
    Loss,
    Light,
    Repulsion,
    SerialLoss,
}

/// A node in a tree of independent random streams.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stream(u64);

impl Stream {
    pub(super) fn new(seed: u64) -> Self {
        // Hashed first, or branch 1 of seed 0 would be branch 0 of seed 1.
        Self(0).branch_by(seed)
    }

    pub(super) fn branch(self, index: usize) -> Self {
        self.branch_by(index as u64)
    }

    fn branch_by(self, number: u64) -> Self {
        Self(SplitMix64::seed_from_u64(self.0 ^ number).random())
    }

    pub(super) fn rng(self) -> Xoshiro256PlusPlus {
        Xoshiro256PlusPlus::seed_from_u64(self.0)
    }

    /// The stream's first standard Gaussian.
    pub(super) fn normal(self) -> f64 {
        self.rng().sample(StandardNormal)
    }

    /// Discards `skip` draws, then hands one to each pixel, the last pixel first.
    #[inline]
    pub(super) fn draw_leftwards<T>(
        self,
        distribution: &impl Distribution<T>,
        skip: usize,
        pixels: &mut [f64],
        apply: impl Fn(&mut f64, T),
    ) {
        let mut rng = self.rng();
        for _ in 0..skip {
            distribution.sample(&mut rng);
        }
        for pixel in pixels.iter_mut().rev() {
            apply(pixel, distribution.sample(&mut rng));
        }
    }

    /// Adds Gaussian noise to pixels that end `skip` columns before their row does.
    pub(super) fn add_white(self, rms: f64, skip: usize, pixels: &mut [f64]) {
        if rms != 0.0 {
            self.draw_leftwards(&StandardNormal, skip, pixels, |pixel, z: f64| *pixel += rms * z);
        }
    }
}
