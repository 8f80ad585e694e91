//! A readout, [stacked](crate::stack) into a FITS file that astropy's `CCDData.read` takes.
//!
//! The primary HDU is the image in e⁻. The extension `UNCERT` is its read noise, and `MASK` is 1 for the
//! pixels not to use. The header holds the settings and the noise budget. Of a readout in FITS it also holds
//! the cards that are still true, and stage 1's coordinates.
//!
//! A card is copied if it is the same for all images. Those that describe the raw file are left out: its structure,
//! date, sections and samples, and any card whose name or comment tells of a gain, a noise or a level. The time of the
//! exposure is stage 1's. A WCS that no longer holds, as after mirroring, is left out whole, with a note. `DATASEC` and
//! `BIASSEC` are in the columns of stage 1, and `DATASEC` keeps the rows of the raw file's own.
//!
//! ```
//! use masccd_cov::fits::{FitsFrame, FitsWriter};
//! use masccd_cov::{simulate::Simulation, stack_file::StackWriter};
//!
//! # let folder = tempfile::tempdir()?;
//! # let (raw, stacked) = (folder.path().join("raw.fits"), folder.path().join("stacked.fits"));
//! let simulated = Simulation::laboratory().rows(100).frame(1)?;
//! FitsWriter::new().write(&raw, &simulated)?;
//!
//! let report = StackWriter::new(simulated.sensor()).write(&stacked, &FitsFrame::open(&raw)?)?;
//! assert!(report.noise.read < 1.1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::ops::Range;
use std::path::Path;

use crate::calibrate::Calibration;
use crate::covariance::Region;
use crate::error::Result;
use crate::fits::{CardValue, FitsFrame, Note, Origin, Planes, Rows};
use crate::frame::{Extent, Frame, turns_against};
use crate::geometry::{Arrangement, Selection, Sensor, Source, Sources, Span, comma_separated};
use crate::sorting::Order;
use crate::stack::{StackReport, Stacked, StackedRows, Stacker};

/// Stacks the readouts of one sensor into files, each written whole or not at all.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct StackWriter {
    sensor: Sensor,
    overscan_columns: Span,
    stacker: Stacker,
    overwrite: bool,
    /// The cards that a gain or a level was read from.
    in_adu: Vec<String>,
}

impl StackWriter {
    /// A writer that uses the whole overscan, and keeps an existing file.
    pub fn new(sensor: &Sensor) -> Self {
        Self {
            sensor: sensor.clone(),
            overscan_columns: Span::default(),
            stacker: Stacker::new(sensor),
            overwrite: false,
            in_adu: Vec::new(),
        }
    }

    /// As [`Stacker::overscan_columns`].
    pub fn overscan_columns(self, columns: impl Into<Span>) -> Self {
        Self { overscan_columns: columns.into(), ..self }
    }

    /// Where the sensor's settings came from, as [`FitsFrame::layered_sensor`] tells. A card that held the
    /// gain or the saturation is then left out of the header, whatever its name.
    pub fn sources(self, sources: &Sources) -> Self {
        let keyword = |source: &Source| match source {
            Source::Keyword(name) => Some(name.clone()),
            _ => None,
        };
        let of_levels = [&sources.gain.source, &sources.saturation.source];
        Self { in_adu: of_levels.into_iter().filter_map(keyword).collect(), ..self }
    }

    /// As [`Stacker::gains_of`].
    #[doc(hidden)]
    pub fn gains_of(self, calibration: &Calibration) -> Self {
        Self { stacker: self.stacker.gains_of(calibration), ..self }
    }

    /// Whether an existing file is replaced. The frame's own files never are.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    /// Stacks a frame into a file, in memory that does not grow with the rows.
    ///
    /// # Errors
    /// Those of [`Stacker::stack_rows`]; [`Error::File`](crate::Error::File) if the file exists, is one
    /// of the frame's, or cannot be written.
    pub fn write(&self, path: impl AsRef<Path>, frame: &FitsFrame) -> Result<StackReport> {
        let file = self.begin(path.as_ref(), frame)?;
        let mut report = self.stacker().stack_rows(frame, |rows| {
            let StackedRows { first_row, image, uncertainty, mask } = &rows;
            file.put(&Rows { first: *first_row, image, uncertainty, mask })
        })?;
        self.finish(file, frame, &mut report)?;
        Ok(report)
    }

    /// Writes the same file, and keeps the whole image in arrays too.
    ///
    /// # Errors
    /// As [`write`](Self::write).
    pub fn write_and_keep(&self, path: impl AsRef<Path>, frame: &FitsFrame) -> Result<Stacked> {
        self.write_frame(path, frame)
    }

    /// The same for any frame, such as an array, or a FITS frame under a [`Watch`](crate::frame::Watch).
    ///
    /// # Errors
    /// As [`write`](Self::write).
    pub fn write_frame(&self, path: impl AsRef<Path>, frame: &dyn Frame) -> Result<Stacked> {
        let file = self.begin(path.as_ref(), frame)?;
        let mut stacked = self.stacker().stack(frame)?;
        let Stacked { image, uncertainty, mask, report } = &mut stacked;
        file.put(&Rows { first: 0, image, uncertainty, mask })?;
        self.finish(file, frame, report)?;
        Ok(stacked)
    }

