//! Files as released versions wrote them, in `tests/stored`. They never change, and must open.
//!
//! The sums and the result of `v1` come from `frame.fits`, a simulated frame of the sensor in `sensor.toml`.
//! Those named `noisy` and `misplaced` come from `noisy.fz`, and have their results beside them.
//! `v2` holds what 0.2.0 wrote: sums of that frame, a pool of two with no charge, and a sensor file.
//! `v3` holds what 0.3.0 wrote: sums of that frame and of one with an inverted image, and a pool of three darks.

use std::path::{Path, PathBuf};

use approx::assert_relative_eq;
use masccd_cov::estimate::{Doubt, Pool, Sums};
use masccd_cov::fits::FitsFrame;
use masccd_cov::geometry::{GainUnit, Image, Selection, Split};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Estimate, Estimator, Frame, Measurement, Sensor, sensor_file};
use serde_json::Value;

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/v1").join(name)
}

pub fn text(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

fn sensor() -> Sensor {
    let sensor = Sensor::builder(4).spacing(5).prescan(3).active_columns(20).saturation(1e6);
    sensor.gains([48.0, 50.5, 52.0, 54.0]).stages([2, 1, 4, 3]).exclude([4]).build().unwrap()
}

#[track_caller]
fn assert_same(found: Measurement, (value, standard_error): (f64, f64), max_relative: f64) {
    assert_relative_eq!(found.value, value, max_relative = max_relative);
    assert_relative_eq!(found.standard_error, standard_error, max_relative = max_relative);
}

/// Every stored value must come back; new names may join them.
#[track_caller]
fn assert_keeps(stored: &Value, written: &Value, max_relative: f64) {
    match (stored, written) {
        (Value::Object(stored), Value::Object(written)) => {
            for (name, value) in stored.iter().filter(|(name, _)| *name != "format_version") {
                assert_keeps(
                    value,
                    written.get(name).unwrap_or_else(|| panic!("{name} is lost")),
                    max_relative,
                );
            }
        }
        (Value::Array(stored), Value::Array(written)) => {
            assert_eq!(stored.len(), written.len());
            stored
                .iter()
                .zip(written)
                .for_each(|(stored, written)| assert_keeps(stored, written, max_relative));
        }
        (Value::Number(stored), Value::Number(written)) if stored.is_f64() => {
            let [stored, written] = [stored, written].map(|number| number.as_f64().unwrap());
            assert_relative_eq!(stored, written, epsilon = 0.0, max_relative = max_relative);
        }
        _ => assert_eq!(stored, written),
    }
}

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

/// The spurious charge of the frame under `none` and under `auto`, as the first release gave it.
const NONE: (f64, f64) = (0.04621046274434043, 0.0019382442796236812);
const AUTO: (f64, f64) = (0.046323850508478995, 0.002164256857228752);
/// The pool holds the frame twice, under the noise-phase correction.
const POOLED: (f64, f64) = (0.04700894882746015, 0.0016281112332953956);

#[test]
fn the_sensor_file_gives_its_sensor() {
    let settings = sensor_file::read(path("sensor.toml")).unwrap();
    assert_eq!(settings.apply(Sensor::builder(4)).build().unwrap(), sensor());
}

#[test]
fn the_simulated_frame_gives_its_pixels_sensor_and_truth() {
    let frame = FitsFrame::open(path("frame.fits")).unwrap();
    let whole = frame.sensor_builder().unwrap();
    assert_eq!(whole.saturation(1e6).exclude([4]).build().unwrap(), sensor());
    assert_eq!(frame.keyword("TRUE_SC").unwrap().number().unwrap(), 0.05);
    // The sums of the images, as astropy reads them.
    for (index, sum) in [80351812.0, 80317370.0, 80489994.0, 80448757.0].into_iter().enumerate() {
        let mut pixels = vec![0.0; 40 * 100];
        frame.read(Image::from_index(index), 0..40, 0..100, &mut pixels).unwrap();
        assert_eq!(pixels.iter().sum::<f64>(), sum);
    }
    let found = Estimator::new(&sensor()).correction(Correction::None).estimate(&frame).unwrap();
    assert_same(found.spurious_charge, NONE, 1e-5);
}

#[test]
fn the_written_array_gives_its_pixels_and_sensor() {
    let frame = FitsFrame::open(path("array.fits")).unwrap();
    assert_eq!(frame.sensor_builder().unwrap().build().unwrap(), sensor());
    let mut pixels = [0.0; 6];
    frame.read(Image::from_index(2), 0..2, 0..3, &mut pixels).unwrap();
    assert_eq!(pixels, [200.5, 201.5, 202.5, 210.5, 211.5, 212.5]);
}

#[test]
fn the_result_gives_its_values() {
    let result = Estimate::from_json(&text("result.json")).unwrap();
    assert_same(result.spurious_charge, AUTO, 0.0);
    let mut stored = json(&text("result.json"));
    for the_programs_own in ["file", "sources", "notes"] {
        stored.as_object_mut().unwrap().remove(the_programs_own);
    }
    assert_keeps(&stored, &json(&result.to_json()), 0.0);
}

#[test]
fn the_sums_and_the_pool_give_their_estimates() {
    for (name, expected) in [("sums-none.json", NONE), ("sums-auto.json", AUTO)] {
        let sums = Sums::from_json(&text(name)).unwrap();
        assert_same(sums.estimate().unwrap().spurious_charge, expected, 1e-9);
    }
    let pool = Pool::from_json(&text("pool.json")).unwrap();
    assert_eq!(pool.frames(), 2);
    assert_same(pool.estimate().unwrap().spurious_charge, POOLED, 1e-9);
}

/// The fields whose values an upgrade makes itself.
const NOT_FROM_VERSION_1: &[&str] = &[
    "format_version",
    "cleaning",
    "even_charge",
    "controls",
    "scan",
    "profile",
    "triples",
    "continuity",
    "survey",
    "rows_filtered",
    "rows_with_crosstalk",
    "overscan_columns",
    "may_be_mirrored",
    "unrecorded",
    "differences",
];

/// Version 3 has the survey in `readout`, and a misplaced peak as the doubt that it raises. This puts them back.
fn as_version_2(mut written: Value) -> Value {
    let place = if written.get("frame").is_some() { "/frame" } else { "/contents/totals" };
    let frame = written.pointer_mut(place).unwrap().as_object_mut().unwrap();
    let readout = frame.remove("readout").unwrap();
    frame.insert("survey".into(), readout["survey"].clone());
    let mut peak = readout["misplaced"]["doubts"][0].clone();
    peak.as_object_mut().map(|peak| peak.remove("kind"));
    frame.insert("misplaced_peak".into(), peak);
    written
}

/// Every number, word and flag of a document, in sorted order.
fn leaves(value: &Value) -> Vec<String> {
    let mut all = match value {
        Value::Object(map) => {
            let kept = map.iter().filter(|(name, _)| !NOT_FROM_VERSION_1.contains(&name.as_str()));
            kept.flat_map(|(_, value)| leaves(value)).collect()
        }
        Value::Array(list) => list.iter().flat_map(leaves).collect(),
        _ => vec![value.to_string()],
    };
    all.sort();
    all
}

#[test]
fn sums_and_pools_are_upgraded_whole() {
    for name in ["sums-none", "sums-auto", "sums-noisy", "sums-misplaced", "pool", "pool-noisy"] {
        let stored = text(&format!("{name}.json"));
        let (written, estimate) = match name.starts_with("pool") {
            true => Pool::from_json(&stored).map(|pool| (pool.to_json(), pool.estimate())).unwrap(),
            false => {
                Sums::from_json(&stored).map(|sums| (sums.to_json(), sums.estimate())).unwrap()
            }
        };
        let written = as_version_2(json(&written)).to_string();
        let hint = "a value is lost, or a new field is missing from NOT_FROM_VERSION_1";
        assert_eq!(leaves(&json(&stored)), leaves(&json(&written)), "{name}: {hint}");
        // No value has gone to another field either: the whole result is the one of that release.
        if name.ends_with("noisy") || name.ends_with("misplaced") {
            let mut expected = json(&text(&format!("{name}-result.json")));
            expected.as_object_mut().unwrap().remove("warnings");
            // Where the cause is known, its symptom is no longer listed.
            let doubts = expected["diagnostics"]["doubts"].as_array_mut().unwrap();
            doubts.retain(|doubt| doubt["kind"] != "pairs_disagree");
            assert_keeps(&expected, &json(&estimate.unwrap().to_json()), 1e-9);
        }
    }
}

#[test]
fn a_newer_version_of_each_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let newer = |name: &str, one: &str| {
        let mut bytes = std::fs::read(path(name)).unwrap();
        let at = bytes.windows(one.len()).position(|part| part == one.as_bytes()).unwrap();
        bytes[at + one.len() - 1] = b'9';
        std::fs::write(folder.path().join(name), bytes).unwrap();
        folder.path().join(name)
    };
    let line = |name| std::fs::read_to_string(newer(name, "\"format_version\":1")).unwrap();
    for error in [
        sensor_file::read(newer("sensor.toml", "format_version = 1")).unwrap_err(),
        FitsFrame::open(newer("frame.fits", "MASFORMT=                    1")).unwrap_err(),
        Estimate::from_json(&line("result.json")).unwrap_err(),
        Sums::from_json(&line("sums-auto.json")).unwrap_err(),
        Pool::from_json(&line("pool.json")).unwrap_err(),
    ] {
        let message = error.to_string();
        assert!(message.contains(" 9") && message.contains("update masccd-cov"), "{message}");
    }
}

