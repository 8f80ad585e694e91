//! Files from other people's writers give the pixels that went into them.

use fits_well::compress::{Compression, CompressionConfig};
use masccd_cov::fits::{FitsFrame, FitsOptions};
use masccd_cov::geometry::Image;
use masccd_cov::ndarray::{Array3, Axis, concatenate, s};
use masccd_cov::{Correction, Error, Estimator, FileFault, Frame, Sensor};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use crate::fits_support::*;

#[test]
fn every_form_gives_its_pixels_plain_and_gzipped() {
    assert!(forms().count() > 70);
    for Form { name, pixels: expected, tolerance, checksum: astropy } in forms() {
        let read = decoded(&fixture(name)).unwrap_or_else(|error| panic!("{name}: {error}"));
        assert_eq!(read.dim(), expected.dim(), "{name}");
        for ((at, &x), &y) in read.indexed_iter().zip(&expected) {
            let same = (x - y).abs() <= tolerance || x.is_nan() && y.is_nan();
            assert!(same, "{name} at {at:?}: {x}, not {y}");
        }
        assert_eq!(checksum(&read), astropy.unwrap_or(checksum(&expected)), "{name}");
        let gzipped = pixels(&FitsFrame::open(gzipped_fixture(name)).unwrap()).unwrap();
        assert_eq!(checksum(&gzipped), checksum(&read), "{name}");
    }
}

#[test]
fn a_compressed_file_may_have_several_streams_and_end_in_zeros() {
    let file = fixture("fpack_r_i4");
    for pack in [gzip, bzip2] {
        let (whole, first, rest) = (pack(&file), pack(&file[..4000]), pack(&file[4000..]));
        for parts in [[&whole[..], &[]], [&whole, &[0]], [&whole, &[0; 300_000]], [&first, &rest]] {
            let frame = open(&parts.concat()).unwrap();
            assert_eq!(pixels(&frame).unwrap(), clean("fpack_r_i4"));
            assert!(frame.warnings().is_empty());
        }
    }
}

#[test]
fn stray_bytes_after_a_compressed_file_get_a_warning() {
    let file = fixture("fpack_r_i4");
    for (name, packed) in [("gzip", gzip(&file)), ("bzip2", bzip2(&file))] {
        for stray in [&b"\n"[..], b"\r\n", b"Bye", b"\x1f and more", &[0xff; 300_000]] {
            for zeros in [&[][..], &[0; 9]] {
                let frame = open(&[&packed, zeros, stray].concat()).unwrap();
                assert_eq!(pixels(&frame).unwrap(), clean("fpack_r_i4"));
                let warning = format!("{} bytes after the {name} data are ignored", stray.len());
                assert_eq!(frame.warnings(), [warning]);
            }
        }
    }
}

#[test]
fn any_rectangle_is_that_part_of_the_whole_on_any_thread() {
    for form in forms() {
        let whole = decoded(&fixture(form.name)).unwrap();
        let frame = open(&fixture(form.name)).unwrap();
        let (images, height, width) = whole.dim();
        (0..40).into_par_iter().for_each(|seed| {
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
            let image = rng.random_range(0..images);
            let [rows, columns] = [height, width].map(|length| {
                let start = rng.random_range(0..=length);
                start..rng.random_range(start..=length)
            });
            let expected = whole.slice(s![image..=image, rows.clone(), columns.clone()]).to_owned();
            let mut part = Array3::zeros(expected.dim());
            frame
                .read(Image::from_index(image), rows, columns, part.as_slice_mut().unwrap())
                .unwrap();
            assert_eq!(checksum(&part), checksum(&expected), "{}, seed {seed}", form.name);
        });
        let outside = frame.read(Image::from_index(0), height..height + 1, 0..1, &mut [0.0]);
        assert!(matches!(outside, Err(Error::Shape { .. })));
    }
}

