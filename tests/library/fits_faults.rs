//! Bad files get an error with the file, the HDU and the cause.

use std::io::ErrorKind;

use masccd_cov::FileFault::{Foreign, Io, Malformed, TooLarge, Truncated, Unsupported};
use masccd_cov::fits::FitsFrame;
use masccd_cov::geometry::MAX_AMPLIFIERS;
use masccd_cov::{Error, Frame};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::fits_support::*;

// As the docs of `fits` state them.
const MAX_HDUS: usize = 1024;
const MAX_HEADER_BYTES: usize = 12_960 * 80;

fn primary(bitpix: i32, axes: &[u64]) -> Vec<u8> {
    let mut cards = vec![format!("BITPIX  = {bitpix}"), format!("NAXIS   = {}", axes.len())];
    cards.extend((1..).zip(axes).map(|(n, length)| format!("NAXIS{n}  = {length}")));
    header(&Vec::from_iter(["SIMPLE  = T"].into_iter().chain(cards.iter().map(String::as_str))))
}

#[test]
fn what_is_no_fits_image_is_named() {
    assert_refused(open(b""), Foreign, None, "empty");
    assert_refused(open(&gzip(b"")), Foreign, None, "empty");
    assert_refused(open(b"row,column\n1,2\n"), Foreign, None, "not a FITS file");
    assert_refused(open(&gzip(&[7; 9000])), Foreign, None, "not a FITS file");
    assert_refused(open(&primary(8, &[])), Unsupported, None, "no image");
    let folder = tempfile::tempdir().unwrap();
    assert_refused(FitsFrame::open(folder.path()), Io(ErrorKind::IsADirectory), None, "folder");
    assert_refused(FitsFrame::open(folder.path().join("none")), Io(ErrorKind::NotFound), None, "");
    if cfg!(unix) {
        let pipe = folder.path().join("pipe");
        assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        assert_refused(FitsFrame::open(pipe), Unsupported, None, "pipe");
    }
}

#[test]
fn other_compressions_are_named() {
    for (start, name) in
        [(&b"\xfd7zXZ\0\0\x04"[..], "xz"), (b"PK\x03\x04\x14", "zip"), (b"\x1f\x9d\x90S", ".Z")]
    {
        assert_refused(open(start), Unsupported, None, name);
    }
}

#[test]
fn a_file_cut_inside_a_header_or_data_is_refused_and_one_cut_in_padding_is_read() {
    for name in ["astropy_i4", "fpack_r_i4", "astropy_tables"] {
        let (file, whole) = (fixture(name), clean(name));
        let starts = starts(&file);
        let just_inside = starts.iter().flat_map(|start| [start + 1, start + 8, start + BLOCK]);
        for length in (1..file.len()).step_by(211).chain(just_inside) {
            let hdu = starts.iter().rposition(|&start| start < length).unwrap();
            let end = starts.get(hdu + 1).copied().unwrap_or(file.len());
            let lacks_only_padding = end - length < BLOCK
                && end - starts[hdu] > BLOCK
                && file[length..end].iter().all(|byte| b" \0".contains(byte));
            for cut in [file[..length].to_vec(), gzip(&file[..length])] {
                match decoded(&cut) {
                    _ if length == end => (),
                    Ok(read) => {
                        assert!(lacks_only_padding, "{name} at {length}");
                        assert_eq!(read, whole.slice(ndarray::s![..read.dim().0, .., ..]));
                    }
                    Err(Error::File { fault: Unsupported, .. }) if lacks_only_padding => (),
                    refused => assert_refused(refused, Truncated, Some(hdu), "cut"),
                }
            }
        }
    }
    // Its images have 11 × 37 pixels of 4 bytes.
    let file = fixture("astropy_i4");
    let data_end = file.len() - BLOCK + 11 * 37 * 4;
    let frame = open(&file[..data_end]).unwrap();
    assert_eq!(pixels(&frame).unwrap(), clean("astropy_i4"));
    assert!(frame.warnings().is_empty() && frame.notes()[0].contains("padding"));
    assert_refused(open(&file[..data_end - 1]), Truncated, Some(2), "cut");
}

