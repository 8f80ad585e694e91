use crate::support::{Folder, Run, number};

#[test]
fn the_scan_peaks_at_the_charge_in_json_and_in_csv() {
    let folder = Folder::with_frame();
    let scan = folder.result("lag-scan a.fits --reach 3 --out a.svg --csv a.csv");
    let table = folder.table("a.csv");
    assert_eq!(table.len(), 7 * (1 + 6));
    for (at, row) in table[..7].iter().enumerate() {
        assert_eq!(row["offset"], at as i64 - 3);
        assert_eq!(row["corrected"], scan["corrected"]["mean"][at]["value"]);
        // The six pairs start at 40, 40, 40, 45, 45 and 50 transfers.
        let truth = if at == 3 { 0.02 * 260.0 / 6.0 } else { 0.0 };
        // The errors take pairs as independent; these share charge, and may be √6 times larger.
        let bound = 4.0 * 6f64.sqrt() * number(&row["charge_phase_error"]);
        assert!((number(&row["charge_phase"]) - truth).abs() < bound && bound < 0.1, "{row}");
    }
    let last = &table[48];
    assert_eq!([&last["i"], &last["j"], &last["offset"]], [3, 4, 3]);
    assert_eq!(last["noise_phase"], scan["noise_phase"]["pairs"][5][6]);
    assert!(folder.picture_texts("a.svg").contains(&"covariance (e⁻²)".into()));
}

#[cfg(unix)]
#[test]
fn a_files_name_stays_text_in_the_picture() {
    let folder = Folder::with_frame();
    let name = "<b>R&D \u{1b}\u{ffff}.fits";
    folder.write(name, folder.read("a.fits"));
    Run::of(folder.command("lag-scan --out a.svg").arg(name)).expect_status(0);
    assert_eq!(folder.picture_texts("a.svg")[0], "Lag scan of <b>R&D \\u{1b}\u{fffd}.fits");
}

#[test]
fn nothing_is_written_over_an_input_unasked_or_in_part() {
    let folder = Folder::with_frame();
    std::fs::hard_link(folder.path("a.fits"), folder.path("link.svg")).unwrap();
    folder.write("old.csv", "old");
    for (flags, status, word) in [
        ("--out link.svg --force", 1, "is an input"),
        ("--out a.fits --force", 2, ".svg"),
        ("--out new.svg --csv old.csv", 1, "--force"),
        ("--out new.svg --csv gone/new.csv", 1, "folder"),
        ("--out new.svg --rows 900:", 1, "--rows"),
    ] {
        folder
            .run(&format!("lag-scan a.fits {flags}"))
            .expect_status(status)
            .expect_complaint(&[word]);
    }
    assert_eq!(std::fs::read_dir(folder.path(".")).unwrap().count(), 3);
    assert_eq!(folder.read("old.csv"), b"old");
    folder.result("lag-scan a.fits --csv old.csv --force");
    assert!(folder.read("old.csv").starts_with(b"offset,i,j,"));
}
