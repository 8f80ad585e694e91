//! Whole nights with troubles in combination, calibrated and measured with nothing given.
//!
//! `MASCCD_COV_NIGHTS=2000` runs more of them, and `MASCCD_COV_NIGHTS=17:18` only night 17.
//! `--nocapture` shows each outcome, and the calibration of a single night.

mod datasheet;
mod night;
mod troubles;

use std::fmt::{self, Debug, Display, Formatter};

use masccd_cov::calibrate::{Calibration, Calibrator};
use masccd_cov::estimate::{Estimate, Pool};
use masccd_cov::{Estimator, Frame, Measurement, Result};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use self::night::{Exposure, Night};
use self::troubles::{TROUBLES, Trouble};
use crate::sampling::{assert_standard_normal, mean_and_error, seed};

const QUICK_NIGHTS: u64 = 120;
/// Rare draws: gains that drift as brighter-fatter would, a pattern in the long darks alone, saturated flats
/// whose noises are alike by chance, and a third cumulant of the wrong sign.
const RARE_NIGHTS: [u64; 4] = [257, 1348, 1468, 1951];

/// A figure is right within so many of its errors, plus a slack.
const ERRORS: f64 = 4.0;
/// The slacks, as shares of the truth. Late electrons and brighter-fatter leave it no better defined.
const GAIN_SLACK: f64 = 0.003;
const CHARGE_SLACK: f64 = 0.01;
/// An error is needlessly large at so many times what a plain use of the sound frames would give.
const NEEDLESS: f64 = 2.0;

/// What is amiss with a result.
enum Fault {
    /// A figure is open, or its error is needlessly large.
    Missing(String),
    Wrong(String),
}

impl Fault {
    fn is_wrong(&self) -> bool {
        matches!(self, Self::Wrong(_))
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing(words) => write!(f, "missing: {words}"),
            Self::Wrong(words) => write!(f, "wrong: {words}"),
        }
    }
}

struct Outcome {
    is_right: bool,
    /// Whether it is right, or else owns up to foreign frames.
    passes: bool,
    /// The pull of the first gain. The others share most of its error, and would count twice.
    gain_pull: Option<f64>,
    words: String,
}

/// The relative error of the gains' scale, by a plain use of the night's frames.
fn plain_gain_error(night: &Night) -> f64 {
    let pixels = (night.active_rows * night.sensor().active_columns()) as f64;
    let lamp =
        || night.exposures.iter().map(|exposure| exposure.light).filter(|&light| light > 0.0);
    let faintest = lamp().fold(f64::INFINITY, f64::min);
    if faintest < 0.05 * night.full_well {
        // The variance of one faint pair, which brighter-fatter does not reach.
        return (2.0 / pixels).sqrt();
    }
    if lamp().count() > 1 {
        // That of one bright pair, with twice the covariances of the neighbours along each axis.
        return (10.0 / pixels).sqrt();
    }
    // The third cumulant of the three quietest stages over their covariance, in the longest pair of darks.
    let level = night.dark_per_hour.mean().unwrap()
        * night.exposures.iter().map(|one| one.hours).fold(0.0, f64::max);
    let variance = level + live_noises(night)[2].powi(2);
    ((5.0 * level.powi(3) + variance.powi(3) + 9.0 * level * level) / (2.0 * pixels)).sqrt() / level
}

/// The read noises of the amplifiers that see charge, from the lowest.
fn live_noises(night: &Night) -> Vec<f64> {
    let live = night.read_noise.iter().enumerate().filter(|&(image, _)| Some(image) != night.dead);
    let mut noises = Vec::from_iter(live.map(|(_, &noise)| noise));
    noises.sort_by(f64::total_cmp);
    noises
}

