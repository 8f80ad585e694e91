//! A stacked image, and what is known of it.

use std::fmt;
use std::ops::Range;

use ndarray::Array2;

use super::budget::{NoiseBudget, Variances};
use super::saturation::Saturated;
use crate::doubt::{Doubt, Subject, Warnings, in_words};
use crate::error::{Error, Result};
use crate::estimate::{AmplifierReport, Estimate, Status};
use crate::geometry::Span;
use crate::measurement::Measurement;
use crate::merge::{Merge, merge_fields};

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
    /// The [`doubts`](Self::doubts), in words.
    pub warnings: Vec<String>,
    /// Those of the frame's [estimate](crate::estimate::Diagnostics::doubts), and then any about the image itself.
    #[cfg_attr(feature = "serde", serde(default))]
    #[cfg_attr(feature = "serde", serde(serialize_with = "crate::doubt::json::with_severities"))]
    pub doubts: Vec<Doubt>,
    /// Those of its [notes](Estimate::notes), and then any about the image itself.
    pub notes: Vec<String>,
}

impl StackReport {
    /// Whether no doubt is [suspect](crate::estimate::Severity::Suspect). A warning that has no doubt counts
    /// as suspect.
    pub fn is_sound(&self) -> bool {
        Warnings { words: &self.warnings, doubts: &self.doubts }.are_all_handled()
    }

    /// Adds doubts from elsewhere, such as those about its files, with their warnings.
    pub fn add_doubts(&mut self, doubts: &[Doubt]) {
        Warnings::add(&mut self.warnings, &mut self.doubts, doubts);
    }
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
        let mut words = self.warnings.clone();
        for (words, doubt) in words.iter_mut().zip(&self.doubts) {
            if doubt.subject() == Subject::Region {
                words.insert_str(0, "in the overscan, ");
            }
        }
        Warnings { words: &words, doubts: &self.doubts }.fmt(f)?;
        self.notes.iter().try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}

/// What the blocks add up to.
#[derive(Debug, Clone, Default)]
pub(super) struct StackFindings {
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
    pub places: Places,
}

/// Where each trouble lies, to the nearest block.
#[derive(Debug, Clone, Default)]
pub(super) struct Places {
    saturated: Stretch,
    without_overscan: Stretch,
    /// For each stage.
    left_out: Vec<Stretch>,
}

merge_fields!(Places: saturated, without_overscan, left_out);

/// The rows from the first block that has some trouble to the last. It is empty if none has.
#[derive(Debug, Clone, Default)]
struct Stretch(Range<usize>);

impl Stretch {
    fn span(&self) -> Span {
        self.0.clone().into()
    }
}

impl Merge for Stretch {
    fn merge(&mut self, Self(other): &Self) {
        if self.0.is_empty() {
            self.0 = other.clone();
        } else if !other.is_empty() {
            self.0 = self.0.start.min(other.start)..self.0.end.max(other.end);
        }
    }
}

merge_fields!(StackFindings: variances, saturated, rows_borrowing, rows_without_overscan, rows_left_out, blank, masked, places);

impl StackFindings {
    /// Completes the findings of one block from its stacked rows.
    pub fn count_pixels(&mut self, rows: &StackedRows) {
        let block = rows.first_row..rows.first_row + rows.image.nrows();
        let here_if = |count: u64| Stretch(if count > 0 { block.clone() } else { 0..0 });
        self.places = Places {
            saturated: here_if(self.saturated.readings),
            without_overscan: here_if(self.rows_without_overscan),
            left_out: self.rows_left_out.iter().copied().map(here_if).collect(),
        };
        self.blank += rows.image.iter().filter(|pixel| pixel.is_nan()).count() as u64;
        self.masked += rows.mask.iter().filter(|&&is_masked| is_masked).count() as u64;
    }

    pub fn report(self, estimate: Estimate) -> Result<StackReport> {
        let Estimate { spurious_charge, amplifiers, diagnostics, mut notes, .. } = estimate;
        let (mut doubts, places) = (diagnostics.doubts, &self.places);
        doubts.extend(self.saturated.doubts(places.saturated.span()));
        for (at, &rows) in self.rows_left_out.iter().enumerate() {
            let AmplifierReport { image, stage, status, .. } = amplifiers[at];
            // The estimate has named those that it left out of all rows.
            if rows > 0 && status == Status::Used {
                let within_rows = places.left_out[at].span();
                doubts.push(Doubt::LeftOutOfRows { stage, image, rows, within_rows });
            }
        }
        if self.rows_without_overscan > 0 {
            let (rows, within_rows) = (self.rows_without_overscan, places.without_overscan.span());
            doubts.push(Doubt::RowsMasked { rows, within_rows });
        }
        let warnings = in_words(&doubts);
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
        Ok(StackReport { noise, spurious_charge, blank, masked, warnings, doubts, notes })
    }
}
