//! The writer, through our reader and through that of `fits-well`.

use std::io::ErrorKind;

use masccd_cov::FileFault::{Io, Malformed, Truncated, Unsupported};
use masccd_cov::fits::{FitsFrame, FitsWriter, Format};
use masccd_cov::ndarray::{Array3, s};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Error, Estimator, Result, Sensor};

use crate::fits_support::*;

fn sensor() -> Sensor {
    let sensor = Sensor::builder(3).spacing(2).prescan(1).active_columns(4).stages([3, 1, 2]);
    sensor.gains([48.1, 1.0 / 3.0, 1e-7]).exclude([2]).saturation(1.6e6).build().unwrap()
}

#[test]
fn every_format_gives_the_pixels_back() {
    for &format in Format::ALL {
        assert_eq!(format.to_string().parse::<Format>().unwrap(), format);
        for (name, shape) in
            [("holes", (2, 9, 333)), ("rough32", (1, 70, 97)), ("level", (3, 1, 1))]
        {
            let mut frame = Array3::from_shape_fn(shape, |at| {
                pattern(name, at) - 2e9 * f64::from(name == "rough32")
            });
            frame.mapv_inplace(|x| f64::from(x.clamp(-2e9, 2e9) as f32));
            let file = written(&FitsWriter::new().format(format), &frame).unwrap();
            assert_eq!(checksum(&decoded(&file).unwrap()), checksum(&frame), "{format} {name}");

            let mut reader = fits_well::FitsReader::from_bytes(&file).unwrap();
            let (mut other, mut image) = (Vec::<f64>::new(), Vec::new());
            for hdu in 1..=shape.0 {
                reader.image(hdu).unwrap().physical_into(.., &mut image).unwrap();
                other.append(&mut image);
            }
            let other = Array3::from_shape_vec(shape, other).unwrap();
            assert_eq!(checksum(&other), checksum(&frame), "{format} {name}");
        }
    }
    assert!(matches!("int16".parse::<Format>(), Err(Error::Setting { .. })));
}

#[test]
fn a_frame_of_many_batches_keeps_its_order() {
    let frame =
        Array3::from_shape_fn((1, 4300, 1000), |(_, row, column)| (row * 7 + column % 5) as f64);
    let file = written(&FitsWriter::new().format(Format::Rice), &frame).unwrap();
    assert!(decoded(&file).unwrap() == frame);
}

#[test]
fn integers_are_rounded_and_what_does_not_fit_is_an_error() {
    let row =
        |values: &[f64]| Array3::from_shape_vec((1, 1, values.len()), values.to_vec()).unwrap();
    for format in [Format::Int32, Format::Rice] {
        let writer = FitsWriter::new().format(format);
        let file = written(&writer, &row(&[0.5, -1.5, 2.4, 2147483647.4, -2147483647.4])).unwrap();
        assert_eq!(decoded(&file).unwrap(), row(&[1.0, -2.0, 2.0, 2147483647.0, -2147483647.0]));
        assert!(open(&file).unwrap().keyword("BLANK").is_none());
        for value in [2147483647.5, -2147483648.0, f64::INFINITY] {
            assert_refused(written(&writer, &row(&[0.0, value])), Unsupported, Some(1), "column 1");
        }
    }
    assert_refused(written(&FitsWriter::new(), &row(&[1e39])), Unsupported, Some(1), "float32");
}

#[test]
fn the_sensor_comes_back_and_can_be_overridden() {
    let frame = Array3::<f32>::zeros((3, 2, 20));
    for &format in Format::ALL {
        let file = written(&FitsWriter::new().format(format).sensor(&sensor()), &frame).unwrap();
        let builder = open(&file).unwrap().sensor_builder().unwrap();
        assert_eq!(builder.clone().build().unwrap(), sensor());
        assert_eq!(builder.spacing(3).build().unwrap().spacing(), 3);
    }
    let bare = written(&FitsWriter::new(), &frame).unwrap();
    assert_eq!(open(&bare).unwrap().sensor_builder().unwrap(), Sensor::builder(3));
    for shape in [(2, 2, 20), (3, 0, 20), (3, 2, 0)] {
        let result = written(&FitsWriter::new().sensor(&sensor()), &Array3::<f32>::zeros(shape));
        assert!(matches!(result, Err(Error::Shape { .. })));
    }
}

#[test]
fn our_own_cards_are_checked() {
    let file =
        written(&FitsWriter::new().sensor(&sensor()), &Array3::<f32>::zeros((3, 2, 20))).unwrap();
    assert_refused(open(&edited(&file, 0, &["MASFORMT= 2"])), Unsupported, Some(0), "update");
    assert_refused(open(&file[..starts(&file)[3]]), Truncated, Some(0), "2 of the 3");
    let sensor = |change| open(&edited(&file, 2, &[change])).unwrap().sensor_builder();
    assert_refused(sensor("-MASGAIN"), Malformed, Some(1), "only 2 of the 3");
    assert_refused(sensor("MASGAIN = NAN"), Malformed, Some(2), "MASGAIN");
    assert_refused(sensor("MASSPACE= 9"), Malformed, Some(2), "MASSPACE is 9");
}

