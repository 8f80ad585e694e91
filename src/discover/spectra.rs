//! The cross-spectra of every pair of images, summed over cleaned rows.

use std::ops::Range;

use ndarray::{Array2, Array3};

use super::fourier::{Fourier, TwoRows};
use super::instant::Instant;
use crate::block::{BLOCK_ROWS, Block, Grid, Layout, fold_blocks};
use crate::clean::{Cleaner, Ground, MIN_ROWS, Recipe};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::{Amplifier, Sensor, overlap};
use crate::merge::Merge;
use crate::simd::{Buffer, SPECTRA, VECTOR, add_cross_spectra, add_squares};

/// The rows that have been read at each attempt to decide.
pub(crate) const ATTEMPTS: [usize; 3] = [4 * BLOCK_ROWS, 16 * BLOCK_ROWS, 64 * BLOCK_ROWS];

/// Windows of over so many columns get an attempt before those, with half the first one's rows. It has as many pixels
/// as a usual frame's first.
pub(super) const WIDE_WINDOW: usize = 2048;

/// The windows, cut on the left to a width that bounds the memory.
pub(crate) fn bounded_layout(
    sensor: &Sensor,
    window: impl Fn(Amplifier) -> Range<usize>,
) -> Layout {
    let width = ((1 << 17) / sensor.amplifiers().len()).min(8192);
    let ends = sensor.amplifiers_in_use().into_iter().map(|amplifier| window(amplifier).end);
    let end = ends.max().unwrap_or(0);
    Layout::new(sensor, |amplifier| overlap(&window(amplifier), &(end.saturating_sub(width)..end)))
}

/// Sums over rows, of pixels in units of their channel's noise.
pub(super) struct CrossSpectra {
    /// For each pair of channels, the real and the imaginary part of `conj(x)·y`, in whole vectors. Its
    /// transform peaks at the lag by which y follows x.
    pub cross: Array3<f32>,
    /// For each channel, its own spectrum.
    pub power: Array2<f32>,
    /// For each channel, the squares in each column.
    pub profile: Array2<f32>,
    /// For each channel, its rows less those that the column means took.
    pub freedom: Vec<f32>,
    pub instant: Instant,
}

impl CrossSpectra {
    fn zeros(channels: usize, fourier: &Fourier) -> Self {
        Self {
            cross: Array3::zeros((
                channels * (channels - 1) / 2,
                2,
                fourier.bins().next_multiple_of(VECTOR),
            )),
            power: Array2::zeros((channels, fourier.bins())),
            profile: Array2::zeros((channels, fourier.length())),
            freedom: vec![0.0; channels],
            instant: Instant::default(),
        }
    }
}

impl Merge for CrossSpectra {
    fn merge(&mut self, other: &Self) {
        self.cross += &other.cross;
        self.power += &other.power;
        self.profile += &other.profile;
        self.instant.merge(&other.instant);
        self.freedom.iter_mut().zip(&other.freedom).for_each(|(mine, theirs)| *mine += theirs);
    }
}

/// The spectra of the first rows of a frame, to which more can be added.
pub(super) struct Spectra<'a> {
    pub layout: &'a Layout,
    pub fourier: Fourier,
    /// The largest lag that does not wrap around.
    pub reach: usize,
    pub sums: CrossSpectra,
    /// The rows that have been read.
    pub rows: usize,
    unread: Range<usize>,
    first_column: usize,
}

impl<'a> Spectra<'a> {
    pub fn new(layout: &'a Layout, rows: Range<usize>) -> Self {
        let windows =
            || layout.channels.iter().map(|channel| &channel.window).filter(|w| !w.is_empty());
        let first_column = windows().map(|window| window.start).min().unwrap_or(0);
        let span = windows().map(|window| window.end - first_column).max().unwrap_or(0);
        let reach = span * 7 / 10;
        let fourier = Fourier::at_least(span + reach);
        let sums = CrossSpectra::zeros(layout.channels.len(), &fourier);
        Self { layout, fourier, reach, sums, rows: 0, unread: rows, first_column }
    }

    /// Reads on until it holds this many rows, and tells whether there were any more.
    pub fn read_up_to(&mut self, frame: &dyn Frame, total: usize) -> Result<bool> {
        let count = total.saturating_sub(self.rows).min(self.unread.len());
        if count == 0 {
            return Ok(false);
        }
        let rows = self.unread.start..self.unread.start + count;
        let blocks = Grid::through(rows.start).blocks(rows).filter(|rows| rows.len() >= MIN_ROWS);
        let cleaner = Cleaner::new(self.layout, Recipe::Full, Ground::PartlyLit);
        let measure = |rows, block: &mut Block<'_>| {
            block.load(frame, rows)?;
            let scale = |variance: f32| if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
            let scales: Vec<_> =
                cleaner.clean_each_channel(block).variances.into_iter().map(scale).collect();
            Ok(self.of_block(block, &scales))
        };
        let zeros = CrossSpectra::zeros(self.layout.channels.len(), &self.fourier);
        let bytes = zeros.cross.len() * size_of::<f32>();
        let added = fold_blocks(self.layout, blocks, zeros, bytes, measure)?;
        self.sums.merge(&added);
        self.rows += count;
        self.unread.start += count;
        Ok(true)
    }

    fn of_block(&self, block: &Block<'_>, scales: &[f32]) -> CrossSpectra {
        let (channels, mut sums) = (scales.len(), CrossSpectra::zeros(scales.len(), &self.fourier));
        let (bins, mut transform) = (sums.cross.dim().2, TwoRows::new(&self.fourier));
        sums.instant = Instant::of(block, scales);
        // For each channel, for each row, the real parts and then the imaginary ones.
        let size = SPECTRA * 2 * bins;
        let mut batch = Buffer::zeros(channels * size);
        let mut powers = Buffer::zeros(channels * bins);
        for rows in block.live_rows().chunks(SPECTRA) {
            for channel in (0..channels).filter(|&channel| scales[channel] > 0.0) {
                let start = self.layout.channels[channel].window.start - self.first_column;
                let own = &mut batch[channel * size..][..size];
                own[rows.len().div_ceil(2) * 4 * bins..].fill(0.0);
                for (rows, out) in rows.chunks(2).zip(own.chunks_exact_mut(4 * bins)) {
                    let pixels =
                        [rows[0], rows[rows.len() - 1]].map(|row| block.channel(row, channel));
                    let scales =
                        [scales[channel], if rows.len() == 2 { scales[channel] } else { 0.0 }];
                    transform.apply(
                        (pixels, scales),
                        start,
                        slice(sums.profile.row_mut(channel)),
                        out,
                    );
                }
                own.chunks_exact(bins)
                    .for_each(|part| add_squares(&mut powers[channel * bins..], part));
            }
            add_cross_spectra(&batch, channels, slice(sums.cross.view_mut()));
        }
        sums.power
            .indexed_iter_mut()
            .for_each(|((channel, bin), sum)| *sum = powers[channel * bins + bin]);
        for channel in (0..channels).filter(|&channel| scales[channel] > 0.0) {
            let live = (0..block.rows).filter(|&row| block.valid(row, channel) > 0).count();
            sums.freedom[channel] = live.saturating_sub(1) as f32;
        }
        sums
    }
}

fn slice<D: ndarray::Dimension>(view: ndarray::ArrayViewMut<'_, f32, D>) -> &mut [f32] {
    view.into_slice().expect("the arrays are in standard layout")
}
