//! The histogram and its fits, against a naive average and Monte Carlo.

use masccd_cov::covariance::Region;
use masccd_cov::histogram::{Fit, Histogram, Method};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Frame, Result, Sensor};
use ndarray::{Array2, Array3, s};
use rayon::prelude::*;

use crate::sampling::{Draw, Pulls, assert_mean, mean_and_error};

/// So many rows of 50 packets. The last stage holds much more charge than the first.
fn simulation(stages: usize, gain: f64, rows: usize) -> Simulation {
    let sensor =
        Sensor::builder(stages).spacing(15).active_columns(100).gain(gain).build().unwrap();
    Simulation::new(&sensor, rows, 100 + 15 * (stages - 1) + 50)
}

fn measure(simulation: &Simulation, frame: &impl Frame) -> Result<Histogram> {
    Histogram::measure(&Region::overscan(simulation.sensor()), frame, 100)
}

fn pixels(simulation: &Simulation, seed: u64) -> Array3<f64> {
    simulation.draw(seed).to_array().unwrap()
}

/// For each method, the pulls of the charge and of the read noise.
type FitPulls = [[Pulls; 2]; 2];

/// The fits must have standard pulls and an even p-value. Under broad noise about one in a thousand
/// ends on the charge's lower bound, and is refused; no other may fail.
fn honest_fits(
    pulls: &mut FitPulls,
    simulation: &Simulation,
    noise: f64,
    rounded: bool,
    frames: u64,
) -> Vec<Vec<Fit>> {
    let first = pulls[0][0].next_seed();
    let histogram = |seed| {
        let adu = pixels(simulation, seed);
        measure(simulation, &if rounded { adu.round() } else { adu }).unwrap()
    };
    let histograms: Vec<_> = (first..first + frames).into_par_iter().map(histogram).collect();
    let truth = simulation.true_spurious_charge();
    let judge = |(&method, [of_charge, of_noise]): (&Method, &mut [Pulls; 2])| {
        let fit = |histogram: &Histogram| match histogram.fit(method) {
            Err(error) if noise > 1.0 && error.to_string().contains("lower bound") => None,
            other => Some(other.unwrap()),
        };
        let fits: Vec<_> = histograms.par_iter().filter_map(fit).collect();
        let what = format!("{method} at {truth}");
        of_charge.add_pulls(&what, fits.iter().map(|fit| fit.spurious_charge.pull(truth)));
        let noises = fits.iter().map(|fit| fit.read_noise.pull(noise));
        of_noise.add_pulls(&format!("{what}, noise"), noises);
        for fit in fits.iter().filter(|fit| fit.degrees_of_freedom % 2 == 0) {
            // For even degrees of freedom the tail is a sum of Poisson terms.
            let half = fit.chi_square / 2.0;
            let terms = (1..fit.degrees_of_freedom / 2).rev();
            let tail = (-half).exp() * terms.fold(1.0, |sum, k| 1.0 + sum * half / k as f64);
            assert!((fit.probability / tail - 1.0).abs() < 1e-9, "{} for {tail}", fit.probability);
        }
        assert_mean(&format!("{what}, p"), fits.iter().map(|fit| fit.probability), 0.5);
        fits
    };
    Method::ALL.iter().zip(pulls).map(judge).collect()
}

#[test]
fn counts_are_those_of_the_naive_average() {
    let sensor = Sensor::builder(4).spacing(3).prescan(2).active_columns(20);
    let sensor =
        sensor.gains([2.0, 30.0, 7.0, 90.0]).stages([3, 1, 4, 2]).exclude([2]).build().unwrap();
    let simulation = Simulation::new(&sensor, 600, 60).spurious_charge(0.05);
    let mut adu = pixels(&simulation.offsets([1e6, 0.0, -3e4, 500.0]), 1);
    adu.slice_mut(s![0, .., 40]).fill(f64::NAN);
    let mut average = Array2::<f64>::zeros((590, 29));
    for (image, first, gain) in [(3, 25, 90.0), (0, 28, 2.0), (2, 31, 7.0)] {
        average += &(&adu.slice(s![image, 10.., first..first + 29]) / (3.0 * gain));
    }
    let valid: Vec<_> = average.into_iter().filter(|x| !x.is_nan()).collect();
    let (mean, _) = mean_and_error(valid.iter().copied());

    let on_threads = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            Histogram::measure(&Region::overscan(&sensor).rows(10..), &adu, 20).unwrap()
        })
    };
    let histogram = on_threads(1);
    assert_eq!(histogram, on_threads(3));
    assert_eq!(
        (histogram.packets(), histogram.invalid(), histogram.outliers()),
        (590 * 28, 590, 0)
    );
    for (method, bins) in [(Method::ChiSquare, 20), (Method::Likelihood, 200)] {
        let (edges, counts) = (histogram.edges(method), histogram.counts(method));
        assert_eq!((edges.len(), counts.len()), (bins + 1, bins));
        let mut so_far = 0;
        for (edge, count) in edges[1..].iter().zip(counts) {
            so_far += count as usize;
            // A pixel is spread over the least step between two, which is below 0.01 e⁻ here.
            let below = |edge: f64| valid.iter().filter(|&x| x - mean < edge).count();
            assert!((below(edge - 0.005)..=below(edge + 0.005)).contains(&so_far));
        }
    }
}

