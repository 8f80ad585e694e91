//! The forms in which pixels are written.

use crate::choices::choices;
use crate::fits::rice;
use crate::simd::vectorized;

/// The stored integer that stands for NaN.
pub(super) const BLANK: i32 = i32::MIN;

choices!(
    /// How [`FitsWriter`](super::FitsWriter) stores pixels. The default is [`Float32`](Self::Float32).
    #[derive(Default)]
    Format, "format", {
        /// 32-bit floats.
        #[default]
        Float32 = "float32",
        /// 32-bit integers, rounded to the nearest with halves away from zero.
        Int32 = "int32",
        /// The same integers, Rice-compressed in row tiles as the LTA controller writes them.
        Rice = "rice",
    }
);

impl Format {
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