/// The error of the spurious charge, from the packets that all stages see in the frames without light.
fn plain_charge_error(night: &Night) -> f64 {
    let is_unlit = |one: &&Exposure| one.light == 0.0 && one.rows.is_none() && one.mean_of == 1;
    let frames = night.exposures.iter().filter(is_unlit).count().max(2);
    let packets = (frames * night.rows * night.overscan) as f64;
    let (truth, noises) = (night.readout.true_spurious_charge(), live_noises(night));
    let transfers = night.sensor().amplifiers()[0].transfers() as f64;
    let (charge, stages) = (truth * transfers, noises.len() as f64);
    // The variance of the stages' weighted mean, and then that of their mean covariance.
    let stacked = noises.iter().map(|noise| noise.powi(-2)).sum::<f64>().recip();
    let variance = 2.0 * (charge + stacked).powi(2) * stages / (stages - 1.0) + charge;
    ((variance / packets).sqrt() / transfers).hypot(2.0 * truth * plain_gain_error(night))
}

fn against(
    name: &str,
    found: Measurement,
    truth: f64,
    slack: f64,
    plain_error: f64,
) -> Option<Fault> {
    if (found.value - truth).abs() > ERRORS * found.standard_error + slack * truth {
        return Some(Fault::Wrong(format!("{name} {found} for {truth:.4e}")));
    }
    (found.standard_error > NEEDLESS * plain_error)
        .then(|| Fault::Missing(format!("{name} {found}, where ± {plain_error:.1e} can be had")))
}

fn exact<T: PartialEq + Debug>(name: &str, found: Option<T>, truth: T) -> Option<Fault> {
    match found {
        None => Some(Fault::Missing(format!("{name} open"))),
        Some(found) if found == truth => None,
        Some(found) => Some(Fault::Wrong(format!("{name} {found:?} for {truth:?}"))),
    }
}

fn faults_of_settings(night: &Night, found: &Calibration) -> Vec<Fault> {
    let sensor = night.sensor();
    let mut faults = vec![
        exact("spacing", found.spacing, sensor.spacing()),
        exact("stages", found.stages.clone(), night.by_image(|one| one.stage().number())),
        exact("prescan", found.prescan, sensor.prescan()),
        exact("active columns", found.active_columns, sensor.active_columns()),
        exact("excluded", Some(&found.exclude), &Vec::from_iter(night.dead.map(|image| image + 1))),
        exact("mirrored and inverted", Some([&found.mirror, &found.invert]), [&Vec::new(); 2]),
    ];
    let live =
        night.gains().into_iter().enumerate().filter(|&(image, _)| Some(image) != night.dead);
    let of_gains = live.filter_map(|(image, truth)| {
        match found.gain.as_ref().and_then(|gains| gains[image]) {
            Some(gain) => against("gain", gain, truth, GAIN_SLACK, truth * plain_gain_error(night)),
            None => Some(Fault::Missing("gain open".into())),
        }
    });
    // The gains mostly fail together, so one speaks for all.
    faults.push(of_gains.max_by_key(Fault::is_wrong));
    faults.into_iter().flatten().collect()
}

/// The charge of all frames that the calibration's gains hold for.
fn pooled(calibration: &Calibration, frames: &[Box<dyn Frame>]) -> Result<Estimate> {
    let (estimator, mut pool) = (Estimator::new(&calibration.sensor()?), Pool::new());
    for file in calibration.files.iter().filter(|file| !file.has_other_gains) {
        pool.add(&estimator.measure(&frames[file.index])?)?;
    }
    Ok(calibration.widen(pool.estimate()?))
}

/// A night with up to three troubles.
fn draw(number: u64) -> (Night, Vec<&'static Trouble>) {
    let mut night = Night::sound(Xoshiro256PlusPlus::seed_from_u64(seed(number)));
    let count = *[0, 1, 1, 2, 2, 2, 3, 3, 3, 3].choose(&mut night.rng).unwrap();
    let chosen = Vec::from_iter((0..count).map(|_| night.rng.random_range(0..TROUBLES.len())));
    let troubles = (0..TROUBLES.len()).filter(|index| chosen.contains(index));
    let troubles = Vec::from_iter(troubles.map(|index| &TROUBLES[index]));
    troubles.iter().for_each(|trouble| (trouble.change)(&mut night));
    (night, troubles)
}

