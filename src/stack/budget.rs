//! What the noise of an active pixel is made of.

use std::fmt;

use nalgebra::DMatrix;

use super::check::OverscanCheck;
use super::least_squares::{LeastSquares, whole_rows};
use super::noise::Noise;
use crate::block::Layout;
use crate::clean::MIN_COLUMNS;
use crate::covariance::Region;
use crate::error::{Error, Result};
use crate::geometry::Sensor;
use crate::merge::merge_fields;
use crate::model::PixelModel;

/// The overscan's columns in a plan that is given none. The row's end is then far from the active area.
const WIDE_OVERSCAN: usize = 2000;
/// The pixels that an offset rests on in such a plan. It then has a millionth of their variance.
const ENDLESS_OVERSCAN: f64 = 1e6;

/// The noise of a faint active pixel of the stacked image, in e⁻ rms. The shot noise of its light and of
/// its dark current comes on top. It prints as a report.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct NoiseBudget {
    /// The read noise that is left.
    pub read: f64,
    /// What the amplifiers' own noise alone would give.
    pub independent: f64,
    /// The rest of the read noise, in quadrature: what is left of the shared noise, and the noise of the
    /// rows' offsets.
    pub shared: f64,
    /// The shot noise of the spurious charge.
    pub spurious_charge: f64,
    /// The read noise and that shot noise together.
    pub total: f64,
    /// The square of that shot noise for a spurious charge of 1.
    pub transfers: f64,
}

impl NoiseBudget {
    /// That of a frame of this many columns, with no pixels: for white read noise, and the model's charge.
    /// With `None` for them, the overscan is so wide that its offsets add next to no noise.
    ///
    /// ```
    /// use masccd_cov::{Sensor, model::PixelModel, stack::NoiseBudget};
    ///
    /// let sensor = Sensor::laboratory();
    /// let budget = NoiseBudget::planned(&sensor, &PixelModel::new(&sensor, &[4.0], 1e-4)?, 900)?;
    /// assert!((budget.independent - 1.0).abs() < 1e-6 && (budget.spurious_charge - 0.25).abs() < 0.01);
    /// # Ok::<(), masccd_cov::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Shape`] if the model has another number of amplifiers; [`Error::EmptyWindow`] if the
    /// columns leave no overscan; [`Error::Setting`] for no read noise.
    pub fn planned(
        sensor: &Sensor,
        model: &PixelModel,
        columns: impl Into<Option<usize>>,
    ) -> Result<Self> {
        let last = sensor.amplifiers()[sensor.amplifiers().len() - 1];
        let given = columns.into();
        let columns = given.unwrap_or(last.transfers() + WIDE_OVERSCAN);
        let overscan = Region::overscan(sensor).with_row_start().layout_for(columns)?;
        model.check_stages(overscan.channels.len())?;
        let offset_pixels = match given {
            Some(_) => {
                overscan.channels.iter().map(|channel| channel.window.len() as f64).collect()
            }
            None => vec![ENDLESS_OVERSCAN; overscan.channels.len()],
        };
        let noise = planned_noise(model, offset_pixels);
        let layout = whole_rows(sensor, &overscan, columns);
        let no_noise = || {
            Error::setting("read_noise", "must be positive for an amplifier that has an overscan")
        };
        let solution = LeastSquares::new(&layout, &noise).ok_or_else(no_noise)?;
        let per_transfer = model.charge()[0] / overscan.transfers(0);
        Variances::of(&layout, &solution, &noise, 1.0).budget(per_transfer).ok_or_else(no_noise)
    }

    /// The same under another spurious charge, in e⁻ per pixel per transfer. One that is not a positive
    /// number counts as none.
    #[must_use]
    pub fn with_spurious_charge(self, per_transfer: f64) -> Self {
        let spurious_charge = Some((per_transfer * self.transfers).sqrt())
            .filter(|noise| noise.is_finite())
            .unwrap_or(0.0);
        Self { spurious_charge, total: self.read.hypot(spurious_charge), ..self }
    }
}

