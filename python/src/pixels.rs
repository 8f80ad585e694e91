//! NumPy's images as a [`Frame`], read in place.
//!
//! They are borrowed as bytes, so that any byte order, alignment and strides will do.

use std::ops::Range;

use masccd_cov::fits::inventory::Entry;
use masccd_cov::frame::Extent;
use masccd_cov::geometry::Image;
use masccd_cov::ndarray::{ArrayView2, ArrayView3, s};
use masccd_cov::{Error, Frame, Result};
use numpy::{PyReadonlyArray2, PyReadonlyArray3};

/// Bytes of (rows, columns, item size), `dtype.str`, and a mask that is not 0 where it hides.
pub type Borrowed<'py> = (PyReadonlyArray3<'py, u8>, String, Option<PyReadonlyArray2<'py, u8>>);

type Decode = fn(ArrayView2<'_, u8>, &mut [f64]);

struct Plane<'a> {
    bytes: ArrayView3<'a, u8>,
    decode: Decode,
    mask: Option<ArrayView2<'a, u8>>,
}

pub struct Pixels<'a> {
    planes: Vec<Plane<'a>>,
    extent: Extent,
    /// For each image that has a header, the level that its `SATURATE` card states.
    saturation: Vec<Option<f64>>,
}

impl<'a> Pixels<'a> {
    pub fn new(images: &'a [Borrowed<'_>], headers: &[Entry]) -> Result<Self> {
        let (rows, columns, _) = images.first().map_or((0, 0, 0), |first| first.0.as_array().dim());
        let plane = |((bytes, dtype, mask), number): (&'a Borrowed<'_>, usize)| {
            let (bytes, mask) = (bytes.as_array(), mask.as_ref().map(|mask| mask.as_array()));
            let (height, width, size) = bytes.dim();
            let shapes = [Some((height, width)), mask.map(|mask| mask.dim())];
            if let Some(odd) = shapes.into_iter().flatten().find(|&dim| dim != (rows, columns)) {
                return Err(Error::shape(format!(
                    "the images differ in shape: image 1 is {:?} and image {number} is {odd:?}",
                    (rows, columns)
                )));
            }
            let decode = decoder(dtype, size)
                .ok_or_else(|| Error::shape(format!("image {number} has the dtype {dtype}")))?;
            Ok(Plane { bytes, decode, mask })
        };
        let planes = images.iter().zip(1..).map(plane).collect::<Result<_>>()?;
        let of_planes = |hdu: &Entry| std::iter::repeat_n(hdu.saturation_level(), hdu.shape[2]);
        let saturation = headers.iter().flat_map(of_planes).collect();
        Ok(Self { planes, extent: Extent { images: images.len(), rows, columns }, saturation })
    }
}

impl Frame for Pixels<'_> {
    fn extent(&self) -> Extent {
        self.extent
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent.check(image, &rows, &columns, out.len())?;
        let Plane { bytes, decode, mask } = &self.planes[image.index()];
        let part = bytes.slice(s![rows.clone(), columns.clone(), ..]);
        for (row, out) in part.outer_iter().zip(out.chunks_exact_mut(columns.len().max(1))) {
            decode(row, out);
        }
        if let Some(mask) = mask {
            let hidden = out.iter_mut().zip(mask.slice(s![rows, columns]));
            hidden.filter(|(_, flag)| **flag != 0).for_each(|(pixel, _)| *pixel = f64::NAN);
        }
        Ok(())
    }

    fn saturation_level(&self, image: Image) -> Option<f64> {
        *self.saturation.get(image.index())?
    }
}

fn decoder(dtype: &str, size: usize) -> Option<Decode> {
    macro_rules! among {
        ($($code:literal $type:ty),*) => {
            match dtype.split_at_checked(1)? {
                $((">", $code) if size == size_of::<$type>() => {
                    Some(|row, out| decode(row, out, |item| <$type>::from_be_bytes(item) as f64))
                }
                ("<" | "|", $code) if size == size_of::<$type>() => {
                    Some(|row, out| decode(row, out, |item| <$type>::from_le_bytes(item) as f64))
                })*
                _ => None,
            }
        };
    }
    among!("u1" u8, "i1" i8, "u2" u16, "i2" i16, "u4" u32, "i4" i32, "u8" u64, "i8" i64, "f4" f32, "f8" f64)
}

fn decode<const N: usize>(
    row: ArrayView2<'_, u8>,
    out: &mut [f64],
    value: impl Fn([u8; N]) -> f64,
) {
    match row.as_slice() {
        Some(bytes) => {
            out.iter_mut().zip(bytes.as_chunks().0).for_each(|(out, &item)| *out = value(item));
        }
        None => {
            for (column, out) in out.iter_mut().enumerate() {
                *out = value(std::array::from_fn(|byte| row[[column, byte]]));
            }
        }
    }
}
