use crate::support::{Folder, number};

#[test]
fn a_quick_run_draws_seven_figures_whose_numbers_hold_the_truth() {
    let folder = Folder::new();
    let run = folder.run("reproduce --quick --out new/figures --json").expect_status(0);
    assert_eq!((run.lines().len(), &*run.stderr), (7, ""));
    for figure in run.lines() {
        let file = |at: usize| figure["files"][at].as_str().unwrap();
        assert!(folder.picture_texts(file(0)).len() > 10 && folder.read(file(0)).len() < 300_000);
        assert!(folder.table(file(1)).len() > 20);
    }
    let table = |name| folder.table(&format!("new/figures/{name}.csv"));

    for row in table("3-staircase") {
        let theory = number(&row["true_spurious_charge"]) * (497.0 + 15.0 * number(&row["i"]));
        assert!((number(&row["theory"]) - theory).abs() < 1e-12);
        assert!((number(&row["covariance"]) - theory).abs() < 5.0 * number(&row["standard_error"]));
    }
    // σ⁴ + σ²(λ₁ + λ₂) + λ₁λ₂ + λ₁² + λ₁, at 10⁻⁴ e⁻/pixel/transfer.
    assert!((number(&table("4-sigma")[120 * 120]["sigma"]) - 257.719).abs() < 1e-3);
    for row in table("6-ensemble-summary") {
        let (error, frames) = (number(&row["predicted_error"]), number(&row["frames"]));
        assert!((number(&row["mean"]) - 1e-4).abs() < 4.0 * error / frames.sqrt(), "{row}");
        assert!((number(&row["scatter"]) / error - 1.0).abs() < 4.0 / (2.0 * frames).sqrt());
    }
    let methods = table("7-methods-summary");
    assert_eq!(methods.len(), 3 * 8);
    for row in methods.iter().filter(|row| row["method"] == "covariance") {
        let error = number(&row["mean_reported_error"]) / number(&row["frames"]).sqrt();
        let bias = number(&row["mean"]) - number(&row["true_spurious_charge"]);
        assert!(bias.abs() < 4.0 * error, "{row}");
    }
}

#[test]
fn a_seed_gives_the_same_numbers_on_any_threads_and_files_are_kept() {
    let folder = Folder::new();
    let call = "reproduce --quick --out . --figures 3";
    let numbers = |flags| {
        folder.result(&format!("{call} --force {flags}"));
        folder.read("3-staircase.csv")
    };
    assert_eq!(numbers("--threads 1"), numbers("--threads 3"));
    assert_ne!(numbers("--seed 1"), numbers("--seed 2"));
    folder.run(&format!("{call},1")).expect_status(1).expect_complaint(&["--force"]);
    assert!(!folder.path("1-overscan.svg").exists());
    folder.run(&format!("{call},8")).expect_status(2).expect_complaint(&["--figures"]);
}
