//! What a few rows tell of a frame before anything is known of it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use super::spectra::ATTEMPTS;
use crate::clean::{mad_sigma, median, quantile};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Image;

const ROWS: usize = 8;
/// Of longer rows, the last so many are read.
const COLUMNS: usize = 8192;
/// The columns that are judged together.
const PIECE: usize = 32;
/// The read noises from which light is bright.
const BRIGHT: f32 = 25.0;
/// The read noise in e⁻ that stands in for the gains. It is low, so that the cleaning never takes
/// resolved electrons for outliers.
const NOMINAL_NOISE: f64 = 0.3;

#[derive(Debug, Clone)]
pub(crate) struct Glance {
    /// Each image's noise in ADU, from the steps between pixels in the quieter columns. It is 0 for an
    /// image that is constant.
    pub noises: Vec<f64>,
    /// Whether some columns lie far above others, as in a flat.
    pub is_bright: bool,
    /// It is the same for two copies of a frame.
    pub fingerprint: u64,
}

impl Glance {
    /// The rows and columns are not empty. Images that are `excluded` (from 1) are not read.
    pub fn of(
        frame: &dyn Frame,
        (rows, columns): (&Range<usize>, &Range<usize>),
        excluded: &[usize],
    ) -> Result<Self> {
        let first = rows.len().min(ATTEMPTS[0]);
        let columns = columns.end - columns.len().min(COLUMNS)..columns.end;
        let (mut noises, mut contrasts) = (vec![0.0; frame.extent().images], Vec::new());
        let (mut pixels, mut hasher) = (vec![0.0; columns.len()], DefaultHasher::new());
        for image in (0..noises.len()).filter(|image| !excluded.contains(&(image + 1))) {
            let mut pieces = vec![(Vec::new(), Vec::new()); columns.len().div_ceil(PIECE)];
            for row in rows.clone().take(first).step_by(first.div_ceil(ROWS)) {
                frame.read(Image::from_index(image), row..row + 1, columns.clone(), &mut pixels)?;
                pixels.iter().for_each(|pixel| pixel.to_bits().hash(&mut hasher));
                let origin = pixels.iter().copied().find(|pixel| pixel.is_finite()).unwrap_or(0.0);
                for ((levels, steps), piece) in pieces.iter_mut().zip(pixels.chunks(PIECE)) {
                    levels.push(median(piece.iter().map(|pixel| (pixel - origin) as f32)));
                    let all = piece.windows(2).map(|two| (two[1] - two[0]) as f32);
                    steps.extend(all.filter(|&step| step != 0.0));
                }
            }
            let of_pieces = pieces.iter().map(|(_, steps)| mad_sigma(steps.iter().copied()));
            let noise = quantile(of_pieces.filter(|noise| noise.is_normal()), 0.2) / 2f32.sqrt();
            let levels = || pieces.iter().map(|(levels, _)| median(levels.iter().copied()));
            contrasts.push((quantile(levels(), 0.85) - quantile(levels(), 0.1)) / noise);
            noises[image] = noise.into();
        }
        Ok(Self { noises, is_bright: median(contrasts) > BRIGHT, fingerprint: hasher.finish() })
    }

    /// Gains that serve for want of any.
    pub fn nominal_gains(&self) -> Vec<f64> {
        gains_for(&self.noises, NOMINAL_NOISE)
    }
}

/// The gains that put these `noises` in ADU at so many electrons.
pub(crate) fn gains_for(noises: &[f64], electrons: f64) -> Vec<f64> {
    let gain =
        |&noise: &f64| if noise > 0.0 { (noise / electrons).clamp(1e-14, 1e14) } else { 1.0 };
    noises.iter().map(gain).collect()
}