#[test]
fn a_cut_or_damaged_stream_is_refused() {
    for mut file in [gzip, bzip2].map(|pack| pack(&fixture("astropy_i4"))) {
        for length in (3..file.len()).step_by(37).chain([file.len() - 1]) {
            assert!(
                matches!(open(&file[..length]), Err(Error::File { fault: Truncated, .. })),
                "{length}"
            );
        }
        let crc = file.len() - if file[0] == b'B' { 3 } else { 6 };
        file[crc] ^= 1;
        assert!(matches!(open(&file), Err(Error::File { fault: Malformed, .. })));
    }
}

#[test]
fn a_later_stream_that_is_cut_or_damaged_does_not_pass_for_stray_bytes() {
    // The first stream alone is a valid file, of one image less.
    let file = fixture("astropy_i4");
    let (early, last) = file.split_at(starts(&file)[2]);
    for pack in [gzip, bzip2] {
        let (early, last) = (pack(early), pack(last));
        for length in [1, 2, 3, 20, last.len() - 1] {
            let cut = open(&[&early, &last[..length]].concat());
            assert!(matches!(cut, Err(Error::File { fault: Truncated, .. })), "{length}");
        }
        for at in [0, 1, 2, last.len() / 2] {
            let mut last = last.clone();
            last[at] ^= 0x40;
            let damaged = open(&[&early[..], &last].concat());
            assert!(matches!(damaged, Err(Error::File { .. })), "{at}");
        }
        let short = [&pack(&file[..file.len() - BLOCK + 9])[..], b"something else"].concat();
        assert_refused(open(&short), Truncated, Some(2), "cut");
    }
}

#[test]
fn cards_that_are_needed_must_be_readable_and_agree() {
    let (plain, rice, quantised) = ("astropy_u2", "fpack_r_i4", "astropy_dither_1_f4");
    let cases: &[(_, &[_], _, _)] = &[
        (plain, &["BSCALE  = NAN"], Malformed, "BSCALE"),
        (plain, &["BSCALE  = 0"], Malformed, "BSCALE"),
        (plain, &["BZERO   ="], Malformed, "BZERO"),
        (plain, &["-BZERO", "BZERO     32768"], Malformed, "BZERO"),
        (plain, &["BZERO   = 32768,5"], Malformed, "BZERO"),
        (plain, &["+BZERO   = 0"], Malformed, "two BZERO cards disagree"),
        (plain, &["BLANK   = 1.5"], Malformed, "BLANK"),
        (plain, &["BITPIX  = 24"], Malformed, "BITPIX"),
        (plain, &["-NAXIS2"], Malformed, "NAXIS2 is missing"),
        (plain, &["NAXIS1  = -37"], Malformed, "NAXIS1"),
        (plain, &["NAXIS1  = 123456789012345678901"], Malformed, "NAXIS1"),
        (plain, &["NAXIS   = 1000"], Malformed, "999"),
        (plain, &["GCOUNT  = 0"], Malformed, "GCOUNT"),
        (plain, &["NAXIS1  = 36"], Malformed, "differ in shape"),
        (plain, &["NAXIS1  = 4294967296", "NAXIS2  = 4294967296"], Malformed, "overflows"),
        (plain, &["NAXIS2  = 4294967296"], Truncated, "promises"),
        (plain, &["NAXIS   = 3", "NAXIS3  = 2"], Unsupported, "only image"),
        (plain, &["XTENSION= 'IMAGF'"], Unsupported, "IMAGF"),
        (rice, &["ZNAXIS2 = 4000000000"], Malformed, "tiles"),
        (rice, &["ZNAXIS1 = 9000000", "ZTILE1  = 9000000"], TooLarge, "limit"),
        (rice, &["ZTILE1  = 0"], Malformed, "ZTILE1"),
        (rice, &["ZCMPTYPE= 'BZIP2_1'"], Unsupported, "BZIP2_1"),
        (rice, &["ZVAL1   = 0"], Unsupported, "BLOCKSIZE 0"),
        (rice, &["ZVAL2   = 8"], Unsupported, "BYTEPIX 8"),
        (rice, &["ZBITPIX = -32"], Malformed, "ZSCALE"),
        (rice, &["-ZIMAGE"], Malformed, "ZIMAGE"),
        (rice, &["TFORM1  = '1QB'"], Malformed, "NAXIS1"),
        (rice, &["THEAP   = 3"], Malformed, "THEAP"),
        (rice, &["PCOUNT  = 100"], Malformed, "outside"),
        (rice, &["BLANK   = 1", "ZBLANK  = 2"], Malformed, "ZBLANK"),
        (quantised, &["ZQUANTIZ= 'SUBTRACTIVE_DITHER_3'"], Unsupported, "ZQUANTIZ"),
    ];
    for &(name, changes, fault, cause) in cases {
        assert_refused(decoded(&edited(&fixture(name), 2, changes)), fault, Some(2), cause);
    }
}

