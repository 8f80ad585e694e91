use crate::support::{Folder, SMALL, assert_measures, column};

#[test]
fn both_fits_find_resolved_electrons() {
    let folder = Folder::new();
    let resolved = SMALL.replace("--read-noise 1", "--read-noise 0.4");
    folder.result(&format!("simulate a.fits {resolved}"));
    let result = folder.result("histogram a.fits --bins 150 --out a.svg");
    assert_eq!(column(&result["fits"], "method"), ["chi-square", "likelihood"]);
    assert_eq!(result["counts"].as_array().unwrap().len(), 150);
    result["fits"].as_array().unwrap().iter().for_each(|fit| assert_measures(fit, 0.02));
    let texts = folder.picture_texts("a.svg");
    assert!(texts.iter().any(|text| text.starts_with("likelihood fit: SC =")), "{texts:?}");
}

#[test]
fn fits_that_fail_give_no_number_but_still_a_picture() {
    let folder = Folder::new();
    folder.result(&format!("simulate a.fits {SMALL} --noise sine:amplitude=10"));
    let run = folder.run("histogram a.fits --out a.svg --json").expect_status(1);
    assert!(run.expect_complaint(&["chi-square fit failed"]).line()["fits"].is_null());
    assert!(folder.picture_texts("a.svg").contains(&"likelihood fit: failed".into()));
}
