//! Seeds, and sample statistics that are judged in standard errors.

use std::sync::LazyLock;

use masccd_cov::Measurement;
use masccd_cov::simulate::{SimulatedFrame, Simulation};
use rayon::prelude::*;

/// Thousands of comparisons are made; a Gaussian passes 5 standard errors once in 1.7 million.
pub const STANDARD_ERRORS: f64 = 5.0;

/// From so many pulls on, a width of 0.8 or 1.2 fails.
const ENOUGH_PULLS: usize = 1000;

/// The bias, in standard errors, that cannot hide in all cases of a test of noise.
const COMMON_BIAS: f64 = 0.2;

/// From so many pulls on, [`STANDARD_ERRORS`] of their mean are half of [`COMMON_BIAS`]. Pulls with that bias
/// then pass as seldom as sound ones fail.
const PULLS_FOR_COMMON_BIAS: usize = 2500;

/// The seed with this number. `MASCCD_COV_SEED=1`, `2`, … each give every test other ones.
pub fn seed(number: u64) -> u64 {
    static SET: LazyLock<u32> = LazyLock::new(|| {
        let parse = |text: String| text.parse().expect("MASCCD_COV_SEED is a whole number");
        std::env::var("MASCCD_COV_SEED").map_or(0, parse)
    });
    number.wrapping_add(u64::from(*SET) << 32)
}

pub trait Draw {
    /// The frame of the [`seed`] with this number.
    fn draw(&self, number: u64) -> SimulatedFrame;
}

impl Draw for Simulation {
    fn draw(&self, number: u64) -> SimulatedFrame {
        self.frame(seed(number)).unwrap()
    }
}

/// The mean of independent samples, and its standard error.
pub fn mean_and_error(samples: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let samples: Vec<_> = samples.into_iter().collect();
    let count = samples.len() as f64;
    let mean = samples.iter().sum::<f64>() / count;
    let variance = samples.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (mean, (variance / count).sqrt())
}

#[track_caller]
pub fn assert_within(what: &str, (value, error): (f64, f64), expected: f64) {
    assert!(
        (value - expected).abs() <= STANDARD_ERRORS * error,
        "{what}: {value} ± {error}, but {expected} is expected"
    );
}

#[track_caller]
pub fn assert_mean(what: &str, samples: impl IntoIterator<Item = f64>, expected: f64) {
    assert_within(what, mean_and_error(samples), expected);
}

#[track_caller]
pub fn assert_standard_normal(what: &str, pulls: &[f64]) {
    let count = pulls.len() as f64;
    let moment = |power| pulls.iter().map(|pull| pull.powi(power)).sum::<f64>() / count;
    assert_within(&format!("{what}, mean pull"), (moment(1), count.recip().sqrt()), 0.0);
    assert_within(&format!("{what}, pull²"), (moment(2), (2.0 / count).sqrt()), 1.0);
}

/// What is measured on the frames of the first so many seeds.
pub fn over_frames<T: Send>(
    simulation: &Simulation,
    frames: u64,
    measure: impl Fn(&SimulatedFrame) -> T + Sync,
) -> Vec<T> {
    Pulls::default().over_frames(simulation, frames, measure)
}

/// The root mean square of the pulls.
pub fn pull_width(found: &[Measurement], truth: f64) -> f64 {
    mean_and_error(found.iter().map(|found| found.pull(truth).powi(2))).0.sqrt()
}

/// The pulls of several cases. Each is judged as it is added, which shows a gross fault in one. All
/// are judged together when this is dropped, and must by then be enough to show a width 20 % off.
#[derive(Default)]
pub struct Pulls(Vec<f64>);

impl Pulls {
    /// The number of the first seed that no case has used. Cases that shared frames would count twice.
    pub fn next_seed(&self) -> u64 {
        self.0.len() as u64
    }

