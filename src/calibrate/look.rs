//! What one cheap look tells of a frame, before anything is known of its sensor.
//!
//! A few rows are cut into pieces. The piece at one end of a row is overscan, and gives the read noise
//! and the zero. Light lifts other pieces above it, and brings shot noise with it, which a step in the
//! baseline does not.

use std::ops::Range;

use super::files::FrameKind;
use super::sample;
use super::thresholds::{
    FIRST_END_IS_QUIETER, LEAST_LIGHT, LIGHT_WITHOUT_NOISE, SCENE_HAS_FEATURES, SHOT_NOISE_SHOWS,
    STANDS_OUT,
};
use crate::clean::{mad_sigma, median};
use crate::discover::hdus_of;
use crate::error::Result;
use crate::frame::Frame;
use crate::measurement::Measurement;

const ROWS: usize = 24;
/// The columns of a piece, and the most pieces of a row.
const PIECE: usize = 32;
const MOST_PIECES: usize = 256;
/// The relative error of an rms from one step between pixels. Neighbouring steps share a pixel.
const ERROR_OF_A_STEP: f64 = 0.87;

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Look {
    /// Its place among the frames, from 0.
    pub frame: usize,
    pub rows: usize,
    pub columns: usize,
    pub fingerprint: u64,
    /// The HDU of each image, if they are all in one file.
    pub hdus: Vec<usize>,
    pub kind: FrameKind,
    /// The images that are not excluded, from 0.
    pub images: Vec<usize>,
    /// Each image's noise in the overscan, in ADU. It is 0 for one that is constant or excluded.
    pub noises: Vec<f64>,
    /// The logarithm of the images' typical noise.
    pub log_noise: Measurement,
    /// In ADU above the overscan: of the lit pieces, or of the whole row if none is lit.
    pub level: f64,
}

impl Look {
    /// Only these `images` (from 0) are read.
    pub(super) fn of(
        frame: &dyn Frame,
        place: usize,
        images: &[usize],
        rows: &Range<usize>,
    ) -> Result<Self> {
        let extent = frame.extent();
        let (mut noises, mut seen) = (vec![0.0; extent.images], Vec::new());
        for &image in images {
            if let Some(one) = ImageLook::of(&sample::of(frame, image, rows, ROWS)?) {
                noises[image] = one.noise;
                seen.push(one);
            }
        }
        // A dead or blind image must not decide, so the images vote.
        let votes = |kind: &FrameKind| seen.iter().filter(|one| one.kind == *kind).count();
        let kind = seen.iter().map(|one| one.kind).max_by_key(votes).unwrap_or(FrameKind::Blank);
        let levels = seen.iter().filter(|one| one.kind == kind).map(|one| one.level);
        let count = seen.len().max(1) as f64;
        let steps = count * (ROWS.min(rows.len()) * PIECE.min(extent.columns)) as f64;
        Ok(Self {
            frame: place,
            rows: extent.rows,
            columns: extent.columns,
            fingerprint: sample::fingerprint(frame, images, rows)?,
            hdus: hdus_of(frame),
            kind,
            images: images.to_vec(),
            noises,
            log_noise: Measurement {
                value: seen.iter().map(|one| one.noise.ln()).sum::<f64>() / count,
                standard_error: ERROR_OF_A_STEP / steps.sqrt(),
            },
            level: levels.sum::<f64>() / votes(&kind).max(1) as f64,
        })
    }

    pub(super) fn is_lit(&self) -> bool {
        matches!(self.kind, FrameKind::Flat | FrameKind::Scene | FrameKind::Saturated)
    }
}

struct ImageLook {
    kind: FrameKind,
    noise: f64,
    level: f64,
}

impl ImageLook {
    /// `None` for an image that is constant or has no valid pixels.
    fn of(rows: &[Vec<f32>]) -> Option<Self> {
        let extremes = Vec::from_iter(rows.iter().map(|row| extremes(row)));
        let pieces = pieces(rows.first()?.len()).map(|at| Piece::of(rows, &extremes, at));
        let pieces = Vec::from_iter(pieces);
        let mut noisy = pieces.iter().filter(|piece| piece.noise.is_normal());
        let first = noisy.next()?;
        let last = noisy.next_back().unwrap_or(first);
        // A mirrored image begins with its overscan.
        let empty = if first.noise < FIRST_END_IS_QUIETER * last.noise { first } else { last };
        let noise = empty.noise;

        let heights = Vec::from_iter(pieces.iter().map(|piece| piece.above(empty)));
        let top = heights.iter().fold(0.0, |top: f64, height| top.max(height.abs()));
        let lit = || pieces.iter().zip(&heights).filter(|(_, height)| height.abs() >= top / 2.0);
        let light = f64::from(median(lit().map(|(_, height)| height.abs() as f32)));
        let variance = f64::from(median(lit().map(|(piece, _)| piece.noise as f32))).powi(2);
        let features = f64::from(median(lit().map(|(piece, _)| piece.features as f32)));

        let is_light = light * light > LEAST_LIGHT * variance;
        let has_shot_noise = variance > SHOT_NOISE_SHOWS * noise * noise;
        let kind = match (is_light, has_shot_noise) {
            (true, true) if features > SCENE_HAS_FEATURES => FrameKind::Scene,
            (true, true) => FrameKind::Flat,
            (true, false) if light > LIGHT_WITHOUT_NOISE * noise => FrameKind::Saturated,
            _ => FrameKind::Dark,
        };
        let mean = heights.iter().sum::<f64>() / heights.len() as f64;
        let level = if kind == FrameKind::Dark { mean.abs() } else { light };
        (level.is_finite() && variance.is_finite()).then_some(Self { kind, noise, level })
    }
}

