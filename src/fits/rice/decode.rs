//! Decoding many tiles in step, one to each lane of a vector.
//!
//! Where a code starts depends on the code before it, so one tile leaves most of a processor idle.
//! Only the usual block is decoded in step. Any other is done again by its own [`Stream`].

use std::array::from_fn;
use std::ops::Range;

use super::parameters::Rice;
use super::stream::{Stream, WINDOW, unfold};
use crate::simd::vectorized;

/// The tiles that are best decoded together.
pub const LANES: usize = 16;
/// Fewer are faster one by one.
const LEAST_LANES: usize = 6;
/// The pixels of a block, as nearly all writers have it.
const BLOCK: usize = 32;

/// Decodes 1 to [`LANES`] tiles of equal length, which lie at these `places` of `bytes`, into `out`.
/// An error gives the first that is damaged.
///
/// Only the pixels from `wanted` on are finished in each; those before it hold no meaning.
pub fn decode(
    rice: Rice,
    (bytes, places): (&[u8], &[Range<usize>]),
    out: &mut [i32],
    wanted: usize,
) -> Result<(), usize> {
    let stream = |place: &Range<usize>| Stream::new(rice, &bytes[..place.end], place.start);
    let mut streams = Vec::from_iter(places.iter().map(stream));
    let pixels = out.len() / places.len();
    vectorized(
        #[inline(always)]
        || {
            let mut done = 0;
            if places.len() >= LEAST_LANES && rice.block == BLOCK && bytes.len() >= 8 {
                done = pixels / BLOCK * BLOCK;
                in_step(rice, (bytes, &mut streams), out, wanted);
            }
            for (stream, out) in streams.iter_mut().zip(out.chunks_exact_mut(pixels)) {
                let mut own = *stream;
                for block in out[done..].chunks_mut(rice.block) {
                    own.block(rice, block);
                }
                *stream = own;
                let out = &mut out[wanted..];
                match rice.pixel_bits {
                    8 => out.iter_mut().for_each(|value| *value = (*value as u8).into()),
                    16 => out.iter_mut().for_each(|value| *value = (*value as i16).into()),
                    _ => {}
                }
            }
        },
    );
    streams.iter().position(|stream| !stream.is_at_end()).map_or(Ok(()), Err)
}

