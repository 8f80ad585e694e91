use serde_json::json;

use crate::support::{Folder, SMALL, assert_measures};

fn shuffled() -> Folder {
    let folder = Folder::new();
    folder.result(&format!("simulate a.fits {SMALL} --stages 2,4,1,3"));
    folder
}

#[test]
fn the_file_that_it_writes_gives_the_charge_once_completed() {
    let folder = shuffled();
    let found = folder.result("discover a.fits");
    assert_eq!((&found["spacing"], &found["stages"]), (&json!(5), &json!([2, 4, 1, 3])));
    assert_eq!(folder.path("").read_dir().unwrap().count(), 1);

    let run = folder.run("discover a.fits --out s.toml").expect_status(0);
    assert!(run.stdout.contains("2,4,1,3"), "{run:#?}");
    let text = String::from_utf8(folder.read("s.toml")).unwrap();
    let text = text.replace("# gain =", "gain = 50");
    folder.write("s.toml", text.replace("# active_columns =", "active_columns = 40"));
    let result = folder.result("estimate a.fits --sensor s.toml");
    assert_measures(&result, 0.02);
    for setting in ["spacing", "stages", "gain", "active_columns"] {
        assert_eq!(result["sources"][setting]["source"], "sensor_file");
    }
}

#[test]
fn cuts_and_exclusions_are_obeyed() {
    let folder = shuffled();
    let found = folder.result("discover a.fits --rows 20: --exclude 1 --out s.toml");
    assert_eq!((&found["rows"], &found["by_elimination"]), (&json!(180), &json!(1)));
    assert_eq!(found["stages"], json!([2, 4, 1, 3]));
    assert!(String::from_utf8(folder.read("s.toml")).unwrap().contains("\nexclude = [1]\n"));
    folder.run("discover a.fits --columns 900:").expect_status(1).expect_complaint(&["--columns"]);
}

#[test]
fn it_replaces_no_input_and_nothing_else_unless_forced() {
    let folder = shuffled();
    let frame = folder.read("a.fits");
    folder.write("s.toml", "mine");
    folder.run("discover a.fits --out s.toml").expect_status(1).expect_complaint(&["--force"]);
    let run = folder.run("discover a.fits --out ./a.fits --force");
    run.expect_status(1).expect_complaint(&["input"]);
    folder.run("discover a.fits a.fits --out s.toml --force").expect_status(2);
    assert!(folder.read("s.toml") == b"mine" && folder.read("a.fits") == frame);
    folder.result("discover a.fits --out s.toml --force");
    assert!(folder.read("s.toml") != b"mine");
}

#[test]
fn a_frame_without_charge_gives_no_guess_and_no_file() {
    let folder = Folder::new();
    folder.result("simulate a.fits --amplifiers 4 --rows 100 --spurious-charge 0");
    let run = folder.run("discover a.fits --out s.toml --json");
    let line = run.expect_status(1).expect_complaint(&["share no charge"]).line();
    assert!(line["error"].is_string() && line.get("spacing").is_none());
    assert!(!folder.path("s.toml").exists());
}
