//! Decoding, several tiles at a time.
//!
//! Where a code starts depends on the code before it, so one tile leaves most of a processor idle.
//! Tiles are therefore decoded in step, and the differences are summed in a pass of their own.

use super::parameters::Rice;
use crate::simd::vectorized;

/// The bits that one load is sure to deliver: 64, less an offset within the first byte.
const WINDOW: u32 = 57;

/// Decodes tiles of equal length into `outs`, and tells which of them were sound.
///
/// Only the pixels from `wanted` on are finished; those before it hold no meaning.
pub fn decode<const N: usize>(
    rice: Rice,
    tiles: [&[u8]; N],
    mut outs: [&mut [i32]; N],
    wanted: usize,
) -> [bool; N] {
    vectorized(
        #[inline(always)]
        move || {
            let mut streams = tiles.map(|bytes| Bits { bytes, position: 0 });
            let firsts = streams.each_mut().map(|bits| bits.take(rice.pixel_bits) as i32);
            let pixels = outs[0].len();
            for start in (0..pixels).step_by(rice.block) {
                let end = pixels.min(start.saturating_add(rice.block));
                blocks(rice, &mut streams, outs.each_mut().map(|out| &mut out[start..end]));
            }
            for (out, first) in outs.into_iter().zip(firsts) {
                integrate(out, first, wanted, rice.pixel_bits);
            }
            streams.map(|bits| bits.position.div_ceil(8) == bits.bytes.len())
        },
    )
}

/// Reads the folded differences of the next block of each tile.
#[inline(always)]
fn blocks<const N: usize>(rice: Rice, streams: &mut [Bits<'_>; N], mut outs: [&mut [i32]; N]) {
    let mut selectors = [0; N];
    let (mut lowest, mut highest) = (u32::MAX, 0);
    for (selector, bits) in selectors.iter_mut().zip(streams.iter_mut()) {
        *selector = bits.take(rice.selector_bits);
        (lowest, highest) = (lowest.min(*selector), highest.max(*selector));
    }
    // As many codes to a load as nearly always fit.
    let done = match highest {
        _ if lowest == 0 || highest >= rice.verbatim => 0,
        ..=11 => groups::<N, 4>(streams, selectors, &mut outs),
        _ => groups::<N, 2>(streams, selectors, &mut outs),
    };
    for lane in 0..N {
        if done < outs[lane].len() {
            streams[lane].position =
                streams[lane].codes(rice, selectors[lane], &mut outs[lane][done..]);
        }
    }
}

/// Reads `G` codes from one load, each tile in turn, and returns how many it read of each.
#[inline(always)]
fn groups<const N: usize, const G: usize>(
    streams: &mut [Bits<'_>; N],
    selectors: [u32; N],
    outs: &mut [&mut [i32]; N],
) -> usize {
    let count = outs[0].len() / G;
    let outs = outs.each_mut().map(|out| &mut out.as_chunks_mut::<G>().0[..count]);
    #[expect(clippy::needless_range_loop, reason = "the tiles advance in step")]
    for group in 0..count {
        for lane in 0..N {
            let (bits, out) = (&mut streams[lane], &mut outs[lane][group]);
            let selector = selectors[lane];
            let split = selector.wrapping_sub(1);
            let mut window = bits.peek();
            let mut length = selector.wrapping_mul(G as u32);
            for out in &mut *out {
                let zeros = window.leading_zeros();
                let code = window.wrapping_shl(zeros);
                // The closing one of the unary part comes along with the low bits, and counts 1.
                let low = code.wrapping_shr(selector.wrapping_neg()) as u32;
                *out = zeros.wrapping_sub(1).wrapping_shl(split).wrapping_add(low) as i32;
                window = code.wrapping_shl(selector);
                length = length.wrapping_add(zeros);
            }
            bits.position = if length <= WINDOW {
                bits.position.wrapping_add(length as usize)
            } else {
                bits.long_codes(split, out)
            };
        }
    }
    count * G
}

/// Turns folded differences into pixels, from `wanted` on.
#[inline(always)]
fn integrate(values: &mut [i32], first: i32, wanted: usize, pixel_bits: u32) {
    let unfold = |folded: i32| (folded as u32 >> 1) as i32 ^ -(folded & 1);
    let (before, values) = values.split_at_mut(wanted);
    let mut pixel = before.iter().fold(first, |sum, &folded| sum.wrapping_add(unfold(folded)));
    values.iter_mut().for_each(|value| *value = unfold(*value));
    for value in &mut *values {
        pixel = pixel.wrapping_add(*value);
        *value = pixel;
    }
    match pixel_bits {
        8 => values.iter_mut().for_each(|value| *value = (*value as u8).into()),
        16 => values.iter_mut().for_each(|value| *value = (*value as i16).into()),
        _ => {}
    }
}

/// A place in a tile. Past the end it reads zeros, and a tile that does not end on its last byte
/// is damaged: so the loops need no exit for errors.
#[derive(Clone, Copy)]
struct Bits<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl Bits<'_> {
    /// The next [`WINDOW`] bits or more, from the top down.
    #[inline(always)]
    fn peek(self) -> u64 {
        let byte = self.position / 8;
        let word = match self.bytes.get(byte..byte + 8).and_then(<[u8]>::first_chunk) {
            Some(bytes) => u64::from_be_bytes(*bytes),
            None => last_word(self.bytes, byte),
        };
        word << (self.position % 8)
    }

    /// The next 0 to 32 bits.
    #[inline(always)]
    fn take(&mut self, length: u32) -> u32 {
        let value = (self.peek() >> 32) >> (32 - length);
        self.position += length as usize;
        value as u32
    }

    fn past_end(self) -> usize {
        (self.bytes.len() + 1) * 8
    }

    /// Reads any block, or the rest of one, and returns the position after it.
    #[inline(never)]
    fn codes(mut self, rice: Rice, selector: u32, out: &mut [i32]) -> usize {
        match selector {
            0 => out.fill(0),
            _ if selector < rice.verbatim => return self.long_codes(selector - 1, out),
            _ if selector == rice.verbatim => out.fill_with(|| self.take(rice.pixel_bits) as i32),
            _ => return self.past_end(),
        }
        self.position
    }

    /// Reads codes of any length, and returns the position after them.
    #[cold]
    #[inline(never)]
    fn long_codes(mut self, split: u32, out: &mut [i32]) -> usize {
        for out in out {
            let start = self.position;
            loop {
                let zeros = self.peek().leading_zeros().min(WINDOW);
                self.position += zeros as usize;
                if zeros < WINDOW {
                    break;
                }
                if self.position >= self.past_end() {
                    return self.past_end();
                }
            }
            let high = (self.position - start) as u32;
            self.position += 1;
            *out = ((high << split) | self.take(split)) as i32;
        }
        self.position
    }
}

#[cold]
fn last_word(bytes: &[u8], start: usize) -> u64 {
    let rest = bytes.get(start..).unwrap_or_default();
    rest.iter()
        .zip((0..8).rev())
        .fold(0, |word, (&byte, place)| word | u64::from(byte) << (8 * place))
}
