//! Runs the commands of docs/tutorial.md as they are written.

use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::support::{Folder, Run, number};

/// Each voltage, its frames that are whole, and its charge.
const TRUTH: [(f64, u64, f64); 5] =
    [(1.0, 4, 1e-4), (1.5, 4, 2e-4), (2.0, 3, 4e-4), (2.5, 4, 8e-4), (3.0, 4, 16e-4)];

fn shell(folder: &Folder, script: &str) -> Run {
    let program = Path::new(env!("CARGO_BIN_EXE_masccd-cov")).parent().unwrap().to_owned();
    let others = std::env::var_os("PATH").unwrap();
    let path = std::env::join_paths([program].into_iter().chain(std::env::split_paths(&others)));
    let mut shell = Command::new("sh");
    Run::of(shell.args(["-ec", script]).env("PATH", path.unwrap()).current_dir(folder.path("")))
}

#[test]
fn the_tutorial_goes_from_a_bare_folder_to_the_true_curve() {
    let tutorial = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/tutorial.md");
    let tutorial = std::fs::read_to_string(tutorial).unwrap();
    let blocks = tutorial.split("```sh").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let [simulate, scan, keep] = blocks.collect::<Vec<_>>().try_into().unwrap();

    let folder = Folder::new();
    shell(&folder, simulate).expect_status(0);
    folder.run("estimate night/run1.fz").expect_status(1).expect_complaint(&["missing"]);
    let run = shell(&folder, scan).expect_status(1).expect_complaint(&["run10.fz", "cut"]);
    assert_eq!(run.stderr.lines().count(), 1, "{run:#?}");

    let curve = folder.table("scan.csv");
    assert_eq!(curve.len(), TRUTH.len());
    for (row, (voltage, frames, truth)) in curve.iter().zip(TRUTH) {
        assert_eq!((&row["value"], &row["frames"]), (&json!(voltage), &json!(frames)));
        let error = number(&row["spurious_charge_error"]);
        assert!((number(&row["spurious_charge"]) - truth).abs() < 4.0 * error, "{row}");
        assert!(error < truth / 8.0 && row["warnings"].is_null(), "{row}");
    }
    assert!(folder.picture_texts("scan.svg").contains(&"VH".to_owned()));
    let page = String::from_utf8(folder.read("scan.html")).unwrap();
    assert!(page.contains("run10.fz failed") && page.contains("<h2>VH = 2.5</h2>"));

    shell(&folder, keep).expect_status(0);
    let kept = String::from_utf8(folder.read("sensor.toml")).unwrap();
    assert!(kept.contains("prescan = 27") && kept.contains("active_columns = 512"), "{kept}");
}