/// Measuring takes short cuts past `read`.
#[test]
fn every_form_is_measured_as_its_pixels_are() {
    let sensor = Sensor::builder(2).spacing(2).active_columns(5).gain(3.0).build().unwrap();
    let estimator = Estimator::new(&sensor).correction(Correction::None);
    for form in forms().filter(|form| form.pixels.dim().0 == 2) {
        let frame = open(&fixture(form.name)).unwrap();
        let [file, array] =
            [&frame as &dyn Frame, &pixels(&frame).unwrap()].map(|one| estimator.estimate(one));
        assert_eq!(file.unwrap(), array.unwrap(), "{}", form.name);
    }
}

#[test]
#[ignore = "needs the real frames in MASCCD_COV_FRAMES"]
fn the_real_frames_are_read_as_astropy_reads_them() {
    // From `tests/fixtures/make.py FILE`.
    for (name, shape, astropy) in [
        ("astroskipper_cal_6.fits", (4, 40, 4700), 0x2ec4c82d48913894),
        ("astroskipper_lta_4.fits", (4, 40, 5000), 0x22720ea022f08553),
        ("connie_nsamp1.fz", (4, 600, 400), 0xaf41346dd9bb2d6e),
        ("damicm_avg.fz", (4, 320, 640), 0x9161a10683f13d21),
    ] {
        let read = pixels(&real_frame(name)).unwrap();
        assert_eq!((read.dim(), checksum(&read)), (shape, astropy), "{name}");
    }
}

fn written_by_fits_well(image: &fits_well::image::Image, tile: [usize; 2]) -> Vec<u8> {
    let mut writer = fits_well::FitsWriter::new(Vec::new());
    let config = CompressionConfig::new(Compression::Rice).with_tiles(tile);
    writer.write_compressed_image(image.view(), &config, None).unwrap();
    writer.into_inner()
}

#[test]
fn rice_tiles_of_fits_well_decode_on_every_width() {
    let expected =
        |bits| Array3::from_shape_fn((1, 70, 131), |at| pattern(&format!("rough{bits}"), at));
    let [bytes, shorts, words] = [8, 16, 32].map(expected);
    let shape = [131, 70];
    let cast =
        |pixels: &Array3<f64>| pixels.iter().map(|&x| x as u32).collect::<Vec<_>>().into_iter();
    let signed: Vec<_> = cast(&bytes).map(|x| (x as i32 - 128) as i8).collect();
    for (image, expected) in [
        (fits_well::image::Image::from_i8(shape, &signed), &bytes - 128.0),
        (
            fits_well::image::Image::from_u16(
                shape,
                &Vec::from_iter(cast(&shorts).map(|x| x as u16)),
            ),
            shorts,
        ),
        (fits_well::image::Image::from_u32(shape, &Vec::from_iter(cast(&words))), words),
    ] {
        let image = image.unwrap();
        for tile in [[131, 1], [1, 1], [33, 1], [50, 9]] {
            assert_eq!(decoded(&written_by_fits_well(&image, tile)).unwrap(), expected, "{tile:?}");
        }
    }
}

#[test]
fn tiles_too_large_for_the_cache_are_unpacked() {
    // With 64 images, each has a megabyte of the cache.
    let expected = Array3::from_shape_fn((1, 700, 400), |at| pattern("level", at));
    let values: Vec<_> = expected.iter().map(|&x| x as u16).collect();
    let image = fits_well::image::Image::from_u16([400, 700], &values).unwrap();
    let tall = written_by_fits_well(&image, [64, 690]);
    let rows = written_by_fits_well(&image, [400, 1]);
    let frame = open(&[tall, rows[BLOCK..].repeat(63)].concat()).unwrap();
    assert!(format!("{frame:?}").contains("Unpacked"));
    let mut read = Array3::zeros(expected.dim());
    frame.read(Image::from_index(0), 0..700, 0..400, read.as_slice_mut().unwrap()).unwrap();
    assert_eq!(read, expected);
    let mut corner = Array3::zeros((1, 20, 200));
    frame.read(Image::from_index(0), 675..695, 190..390, corner.as_slice_mut().unwrap()).unwrap();
    assert_eq!(corner, expected.slice(s![.., 675..695, 190..390]));
}

