//! Files as laboratories have them, and the settings that describe them.

use masccd_cov::fits::{FitsWriter, Format};
use masccd_cov::ndarray::{Array3, s};
use masccd_cov::{Sensor, simulate::Simulation};
use serde_json::{Value, json};

use crate::support::{Folder, GEOMETRY, assert_measures, column, number};

const CHARGE: f64 = 0.02;

/// Whole ADU, for a sensor that [`GEOMETRY`] describes.
fn pixels(images: usize) -> Array3<f64> {
    let sensor = Sensor::builder(images).spacing(5).active_columns(40).gain(50.0).build().unwrap();
    let simulation = Simulation::new(&sensor, 200, 200).spurious_charge(CHARGE).read_noise(1.0);
    simulation.frame(1).unwrap().to_array::<f64>().unwrap().round()
}

fn write(folder: &Folder, name: &str, pixels: &Array3<f64>, cards: &[(&str, &str)]) {
    let card = |writer: FitsWriter, &(key, value): &(&str, &str)| writer.card(key, value).unwrap();
    let writer = cards.iter().fold(FitsWriter::new().format(Format::Rice), card);
    writer.write(folder.path(name), pixels).unwrap();
}

fn with_clean_frame() -> (Folder, Value) {
    let folder = Folder::new();
    write(&folder, "a.fz", &pixels(4), &[("LTA GAIN ADU", "50"), ("NACT", "40")]);
    let clean = folder.result(&format!("estimate a.fz {GEOMETRY}"));
    assert_measures(&clean, CHARGE);
    (folder, clean)
}

#[test]
fn four_files_of_four_channels_equal_one_of_sixteen() {
    let (folder, all) = (Folder::new(), pixels(16));
    write(&folder, "all.fz", &all, &[]);
    for (board, name) in ["a", "b", "c", "d"].into_iter().enumerate() {
        write(&folder, name, &all.slice(s![4 * board..4 * board + 4, .., ..]).to_owned(), &[]);
    }
    for (command, field) in [("estimate", "spurious_charge"), ("lag-scan", "corrected")] {
        let whole = folder.result(&format!("{command} all.fz {GEOMETRY}"));
        let parts = folder.result(&format!("{command} a b c d --files-per-readout 4 {GEOMETRY}"));
        assert!(whole[field].is_object());
        assert_eq!(parts[field], whole[field]);
    }
    assert_eq!(folder.result("discover a b c d --files-per-readout 4")["stages"][15], 16);
    for (call, status, word) in [
        ("estimate a b c --files-per-readout 4", 2, "does not divide"),
        ("estimate a --files-per-readout 0", 2, "1 or more"),
        ("estimate a a --files-per-readout 2", 1, "twice"),
        ("lag-scan a b", 2, "--files-per-readout"),
    ] {
        folder.run(&format!("{call} {GEOMETRY}")).expect_status(status).expect_complaint(&[word]);
    }
}

#[test]
fn raw_skipper_frames_are_averaged_without_their_first_samples() {
    let ((folder, clean), level) = (with_clean_frame(), pixels(4));
    let raw = Array3::from_shape_fn((4, 200, 600), |(image, row, stored)| {
        let swing = ((row * 7 + stored / 3) % 11) as f64;
        level[(image, row, stored / 3)] + [90.0 * swing, swing, -swing][stored % 3]
    });
    let cards = [("NSAMP", "3"), ("NCOL", "200")];
    write(&folder, "raw.fz", &raw, &cards);
    write(&folder, "averaged.fz", &level, &cards);
    write(&folder, "unsure.fz", &raw, &cards[..1]);
    for (call, note) in [
        ("raw.fz --skip-samples 1", "samples 2 to 3"),
        ("unsure.fz --samples 3 --skip-samples 1", "samples 2 to 3"),
        ("averaged.fz", "already averaged"),
    ] {
        let result = folder.result(&format!("estimate {call} {GEOMETRY}"));
        assert_eq!(result["spurious_charge"], clean["spurious_charge"]);
        assert_eq!(result["warnings"], json!([]));
        assert!(result["notes"].to_string().contains(note), "{}", result["notes"]);
    }
    let all_samples = folder.result(&format!("estimate raw.fz {GEOMETRY}"));
    assert_ne!(all_samples["spurious_charge"], clean["spurious_charge"]);
    for (call, status, flag) in [
        ("unsure.fz", 1, "--samples"),
        ("raw.fz --samples 7", 1, "--samples"),
        ("raw.fz --skip-samples 3", 1, "--skip-samples"),
        ("raw.fz --samples 3 --skip-samples 3", 2, "--skip-samples"),
        ("raw.fz --samples 0", 2, "--samples"),
    ] {
        let run = folder.run(&format!("estimate {call} {GEOMETRY}"));
        run.expect_status(status).expect_complaint(&[flag]);
    }
}