#[test]
fn pulls_are_standard_where_electrons_are_resolved() {
    let mut pulls = FitPulls::default();
    for (stages, charge) in [(2, 1e-3), (8, 2e-4), (4, 1e-2)] {
        let noise = 0.15 * (stages as f64).sqrt();
        let simulation = simulation(stages, 50.0, 200).read_noise(noise).spurious_charge(charge);
        honest_fits(&mut pulls, &simulation, 0.15, false, 334);
    }
}

#[test]
fn whole_adu_do_not_beat_against_the_bins() {
    let simulation = simulation(2, 10.0, 400).read_noise(0.25).spurious_charge(1e-3);
    // Rounding adds a twelfth of a squared ADU to each amplifier's variance.
    honest_fits(
        &mut FitPulls::default(),
        &simulation,
        f64::sqrt((0.0625 + 0.01 / 12.0) / 2.0),
        true,
        1000,
    );
}

#[test]
fn under_broad_noise_the_error_is_that_of_the_skewness() {
    let simulation = simulation(2, 50.0, 1000).spurious_charge(5e-4);
    let skewness = f64::sqrt(6.0 * 8.05f64.powi(3) / 50_000.0) / (100.0 + 15.0 / 8.0);
    for fits in honest_fits(&mut FitPulls::default(), &simulation, 8f64.sqrt(), false, 1010) {
        let (error, _) = mean_and_error(fits.iter().map(|fit| fit.spurious_charge.standard_error));
        assert!((error / skewness - 1.0).abs() < 0.05, "{error} against {skewness}");
        assert!(fits.iter().any(|fit| fit.spurious_charge.value < 0.0));
    }
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, cause: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(cause), "{message}");
}

#[test]
fn a_fit_that_fails_says_why() {
    let quiet = simulation(2, 50.0, 400).read_noise(0.2);
    let charged = quiet.clone().spurious_charge(3e-3);
    for (adu, cause) in [
        (pixels(&quiet, 1), "lower bound"),
        (pixels(&charged, 1) * 1.3, "does not describe"),
        (pixels(&charged.clone().read_noise(0.003), 1), "narrower than the bins"),
    ] {
        for &method in Method::ALL {
            assert_refused(measure(&quiet, &adu).unwrap().fit(method), cause);
        }
    }
    // Under far too much noise the fit may end on either bound, or anywhere between them.
    let drowned = charged.read_noise(100.0);
    for &method in Method::ALL {
        let fit = |seed| measure(&drowned, &pixels(&drowned, seed)).unwrap().fit(method);
        let causes: Vec<_> = (0..24).map(|seed| fit(seed).unwrap_err().to_string()).collect();
        assert!(
            causes.iter().all(|cause| cause.contains("charge is") || cause.contains("noise is"))
        );
        assert!(causes.iter().any(|cause| cause.contains("charge is")), "{causes:?}");
    }
}

#[test]
fn noise_that_is_lost_under_the_charge_gives_no_fit() {
    let simulation = simulation(2, 50.0, 200).spurious_charge(2.0);
    for seed in 0..10 {
        let histogram = measure(&simulation, &pixels(&simulation, seed)).unwrap();
        // It may end on the bound, crawl along it, or stop with the noise undetermined.
        assert_refused(histogram.fit(Method::Likelihood), "fit failed");
    }
}

#[test]
fn what_gives_no_histogram_is_refused() {
    let simulation = simulation(3, 50.0, 20);
    let (mut adu, overscan) = (pixels(&simulation, 1), Region::overscan(simulation.sensor()));
    assert_refused(Histogram::measure(&overscan, &adu, 0), "bins");
    assert_refused(Histogram::measure(&Region::active(simulation.sensor()), &adu, 50), "overscan");
    assert_refused(Histogram::measure(&overscan.clone().columns(..125), &adu, 50), "every stage");
    assert_refused(Histogram::measure(&overscan.clone().rows(..1), &adu, 50), "100 packets");
    adu.slice_mut(s![1, .., ..]).fill(7.0);
    assert_refused(Histogram::measure(&overscan, &adu, 50), "image 2 is dead");
}
