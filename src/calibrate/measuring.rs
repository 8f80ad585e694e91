//! Measuring frames with what a calibration has found.

use super::calibration::Calibration;
use crate::error::{Error, Result};
use crate::estimate::{Estimate, Estimator};
use crate::frame::{Arranged, Frame, turns_against};
use crate::geometry::{Arrangement, Layers, Split};
use crate::stack::{Stacked, Stacker};

impl Calibration {
    /// Measures a frame as it is stored: it is [arranged](Self::arranged) first. The result has the
    /// [error of the gains](Self::widen), and this calibration's doubts.
    ///
    /// # Errors
    /// Those of [`sensor`](Self::sensor), [`arranged`](Self::arranged) and [`Estimator::estimate`].
    pub fn estimate(&self, frame: &(impl Frame + ?Sized)) -> Result<Estimate> {
        let estimate = Estimator::new(&self.sensor()?).estimate(&self.arranged(frame)?)?;
        let mut estimate = self.widen(estimate);
        estimate.add_doubts(&self.doubts);
        Ok(estimate)
    }

    /// Stacks a frame as it is stored. The report is completed as in [`estimate`](Self::estimate).
    ///
    /// # Errors
    /// Those of [`sensor`](Self::sensor), [`arranged`](Self::arranged) and [`Stacker::stack`].
    pub fn stack(&self, frame: &(impl Frame + ?Sized)) -> Result<Stacked> {
        let stacker = Stacker::new(&self.sensor()?).gains_of(self);
        let mut stacked = stacker.stack(&self.arranged(frame)?)?;
        stacked.report.add_doubts(&self.doubts);
        Ok(stacked)
    }

    /// A frame as it is stored, split, mirrored, flipped and inverted as the [`settings`](Self::settings) say. This is
    /// what the [`sensor`](Self::sensor) is for, in an estimator of your own.
    ///
    /// What an [`Arranged`] or the options of a FITS file have done already is not done twice.
    ///
    /// # Errors
    /// [`Error::Shape`] if the frame does not give this calibration's number of images.
    pub fn arranged<F: Frame>(&self, frame: F) -> Result<Arranged<F>> {
        let wanted = Layers::new(self.settings()).arrangement();
        let images = frame.extent().images;
        if images == self.amplifiers {
            let rest = turns_against(&frame, &wanted);
            return Arranged::new(frame, &rest);
        }
        if images.checked_mul(wanted.split.parts()) != Some(self.amplifiers) {
            return Err(self.misfit(images, wanted.split));
        }
        // Its parts would then lie in another order.
        if turns_against(&frame, &Arrangement::new()) != Arrangement::new() {
            return Err(Error::misfit(
                "split",
                "the frame is arranged before it is split: give it as it is stored",
            ));
        }
        Arranged::new(frame, &wanted)
    }

    fn misfit(&self, images: usize, split: Split) -> Error {
        let parts = if split.parts() > 1 { format!(", split {split}") } else { String::new() };
        let amplifiers = self.amplifiers;
        Error::shape(format!(
            "the calibration is of {amplifiers} amplifiers{parts}, but the frame has {images} images"
        ))
    }
}
