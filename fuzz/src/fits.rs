//! Sound FITS files to start from, and a reading of pixels that checks itself.

use std::io::Read;
use std::ops::Range;

use masccd_cov::fits::{FitsFrame, FitsWriter, Format};
use masccd_cov::geometry::{Arrangement, Image, Selection, Split};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Estimator, Frame, Sensor};

use crate::{assert_finite, files, or_told, sensor, written};

pub const CARD: usize = 80;
pub const BLOCK: usize = 2880;

/// The fixtures, and a file of each format that the library writes.
pub fn sound_files() -> Vec<Vec<u8>> {
    let inflated = |gzipped: Vec<u8>| {
        let mut bytes = Vec::new();
        flate2::read::GzDecoder::new(&gzipped[..]).read_to_end(&mut bytes).unwrap();
        bytes
    };
    // So many rows are decoded in step.
    let frame = Simulation::new(&sensor(), 7, 100).frame(0).unwrap();
    let writer = FitsWriter::new().sensor(frame.sensor()).card("ESO DET SATURATION", 6e4).unwrap();
    let writer = writer.card("OBJECT", "it's long, ".repeat(12)).unwrap();
    let own = |&format| written(|path| writer.clone().format(format).write(path, &frame));
    let fixtures = files("tests/fixtures", "gz").into_iter().map(inflated);
    fixtures.chain(Format::ALL.iter().map(own)).collect()
}

/// A card of this name and value.
pub fn card(name: &str, value: &str) -> Vec<u8> {
    format!("{name:8}= {value:70}").into_bytes()
}

/// The arrangement that two bytes stand for. Zeros are the usual one.
pub fn arrangement(choice: u8, split: u8) -> Arrangement {
    let images = |bits: u8| {
        [Selection::default(), Selection::All, [1].into(), [2, 3].into()][usize::from(bits % 4)]
            .clone()
    };
    // The fixtures' sides are multiples of these.
    let count = |bits: u8| [1, 2, 3, 4, 5, 11, 19, 37][usize::from(bits % 8)];
    let split = Split::new(count(split), count(split >> 3)).unwrap_or_default();
    let arrangement =
        Arrangement::new().split(split).mirror(images(choice)).flip(images(choice >> 2));
    let arrangement = arrangement.invert(images(choice >> 6));
    match (choice >> 4) % 4 {
        1 => arrangement.hdus([2, 1]),
        2 => arrangement.hdus([0]),
        3 => arrangement.hdus(["sci", "1"]),
        _ => arrangement,
    }
}

/// Reads a corner of the first and the last image whole, and again row by row from another column.
/// Those take other ways through the decoders, and must give the same pixels.
pub fn read_twice(frame: &FitsFrame) {
    const MOST_ROWS: usize = 12;
    const MOST_COLUMNS: usize = 300;
    let extent = frame.extent();
    let last = |length: usize, most| length.saturating_sub(most)..length;
    let (rows, columns) = (last(extent.rows, MOST_ROWS), last(extent.columns, MOST_COLUMNS));
    for image in [0, extent.images - 1].map(Image::from_index) {
        let read = |rows: Range<usize>, columns: Range<usize>| {
            let mut pixels = vec![0.0; rows.len() * columns.len()];
            or_told(frame.read(image, rows, columns, &mut pixels)).map(|()| pixels)
        };
        let (whole, skipped) = (read(rows.clone(), columns.clone()), columns.len() / 3);
        for (at, row) in rows.clone().enumerate() {
            let part = read(row..row + 1, columns.start + skipped..columns.end);
            let Some(whole) = &whole else { continue };
            let expected = &whole[at * columns.len()..][skipped..columns.len()];
            let same = |(a, b): (&f64, &f64)| a == b || a.is_nan() && b.is_nan();
            assert!(part.unwrap().iter().zip(expected).all(same), "row {row} differs");
        }
    }
    // Measuring takes a third way, and looks for stopped readouts and clipping.
    let sensor = Sensor::builder(extent.images).spacing(1).active_columns(1).gain(1.0);
    if let Ok(sensor) = sensor.exclude(3..=extent.images).build() {
        let estimator = Estimator::new(&sensor).correction(Correction::None).rows(rows);
        assert_finite(&or_told(estimator.columns(columns).estimate(frame)));
    }
}
