//! What the noise of an active pixel is made of.

use std::fmt;

use nalgebra::DMatrix;

use super::check::Check;
use super::noise::Noise;
use super::sum::{Sum, whole_rows};
use crate::block::{Channel, Layout};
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
        let empty_packets = |channel: &Channel| match given {
            Some(_) => channel.window.len() as f64,
            None => ENDLESS_OVERSCAN,
        };
        let offset_pixels = Vec::from_iter(overscan.channels.iter().map(empty_packets));
        let variance = |(noise, &pixels): (&f64, &f64)| {
            if pixels < crate::clean::MIN_COLUMNS as f64 { 0.0 } else { noise * noise }
        };
        let own = Vec::from_iter(model.read_noise().iter().zip(&offset_pixels).map(variance));
        let covariance = DMatrix::from_diagonal(&own.clone().into());
        let noise = Noise { covariance, own, offset_pixels, charges: model.charge().to_vec() };
        let layout = whole_rows(sensor, &overscan, columns);
        let sums = Sum::new(&layout, &noise).map(|sum| Variances::of(&layout, &sum, &noise, 1.0));
        let none = || {
            Error::setting("read_noise", "must be positive for an amplifier that has an overscan")
        };
        sums.and_then(|sums| sums.budget(model.charge()[0] / overscan.transfers(0)))
            .ok_or_else(none)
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

/// Sums over active pixels, in e⁻².
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Variances {
    pixels: f64,
    read: f64,
    independent: f64,
    transfers: f64,
}

merge_fields!(Variances: pixels, read, independent, transfers);

impl Variances {
    /// Of so many `rows`, whose windows are whole.
    pub fn of(layout: &Layout, sum: &Sum<'_>, noise: &Noise, rows: f64) -> Self {
        let (first, mut sums) = (
            layout.channels[0].amplifier.active().start - layout.delay(0).unsigned_abs(),
            Self::default(),
        );
        for (column, variance) in
            (first..layout.edge()).filter_map(|column| Some((column, sum.variance(column)?)))
        {
            let readers = || {
                (0..noise.own.len()).filter(|&at| {
                    noise.own[at] > 0.0 && sum.mean.packets(at).contains(&sum.packet(column))
                })
            };
            sums.pixels += rows;
            sums.read += rows * (variance + sum.of_offsets);
            sums.independent += rows / readers().map(|at| noise.own[at].recip()).sum::<f64>();
            sums.transfers += rows * transfers(layout, sum, readers());
        }
        sums
    }

    /// Corrects the read noise as the overscan has judged it.
    pub fn correct(&mut self, check: &Check) {
        if self.pixels > 0.0 {
            self.read = self.pixels * check.corrected(self.read / self.pixels);
        }
    }

    /// `None` without an active pixel.
    pub fn budget(self, spurious_charge: f64) -> Option<NoiseBudget> {
        let [read, independent, transfers] =
            [self.read, self.independent.min(self.read), self.transfers]
                .map(|sum| sum / self.pixels);
        let [read, independent, shared] = [read, independent, read - independent].map(f64::sqrt);
        let budget =
            NoiseBudget { read, independent, shared, spurious_charge: 0.0, total: read, transfers };
        (read + shared + transfers)
            .is_finite()
            .then(|| budget.with_spurious_charge(spurious_charge))
    }
}

/// The variance that a spurious charge of 1 gives to the weighted mean of these channels. What is made
/// between two stages counts by the square of the weight that the later ones have.
pub(super) fn transfers(
    layout: &Layout,
    sum: &Sum<'_>,
    channels: impl Iterator<Item = usize> + Clone,
) -> f64 {
    let weight = |at: usize| f64::from(sum.mean.weights[at]);
    let all: f64 = channels.clone().map(weight).sum();
    let (mut later, mut before, mut variance) = (all, 0.0, 0.0);
    for at in channels {
        variance += (layout.transfers(at) - before) * (later / all).powi(2);
        (later, before) = (later - weight(at), layout.transfers(at));
    }
    variance
}
