use crate::support::{Folder, GEOMETRY, Run, SMALL};

#[test]
fn a_value_that_suits_no_file_is_a_wrong_call() {
    let folder = Folder::new();
    for (flags, words) in [
        ("--gain nan", ["--gain", "positive"]),
        ("--gain 50,inf", ["--gain", "positive"]),
        ("--gain 0", ["--gain", "positive"]),
        ("--gain -5", ["--gain", "positive"]),
        ("--gain -1e-3,4", ["--gain", "positive"]),
        ("--gain fifty", ["--gain", "must be a number"]),
        ("--gain 50 --gain 60", ["--gain", "multiple times"]),
        ("--gain 1,2,3 --stages 2,1", ["--gain", "3 gains"]),
        ("--saturation NaN", ["--saturation", "positive"]),
        ("--spacing 0", ["--spacing", "must be 1 to"]),
        ("--spacing -15", ["--spacing", "not negative"]),
        ("--prescan 1.5", ["--prescan", "whole number"]),
        ("--active-columns 70000", ["--active-columns", "must be 1 to"]),
        ("--active-columns 99999999999999999999", ["--active-columns", "too large"]),
        ("--stages 1,2,2", ["--stages", "3 is missing"]),
        ("--exclude 0", ["--exclude", "from 1"]),
        ("--exclude 200", ["--exclude", "from 1 to 64"]),
        ("--rows 9:3", ["--rows", "empty"]),
        ("--rows -5:", ["--rows", "from 0"]),
        ("--columns 7", ["--columns", "A:B"]),
        ("--correction magic", ["--correction", "noise-phase"]),
        ("--weights heavy", ["--weights", "optimal"]),
        ("--threads 0", ["--threads", "must be 1 to"]),
        ("--threads -1", ["--threads", "must be 1 to"]),
        ("--gian 50", ["--gian", "--gain"]),
    ] {
        // The file does not exist: the call is judged before any is opened.
        let run = folder.run(&format!("estimate gone.fits --json {flags}"));
        assert_eq!(run.expect_status(2).expect_complaint(&words).stdout, "");
    }
    folder.run("estimate").expect_status(2).expect_complaint(&["FILE"]);
    folder.run("").expect_status(2).expect_complaint(&["estimate", "simulate", "demo"]);
}

#[test]
fn a_setting_that_does_not_suit_one_file_is_that_files_error() {
    let folder = Folder::new();
    folder.write_bare_frame("bare.fits");
    for (flags, words) in [
        ("--spacing 5 --active-columns 40", ["--gain", "missing"]),
        ("--gain 50 --active-columns 40", ["--spacing", "missing"]),
        ("--gain 50 --spacing 5", ["--active-columns", "missing"]),
        ("--gain 50 --spacing 5 --active-columns 160", ["--active-columns", "overscan"]),
        ("--gain 50,51 --spacing 5 --active-columns 40", ["--gain", "4 images"]),
        (&format!("{GEOMETRY} --stages 2,1"), ["--stages", "4 images"]),
        (&format!("{GEOMETRY} --exclude 5"), ["--exclude", "4 images"]),
        (&format!("{GEOMETRY} --exclude 1,2,3"), ["--exclude", "two"]),
        (&format!("{GEOMETRY} --rows 50:"), ["--rows", "50"]),
        (&format!("{GEOMETRY} --columns :30"), ["--columns", "overscan"]),
    ] {
        let run = folder.run(&format!("estimate bare.fits --json {flags}"));
        let run = run.expect_status(1).expect_complaint(&words);
        let message = run.line()["error"].as_str().unwrap().to_owned();
        assert_eq!(run.stderr, format!("error: bare.fits: {message}\n"));
    }
}

#[test]
fn a_file_without_a_gain_does_not_stop_one_that_has_it() {
    let folder = Folder::with_frame();
    folder.write_bare_frame("bare.fits");
    let run = folder.run("estimate bare.fits a.fits --spacing 5 --active-columns 40");
    let run = run.expect_status(1).expect_complaint(&["bare.fits", "--gain"]);
    assert!(run.stdout.starts_with("a.fits\n"), "{run:#?}");
}

