//! Odd file names, closed pipes and full disks.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;

use crate::support::{Folder, Run, SMALL, assert_measures};

#[test]
fn a_name_need_not_be_utf8() {
    let folder = Folder::new();
    let name = OsStr::from_bytes(b"caf\xe9.fits");
    Run::of(folder.command(&format!("simulate {SMALL}")).arg(name)).expect_status(0);
    assert!(folder.path("").join(name).exists());
    let result = Run::of(folder.command("estimate --json").arg(name)).expect_status(0).line();
    assert_eq!(result["file"], r"caf\xe9.fits");
    assert_measures(&result, 0.02);
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let folder = Folder::new();
    let name = "a\u{1b}[2J\u{9b}\u{7f}\r\n\u{202e}b.fits";
    let run = |arguments: &str, name: &str, status| {
        let run = Run::of(folder.command(arguments).arg(name)).expect_status(status);
        let printed = format!("{}{}", run.stdout, run.stderr);
        assert!(printed.contains("[2J"), "{run:#?}");
        assert!(!printed.contains(['\u{1b}', '\u{9b}', '\u{7f}', '\r', '\u{202e}']), "{run:#?}");
        run
    };
    assert_eq!(run("estimate", name, 1).stderr.lines().count(), 1);
    assert_eq!(run("estimate --json", name, 1).line()["file"], name);
    run(&format!("simulate {SMALL}"), name, 0);
    run(&format!("simulate {SMALL}"), name, 1);
    assert!(run("estimate", name, 0).stdout.lines().next().unwrap().ends_with("b.fits"));
    assert_eq!(run("estimate --json", name, 0).line()["file"], name);
    run("estimate", "--[2J\u{9b}\u{202e}", 2);
}

#[test]
fn header_text_never_acts_on_the_terminal() {
    let folder = Folder::with_frame();
    folder.replace_card("a.fits", "MASGAIN", "MASGAIN = '\u{1b}[2J\u{7f}'");
    let run = folder.run("estimate a.fits --json").expect_status(1).expect_complaint(&["[2J"]);
    assert!(!format!("{}{}", run.stdout, run.stderr).contains(['\u{1b}', '\u{7f}']), "{run:#?}");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::with_frame();
    // Far more than a pipe holds, in case another test's child briefly inherits the reading end.
    let files = "a.fits ".repeat(500);
    for arguments in [format!("estimate {files}"), format!("estimate {files} --json")] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(Run::of(folder.command(&arguments).stdout(writer)).expect_status(0).stderr, "");
    }
}

#[test]
fn a_full_disk_is_reported() {
    let folder = Folder::with_frame();
    for arguments in ["estimate a.fits", "estimate a.fits --json", "--help"] {
        let full = File::options().write(true).open("/dev/full").unwrap();
        Run::of(folder.command(arguments).stdout(full))
            .expect_status(1)
            .expect_complaint(&["cannot write to standard output"]);
    }
}
