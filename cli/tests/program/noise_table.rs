use crate::support::{Folder, column, number};

#[test]
fn the_table_shows_what_drift_does_to_each_correction() {
    let table = Folder::new().result("noise-table --case drift --frames 20");
    assert_eq!(column(&table["scores"], "correction"), ["auto", "none", "noise-phase"]);
    let of = |line: usize, field: &str| number(&table["scores"][line][field]);
    assert!(of(0, "bias").abs() < 4.0 && of(2, "bias").abs() < 4.0, "{table}");
    assert!((of(0, "pull_width") - 1.0).abs() < 4.0 / 40f64.sqrt(), "{table}");
    assert!((1.0..1.2).contains(&of(0, "error_over_optimum")), "{table}");
    // An offset of 1 e⁻ rms adds 1 e⁻² to the 0.06 e⁻² of the charge.
    assert!((of(1, "mean") / of(1, "truth") - 17.0).abs() < 2.0, "{table}");
    assert_eq!(of(1, "share_warned"), 1.0);
}

#[test]
fn the_text_is_markdown_and_wrong_calls_are_refused() {
    let folder = Folder::new();
    let run = folder.run("noise-table --case white --frames 1").expect_status(0);
    let cells: Vec<_> = run.stdout.lines().map(|line| line.matches('|').count()).collect();
    assert_eq!((cells, &*run.stderr), (vec![9; 5], ""));
    folder.run("noise-table --case hum").expect_status(2).expect_complaint(&["all seven"]);
    folder.run("noise-table --frames 0").expect_status(2).expect_complaint(&["--frames"]);
}