#[test]
fn bzero_may_be_spelt_in_any_way() {
    for spelling in ["32768", "32768.0", "3.2768D4", "+3.2768e+04 / offset", "'32768   '", "32768."]
    {
        let file = edited(&fixture("astropy_u2"), 1, &[&format!("BZERO   = {spelling}")]);
        assert_eq!(decoded(&file).unwrap(), clean("astropy_u2"), "{spelling}");
    }
}

#[test]
fn odd_cards_that_are_not_needed_do_no_harm() {
    let odd = [
        "TEMP    = NAN",
        "+TEMP    = 140",
        "SERIAL  = 123456789012345678901",
        "OBSERVER= 'Muñoz'",
        "OPEN    = 'no closing quote",
        "COMMENT BSCALE = 3",
        "HISTORY BZERO = 3",
        "HIERARCH OLD BZERO = 3",
        "HIERARCH",
        "lower   =3",
        "+NAXIS   = 2.0",
    ];
    for name in ["astropy_i4", "fpack_r_i4", "fpack_h_i4"] {
        let frame = open(&edited(&edited(&fixture(name), 1, &odd), 0, &odd[..10])).unwrap();
        assert_eq!(pixels(&frame).unwrap(), clean(name));
        assert!(frame.notes().is_empty() && frame.warnings().is_empty());
    }
}

#[test]
fn any_file_name_will_do() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["run [1].fits", "a+2.FITS", "señal.fit", "frame", "plain.fits.gz", "plain.fz"] {
        let path = folder.path().join(name);
        std::fs::write(&path, fixture("astropy_i2")).unwrap();
        assert_eq!(pixels(&FitsFrame::open(path).unwrap()).unwrap(), clean("astropy_i2"));
    }
}

#[test]
fn doubtful_files_are_read_with_a_note() {
    let file = fixture("astropy_u2");
    for (file, note) in [
        ([&file[..], &[0; 100]].concat(), "100 bytes after the last HDU"),
        (edited(&file, 0, &["NEXTEND = 16"]), "NEXTEND is 16, but 2 follow"),
        (edited(&file, 1, &["BLANK   = 65535"]), "marks no pixel"),
        (fixture("fpack_h_lossy"), "with loss"),
        (edited(&fixture("astropy_cube"), 0, &["NSAMP   = 2"]), "read as amplifiers"),
    ] {
        let notes = open(&file).unwrap().warnings().to_vec();
        assert_eq!(notes.iter().filter(|found| found.contains(note)).count(), 1, "{notes:?}");
    }
    for (name, note) in
        [("skipper_averaged", "already averaged"), ("skipper_raw", "samples 1 to 3")]
    {
        let frame = open(&fixture(name)).unwrap();
        assert!(matches!(frame.notes(), [only] if only.contains(note)), "{:?}", frame.notes());
        assert!(frame.warnings().is_empty());
    }
}

#[test]
fn the_first_skipper_samples_can_be_dropped() {
    let skipping =
        |samples, name| open_with(&FitsOptions::new().skip_samples(samples), &fixture(name));
    let level = clean("skipper_raw");
    for name in ["skipper_raw", "skipper_raw_rice", "skipper_ndcm"] {
        assert_eq!(pixels(&skipping(1, name).unwrap()).unwrap(), &level - 3.0);
        assert_eq!(pixels(&skipping(2, name).unwrap()).unwrap(), &level - 4.0);
        assert!(matches!(skipping(3, name), Err(Error::Shape { .. })));
    }
    let averaged = skipping(2, "skipper_averaged").unwrap();
    assert_eq!(pixels(&averaged).unwrap(), level);
    assert!(averaged.notes().iter().any(|note| note.contains("no samples are skipped")));
}

