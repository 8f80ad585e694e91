//! From stored numbers to ADU.

use super::fault::Outcome;
use super::header::Header;
use crate::frame::Intake;
use crate::simd::{convert_all, vectorized};

/// The type of the stored numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Bitpix {
    U8 = 8,
    I16 = 16,
    I32 = 32,
    I64 = 64,
    F32 = -32,
    F64 = -64,
}

impl Bitpix {
    const ALL: [Self; 6] = [Self::U8, Self::I16, Self::I32, Self::I64, Self::F32, Self::F64];

    pub fn read(header: Header<'_>, name: &str) -> Outcome<Self> {
        let card = header.required(name)?;
        let code = card.integer()?;
        let known = Self::ALL.into_iter().find(|&bitpix| bitpix as i64 == code);
        known.ok_or_else(|| card.is_not("8, 16, 32, 64, -32 or -64"))
    }

    pub fn bytes(self) -> usize {
        (self as i32).unsigned_abs() as usize / 8
    }

    pub fn is_float(self) -> bool {
        (self as i32) < 0
    }

    pub fn holds(self, value: i64) -> bool {
        match self {
            Self::U8 => u8::try_from(value).is_ok(),
            Self::I16 => i16::try_from(value).is_ok(),
            Self::I32 => i32::try_from(value).is_ok(),
            Self::I64 | Self::F32 | Self::F64 => true,
        }
    }
}

/// `BSCALE`, `BZERO` and `BLANK`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Scaling {
    pub scale: f64,
    pub zero: f64,
    pub blank: Option<i64>,
}

impl Scaling {
    pub const NONE: Self = Self { scale: 1.0, zero: 0.0, blank: None };

    pub fn read(header: Header<'_>, bitpix: Bitpix) -> Outcome<Self> {
        let scale = header.number("BSCALE")?.unwrap_or(1.0);
        if scale == 0.0 {
            return Err(header.required("BSCALE")?.is_not("a scale that keeps pixels apart"));
        }
        let zero = header.number("BZERO")?.unwrap_or(0.0);
        let blank = if bitpix.is_float() { None } else { header.integer("BLANK")? };
        Ok(Self { scale, zero, blank })
    }

    /// Fills `out` from the big-endian numbers at the start of `bytes`.
    pub fn convert(self, bitpix: Bitpix, bytes: &[u8], out: &mut [f64]) {
        self.decode(bitpix, bytes, out);
    }

    /// Gives `out` the big-endian numbers in `bytes`, and the way from one of them to ADU.
    pub fn decode(self, bitpix: Bitpix, bytes: &[u8], out: impl Sink) {
        match bitpix {
            Bitpix::U8 => self.integers(bytes, out, i32::from),
            Bitpix::I16 => {
                self.integers(bytes.as_chunks().0, out, |b| i16::from_be_bytes(b).into())
            }
            Bitpix::I32 => self.integers(bytes.as_chunks().0, out, i32::from_be_bytes),
            Bitpix::I64 => self.long_integers(bytes.as_chunks().0, out),
            Bitpix::F32 => {
                self.floats(bytes.as_chunks().0, out, |b| f32::from_be_bytes(b).into());
            }
            Bitpix::F64 => self.floats(bytes.as_chunks().0, out, f64::from_be_bytes),
        }
    }

    pub fn integers<T: Copy>(self, stored: &[T], out: impl Sink, value: impl Fn(T) -> i32) {
        match self.blank.and_then(|blank| i32::try_from(blank).ok()) {
            None => out.fill_from(stored, move |x| self.apply(value(x).into())),
            Some(blank) => out.fill_from(stored, move |x| match value(x) {
                x if x == blank => f64::NAN,
                x => self.apply(x.into()),
            }),
        }
    }

    fn long_integers(self, stored: &[[u8; 8]], out: impl Sink) {
        // Unsigned values are stored near −2⁶³, where a float would round them away.
        let whole_zero = self.scale == 1.0 && self.zero.fract() == 0.0 && self.zero.abs() < 1e30;
        let offset = (whole_zero && self.zero != 0.0).then_some(self.zero as i128);
        out.fill_from(stored, move |bytes| match (i64::from_be_bytes(bytes), offset) {
            (x, _) if Some(x) == self.blank => f64::NAN,
            (x, Some(offset)) => (i128::from(x) + offset) as f64,
            (x, None) => self.apply(x as f64),
        });
    }

    fn floats<T: Copy>(self, stored: &[T], out: impl Sink, value: impl Fn(T) -> f64) {
        if (self.scale, self.zero) == (1.0, 0.0) {
            out.fill_from(stored, value);
        } else {
            out.fill_from(stored, move |x| self.apply(value(x)));
        }
    }

    #[inline(always)]
    pub fn apply(self, stored: f64) -> f64 {
        stored * self.scale + self.zero
    }
}

#[inline(always)]
fn finite(value: f64) -> f64 {
    if value.is_finite() { value } else { f64::NAN }
}

/// Where decoded pixels go. It takes an infinity for no measurement.
pub(super) trait Sink {
    fn fill_from<T: Copy>(self, stored: &[T], adu: impl Fn(T) -> f64);
}

impl Sink for &mut [f64] {
    fn fill_from<T: Copy>(self, stored: &[T], adu: impl Fn(T) -> f64) {
        vectorized(
            #[inline(always)]
            move || convert_all(stored, self, (0, 0), |_, x| finite(adu(x))),
        );
    }
}

/// With the pixels from one row to the next.
impl Sink for (&mut Intake<'_>, usize) {
    fn fill_from<T: Copy>(self, stored: &[T], adu: impl Fn(T) -> f64) {
        self.0.take(stored, self.1, adu);
    }
}
