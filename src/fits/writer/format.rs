//! The forms in which pixels are written.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::fits::rice;
use crate::simd::vectorized;

/// The stored integer that stands for NaN.
pub(super) const BLANK: i32 = i32::MIN;

/// How [`FitsWriter`](super::FitsWriter) stores pixels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum Format {
    /// 32-bit floats.
    #[default]
    Float32,
    /// 32-bit integers, rounded to the nearest with halves away from zero.
    Int32,
    /// The same integers, Rice-compressed in row tiles as the LTA controller writes them.
    Rice,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] = &[Self::Float32, Self::Int32, Self::Rice];

    /// The name that [`FromStr`] reads and [`Display`](fmt::Display) writes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Float32 => "float32",
            Self::Int32 => "int32",
            Self::Rice => "rice",
        }
    }

    /// Encodes whole rows, or gives the index of the first value that does not fit.
    pub(super) fn encode(self, pixels: &[f64], columns: usize) -> Result<Encoded, usize> {
        let float = self == Self::Float32;
        let too_large = |x: f64| match float {
            true => x.abs() > f64::from(f32::MAX) && x.is_finite(),
            false => x.abs() >= f64::from(i32::MAX) + 0.5,
        };
        let mut words = vec![0; pixels.len()];
        let (mut misfit, mut blanks) = (false, false);
        vectorized(
            #[inline(always)]
            || {
                misfit = pixels.iter().fold(false, |any, &x| any | too_large(x));
                let pairs = words.iter_mut().zip(pixels);
                if float {
                    pairs.for_each(|(word, &x)| *word = (x as f32).to_bits() as i32);
                } else {
                    pairs.for_each(|(word, &x)| {
                        *word = if x.is_nan() { BLANK } else { x.round() as i32 }
                    });
                    blanks = words.contains(&BLANK);
                }
            },
        );
        if misfit {
            return Err(pixels.iter().take_while(|&&x| !too_large(x)).count());
        }
        let mut encoded = Encoded { bytes: Vec::new(), tiles: Vec::new(), blanks };
        if self == Self::Rice {
            for row in words.chunks(columns) {
                let start = encoded.bytes.len();
                rice::encode(row, &mut encoded.bytes);
                encoded.tiles.push(encoded.bytes.len() - start);
            }
        } else {
            encoded.bytes =
                words.into_iter().map(i32::to_be_bytes).collect::<Vec<_>>().into_flattened();
        }
        Ok(encoded)
    }
}

/// Some rows, as they go into the file.
pub(super) struct Encoded {
    pub bytes: Vec<u8>,
    /// The length of each tile, if they are tiles.
    pub tiles: Vec<usize>,
    /// Whether any pixel is [`BLANK`].
    pub blanks: bool,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.iter().copied().find(|format| format.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|format| format.name()).collect();
            Error::setting("format", format!("must be one of {}, not {name:?}", names.join(", ")))
        })
    }
}
