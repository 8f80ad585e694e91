//! The dark current from the differences of frames.

use masccd_cov::estimate::{DarkPair, Pool};
use masccd_cov::ndarray::{Array2, Array3, s};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Error, Estimate, Estimator, Sensor};
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Gamma, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use crate::sampling::{Draw, Pulls, seed};

const ROWS: usize = 100;
const ACTIVE: usize = 128;
const SPACING: usize = 5;
const GAIN: f64 = 50.0;

fn sensor() -> Sensor {
    Sensor::builder(4)
        .spacing(SPACING)
        .prescan(3)
        .active_columns(ACTIVE)
        .gain(GAIN)
        .build()
        .unwrap()
}

fn estimator() -> Estimator {
    Estimator::new(&sensor()).dark_current(true)
}

/// Darks whose electrons are drawn here, and added to the simulator's biases.
struct Darks {
    rng: Xoshiro256PlusPlus,
    /// Of each pixel, in e⁻.
    mean: Array2<f64>,
    /// Of the pixels that are not hot.
    truth: f64,
    tracks: usize,
}

impl Darks {
    /// Pixels that differ by a fifth.
    fn uneven(level: f64, number: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed(number));
        let pattern = Gamma::new(25.0, 1.0 / 25.0).unwrap();
        let mean =
            Array2::from_shape_simple_fn((ROWS, ACTIVE), || level * pattern.sample(&mut rng));
        Self { truth: mean.mean().unwrap(), mean, rng, tracks: 0 }
    }

    fn with_blemishes(mut self) -> Self {
        for _ in 0..6 {
            self.mean[[self.rng.random_range(0..ROWS), self.rng.random_range(0..ACTIVE)]] += 300.0;
        }
        // The first is too faint for single pixels to show.
        self.mean.slice_mut(s![.., 40]).mapv_inplace(|mean| mean + 3.0 + self.truth);
        self.mean.slice_mut(s![ROWS / 3.., 90]).mapv_inplace(|mean| mean + 30.0);
        Self { tracks: 3, ..self }
    }

    fn frame(&mut self) -> Array3<f64> {
        let rng = &mut self.rng;
        let mut charge = self.mean.mapv(|mean| Poisson::new(mean).unwrap().sample(rng));
        for _ in 0..self.tracks {
            let (row, column) = (rng.random_range(0..ROWS), rng.random_range(0..ACTIVE));
            let ((down, across), length) =
                (rng.random_range(0.0..6.3_f64).sin_cos(), rng.random_range(2.0..60.0));
            for _ in 0..4000 {
                let along = rng.random_range(0.0..length);
                let mut place = |start: usize, step: f64| {
                    (start as f64 + along * step + rng.random_range(-1.0..1.0)).floor() as isize
                };
                let at = [place(row, down), place(column, across)].map(isize::cast_unsigned);
                charge.get_mut(at).into_iter().for_each(|pixel| *pixel += 1.0);
            }
        }
        let bias = Simulation::new(&sensor(), ROWS, 200).spurious_charge(1e-3).read_noise(2.0);
        let mut pixels = bias.draw(rng.random::<u32>().into()).to_array::<f64>().unwrap();
        for amplifier in sensor().amplifiers() {
            let image = amplifier.image().index();
            pixels.slice_mut(s![image, .., amplifier.active()]).scaled_add(GAIN, &charge);
        }
        pixels
    }
}

fn pool(estimator: &Estimator, frames: &[Array3<f64>]) -> Pool {
    let mut pool = Pool::new();
    frames.iter().for_each(|frame| _ = pool.add(&estimator.measure(frame).unwrap()).unwrap());
    pool
}

fn in_pairs(frames: &[Array3<f64>]) -> Estimate {
    let (estimator, mut pool) = (estimator(), pool(&estimator(), frames));
    for [a, b] in pool.dark_pairs() {
        let pair = DarkPair::measure((&estimator, &frames[a]), (&estimator, &frames[b]));
        pool.add_pair(&pair.unwrap()).unwrap();
    }
    pool.estimate().unwrap()
}

