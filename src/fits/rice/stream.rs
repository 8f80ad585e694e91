//! Decoding one tile, block by block.

use super::parameters::Rice;

/// The bits that one load is sure to deliver: 64, less an offset within the first byte.
pub(super) const WINDOW: u32 = 57;

/// A place in a tile. Past the end it reads zeros, and a tile whose codes do not stop at its end
/// is damaged: so the loops need no exit for errors.
#[derive(Clone, Copy)]
pub(super) struct Stream<'a> {
    bytes: &'a [u8],
    /// In bits.
    pub position: usize,
    /// The last that was decoded. Only its lowest `pixel_bits` count.
    pub pixel: i32,
}

/// The difference that a code stands for: 0, −1, 1, −2 and so on.
#[inline(always)]
pub(super) fn unfold(folded: u32) -> i32 {
    (folded >> 1) as i32 ^ -(folded as i32 & 1)
}

impl<'a> Stream<'a> {
    /// The tile that ends with `bytes`, and begins at this one of them.
    pub fn new(rice: Rice, bytes: &'a [u8], start: usize) -> Self {
        let mut this = Self { bytes, position: 8 * start, pixel: 0 };
        this.pixel = this.take(rice.pixel_bits) as i32;
        this
    }

    /// Whether nothing is left, or one spare byte. CFITSIO passes over a longer rest too, but a tile has
    /// no checksum, and codes that stop early are often the only sign of damage.
    pub fn is_at_end(&self) -> bool {
        matches!(self.bytes.get(self.position.div_ceil(8)..), Some([] | [_]))
    }

    /// Decodes the next block.
    #[inline(always)]
    pub fn block(&mut self, rice: Rice, out: &mut [i32]) {
        match self.take(rice.selector_bits) {
            0 => out.fill(0),
            coded if coded < rice.verbatim => self.codes(coded, out),
            raw if raw == rice.verbatim => out.fill_with(|| self.take(rice.pixel_bits) as i32),
            _ => self.position = self.past_end(),
        }
        for value in out {
            self.pixel = self.pixel.wrapping_add(unfold(*value as u32));
            *value = self.pixel;
        }
    }

    /// A code is some zeros, a one, and `selector − 1` low bits.
    #[inline(always)]
    fn codes(&mut self, selector: u32, out: &mut [i32]) {
        let (mut window, mut left) = (0u64, 0);
        for out in out {
            let mut zeros = window.leading_zeros();
            if zeros + selector > left {
                (window, left) = (self.peek(), WINDOW);
                zeros = window.leading_zeros();
                if zeros + selector > left {
                    (*out, left) = (self.long_code(selector - 1), 0);
                    continue;
                }
            }
            // The one comes along with the low bits, and counts as one of the zeros.
            let low = (window << zeros >> (64 - selector)) as u32;
            *out = (zeros.wrapping_sub(1) << (selector - 1)).wrapping_add(low) as i32;
            (window, left) = (window << selector << zeros, left - selector - zeros);
            self.position += (zeros + selector) as usize;
        }
    }

    /// A code that one load does not hold.
    #[inline(always)]
    fn long_code(&mut self, low_bits: u32) -> i32 {
        let start = self.position;
        loop {
            let zeros = self.peek().leading_zeros().min(WINDOW);
            self.position += zeros as usize;
            if zeros < WINDOW {
                break;
            }
            if self.position >= self.past_end() {
                self.position = self.past_end();
                return 0;
            }
        }
        let high = (self.position - start) as u32;
        self.position += 1;
        ((high << low_bits) | self.take(low_bits)) as i32
    }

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
}

#[cold]
fn last_word(bytes: &[u8], start: usize) -> u64 {
    let rest = bytes.get(start..).unwrap_or_default();
    rest.iter()
        .zip((0..8).rev())
        .fold(0, |word, (&byte, place)| word | u64::from(byte) << (8 * place))
}
