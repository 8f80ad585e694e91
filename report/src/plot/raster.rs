//! Images and matrices, as a PNG inside the SVG: a rectangle for each cell would take megabytes.

use std::ops::Range;

use base64::prelude::{BASE64_STANDARD, Engine};
use masccd_cov::ndarray::Array2;

use super::axis::{Axis, Ruler};

/// Each cell is this many pixels wide, for viewers that would blur it as they enlarge it.
const ENLARGEMENT: usize = 3;

/// The pixels that something covers, across and down.
pub(super) type Place = (Range<i32>, Range<i32>);

#[derive(Clone, Copy)]
pub enum Palette {
    Grey,
    Viridis,
}

/// Values as colours. Row 0 is at the bottom.
pub struct Raster {
    pub values: Array2<f64>,
    /// The colour bar. Values beyond its limits get the colour of its end.
    pub axis: Axis,
    pub palette: Palette,
}

impl Raster {
    pub(super) fn ruler(&self) -> Ruler {
        self.axis.fit(self.values.iter().copied())
    }

    pub(super) fn image(&self, place: Place) -> Result<String, png::EncodingError> {
        let ruler = self.ruler();
        self.element(&self.values.mapv(|value| (ruler.share(value) * 255.0).round() as u8), place)
    }

    pub(super) fn colour_bar(&self, place: Place) -> Result<String, png::EncodingError> {
        self.element(&Array2::from_shape_fn((256, 1), |(level, _)| level as u8), place)
    }

    fn element(&self, levels: &Array2<u8>, (x, y): Place) -> Result<String, png::EncodingError> {
        let (rows, columns) = (levels.nrows() * ENLARGEMENT, levels.ncols() * ENLARGEMENT);
        let cell =
            |at: usize| [(rows - 1 - at / columns) / ENLARGEMENT, at % columns / ENLARGEMENT];
        let pixels: Vec<_> = (0..rows * columns).map(|at| levels[cell(at)]).collect();
        let colour = |level: u8| match self.palette {
            Palette::Grey => [level; 3],
            Palette::Viridis => colorous::VIRIDIS.eval_rational(level.into(), 256).as_array(),
        };

        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, columns as u32, rows as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette((0..=255).flat_map(colour).collect::<Vec<_>>());
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&pixels)?;
        writer.finish()?;
        Ok(format!(
            "<image x=\"{}\" y=\"{}\" width=\"{}\" height=\"{}\" preserveAspectRatio=\"none\" \
             href=\"data:image/png;base64,{}\"/>\n",
            x.start,
            y.start,
            x.len(),
            y.len(),
            BASE64_STANDARD.encode(bytes)
        ))
    }
}
