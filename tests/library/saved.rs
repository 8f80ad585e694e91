//! Sums and pools that are kept as text.

use masccd_cov::estimate::{DarkPair, Pool, Sums};
use masccd_cov::simulate::{SimulatedFrame, Simulation};
use masccd_cov::{Correction, Error, Estimator, Sensor};
use serde_json::{Value, json};

use crate::sampling::Draw;

fn frame(seed: u64) -> SimulatedFrame {
    let sensor = Sensor::builder(3).spacing(15).active_columns(60).gain(50.0).build().unwrap();
    let simulation = Simulation::new(&sensor, 30, 160).spurious_charge(0.02).dark_current(1.0);
    simulation.noise("sine:amplitude=5".parse().unwrap()).draw(seed)
}

fn measured(correction: Correction, seed: u64) -> Sums {
    let frame = frame(seed);
    Estimator::new(frame.sensor())
        .correction(correction)
        .dark_current(true)
        .measure(&frame)
        .unwrap()
}

/// Three frames, of which two are a pair where the correction allows that.
fn with_a_pair(correction: Correction) -> Pool {
    let (mut pool, frames) = (Pool::new(), [0, 1, 2].map(frame));
    for seed in 0..3 {
        pool.add_named(&measured(correction, seed), "a name", &[]).unwrap();
    }
    let estimator = Estimator::new(frames[0].sensor()).dark_current(true);
    for [a, b] in pool.dark_pairs() {
        let pair = DarkPair::measure((&estimator, &frames[a]), (&estimator, &frames[b]));
        pool.add_pair(&pair.unwrap()).unwrap();
    }
    assert_eq!(pool.estimate().unwrap().dark_pairs, u64::from(correction == Correction::Auto));
    pool
}

fn pooled(sums: &Sums) -> Pool {
    let mut pool = Pool::new();
    pool.add(sums).unwrap();
    pool
}

#[test]
fn they_come_back_to_the_last_digit_and_merge() {
    for &correction in Correction::ALL {
        let (first, second) = (measured(correction, 0), measured(correction, 1));
        assert_eq!(Sums::from_json(&first.to_json()).unwrap(), first);
        let mut kept = pooled(&first);
        let mut read = Pool::from_json(&kept.to_json()).unwrap();
        read.merge(&pooled(&second)).unwrap();
        kept.merge(&pooled(&second)).unwrap();
        assert_eq!(read, kept);
        let paired = with_a_pair(correction);
        assert_eq!(Pool::from_json(&paired.to_json()).unwrap(), paired);
    }
    assert_eq!(Pool::from_json(&Pool::new().to_json()).unwrap(), Pool::new());
}

#[test]
fn a_newer_version_another_kind_and_a_cut_file_are_refused() {
    let text = measured(Correction::Auto, 0).to_json();
    let refusal = |result: Result<(), Error>| match result {
        Err(Error::Format { reason: message, .. }) => message,
        other => panic!("{other:?}"),
    };
    let newer =
        text.replace("\"format_version\":3", "\"format_version\":4").replace("overscan", "renamed");
    assert!(refusal(Sums::from_json(&newer).map(drop)).contains("update masccd-cov"));
    let zero = text.replace("\"format_version\":3", "\"format_version\":0");
    assert!(refusal(Sums::from_json(&zero).map(drop)).contains("damaged"));
    assert!(refusal(Pool::from_json(&text).map(drop)).contains("masccd-cov sums"));
    assert!(refusal(Sums::from_json(&text[..text.len() / 2]).map(drop)).contains("not a whole"));
}

/// The place of every value in a document.
fn pointers(value: &Value, at: &str, all: &mut Vec<String>) {
    all.push(at.into());
    match value {
        Value::Object(map) => {
            map.iter().for_each(|(key, value)| pointers(value, &format!("{at}/{key}"), all))
        }
        Value::Array(list) => {
            list.iter().take(1).for_each(|value| pointers(value, &format!("{at}/0"), all))
        }
        _ => (),
    }
}

#[test]
fn no_damaged_field_panics_or_gives_nan() {
    let sound = |estimate: masccd_cov::Estimate| {
        assert!(estimate.spurious_charge.standard_error > 0.0, "{estimate}");
        let numbers = format!("{estimate:?}");
        assert!(!["NaN", "inf"].iter().any(|odd| numbers.contains(odd)), "{numbers}");
    };
    let (mut refused, mut read) = (0, 0);
    for correction in [Correction::Auto, Correction::NoisePhase] {
        let (sums, pool) = (measured(correction, 0), with_a_pair(correction));
        let first_version = match correction {
            Correction::Auto => [
                include_str!("../stored/v1/sums-noisy.json"),
                include_str!("../stored/v1/pool-noisy.json"),
            ],
            _ => [
                include_str!("../stored/v1/sums-none.json"),
                include_str!("../stored/v1/pool.json"),
            ],
        };
        for text in
            [sums.to_json(), pool.to_json()].into_iter().chain(first_version.map(String::from))
        {
            let (document, mut all): (Value, _) =
                (serde_json::from_str(&text).unwrap(), Vec::new());
            pointers(&document, "", &mut all);
            let wrong = [
                json!(0),
                json!(-1),
                json!(1e308),
                json!(-1e308),
                json!(1e-320),
                json!(u64::MAX),
                json!([]),
                json!(null),
            ];
            for (pointer, wrong) in
                all.iter().flat_map(|pointer| wrong.iter().map(move |wrong| (pointer, wrong)))
            {
                let mut damaged = document.clone();
                *damaged.pointer_mut(pointer).unwrap() = wrong.clone();
                match (Sums::from_json(&damaged.to_string()), Pool::from_json(&damaged.to_string()))
                {
                    (Ok(sums), _) => {
                        sums.estimate().into_iter().for_each(sound);
                        assert!(
                            sums.sigma()
                                .iter()
                                .flat_map(|sigma| &sigma.matrix)
                                .all(|x| x.is_finite())
                        );
                    }
                    // Merged with itself, the largest number overflows.
                    (_, Ok(mut other)) => {
                        for more in [&pool, &other.clone()] {
                            let merged = other.merge(more).and_then(|()| other.estimate());
                            merged.into_iter().for_each(sound);
                        }
                    }
                    _ => {
                        refused += 1;
                        continue;
                    }
                }
                read += 1;
            }
        }
    }
    assert!(refused > 500 && read > 500, "{refused} refused, {read} read");
}
