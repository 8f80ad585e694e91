//! Draws arguments that are now and then hostile, and judges what comes of them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use masccd_cov::geometry::{MAX_AMPLIFIERS, SensorBuilder, Span};
use masccd_cov::{Result, Sensor};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// One argument in so many is hostile, so that most calls have one at most.
const ODDS: usize = 10;

/// With the ends of what settings may be, and of what `f32` and its squares hold.
const SIZES: &str = "NaN inf 0 5e-324 1e-300 1e-38 1e-15 1e-7 1 1e7 1e15 1e19 3e38 1e300 1.7e308";

const WHOLES: [usize; 10] =
    [0, 1, 2, MAX_AMPLIFIERS + 1, 1 << 16, 65_537, MAX >> 32, MAX / 2, MAX - 1, MAX];
const MAX: usize = usize::MAX;

pub struct Trial {
    rng: RefCell<Xoshiro256PlusPlus>,
    /// For each entry, its calls and how many of them gave a value.
    calls: RefCell<BTreeMap<&'static str, (usize, usize)>>,
}

/// Runs a case for each seed. Every entry must give a value in a tenth of its calls, and five times.
pub fn trials(seeds: u64, case: impl Fn(&Trial) -> Option<()>) {
    let rng = |number| Xoshiro256PlusPlus::seed_from_u64(crate::sampling::seed(number));
    let trial = Trial { rng: rng(0).into(), calls: RefCell::default() };
    let fails = |&seed: &u64| {
        trial.rng.replace(rng(seed));
        catch_unwind(AssertUnwindSafe(|| case(&trial))).is_err()
    };
    let failed: Vec<_> = (0..seeds).filter(fails).collect();
    let calls = trial.calls.into_inner();
    println!("calls and values: {calls:?}");
    assert!(failed.is_empty(), "the seeds {failed:?} fail");
    assert!(!calls.is_empty() && calls.values().all(|&(all, values)| values >= 5.max(all / 10)));
}

/// Looks at every number in a value, private or not.
#[track_caller]
pub fn assert_finite(value: &impl Debug) {
    // The short form leaves out the middle of an array.
    let text = format!("{value:#?}");
    let odd = |line: &&str| {
        line.split(|c: char| !c.is_ascii_alphabetic()).any(|word| word == "NaN" || word == "inf")
    };
    assert_eq!(text.lines().find(odd), None, "in {value:?}");
}

impl Trial {
    /// The value of a call, which must be finite.
    #[track_caller]
    pub fn judge<T: Debug>(&self, entry: &'static str, result: Result<T>) -> Option<T> {
        let value = self.count(entry, result)?;
        assert_finite(&value);
        Some(value)
    }

    /// The same for a value that prints.
    #[track_caller]
    pub fn show<T: Debug + Display>(&self, entry: &'static str, result: Result<T>) -> Option<T> {
        let value = self.judge(entry, result)?;
        assert_finite(&format!("{value} {value:>40.0} {value:+#01.300}"));
        Some(value)
    }

    /// The value of a call, which may hold pixels that are no measurement. An error must have words.
    pub fn count<T>(&self, entry: &'static str, result: Result<T>) -> Option<T> {
        let mut calls = self.calls.borrow_mut();
        let (all, values) = calls.entry(entry).or_default();
        (*all, *values) = (*all + 1, *values + usize::from(result.is_ok()));
        result.map_err(|error| assert!(!error.to_string().is_empty())).ok()
    }

    pub fn within(&self, range: Range<usize>) -> usize {
        self.rng.borrow_mut().random_range(range)
    }

    /// A number whose logarithm is uniform over a positive range.
    pub fn log_uniform(&self, range: Range<f64>) -> f64 {
        self.rng.borrow_mut().random_range(range.start.ln()..range.end.ln()).exp()
    }

    pub fn one_in(&self, odds: usize) -> bool {
        self.within(0..odds) == 0
    }

    pub fn pick<T: Clone>(&self, choices: &[T]) -> T {
        choices[self.within(0..choices.len())].clone()
    }

    pub fn hostile_real(&self) -> f64 {
        let size: f64 = self.pick(&Vec::from_iter(SIZES.split(' '))).parse().unwrap();
        if self.one_in(4) { -size } else { size }
    }

    pub fn real(&self, sane: f64) -> f64 {
        if self.one_in(ODDS / 2) { self.hostile_real() } else { sane }
    }

    pub fn whole(&self, sane: Range<usize>) -> usize {
        if self.one_in(ODDS) { self.pick(&WHOLES) } else { self.within(sane) }
    }

    pub fn signed(&self, sane: Range<usize>) -> isize {
        let size = self.whole(sane) as isize;
        self.pick(&[size, size.wrapping_neg(), !size])
    }

    pub fn length(&self, sane: usize) -> usize {
        if self.one_in(ODDS) { self.pick(&[0, 1, sane + 1, MAX_AMPLIFIERS + 1]) } else { sane }
    }

    /// A list for so many images.
    pub fn reals(&self, images: usize, sane: f64) -> Vec<f64> {
        let mut list = vec![self.real(sane); self.length(images)];
        if let Some(last) = list.last_mut() {
            *last = self.real(*last);
        }
        list
    }

    /// It may be reversed, or leave `0..length`.
    pub fn range(&self, length: usize) -> Range<usize> {
        let start = self.whole(0..length / 2 + 1);
        start..self.whole(length / 2..length.saturating_add(1))
    }

    pub fn span(&self, length: usize) -> Span {
        match self.within(0..8) {
            0 => self.range(length).into(),
            1 => (self.range(length).start..).into(),
            2 => (..self.range(length).end).into(),
            _ => Span::default(),
        }
    }

    /// A text in which a character may have been cut, doubled or replaced.
    pub fn text(&self, sane: &str) -> String {
        let mut characters: Vec<_> = sane.chars().collect();
        if self.one_in(4) && !characters.is_empty() {
            let at = self.within(0..characters.len());
            match self.within(0..3) {
                0 => characters.truncate(at),
                1 => characters.insert(at, characters[at]),
                _ => characters[at] = self.pick(&['\0', '\n', ' ', ':', ',', '=', '\'', '-', 'é']),
            }
        }
        characters.into_iter().collect()
    }

    pub fn builder(&self, amplifiers: usize) -> SensorBuilder {
        let images = amplifiers.min(MAX_AMPLIFIERS);
        let mut builder = Sensor::builder(amplifiers)
            .spacing(self.whole(1..16))
            .prescan(self.whole(0..4))
            .active_columns(self.whole(1..30))
            .gains(self.reals(images, 50.0));
        if self.one_in(3) {
            builder = builder.stages((1..=self.length(images)).rev().map(|n| self.whole(n..n + 1)));
        }
        if self.one_in(4) {
            builder = builder.exclude([self.whole(1..images + 2)]);
        }
        if self.one_in(4) { builder.saturation(self.real(20_300.0)) } else { builder }
    }

    /// A small sensor that is valid, though its numbers may be extreme.
    pub fn sensor(&self) -> Sensor {
        std::iter::repeat_with(|| self.builder(self.within(2..7)).build()).flatten().next().unwrap()
    }
}

/// Columns that leave the last stage an overscan of this width, unless the sensor is huge.
pub fn columns_for(sensor: &Sensor, overscan: usize) -> usize {
    sensor.amplifiers().last().unwrap().transfers().min(120) + overscan
}
