use masccd_cov::fits::FitsFrame;
use masccd_cov::geometry::Image;
use masccd_cov::{Frame, simulate::Simulation};

use crate::support::{Folder, SMALL, assert_measures, column, number};

fn pixels(frame: &impl Frame, image: usize) -> Vec<f64> {
    let size = frame.extent();
    let mut pixels = vec![0.0; size.rows * size.columns];
    frame.read(Image::new(image).unwrap(), 0..size.rows, 0..size.columns, &mut pixels).unwrap();
    pixels
}

#[test]
fn a_frame_needs_no_flags_in_any_format() {
    let folder = Folder::new();
    for format in ["float32", "int32", "rice"] {
        let written = folder.result(&format!(
            "simulate {format} {SMALL} --format {format} --prescan 9 --stages 3,1,4,2 \
             --gain 48,50.5,51,54 --offset -2000,0,1e5,1e6"
        ));
        assert_eq!(written["file"], format);
        assert_eq!(written["true_spurious_charge"], 0.02);
        let result = folder.result(&format!("estimate {format}"));
        assert_measures(&result, 0.02);
        assert_eq!(column(&result["amplifiers"], "image"), [2, 4, 1, 3]);
    }
    assert!(folder.read("rice").len() < folder.read("int32").len() / 2);
}

#[test]
fn the_presets_are_the_librarys() {
    let folder = Folder::new();
    for (flags, preset) in
        [("", Simulation::paper()), ("--preset laboratory", Simulation::laboratory())]
    {
        // Past the last active row, with dark charge to show where that is.
        let changes = "--rows 1030 --dark-current 0.5 --seed 3 --format int32";
        folder.result(&format!("simulate a.fits --force {changes} {flags}"));
        let written = FitsFrame::open(folder.path("a.fits")).unwrap();
        let expected = preset.rows(1030).dark_current(0.5).frame(3).unwrap();
        assert_eq!(&written.sensor_builder().unwrap().build().unwrap(), expected.sensor());
        let rounded: Vec<_> = pixels(&expected, 16).into_iter().map(f64::round).collect();
        assert!(pixels(&written, 16) == rounded);
    }
}

#[test]
fn read_noise_is_by_image_and_further_noises_add_up() {
    let folder = Folder::new();
    folder.result(
        "simulate a.fits --amplifiers 2 --rows 100 --spurious-charge 0 --read-noise 1,3 \
         --noise common:rms=2 --noise sine:amplitude=4",
    );
    let frame = FitsFrame::open(folder.path("a.fits")).unwrap();
    for (image, read_variance) in [(1, 1.0), (2, 9.0)] {
        let electrons = pixels(&frame, image).into_iter().map(|adu| (adu - 20_000.0) / 50.0);
        let variance = electrons.map(|e| e * e).sum::<f64>() / 90_000.0;
        let expected: f64 = read_variance + 4.0 + 8.0;
        let standard_error = expected * (2.0 / 90_000.0_f64).sqrt();
        assert!((variance - expected).abs() < 4.0 * standard_error, "{variance}");
    }
}

#[test]
fn an_existing_file_is_replaced_only_by_force() {
    let folder = Folder::with_frame();
    let before = folder.read("a.fits");
    let again = format!("simulate a.fits {SMALL} --seed 1");
    let run =
        folder.run(&format!("{again} --json")).expect_status(1).expect_complaint(&["--force"]);
    assert_eq!(run.line()["file"], "a.fits");
    assert!(folder.read("a.fits") == before);

    let first = number(&folder.result("estimate a.fits")["spurious_charge"]["value"]);
    folder.result(&format!("{again} --force"));
    assert_ne!(folder.result("estimate a.fits")["spurious_charge"]["value"], first);
}

#[test]
fn a_write_that_fails_is_reported_and_leaves_nothing() {
    let folder = Folder::new();
    folder.run(&format!("simulate no/a.fits {SMALL}")).expect_status(1).expect_complaint(&["no/a"]);
    folder.run(&format!("simulate a.fits {SMALL} --format int32 --offset 1e12")).expect_status(1);
    assert_eq!(folder.path("").read_dir().unwrap().count(), 0);
}