#[test]
fn pixels_that_are_no_measurement_are_left_out_and_counted() {
    let folder = Folder::new();
    let mut damaged = pixels(4);
    damaged.slice_mut(s![0, 10, 100..103]).fill(1.7e6);
    // The writer stores NaN as BLANK.
    damaged.slice_mut(s![1, 20, 100..105]).fill(f64::NAN);
    damaged.slice_mut(s![.., 198.., ..]).fill(0.0);
    write(&folder, "a.fz", &damaged, &[]);
    folder.write("s.toml", "format_version = 1\nsaturation = 1.6e6\n");
    for correction in ["none", "auto"] {
        let call = format!("estimate a.fz {GEOMETRY} --sensor s.toml --correction {correction}");
        let result = folder.result(&call);
        assert_measures(&result, CHARGE);
        // Two rows of each stage's overscan are zeros.
        let invalid = [3 + 2 * 160, 5 + 2 * 155, 2 * 150, 2 * 145];
        assert_eq!(column(&result["amplifiers"], "invalid"), invalid);
        assert!(result["warnings"].to_string().contains("1228 pixels were left out"));
    }
}

#[test]
fn a_dead_amplifier_is_named_and_left_out() {
    let (folder, _) = with_clean_frame();
    let without = folder.result(&format!("estimate a.fz {GEOMETRY} --exclude 2"));
    for (name, level) in [("constant.fz", 20_000.0), ("blank.fz", f64::NAN)] {
        let mut damaged = pixels(4);
        damaged.slice_mut(s![1, .., ..]).fill(level);
        write(&folder, name, &damaged, &[]);
        let result = folder.result(&format!("estimate {name} {GEOMETRY}"));
        let value = |result: &Value| number(&result["spurious_charge"]["value"]);
        assert!((value(&result) / value(&without) - 1.0).abs() < 1e-4);
        assert!(result["warnings"].to_string().contains("image 2 (stage 2) is dead"));
        folder.run(&format!("estimate {name} {GEOMETRY} --exclude 3,4")).expect_status(1);
    }
}

#[test]
fn the_output_says_where_each_setting_came_from() {
    let (folder, clean) = with_clean_frame();
    let keys = "spacing = 9\nprescan = 0\nactive_columns = 30\ngain_keyword = 'LTA GAIN ADU'";
    folder.write("s.toml", format!("format_version = 1\n{keys}"));
    let call = "estimate a.fz --sensor s.toml --spacing 5 --active-columns-keyword NACT";
    let result = folder.result(call);
    assert_eq!(result["spurious_charge"], clean["spurious_charge"]);
    let default = json!({"value": null, "source": "default"});
    let sources = json!({
        "spacing": {"value": 5, "source": "given"},
        "prescan": {"value": 0, "source": "sensor_file", "name": "s.toml"},
        "active_columns": {"value": 40, "source": "keyword", "name": "NACT"},
        "gain": {"value": [50.0, 50.0, 50.0, 50.0], "source": "keyword", "name": "LTA GAIN ADU"},
        "stages": default, "exclude": default, "saturation": default,
    });
    assert_eq!(result["sources"], sources);
    let text = folder.run(call).expect_status(0).stdout;
    for line in ["given: spacing 5\n", "from the sensor file \"s.toml\": prescan 0\n"] {
        assert!(text.contains(line), "{text}");
    }
    for flag in ["--prescan-keyword", "--saturation-keyword", "--gain-keyword"] {
        folder.run(&format!("{call} {flag} GONE")).expect_status(1).expect_complaint(&["GONE"]);
    }
    let run = folder.run("estimate a.fz --sensor s.toml --spacing-keyword GONE");
    run.expect_status(1).expect_complaint(&["GONE", "spacing"]);
}

