//! The flags and keys that say how a readout is stored, and what the program says without them.

use masccd_cov::Sensor;
use masccd_cov::fits::{FitsWriter, Format};
use masccd_cov::ndarray::{Array3, Axis, concatenate, s};
use masccd_cov::simulate::Simulation;
use serde_json::{Value, json};

use crate::support::{Folder, GEOMETRY, assert_measures};

/// A folder with four amplifiers in `plain.fz` and as the quadrants of `one.fz`, and their result.
fn with_quadrants() -> (Folder, Value) {
    let sensor = Sensor::builder(4).spacing(5).active_columns(40).gain(50.0).build().unwrap();
    let simulation = Simulation::new(&sensor, 200, 200).spurious_charge(0.02).read_noise(1.0);
    let plain: Array3<i32> = simulation.frame(1).unwrap().to_array().unwrap();
    let beside =
        |left, right| concatenate(Axis(2), &[plain.slice(left), plain.slice(right)]).unwrap();
    let top = -beside(s![0..1, .., ..], s![1..2, .., ..;-1]);
    let bottom = beside(s![2..3, ..;-1, ..], s![3..4, ..;-1, ..;-1]);
    let (folder, writer) = (Folder::new(), FitsWriter::new().format(Format::Rice));
    writer.write(folder.path("plain.fz"), &plain).unwrap();
    writer.write(folder.path("one.fz"), &concatenate![Axis(1), top, bottom]).unwrap();
    let result = folder.result(&format!("estimate plain.fz {GEOMETRY}"));
    assert_measures(&result, 0.02);
    (folder, result)
}

const QUADRANTS: &str = "--split 2x2 --mirror 2,4 --flip [3,4] --invert 1,2";

#[test]
fn every_command_that_reads_a_frame_takes_the_arrangement() {
    let (folder, _) = with_quadrants();
    for (command, field) in [
        (format!("estimate {GEOMETRY}"), "spurious_charge"),
        (format!("mean-charge {GEOMETRY} --columns 50:150"), "mean_charge"),
        (format!("lag-scan {GEOMETRY}"), "corrected"),
        (format!("histogram {GEOMETRY}"), "counts"),
        ("discover".to_owned(), "significance"),
    ] {
        let plain = folder.result(&format!("{command} plain.fz"));
        let arranged = folder.result(&format!("{command} one.fz --hdus amp1 {QUADRANTS}"));
        assert!(!plain[field].is_null() && plain[field] == arranged[field], "{command}");
        folder.run(&format!("{command} one.fz")).expect_status(1).expect_complaint(&["--split"]);
    }
}

#[test]
fn a_sensor_file_from_discover_keeps_the_arrangement_and_flags_override_it() {
    let (folder, plain) = with_quadrants();
    folder
        .result(&format!("discover one.fz {QUADRANTS} --gain-unit electrons-per-adu --out s.toml"));
    let call = "estimate --sensor s.toml --active-columns 40 --gain 0.02";
    let result = folder.result(&format!("{call} one.fz"));
    assert_eq!(result["spurious_charge"], plain["spurious_charge"]);
    let from_file = json!({"value": "2x2", "source": "sensor_file", "name": "s.toml"});
    assert_eq!(
        (&result["sources"]["split"], &result["sources"]["gain"]["value"]),
        (&from_file, &json!([50.0]))
    );
    let undone = folder
        .result(&format!("{call} plain.fz --split 1x1 --mirror none --flip none --invert none"));
    assert_eq!(undone["spurious_charge"], plain["spurious_charge"]);
}

#[test]
fn an_arrangement_that_is_wrong_names_its_flag() {
    let (folder, _) = with_quadrants();
    for (flags, status, words) in [
        ("--split 3x1", 1, "--split"),
        ("--split 4", 2, "4x1"),
        ("--mirror 5", 1, "--mirror"),
        ("--flip 0", 2, "--flip"),
        ("--invert 5", 1, "--invert"),
        ("--hdus 1,2,9", 1, "--hdus"),
        ("--hdus 1,1", 2, "twice"),
        ("--stages 1,2", 1, "--hdus"),
        ("--stages 1,2,3,4,5,6,7,8", 1, "--split"),
    ] {
        let run = folder.run(&format!("estimate plain.fz {GEOMETRY} {flags}"));
        run.expect_status(status).expect_complaint(&[words]);
    }
}

#[test]
fn a_headers_warning_names_its_flag_in_a_result_and_in_an_error() {
    let (folder, _) = with_quadrants();
    folder.replace_card("plain.fz", "EXTNAME", "EXTNAME = 'VAR'");
    let result = folder.result(&format!("estimate plain.fz {GEOMETRY}"));
    assert!(result["warnings"][0].as_str().unwrap().ends_with("--hdus 2,3,4"), "{result}");
    let failed = folder.run(&format!("estimate plain.fz {GEOMETRY} --rows 900:"));
    failed.expect_status(1).expect_complaint(&["outside", "--hdus 2,3,4"]);
}

#[test]
fn a_list_may_have_brackets_but_not_spaces_for_commas() {
    let (folder, plain) = with_quadrants();
    let call = "estimate plain.fz --spacing 5 --active-columns 40";
    for flags in ["--gain [50,50,50,50] --stages (1,2,3,4)", "--gain=[50]"] {
        let result = folder.result(&format!("{call} {flags}"));
        assert_eq!(result["spurious_charge"], plain["spurious_charge"]);
    }
    for flags in ["--gain 12 10 9 9", "--gain=12 10", "--gain [12, 10]", "--gain 50 --exclude 1 2"]
    {
        let run =
            folder.run(&format!("{call} {flags}")).expect_status(2).expect_complaint(&["commas"]);
        assert_eq!(run.stdout, "");
    }
    folder.write("10", folder.read("plain.fz"));
    assert_eq!(
        folder.run(&format!("{call} --gain 50 10 --json")).expect_status(0).lines().len(),
        2
    );
}

#[test]
fn a_folder_names_what_is_packed_in_a_way_that_is_not_read() {
    let (folder, _) = with_quadrants();
    std::fs::create_dir(folder.path("night")).unwrap();
    folder.write("night/a.fz", folder.read("plain.fz"));
    folder.write("night/all.zip", b"PK\x03\x04 and so on");
    let run = folder.run(&format!("estimate night {GEOMETRY}")).expect_status(0);
    assert!(
        run.stderr.contains("all.zip is passed over: the file is a zip archive"),
        "{}",
        run.stderr
    );
    folder.write("night/b.fits.xz", b"\xfd7zXZ\0 and so on");
    folder.run(&format!("estimate night {GEOMETRY}")).expect_status(1).expect_complaint(&["unxz"]);
}