fn extremes(row: &[f32]) -> [f32; 2] {
    [f32::min, f32::max].map(|pick| row.iter().copied().fold(f32::NAN, pick))
}

/// Runs of columns that are spread evenly from the first column to the last.
fn pieces(columns: usize) -> impl Iterator<Item = Range<usize>> {
    let (count, width) = ((columns / PIECE).clamp(1, MOST_PIECES), PIECE.min(columns));
    (0..count).map(move |number| {
        let start = number * (columns - width) / (count - 1).max(1);
        start..start + width
    })
}

/// The same few columns of every row.
struct Piece {
    /// Each row's median.
    levels: Vec<f32>,
    /// From the steps between neighbours, without the outliers. It is 0 if the pixels are constant.
    noise: f64,
    /// The share of the steps that are outliers.
    features: f64,
}

impl Piece {
    fn of(rows: &[Vec<f32>], extremes: &[[f32; 2]], columns: Range<usize>) -> Self {
        let runs = || rows.iter().map(|row| &row[columns.clone()]);
        // Clipped pixels have no noise. A piece that holds some must not pass for the quiet overscan.
        let steps = runs().zip(extremes).flat_map(|(run, extremes)| {
            let is_free = |two: &&[f32]| two[0] != two[1] || !extremes.contains(&two[0]);
            run.windows(2).filter(is_free).map(|two| two[1] - two[0])
        });
        let steps = Vec::from_iter(steps.filter(|step| step.is_finite()));
        // Under one ADU of noise most steps are 0, and the limit must still let the others in.
        let limit = STANDS_OUT * mad_sigma(steps.iter().copied().filter(|&step| step != 0.0));
        let kept = || steps.iter().filter(|step| step.abs() <= limit);
        let squares: f64 = kept().map(|&step| f64::from(step).powi(2)).sum();
        let count = kept().count();
        Self {
            levels: runs().map(|run| median(run.iter().copied())).collect(),
            noise: (squares / (2 * count.max(1)) as f64).sqrt(),
            features: (steps.len() - count) as f64 / steps.len().max(1) as f64,
        }
    }

    /// By how much it lies above another piece, in a typical row.
    fn above(&self, other: &Self) -> f64 {
        median(self.levels.iter().zip(&other.levels).map(|(own, other)| own - other)).into()
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// Columns 10 to 200 of 320 hold `light` by row and column, with its shot noise up to a well of 5000.
    fn look(light: impl Fn(usize, usize) -> f64) -> Look {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let frame = Array3::from_shape_fn((4, 100, 320), |(_, row, column)| {
            let mean = if (10..200).contains(&column) { light(row, column) } else { 0.0 };
            let [shot, read]: [f64; 2] = [(); 2].map(|()| rng.sample(StandardNormal));
            1000.0 + 10.0 * ((mean + mean.sqrt() * shot).min(5000.0) + 3.0 * read)
        });
        Look::of(&frame, 0, &[0, 1, 2, 3], &(0..100)).unwrap()
    }

    #[test]
    fn the_pixels_tell_the_kind_the_level_and_the_read_noise() {
        let star = |row: usize, column: usize| f64::from(row % 10 < 3 && column % 30 < 3) * 2000.0;
        for (look, kind, level) in [
            (look(|_, _| 4.0), FrameKind::Dark, 24.0),
            (look(|_, _| 900.0), FrameKind::Flat, 9000.0),
            (look(|row, column| 80.0 + star(row, column)), FrameKind::Scene, 800.0),
            (look(|_, _| 9000.0), FrameKind::Saturated, 50_000.0),
        ] {
            assert_eq!(look.kind, kind);
            assert!((look.level / level - 1.0).abs() < 0.2, "{look:?}");
            assert!(look.log_noise.pull(30f64.ln()).abs() < 4.0, "{look:?}");
        }
        let clipped = Array3::from_shape_fn((1, 24, 200), |(_, row, column)| match column {
            7..120 => 65535.0,
            _ => 1000.0 + 30.0 * ((row + column) % 2) as f32,
        });
        let noise = Look::of(&clipped, 0, &[0], &(0..24)).unwrap().noises[0];
        assert!((noise - 30.0 / 2f64.sqrt()).abs() < 1e-6, "{noise}");
        let constant = Look::of(&Array3::<f32>::zeros((2, 9, 50)), 0, &[0, 1], &(0..9));
        assert_eq!(constant.unwrap().kind, FrameKind::Blank);
    }
}