#[test]
fn a_damaged_header_does_not_hide_its_image() {
    let mut file = fixture("astropy_i4");
    let last = starts(&file)[2];
    file[last + 1] = b'?';
    assert_refused(open(&file), Malformed, Some(2), "XTENSION");
    let mut file = fixture("astropy_i4");
    let end = file.windows(4).position(|bytes| bytes == b" END").unwrap();
    file[end + 1] = b' ';
    assert_refused(open(&file), Malformed, Some(0), "no END");
}

#[test]
fn files_past_a_limit_are_refused_and_those_at_it_are_read() {
    let file = fixture("astropy_i2");
    let images = |count| [&file[..BLOCK], &file[starts(&file)[2]..].repeat(count)].concat();
    assert_eq!(open(&images(MAX_AMPLIFIERS)).unwrap().extent().images, MAX_AMPLIFIERS);
    assert_refused(open(&images(MAX_AMPLIFIERS + 1)), TooLarge, Some(MAX_AMPLIFIERS + 1), "images");

    let empty = header(&["XTENSION= 'IMAGE'", "BITPIX  = 8", "NAXIS   = 0"]);
    assert!(open(&[images(1), empty.repeat(MAX_HDUS - 2)].concat()).is_ok());
    assert_refused(
        open(&[images(1), empty.repeat(MAX_HDUS - 1)].concat()),
        TooLarge,
        Some(MAX_HDUS),
        "HDUs",
    );

    let endless = [&file[..240], &vec![b' '; MAX_HEADER_BYTES]].concat();
    assert_refused(open(&endless), TooLarge, Some(0), "END");

    let with_data = |axes: &[u64]| open(&[primary(8, axes), vec![0; 23 * BLOCK]].concat());
    assert!(with_data(&[65536, 1]).is_ok());
    assert_refused(with_data(&[65537, 1]), TooLarge, Some(0), "columns");
    assert_refused(with_data(&[2, 2, 129]), TooLarge, Some(0), "images");
    assert_refused(with_data(&[2, 2, 2, 2]), Unsupported, Some(0), "axes");
    for pack in [gzip, bzip2] {
        assert_refused(open(&pack(&primary(32, &[900, 1 << 30]))), TooLarge, Some(0), "inflate");
        // It is refused by its header: the data that it promises would show that it is cut.
        let too_wide =
            [primary(8, &[65536, 1, 9]), (0..3000).map(|at| (at * at % 251) as u8).collect()];
        let packed = [pack(&too_wide.concat()), vec![0; 1000]].concat();
        assert_refused(open(&packed), TooLarge, Some(0), "a row of 9 images");
    }
    assert_refused(open(&gzip(&primary(32, &[900, 1 << 20]))), Truncated, Some(0), "at most");
}

#[test]
fn a_gzipped_file_is_refused_where_inflating_reaches_the_fault() {
    // Inflating on would meet the broken stream, and report that instead.
    let start = edited(&fixture("astropy_u2"), 1, &["BSCALE  = NAN"]);
    let file = [gzip(&start), gzip(&vec![0; 1 << 20]), b"\x1f\x8b broken".to_vec()].concat();
    assert_refused(open(&file), Malformed, Some(1), "BSCALE");
}

