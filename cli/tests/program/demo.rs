use crate::support::{Folder, assert_measures, column, number, pull};

#[test]
fn it_recovers_the_papers_charge_from_the_papers_frame() {
    let result = Folder::new().result("demo");
    assert_eq!(result["format_version"], 1);
    assert_eq!(result["true_spurious_charge"], 1e-4);
    assert_eq!(result["rows"], 6000);
    assert_eq!(column(&result["pairs"], "i").len(), 120);
    assert_measures(&result, 1e-4);
    assert!((number(&result["pull"]) - pull(&result, 1e-4)).abs() < 1e-9);
}

#[test]
fn it_prints_the_truth_beside_the_result_and_leaves_no_file() {
    let folder = Folder::new();
    let run = folder.run("demo").expect_status(0);
    assert!(run.stdout.contains("16 images of 6000 rows × 900 columns"), "{run:#?}");
    let last = run.stdout.lines().last().unwrap();
    assert!(last.starts_with("Truth 1e-4, measured ") && last.contains('±'), "{last}");
    assert_eq!(folder.path("").read_dir().unwrap().count(), 0);
}
