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

    /// The offsets of a tile's pixels from `first` on, in runs.
    fn offsets(self, mut first: usize) -> impl Iterator<Item = &'static [f32]> {
        let random = RANDOM.as_slice();
        (self.seed..).map(move |seed| {
            let run = &random[(random[seed % PERIOD] * 500.0) as usize..];
            let skipped = first.min(run.len());
            first -= skipped;
            &run[skipped..]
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
    #[inline(always)]
    pub fn restore(self, first: usize, pixels: &mut [f64]) {
        let Self { scale, zero, dither, single } = self;
        match dither {
            None => pixels.iter_mut().for_each(|pixel| *pixel = *pixel * scale + zero),
            Some(dither) => {
                // Without an exact zero it is NaN, which no pixel equals.
                let exact_zero = if dither.keeps_zero { EXACT_ZERO.into() } else { f64::NAN };
                let (mut rest, mut offsets) = (&mut *pixels, dither.offsets(first));
                while let Some(offsets) = offsets.next().filter(|_| !rest.is_empty()) {
                    let run;
                    (run, rest) = rest.split_at_mut(offsets.len().min(rest.len()));
                    for (pixel, &offset) in run.iter_mut().zip(offsets) {
                        let restored = (*pixel - f64::from(offset) + 0.5) * scale + zero;
                        *pixel = if *pixel == exact_zero { 0.0 } else { restored };
                    }
                }
            }
        }
        if single {
            pixels.iter_mut().for_each(|pixel| *pixel = f64::from(*pixel as f32));
        }
    }
}