#[cfg(target_os = "linux")]
#[test]
fn a_gzipped_file_larger_than_private_memory_is_read() {
    const LIMITED: &str = "MASCCD_COV_TEST_LIMITED";
    if std::env::var_os(LIMITED).is_none() {
        let name = "fits_faults::a_gzipped_file_larger_than_private_memory_is_read";
        let output = std::process::Command::new("sh")
            .args(["-c", r#"ulimit -d 32768 && exec "$0" --exact "$1""#])
            .arg(std::env::current_exe().unwrap())
            .arg(name)
            .env(LIMITED, "1")
            .output()
            .unwrap();
        return assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
    }
    let rows = gzip(&[3; 100 * BLOCK]).repeat(250);
    let frame = open(&[gzip(&primary(8, &[BLOCK as u64, 25_000])), rows].concat()).unwrap();
    let mut last = [0.0];
    frame
        .read(masccd_cov::geometry::Image::from_index(0), 24_999..25_000, 5..6, &mut last)
        .unwrap();
    assert_eq!(last, [3.0]);
}

#[test]
fn a_tile_of_the_wrong_length_or_with_an_impossible_code_is_an_error() {
    for name in ["fpack_r_i4", "fpack_r_i2", "fpack_g1_i4", "fpack_h_i4"] {
        let file = fixture(name);
        let table = file.len() - BLOCK;
        for change in [-9, -1, 2] {
            let mut file = file.clone();
            let length = i32::from_be_bytes(file[table..table + 4].try_into().unwrap());
            file[table..table + 4].copy_from_slice(&(length + change).to_be_bytes());
            if change < 0 || name.starts_with("fpack_r") {
                assert_refused(decoded(&file), Malformed, Some(2), "tile 1:");
            }
        }
    }
    let mut file = fixture("fpack_r_i4");
    let heap = file.len() - BLOCK + 11 * 8;
    file[heap + 4] = 0xff;
    assert_refused(decoded(&file), Malformed, Some(2), "tile 1: its RICE_1 data is damaged");
    file[heap + 4] = 0x20;
    file[heap + 5..].fill(0);
    assert_refused(decoded(&file), Malformed, Some(2), "tile 1: its RICE_1 data is damaged");
}

#[test]
fn a_rice_tile_may_end_in_one_spare_byte_and_no_more() {
    const TILES: usize = 11;
    for name in ["fpack_r_i4", "fpack_r_i2"] {
        let file = fixture(name);
        let (table, heap) = (file.len() - BLOCK, file.len() - BLOCK + 8 * TILES);
        let with_spare = |spare: &[u8]| {
            let (mut rows, mut tiles) = (Vec::new(), Vec::new());
            for row in file[table..heap].chunks(8) {
                let [length, start] =
                    [0, 4].map(|at| u32::from_be_bytes(*row[at..].first_chunk().unwrap()) as usize);
                let place = [length + spare.len(), tiles.len()];
                rows.extend(place.map(|number| (number as u32).to_be_bytes()).as_flattened());
                tiles.extend([&file[heap + start..][..length], spare].concat());
            }
            let mut longer = [&file[..table], &rows, &tiles].concat();
            longer.resize(file.len(), 0);
            decoded(&edited(&longer, 2, &[&format!("PCOUNT  = {}", tiles.len())]))
        };
        for spare in [0, 1, 0xff] {
            assert_eq!(with_spare(&[spare]).unwrap(), clean(name));
        }
        assert_refused(with_spare(&[0, 0]), Malformed, Some(2), "tile 1: its RICE_1 data");
    }
}

#[test]
fn random_damage_gives_pixels_or_a_file_error() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(crate::sampling::seed(1));
    let (mut read, mut refused) = (0, 0);
    for form in forms() {
        let sound = fixture(form.name);
        let telling: Vec<_> = (0..sound.len()).filter(|&at| !b" \0".contains(&sound[at])).collect();
        let digits: Vec<_> = (0..sound.len()).filter(|&at| sound[at].is_ascii_digit()).collect();
        for _ in 0..60 {
            let mut file = sound.clone();
            for _ in 0..rng.random_range(1..4) {
                if rng.random() {
                    file[telling[rng.random_range(0..telling.len())]] = rng.random();
                } else {
                    let end = digits[rng.random_range(0..digits.len())];
                    let start = end.saturating_sub([0, 0, 2, 9, 18][rng.random_range(0..5)]);
                    file[start..=end].fill_with(|| rng.random_range(b'0'..=b'9'));
                }
            }
            match decoded(&file) {
                Ok(_) => read += 1,
                Err(Error::File { .. }) => refused += 1,
                Err(other) => panic!("{}: {other:?}", form.name),
            }
        }
    }
    assert!(read > 100 && refused > 100, "{read} read, {refused} refused");
}
