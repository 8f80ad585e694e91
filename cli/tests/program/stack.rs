use masccd_cov::fits::FitsFrame;

use crate::campaign::gzipped;
use crate::support::{DARK, Folder, SMALL, number};

fn night(names: &[&str]) -> Folder {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("night")).unwrap();
    for (seed, name) in names.iter().enumerate() {
        folder.result(&format!("simulate night/{name} {SMALL} --seed {seed} --card V={seed}"));
    }
    folder
}

#[test]
fn one_readout_goes_to_the_named_file() {
    let folder = Folder::with_frame();
    let result = folder.result("stack a.fits --out b.fits --exclude 2 --overscan-columns 50:");
    assert_eq!((&result["file"], &result["out"]), (&"a.fits".into(), &"b.fits".into()));
    assert!((number(&result["noise"]["independent"]) * 3f64.sqrt() - 1.0).abs() < 0.05);
    let file = FitsFrame::open(folder.path("b.fits")).unwrap();
    assert_eq!(file.keyword("STKEXCL").unwrap().text().unwrap(), "2");
    assert_eq!(file.keyword("BIASSEC").unwrap().text().unwrap(), "[51:160,1:200]");

    folder.run("stack a.fits --out b.fits").expect_status(1).expect_complaint(&["--force"]);
    folder.run("stack a.fits --out a.fits --force").expect_status(1).expect_complaint(&["input"]);
    let text = folder.run("stack a.fits --out b.fits --force").expect_status(0).stdout;
    assert!(["b.fits", "e⁻ rms", "spacing"].iter().all(|word| text.contains(word)), "{text}");
}

#[test]
fn a_folder_gives_an_image_each_past_a_failure() {
    let folder = night(&["a.fits", "c.1.fits.fz"]);
    folder.write("night/b.fits", "ruined");
    let lines = folder.run("stack night --out new/images --json").expect_status(1).lines();
    let failed = Vec::from_iter(lines.iter().map(|line| line["error"].is_string()));
    assert_eq!(failed, [false, true, false]);
    assert_eq!(folder.path("new/images").read_dir().unwrap().count(), 2);
    folder.result("stack night/c.1.fits.fz --out alone.fits --threads 1");
    assert_eq!(folder.read("new/images/c.1.fits"), folder.read("alone.fits"));
}

#[test]
fn collisions_and_inputs_are_refused_before_anything_is_written() {
    let folder = night(&["a.fz", "b.fits"]);
    folder.run("stack night --out night --force").expect_status(1).expect_complaint(&["input"]);
    assert!(!folder.path("night/a.fits").exists());
    folder.run("stack night --out one.fits").expect_status(2).expect_complaint(&["folder"]);
    folder.write("b.fz", folder.read("night/a.fz"));
    folder.run("stack night b.fz --out new").expect_status(1).expect_complaint(&["both", "b.fz"]);
    assert!(!folder.path("new").exists());
}

#[test]
fn stacked_images_in_a_folder_are_passed_over_and_counted() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("night")).unwrap();
    folder.result(&format!("simulate night/dark.fz {DARK}"));
    let calls = ["estimate night --combine", "estimate night --calibrate", "calibrate night"];
    let before = calls.map(|call| folder.result(call));
    let first = folder.result("stack night --out night");
    let image = folder.read("night/dark.fits");
    // They outnumber the frame and come before it, under any name and packing.
    folder.write("night/a.dat", &image);
    folder.write("night/b.fits.gz", gzipped(&image));
    folder.write("night/log.txt", "");

    let notes = ["passed over 3 of 5 entries as stacked images", "passed over 1 of 5"];
    let run = |call: &str| {
        folder.run(&format!("{call} --json")).expect_status(0).expect_complaint(&notes).line()
    };
    assert_eq!(calls.map(run), before);
    assert_eq!(run("stack night --out night --force"), first);
    assert_eq!(folder.read("night/dark.fits"), image);

    std::fs::remove_file(folder.path("night/dark.fz")).unwrap();
    folder.run("estimate night").expect_status(1).expect_complaint(&["no FITS file of a readout"]);
}

#[test]
fn a_stacked_image_that_is_named_is_refused_as_one() {
    let folder = Folder::with_frame();
    folder.result("stack a.fits --out b.fits");
    for call in [
        "estimate b.fits",
        "estimate b.fits --hdus 1,2,3,4",
        "estimate a.fits b.fits --files-per-readout 2",
        "calibrate b.fits",
        "discover b.fits",
        "histogram b.fits",
        "lag-scan b.fits",
        "stack b.fits --out c.fits",
    ] {
        folder.run(call).expect_status(1).expect_complaint(&["b.fits", "stacked image", "STKVERS"]);
    }
}

#[test]
fn a_bare_frame_is_stacked_after_a_calibration() {
    let folder = Folder::new();
    folder.result(&format!("simulate dark.fits {DARK} --bare"));
    folder.run("stack dark.fits --out b.fits").expect_status(1).expect_complaint(&["--calibrate"]);
    let result = folder.result("stack dark.fits --out b.fits --calibrate");
    assert_eq!(result["calibration"]["spacing"], 9);
    assert!((number(&result["noise"]["independent"]) * 6f64.sqrt() / 2.0 - 1.0).abs() < 0.1);
}

#[test]
fn the_report_shows_the_budget() {
    let folder = night(&["a.fits", "b.fits"]);
    let page = |flags: &str| {
        folder.run(&format!("estimate {flags} --report p.html --force")).expect_status(0);
        String::from_utf8(folder.read("p.html")).unwrap()
    };
    let scan = page("night --group-by V");
    assert!(scan.contains("shared, left") && scan.contains("three readouts"));
    let read = number(&folder.result("stack night/a.fits --out a.fits")["noise"]["read"]);
    assert!(page("night/a.fits").contains(&format!("{read:.3}: ")));
}
