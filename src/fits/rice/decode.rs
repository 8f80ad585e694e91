//! Decoding many tiles in step, one to each lane of a vector.
//!
//! Where a code starts depends on the code before it, so one tile leaves most of a processor idle.
//! Only the usual block is decoded in step. Any other is done again by its own [`Stream`].

use std::array::from_fn;
use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::parameters::Rice;
use super::stream::{Stream, WINDOW, unfold};
use crate::simd::{ARCH, vectorized};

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
    let mut done = 0;
    if places.len() >= LEAST_LANES && rice.block == BLOCK {
        ARCH.dispatch(InStep { rice, bytes, streams: &mut streams, out, wanted });
        done = pixels / BLOCK * BLOCK;
    }
    vectorized(
        #[inline(always)]
        || {
            for (stream, out) in streams.iter_mut().zip(out.chunks_exact_mut(pixels)) {
                // A copy stays in the registers.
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

/// Decodes all whole blocks of the streams.
struct InStep<'a, 'b> {
    rice: Rice,
    bytes: &'a [u8],
    streams: &'b mut [Stream<'a>],
    out: &'b mut [i32],
    wanted: usize,
}

impl WithSimd for InStep<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { rice, bytes, streams, out, wanted } = self;
        let (width, mut block) = (out.len() / streams.len(), [[0; LANES]; BLOCK]);
        let mut lanes = Lanes::of(streams, bytes);
        for first in (0..width / BLOCK).map(|block| block * BLOCK) {
            let before = lanes;
            let failed = lanes.block::<S>(rice, bytes, &mut block);
            if first + BLOCK > wanted {
                for (lane, out) in (0..LANES).zip(out.chunks_exact_mut(width)) {
                    out[first..][..BLOCK]
                        .iter_mut()
                        .zip(&block)
                        .for_each(|(out, all)| *out = all[lane]);
                }
            }
            if failed != [false; LANES] {
                for (lane, (stream, out)) in
                    (0..LANES).zip(streams.iter_mut().zip(out.chunks_exact_mut(width)))
                {
                    lanes.put_back(lane, stream);
                    if failed[lane] {
                        before.put_back(lane, stream);
                        stream.block(rice, &mut out[first..][..BLOCK]);
                    }
                }
                lanes = Lanes::of(streams, bytes);
            }
        }
        (0..LANES).zip(streams).for_each(|(lane, stream)| lanes.put_back(lane, stream));
    }
}

/// What each tile's [`Stream`] would hold.
#[derive(Clone, Copy)]
struct Lanes {
    positions: [u64; LANES],
    pixels: [i32; LANES],
    /// The next 64 bits. What follows them is loaded while they are decoded, since that is slow.
    windows: [u64; LANES],
}

