//! Floats that were stored as integers, with or without subtractive dithering.

use std::sync::LazyLock;

use crate::fits::fault::{Outcome, fault};
use crate::fits::header::Header;

const PERIOD: usize = 10_000;

/// Under `SUBTRACTIVE_DITHER_2`, the stored value of exactly 0.
const EXACT_ZERO: i32 = -2_147_483_646;

/// The convention's sequence, in the single precision that its writers use.
static RANDOM: LazyLock<Vec<f32>> = LazyLock::new(|| {
    const MODULUS: u64 = (1 << 31) - 1;
    let seeds = std::iter::successors(Some(1), |seed| Some(seed * 16807 % MODULUS));
    seeds.skip(1).take(PERIOD).map(|seed| (seed as f64 / MODULUS as f64) as f32).collect()
});

#[derive(Debug, Clone, Copy)]
pub(super) struct Dither {
    /// The place in [`RANDOM`] that chooses where the offsets start.
    seed: usize,
    keeps_zero: bool,
}

impl Dither {
    /// That of the first tile.
    pub fn read(header: Header<'_>) -> Outcome<Option<Self>> {
        let keeps_zero = match header.text("ZQUANTIZ")?.as_deref() {
            None | Some("NO_DITHER") => return Ok(None),
            Some("SUBTRACTIVE_DITHER_1") => false,
            Some("SUBTRACTIVE_DITHER_2") => true,
            Some(method) => return Err(fault!(Unsupported, "ZQUANTIZ is the unknown {method:?}")),
        };
        let seed = header.count("ZDITHER0")?.unwrap_or(1) % PERIOD + PERIOD - 1;
        Ok(Some(Self { seed, keeps_zero }))
    }

    pub fn of_tile(self, number: usize) -> Self {
        Self { seed: self.seed + number % PERIOD, ..self }
    }

    /// The offsets of a tile's pixels from `first` on.
    fn offsets(self, mut first: usize) -> impl Iterator<Item = f64> {
        let random = RANDOM.as_slice();
        (self.seed..).flat_map(move |seed| {
            let run = &random[(random[seed % PERIOD] * 500.0) as usize..];
            let skipped = first.min(run.len());
            first -= skipped;
            run[skipped..].iter().map(|&offset| f64::from(offset))
        })
    }
}

/// How one tile was quantised.
#[derive(Debug, Clone, Copy)]
pub(super) struct Quantum {
    pub scale: f64,
    pub zero: f64,
    pub dither: Option<Dither>,
    /// The image was of 32-bit floats, so the restored values are too.
    pub single: bool,
}

impl Quantum {
    /// Restores pixels in place; `first` is where they start in their tile. NaN stays NaN.
    pub fn restore(self, first: usize, pixels: &mut [f64]) {
        let Self { scale, zero, dither, single } = self;
        match dither {
            None => pixels.iter_mut().for_each(|pixel| *pixel = *pixel * scale + zero),
            Some(dither) => {
                for (pixel, offset) in pixels.iter_mut().zip(dither.offsets(first)) {
                    let exact_zero = dither.keeps_zero && *pixel == f64::from(EXACT_ZERO);
                    *pixel = if exact_zero { 0.0 } else { (*pixel - offset + 0.5) * scale + zero };
                }
            }
        }
        if single {
            pixels.iter_mut().for_each(|pixel| *pixel = f64::from(*pixel as f32));
        }
    }
}
