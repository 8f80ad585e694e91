//! Saved sums and pools: whatever is read can be solved, joined, merged and saved again.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use masccd_cov::estimate::{Pool, Sums};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Estimate, Estimator, Result, Sensor, Weighting};
use masccd_cov_fuzz::{assert_finite, or_told, sensor, sow};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};

/// Sound sums, which are also what the fuzzed ones are merged with.
static SOUND: LazyLock<Vec<Sums>> = LazyLock::new(|| {
    let three = sensor().to_builder().exclude([]);
    let five = Sensor::builder(5).spacing(4).prescan(2).active_columns(20).gain(50.0);
    let mut all = Vec::new();
    for (builder, dark) in [(sensor().to_builder(), false), (three, true), (five, false)] {
        let sensor = builder.build().unwrap();
        let simulation = Simulation::new(&sensor, 80, 120).spurious_charge(0.2).dark_current(1.0);
        let frame = simulation.noise("sine:amplitude=5".parse().unwrap()).frame(0).unwrap();
        let mut pixels = frame.to_array::<f32>().unwrap();
        if sensor.amplifiers().len() == 5 {
            pixels.outer_iter_mut().next().unwrap().fill(1.0);
        }
        let plain = Estimator::new(&sensor).dark_current(dark);
        let corrected = Correction::ALL.iter().map(|&one| plain.clone().correction(one));
        let empirical = plain.clone().correction(Correction::None).weights(Weighting::Empirical);
        let misplaced = Estimator::new(&sensor.to_builder().spacing(6).build().unwrap());
        all.extend(
            corrected.chain([empirical, misplaced]).map(|one| one.measure(&pixels).unwrap()),
        );
    }
    all
});

static POOLS: LazyLock<Vec<Pool>> = LazyLock::new(|| SOUND.iter().map(pooled_twice).collect());

fn pooled_twice(sums: &Sums) -> Pool {
    let mut pool = Pool::new().gains_may_differ(true);
    (0..2).for_each(|_| check(pool.add(sums)));
    pool
}

fn check(estimate: Result<Estimate>) {
    if let Some(estimate) = or_told(estimate) {
        assert!(estimate.spurious_charge.standard_error > 0.0);
        assert_finite(&(estimate.to_string(), estimate));
    }
}

fn use_sums(sums: &Sums) {
    Weighting::ALL.iter().for_each(|&weights| check(sums.estimate_with(weights)));
    let text = sums.to_json();
    assert_eq!(&Sums::from_json(&text).unwrap(), sums);
    // Without its rows it can be joined with its like.
    let mut rowless: Value = serde_json::from_str(&text).unwrap();
    rowless["rows_seen"] = json!([]);
    let rowless = Sums::from_json(&rowless.to_string()).unwrap();
    for joined in SOUND.iter().chain([sums]).filter_map(|other| rowless.clone().join(other).ok()) {
        check(joined.estimate());
        or_told(Sums::from_json(&joined.to_json()));
    }
    check(pooled_twice(sums).estimate());
}

fn use_pool(pool: &Pool) {
    check(pool.estimate());
    assert_eq!(&Pool::from_json(&pool.to_json()).unwrap(), pool);
    for other in POOLS.iter().chain([pool]) {
        let mut merged = pool.clone();
        if or_told(merged.merge(other)).is_some() {
            check(merged.estimate());
            or_told(Pool::from_json(&merged.to_json()));
        }
    }
}

fuzz_target!(
    init: sow(SOUND.iter().map(Sums::to_json).chain(POOLS.iter().map(Pool::to_json))),
    |text: &str| {
        or_told(Sums::from_json(text)).iter().for_each(use_sums);
        or_told(Pool::from_json(text)).iter().for_each(use_pool);
    }
);

/// The place of every value in a document.
fn pointers(value: &Value, at: String, all: &mut Vec<String>) {
    match value {
        Value::Object(map) => {
            map.iter().for_each(|(key, v)| pointers(v, format!("{at}/{key}"), all))
        }
        Value::Array(list) => {
            (0..).zip(list).for_each(|(n, v)| pointers(v, format!("{at}/{n}"), all))
        }
        _ => (),
    }
    all.push(at);
}

fn change(value: &mut Value, other: Value, rng: &mut Xoshiro256PlusPlus) {
    const WHOLE: [u64; 9] = [0, 1, 2, 3, 64, 65_536, 1 << 32, u64::MAX / 2, u64::MAX];
    const REAL: [f64; 9] = [0.0, 5e-324, 1e-300, 1e-30, 1.0, 2.0, 1e30, 1e154, f64::MAX];
    let sign = if rng.random_ratio(1, 5) { -1.0 } else { 1.0 };
    match value {
        _ if rng.random_ratio(1, 10) => *value = other,
        Value::Number(number) => {
            *value = match (number.as_u64(), number.as_f64(), rng.random()) {
                (Some(_), _, true) => json!(WHOLE.choose(rng)),
                (Some(_), _, false) => json!(rng.random_range(0..150)),
                (_, Some(real), true) => json!(sign * real * 10f64.powi(rng.random_range(-9..9))),
                _ => json!(sign * REAL.choose(rng).unwrap()),
            }
        }
        Value::Array(list) if rng.random() => drop(list.pop()),
        Value::Array(list) => list.push(list.first().cloned().unwrap_or(other)),
        Value::Bool(flag) => *flag ^= true,
        Value::String(_) if rng.random() => *value = json!(Weighting::ALL.choose(rng)),
        Value::String(_) => *value = json!(Correction::ALL.choose(rng)),
        Value::Null => *value = json!(WHOLE.choose(rng)),
        Value::Object(_) => *value = Value::Null,
    }
}

// Most changes of bytes only break the syntax, so most changes here are of values.
fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed.into());
    let parsed = serde_json::from_slice::<Value>(&data[..size]).ok();
    let Some(mut document) = parsed.filter(|_| rng.random_ratio(7, 8)) else {
        return fuzzer_mutate(data, size, max_size);
    };
    let mut places = Vec::new();
    pointers(&document, String::new(), &mut places);
    for _ in 0..rng.random_range(1..4) {
        let other = document.pointer(places.choose(&mut rng).unwrap()).cloned();
        if let Some(value) = document.pointer_mut(places.choose(&mut rng).unwrap()) {
            change(value, other.unwrap_or_default(), &mut rng);
        }
    }
    let text = document.to_string();
    if text.len() > max_size {
        return fuzzer_mutate(data, size, max_size);
    }
    data[..text.len()].copy_from_slice(text.as_bytes());
    text.len()
});
