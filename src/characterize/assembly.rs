//! A datasheet, from what the passes over its frames have found.

use super::dark::Darks;
use super::datasheet::Datasheet;
use super::limits::Figure;
use super::spill::Spill;
use crate::calibrate::scan::Calibrated;
use crate::calibrate::{Open, Stop};
use crate::cards::Setting;
use crate::doubt::Doubt;
use crate::estimate::Estimate;
use crate::geometry::Sensor;
use crate::stack::NoiseBudget;

/// What is known of a setting before it is measured.
pub(crate) struct Parts<'a> {
    pub setting: Setting,
    pub files: Vec<String>,
    pub dates: Option<[String; 2]>,
    pub found: &'a Calibrated,
}

/// What its frames have given.
pub(crate) struct Measured {
    pub sensor: Sensor,
    /// With the error of the gains, and the doubts of the calibration.
    pub estimate: Estimate,
    pub noise: Option<NoiseBudget>,
    pub noise_error: Option<f64>,
    /// Each after its name.
    pub flats: Vec<(String, Spill)>,
    pub darks: Vec<Darks>,
}

impl Datasheet {
    /// It passes until it is [judged](super::decide). If nothing was `measured`, that has the reason.
    pub(crate) fn of(parts: Parts<'_>, measured: Result<Measured, String>) -> Self {
        let Parts { setting, files, dates, found } = parts;
        let mut sheet = Self {
            setting,
            files,
            dates,
            calibration: found.calibration.clone(),
            spurious_charge: None,
            gain_error: None,
            full_well: None,
            full_well_at_least: None,
            serial_cti: None,
            stage_loss: vec![None; found.calibration.amplifiers.saturating_sub(1)],
            dark_rate: None,
            parallel_charge: None,
            noise: None,
            noise_error: None,
            flats: Vec::new(),
            darks: Vec::new(),
            open: found.calibration.open.clone(),
            warnings: Vec::new(),
            doubts: Vec::new(),
            notes: found.calibration.notes.clone(),
            passes: true,
            reasons: Vec::new(),
            best: false,
        };
        match measured {
            Ok(measured) => sheet.add_figures(found, measured),
            Err(reason) => {
                sheet.add_doubts(&found.calibration.doubts);
                sheet.leave_open(&Figure::MEASURED, &reason);
            }
        }
        sheet
    }

    fn add_figures(&mut self, found: &Calibrated, measured: Measured) {
        let Measured { sensor, estimate, noise, noise_error, flats, darks } = measured;
        (self.spurious_charge, self.gain_error) =
            (Some(estimate.spurious_charge), estimate.gain_error);
        (self.noise, self.noise_error) = (noise, noise_error);
        self.add_doubts(&estimate.diagnostics.doubts);
        self.notes.extend(estimate.notes);

        self.add_full_well(found);
        let of_darks = darks.iter().flat_map(|darks| &darks.sums.spills).collect();
        self.add_deferred(&sensor, &flats, of_darks);
        self.add_darks(&darks, flats.first().and_then(|(_, brightest)| brightest.lit_rows.clone()));

        let is_timed = darks.iter().any(|darks| darks.frames[0].seconds.is_some());
        if !is_timed && !darks.is_empty() {
            let reason =
                "no dark states its exposure in seconds: name the card with `exposure_keyword`";
            self.leave_open(&[Figure::DarkRate, Figure::ParallelCharge], reason);
        } else {
            let rate = self.dark_rate.is_none().then_some(Figure::DarkRate);
            self.leave_open(
                rate.as_slice(),
                "add darks of two exposures, such as a bias and a long one",
            );
            let charge = self.parallel_charge.is_none().then_some(Figure::ParallelCharge);
            self.leave_open(charge.as_slice(), "add two biases of one shape");
        }
        let noise = self.noise.is_none().then_some(Figure::Noise);
        self.leave_open(
            noise.as_slice(),
            "no frame can be stacked: add a bias with a clean overscan",
        );
    }

    fn add_full_well(&mut self, found: &Calibrated) {
        self.full_well_at_least = found.curve_end.sound_up_to;
        let reason = match found.curve_end.stop {
            Stop::FullWell(well) => {
                let of_gains = self.calibration.relative_gain_error() * well.value;
                // Given gains count as exact, but no level is known to better than an electron.
                self.full_well = Some(well.with_further_error(of_gains.max(1.0)));
                return;
            }
            Stop::NotReached => "no pair of flats fills the pixels: add two that are brighter",
            Stop::ConvertersTop => {
                "the converter reaches its top before the pixels are full: take two such flats at a lower gain"
            }
            Stop::Unknown => {
                "some flats are saturated, but no pair shows whether the pixels are full or the converter is at its top: take two of one level, just past saturation"
            }
            Stop::Amplifiers => {
                "the amplifiers saturate before the pixels are full, each at a level of its own: take two such flats at a lower gain"
            }
        };
        self.leave_open(&[Figure::FullWell], reason);
    }

    pub(super) fn leave_open(&mut self, figures: &[Figure], reason: &str) {
        let open = Open { settings: Figure::names(figures), reason: reason.into() };
        self.open.extend((!figures.is_empty()).then_some(open));
    }

    pub(super) fn add_scatter(&mut self, figures: &[Figure], widening: f64) {
        let doubt = Doubt::FiguresScatter { figures: Figure::names(figures), widening };
        self.add_doubts((widening > 1.0).then_some(doubt).as_slice());
    }
}
