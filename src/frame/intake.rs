//! From a frame's stored numbers to centred electrons, in one pass.

use crate::simd::{NextRows, VECTOR, convert_all, prefetch_at, vectorized};

/// Rows that are read and centred together. They fit the second-level cache.
pub(crate) const RUN_ROWS: usize = 16;

/// How far ahead rows are fetched: the processor does not guess from one short row to the next.
const ROWS_AHEAD: usize = 4;

/// Electrons from the centre beyond which a pixel is no measurement, and its square no `f32`.
pub(crate) const LARGEST: f32 = 1e15;

/// The fewest equal pixels that can show a stopped readout, unless their value stands apart.
pub(crate) const LONG_REPEAT: usize = 8;

/// A run of one image's rows on its way into working form: `f32` electrons from a typical value,
/// with NaN for what is not a measurement.
#[derive(Debug)]
pub struct Intake<'a> {
    /// The first row's place, and all that follows it.
    pub(crate) out: &'a mut [f32],
    /// From one row to the next in `out`.
    pub(crate) out_stride: usize,
    pub(crate) rows: usize,
    pub(crate) columns: usize,
    pub(crate) per_adu: f64,
    pub(crate) saturation: f64,
    /// Whether it is the last run of its block.
    #[cfg_attr(not(feature = "fits"), expect(dead_code, reason = "only files need to know"))]
    pub(crate) is_last: bool,
    pub(crate) found: Found,
}

/// What an [`Intake`] saw.
#[derive(Debug, Default)]
pub(crate) struct Found {
    /// The ADU taken off.
    pub centre: f64,
    /// The NaN in each row.
    pub holes: [usize; RUN_ROWS],
    /// For each row, the farthest that a valid pixel lies from the centre.
    pub largest: [f32; RUN_ROWS],
    /// For each row, whether it ends as it would if the readout had stopped.
    pub may_have_stopped: [bool; RUN_ROWS],
    /// The rows that follow, if the frame holds them in memory.
    pub next_rows: NextRows,
}

impl Intake<'_> {
    /// Takes rows that start `stride` apart in `stored`, which may go on past them.
    pub(crate) fn take<T: Copy>(&mut self, stored: &[T], stride: usize, adu: impl Fn(T) -> f64) {
        match self.typical(stored, stride, &adu) {
            // The centre stays in its stored type, which lets the compiler subtract an `f32` as one.
            Some(centre) => vectorized(
                #[inline(always)]
                || self.convert(stored, stride, &adu, adu(centre)),
            ),
            None => self.convert(stored, stride, &adu, 0.0),
        }
        if let Some(next) = stored.get(self.rows * stride..self.rows * stride + self.columns) {
            self.found.next_rows = NextRows::new(next, stride);
        }
    }

    /// The median of a few valid pixels: near enough to the mean, whatever outliers there are.
    fn typical<T: Copy>(&self, stored: &[T], stride: usize, adu: impl Fn(T) -> f64) -> Option<T> {
        const SAMPLES: usize = 9;
        let valid = |&pixel: &T| adu(pixel).abs() < self.saturation;
        let row = |row: usize| &stored[row * stride..][..self.columns];
        let mut sample = [stored[0]; SAMPLES];
        for (k, sample) in sample.iter_mut().enumerate() {
            let part = |length: usize| (2 * k + 1) * length / (2 * SAMPLES);
            let at = part(self.rows) * stride + part(self.columns);
            *sample = stored[at];
            prefetch_at(stored, at + self.rows * stride);
        }
        for (k, sample) in sample.iter_mut().enumerate().filter(|(_, pixel)| !valid(pixel)) {
            let rows = (0..self.rows).map(|later| (k * self.rows / SAMPLES + later) % self.rows);
            *sample = rows.flat_map(row).copied().find(valid)?;
        }
        // Counting has no branches to mispredict, as sorting would.
        let values = sample.map(&adu);
        let count = |below: &dyn Fn(f64) -> bool| values.iter().filter(|&&x| below(x)).count();
        let distance =
            |k: &usize| count(&|value| value < values[*k]).max(count(&|value| value > values[*k]));
        // An absurd centre would overflow the sums; against zero such pixels are left out.
        (0..SAMPLES).min_by_key(distance).filter(|&k| values[k].abs() < 1e30).map(|k| sample[k])
    }

    #[inline(always)]
    fn convert<T: Copy>(
        &mut self,
        stored: &[T],
        stride: usize,
        adu: impl Fn(T) -> f64,
        centre: f64,
    ) {
        let Self { out, out_stride, rows, columns, per_adu, saturation, found, .. } = self;
        let (out_stride, columns, saturation) = (*out_stride, *columns, *saturation);
        let unsaturated = (saturation - centre.abs()) * *per_adu / 1.001;
        let (per_adu, plain) = (*per_adu as f32, LARGEST.min(unsaturated as f32));
        *found = Found { centre, ..Found::default() };
        for row in 0..*rows {
            let stored = &stored[row * stride..][..columns];
            let out = &mut out[row * out_stride..][..columns];
            // The bits of positive floats sort as they do, with NaN on top.
            let mut bits = [0; VECTOR];
            convert_all(
                stored,
                out,
                (ROWS_AHEAD * stride, ROWS_AHEAD * out_stride),
                |place, pixel| {
                    let value = (adu(pixel) - centre) as f32 * per_adu;
                    bits[place] = value.abs().to_bits().max(bits[place]);
                    value
                },
            );
            found.largest[row] = f32::from_bits(bits.into_iter().fold(0, u32::max));
            if found.largest[row].is_nan() || found.largest[row] >= plain {
                let (mut holes, mut largest) = (0u32, 0);
                for (value, &pixel) in out.iter_mut().zip(stored) {
                    let valid = (adu(pixel).abs() < saturation) & (value.abs() < LARGEST);
                    holes = holes.wrapping_add(u32::from(!valid));
                    largest = largest.max(if valid { value.abs().to_bits() } else { 0 });
                    *value = if valid { *value } else { f32::NAN };
                }
                (found.holes[row], found.largest[row]) = (holes as usize, f32::from_bits(largest));
            }
            let mut backwards =
                stored.iter().rev().map(|&pixel| adu(pixel)).filter(|x| x.is_finite());
            let Some(last) = backwards.next() else { continue };
            let equal = backwards.take(LONG_REPEAT - 1).position(|pixel| pixel != last);
            let is_extreme = ((last - centre) as f32 * per_adu).abs() >= found.largest[row];
            found.may_have_stopped[row] =
                last == 0.0 || equal.is_none_or(|more| more > 0 && is_extreme);
        }
    }
}
