//! What a header knows against its frame is a warning, and a sound header gives none.

use masccd_cov::fits::{FitsFrame, FitsOptions, FitsWriter};
use masccd_cov::geometry::{Arrangement, GainUnit, Image, Layers, SensorSettings, Split};
use masccd_cov::{Frame, Sensor};
use ndarray::Array3;

use crate::fits_support::*;

/// Two images of 10 rows and 96 columns, with these cards in the primary header.
fn file_with(cards: &[&str]) -> Vec<u8> {
    let pixels = Array3::from_shape_fn((2, 10, 96), |at| pattern("level", at));
    edited(&written(&FitsWriter::new(), &pixels).unwrap(), 0, cards)
}

#[track_caller]
fn assert_warns(warnings: &[String], words: &str) {
    match warnings {
        [] => assert!(words.is_empty(), "no warning says {words:?}"),
        [only] => assert!(!words.is_empty() && only.contains(words), "{only}"),
        _ => panic!("{warnings:?}"),
    }
}

#[test]
fn lost_samples_binning_and_unread_samples_are_named() {
    let cases: &[(&[&str], &str)] = &[
        (&["NPIX    = '915'"], "45 short"),
        (&["NPIX    = 4700", "NSAMP   = 5", "NCOL    = 96"], "100 short"),
        (&["NPIX    = 960"], ""),
        (&["NPIX    = '        '"], ""),
        (&["NPIX    = 4800", "NSAMP   = 5", "NCOL    = 96"], ""),
        (&["NPIX    = 1200", "NCOL    = 100", "NROW    = 12"], ""),
        (&["CCDSUM  = '3 1'"], "9 times"),
        (&["NBINCOL = '2'"], "binned by 2 (NBINCOL)"),
        (&["XBINNING= 4.0"], "16 times"),
        (&["CCDSUM  = '1 3'", "NBINCOL = 'var'", "XBINNING= 1", "YBINNING= 2"], ""),
        (&["NDCMS   = 4"], "`samples` to 4"),
        (&["NDCMS   = 5"], ""),
        (&["NDCMS   = 1"], ""),
        (&["NDCMS   = 4", "NCOL    = 96"], ""),
        (&["NDCMS   = 4", "NSAMP   = 4", "NCOL    = 24"], ""),
        (&["NSAMP   = 5", "NCOL    = 'cols'"], ""),
    ];
    for (cards, words) in cases {
        println!("{cards:?}");
        assert_warns(open(&file_with(cards)).unwrap().warnings(), words);
    }
    let settled = open_with(&FitsOptions::new().samples(1), &file_with(&["NDCMS   = 4"]));
    assert_warns(settled.unwrap().warnings(), "");
    let halves =
        FitsOptions::new().arrangement(Arrangement::new().split(Split::new(2, 1).unwrap()));
    assert_warns(open_with(&halves, &file_with(&["NPIX    = 480"])).unwrap().warnings(), "");
    for cards in [["NSAMP   = 4", "NCOL    = 'cols'"], ["NSAMP   = 'n'", "NCOL    = 24"]] {
        assert_eq!(open(&file_with(&cards)).unwrap_err().setting_name(), Some("samples"));
    }
}

/// CFITSIO and astropy wrote these sums.
#[test]
fn a_datasum_fails_for_any_changed_bit_of_data_and_for_nothing_else() {
    let fails =
        |file: &[u8]| open(file).unwrap().warnings().iter().any(|one| one.contains("DATASUM"));
    let summed = |form: &Form| fixture(form.name).windows(8).any(|card| card == b"DATASUM ");
    let names: Vec<_> = forms().filter(summed).map(|form| form.name).collect();
    assert!(names.contains(&"astropy_checksum") && names.len() > 20);
    for name in names {
        let mut file = fixture(name);
        let last = starts(&file).len() - 1;
        assert!(!fails(&file) && !fails(&edited(&file, last, &["OBSERVER= 'later'"])), "{name}");
        let at = file.iter().rposition(|&byte| byte != 0).unwrap();
        assert!(!fails(&file[..file.len() - 1]), "{name}");
        file[at] ^= 4;
        assert!(fails(&file) && fails(&gzip(&file)), "{name}");
        assert!(!fails(&edited(&file, last, &["DATASUM = '  '"])), "{name}");
    }
}