    /// What is measured on so many frames, of seeds that no case has used.
    pub fn over_frames<T: Send>(
        &self,
        simulation: &Simulation,
        frames: u64,
        measure: impl Fn(&SimulatedFrame) -> T + Sync,
    ) -> Vec<T> {
        let numbers = self.next_seed()..self.next_seed() + frames;
        numbers.into_par_iter().map(|number| measure(&simulation.draw(number))).collect()
    }

    /// Adds a case that must have no bias, and pulls of width 1. `--nocapture` shows the figures.
    #[track_caller]
    pub fn add(&mut self, what: &str, found: &[Measurement], truth: f64) {
        let (mean, error) = mean_and_error(found.iter().map(|found| found.value));
        println!(
            "{what}: {mean:.4e} ± {error:.1e}, pulls of width {:.3}",
            pull_width(found, truth)
        );
        assert_within(what, (mean, error), truth);
        self.add_pulls(what, found.iter().map(|found| found.pull(truth)));
    }

    /// Adds a case whose pulls must have mean 0 and width 1.
    #[track_caller]
    pub fn add_pulls(&mut self, what: &str, pulls: impl IntoIterator<Item = f64>) {
        let first = self.0.len();
        self.0.extend(pulls);
        assert_standard_normal(what, &self.0[first..]);
    }

    /// Judges the cases together, since each alone has too few frames to show a small bias. The same pulls
    /// must fail once [`COMMON_BIAS`] is added to them or taken off.
    #[track_caller]
    pub fn assert_no_common_bias(self) {
        let count = self.0.len();
        assert!(
            count >= PULLS_FOR_COMMON_BIAS,
            "{count} pulls cannot tell a bias of {COMMON_BIAS}"
        );
        let error = (count as f64).sqrt().recip();
        let mean = |shift: f64| mean_and_error(self.0.iter().map(|pull| pull + shift)).0;
        let passes = |shift: f64| mean(shift).abs() <= STANDARD_ERRORS * error;
        println!("all {count} pulls have a mean of {:+.3} ± {error:.3}", mean(0.0));
        assert!(passes(0.0), "all cases have a bias of {} ± {error} errors", mean(0.0));
        assert!(!passes(COMMON_BIAS) && !passes(-COMMON_BIAS));
    }
}

impl Drop for Pulls {
    fn drop(&mut self) {
        if !(self.0.is_empty() || std::thread::panicking()) {
            assert!(self.0.len() >= ENOUGH_PULLS, "{} pulls cannot tell their width", self.0.len());
            assert_standard_normal("all cases", &self.0);
        }
    }
}

/// One case with enough frames to be judged alone.
#[track_caller]
pub fn assert_honest(what: &str, found: &[Measurement], truth: f64) {
    Pulls::default().add(what, found, truth);
}

#[test]
fn a_width_that_is_a_fifth_off_fails_and_so_do_too_few_pulls() {
    let passes = |width: f64, cases: usize| {
        let judge = || {
            let mut pulls = Pulls::default();
            (0..cases).for_each(|_| pulls.add_pulls("case", [-width, width].repeat(10)));
        };
        std::panic::catch_unwind(judge).is_ok()
    };
    let cases = ENOUGH_PULLS / 20;
    // A sample's width scatters by 2.2 %, so these leave three standard errors to 0.8 and 1.2.
    assert!(!passes(0.86, cases) && !passes(1.12, cases) && !passes(1.0, cases - 1));
    assert!(passes(0.9, cases) && passes(1.1, cases));
}

#[test]
fn a_small_bias_that_each_case_allows_fails_in_all_together() {
    let passes = |bias: f64, cases: usize| {
        let mut pulls = Pulls::default();
        (0..cases).for_each(|_| pulls.add_pulls("case", [bias - 1.0, bias + 1.0].repeat(50)));
        std::panic::catch_unwind(|| pulls.assert_no_common_bias()).is_ok()
    };
    let cases = PULLS_FOR_COMMON_BIAS / 100;
    assert!(passes(0.09, cases) && passes(-0.09, cases) && !passes(0.0, cases - 1));
    assert!(!passes(0.11, cases) && !passes(COMMON_BIAS, cases) && !passes(-COMMON_BIAS, cases));
}
