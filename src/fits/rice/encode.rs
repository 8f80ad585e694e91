//! Encoding 32-bit pixels.

use super::parameters::Rice;

/// Appends one tile to `out`. It takes under 5 bytes a pixel, and 5 more.
pub fn encode(pixels: &[i32], out: &mut Vec<u8>) {
    let Rice { block, pixel_bits, selector_bits, verbatim } = Rice::INT32;
    let Some(&first) = pixels.first() else { return };
    let mut bits = Bits { out, pending: 0, count: 0 };
    bits.put(first as u32, pixel_bits);
    let mut last = first;
    let mut folded = [0; Rice::INT32.block];
    for pixels in pixels.chunks(block) {
        let folded = &mut folded[..pixels.len()];
        for (folded, &pixel) in folded.iter_mut().zip(pixels) {
            let difference = pixel.wrapping_sub(std::mem::replace(&mut last, pixel));
            *folded = ((difference << 1) ^ (difference >> 31)) as u32;
        }
        let sum: u64 = folded.iter().copied().map(u64::from).sum();
        let split = (sum / pixels.len() as u64).checked_ilog2().unwrap_or(0);
        if sum == 0 {
            bits.put(0, selector_bits);
        } else if split + 1 >= verbatim {
            bits.put(verbatim, selector_bits);
            folded.iter().for_each(|&value| bits.put(value, pixel_bits));
        } else {
            bits.put(split + 1, selector_bits);
            for &value in &*folded {
                let mut length = (value >> split) + 1 + split;
                while length > 32 {
                    let zeros = (length - 32).min(32);
                    bits.put(0, zeros);
                    length -= zeros;
                }
                bits.put((1 << split) | (value & ((1 << split) - 1)), length);
            }
        }
    }
    bits.finish();
}

struct Bits<'a> {
    out: &'a mut Vec<u8>,
    /// Its low `count` bits, fewer than 32, are yet to be written.
    pending: u64,
    count: u32,
}

impl Bits<'_> {
    #[inline]
    fn put(&mut self, value: u32, length: u32) {
        self.pending = (self.pending << length) | u64::from(value);
        self.count += length;
        if self.count >= 32 {
            self.count -= 32;
            self.out.extend_from_slice(&((self.pending >> self.count) as u32).to_be_bytes());
        }
    }

    fn finish(self) {
        let last = ((self.pending << (32 - self.count)) as u32).to_be_bytes();
        self.out.extend_from_slice(&last[..self.count.div_ceil(8) as usize]);
    }
}