#[test]
fn a_cut_or_foreign_file_is_called_that() {
    let folder = Folder::with_frame();
    folder.result(&format!("simulate a.fz {SMALL} --format rice"));
    for (whole, cut) in [("a.fits", "half.fits"), ("a.fz", "half.fz")] {
        let bytes = folder.read(whole);
        folder.write(cut, &bytes[..bytes.len() * 5 / 8]);
    }
    folder.write("notes.fits", "Clock voltages of the night\n".repeat(200));
    folder.write("nothing.fits", "");
    std::fs::create_dir(folder.path("night")).unwrap();
    for (file, cause) in [
        ("half.fits", "cut"),
        ("half.fz", "cut"),
        ("notes.fits", "not a FITS"),
        ("nothing.fits", "empty"),
        ("night", "folder"),
    ] {
        let run = folder.run(&format!("estimate {file}"));
        let run = run.expect_status(1).expect_complaint(&[cause]);
        assert_eq!((run.stdout.as_str(), run.stderr.matches(file).count()), ("", 1), "{run:#?}");
    }
}

#[test]
fn an_impossible_simulation_is_a_wrong_call_and_writes_nothing() {
    let folder = Folder::new();
    for (flags, flag) in [
        ("--spurious-charge nan", "--spurious-charge"),
        ("--spurious-charge -1e-4", "--spurious-charge"),
        ("--dark-current inf", "--dark-current"),
        ("--read-noise -4", "--read-noise"),
        ("--read-noise 4,4,4", "--read-noise"),
        ("--offset nan", "--offset"),
        ("--offset 1,2", "--offset"),
        ("--gain nan", "--gain"),
        ("--amplifiers 1", "--amplifiers"),
        ("--amplifiers 4 --stages 2,1", "--stages"),
        ("--rows 0", "--rows"),
        ("--columns 0", "--columns"),
        ("--noise hum", "--noise"),
        ("--noise sine:amplitude=nan", "--noise"),
        ("--amplifiers 2 --noise glitches:stage=3", "--noise"),
        ("--seed -1", "--seed"),
        ("--preset garage", "--preset"),
        ("--format jpeg", "--format"),
        ("--card VH", "--card"),
        ("--card NAXIS1=5", "--card"),
        ("--card true_sc=5", "--card"),
        ("--card VH=nan", "--card"),
        ("--card NOTE=bell\u{7}", "--card"),
    ] {
        let run = folder.run(&format!("simulate a.fits --json {flags}"));
        assert_eq!(run.expect_status(2).expect_complaint(&[flag]).stdout, "");
        assert!(!folder.path("a.fits").exists());
    }
}

#[test]
fn bins_or_a_reach_out_of_range_are_a_wrong_call() {
    let folder = Folder::with_frame();
    for (command, flag, value) in [
        ("histogram", "--bins", 9),
        ("histogram", "--bins", 10_001),
        ("lag-scan", "--reach", 99_999),
    ] {
        let run = folder.run(&format!("{command} a.fits --json {flag} {value}"));
        assert_eq!(run.expect_status(2).expect_complaint(&[flag]).stdout, "");
    }
}

#[test]
fn a_files_name_is_never_taken_for_a_setting() {
    let folder = Folder::with_frame();
    folder.write("gain and offset.toml", "format_version = 1\namplifiers = 2");
    let run = Run::of(folder.command("estimate a.fits --sensor").arg("gain and offset.toml"));
    run.expect_status(1).expect_complaint(&["(see --files-per-readout)"]);
}

#[test]
fn help_and_version_are_no_errors() {
    let folder = Folder::new();
    assert!(folder.run("estimate --help").expect_status(0).stdout.contains("noise-phase"));
    let version = folder.run("--version").expect_status(0).stdout;
    assert_eq!(version, format!("masccd-cov {}\n", env!("CARGO_PKG_VERSION")));
}