#[test]
fn the_pulls_are_honest_with_a_pattern_hot_pixels_and_tracks() {
    let mut pulls = Pulls::default();
    for (level, has_blemishes) in [(8.0, false), (8.0, true), (0.3, true)] {
        let pull = |number: u64| {
            let darks = Darks::uneven(level, number);
            let mut darks = if has_blemishes { darks.with_blemishes() } else { darks };
            let found = in_pairs(&[darks.frame(), darks.frame()]);
            // A long track can spoil so small a frame until it seems to be of another exposure.
            assert!(found.dark_pairs == 1 || (has_blemishes && !found.is_sound()), "{found}");
            (found.dark_pairs == 1).then(|| found.dark_current.unwrap().pull(darks.truth))
        };
        let first = 1000 * pulls.next_seed();
        let found: Vec<_> = (first..first + 370).into_par_iter().filter_map(pull).collect();
        let count = found.len() as f64;
        let moment = |power| found.iter().map(|pull| pull.powi(power)).sum::<f64>() / count;
        println!(
            "{level} e⁻: {count} pulls of mean {:.3} and rms {:.3}",
            moment(1),
            moment(2).sqrt()
        );
        pulls.add_pulls(&format!("{level} e⁻, blemishes: {has_blemishes}"), found);
    }
}

#[test]
fn single_frames_hold_the_pattern_and_pairs_leave_the_spurious_charge_alone() {
    let mut darks = Darks::uneven(8.0, 0);
    let frames = Vec::from_iter((0..5).map(|_| darks.frame()));
    let (single, paired) = (pool(&estimator(), &frames).estimate().unwrap(), in_pairs(&frames));
    assert!(single.dark_current.unwrap().pull(darks.truth + 64.0 / 25.0).abs() < 6.0);
    assert!(paired.dark_current.unwrap().pull(darks.truth).abs() < 5.0);
    assert_eq!((single.dark_pairs, paired.dark_pairs), (0, 2));
    assert_eq!(single.spurious_charge, paired.spurious_charge);
    assert!(paired.is_sound() && !single.is_sound(), "{paired}\n{single}");
}

#[test]
fn a_wrong_gain_that_only_the_active_area_shows_is_still_told() {
    let simulation = Simulation::new(&sensor(), 400, 200).spurious_charge(0.0).dark_current(2.0);
    let frame =
        |seed| simulation.clone().read_noise(1.0).draw(seed).to_array::<f64>().unwrap() * 1.5;
    let found = in_pairs(&[frame(0), frame(1)]);
    assert!(
        found.dark_pairs == 1 && format!("{:?}", found.diagnostics.doubts).contains("WrongGain")
    );
}

/// The variance between these rows is 5.3 e⁻², and their levels differ between the frames too.
#[test]
fn the_levels_of_the_rows_do_not_enter() {
    let (mut rising, mut falling) = (Darks::uneven(8.0, 0), Darks::uneven(8.0, 0));
    falling.frame();
    for row in 0..ROWS {
        let rise = 8.0 * (row as f64 + 0.5) / ROWS as f64;
        rising.mean.row_mut(row).mapv_inplace(|mean| mean + rise);
        falling.mean.row_mut(row).mapv_inplace(|mean| mean + 8.0 - rise);
    }
    let found = in_pairs(&[rising.frame(), falling.frame()]);
    assert!(found.dark_current.unwrap().pull(rising.truth + 4.0).abs() < 5.0, "{found}");
    assert_eq!(found.dark_pairs, 1);
}

#[test]
fn an_amplifier_that_dies_in_one_frame_does_not_halve_its_charge() {
    let mut darks = Darks::uneven(8.0, 0);
    let mut frames = [darks.frame(), darks.frame()];
    frames[1].slice_mut(s![2, .., ..]).fill(7.0);
    let found = in_pairs(&frames);
    assert!(found.dark_pairs == 1 && found.dark_current.unwrap().pull(darks.truth).abs() < 5.0);
}

