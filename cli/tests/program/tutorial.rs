//! Runs the commands of docs/tutorial.md as they are written.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Folder, Run, number};

fn shell(folder: &Folder, script: &str) -> Run {
    let program = Path::new(env!("CARGO_BIN_EXE_masccd-cov")).parent().unwrap().to_owned();
    let others = std::env::var_os("PATH").unwrap();
    let path = std::env::join_paths([program].into_iter().chain(std::env::split_paths(&others)));
    let mut shell = Command::new("sh");
    Run::of(shell.args(["-ec", script]).env("PATH", path.unwrap()).current_dir(folder.path("")))
}

#[track_caller]
fn assert_near(row: &Value, name: &str, truth: f64) {
    let error = number(&row[format!("{name}_error")]);
    assert!(
        (number(&row[name]) - truth).abs() < 5.0 * error && error < truth / 8.0,
        "{name} in {row}"
    );
}

#[test]
fn the_tutorial_goes_from_a_bare_folder_to_the_true_optimum() {
    let tutorial = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/tutorial.md");
    let tutorial = std::fs::read_to_string(tutorial).unwrap();
    let blocks = tutorial.split("```sh").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let [simulate, scan, keep] = blocks.collect::<Vec<_>>().try_into().unwrap();

    let folder = Folder::new();
    shell(&folder, simulate).expect_status(0);
    folder.run("estimate night/run1.fz").expect_status(1).expect_complaint(&["missing"]);
    let printed = shell(&folder, scan).expect_status(0).stdout;
    let last = printed.lines().last().unwrap();
    assert!(
        last.starts_with("The best setting is VH = 5, VL = -2:") && tutorial.contains(last),
        "{printed}"
    );

    let table = folder.table("scan.csv");
    assert_eq!(table.len(), 9);
    for row in &table {
        let (high, low) = (number(&row["VH"]), -number(&row["VL"]));
        let (well, cti) = (6000.0 * high + 3000.0 * low, 16e-6 / low);
        assert_near(row, "spurious_charge", 2e-6 * high.powi(3) * low);
        assert_near(row, "full_well", well);
        assert_near(row, "serial_cti", cti);
        assert!(
            (number(&row["stage_loss_7"]) - 3e-4).abs() < 5.0 * number(&row["stage_loss_7_error"])
        );
        assert_near(row, "dark_rate", 48.0);
        assert_near(row, "mean_gain", 46.25 + 0.75 * high);
        assert_eq!(row["passes"], json!(well >= 34.5e3 && cti <= 1e-5), "{row}");
    }
    assert!(String::from_utf8(folder.read("scan.html")).unwrap().contains("<h2>Maps</h2>"));

    shell(&folder, keep).expect_status(0);
    let kept = String::from_utf8(folder.read("sensor.toml")).unwrap();
    assert!(kept.contains("prescan = 27") && kept.contains("active_columns = 512"), "{kept}");
}
