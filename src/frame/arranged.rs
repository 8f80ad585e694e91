//! Amplifiers that share a stored image, or are stored against their readout order.

use std::ops::Range;

use super::intake::Intake;
use super::source::{Extent, Frame, Storage};
use super::watch::Watch;
use crate::error::{Error, Result};
use crate::geometry::{Arrangement, Image, Selection, Split};

/// A frame whose images are split, mirrored, flipped and inverted as they are read. See [`Arrangement`].
#[derive(Debug, Clone)]
pub struct Arranged<F> {
    frame: F,
    extent: Extent,
    parts: Vec<Part>,
}

impl<F: Frame> Arranged<F> {
    /// Views a frame as one image for each amplifier, in readout order.
    ///
    /// # Errors
    /// [`Error::Shape`] if the split does not divide the images, or an image is named that is not
    /// there; [`Error::Setting`] for an arrangement that fits no frame.
    pub fn new(frame: F, arrangement: &Arrangement) -> Result<Self> {
        let stored = frame.extent();
        let [columns, rows] = part_shape([stored.columns, stored.rows], arrangement.split)
            .map_err(|reason| Error::misfit("split", reason))?;
        let parts = Part::all(&vec![[columns, rows]; stored.images], arrangement)?;
        Ok(Self { frame, extent: Extent { images: parts.len(), rows, columns }, parts })
    }
}

impl<F: Frame> Frame for Arranged<F> {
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
        let part = &self.parts[image.index()];
        let stored = Image::from_index(part.stored);
        part.read(rows, columns, out, |rows, columns, out| {
            self.frame.read(stored, rows, columns, out)
        })
    }

    fn saturation_level(&self, image: Image) -> Option<f64> {
        self.frame.saturation_level(Image::from_index(self.parts.get(image.index())?.stored))
    }

    fn storage(&self, image: Image) -> Storage {
        let Some(part) = self.parts.get(image.index()) else { return Storage::default() };
        part.after(self.frame.storage(Image::from_index(part.stored)))
    }

    fn watched_by(&self) -> Option<&Watch> {
        self.frame.watched_by()
    }

    fn lend(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        intake: &mut Intake<'_>,
    ) -> Result<bool> {
        self.extent.check(image, &rows, &columns, intake.rows * intake.columns)?;
        let part = &self.parts[image.index()];
        part.in_order(rows, columns).map_or(Ok(false), |[rows, columns]| {
            self.frame.lend(Image::from_index(part.stored), rows, columns, intake)
        })
    }
}

/// The images that a frame mirrors, flips or inverts otherwise than `wanted` does. Against no arrangement, that is
/// what the frame does as it is read.
pub(crate) fn turns_against(frame: &dyn Frame, wanted: &Arrangement) -> Arrangement {
    let differing = |wanted: &Selection, is_done: fn(Storage) -> bool| {
        let images = (0..frame.extent().images).map(Image::from_index);
        let differs =
            |&image: &Image| wanted.contains(image.index()) != is_done(frame.storage(image));
        Selection::Only(images.filter(differs).map(Image::number).collect())
    };
    (Arrangement::new().mirror(differing(&wanted.mirror, |it| it.is_mirrored)))
        .flip(differing(&wanted.flip, |it| it.is_flipped))
        .invert(differing(&wanted.invert, |it| it.is_inverted))
}

/// The columns and rows of each part of an image of that shape, or why it cannot be split.
pub(crate) fn part_shape([columns, rows]: [usize; 2], split: Split) -> Result<[usize; 2], String> {
    if columns.is_multiple_of(split.across()) && rows.is_multiple_of(split.down()) {
        return Ok([columns / split.across(), rows / split.down()]);
    }
    Err(format!(
        "an image of {columns} columns and {rows} rows does not split into {} equal parts across and {} down",
        split.across(),
        split.down()
    ))
}

/// One amplifier's rectangle of a stored image.
#[derive(Debug, Clone)]
pub(crate) struct Part {
    /// The index of that image.
    pub stored: usize,
    rows: Axis,
    columns: Axis,
    inverted: bool,
}

#[derive(Debug, Clone)]
struct Axis {
    span: Range<usize>,
    reversed: bool,
}

impl Axis {
    fn stored(&self, wanted: Range<usize>) -> Range<usize> {
        match self.reversed {
            false => self.span.start + wanted.start..self.span.start + wanted.end,
            true => self.span.end - wanted.end..self.span.end - wanted.start,
        }
    }
}

impl Part {
    /// Every part in order. `shapes` has the [`part_shape`] of each stored image.
    pub fn all(shapes: &[[usize; 2]], arrangement: &Arrangement) -> Result<Vec<Self>> {
        let Arrangement { split, mirror, flip, invert, .. } = arrangement;
        let count = shapes.len() * split.parts();
        arrangement.check(count)?;
        let part = |index: usize| {
            let (stored, within) = (index / split.parts(), index % split.parts());
            let axis = |place: usize, length: usize, reversed| Axis {
                span: place * length..(place + 1) * length,
                reversed,
            };
            let [columns, rows] = shapes[stored];
            Self {
                stored,
                rows: axis(within / split.across(), rows, flip.contains(index)),
                columns: axis(within % split.across(), columns, mirror.contains(index)),
                inverted: invert.contains(index),
            }
        };
        Ok((0..count).map(part).collect())
    }

    /// Reads a rectangle in readout order, given a way to read one of the stored image.
    pub fn read<E>(
        &self,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
        read: impl FnOnce(Range<usize>, Range<usize>, &mut [f64]) -> Result<(), E>,
    ) -> Result<(), E> {
        let width = columns.len().max(1);
        read(self.rows.stored(rows), self.columns.stored(columns), out)?;
        // Reversing all of it both flips and mirrors.
        if self.rows.reversed {
            out.reverse();
        }
        if self.rows.reversed != self.columns.reversed {
            out.chunks_exact_mut(width).for_each(<[f64]>::reverse);
        }
        if self.inverted {
            out.iter_mut().for_each(|pixel| *pixel = -*pixel);
        }
        Ok(())
    }

    /// What has been done to it, where its stored image is one of which `before` tells the same.
    pub fn after(&self, before: Storage) -> Storage {
        Storage {
            hdu: before.hdu,
            is_mirrored: before.is_mirrored != self.columns.reversed,
            is_flipped: before.is_flipped != self.rows.reversed,
            is_inverted: before.is_inverted != self.inverted,
        }
    }

    /// Whether each pixel has the row and the column that it is stored in.
    #[cfg(feature = "fits")]
    pub fn is_in_place(&self) -> bool {
        [&self.rows, &self.columns].iter().all(|axis| axis.span.start == 0 && !axis.reversed)
    }

    /// Its own rows among some of the stored image's, in readout order.
    #[cfg(feature = "fits")]
    pub fn rows_of(&self, stored: Range<usize>) -> Range<usize> {
        let Axis { span, reversed } = &self.rows;
        let [start, end] = [stored.start, stored.end].map(|row| row.clamp(span.start, span.end));
        if *reversed {
            span.end - end..span.end - start
        } else {
            start - span.start..end - span.start
        }
    }

    /// The stored rows and columns of a rectangle, if they can be used as they are stored.
    pub fn in_order(&self, rows: Range<usize>, columns: Range<usize>) -> Option<[Range<usize>; 2]> {
        (!self.rows.reversed && !self.columns.reversed && !self.inverted)
            .then(|| [self.rows.stored(rows), self.columns.stored(columns)])
    }
}
