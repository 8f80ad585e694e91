//! A stacked image, and what is known of it.

use std::fmt;

use ndarray::Array2;

use super::budget::{NoiseBudget, Variances};
use super::saturation::Saturated;
use crate::error::{Error, Result};
use crate::estimate::{AmplifierReport, Estimate, Status};
use crate::measurement::Measurement;
use crate::merge::merge_fields;

/// How a warning begins that is the stack's own, and not that of the frame's estimate.
const OF_THE_IMAGE: &str = "in the image, ";

/// A whole stacked image.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Stacked {
    /// As in [`StackedRows`].
    pub image: Array2<f32>,
    /// As in [`StackedRows`].
    pub uncertainty: Array2<f32>,
    /// As in [`StackedRows`].
    pub mask: Array2<bool>,
    /// Its noise, and what may be wrong with it.
    pub report: StackReport,
}

/// Some rows of a stacked image, with as many columns as one amplifier's image has.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct StackedRows {
    /// The first of them, from 0.
    pub first_row: usize,
    /// In e⁻ above the overscan. Column n holds the packet that stage 1 records in column n. A packet with
    /// no valid reading is NaN. A saturated reading is not valid.
    pub image: Array2<f32>,
    /// Each pixel's read noise and the error of its row's offset, in e⁻ rms. The shot noise of the pixel's
    /// own charge is not in it.
    pub uncertainty: Array2<f32>,
    /// `true` for the pixels not to use: those that are NaN, and rows whose offset is not known.
    pub mask: Array2<bool>,
}

/// What is known of a stacked image. It prints as a report.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct StackReport {
    /// What the noise of an active pixel is made of.
    pub noise: NoiseBudget,
    /// In e⁻ per pixel per transfer.
    pub spurious_charge: Measurement,
    /// The pixels that are NaN.
    pub blank: u64,
    /// The pixels that the [mask](StackedRows::mask) marks. The blank ones are among them.
    #[cfg_attr(feature = "serde", serde(default))]
    pub masked: u64,
    /// Those of the frame's [estimate](Estimate::warnings), and then any about the image itself.
    pub warnings: Vec<String>,
    /// Those of its [notes](Estimate::notes), and then any about the image itself.
    pub notes: Vec<String>,
}

impl fmt::Display for StackReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\nspurious charge  {} e⁻/pixel/transfer", self.noise, self.spurious_charge)?;
        if self.blank > 0 {
            let blank = self.blank;
            write!(f, "\nblank            {blank} pixels have no valid reading, and are NaN")?;
        }
        if self.masked > 0 {
            write!(f, "\nmasked           {} pixels are marked in the mask", self.masked)?;
        }
        for warning in &self.warnings {
            let place = if warning.starts_with(OF_THE_IMAGE) { "" } else { "in the overscan, " };
            write!(f, "\nwarning: {place}{warning}")?;
        }
        self.notes.iter().try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}

/// What the blocks add up to.
#[derive(Debug, Clone, Default)]
pub(super) struct Findings {
    pub variances: Variances,
    pub saturated: Saturated,
    /// The rows that take some offset from the rows beside them.
    pub rows_borrowing: u64,
    /// The rows that have no offset of a known error, and are masked.
    pub rows_without_overscan: u64,
    /// For each stage, the rows of the blocks in which it had no clean overscan while others had.
    pub rows_left_out: Vec<u64>,
    pub blank: u64,
    pub masked: u64,
}

merge_fields!(Findings: variances, saturated, rows_borrowing, rows_without_overscan, rows_left_out, blank, masked);

impl Findings {
    pub fn count_pixels(&mut self, rows: &StackedRows) {
        self.blank += rows.image.iter().filter(|pixel| pixel.is_nan()).count() as u64;
        self.masked += rows.mask.iter().filter(|&&is_masked| is_masked).count() as u64;
    }

    pub fn report(self, estimate: Estimate) -> Result<StackReport> {
        let Estimate { spurious_charge, amplifiers, mut warnings, mut notes, .. } = estimate;
        let mut own = self.saturated.warnings();
        // The estimate has named those that it left out of all rows.
        for (amplifier, &rows) in amplifiers.iter().zip(&self.rows_left_out) {
            if rows > 0 && amplifier.status == Status::Used {
                let AmplifierReport { image, stage, .. } = amplifier;
                own.push(format!(
                    "image {image} (stage {stage}) is left out of {rows} rows, where its overscan is blank or unlike the others'"
                ));
            }
        }
        if self.rows_without_overscan > 0 {
            own.push(format!(
                "{} rows are masked: neither they nor the rows beside them have a clean overscan to give their offsets",
                self.rows_without_overscan
            ));
        }
        warnings.extend(own.iter().map(|warning| format!("{OF_THE_IMAGE}{warning}")));
        if self.rows_borrowing > 0 {
            notes.push(format!(
                "{} rows have no clean overscan in some amplifier, and take its offset from the rows beside them: their uncertainty includes the error of that",
                self.rows_borrowing
            ));
        }
        let Some(noise) = self.variances.budget(spurious_charge.value.max(0.0)) else {
            let reason = "no active pixel is read by an amplifier that has a clean overscan";
            return Err(Error::too_little_data(reason).with_warnings(&warnings));
        };
        let Self { blank, masked, .. } = self;
        Ok(StackReport { noise, spurious_charge, blank, masked, warnings, notes })
    }
}
