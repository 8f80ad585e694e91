//! What a block's overscan tells: each row's offsets, and the noise between the channels.

use std::ops::Range;

use nalgebra::DMatrix;
use ndarray::Array2;

use super::offsets;
use crate::block::{Block, Layout};
use crate::clean::{Cleaner, own_variances};
use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::Image;

/// The instants, for each channel, that tell their covariance well enough to gain by it.
const LEAST_INSTANTS: usize = 30;
/// The least part of a pixel's variance that is taken for noise, where the rest is spurious charge.
const NOISE_FLOOR: f64 = 0.02;

/// The amplifiers' noise, in e⁻². A channel that is left out has zeros.
#[derive(Debug, Clone)]
pub(super) struct Noise {
    /// K.
    pub covariance: DMatrix<f64>,
    /// Each channel's variance without what it shares.
    pub own: Vec<f64>,
    /// The pixels that each channel's offset rests on, in a row.
    pub offset_pixels: Vec<f64>,
}

/// Whole rows that have been loaded, as a frame again. It saves reading them twice.
struct Loaded<'a>(&'a Block<'a>, Extent);

impl Frame for Loaded<'_> {
    fn extent(&self) -> Extent {
        self.1
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        let channels = self.0.layout.channels.iter().enumerate();
        for (at, channel) in channels.filter(|(_, channel)| channel.amplifier.image() == image) {
            for (row, out) in rows.clone().zip(out.chunks_exact_mut(columns.len())) {
                let (centre, gain) = (self.0.centres(row)[at], channel.amplifier.gain());
                let pixels = out.iter_mut().zip(&self.0.channel(row, at)[columns.clone()]);
                pixels.for_each(|(out, &pixel)| *out = (f64::from(pixel) + centre) * gain);
            }
        }
        Ok(())
    }
}

pub(super) struct Overscan<'a> {
    pub layout: &'a Layout,
    pub cleaner: Cleaner,
    /// The packets that hold other charge, by the columns in which stage 1 records them.
    pub cut: Vec<Range<isize>>,
    /// Each channel's spurious charge, in e⁻.
    pub charges: Vec<f64>,
}

impl Overscan<'_> {
    /// Subtracts each row's offsets from a block of `whole` rows, and masks the channels that have none.
    /// Returns their noise, and leaves the `clean` overscan for its holes.
    pub fn subtract(
        &self,
        whole: &mut Block<'_>,
        clean: &mut Block<'_>,
        extent: Extent,
    ) -> Result<Noise> {
        clean.load(&Loaded(whole, extent), 0..whole.rows)?;
        self.cut.iter().for_each(|packets| _ = clean.mask_packets(packets.clone()));
        let variances = self.cleaner.clean_each_channel(clean).0;
        let mut offset_pixels = vec![0.0; variances.len()];
        for (at, pixels) in offset_pixels.iter_mut().enumerate() {
            match variances[at] > 0.0 {
                true => *pixels = offsets::subtract(whole, clean, at),
                false => (0..whole.rows).for_each(|row| _ = whole.mask_channel(row, at)),
            }
        }
        let (mut covariance, instants) = self.covariance(whole, clean, &variances);
        for (at, charge) in self.charges.iter().enumerate() {
            // The ridge keeps a duplicated image solvable.
            let variance = covariance[(at, at)];
            covariance[(at, at)] =
                (variance - charge).max(NOISE_FLOOR * variance) + 1e-4 * variance;
        }
        let own = own_variances(&covariance, instants);
        Ok(Noise { covariance, own, offset_pixels })
    }

    /// From the instants at which all channels are in their clean overscan, and the number of those. The
    /// pickup that the cleaning would remove is in it, since the image has that too.
    fn covariance(
        &self,
        whole: &Block<'_>,
        clean: &Block<'_>,
        variances: &[f32],
    ) -> (DMatrix<f64>, f64) {
        let alive = Vec::from_iter((0..variances.len()).filter(|&at| variances[at] > 0.0));
        let windows = || alive.iter().map(|&at| &self.layout.channels[at].window);
        let columns = windows().map(|window| window.start).max().unwrap_or(0)
            ..windows().map(|window| window.end).min().unwrap_or(0);
        let (width, rows) = (columns.len(), whole.rows);
        let (mut pixels, mut kept) =
            (Array2::zeros((variances.len(), rows * width)), vec![true; rows * width]);
        for &at in alive.iter().filter(|_| width > 0) {
            let first = columns.start - self.layout.channels[at].window.start;
            for (row, kept) in kept
                .chunks_exact_mut(width)
                .enumerate()
                .filter(|&(row, _)| clean.holes(row)[at] > 0)
            {
                kept.iter_mut()
                    .zip(&clean.channel(row, at)[first..])
                    .for_each(|(kept, pixel)| *kept &= !pixel.is_nan());
            }
        }
        let mut counts = vec![0.0f32; width];
        kept.iter()
            .zip((0..width).cycle())
            .for_each(|(&kept, column)| counts[column] += f32::from(kept));
        for &at in alive.iter().filter(|_| width > 0) {
            let (own, mut sums) =
                (pixels.row_mut(at).into_slice().expect("rows are contiguous"), vec![0.0; width]);
            for (row, (own, kept)) in
                own.chunks_exact_mut(width).zip(kept.chunks_exact(width)).enumerate()
            {
                for (((own, sum), &pixel), &kept) in own
                    .iter_mut()
                    .zip(&mut sums)
                    .zip(&whole.channel(row, at)[columns.clone()])
                    .zip(kept)
                {
                    *own = if kept { pixel } else { 0.0 };
                    *sum += *own;
                }
            }
            // What is the same in every row is no noise.
            for (own, kept) in own.chunks_exact_mut(width).zip(kept.chunks_exact(width)) {
                for ((own, &kept), (sum, count)) in
                    own.iter_mut().zip(kept).zip(sums.iter().zip(&counts))
                {
                    *own -= if kept { sum / count } else { 0.0 };
                }
            }
        }
        let instants: f64 = counts.iter().map(|&count| f64::from(count - 1.0).max(0.0)).sum();
        let (products, size) = (pixels.dot(&pixels.t()), variances.len());
        if instants < (LEAST_INSTANTS * alive.len()) as f64
            || !products.iter().all(|sum: &f32| sum.is_finite())
        {
            return (
                DMatrix::from_fn(size, size, |a, b| if a == b { variances[a].into() } else { 0.0 }),
                f64::MAX,
            );
        }
        // The offsets have taken one pixel of the wider window.
        let window = |at: usize| self.layout.channels[at].window.len().max(2) as f64;
        let element = |a, b| {
            f64::from(products[[a, b]]) / instants / (1.0 - window(a).max(window(b)).recip())
        };
        (DMatrix::from_fn(size, size, element), instants)
    }
}
