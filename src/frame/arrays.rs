//! Frames that are in memory.

use std::ops::Range;

use ndarray::{
    ArrayBase, ArrayRef3, ArrayView2, ArrayView3, ArrayViewMut2, Axis, Data, Ix3, Zip, s,
};
use num_traits::AsPrimitive;

use super::intake::Intake;
use super::source::Storage;
use super::source::{Extent, Frame};
use super::watch::Watch;
use crate::error::{Error, Result};
use crate::geometry::Image;
use crate::simd::{convert_all, vectorized};

fn copy<T: AsPrimitive<f64>>(
    image: ArrayView2<'_, T>,
    rows: Range<usize>,
    columns: Range<usize>,
    out: &mut [f64],
) {
    let part = image.slice(s![rows, columns]);
    for (row, out) in part.rows().into_iter().zip(out.chunks_exact_mut(part.ncols().max(1))) {
        match row.as_slice() {
            Some(row) => vectorized(
                #[inline(always)]
                || convert_all(row, out, (0, 0), |_, pixel| pixel.as_()),
            ),
            None => Zip::from(out).and(row).for_each(|out, pixel| *out = pixel.as_()),
        }
    }
}

fn lend<T: AsPrimitive<f64>>(
    image: ArrayView2<'_, T>,
    rows: Range<usize>,
    columns: Range<usize>,
    intake: &mut Intake<'_>,
) -> bool {
    let Some(pixels) = image.as_slice() else { return false };
    intake.take(&pixels[rows.start * image.ncols() + columns.start..], image.ncols(), T::as_);
    true
}

impl<T: AsPrimitive<f64>, S: Data<Elem = T> + Sync> Frame for ArrayBase<S, Ix3> {
    fn extent(&self) -> Extent {
        let (images, rows, columns) = self.dim();
        Extent { images, rows, columns }
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent().check(image, &rows, &columns, out.len())?;
        copy(self.index_axis(Axis(0), image.index()), rows, columns, out);
        Ok(())
    }

    fn lend(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        intake: &mut Intake<'_>,
    ) -> Result<bool> {
        self.extent().check(image, &rows, &columns, intake.rows * intake.columns)?;
        Ok(lend(self.index_axis(Axis(0), image.index()), rows, columns, intake))
    }
}

impl<T: AsPrimitive<f64> + Sync> Frame for ArrayRef3<T> {
    fn extent(&self) -> Extent {
        Frame::extent(&self.view())
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        Frame::read(&self.view(), image, rows, columns, out)
    }

    fn lend(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        intake: &mut Intake<'_>,
    ) -> Result<bool> {
        Frame::lend(&self.view(), image, rows, columns, intake)
    }
}

/// A frame made of separate two-dimensional images, in file order.
///
/// ```
/// use masccd_cov::{Frame, frame::Images, ndarray::Array2};
///
/// let arrays = vec![Array2::<u16>::zeros((100, 900)); 16];
/// let frame = Images::new(arrays.iter().map(|image| image.view()))?;
/// assert_eq!(frame.extent().images, 16);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Images<'a, T>(Vec<ArrayView2<'a, T>>);

impl<'a, T> Images<'a, T> {
    /// Borrows the images.
    ///
    /// # Errors
    /// [`Error::Shape`] if their shapes differ.
    pub fn new(images: impl IntoIterator<Item = ArrayView2<'a, T>>) -> Result<Self> {
        let images: Vec<_> = images.into_iter().collect();
        match images.iter().position(|image| image.dim() != images[0].dim()) {
            Some(odd) => Err(Error::shape(format!(
                "the images differ in shape: image 1 is {:?} and image {} is {:?}",
                images[0].dim(),
                odd + 1,
                images[odd].dim()
            ))),
            None => Ok(Self(images)),
        }
    }
}

impl<T: AsPrimitive<f64> + Sync> Frame for Images<'_, T> {
    fn extent(&self) -> Extent {
        let (rows, columns) = self.0.first().map_or((0, 0), |image| image.dim());
        Extent { images: self.0.len(), rows, columns }
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent().check(image, &rows, &columns, out.len())?;
        copy(self.0[image.index()], rows, columns, out);
        Ok(())
    }

    fn lend(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        intake: &mut Intake<'_>,
    ) -> Result<bool> {
        self.extent().check(image, &rows, &columns, intake.rows * intake.columns)?;
        Ok(lend(self.0[image.index()], rows, columns, intake))
    }
}

/// A frame with some pixels left out: those where the mask is `true`, as in NumPy.
///
/// To mask the same pixels in every image, broadcast a two-dimensional mask:
///
/// ```
/// use masccd_cov::{Estimator, frame::Masked, ndarray::Array2, simulate::Simulation};
///
/// let frame = Simulation::paper().rows(50).frame(1)?;
/// let bad = Array2::from_shape_fn((50, 900), |(_, column)| column == 850);
/// let masked = Masked::new(&frame, bad.broadcast((16, 50, 900)).unwrap())?;
/// assert_eq!(Estimator::new(frame.sensor()).estimate(&masked)?.amplifiers[0].invalid, 50);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Masked<'a, F> {
    frame: F,
    mask: ArrayView3<'a, bool>,
}

impl<'a, F: Frame> Masked<'a, F> {
    /// Lays a mask of (images, rows, columns) over a frame.
    ///
    /// # Errors
    /// [`Error::Shape`] if their shapes differ.
    pub fn new(frame: F, mask: ArrayView3<'a, bool>) -> Result<Self> {
        let extent = frame.extent();
        if mask.dim() != (extent.images, extent.rows, extent.columns) {
            return Err(Error::shape(format!(
                "the mask is {:?}, but the frame is {extent}",
                mask.dim()
            )));
        }
        Ok(Self { frame, mask })
    }
}

impl<F: Frame> Frame for Masked<'_, F> {
    fn extent(&self) -> Extent {
        self.frame.extent()
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent().check(image, &rows, &columns, out.len())?;
        self.frame.read(image, rows.clone(), columns.clone(), out)?;
        let mask = self.mask.slice(s![image.index(), rows, columns]);
        let out =
            ArrayViewMut2::from_shape(mask.dim(), out).map_err(|e| Error::shape(e.to_string()))?;
        Zip::from(out).and(mask).for_each(|pixel, &masked| {
            if masked {
                *pixel = f64::NAN;
            }
        });
        Ok(())
    }

    fn saturation_level(&self, image: Image) -> Option<f64> {
        self.frame.saturation_level(image)
    }

    fn storage(&self, image: Image) -> Storage {
        self.frame.storage(image)
    }

    fn watched_by(&self) -> Option<&Watch> {
        self.frame.watched_by()
    }
}