#[test]
fn the_user_settles_what_the_skipper_cards_leave_open() {
    let given = |samples, file: &[u8]| open_with(&FitsOptions::new().samples(samples), file);
    for (change, cause) in [
        ("-NCOL", "raw or averaged"),
        ("NCOL    = 40", "raw or averaged"),
        ("NSAMP   = 2", "NSAMP is 2 but NDCM is 3"),
        ("NDCM    = 'many'", "NDCM"),
    ] {
        let file = edited(&fixture("skipper_ndcm"), 0, &[change]);
        assert_refused(open(&file), FileFault::Malformed, Some(1), cause);
        assert_eq!(pixels(&given(3, &file).unwrap()).unwrap(), clean("skipper_ndcm"));
        assert_eq!(given(1, &file).unwrap().extent().columns, 111);
    }
    assert_refused(given(2, &fixture("skipper_raw")), FileFault::Malformed, Some(1), "multiple");
    assert!(matches!(given(0, &fixture("skipper_raw")), Err(Error::Setting { .. })));
}

#[test]
fn skipper_rows_longer_than_the_buffer_are_averaged_in_pieces() {
    let (columns, samples) = (5, 300_000);
    let axis = format!("NAXIS1  = {}", columns * samples);
    let mut file = header(&["SIMPLE  = T", "BITPIX  = 8", "NAXIS   = 2", &axis, "NAXIS2  = 2"]);
    file.extend((0..2 * columns * samples).map(|i| (i / samples + i % 2) as u8));
    file.resize(file.len().next_multiple_of(BLOCK), 0);
    let read = pixels(&open_with(&FitsOptions::new().samples(samples), &file).unwrap()).unwrap();
    assert_eq!(read, Array3::from_shape_fn((1, 2, 5), |(_, r, c)| (5 * r + c) as f64 + 0.5));
}

#[test]
fn a_readout_may_be_several_files() {
    let names = ["astropy_u2", "fpack_cube", "skipper_raw_rice"];
    let frame = FitsOptions::new().open_all(names.map(gzipped_fixture)).unwrap();
    let parts = names.map(clean);
    let expected = concatenate(Axis(0), &parts.each_ref().map(|part| part.view())).unwrap();
    assert_eq!(pixels(&frame).unwrap(), expected);
    let card = frame.image_keyword(Image::from_index(5), "NSAMP").unwrap();
    assert_eq!((card.path(), card.hdu()), (&*gzipped_fixture(names[2]), 2));

    let open_all =
        |names: &[&str]| FitsOptions::new().open_all(names.iter().map(|n| gzipped_fixture(n)));
    assert_refused(
        open_all(&["astropy_u2", "fpack_rice_u1"]),
        FileFault::Malformed,
        Some(1),
        "shape",
    );
    assert!(matches!(
        open_all(&["astropy_u2", "../fixtures/astropy_u2"]),
        Err(Error::Setting { .. })
    ));
    assert!(matches!(open_all(&[]), Err(Error::Setting { .. })));
}

#[test]
fn keywords_are_found_in_the_image_and_then_in_the_primary_header() {
    let primary = [
        "VH      = '1.5     ' / quoted",
        "HIERARCH ESO DET  CHIP = 'it''s / 2'",
        "VL      = 1",
        "+VL      = 2",
    ];
    let file = edited(&edited(&fixture("skipper_raw_rice"), 2, &["VH      = -2.5D0"]), 0, &primary);
    let frame = open(&file).unwrap();
    let vh = |index| frame.image_keyword(Image::from_index(index), "vh");
    let found = [0, 1].map(|index| vh(index).map(|card| (card.number().unwrap(), card.hdu())));
    assert_eq!(found, [Some((1.5, 0)), Some((-2.5, 2))]);
    assert!(vh(2).is_none() && frame.keyword("V").is_none() && frame.keyword("").is_none());
    assert_eq!(frame.keyword("NSAMP").unwrap().count().unwrap(), 3);
    assert_eq!(frame.keyword("delay_h_overlap").unwrap().number().unwrap(), 12.5);
    let chip = frame.keyword("HIERARCH ESO DET CHIP").unwrap();
    assert_eq!(chip.text().unwrap(), "it's / 2");
    assert_refused(chip.number(), FileFault::Malformed, Some(0), "not a finite number");
    assert_refused(frame.keyword("VL").unwrap().text(), FileFault::Malformed, Some(0), "disagree");
}