#[test]
fn the_line_of_a_failed_file_is_no_result() {
    let error = Estimate::from_json(r#"{"format_version":1,"file":"b.fits","error":"it is cut"}"#);
    assert!(error.unwrap_err().to_string().contains("it is cut"));
}

fn of_version_2(name: &str) -> String {
    std::fs::read_to_string(path("../v2").join(name)).unwrap()
}

#[test]
fn version_2_gives_its_results_and_loses_nothing() {
    for name in ["sums-noisy", "sums-stream", "pool-faint"] {
        let stored = of_version_2(&format!("{name}.json"));
        let (written, estimate) = match name.starts_with("pool") {
            true => Pool::from_json(&stored).map(|pool| (pool.to_json(), pool.estimate())).unwrap(),
            false => {
                Sums::from_json(&stored).map(|sums| (sums.to_json(), sums.estimate())).unwrap()
            }
        };
        assert_eq!(json(&stored)["format_version"], 2);
        assert_keeps(&json(&stored), &as_version_2(json(&written)), 0.0);
        let result = of_version_2(&format!("{name}-result.json"));
        assert_keeps(&json(&result), &json(&Estimate::from_json(&result).unwrap().to_json()), 0.0);
        let (then, now) =
            (Estimate::from_json(&result).unwrap().spurious_charge, estimate.unwrap());
        assert_same(now.spurious_charge, (then.value, then.standard_error), 1e-9);
    }
}

#[test]
fn what_the_search_of_version_2_found_is_still_told() {
    let mut stored = json(&of_version_2("sums-noisy.json"));
    let images = stored["settings"]["sensor"]["stages"].as_array().unwrap().len();
    stored["frame"]["misplaced_peak"] = serde_json::json!({
        "spacing": 99, "stages": Vec::from_iter(1..=images), "significance": 20.0, "ambiguous": false,
        "mirrored": [2], "aligned": [3], "may_be_mirrored": false,
    });
    let doubts =
        Sums::from_json(&stored.to_string()).unwrap().estimate().unwrap().diagnostics.doubts;
    assert!(
        matches!(&doubts[..], [
        Doubt::Mirrored { images: mirrored, .. },
        Doubt::Aligned { images: aligned, .. },
        Doubt::PeakElsewhere { spacing: 99, significance: 20.0, .. },
        ..
    ] if *mirrored == [2] && *aligned == [3]),
        "{doubts:?}"
    );
}

#[test]
fn a_pool_of_version_2_takes_new_frames() {
    let mut pool = Pool::from_json(&of_version_2("pool-faint.json")).unwrap();
    let (frames, before) = (pool.frames(), pool.estimate().unwrap().spurious_charge);
    let frame = Simulation::new(&sensor(), 40, 100).spurious_charge(0.0).frame(9).unwrap();
    pool.add(&Estimator::new(&sensor()).measure(&frame).unwrap()).unwrap();
    assert_eq!(pool.frames(), frames + 1);
    assert!(pool.estimate().unwrap().spurious_charge.standard_error < before.standard_error);
}

#[test]
fn the_frames_of_an_old_pool_stay_unknown_and_still_outvote_a_new_one() {
    let old = Pool::from_json(&of_version_2("pool-faint.json")).unwrap();
    assert_eq!(json(&old.to_json())["format_version"], 3);
    let with_charged_frames = |count: u64| {
        let mut pool = old.clone();
        for seed in 0..count {
            let frame =
                Simulation::new(&sensor(), 40, 100).spurious_charge(0.3).frame(seed).unwrap();
            pool.add(&Estimator::new(&sensor()).measure(&frame).unwrap()).unwrap();
        }
        assert_eq!(Pool::from_json(&pool.to_json()).unwrap(), pool);
        (pool.odd_frames(), pool.estimate().unwrap().warnings.join("\n"))
    };
    let (odd, warnings) = with_charged_frames(1);
    assert!(odd.len() == 1 && warnings.contains("disagree with frame 3,"), "{warnings}");
    // The old frames cannot be left out, however many disagree with them.
    let (odd, warnings) = with_charged_frames(4);
    assert!(odd.is_empty() && warnings.contains("(the frames of an older pool)"), "{warnings}");
}

#[test]
fn the_sensor_file_of_the_second_release_gives_its_new_keys() {
    let found = sensor_file::read(path("../v2/sensor.toml")).unwrap();
    assert_eq!((found.continuous, found.gain_unit), (Some(true), Some(GainUnit::ElectronsPerAdu)));
    assert_eq!((found.hdus, found.split), (Some(vec!["SCI".into()]), Split::new(2, 2).ok()));
    let turned = [Selection::from([2, 4]), [3, 4].into(), Selection::All];
    assert_eq!([found.mirror, found.flip, found.invert], turned.map(Some));
}

fn of_version_3(name: &str) -> String {
    std::fs::read_to_string(path("../v3").join(name)).unwrap()
}

#[test]
fn version_3_gives_its_results_and_loses_nothing() {
    for name in ["sums-noisy", "sums-misplaced", "pool-darks"] {
        let stored = of_version_3(&format!("{name}.json"));
        let (written, estimate) = match name.starts_with("pool") {
            true => Pool::from_json(&stored).map(|pool| (pool.to_json(), pool.estimate())).unwrap(),
            false => {
                Sums::from_json(&stored).map(|sums| (sums.to_json(), sums.estimate())).unwrap()
            }
        };
        assert_eq!(json(&stored)["format_version"], 3);
        assert_keeps(&json(&stored), &json(&written), 0.0);
        let mut result = json(&of_version_3(&format!("{name}-result.json")));
        result.as_object_mut().unwrap().remove("warnings");
        assert_keeps(&result, &json(&estimate.unwrap().to_json()), 1e-9);
    }
}

#[test]
fn a_pool_of_version_3_takes_new_frames_and_knows_its_own() {
    let stored = Pool::from_json(&of_version_3("pool-darks.json")).unwrap();
    let darks = Simulation::new(&sensor(), 40, 100).read_noise(1.0).spurious_charge(0.02);
    let frame = darks.dark_current(2.0).frame(9).unwrap();
    let mut pool = stored.clone();
    pool.add(&Estimator::new(&sensor()).dark_current(true).measure(&frame).unwrap()).unwrap();
    pool.merge(&stored).unwrap();
    let estimate = pool.estimate().unwrap();
    assert_eq!((estimate.frames, estimate.dark_pairs), (4, 1));
    assert!(estimate.warnings.iter().any(|words| words.starts_with("b.fits is given again")));
}