fn outcome(number: u64) -> Outcome {
    let (mut night, troubles) = draw(number);
    let frames = night.frames();
    let names = Vec::from_iter(troubles.iter().map(|trouble| trouble.name));
    let title = format!("night {number}, {} stages, {names:?}", night.read_noise.len());
    let calibration = Calibrator::new().calibrate(&frames).expect(&title);
    if numbers().len() == 1 {
        println!("{calibration}\nread noises {:.2?} e⁻", night.read_noise);
    }

    let mut faults = faults_of_settings(&night, &calibration);
    let (mut is_sound, mut warnings) = (calibration.is_sound(), calibration.warnings.clone());
    match pooled(&calibration, &frames) {
        Ok(estimate) => {
            let truth = night.readout.true_spurious_charge();
            let plain_error = plain_charge_error(&night);
            faults.extend(against(
                "charge",
                estimate.spurious_charge,
                truth,
                CHARGE_SLACK,
                plain_error,
            ));
            is_sound &= estimate.is_sound();
            warnings.extend(estimate.warnings);
        }
        Err(error) => faults.push(Fault::Missing(error.to_string())),
    }

    let is_foreign = troubles.iter().any(|trouble| trouble.is_foreign);
    let is_wrong = faults.iter().any(Fault::is_wrong);
    let owns_up = !is_sound || !(is_wrong || calibration.open.is_empty());
    let is_right = faults.is_empty();
    let faults = Vec::from_iter(faults.iter().map(Fault::to_string));
    // A gain counts whatever its pull, unless foreign frames have been owned up to.
    let counts = !(is_foreign && owns_up);
    let mut gains = calibration.gain.iter().flatten().zip(night.gains());
    Outcome {
        is_right,
        passes: is_right || is_foreign && owns_up,
        gain_pull: gains
            .find_map(|(found, truth)| Some(found.as_ref()?.pull(truth)))
            .filter(|_| counts),
        words: if is_right {
            format!("{title}: right")
        } else {
            format!("{title}: {faults:?}; {warnings:?}")
        },
    }
}

fn numbers() -> Vec<u64> {
    let Ok(text) = std::env::var("MASCCD_COV_NIGHTS") else {
        return (0..QUICK_NIGHTS).chain(RARE_NIGHTS).collect();
    };
    let (first, end) = text.split_once(':').unwrap_or(("0", &text));
    let parse = |number: &str| number.parse().expect("MASCCD_COV_NIGHTS is END or FIRST:END");
    (parse(first)..parse(end)).collect()
}

#[test]
fn every_night_is_right_or_owns_up_to_foreign_frames() {
    let outcomes: Vec<_> = numbers().into_par_iter().map(outcome).collect();
    outcomes.iter().for_each(|outcome| println!("{}", outcome.words));
    let failed =
        Vec::from_iter(outcomes.iter().filter(|one| !one.passes).map(|one| one.words.as_str()));
    let right = outcomes.iter().filter(|outcome| outcome.is_right).count();
    let pulls = Vec::from_iter(outcomes.iter().filter_map(|outcome| outcome.gain_pull));
    let (mean, error) = mean_and_error(pulls.iter().copied());
    let width = error * (pulls.len() as f64).sqrt();
    println!("{right} of {} are right, and {} fail", outcomes.len(), failed.len());
    println!(
        "{} gains have pulls of mean {mean:+.2} ± {error:.2} and width {width:.2}",
        pulls.len()
    );
    assert!(failed.is_empty(), "these nights fail:\n{}", failed.join("\n"));
    if outcomes.len() > 1 {
        assert_standard_normal("the gains", &pulls);
    }
}
