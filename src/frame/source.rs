//! What every source of pixels has in common.

use std::ops::Range;
use std::sync::Arc;

use super::intake::Intake;
use super::watch::Watch;
use crate::error::{Error, Result};
#[cfg(feature = "fits")]
use crate::fits::FitsFrame;
use crate::geometry::Image;

/// The size of a [`Frame`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Extent {
    /// One for each amplifier.
    pub images: usize,
    /// The rows of each image.
    pub rows: usize,
    /// The columns of each image.
    pub columns: usize,
}

impl Extent {
    /// Checks the arguments of a [`Frame::read`], for those who implement it.
    ///
    /// # Errors
    /// [`Error::Shape`] if the rectangle leaves the frame or does not hold `pixels` pixels.
    pub fn check(
        self,
        image: Image,
        rows: &Range<usize>,
        columns: &Range<usize>,
        pixels: usize,
    ) -> Result<()> {
        let inside = |range: &Range<usize>, length| range.start <= range.end && range.end <= length;
        if image.index() < self.images
            && inside(rows, self.rows)
            && inside(columns, self.columns)
            && rows.len().checked_mul(columns.len()) == Some(pixels)
        {
            return Ok(());
        }
        Err(Error::shape(format!(
            "cannot read rows {rows:?} and columns {columns:?} of image {image} into {pixels} values: the frame is {self}"
        )))
    }
}

impl std::fmt::Display for Extent {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} images of {} rows × {} columns", self.images, self.rows, self.columns)
    }
}

/// One readout: an image for each amplifier, all of one shape, in ADU.
///
/// Any three-dimensional `ndarray` array of (images, rows, columns) is a frame, whatever its
/// number type and memory layout. So is an `ArrayRef3`, and any frame behind a reference, a `Box` or
/// an `Arc`. Estimators read a few rows at a time, from many threads.
///
/// A source of your own needs two methods, and reports its failures as [`Error::Source`]:
///
/// ```
/// use std::ops::Range;
///
/// use masccd_cov::{Frame, Result, frame::Extent, geometry::Image};
///
/// /// A controller's buffer, which holds all amplifiers' readings of a pixel side by side.
/// struct Interleaved(Extent, Vec<i32>);
///
/// impl Frame for Interleaved {
///     fn extent(&self) -> Extent {
///         self.0
///     }
///
///     fn read(&self, image: Image, rows: Range<usize>, columns: Range<usize>, out: &mut [f64]) -> Result<()> {
///         let Self(extent, words) = self;
///         extent.check(image, &rows, &columns, out.len())?;
///         let places = rows.flat_map(|row| columns.clone().map(move |n| row * extent.columns + n));
///         for (out, place) in out.iter_mut().zip(places) {
///             *out = words[place * extent.images + image.index()].into();
///         }
///         Ok(())
///     }
/// }
///
/// let frame = Interleaved(Extent { images: 2, rows: 1, columns: 3 }, vec![1, 2, 3, 4, 5, 6]);
/// let mut row = [0.0; 3];
/// frame.read(Image::new(2)?, 0..1, 0..3, &mut row)?;
/// assert_eq!(row, [2.0, 4.0, 6.0]);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
pub trait Frame: Sync {
    /// Its size.
    fn extent(&self) -> Extent;

    /// Writes a rectangle of one image into `out`, row after row. A pixel that is not a
    /// measurement is NaN.
    ///
    /// # Errors
    /// [`Error::Shape`] as in [`Extent::check`], or whatever keeps the source from delivering.
    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()>;

    /// The ADU from which an image's readings are saturated, if the source states that, as a FITS file
    /// does in its `SATURATE` card. A [stack](crate::stack) leaves such readings out.
    fn saturation_level(&self, _: Image) -> Option<f64> {
        None
    }

    /// For this crate's own use: where an image is stored, and how it has been arranged since.
    #[doc(hidden)]
    fn storage(&self, _: Image) -> Storage {
        Storage::default()
    }

    /// For this crate's own use: whom to tell of progress.
    #[doc(hidden)]
    fn watched_by(&self) -> Option<&Watch> {
        None
    }

    /// For this crate's own use: the files whose headers speak of these very pixels.
    #[doc(hidden)]
    #[cfg(feature = "fits")]
    fn as_fits_frame(&self) -> Option<&FitsFrame> {
        None
    }

    /// A short cut for this crate's own frames: hands over the rectangle as it is stored, if that
    /// can be done, and saves the copy that [`read`](Self::read) makes.
    #[doc(hidden)]
    fn lend(&self, _: Image, _: Range<usize>, _: Range<usize>, _: &mut Intake<'_>) -> Result<bool> {
        Ok(false)
    }
}

/// Where an image is stored, and what has been done to it as it is read.
#[derive(Debug, Clone, Copy, Default)]
pub struct Storage {
    /// The HDU that holds it, if the frame is one FITS file.
    pub(crate) hdu: Option<usize>,
    pub(crate) is_mirrored: bool,
    pub(crate) is_flipped: bool,
    pub(crate) is_inverted: bool,
}

macro_rules! frame_behind {
    ($($pointer:ty),*) => {$(
        impl<F: Frame + ?Sized> Frame for $pointer {
            fn extent(&self) -> Extent {
                F::extent(self)
            }

            fn read(
                &self,
                image: Image,
                rows: Range<usize>,
                columns: Range<usize>,
                out: &mut [f64],
            ) -> Result<()> {
                F::read(self, image, rows, columns, out)
            }

            fn saturation_level(&self, image: Image) -> Option<f64> {
                F::saturation_level(self, image)
            }

            fn storage(&self, image: Image) -> Storage {
                F::storage(self, image)
            }

            fn watched_by(&self) -> Option<&Watch> {
                F::watched_by(self)
            }

            #[cfg(feature = "fits")]
            fn as_fits_frame(&self) -> Option<&FitsFrame> {
                F::as_fits_frame(self)
            }

            fn lend(
                &self,
                image: Image,
                rows: Range<usize>,
                columns: Range<usize>,
                intake: &mut Intake<'_>,
            ) -> Result<bool> {
                F::lend(self, image, rows, columns, intake)
            }
        }
    )*};
}

frame_behind!(&F, Box<F>);

impl<F: Frame + Send + ?Sized> Frame for Arc<F> {
    fn extent(&self) -> Extent {
        F::extent(self)
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        F::read(self, image, rows, columns, out)
    }

    fn saturation_level(&self, image: Image) -> Option<f64> {
        F::saturation_level(self, image)
    }

    fn storage(&self, image: Image) -> Storage {
        F::storage(self, image)
    }

    fn watched_by(&self) -> Option<&Watch> {
        F::watched_by(self)
    }

    #[cfg(feature = "fits")]
    fn as_fits_frame(&self) -> Option<&FitsFrame> {
        F::as_fits_frame(self)
    }

    fn lend(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        intake: &mut Intake<'_>,
    ) -> Result<bool> {
        F::lend(self, image, rows, columns, intake)
    }
}
