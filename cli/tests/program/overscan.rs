//! `--overscan-columns`.

use crate::support::{Folder, SMALL, assert_measures, column, number, pull};

#[test]
fn the_cut_leaves_a_tail_out_of_every_stage() {
    let folder = Folder::new();
    folder.result(&format!("simulate a.fits {SMALL} --noise tail:charge=20,length=2"));
    let call = "estimate a.fits --correction none";
    assert!(pull(&folder.result(call), 0.02) > 10.0);
    for flags in ["", "--combine"] {
        let result = folder.result(&format!("{call} --overscan-columns 70:140 {flags}"));
        assert_measures(&result, 0.02);
        assert_eq!(column(&result["pairs"], "count"), [70 * 200; 6]);
    }
    let peak = |flags: &str| {
        let scan = folder.result(&format!("lag-scan a.fits --reach 1 {flags}"));
        number(&scan["charge_phase"]["mean"][1]["value"])
    };
    assert!(peak("--overscan-columns 70:") < 0.8 * peak(""));
}

#[test]
fn the_histogram_takes_it_too() {
    let folder = Folder::new();
    folder.result(&format!("simulate a.fits {}", SMALL.replace("noise 1", "noise 0.4")));
    assert_eq!(folder.result("histogram a.fits --overscan-columns 70:140")["packets"], 70 * 200);
}

#[test]
fn a_cut_that_leaves_nothing_is_named() {
    let folder = Folder::with_frame();
    for (cut, status) in [("9:3", 2), (":30", 1), ("500:", 1)] {
        let run = folder.run(&format!("estimate a.fits --overscan-columns {cut}"));
        run.expect_status(status).expect_complaint(&["--overscan-columns"]);
    }
    folder.run("discover a.fits --overscan-columns 70:").expect_status(2);
}