/// The model's white noise, where each channel's offset rests on so many pixels. A channel with too few is
/// left out, as it is from a frame.
fn planned_noise(model: &PixelModel, offset_pixels: Vec<f64>) -> Noise {
    let variance =
        |(rms, &pixels): (&f64, &f64)| if pixels < MIN_COLUMNS as f64 { 0.0 } else { rms * rms };
    let own = Vec::from_iter(model.read_noise().iter().zip(&offset_pixels).map(variance));
    let covariance = DMatrix::from_diagonal(&own.clone().into());
    Noise { covariance, own, offset_pixels, charges: model.charge().to_vec() }
}

impl fmt::Display for NoiseBudget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "noise            {:.3} e⁻ rms in an active pixel of the stacked image",
            self.total
        )?;
        writeln!(
            f,
            "  read           {:.3}: {:.3} from the amplifiers' own, {:.3} shared and from the offsets",
            self.read, self.independent, self.shared
        )?;
        write!(
            f,
            "  spurious       {:.3}, the shot noise of the spurious charge",
            self.spurious_charge
        )
    }
}

/// The squares of the parts of a [`NoiseBudget`], summed over so many active `pixels`.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Variances {
    pixels: f64,
    read: f64,
    independent: f64,
    transfers: f64,
}

merge_fields!(Variances: pixels, read, independent, transfers);

impl Variances {
    /// The sums over so many `rows`, whose windows are whole.
    pub fn of(layout: &Layout, solution: &LeastSquares<'_>, noise: &Noise, rows: f64) -> Self {
        let prescan = layout.channels[0].amplifier.active().start - layout.delay(0).unsigned_abs();
        let mut sums = Self::default();
        for column in prescan..layout.edge() {
            let Some(variance) = solution.variance(column) else { continue };
            let readers = (0..noise.own.len())
                .filter(|&at| noise.own[at] > 0.0 && solution.reads(at, column));
            let own_weights: f64 = readers.clone().map(|at| noise.own[at].recip()).sum();
            sums.pixels += rows;
            sums.read += rows * (variance + solution.offset_variance);
            sums.independent += rows / own_weights;
            sums.transfers += rows * solution.effective_transfers(readers);
        }
        sums
    }

    /// Corrects the read noise as the overscan has judged it.
    pub fn correct(&mut self, check: &OverscanCheck) {
        if self.pixels > 0.0 {
            self.read = self.pixels * check.corrected(self.read / self.pixels);
        }
    }

    /// The budget of the mean pixel under this charge per transfer. `None` without an active pixel.
    pub fn budget(self, spurious_charge: f64) -> Option<NoiseBudget> {
        let read_variance = self.read / self.pixels;
        let independent_variance = self.independent.min(self.read) / self.pixels;
        let budget = NoiseBudget {
            read: read_variance.sqrt(),
            independent: independent_variance.sqrt(),
            shared: (read_variance - independent_variance).sqrt(),
            spurious_charge: 0.0,
            total: read_variance.sqrt(),
            transfers: self.transfers / self.pixels,
        };
        let is_known =
            [budget.read, budget.shared, budget.transfers].into_iter().all(f64::is_finite);
        is_known.then(|| budget.with_spurious_charge(spurious_charge))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::block::by_hand::sensor;

    fn planned(columns: usize) -> NoiseBudget {
        let sensor = sensor(2);
        NoiseBudget::planned(&sensor, &PixelModel::new(&sensor, &[2.0], 0.0).unwrap(), columns)
            .unwrap()
    }

    #[test]
    fn two_equal_amplifiers_halve_the_variance_and_their_offsets_add_to_it() {
        // The overscans have 23 and 20 columns, and the stages 10 and 13 transfers.
        let NoiseBudget { independent, shared, transfers, .. } = planned(33);
        let expected = [2.0, 1.0 / 23.0 + 1.0 / 20.0, 10.0 + 3.0 / 4.0];
        assert_relative_eq!(
            [independent.powi(2), shared.powi(2), transfers][..],
            expected,
            epsilon = 1e-6
        );
    }

    #[test]
    fn a_stage_with_too_short_an_overscan_is_left_out() {
        let own_variance = |columns| planned(columns).independent.powi(2);
        assert_relative_eq!(own_variance(13 + MIN_COLUMNS), 2.0, epsilon = 1e-6);
        assert_relative_eq!(own_variance(12 + MIN_COLUMNS), 4.0, epsilon = 1e-6);
    }
}
