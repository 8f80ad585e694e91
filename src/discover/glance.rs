//! What a few rows tell of a frame before anything is known of it.

use std::ops::Range;

use super::spectra::ATTEMPTS;
use crate::clean::{mad_sigma, quantile};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Image;

const ROWS: usize = 8;
/// Of longer rows, the last so many are read.
const COLUMNS: usize = 8192;
/// The columns that are judged together.
const PIECE: usize = 32;
/// The read noise in e⁻ that stands in for the gains. It is low, so that the cleaning never takes
/// resolved electrons for outliers.
pub(crate) const NOMINAL_NOISE: f64 = 0.3;

#[derive(Debug, Clone)]
pub(crate) struct Glance {
    /// Each image's noise in ADU, from the steps between pixels in the quieter columns. It is 0 for an
    /// image that is constant.
    pub noises: Vec<f64>,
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
        let (mut noises, mut pixels) = (vec![0.0; frame.extent().images], vec![0.0; columns.len()]);
        for image in (0..noises.len()).filter(|image| !excluded.contains(&(image + 1))) {
            let mut pieces = vec![Vec::new(); columns.len().div_ceil(PIECE)];
            for row in rows.clone().take(first).step_by(first.div_ceil(ROWS)) {
                frame.read(Image::from_index(image), row..row + 1, columns.clone(), &mut pixels)?;
                for (steps, piece) in pieces.iter_mut().zip(pixels.chunks(PIECE)) {
                    let all = piece.windows(2).map(|two| (two[1] - two[0]) as f32);
                    steps.extend(all.filter(|&step| step != 0.0));
                }
            }
            let of_pieces = pieces.into_iter().map(mad_sigma);
            noises[image] =
                (quantile(of_pieces.filter(|noise| noise.is_normal()), 0.2) / 2f32.sqrt()).into();
        }
        Ok(Self { noises })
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
