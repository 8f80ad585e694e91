//! The library's notes and the program's, in one list.

use crate::support::{Folder, GEOMETRY, SMALL};

const NO_PEAK: &str = "no charge peak";
const NO_PRESCAN: &str = "no prescan is given";

/// Frames whose headers say nothing of the sensor.
fn frames(count: usize, charge: &str) -> Folder {
    let (folder, frame) = (Folder::new(), SMALL.replace("0.02", charge));
    for seed in 0..count {
        let card = seed % 2;
        folder
            .result(&format!("simulate {seed}.fits {frame} --bare --seed {seed} --card V={card}"));
    }
    folder
}

#[test]
fn each_note_is_given_once() {
    let folder = frames(2, "0");
    for (flags, results) in [("0.fits", 1), (". --combine", 1), (". --group-by V", 2)] {
        let call = format!("estimate {flags} {GEOMETRY} --report r.html --force");
        // As text, since a parser would hide a repeated key.
        let json = folder.run(&format!("{call} --json")).expect_status(0).stdout;
        assert_eq!(json.matches("\"notes\":").count(), results);
        let text = folder.run(&call).expect_status(0).stdout;
        let page = String::from_utf8(folder.read("r.html")).unwrap();
        for note in [NO_PEAK, NO_PRESCAN] {
            let counts = [&json, &text, &page].map(|output| output.matches(note).count());
            assert_eq!(counts, [results, 1, 1], "{flags}: {note}");
        }
    }
}

#[test]
fn a_group_with_a_peak_lacks_the_note_of_its_faint_frames() {
    let folder = frames(24, "1.4e-4");
    assert!(folder.run(&format!("estimate . {GEOMETRY}")).stdout.contains(NO_PEAK));
    for flags in ["--combine", "--combine --json", "--group-by V", "--group-by V --json"] {
        let run = folder.run(&format!("estimate . {GEOMETRY} {flags} --report r.html --force"));
        let page = String::from_utf8(folder.read("r.html")).unwrap();
        for output in [run.expect_status(0).stdout, page] {
            assert!(output.contains(NO_PRESCAN) && !output.contains(NO_PEAK), "{flags}");
        }
    }
}