#[test]
fn cards_come_back_as_they_were_given() -> Result<()> {
    let long_name = "A".repeat(44);
    let frame = Array3::<f32>::zeros((1, 1, 1));
    let mut texts =
        vec![format!("{:79}END     ", "x'").trim_end().to_owned(), " = 1 / 2".into(), "".into()];
    texts
        .extend((20..140).step_by(7).flat_map(|length| ["'".repeat(length), "a &".repeat(length)]));
    for text in texts {
        let writer = FitsWriter::new().card("note", &*text)?.card(&long_name, &*text)?;
        let writer = writer.card("VH", 0)?.card("vh", -0.1 - 0.2)?.card("SEED", u64::MAX)?;
        let file = written(&writer.card(&"B".repeat(44), f64::MIN)?, &frame)?;
        // CFITSIO takes an empty piece for no continuation, and then keeps the & before it.
        assert!(!file.chunks(80).any(|card| card.trim_ascii_end() == b"CONTINUE  ''"), "{text}");
        let read = open(&file)?;
        assert_eq!(read.keyword("NOTE").unwrap().text()?, text);
        assert_eq!(read.keyword(&long_name).unwrap().text()?, text);
        assert_eq!(read.keyword("VH").unwrap().number()?, -0.1 - 0.2);
        assert_eq!(read.keyword("SEED").unwrap().text()?, u64::MAX.to_string());
        assert_eq!(read.keyword(&"B".repeat(44)).unwrap().number()?, f64::MIN);
    }
    for name in ["", "naxis2", "END", "HIERARCH BZERO", "MASGAIN", "A=B", "AÑO", &"A".repeat(45)] {
        assert!(matches!(FitsWriter::new().card(name, 1), Err(Error::Setting { .. })), "{name}");
    }
    assert!(FitsWriter::new().card("A", "two\nlines").is_err());
    assert!(FitsWriter::new().card("A", f64::NAN).is_err());
    Ok(())
}

#[test]
fn an_existing_file_is_replaced_only_when_asked_and_only_by_a_whole_one() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("frame.fits");
    std::fs::write(&path, "kept").unwrap();
    let permissions = path.metadata().unwrap().permissions();
    let (good, bad) = (Array3::from_elem((2, 2, 2), 1.0), Array3::from_elem((2, 2, 2), 1e300));
    let replace = FitsWriter::new().overwrite(true);
    assert_refused(
        FitsWriter::new().write(&path, &good),
        Io(ErrorKind::AlreadyExists),
        None,
        "exists",
    );
    assert_refused(replace.write(&path, &bad), Unsupported, Some(1), "does not fit");
    assert_eq!(std::fs::read(&path).unwrap(), b"kept");
    replace.write(&path, &good).unwrap();
    assert_eq!(path.metadata().unwrap().permissions(), permissions);

    let opened = FitsFrame::open(&path).unwrap();
    replace.clone().format(Format::Rice).write(&path, &opened).unwrap();
    assert_eq!(pixels(&FitsFrame::open(&path).unwrap()).unwrap(), pixels(&opened).unwrap());

    assert_refused(
        replace.write(folder.path(), &good),
        Io(ErrorKind::IsADirectory),
        None,
        "folder",
    );
    assert_refused(
        replace.write(folder.path().join("a/b"), &good),
        Io(ErrorKind::NotFound),
        None,
        "write",
    );
    assert_refused(replace.write(folder.path().join("a.gz"), &good), Unsupported, None, "gzipped");
    assert_eq!(entries(folder.path()), 1);
}

#[test]
fn an_infinity_in_a_file_is_left_out_as_nan_is() {
    let sensor = Sensor::paper();
    let simulation = Simulation::new(&sensor, 40, 900).spurious_charge(1e-2);
    let mut frame = simulation.frame(3).unwrap().to_array::<f32>().unwrap();
    frame.slice_mut(s![2, ..;7, 800..;33]).fill(f32::NAN);
    let with_nan = written(&FitsWriter::new().format(Format::Float32), &frame).unwrap();
    let mut with_infinity = with_nan.clone();
    let pixels = with_infinity.as_chunks_mut().0.iter_mut();
    let holes = pixels.filter(|bytes| f32::from_be_bytes(**bytes).is_nan());
    for (hole, value) in holes.zip([f32::INFINITY, f32::NEG_INFINITY].iter().cycle()) {
        *hole = value.to_be_bytes();
    }
    assert!(with_infinity != with_nan);
    for &correction in Correction::ALL {
        let estimator = Estimator::new(&sensor).correction(correction);
        let [a, b] = [&with_nan, &with_infinity]
            .map(|file| estimator.estimate(&open(file).unwrap()).unwrap().spurious_charge);
        assert_eq!(a, b, "{correction}");
    }
}

#[cfg(unix)]
#[test]
fn a_replaced_file_keeps_its_permissions_and_the_links_to_it() {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("store")).unwrap();
    let [target, near, far, circle] =
        ["store/frame", "store/near", "far", "circle"].map(|name| folder.path().join(name));
    for (leads_to, link) in [("frame", &near), ("store/near", &far), ("circle", &circle)] {
        symlink(leads_to, link).unwrap();
    }
    let (frame, replace) = (Array3::from_elem((1, 1, 1), 7.0), FitsWriter::new().overwrite(true));
    assert!(FitsWriter::new().write(&far, &frame).is_err() && !target.exists());
    assert_refused(replace.write(&circle, &frame), Io(ErrorKind::Other), None, "circle");
    replace.write(&far, &frame).unwrap();
    for mode in [0o600, 0o640, 0o444, 0o666] {
        fs::set_permissions(&target, Permissions::from_mode(mode)).unwrap();
        replace.write(&far, &(&frame + f64::from(mode))).unwrap();
        assert_eq!(target.metadata().unwrap().permissions().mode() & 0o777, mode);
        assert_eq!(pixels(&FitsFrame::open(&target).unwrap()).unwrap(), &frame + f64::from(mode));
        assert!(far.is_symlink() && near.is_symlink());
    }
    assert_eq!(entries(&folder.path().join("store")), 2);
}
