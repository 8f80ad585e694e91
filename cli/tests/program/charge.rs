//! Dark current, and the mean charge of a region.

use serde_json::Value;

use crate::support::{Folder, SMALL, number};

/// Half of its 200 rows hold 2 e⁻ of dark charge.
fn half_dark() -> Folder {
    let folder = Folder::new();
    folder.result(&format!("simulate a.fits {SMALL} --dark-current 2 --active-rows 100"));
    folder
}

#[track_caller]
fn assert_near(measured: &Value, truth: f64) {
    let (value, error) = (number(&measured["value"]), number(&measured["standard_error"]));
    assert!((value - truth).abs() < 4.0 * error && error < 0.05 * truth, "{measured} ≠ {truth}");
}

#[test]
fn dark_current_comes_from_its_own_rows() {
    let folder = half_dark();
    let estimate = |flags| folder.result(&format!("estimate a.fits --correction none {flags}"));
    let (plain, dark) = (estimate(""), estimate("--dark-rows :100"));
    assert!(plain["dark_current"].is_null());
    assert_near(&dark["dark_current"], 2.0);
    assert_eq!(dark["spurious_charge"], plain["spurious_charge"]);
    assert_near(&estimate("--dark-current --rows :100")["dark_current"], 2.0);
    folder
        .run("estimate a.fits --dark-rows 500:")
        .expect_status(1)
        .expect_complaint(&["dark-rows"]);
}

#[test]
fn the_mean_charge_of_a_region_includes_the_serial_share() {
    let folder = half_dark();
    // Only the first two stages: the pair's charge is that of stage 1, after 40 transfers.
    let call = "mean-charge a.fits --correction none --exclude 3,4";
    let charge = |flags| folder.result(&format!("{call} {flags}"))["mean_charge"].clone();
    assert_near(&charge("--rows :100 --columns :40"), 2.8);
    assert_near(&charge("--columns 40:"), 0.8);
    folder.run(call).expect_status(2).expect_complaint(&["--columns"]);
}
