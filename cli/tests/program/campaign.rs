//! Folders, `--combine` and `--group-by`.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use serde_json::{Value, json};

use crate::support::{Folder, SMALL, assert_measures, column, number};

/// A frame for each entry, as `night/1.fits` and on, with these further flags.
pub fn night(flags: &[&str]) -> Folder {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("night")).unwrap();
    for (seed, flags) in (1..).zip(flags) {
        folder.result(&format!("simulate night/{seed}.fits {SMALL} --seed {seed} {flags}"));
    }
    folder
}

pub fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn field(lines: Vec<Value>, name: &str) -> Value {
    column(&lines.into(), name).into()
}

#[test]
fn a_folder_gives_its_frames_in_natural_order() {
    let folder = night(&[""]);
    let frame = folder.read("night/1.fits");
    folder.write("night/10.dat", &frame);
    folder.write("night/2.gz", gzipped(&frame));
    folder.write("night/03.FITS", "");
    folder.write("night/9.fz", &frame[..frame.len() / 2]);
    folder.write("night/log.txt", "SIMPLE notes");
    folder.write("night/log.gz", gzipped(b"the night's log"));
    folder.write("night/._1.fits", "of the file manager");
    std::fs::create_dir(folder.path("night/old.fits")).unwrap();

    let run = folder.run("estimate night --json").expect_status(1);
    let lines = run.expect_complaint(&["passed over 4 of 9", "empty", "cut"]).lines();
    let names = ["1.fits", "2.gz", "03.FITS", "9.fz", "10.dat"];
    for ((line, name), is_good) in lines.iter().zip(names).zip([true, true, false, false, true]) {
        assert!(line["file"].as_str().unwrap().ends_with(name), "{line}");
        assert_eq!(line.get("error").is_none(), is_good, "{line}");
    }
    assert_eq!(lines.len(), names.len());
}

#[test]
fn an_empty_folder_fails_in_its_turn() {
    let folder = night(&[""]);
    std::fs::create_dir(folder.path("none")).unwrap();
    let run = folder.run("estimate night/1.fits none night/1.fits --json").expect_status(1);
    let lines = run.expect_complaint(&["none: the folder holds no FITS file"]).lines();
    assert_eq!(field(lines, "file"), json!(["night/1.fits", "none", "night/1.fits"]));
}

#[test]
fn combining_gives_the_error_of_all_frames_whatever_their_offsets() {
    let folder = night(&["--offset 100", "--offset 9000", "--offset 20000", "--offset -500"]);
    let all = folder.result("estimate night --combine");
    assert_measures(&all, 0.02);
    assert_eq!((&all["frames"], &all["rows"]), (&json!(4), &json!(800)));
    assert_eq!(all["warnings"], json!([]));
    let alone = folder.run("estimate night --json").expect_status(0).lines();
    assert_eq!(all["files"], field(alone.clone(), "file"));
    assert_eq!(all["sources"], json!([alone[0]["sources"]]));
    assert_eq!(
        column(&all["each_frame"], "spurious_charge"),
        column(&json!(alone), "spurious_charge")
    );
    let error = |result: &Value| number(&result["spurious_charge"]["standard_error"]);
    // Either error is a tenth larger if its control pairs happen to show noise.
    assert!((error(&alone[0]) / error(&all) - 2.0).abs() < 0.25);
    assert!(
        folder.run("estimate night --combine").stdout.contains("4 frames combined; they agree")
    );
}

#[test]
fn frames_that_disagree_are_called_that_in_every_output() {
    let folder = night(&["--card V=1", "--card V=2"]);
    let other = SMALL.replace("0.02", "0.04");
    folder.result(&format!("simulate night/3.fits {other} --seed 3 --card V=2"));
    let even = folder.run("estimate night/2.fits night/3.fits --combine").expect_status(0).stdout;
    assert!(
        even.contains("they DISAGREE") && even.contains("(night/2.fits) against (night/3.fits)")
    );

    let call = "estimate night --group-by V";
    let run = folder.run(&format!("{call} --csv t.csv --plot p.svg --report r.html"));
    let warning = "V = 2: the frames disagree";
    assert!(run.expect_status(0).stdout.contains(warning));
    assert!(String::from_utf8(folder.read("r.html")).unwrap().contains(warning));
    assert!(folder.picture_texts("p.svg").iter().any(|text| text.starts_with("suspect")));
    for results in [folder.table("t.csv"), folder.run(&format!("{call} --json")).lines()] {
        let warned = |result: &Value| result["warnings"].to_string().contains("frames disagree");
        assert_eq!(results.iter().map(warned).collect::<Vec<_>>(), [false, true]);
    }
}

#[test]
fn odd_frames_are_left_out_by_name_and_are_no_failure() {
    let folder = night(&["--card V=1", "--card V=1 --card NCOMBINE=4", "--card V=1"]);
    let other = SMALL.replace("0.02", "0.04");
    folder.result(&format!("simulate night/0.fits {other} --seed 4 --card V=1"));
    let by_hand = folder.result("estimate night/1.fits night/3.fits --combine");
    for flags in ["--combine", "--group-by V"] {
        let all = folder.result(&format!("estimate night {flags}"));
        for name in ["spurious_charge", "frames", "files", "each_frame", "sound"] {
            assert_eq!(all[name], by_hand[name], "{name}");
        }
        let doubts = &all["diagnostics"]["doubts"];
        assert_eq!(column(doubts, "name"), ["night/0.fits", "night/2.fits"]);
        assert!(doubts[1]["reason"].as_str().unwrap().contains("NCOMBINE"));
    }
    let master = folder.result("estimate night/2.fits --combine");
    assert_eq!(column(&master["diagnostics"]["doubts"], "kind"), ["master_frame"]);
}

