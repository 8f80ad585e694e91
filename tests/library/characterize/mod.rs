//! Datasheets, from frames of known truth.

mod darks;
mod decision;
mod deferred;
mod full_well;
mod settings;

use std::cell::Cell;

use masccd_cov::campaign::{Campaign, Readout};
use masccd_cov::characterize::Datasheet;
use masccd_cov::model::PixelModel;
use masccd_cov::simulate::Simulation;
use masccd_cov::stack::NoiseBudget;
use masccd_cov::{Measurement, Sensor};
use ndarray::{Array2, Array3};
use rayon::prelude::*;

use crate::sampling::{STANDARD_ERRORS, assert_standard_normal, mean_and_error, seed};

const ROWS: usize = 100;
const ACTIVE: usize = 120;
const COLUMNS: usize = 240;
const GAINS: [f64; 4] = [47.0, 53.0, 50.0, 51.0];
const NOISE: f64 = 2.0;
const CHARGE: f64 = 3e-3;
const WELL: f64 = 30e3;
const CTI: f64 = 2e-5;
const LOSSES: [f64; 3] = [1e-4, 2e-3, 3e-4];
const PARALLEL: f64 = 0.3;
const PER_HOUR: f64 = 3.0;

fn sensor(gain_factor: f64) -> Sensor {
    let sensor =
        Sensor::builder(4).spacing(9).prescan(7).active_columns(ACTIVE).stages([2, 4, 1, 3]);
    sensor.gains(GAINS.map(|gain| gain * gain_factor)).build().unwrap()
}

/// Takes frames of one setting, each with a seed of its own.
struct Bench {
    readout: Simulation,
    /// What becomes of every frame's pixels, in ADU.
    change: fn(&mut Array3<f64>),
    taken: Cell<u64>,
}

impl Bench {
    /// Benches of other `numbers` share no seed.
    fn new(number: u64) -> Self {
        let readout =
            Simulation::new(&sensor(1.0), ROWS, COLUMNS).read_noise(NOISE).spurious_charge(CHARGE);
        let readout = readout.full_well(WELL).serial_cti(CTI).transfer_losses(LOSSES).offset(1e4);
        Self { readout, change: |_| {}, taken: Cell::new(1000 * number) }
    }

    fn with(self, change: impl FnOnce(Simulation) -> Simulation) -> Self {
        Self { readout: change(self.readout), ..self }
    }

    fn pixels(&self, light: Array2<f64>) -> Array3<f64> {
        let frame =
            self.readout.clone().light(light).frame(seed(self.taken.replace(self.taken.get() + 1)));
        let mut pixels = frame.unwrap().to_array().unwrap();
        (self.change)(&mut pixels);
        pixels
    }

    fn readout(&self, light: Array2<f64>) -> Readout<'static> {
        Readout::of_frame(format!("run {}", self.taken.get()), self.pixels(light))
    }

    fn dark(&self, hours: f64) -> Readout<'static> {
        self.readout(even(PARALLEL + PER_HOUR * hours)).card("EXPTIME", 3600.0 * hours)
    }

    fn darks(&self) -> Vec<Readout<'static>> {
        [0.0, 0.0, 0.0, 0.25, 0.25, 1.0, 1.0].map(|hours| self.dark(hours)).into()
    }

    /// Two at each of these shares of the full well, under light that falls by a tenth towards the prescan.
    fn flats(&self, shares: &[f64]) -> Vec<Readout<'static>> {
        let light = |share: f64| {
            Array2::from_shape_fn((ROWS, ACTIVE), |(_, column)| {
                share * WELL * (0.9 + 0.1 * column as f64 / ACTIVE as f64)
            })
        };
        shares
            .iter()
            .flat_map(|&share| [share; 2])
            .map(|share| self.readout(light(share)))
            .collect()
    }

    /// All that a datasheet takes.
    fn night(&self) -> Vec<Readout<'static>> {
        self.darks().into_iter().chain(self.flats(&[0.03, 0.4, 1.3])).collect()
    }
}

