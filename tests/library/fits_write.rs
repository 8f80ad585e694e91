//! The writer, through the reader.

use masccd_cov::Frame;
use masccd_cov::fits::{FitsFrame, FitsWriter, Format};
use masccd_cov::geometry::Image;
use masccd_cov::ndarray::Array3;

#[test]
fn every_format_gives_the_pixels_back() {
    let folder = tempfile::tempdir().unwrap();
    let pixels =
        Array3::from_shape_fn((2, 9, 333), |(i, r, c)| ((i + 7 * r + 1) * c * c % 1009) as f64);
    for &format in Format::ALL {
        let path = folder.path().join(format.name());
        FitsWriter::new().format(format).write(&path, &pixels).unwrap();
        let mut out = vec![0.0; 9 * 333];
        FitsFrame::open(&path).unwrap().read(Image::from_index(1), 0..9, 0..333, &mut out).unwrap();
        assert_eq!(out, pixels.as_slice().unwrap()[9 * 333..]);
    }
}