#[test]
fn darks_of_one_exposure_are_taken_in_pairs() {
    let darks = ["--dark-current 3 --card T=9"; 5];
    let folder = night(&[&darks[..], &["--dark-current 0.2 --card T=1"]].concat());
    let groups = folder.run("estimate night --dark-current --group-by T --json --csv t.csv");
    let groups = groups.expect_status(0).lines();
    assert_eq!(field(groups.clone(), "dark_pairs"), json!([0, 2]));
    let dark = &groups[1]["dark_current"];
    assert!((number(&dark["value"]) - 3.0).abs() < 5.0 * number(&dark["standard_error"]));
    assert_eq!(folder.result("estimate night --dark-current --combine")["dark_pairs"], 0);

    let two = "estimate night/1.fits night/2.fits --dark-current --combine";
    assert!(folder.run(two).stdout.contains("from the difference of two frames"));
    assert!(folder.run(&format!("{two} --correction none")).stdout.contains("from single frames"));
}

#[test]
fn the_same_pixels_count_once() {
    let folder = night(&["", ""]);
    let once = folder.result("estimate night --combine");
    folder.write("copy.gz", gzipped(&folder.read("night/2.fits")));
    let again = folder.result("estimate night ./night/1.fits copy.gz --combine");
    for name in ["spurious_charge", "frames", "files"] {
        assert_eq!(again[name], once[name]);
    }
    assert!(again["warnings"][1].as_str().unwrap().starts_with("copy.gz repeats the pixels of"));
}

#[test]
fn gains_from_headers_may_differ_but_another_sensor_adds_nothing() {
    let folder = night(&["--gain 50", "--gain 80"]);
    let clean = folder.result("estimate night --combine");
    assert_measures(&clean, 0.02);
    folder.result(&format!("simulate night/1b.fits {SMALL} --prescan 3"));
    folder.write("night/1c.fits", "");
    let run = folder.run("estimate night --combine --json").expect_status(1);
    let [_, _, all] =
        run.expect_complaint(&["cannot be combined with"]).lines().try_into().unwrap();
    assert_eq!(all, clean);
}

#[test]
fn groups_are_of_equal_numbers_in_order_then_of_texts() {
    let values = ["10", "1.0", "b10", "'1.00'", "-2.5", "1", "b9", "9", "-0.0", "0"];
    let long = ["9007199254740993", "9007199254740992"];
    let cards = values.iter().chain(&long).map(|value| format!("--card CLOCK_VOLTAGE={value}"));
    let cards: Vec<_> = cards.chain([String::new()]).collect();
    let folder = night(&cards.iter().map(String::as_str).collect::<Vec<_>>());
    let run = |threads: usize| {
        let call = format!("estimate night --group-by clock_voltage --json --threads {threads}");
        folder.run(&call).expect_status(1).expect_complaint(&["13.fits", "no card clock_voltage"])
    };
    let mut groups = run(1).lines();
    assert!(groups.remove(0)["error"].is_string());
    assert_eq!(groups[0]["keyword"], "clock_voltage");
    assert_eq!(field(groups.clone(), "frames"), json!([1, 2, 3, 1, 1, 1, 1, 1, 1]));
    let expected = json!([-2.5, 0.0, 1.0, 9.0, 10.0, long[1], long[0], "b9", "b10"]);
    assert_eq!(field(groups.clone(), "value"), expected);
    assert_eq!(run(1).stdout, run(7).stdout);

    let by_hand = folder.result("estimate night/2.fits night/4.fits night/6.fits --combine");
    assert_eq!(groups[2]["spurious_charge"], by_hand["spurious_charge"]);
}

#[test]
fn a_card_without_one_value_is_a_bad_file() {
    let folder = night(&["--card V=1", "--card V=''"]);
    folder.replace_card("night/1.fits", "EXTNAME", "V       = 2");
    let run = folder.run("estimate night --group-by V --csv t.csv").expect_status(1);
    let run = run.expect_complaint(&["disagree on V: 2 and 1", "no value", "no file is written"]);
    assert_eq!(run.stdout, "");
    assert!(!folder.path("t.csv").exists());
    folder.run("estimate night --group-by --json").expect_status(2);
}

#[cfg(target_os = "linux")]
#[test]
fn only_a_terminal_gets_a_progress_bar() {
    let folder = night(&["", ""]);
    assert_eq!(folder.run("estimate night --combine").expect_status(0).stderr, "");
    // `script`, of util-linux, lends a terminal.
    let mut script = std::process::Command::new("script");
    script.args(["-qec", "\"$PROGRAM\" estimate night --combine", "typescript"]);
    script.env("PROGRAM", env!("CARGO_BIN_EXE_masccd-cov")).env("TERM", "xterm");
    let run = crate::support::Run::of(script.current_dir(folder.path(""))).expect_status(0);
    assert!(run.stdout.contains("0/2 readouts"), "{run:#?}");
}