fn even(electrons: f64) -> Array2<f64> {
    Array2::from_elem((ROWS, ACTIVE), electrons)
}

fn characterize(readouts: impl IntoIterator<Item = Readout<'static>>) -> Datasheet {
    let campaign = Campaign::new(readouts).calibrate(true);
    campaign.roster().unwrap().characterize(&[]).unwrap().pop().unwrap()
}

/// The figure must be there, be right, and be known to this share of the truth.
#[track_caller]
fn assert_measures(found: Option<Measurement>, truth: f64, share: f64) {
    let found = found.expect("the figure is open");
    assert!(found.pull(truth).abs() < STANDARD_ERRORS, "{found} is not {truth}");
    assert!(found.standard_error < share * truth, "{found} is too vague to test");
}

/// Why a figure is open.
#[track_caller]
fn reason<'a>(sheet: &'a Datasheet, figure: &str) -> &'a str {
    let open = sheet.open.iter().find(|open| open.settings.iter().any(|name| name == figure));
    &open.unwrap_or_else(|| panic!("{figure} is not open in\n{sheet}")).reason
}

fn kinds(sheet: &Datasheet) -> Vec<&str> {
    sheet.doubts.iter().map(|doubt| doubt.kind()).collect()
}

#[test]
fn every_figure_has_pulls_of_mean_zero_and_width_one() {
    let model = PixelModel::new(&sensor(1.0), &[NOISE], CHARGE).unwrap();
    let noise = NoiseBudget::planned(&sensor(1.0), &model, COLUMNS).unwrap().total;
    type Figure = fn(&Datasheet) -> Option<Measurement>;
    let figures: [(&str, f64, Figure); 8] = [
        ("full well", WELL, |sheet| sheet.full_well),
        ("serial CTI", CTI, |sheet| sheet.serial_cti),
        ("first gap", LOSSES[0], |sheet| sheet.stage_loss[0]),
        ("bad gap", LOSSES[1], |sheet| sheet.stage_loss[1]),
        ("last gap", LOSSES[2], |sheet| sheet.stage_loss[2]),
        ("dark rate", 24.0 * PER_HOUR, |sheet| sheet.dark_rate),
        ("parallel charge", PARALLEL, |sheet| sheet.parallel_charge),
        ("noise", noise, |sheet| Measurement::new(sheet.noise?.total, sheet.noise_error?).ok()),
    ];
    let sheets = (0..400).into_par_iter().map(|number| characterize(Bench::new(number).night()));
    let sheets: Vec<_> = sheets.collect();
    let pulls = figures.map(|(name, truth, figure)| {
        let pulls =
            Vec::from_iter(sheets.iter().map(|sheet| figure(sheet).expect(name).pull(truth)));
        let (mean, error) = mean_and_error(pulls.iter().copied());
        println!(
            "{name}: mean {mean:+.2} ± {error:.2}, width {:.2}",
            error * (pulls.len() as f64).sqrt()
        );
        (name, pulls)
    });
    pulls.iter().for_each(|(name, pulls)| assert_standard_normal(name, pulls));
    let unsound = sheets.iter().filter(|sheet| !sheet.is_sound()).count();
    assert!(unsound < sheets.len() / 25, "{unsound} sound nights are called suspect");
}

#[test]
fn the_digits_do_not_depend_on_the_threads() {
    let on = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| characterize(Bench::new(1).night()))
    };
    assert_eq!(on(1), on(5));
}

#[test]
fn frames_that_tell_no_geometry_give_a_datasheet_of_open_figures() {
    let bench = Bench::new(1);
    let sheet = characterize([bench.readout(even(0.0)), bench.readout(even(0.0))]);
    assert!(sheet.spurious_charge.is_none() && sheet.noise.is_none() && !sheet.best);
    assert!(reason(&sheet, "prescan").contains("flat") && reason(&sheet, "noise").contains("open"));
    assert_eq!(sheet.stage_loss, [None; 3]);
}
