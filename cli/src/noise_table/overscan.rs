//! A simulated frame that several estimators read, generated once.

use std::ops::Range;

use masccd_cov::frame::Extent;
use masccd_cov::geometry::Image;
use masccd_cov::simulate::SimulatedFrame;
use masccd_cov::{Frame, Result};

/// Holds each image's overscan. Other columns are generated as usual.
pub struct KeptOverscan<'a> {
    frame: &'a SimulatedFrame,
    /// In file order: the columns, and their pixels row after row.
    images: Vec<(Range<usize>, Vec<f64>)>,
}

impl<'a> KeptOverscan<'a> {
    pub fn new(frame: &'a SimulatedFrame) -> Result<Self> {
        let Extent { images, rows, columns } = frame.extent();
        let mut images = vec![(0..0, Vec::new()); images];
        for amplifier in frame.sensor().amplifiers() {
            let overscan = amplifier.overscan(columns);
            let mut pixels = vec![0.0; rows * overscan.len()];
            frame.read(amplifier.image(), 0..rows, overscan.clone(), &mut pixels)?;
            images[amplifier.image().index()] = (overscan, pixels);
        }
        Ok(Self { frame, images })
    }
}

impl Frame for KeptOverscan<'_> {
    fn extent(&self) -> Extent {
        self.frame.extent()
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent().check(image, &rows, &columns, out.len())?;
        let (kept, pixels) = &self.images[image.index()];
        if columns.is_empty() || columns.start < kept.start {
            return self.frame.read(image, rows, columns, out);
        }
        for (row, out) in rows.zip(out.chunks_exact_mut(columns.len())) {
            out.copy_from_slice(
                &pixels[row * kept.len() + columns.start - kept.start..][..out.len()],
            );
        }
        Ok(())
    }
}
