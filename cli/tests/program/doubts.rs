//! Severities, the program's own advice, and the log.

use serde_json::{Value, json};

use crate::support::{Folder, SMALL, column};

fn kinds(doubts: &Value) -> Vec<String> {
    let rated = |doubt: &Value| format!("{} {}", doubt["severity"], doubt["kind"]).replace('"', "");
    doubts.as_array().unwrap().iter().map(rated).collect()
}

#[test]
fn a_doubt_about_the_file_counts_in_every_command() {
    let folder = Folder::new();
    folder.result(&format!("simulate plain.fits {SMALL}"));
    folder.result(&format!("simulate binned.fits {SMALL} --card CCDSUM=2"));
    folder.write("long.fits", [folder.read("plain.fits"), b"junk".to_vec()].concat());
    for (call, doubts) in [
        ("estimate", "/diagnostics/doubts"),
        ("estimate --combine", "/diagnostics/doubts"),
        ("estimate --combine", "/each_frame/0/doubts"),
        ("mean-charge --columns 120:140 --exclude 3,4", "/doubts"),
        ("lag-scan", "/doubts"),
        ("discover", "/doubts"),
        ("calibrate --active-columns 40 --prescan 0 --gain 50", "/doubts"),
        ("stack --force --out image.fits", "/doubts"),
    ] {
        for (file, expected, sound) in [
            ("plain", &[][..], true),
            ("long", &["handled trailing_bytes"], true),
            ("binned", &["suspect binned"], false),
        ] {
            let result = folder.result(&format!("{call} {file}.fits"));
            assert_eq!(kinds(result.pointer(doubts).unwrap()), expected, "{call} {file}");
            assert_eq!(result["sound"], sound, "{call} {file}");
            assert_eq!(
                result["warnings"].as_array().unwrap().len(),
                expected.len(),
                "{call} {file}"
            );
        }
    }
}

#[test]
fn the_program_adds_the_flag_to_try() {
    let folder = Folder::new();
    folder.result(&format!("simulate a.fits {SMALL}"));
    for (wrong, advice) in
        [("--invert 2", "(--invert 2)"), ("--spacing 7", "(--spacing 5 --stages 1,2,3,4)")]
    {
        let result = folder.result(&format!("estimate a.fits {wrong}"));
        assert!(
            result["warnings"][0].as_str().unwrap().ends_with(advice),
            "{}",
            result["warnings"]
        );
        assert_eq!(result["sound"], false);
    }
}

#[test]
fn a_scan_tells_each_trouble_once_and_rings_only_the_suspect() {
    let folder = Folder::new();
    for volts in 1..=3 {
        let binned = if volts == 2 { "--card CCDSUM=2" } else { "" };
        let noise = "--noise hits:rate=0.05";
        folder.result(&format!(
            "simulate {volts}.fits {SMALL} --seed {volts} --card V={volts} {noise} {binned}"
        ));
        let name = format!("{volts}.fits");
        folder.write(&name, [folder.read(&name), b"junk".to_vec()].concat());
    }
    let scan = |files: &str| {
        let call = format!(
            "estimate {files} --group-by V --plot p.svg --report r.html --csv t.csv --force"
        );
        let text = folder.run(&call).expect_status(0).stdout;
        (text, folder.picture_texts("p.svg").iter().any(|text| text.starts_with("suspect")))
    };
    let (text, has_rings) = scan("1.fits 3.fits");
    assert!(!has_rings && !text.contains("warning:") && !text.contains("SUSPECT"), "{text}");

    let (text, has_rings) = scan("1.fits 2.fits 3.fits");
    let lines = |start: &str| Vec::from_iter(text.lines().filter(|line| line.starts_with(start)));
    assert!(has_rings && lines("warning: V = 2: the columns are binned").len() == 1, "{text}");
    let [tracks, bytes] = lines("handled: ")[..] else { panic!("{text}") };
    assert!(["V = 1", "V = 2", "V = 3"].iter().all(|title| tracks.contains(title)), "{tracks}");
    assert_eq!(bytes, "handled: all 3 results: 4 bytes after the last HDU are ignored");
    assert_eq!(column(&folder.table("t.csv").into(), "sound"), [true, false, true]);
    let page = String::from_utf8(folder.read("r.html")).unwrap();
    assert_eq!(page.matches("<li>all 3 results: 4 bytes").count(), 1);
    assert!(!page.contains("<li>4 bytes"));
}

#[test]
fn the_log_tells_what_was_dropped_and_silenced_and_changes_no_result() {
    let folder = Folder::new();
    folder.result(&format!("simulate a.fits {SMALL} --noise hits:rate=0.05"));
    let call = "estimate a.fits --invert 2 --json";
    let [quiet, verbose] =
        [call, &format!("{call} -v")].map(|call| folder.run(call).expect_status(0));
    assert_eq!((quiet.stderr.as_str(), &quiet.stdout), ("", &verbose.stdout));
    assert_eq!(verbose.lines()[0]["sound"], json!(false));
    for words in
        ["log: reading a.fits", "track", "the cause Misplaced explains it: the pairs do not show"]
    {
        assert!(verbose.stderr.contains(words), "{words} is not in {}", verbose.stderr);
    }
}
