//! The fixtures, and ways to read and to damage them.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use masccd_cov::fits::{FitsFrame, FitsOptions, FitsWriter};
use masccd_cov::geometry::Image;
use masccd_cov::ndarray::Array3;
use masccd_cov::{Error, FileFault, Frame, Result};

pub const BLOCK: usize = 2880;

/// A line of `tests/fixtures/forms.txt`.
pub struct Form {
    pub name: &'static str,
    pub pixels: Array3<f64>,
    pub tolerance: f64,
    /// Of astropy's reading, where the file has lost digits.
    pub checksum: Option<u64>,
}

pub fn forms() -> impl Iterator<Item = Form> {
    include_str!("../fixtures/forms.txt").lines().skip(1).map(|line| {
        let words: Vec<_> = line.split(' ').collect();
        let [scale, offset, tolerance] = [2, 3, 4].map(|i| words[i].parse::<f64>().unwrap());
        let shape = [5, 6, 7].map(|i| words[i].parse::<usize>().unwrap());
        let pixels = Array3::from_shape_fn(shape, |at| pattern(words[1], at) * scale + offset);
        Form { name: words[0], pixels, tolerance, checksum: u64::from_str_radix(words[8], 16).ok() }
    })
}

/// As in `tests/fixtures/make.py`.
pub fn pattern(name: &str, (image, row, column): (usize, usize, usize)) -> f64 {
    let key = (image * 1_000_003 + row * 1009 + column + 1) as u64;
    let hashed = ((key * key).wrapping_mul(2_654_435_761) >> 7) % (1 << 32);
    match name {
        "holes" if row == 4 => 7.0,
        "holes" if hashed.is_multiple_of(23) => f64::NAN,
        "holes" if column == 3 => 0.0,
        "level" | "holes" => (hashed % 200) as f64,
        "sparse" => ((row + image) % 5 + column % 7 * 11) as f64,
        _ => match name["rough".len()..].parse::<usize>().unwrap() {
            bits if column == 50 && row % 2 == 1 => (1u64 << (row + 7).min(bits - 1)) as f64,
            bits => (hashed % (1 << (row % (bits + 1)))) as f64,
        },
    }
}

pub fn clean(name: &str) -> Array3<f64> {
    forms().find(|form| form.name == name).unwrap().pixels
}

pub fn checksum(pixels: &Array3<f64>) -> u64 {
    pixels.iter().fold(0xcbf2_9ce4_8422_2325, |total, &x| {
        let word = if x.is_nan() { -1e300 } else { x + 0.0 }.to_bits();
        let total = (total ^ word).wrapping_mul(0x100_0000_01b3);
        total ^ total >> 32
    })
}

pub fn gzipped_fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/{name}.gz"))
}

/// A test that calls this must be `#[ignore]`, so that it shows as skipped unless it is asked for.
pub fn real_frame(name: &str) -> FitsFrame {
    let folder = std::env::var_os("MASCCD_COV_FRAMES");
    let folder = folder.expect("MASCCD_COV_FRAMES must name the folder of the real frames");
    FitsFrame::open(Path::new(&folder).join(name)).unwrap()
}

pub fn fixture(name: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(gzipped_fixture(name)).unwrap();
    flate2::read::GzDecoder::new(file).read_to_end(&mut bytes).unwrap();
    bytes
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn written(writer: &FitsWriter, frame: &impl Frame) -> Result<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("frame.fits");
    let result = writer.write(&path, frame);
    assert_eq!(entries(folder.path()), usize::from(result.is_ok()));
    result.map(|()| std::fs::read(path).unwrap())
}

pub fn entries(folder: &Path) -> usize {
    std::fs::read_dir(folder).unwrap().count()
}

pub fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn open(bytes: &[u8]) -> Result<FitsFrame> {
    open_with(&FitsOptions::new(), bytes)
}

pub fn open_with(options: &FitsOptions, bytes: &[u8]) -> Result<FitsFrame> {
    let mut file = tempfile::Builder::new().suffix("-frame.fits").tempfile().unwrap();
    file.write_all(bytes).unwrap();
    options.open(file.path())
}

pub fn pixels(frame: &FitsFrame) -> Result<Array3<f64>> {
    let extent = frame.extent();
    let mut all = Array3::zeros((extent.images, extent.rows, extent.columns));
    for (index, mut image) in all.outer_iter_mut().enumerate() {
        let out = image.as_slice_mut().unwrap();
        frame.read(Image::from_index(index), 0..extent.rows, 0..extent.columns, out)?;
    }
    Ok(all)
}

pub fn decoded(bytes: &[u8]) -> Result<Array3<f64>> {
    pixels(&open(bytes)?)
}

pub fn header(cards: &[&str]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for card in cards.iter().chain(&["END"]) {
        bytes.extend(card.bytes().chain(std::iter::repeat(b' ')).take(80));
    }
    bytes.resize(bytes.len().next_multiple_of(BLOCK), b' ');
    bytes
}

/// Where each HDU begins.
pub fn starts(file: &[u8]) -> Vec<usize> {
    let blocks = (0..file.len()).step_by(BLOCK);
    blocks.filter(|&at| at == 0 || file[at..].starts_with(b"XTENSION")).collect()
}

/// The file with cards set in one header. `+` before a card adds it even if its name is there, and
/// `-NAME` deletes one.
pub fn edited(file: &[u8], hdu: usize, changes: &[&str]) -> Vec<u8> {
    let start = starts(file)[hdu];
    let lines = file[start..].chunks(80).take_while(|card| !card.starts_with(b"END  "));
    let mut cards: Vec<_> = lines.map(|card| str::from_utf8(card).unwrap()).collect();
    let end = start + (80 * cards.len() + 80).next_multiple_of(BLOCK);
    for change in changes {
        let name = |card: &str| card.split('=').next().unwrap().trim().to_owned();
        let found =
            cards.iter().position(|card| name(card) == name(change.trim_start_matches('-')));
        match found {
            Some(index) if change.starts_with('-') => drop(cards.remove(index)),
            Some(index) => cards[index] = change,
            None => cards.push(change.trim_start_matches('+')),
        }
    }
    [&file[..start], &header(&cards), &file[end..]].concat()
}

#[track_caller]
pub fn assert_refused<T>(result: Result<T>, kind: FileFault, at: Option<usize>, cause: &str) {
    let Err(error) = result else { panic!("accepted, but expected {kind:?}: {cause}") };
    let Error::File { path, hdu, fault, reason, .. } = &error else { panic!("{error:?}") };
    assert_eq!((*fault, *hdu), (kind, at), "{error}");
    assert!(reason.contains(cause), "{error} does not say {cause:?}");
    assert!(error.to_string().contains(&*path.to_string_lossy()) && path.file_name().is_some());
}