/// Decodes all whole blocks.
#[inline(always)]
fn in_step(
    rice: Rice,
    (bytes, streams): (&[u8], &mut [Stream<'_>]),
    out: &mut [i32],
    wanted: usize,
) {
    let (width, mut block) = (out.len() / streams.len(), [[0; LANES]; BLOCK]);
    // Spare lanes repeat the first tile.
    let of = |lane: usize| streams.get(lane).unwrap_or(&streams[0]);
    let mut lanes = Lanes {
        positions: from_fn(|lane| of(lane).position as u64),
        pixels: from_fn(|lane| of(lane).pixel),
    };
    for first in (0..width / BLOCK).map(|block| block * BLOCK) {
        let before = lanes;
        let failed = lanes.block(rice, bytes, &mut block);
        if first + BLOCK <= wanted && failed == [false; LANES] {
            continue;
        }
        for (lane, (stream, out)) in
            streams.iter_mut().zip(out.chunks_exact_mut(width)).enumerate().take(LANES)
        {
            let out = &mut out[first..][..BLOCK];
            if failed[lane] {
                (stream.position, stream.pixel) =
                    (before.positions[lane] as usize, before.pixels[lane]);
                stream.block(rice, out);
                (lanes.positions[lane], lanes.pixels[lane]) =
                    (stream.position as u64, stream.pixel);
            } else if first + BLOCK > wanted {
                for at in 0..BLOCK {
                    out[at] = block[at][lane];
                }
            }
        }
        let of_first = lanes.positions[0];
        lanes.positions[streams.len()..].fill(of_first);
    }
    for (stream, lane) in streams.iter_mut().zip(0..LANES) {
        (stream.position, stream.pixel) = (lanes.positions[lane] as usize, lanes.pixels[lane]);
    }
}

/// What each tile's [`Stream`] would hold.
#[derive(Clone, Copy)]
struct Lanes {
    positions: [u64; LANES],
    pixels: [i32; LANES],
}

impl Lanes {
    /// Decodes the next block of each tile, and tells in which that has failed.
    #[inline(always)]
    fn block(
        &mut self,
        rice: Rice,
        bytes: &[u8],
        out: &mut [[i32; LANES]; BLOCK],
    ) -> [bool; LANES] {
        let (mut selectors, mut highest) = (self.peek(bytes), 0);
        let mut longest = [0; LANES];
        for lane in 0..LANES {
            let selector = selectors[lane] >> (64 - rice.selector_bits);
            let is_coded = selector.wrapping_sub(1) < u64::from(rice.verbatim) - 1;
            (selectors[lane], longest[lane]) = if is_coded { (selector, 0) } else { (1, 64) };
            self.positions[lane] += u64::from(rice.selector_bits);
            highest = selectors[lane].max(highest);
        }
        // As many codes to a load as nearly always fit.
        for out in out.chunks_exact_mut(if highest <= 11 { 4 } else { 2 }) {
            let (mut windows, mut lengths) = (self.peek(bytes), [0; LANES]);
            for out in out {
                for lane in 0..LANES {
                    let (window, selector) = (windows[lane], selectors[lane]);
                    let zeros = leading_zeros(window);
                    let low = shl(window, zeros) >> ((64 - selector) % 64);
                    let folded = shl(zeros.wrapping_sub(1), selector - 1).wrapping_add(low);
                    windows[lane] = shl(shl(window, selector), zeros);
                    lengths[lane] = zeros.wrapping_add(selector).wrapping_add(lengths[lane]);
                    self.pixels[lane] = self.pixels[lane].wrapping_add(unfold(folded as u32));
                    out[lane] = self.pixels[lane];
                }
            }
            for lane in 0..LANES {
                longest[lane] = longest[lane].max(lengths[lane]);
                self.positions[lane] = self.positions[lane].wrapping_add(lengths[lane]);
            }
        }
        let mut failed = [false; LANES];
        for lane in 0..LANES {
            failed[lane] = (longest[lane] > WINDOW.into())
                | (self.positions[lane] / 8 + 8 > bytes.len() as u64);
        }
        failed
    }

    /// The next [`WINDOW`] bits of each tile. They are wrong in the last 8 bytes.
    #[inline(always)]
    fn peek(&self, bytes: &[u8]) -> [u64; LANES] {
        let (last, mut words) = (bytes.len() - 8, [0; LANES]);
        for lane in 0..LANES {
            let first = ((self.positions[lane] / 8) as usize).min(last);
            words[lane] = bytes[first..].first_chunk().map_or(0, |word| u64::from_ne_bytes(*word));
        }
        for lane in 0..LANES {
            words[lane] = u64::from_be(words[lane]) << (self.positions[lane] % 8);
        }
        words
    }
}

/// Vectors shift like this, with no need to mask the count.
#[inline(always)]
fn shl(bits: u64, by: u64) -> u64 {
    if by < 64 { bits << by } else { 0 }
}

/// Few processors count zeros in a vector, but all find the exponent of a float. Over 51 give far more.
#[inline(always)]
fn leading_zeros(bits: u64) -> u64 {
    const WHOLE: f64 = (1u64 << 52) as f64;
    let top = f64::from_bits(WHOLE.to_bits() | bits >> 12) - WHOLE;
    (1023 + 51u64).wrapping_sub(top.to_bits() >> 52)
}

#[cfg(test)]
mod tests {
    use super::super::encode;
    use super::*;

    /// Quiet and loud noise, flat stretches, and leaps that need long codes or none.
    fn row(number: usize, width: usize) -> Vec<i32> {
        let mut state = number as u64;
        let pixel = |column: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let noise = (state >> 32) as i32;
            match (number * 7 + column / 50) % 11 {
                0 => 5,
                1 => noise,
                2 if column.is_multiple_of(23) => noise >> 12,
                2 => noise >> 29,
                _ => noise >> (31 - number % 24),
            }
        };
        (0..width).map(pixel).collect()
    }

    #[test]
    fn any_number_of_tiles_gives_back_the_pixels_and_names_the_damaged_one() {
        for (first, count) in (0..24).flat_map(|first| [1, 6, LANES].map(|count| (first, count))) {
            let (width, mut bytes, mut places) = (31 + 13 * first, Vec::new(), Vec::new());
            let rows = Vec::from_iter((0..count).map(|at| row(first + at / 8 + 24 * at, width)));
            for row in &rows {
                let start = bytes.len();
                encode(row, &mut bytes);
                places.push(start..bytes.len());
            }
            let (mut out, wanted) = (vec![0; count * width], first % 3 * width / 3);
            assert_eq!(decode(Rice::INT32, (&bytes, &places), &mut out, wanted), Ok(()));
            for (found, row) in out.chunks(width).zip(&rows) {
                assert_eq!(found[wanted..], row[wanted..], "{count} from {first}");
            }
            places[count / 2].end -= 1;
            assert_eq!(decode(Rice::INT32, (&bytes, &places), &mut out, wanted), Err(count / 2));
        }
    }
}
