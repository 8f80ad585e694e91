use crate::support::{Folder, SMALL, number};

const PAPER: &str = "plan --amplifiers 16 --spacing 15";

#[test]
fn the_papers_examples_come_back() {
    let folder = Folder::new();
    let plan = folder.result(&format!("{PAPER} --active-columns 2000 --noise 3 --precision 1e-5"));
    assert_eq!(plan["paper_pixels"], 1688);
    // Without charge Σ is σ⁴ on its diagonal alone.
    let squares: f64 =
        (0..16).map(|i| f64::from((15 - i) * (2000 + 15 * i) * (2000 + 15 * i))).sum();
    assert_eq!(number(&plan["pixels"]), (81.0 / squares / 1e-10).ceil());

    let flags = "--active-columns 512 --noise 4 --pixels 300000 --spurious-charge 1e-3";
    for (weights, exact) in [("optimal", 7.461e-6), ("simple", 7.557e-6)] {
        let plan = folder.result(&format!("{PAPER} {flags} --weights {weights}"));
        assert!((number(&plan["paper_precision"]) - 5.208e-6).abs() < 1e-9);
        assert!((number(&plan["precision"]) - exact).abs() < 1e-9);
    }
}

#[test]
fn a_planned_frame_has_the_planned_error() {
    let folder = Folder::new();
    let simulate = SMALL.replace("--read-noise 1", "--read-noise 1,2,1,3 --prescan 20");
    folder.result(&format!("simulate a.fits {simulate}"));
    for correction in ["none", "noise-phase"] {
        let call = format!(
            "plan --amplifiers 4 --spacing 5 --prescan 20 --active-columns 40 --columns 160 \
             --noise 1,2,1,3 --spurious-charge 0.02 --correction {correction}"
        );
        let planned = number(&folder.result(&format!("{call} --rows 200"))["precision"]);
        let measured = folder.result(&format!("estimate a.fits --correction {correction}"));
        // The reported error rests on variances that are known to about 1 %.
        let ratio = number(&measured["spurious_charge"]["standard_error"]) / planned;
        assert!((ratio - 1.0).abs() < 0.05, "{ratio}");
        let inverse = folder.result(&format!("{call} --precision {planned}"));
        assert_eq!(inverse["rows"], 200);
        assert!(inverse["paper_pixels"].is_null());
    }
}

#[test]
fn an_impossible_plan_is_a_wrong_call() {
    for (flags, word) in [
        ("--noise 4", "--precision"),
        ("--noise nan --precision 1e-5", "--noise"),
        ("--noise 0 --precision 1e-5", "--noise"),
        ("--noise 4,4 --precision 1e-5", "--noise"),
        ("--noise 4 --precision -1", "--precision"),
        ("--noise 4 --precision 1e-14", "out of reach"),
        ("--noise 4 --rows 10", "--columns"),
        ("--noise 4 --rows 0 --columns 900", "--rows"),
        ("--noise 4 --precision 1e-5 --columns 500", "overscan"),
    ] {
        let call = format!("{PAPER} --active-columns 512 {flags}");
        Folder::new().run(&call).expect_status(2).expect_complaint(&[word]);
    }
}

#[test]
fn the_default_estimator_needs_a_few_per_cent_more_rows() {
    let folder = Folder::new();
    let call =
        format!("{PAPER} --active-columns 512 --read-noise 4 --columns 900 --precision 2e-5");
    let (plain, auto) = (folder.result(&call), folder.result(&format!("{call} --correction auto")));
    assert_eq!(plain["correction"], "none");
    let ratio = number(&auto["rows"]) / number(&plain["rows"]);
    assert!((1.01..1.06).contains(&ratio), "{ratio}");

    folder.result("simulate a.fits --rows 600 --spurious-charge 0");
    let planned = call.replace("--precision 2e-5", "--rows 600 --correction auto");
    let measured = &folder.result("estimate a.fits")["spurious_charge"]["standard_error"];
    // An error from the scatter of 600 rows is known to 3 %.
    let ratio = number(measured) / number(&folder.result(&planned)["precision"]);
    assert!((ratio - 1.0).abs() < 4.0 * 0.03, "{ratio}");
}

#[test]
fn the_planned_noise_is_that_of_the_stacked_frame() {
    let folder = Folder::with_frame();
    let call =
        "plan --amplifiers 4 --spacing 5 --active-columns 40 --noise 1 --spurious-charge 0.02";
    let sized = format!("{call} --rows 200 --columns 160");
    let (planned, stacked) = (folder.result(&sized), folder.result("stack a.fits --out b.fits"));
    for part in ["read", "independent", "spurious_charge", "total"] {
        let ratio = number(&stacked["noise"][part]) / number(&planned["noise"][part]);
        assert!((ratio - 1.0).abs() < 0.05, "{part}: {ratio}");
    }
    assert!(folder.run(&sized).stdout.contains("0.500 from the amplifiers' own"));
    let wide = &folder.result(&format!("{call} --pixels 100"))["noise"];
    assert!(wide["read"].as_f64().unwrap() < 1.001 * wide["independent"].as_f64().unwrap());
}
