use masccd_cov::fits::FitsFrame;
use masccd_cov::{Correction, Estimator, Weighting};

use crate::support::{Folder, GEOMETRY, SMALL, assert_measures, column, number};

#[test]
fn json_has_the_names_that_scripts_rely_on() {
    let result = Folder::with_frame().result("estimate a.fits --correction none");
    assert_eq!(result["format_version"], 1);
    assert_eq!(result["file"], "a.fits");
    assert_eq!(result["correction"], "none");
    assert_eq!(result["weights"], "optimal");
    assert!(result["warnings"].is_array());
    assert_measures(&result, 0.02);

    let pairs = &result["pairs"];
    assert_eq!(column(pairs, "i"), [1, 1, 1, 2, 2, 3]);
    assert_eq!(column(pairs, "j"), [2, 3, 4, 3, 4, 4]);
    // Stage j's overscan, from column 40 + 5·(j − 1) of 160, limits the pair.
    assert_eq!(column(pairs, "count"), [115, 110, 105, 110, 105, 105].map(|n| n * 200));
    let mut sum = 0.0;
    for pair in pairs.as_array().unwrap() {
        assert!(pair.get("noise_phase").unwrap().is_null());
        sum += number(&pair["weight"]) * number(&pair["covariance"]);
    }
    assert!((sum / number(&result["spurious_charge"]["value"]) - 1.0).abs() < 1e-12);
}

#[test]
fn every_method_gives_the_librarys_digits() {
    let folder = Folder::with_frame();
    let frame = FitsFrame::open(folder.path("a.fits")).unwrap();
    let estimator = Estimator::new(&frame.sensor_builder().unwrap().build().unwrap());
    let assert_same = |flags: &str, estimator: Estimator| {
        let expected = estimator.estimate(&frame).unwrap().spurious_charge;
        let charge = &folder.result(&format!("estimate a.fits {flags}"))["spurious_charge"];
        assert_eq!(charge["value"], expected.value, "{flags}");
        assert_eq!(charge["standard_error"], expected.standard_error, "{flags}");
    };
    assert_same("", estimator.clone());
    for &correction in Correction::ALL.iter() {
        for &weights in Weighting::ALL.iter() {
            let flags = format!("--correction {correction} --weights {weights}");
            assert_same(&flags, estimator.clone().correction(correction).weights(weights));
        }
    }
}

#[test]
fn the_text_report_has_the_file_and_value_with_error() {
    let run = Folder::with_frame().run("estimate a.fits").expect_status(0);
    assert!(run.stdout.starts_with("a.fits\n") && run.stdout.contains('±'), "{run:#?}");
    assert_eq!(run.stderr, "");
}

#[test]
fn flags_describe_a_frame_whose_header_does_not() {
    let folder = Folder::new();
    folder.write_bare_frame("bare.fits");
    let result = folder.result(&format!("estimate bare.fits {GEOMETRY}"));
    assert_eq!(column(&result["pairs"], "transfers"), [40.0, 40.0, 40.0, 45.0, 45.0, 50.0]);
}

#[test]
fn flags_override_the_header() {
    let folder = Folder::with_frame();
    let first_pair = |flags: &str| {
        folder.result(&format!("estimate a.fits --correction none {flags}"))["pairs"][0].clone()
    };
    let ratio =
        number(&first_pair("--gain 25")["covariance"]) / number(&first_pair("")["covariance"]);
    assert!((ratio - 4.0).abs() < 1e-6, "{ratio}");
    assert_eq!(first_pair("--prescan 7")["transfers"], 47.0);
    assert_eq!(first_pair("--active-columns 60")["transfers"], 60.0);
    assert_eq!(first_pair("--spacing 20")["count"], 100 * 200);
    let recabled = folder.result("estimate a.fits --stages 2,3,1,4");
    assert_eq!(column(&recabled["amplifiers"], "image"), [3, 1, 2, 4]);
}

#[test]
fn cuts_leave_out_what_they_name() {
    let folder = Folder::with_frame();
    let estimate =
        |flags: &str| folder.result(&format!("estimate a.fits --correction none {flags}"));
    assert_eq!(estimate("--rows 5:")["rows"], 195);
    assert_eq!(estimate("--rows :150 --columns 60:100")["pairs"][0]["count"], 150 * 35);
    assert_eq!(column(&estimate("--exclude 1,3")["pairs"], "j"), [4]);
}

#[test]
fn saturated_pixels_are_left_out_and_counted() {
    let folder = Folder::new();
    folder.result(&format!("simulate a.fits {SMALL} --offset 1000"));
    let invalid = |flags: &str| {
        let result = folder.result(&format!("estimate a.fits --correction none {flags}"));
        number(&result["amplifiers"][0]["invalid"])
    };
    assert_eq!(invalid(""), 0.0);
    assert!(invalid("--saturation 1200") > 0.0);
}

#[test]
fn the_readers_doubts_are_warnings() {
    let folder = Folder::new();
    folder.result(&format!("simulate a.fits {SMALL} --format int32"));
    folder.replace_card("a.fits", "EXTNAME", "BLANK   =          99999999999");
    let note = "BLANK is 99999999999";
    assert!(folder.result("estimate a.fits")["warnings"].to_string().contains(note));
    assert!(folder.run("estimate a.fits").expect_status(0).stdout.contains(note));
}

#[test]
fn any_number_of_threads_gives_the_same_output() {
    let folder = Folder::new();
    let flags = SMALL.replace("--rows 200", "--rows 3000");
    folder.result(&format!("simulate a.fits {flags} --threads 1"));
    folder.result(&format!("simulate b.fits {flags} --threads 5"));
    assert!(folder.read("a.fits") == folder.read("b.fits"));

    let output = |flags: &str| {
        folder.run(&format!("estimate a.fits --json {flags}")).expect_status(0).stdout
    };
    let on_all_cores = output("");
    for threads in [1, 2, 7] {
        assert_eq!(output(&format!("--threads {threads}")), on_all_cores);
    }
}

#[test]
fn a_bad_file_gets_its_line_and_the_others_go_on() {
    let run = Folder::with_frame().run("estimate a.fits gone.fits a.fits --json").expect_status(1);
    let [first, gone, last] = run.lines().try_into().unwrap();
    assert_measures(&first, 0.02);
    assert_eq!(first, last);
    assert_eq!(gone["file"], "gone.fits");
    assert!(gone["error"].is_string() && gone.get("spurious_charge").is_none(), "{gone}");
}
