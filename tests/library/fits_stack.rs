//! A stacked image in a file.

use std::path::Path;

use masccd_cov::fits::{FitsFrame, FitsOptions, FitsWriter, Format};
use masccd_cov::geometry::Arrangement;
use masccd_cov::ndarray::s;
use masccd_cov::stack::Stacker;
use masccd_cov::stack_file::StackWriter;
use masccd_cov::{Sensor, simulate::Simulation};

use crate::fits_support::{BLOCK, edited, entries, open, open_with, pixels, starts, written};

pub fn sensor() -> Sensor {
    let builder = Sensor::builder(3).spacing(5).prescan(4).active_columns(40);
    builder.gains([48.0, 50.0, 52.0]).stages([2, 3, 1]).build().unwrap()
}

fn readout(rows: usize) -> Vec<u8> {
    let frame = Simulation::new(&sensor(), rows, 160).frame(1).unwrap();
    written(&FitsWriter::new().sensor(&sensor()).format(Format::Rice), &frame).unwrap()
}

/// The cards of the primary header of a frame's stacked file.
fn cards(frame: &FitsFrame) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.fits");
    StackWriter::new(&sensor()).write(&path, frame).unwrap();
    let bytes = std::fs::read(path).unwrap();
    let cards = bytes.chunks(80).map(|card| str::from_utf8(card).unwrap().trim_end().to_owned());
    cards.take_while(|card| card != "END").collect()
}

#[test]
fn the_file_holds_the_stackers_arrays_and_figures() {
    let (folder, frame) = (tempfile::tempdir().unwrap(), open(&readout(600)).unwrap());
    let path = folder.path().join("out.fits");
    let report = StackWriter::new(&sensor()).overscan_columns(50..).write(&path, &frame).unwrap();
    let stacked = Stacker::new(&sensor()).overscan_columns(50..).stack(&frame).unwrap();
    assert_eq!(report, stacked.report);

    let bytes = std::fs::read(&path).unwrap();
    assert!(bytes.len().is_multiple_of(BLOCK));
    let file = open(&bytes).unwrap();
    let planes = pixels(&file).unwrap();
    assert_eq!(planes.slice(s![0, .., ..]), stacked.image.mapv(f64::from));
    assert_eq!(planes.slice(s![1, .., ..]), stacked.uncertainty.mapv(f64::from));
    assert_eq!(planes.slice(s![2, .., ..]), stacked.mask.mapv(f64::from));
    for (name, text) in [
        ("BUNIT", "electron"),
        ("DATASEC", "[5:44,1:600]"),
        ("BIASSEC", "[51:160,1:600]"),
        ("STKSTAGE", "2,3,1"),
        ("STKGN1", "48.0"),
    ] {
        assert_eq!(file.keyword(name).unwrap().text().unwrap(), text);
    }
    assert_eq!(file.keyword("STKREAD").unwrap().number().unwrap(), report.noise.read);
}

#[test]
fn the_users_cards_stay_and_stale_ones_go() {
    let kept = [
        "OBJECT  = 'it''s long&' / as typed",
        "CONTINUE  'er'",
        "HIERARCH Clock VH = 1.50",
        "HISTORY taken at night",
        "EXPSEC  = 30",
        "CRPIX1  = 3.0",
    ];
    let stale = ["NSAMP   = 1", "TRIMSEC = '[1:2,1:2]'", "CHECKSUM= 'x'", "STKREAD = 99.0"];
    let mut bytes = edited(&readout(70), 0, &[&kept[..], &stale, &["BROKEN  = 'open"]].concat());
    for hdu in 1..=3 {
        bytes = edited(&bytes, hdu, &["TEMP    = 140", &format!("CHANNEL = {hdu}")]);
    }
    let found = cards(&open(&bytes).unwrap());
    assert!(found.windows(kept.len()).any(|run| run == kept), "{found:#?}");
    for card in ["TEMP    = 140", "COMMENT BROKEN  = 'open"] {
        assert_eq!(found.iter().filter(|one| *one == card).count(), 1, "{card}");
    }
    for start in stale.into_iter().chain(["CHANNEL", "MAS", "Z", "TFORM", "BLANK", "XTENSION"]) {
        assert!(!found.iter().any(|card| card.starts_with(start)), "{start} in {found:#?}");
    }

    let flipped = FitsOptions::new().arrangement(Arrangement::new().flip([1, 2, 3]));
    let found = cards(&open_with(&flipped, &bytes).unwrap());
    assert!(!found.iter().any(|card| card.starts_with("CRPIX1")));
    assert!(found.iter().any(|card| card.starts_with("STKFLIP = '1,2,3")));
}

#[test]
fn no_input_is_replaced_and_another_file_only_if_asked() {
    let (folder, bytes) = (tempfile::tempdir().unwrap(), readout(70));
    let path = |name: &str| folder.path().join(name);
    std::fs::write(path("raw.fits"), &bytes).unwrap();
    let frame = FitsFrame::open(path("raw.fits")).unwrap();
    let write = |path: &Path, overwrite| {
        StackWriter::new(&sensor()).overwrite(overwrite).write(path, &frame)
    };
    let mut names = vec!["raw.fits"];
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("raw.fits", path("soft.fits")).unwrap();
        std::fs::hard_link(path("raw.fits"), path("hard.fits")).unwrap();
        names.extend(["soft.fits", "hard.fits"]);
    }
    for name in names {
        assert!(write(&path(name), true).unwrap_err().to_string().contains("is an input"));
        assert_eq!(std::fs::read(path(name)).unwrap(), bytes);
    }
    std::fs::write(path("other.fits"), "mine").unwrap();
    assert!(write(&path("other.fits"), false).unwrap_err().to_string().contains("exists"));
    assert_eq!(std::fs::read(path("other.fits")).unwrap(), b"mine");
    write(&path("other.fits"), true).unwrap();
    assert_eq!(starts(&std::fs::read(path("other.fits")).unwrap()).len(), 3);
}

#[test]
fn no_plain_file_gets_the_name_of_a_compressed_one() {
    let (folder, frame) = (tempfile::tempdir().unwrap(), open(&readout(70)).unwrap());
    for name in ["x.fits.gz", "x.fits.bz2", "x.fits.BZ2", "x.fits.xz", "x.fits.Z", "x.zip"] {
        let path = folder.path().join(name);
        let stacked = StackWriter::new(&sensor()).write(&path, &frame).unwrap_err();
        for error in [stacked, FitsWriter::new().write(&path, &frame).unwrap_err()] {
            assert!(error.to_string().contains("files are not written"), "{error}");
        }
    }
    assert_eq!(entries(folder.path()), 0);
}

#[test]
fn a_failure_leaves_nothing() {
    let (folder, frame) = (tempfile::tempdir().unwrap(), open(&readout(70)).unwrap());
    let writer = StackWriter::new(&sensor()).overscan_columns(500..);
    assert!(writer.write(folder.path().join("out.fits"), &frame).is_err());
    assert_eq!(entries(folder.path()), 0);
}