    fn begin<'a>(&self, path: &'a Path, frame: &dyn Frame) -> Result<Planes<'a>> {
        // Stage 1's image is looked up before the stacker can refuse a frame that lacks it.
        Region::overscan(&self.sensor).with_row_start().layout(frame.extent())?;
        let first_stage = self.sensor.amplifiers()[0].image();
        let origin = Origin { frame, first_stage, in_adu: &self.in_adu };
        Planes::begin(path, &origin, &self.notes(frame, None), self.overwrite)
    }

    fn finish(&self, file: Planes<'_>, frame: &dyn Frame, report: &mut StackReport) -> Result<()> {
        report.notes.extend(file.note());
        file.finish(&self.notes(frame, Some(report)))
    }

    fn stacker(&self) -> Stacker {
        self.stacker.clone().overscan_columns(self.overscan_columns)
    }

    /// Our own cards. Without a report, its figures are 0.
    fn notes(&self, frame: &dyn Frame, report: Option<&StackReport>) -> Vec<Note> {
        let mut notes = Vec::new();
        let mut note = |name: &str, value: CardValue, comment| {
            notes.push(Note { name: name.to_owned(), value, comment });
        };
        let (sensor, Extent { rows, columns, .. }) = (&self.sensor, frame.extent());
        let (first, chosen) = (sensor.amplifiers()[0], self.overscan_columns.within(columns));
        let overscan = chosen.start.max(first.transfers())..chosen.end;
        let active = first.active().start..first.transfers().min(columns);
        let files = frame.as_fits_frame();
        let active_rows = files.map_or(0..rows, |files| files.active_rows(first.image()));
        if let Some(section) = section(active, active_rows) {
            note("DATASEC", section.into(), "active area");
        }
        if let Some(section) = section(overscan, 0..rows) {
            note("BIASSEC", section.into(), "overscan, subtracted");
        }

        note("STKVERS", env!("CARGO_PKG_VERSION").into(), "version of masccd-cov");
        for (number, path) in (1..).zip(files.iter().flat_map(|files| files.paths())) {
            let name = path.file_name().unwrap_or_default().as_encoded_bytes().escape_ascii();
            note(&format!("STKIN{number}"), name.to_string().into(), "");
        }
        note("STKSPACE", sensor.spacing().into(), "[pixel] between two stages");
        note("STKPRESC", sensor.prescan().into(), "[pixel] prescan of stage 1");
        note("STKACTIV", sensor.active_columns().into(), "[pixel] active columns");
        if let Some(adu) = sensor.saturation() {
            note("STKSATUR", adu.into(), "[adu] saturation");
        }
        if sensor.is_continuous() {
            note("STKCONT", true.into(), "the rows were taken as one stream");
        }
        let mut amplifiers = sensor.amplifiers().to_vec();
        amplifiers.order_by_key(|one| one.image());
        let stages = Vec::from_iter(amplifiers.iter().map(|one| one.stage().number()));
        note("STKSTAGE", comma_separated(&stages).into(), "stage of each image");
        for one in &amplifiers {
            note(&format!("STKGN{}", one.image().number()), one.gain().into(), "ADU per electron");
        }
        let excluded = amplifiers.iter().filter(|one| one.is_excluded());
        let excluded = Vec::from_iter(excluded.map(|one| one.image().number()));
        let arranged = files.map_or_else(
            || turns_against(frame, &Arrangement::new()),
            |files| files.arrangement.clone(),
        );
        for (name, images, comment) in [
            ("STKEXCL", &Selection::Only(excluded), "images left out"),
            ("STKMIRR", &arranged.mirror, "images mirrored"),
            ("STKFLIP", &arranged.flip, "images flipped"),
            ("STKINVRT", &arranged.invert, "images inverted"),
        ] {
            note(name, images.to_string().into(), comment);
        }
        if let Some(files) = files {
            note("STKSPLIT", arranged.split.to_string().into(), "amplifiers in a stored image");
            let (samples, skipped) = files.samples();
            note("STKNSAMP", samples.into(), "Skipper samples of a stored pixel");
            note("STKSKIP", skipped.into(), "first samples left out");
        }

        let figure = |of: fn(&StackReport) -> f64| CardValue::Real(report.map_or(0.0, of));
        note("STKNOISE", figure(|it| it.noise.total), "[electron] rms in an active pixel");
        note("STKREAD", figure(|it| it.noise.read), "[electron] its read noise");
        note("STKINDEP", figure(|it| it.noise.independent), "[electron] the amplifiers' own part");
        note("STKSHARE", figure(|it| it.noise.shared), "[electron] the shared part and offsets");
        note("STKSHOT", figure(|it| it.noise.spurious_charge), "[electron] spurious shot noise");
        note("STKSC", figure(|it| it.spurious_charge.value), "spurious charge, e-/pixel/transfer");
        note("STKSCERR", figure(|it| it.spurious_charge.standard_error), "its standard error");
        note("STKNMASK", report.map_or(0, |it| it.masked).into(), "pixels that MASK marks");
        notes
    }
}

/// A rectangle as a header gives it, unless it has no columns.
fn section(columns: Range<usize>, rows: Range<usize>) -> Option<String> {
    (!columns.is_empty())
        .then(|| format!("[{}:{},{}:{}]", columns.start + 1, columns.end, rows.start + 1, rows.end))
}