#[test]
fn the_header_holds_the_truth_and_the_users_cards() {
    let folder = Folder::new();
    folder.result(&format!(
        "simulate a.fits {SMALL} --dark-current 0.25 --seed 18446744073709551615 --noise drift \
         --card VH=-2.5 --card RUN=7 --card NOTE=a=b --card QUOTED='5.50'"
    ));
    let bytes = folder.read("a.fits");
    let cards: Vec<_> = bytes[..2 * 2880].chunks(80).map(String::from_utf8_lossy).collect();
    let value = |key: &str| {
        let card = cards.iter().find_map(|card| card.strip_prefix(&format!("{key:8}= ")));
        card.expect(key).split('/').next().unwrap().replace(' ', "")
    };
    for (key, expected) in [("TRUE_SC", 0.02), ("TRUE_DC", 0.25), ("VH", -2.5)] {
        assert_eq!(value(key).parse(), Ok(expected), "{key}");
    }
    assert_eq!(value("SIMSEED"), "18446744073709551615");
    assert_eq!(value("SIMNZ1"), "'drift'");
    assert_eq!(value("RUN"), "7");
    assert_eq!(value("NOTE"), "'a=b'");
    assert_eq!(value("QUOTED"), "'5.50'");
}

#[test]
fn a_devices_flags_reach_the_pixels_and_the_header() {
    let folder = Folder::new();
    let hump = "hump:rms=1.25,frequency=0.123456789,length=20.5,delay=0.25,spread=0.5,boards=4";
    let flags = format!("--rows 3 --stage-charge 0.5 --transfer-loss 0.25 --noise {hump}");
    folder.result(&format!("simulate a.fits --format int32 {flags} --card SIMLOSS=7"));
    let written = FitsFrame::open(folder.path("a.fits")).unwrap();
    let device = Simulation::paper().rows(3).stage_charge(0.5).transfer_loss(0.25);
    let expected = pixels(&device.noise(hump.parse().unwrap()).frame(0).unwrap(), 16);
    assert!(expected.into_iter().map(f64::round).eq(pixels(&written, 16)));
    for (key, value) in [("SIMSTAGE", 0.5), ("SIMLOSS", 0.25)] {
        assert_eq!(written.keyword(key).unwrap().number().unwrap(), value);
    }
    for (flags, words) in [
        ("--transfer-loss 2", ["--transfer-loss", "from 0 to 1"]),
        ("--stage-charge -1", ["--stage-charge", "from 0"]),
        ("--noise echo:boards=3", ["--noise", "does not divide"]),
    ] {
        folder.run(&format!("simulate b.fits {flags}")).expect_status(2).expect_complaint(&words);
    }
}

#[test]
fn a_flats_flags_reach_the_pixels_and_the_header() {
    let folder = Folder::new();
    // Of the 16 images only the last has its readings cut, so that the well shows in the others.
    let offsets = format!("{}1e4", "0,".repeat(15));
    folder.result(&format!(
        "simulate a.fits --format int32 --rows 3 --offset {offsets} --dark-current 1e4 \
         --serial-cti 1e-5 --brighter-fatter 2e-6 --full-well 10050 --converter-top 505000"
    ));
    let written = FitsFrame::open(folder.path("a.fits")).unwrap();
    let flat = Simulation::paper().rows(3).offsets([0.0; 15].into_iter().chain([1e4]));
    let flat = flat.dark_current(1e4).serial_cti(1e-5).brighter_fatter(2e-6);
    let expected = flat.full_well(10_050.0).converter_top(505e3).frame(0).unwrap();
    for image in [1, 16] {
        assert!(pixels(&expected, image).into_iter().map(f64::round).eq(pixels(&written, image)));
    }
    for (key, value) in
        [("SIMCTI", 1e-5), ("SIMBF", 2e-6), ("SIMWELL", 10_050.0), ("SIMTOP", 505e3)]
    {
        assert_eq!(written.keyword(key).unwrap().number().unwrap(), value);
    }
    for (flags, words) in [
        ("--serial-cti 0.01", ["--serial-cti", "512 transfers"]),
        ("--brighter-fatter -1", ["--brighter-fatter", "from 0"]),
        ("--full-well 0", ["--full-well", "positive"]),
    ] {
        folder.run(&format!("simulate b.fits {flags}")).expect_status(2).expect_complaint(&words);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_run_that_is_interrupted_leaves_no_file() {
    let folder = Folder::new();
    let mut child = folder.command("simulate a.fz --rows 200000 --format rice").spawn().unwrap();
    let (open_files, here) =
        (format!("/proc/{}/fd", child.id()), folder.path("").canonicalize().unwrap());
    let is_writing = || {
        let mut open = std::fs::read_dir(&open_files).unwrap().flatten().map(|entry| entry.path());
        open.any(|file| file.read_link().is_ok_and(|to| to.starts_with(&here)))
    };
    while !is_writing() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    // No handler could run on this signal, so it stands for Ctrl-C and for all others.
    child.kill().unwrap();
    assert!(!child.wait().unwrap().success());
    assert_eq!(std::fs::read_dir(&here).unwrap().count(), 0);
}