fn gains(frame: &FitsFrame, set: impl Fn(&mut SensorSettings)) -> (Vec<f64>, Vec<String>) {
    let mut given = SensorSettings::default();
    (given.spacing, given.active_columns) = (Some(1), Some(9));
    set(&mut given);
    let (sensor, sources) = frame.layered_sensor(&Layers::new(given)).unwrap();
    (sensor.amplifiers().iter().map(|one| one.gain()).collect(), frame.gain_warnings(&sources))
}

#[test]
fn a_gain_on_pixels_in_electrons_is_named() {
    for (unit, gain, words) in [
        ("electron", 10.0, "BUNIT"),
        ("ELECTRONS/S", 0.5, "BUNIT"),
        ("e-", 10.0, "BUNIT"),
        ("electron", 1.0, ""),
        ("adu", 10.0, ""),
        ("erg", 10.0, ""),
    ] {
        let frame = open(&edited(&file_with(&[]), 2, &[&format!("BUNIT   = '{unit}'")])).unwrap();
        assert_warns(&gains(&frame, |given| given.gain = Some(vec![gain])).1, words);
    }
}

#[test]
fn a_gain_is_inverted_by_its_unit_and_never_by_its_comment() {
    for (comment, words) in [
        ("[e-/ADU]", "`gain_unit`"),
        ("gain in electrons per DN", "`gain_unit`"),
        ("(e / count)", "`gain_unit`"),
        ("ADU/e-", ""),
        ("ADU per electron", ""),
        ("", ""),
    ] {
        let frame = open(&file_with(&[&format!("GAIN    = 4.0 / {comment}")])).unwrap();
        let under = |unit| {
            gains(&frame, |given| {
                (given.gain_keyword, given.gain_unit) = (Some("GAIN".into()), unit)
            })
        };
        assert_eq!(under(None).0, [4.0; 2]);
        assert_warns(&under(None).1, words);
        assert_eq!(under(Some(GainUnit::AduPerElectron)), (vec![4.0; 2], vec![]));
        assert_eq!(under(Some(GainUnit::ElectronsPerAdu)), (vec![0.25; 2], vec![]));
    }
    let sensor = Sensor::builder(2).spacing(1).active_columns(9).gain(8.0).build().unwrap();
    let own = written(&FitsWriter::new().sensor(&sensor), &Array3::<u8>::zeros((2, 1, 1))).unwrap();
    let inverse = |gain: Option<Vec<f64>>| {
        let unit = Some(GainUnit::ElectronsPerAdu);
        gains(&open(&own).unwrap(), |given| (given.gain, given.gain_unit) = (gain.clone(), unit)).0
    };
    assert_eq!((inverse(None), inverse(Some(vec![2.0, 0.5]))), (vec![8.0; 2], vec![0.5, 2.0]));
}

#[test]
fn the_primary_cards_serve_every_image_after_fpack() {
    let frame = open(&fixture("fpack_primary")).unwrap();
    for image in (0..frame.extent().images).map(Image::from_index) {
        let card = frame.image_keyword(image, "GAIN").unwrap();
        assert_eq!((card.number().unwrap(), card.hdu()), (2.5, 1));
    }
    let named = |given: &mut SensorSettings| given.gain_keyword = Some("GAIN".into());
    assert_eq!(gains(&frame, named).0, [2.5; 2]);
    // As before fpack, the first amplifier's gain is no default where the others have their own.
    let file = edited(&fixture("fpack_primary"), 2, &["GAIN    = 3"]);
    let plain = fixture("astropy_i2");
    let mut given = SensorSettings::default();
    named(&mut given);
    let three = open(&[&file, &plain[starts(&plain)[2]..]].concat()).unwrap();
    assert!(
        three
            .layered_sensor(&Layers::new(given))
            .unwrap_err()
            .to_string()
            .contains("image 3 has no card")
    );
}
