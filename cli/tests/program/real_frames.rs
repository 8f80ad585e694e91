//! Real Skipper frames. Their amplifiers share no charge, so the true result is zero.

use std::path::Path;

use serde_json::Value;

use crate::support::{Folder, Run, column, pull};

fn uncorrected(name: &str, flags: &str) -> Value {
    let frames = std::env::var_os("MASCCD_COV_FRAMES");
    let frames = frames.expect("MASCCD_COV_FRAMES must name the folder of the real frames");
    let path = std::path::absolute(Path::new(&frames).join(name)).unwrap();
    let arguments = format!("estimate --json --correction none {flags}");
    Run::of(Folder::new().command(&arguments).arg(path)).expect_status(0).line()
}

// The expected pulls come from an independent NumPy implementation, to one decimal.

#[test]
#[ignore = "needs the real frames in MASCCD_COV_FRAMES"]
fn a_clean_frame_gives_zero_within_its_error() {
    let flags = "--spacing 15 --active-columns 4300 --gain 125 --rows 1:";
    let result = uncorrected("astroskipper_cal_6.fits", flags);
    assert_eq!(result["rows"], 39);
    assert!((pull(&result, 0.0) - 0.3).abs() < 0.1, "{}", result["spurious_charge"]);
}

#[test]
#[ignore = "needs the real frames in MASCCD_COV_FRAMES"]
fn pickup_in_a_rice_frame_gives_the_known_false_signal() {
    for (spacing, expected) in [(14, -39.8), (15, 57.6), (16, -22.2)] {
        let flags =
            format!("--spacing {spacing} --active-columns 352 --gain 20 --exclude 3,4 --rows 5:");
        let result = uncorrected("connie_nsamp1.fz", &flags);
        assert_eq!(column(&result["pairs"], "count"), [595 * (400 - 352 - spacing)]);
        let pull = pull(&result, 0.0);
        assert!((pull - expected).abs() < 0.1, "spacing {spacing}: {pull}");
    }
}