#[test]
fn each_frame_has_its_own_gain() {
    let mut darks = Darks::uneven(8.0, 0);
    let (first, second) = (darks.frame(), darks.frame());
    let doubled = sensor().to_builder().gain(2.0 * GAIN).build().unwrap();
    let of_doubled = Estimator::new(&doubled).dark_current(true);
    assert_eq!(
        DarkPair::measure((&estimator(), &first), (&of_doubled, &(&second * 2.0))).unwrap(),
        DarkPair::measure((&estimator(), &first), (&estimator(), &second)).unwrap()
    );
}

#[test]
fn only_like_frames_of_one_exposure_make_pairs_and_a_few_do_not_speak_for_many() {
    let mut darks = Darks::uneven(8.0, 0);
    let mut frames = Vec::from_iter((0..5).map(|_| darks.frame()));
    let pairs = |estimator: &Estimator, frames: &[_]| pool(estimator, frames).dark_pairs();
    assert_eq!(pairs(&estimator(), &frames), [[0, 1], [2, 3]]);
    assert!(pairs(&estimator().correction(Correction::None), &frames).is_empty());
    assert!(pairs(&estimator().dark_current(false), &frames).is_empty());

    let mut five = pool(&estimator(), &frames);
    let pair = DarkPair::measure((&estimator(), &frames[0]), (&estimator(), &frames[1])).unwrap();
    five.add_pair(&pair).unwrap();
    assert_eq!(five.estimate().unwrap().dark_pairs, 0);

    frames[0] = frames[0].slice(s![.., ..80, ..]).to_owned();
    assert_eq!(pairs(&estimator(), &frames), [[1, 2], [3, 4]]);
    frames[0] = Darks::uneven(2.0, 1).frame();
    assert!(pairs(&estimator(), &frames).is_empty());
}

#[test]
fn what_is_no_pair_is_refused() {
    let mut darks = Darks::uneven(1.0, 0);
    let (a, b) = (darks.frame(), darks.frame());
    let of =
        |estimator: &Estimator, b: &Array3<f64>| DarkPair::measure((estimator, &a), (estimator, b));
    assert!(matches!(of(&estimator(), &a), Err(Error::TooLittleData { .. })));
    let short = b.slice(s![.., ..50, ..]).to_owned();
    assert!(matches!(of(&estimator(), &short), Err(Error::Incompatible { .. })));
    for other in [estimator().dark_current(false), estimator().correction(Correction::None)] {
        assert!(matches!(of(&other, &b), Err(Error::Setting { .. })));
    }
    let (pair, mut cut) = (of(&estimator(), &b).unwrap(), pool(&estimator().rows(5..), &[b]));
    assert!(matches!(cut.add_pair(&pair), Err(Error::Incompatible { .. })));
    assert!(matches!(Pool::new().add_pair(&pair), Err(Error::TooLittleData { .. })));
}

#[test]
fn a_pair_that_is_added_again_is_counted_once() {
    let darks = Simulation::new(&sensor(), ROWS, 200).dark_current(2.0);
    let (frames, estimator, mut pool) =
        ([0, 1].map(|seed| darks.draw(seed)), estimator(), Pool::new());
    let mut add_all = |[a, b]: [usize; 2]| {
        frames.iter().for_each(|frame| drop(pool.add(&estimator.measure(frame).unwrap())));
        let pair = DarkPair::measure((&estimator, &frames[a]), (&estimator, &frames[b]));
        pool.add_pair(&pair.unwrap()).unwrap();
        pool.estimate().unwrap()
    };
    let once = add_all([0, 1]);
    for again in [add_all([0, 1]), add_all([1, 0])] {
        assert_eq!((again.dark_pairs, again.dark_current), (1, once.dark_current));
    }
}