#[test]
fn a_sensor_file_that_does_not_fit_is_named() {
    let (folder, _) = with_clean_frame();
    for (key, status, words) in [
        ("amplifiers = 16", 1, "16 amplifiers"),
        ("stages = [1, 2, 3]", 1, "3 stages are given for 4 images"),
        ("stages = [1, 2, 3, 4, 5]", 1, "5 stages are given for 4 images"),
        ("gain = [50, 50, 50]", 1, "3 gains are given for 4 images"),
        ("gain = [50, 50, 50, 50, 50]", 1, "5 gains are given for 4 images"),
        ("gian = 50", 2, "line 2"),
    ] {
        let gain = if key.starts_with("gain") { "" } else { "gain = 50" };
        folder.write("s.toml", format!("format_version = 1\n{key}\n{gain}"));
        let run = folder.run("estimate a.fz --sensor s.toml --spacing 5 --active-columns 40");
        run.expect_status(status).expect_complaint(&["s.toml", words]);
    }
    folder.run("estimate a.fz --sensor gone").expect_status(2).expect_complaint(&["gone"]);

    folder.write("s.csv", "format_version = 1");
    let run = folder.run(&format!("lag-scan a.fz {GEOMETRY} --sensor s.csv --csv s.csv --force"));
    run.expect_status(1).expect_complaint(&["input"]);
    assert_eq!(folder.read("s.csv"), b"format_version = 1");
}

#[cfg(target_os = "linux")]
#[test]
fn a_header_that_promises_too_much_is_refused_in_little_memory() {
    let folder = Folder::with_frame();
    let limited = || {
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", r#"ulimit -d 262144 && exec "$0" estimate "$1" --threads 2"#]);
        crate::support::Run::of(
            shell.arg(env!("CARGO_BIN_EXE_masccd-cov")).arg(folder.path("a.fits")),
        )
    };
    limited().expect_status(0);
    folder.replace_card("a.fits", "NAXIS2", "NAXIS2  =           2000000000");
    limited().expect_status(1).expect_complaint(&["a.fits", "HDU 1", "cut"]);
}

#[test]
fn a_prescan_or_cabling_that_is_not_given_is_noted_and_no_warning() {
    let folder = Folder::with_frame();
    folder.write_bare_frame("bare.fits");
    for call in ["estimate bare.fits", "estimate bare.fits --combine", "lag-scan bare.fits"] {
        let call = format!("{call} {GEOMETRY}");
        let result = folder.result(&call);
        assert!(result["notes"][0].as_str().unwrap().contains("too large"), "{result}");
        assert_eq!(result["warnings"], json!([]));
        assert!(folder.run(&call).stdout.contains("note: no prescan is given"));
        let notes = |flags: &str| folder.result(&format!("{call} {flags}"))["notes"].clone();
        assert!(notes("--prescan 0")[0].as_str().unwrap().starts_with("no stages are given"));
        // The frame is faint, which an estimate notes.
        let mut rest = notes("--prescan 0 --stages 1,2,3,4").as_array().unwrap().clone();
        rest.retain(|note| !note.to_string().contains("no charge peak"));
        assert!(rest.is_empty(), "{rest:?}");
    }
    assert_eq!(folder.result("estimate a.fits")["notes"], json!([]));
}