impl Lanes {
    /// Spare lanes repeat the first tile.
    #[inline(always)]
    fn of(streams: &[Stream<'_>], bytes: &[u8]) -> Self {
        let of = |lane: usize| streams.get(lane).unwrap_or(&streams[0]);
        let (positions, pixels) =
            (from_fn(|lane| of(lane).position as u64), from_fn(|lane| of(lane).pixel));
        let mut this = Self { positions, pixels, windows: [0; LANES] };
        let (first, last) = (this.peek(bytes, 0), this.peek(bytes, 7));
        this.windows = from_fn(|lane| first[lane] | last[lane] >> 56);
        this
    }

    #[inline(always)]
    fn put_back(&self, lane: usize, stream: &mut Stream<'_>) {
        (stream.position, stream.pixel) = (self.positions[lane] as usize, self.pixels[lane]);
    }

    /// Decodes the next block of each tile, and tells in which that has failed.
    #[inline(always)]
    fn block<S: Simd>(
        &mut self,
        rice: Rice,
        bytes: &[u8],
        out: &mut [[i32; LANES]; BLOCK],
    ) -> [bool; LANES] {
        let (mut selectors, mut longest, mut highest) = ([0; LANES], [0; LANES], 0);
        let (next, bits) = (self.peek(bytes, 8), u64::from(rice.selector_bits));
        for lane in 0..LANES {
            let selector = self.windows[lane] >> (64 - bits);
            let is_coded = selector.wrapping_sub(1) < u64::from(rice.verbatim) - 1;
            (selectors[lane], longest[lane]) = if is_coded { (selector, 0) } else { (1, 64) };
            highest = selectors[lane].max(highest);
            self.windows[lane] <<= bits;
            self.advance(lane, bits, next[lane]);
        }
        // As many codes to a load as nearly always fit.
        let together: usize = if highest <= 11 { 4 } else { 2 };
        for out in out.chunks_exact_mut(together) {
            let (next, mut lengths) = (self.peek(bytes, 8), [0u64; LANES]);
            for out in &mut *out {
                for lane in 0..LANES {
                    let (window, selector) = (self.windows[lane], selectors[lane]);
                    let zeros = leading_zeros::<S>(window);
                    let code = window << (zeros % 64);
                    let low = code >> (selector.wrapping_neg() % 64);
                    out[lane] = (zeros << (selector.wrapping_sub(1) % 64)).wrapping_add(low) as i32;
                    self.windows[lane] = code << (selector % 64);
                    lengths[lane] = lengths[lane].wrapping_add(zeros);
                }
            }
            for lane in 0..LANES {
                let length = lengths[lane].wrapping_add(selectors[lane] << together.ilog2());
                longest[lane] = longest[lane].max(length);
                self.advance(lane, length, next[lane]);
            }
        }
        // The one that ends the zeros has come along with the low bits.
        let ones = selectors.map(|selector| 1u32.wrapping_shl(selector as u32) >> 1);
        for out in out {
            for lane in 0..LANES {
                let difference = unfold((out[lane] as u32).wrapping_sub(ones[lane]));
                self.pixels[lane] = self.pixels[lane].wrapping_add(difference);
                out[lane] = self.pixels[lane];
            }
        }
        let mut failed = [false; LANES];
        for lane in 0..LANES {
            failed[lane] = (longest[lane] > WINDOW.into())
                | (self.positions[lane] / 8 + 16 > bytes.len() as u64);
        }
        failed
    }

    /// Fills up a window that has lost some bits with the `next` ones.
    #[inline(always)]
    fn advance(&mut self, lane: usize, bits: u64, next: u64) {
        self.windows[lane] |= next >> (bits.wrapping_neg() % 64);
        self.positions[lane] = self.positions[lane].wrapping_add(bits);
    }

    /// The [`WINDOW`] bits of each tile that lie some bytes `ahead`. They are wrong in the last 8 bytes.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the loops over the lanes become vectors")]
    fn peek(&self, bytes: &[u8], ahead: usize) -> [u64; LANES] {
        let mut words = [0; LANES];
        let Some(last) = bytes.len().checked_sub(8) else { return words };
        for lane in 0..LANES {
            let first = ((self.positions[lane] / 8) as usize).wrapping_add(ahead).min(last);
            words[lane] = bytes[first..].first_chunk().map_or(0, |word| u64::from_ne_bytes(*word));
        }
        for lane in 0..LANES {
            words[lane] = u64::from_be(words[lane]) << (self.positions[lane] % 8);
        }
        words
    }
}

/// Only the widest vectors can count zeros. The others find the exponent of a float, which gives far too
/// many where there are over 51.
#[inline(always)]
fn leading_zeros<S: Simd>(bits: u64) -> u64 {
    const WHOLE: f64 = (1u64 << 52) as f64;
    if S::U64_LANES >= 8 {
        return (bits | 1).leading_zeros().into();
    }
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
    fn the_exponent_counts_the_zeros() {
        for (zeros, rest) in (0..64).flat_map(|zeros| [(zeros, 0), (zeros, u64::MAX)]) {
            let found = leading_zeros::<pulp::Scalar>((1 << 63 | rest) >> zeros);
            assert!(if zeros < 52 { found == zeros } else { found > 64 }, "{zeros}: {found}");
        }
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
