use masccd_cov::fits::FitsFrame;

use crate::support::{DARK, Folder, assert_measures, number};

const DEVICE: &str = "--amplifiers 4 --spacing 15 --prescan 10 --active-columns 40";
/// The last stage has no overscan.
const SHORT: &str = "--rows 1000 --columns 95 --spurious-charge 0.02 --read-noise 1";

#[test]
fn a_stream_is_simulated_measured_planned_and_stacked() {
    let folder = Folder::new();
    folder.result(&format!(
        "simulate a.fz {DEVICE} {SHORT} --dark-current 50 --format rice --continuous"
    ));
    let stream = folder.result("estimate a.fz --continuous");
    assert_measures(&stream, 0.02);
    assert_eq!(stream["warnings"].as_array().unwrap().len(), 0, "{stream}");
    assert!(number(&stream["diagnostics"]["continuity"]["across"]["value"]) > 0.015);

    let error = |result: &serde_json::Value| number(&result["spurious_charge"]["standard_error"]);
    let within_rows = folder.result("estimate a.fz");
    assert!(within_rows["diagnostics"]["continuity"].is_null());
    assert!(error(&within_rows) > 1.3 * error(&stream));
    let plan = folder.result(&format!("plan {DEVICE} {SHORT} --correction auto --continuous"));
    assert!((number(&plan["precision"]) / error(&stream) - 1.0).abs() < 0.12, "{plan}");

    let stacked = folder.result("stack --continuous a.fz --out b.fits");
    assert!((number(&stacked["noise"]["independent"]) - 0.5).abs() < 0.02, "{stacked}");
    assert!(FitsFrame::open(folder.path("b.fits")).unwrap().keyword("STKCONT").is_some());
}

#[test]
fn a_flushed_register_gets_a_warning_and_a_flag_overrides_the_sensor_file() {
    let folder = Folder::new();
    folder.result(&format!("simulate a.fits {DEVICE} {SHORT}"));
    folder.write("s.toml", "format_version = 1\ncontinuous = true");
    let text = folder.run("estimate a.fits --sensor s.toml").expect_status(0).stdout;
    assert!(text.contains("flushed between rows"), "{text}");
    assert_measures(&folder.result("estimate a.fits --sensor s.toml --continuous=false"), 0.02);

    folder.write("s.toml", "format_version = 1\ncontinuous = True");
    let refusal = folder.run("estimate a.fits --sensor s.toml").expect_status(2);
    refusal.expect_complaint(&["line 2", "true or false"]);
}

#[test]
fn a_stream_is_calibrated_and_its_sensor_file_keeps_the_setting() {
    let folder = Folder::new();
    folder.result(&format!("simulate dark.fits {DARK} --bare --continuous"));
    let result = folder.result("estimate dark.fits --calibrate --continuous --report p.html");
    assert_eq!(result["calibration"]["prescan"], 7);
    assert!(result["diagnostics"]["continuity"].is_object());
    folder.result("calibrate dark.fits --continuous --out s.toml");
    assert!(String::from_utf8(folder.read("s.toml")).unwrap().contains("continuous = true"));
}
