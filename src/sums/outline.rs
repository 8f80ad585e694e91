//! The [profile](super::profile) of the columns before the overscan, from a few rows.
//!
//! It shows where a lit active area ends, and so tells a wrong edge from a tail. The rows are the first
//! that are chosen, so that feeds and parts give the same as the whole frame.

use super::profile::Bin;
use super::thresholds::{LEAST_OUTLINE_ROWS, OUTLINE_ROWS};
use crate::block::{Block, Coadder, Layout};
use crate::clean::{BrightColumn, CleanChannels, Cleaner, Ground, Recipe};
use crate::covariance::RowScatter;
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::overlap;
use crate::settings::Settings;
use crate::simd::{Buffer, add_and_count, add_products};

/// The bins, counted backwards from the overscan. There are none unless `part`, whose rows start at
/// `first_row` of their frame, has the first chosen rows.
pub(crate) fn outline(settings: &Settings, part: &dyn Frame, first_row: usize) -> Result<Vec<Bin>> {
    let (extent, spacing) = (part.extent(), settings.sensor.spacing());
    let chosen = settings.rows.within(first_row.saturating_add(extent.rows));
    if !settings.measures_controls()
        || chosen.start < first_row
        || chosen.len() < LEAST_OUTLINE_ROWS
    {
        return Ok(Vec::new());
    }
    let layout = Layout::new(&settings.sensor, |amplifier| {
        let before = amplifier.stage().index() * spacing..amplifier.transfers();
        overlap(&before, &settings.columns.within(extent.columns))
    });
    if layout.channels.iter().filter(|channel| !channel.window.is_empty()).count() < 2 {
        return Ok(Vec::new());
    }
    let (mut block, first) = (Block::new(&layout), chosen.start - first_row);
    block.load(part, first..first + chosen.len().min(OUTLINE_ROWS))?;
    log::debug!(
        "rows {:?}: their active area is cleaned too, to find its edge",
        block.frame_rows()
    );
    let cleaner = Cleaner::new(&layout, Recipe::Full, Ground::PartlyLit);
    let mut bins = Vec::new();
    // A few bright columns are no plateau.
    for (packet, bin) in packet_charges(&cleaner, &mut block, OUTLINE_ROWS).measured {
        bin.add_to(&mut bins, (layout.edge() as isize - 1 - packet) as usize);
    }
    Ok(bins)
}

/// The charge in each packet of a block, by the column in which stage 1 records it. A bin's weight is its
/// rows, or less if some channels lack it.
pub(crate) struct PacketCharges {
    measured: Vec<(isize, Bin)>,
    /// The columns that were too bright to be cleaned.
    too_bright: Vec<(isize, Bin)>,
}

impl PacketCharges {
    pub fn all(self) -> impl Iterator<Item = (isize, Bin)> {
        self.measured.into_iter().chain(self.too_bright)
    }
}

/// Cleans a block of rows that are partly lit, and measures its packets.
///
/// Light that changes down the rows leaves a step in each row, which the filter would spread as charge over the
/// columns about an edge. So each column loses its mean again in every strip of so many rows.
pub(crate) fn packet_charges(
    cleaner: &Cleaner,
    block: &mut Block<'_>,
    strip_rows: usize,
) -> PacketCharges {
    let CleanChannels { variances, bright } = cleaner.clean_each_channel(block);
    let (coadder, rows) = (Coadder::relative(block.layout, &variances), block.live_rows());
    let mut sums = vec![OverRows::default(); coadder.length];
    rows.chunks(strip_rows).for_each(|strip| add_strip(block, &coadder, strip, &mut sums));
    let fullest = sums.iter().map(|sums| sums.weights).fold(0.0, f64::max);
    let measured = sums.iter().zip(coadder.first..);
    let too_bright = |BrightColumn { column, charge }| {
        let (charge, rows) = (f64::from(charge), rows.len() as f64);
        Some((column, bin(charge, Bin::variance_from_median(charge, rows), rows)?))
    };
    PacketCharges {
        measured: measured
            .filter_map(|(sums, column)| Some((column, sums.bin(rows.len(), fullest)?)))
            .collect(),
        too_bright: bright.into_iter().filter_map(too_bright).collect(),
    }
}

/// One packet's sums over the rows, of its products p and of their weight w.
#[derive(Debug, Clone, Copy, Default)]
struct OverRows {
    products: f64,
    weights: f64,
    /// Of p², p·w and w².
    products_squared: f64,
    both: f64,
    weights_squared: f64,
}

fn add_strip(block: &Block<'_>, coadder: &Coadder<'_>, rows: &[usize], sums: &mut [OverRows]) {
    let length = block.layout.length;
    let (mut means, mut counts) = (vec![0.0; length], vec![0.0f32; length]);
    rows.iter().for_each(|&row| add_and_count(&mut means, &mut counts, block.row(row)));
    means.iter_mut().zip(&counts).for_each(|(sum, count)| *sum /= count.max(1.0));
    // The share of a product that the means leave.
    let left = Vec::from_iter(counts.iter().map(|count| 1.0 - count.max(1.0).recip()));

    let (mut values, mut valid) = (Vec::new(), Vec::new());
    // The filter takes off smooth noise, such as a settling curve that changes from row to row.
    let filter = Recipe::Full.filter(block.layout.spacing);
    let mut filtered = Buffer::zeros(length);
    for &row in rows {
        block.split(row, &mut values, &mut valid);
        add_products(&mut values, -1.0, &means, &valid);
        let mut own = filter.own_weights(&valid);
        filter.apply([&values, &own, &valid], &mut filtered);
        own.iter_mut().zip(&left).for_each(|(own, left)| *own *= left);
        let (mut products, mut weights) = (vec![0.0; coadder.length], vec![0.0; coadder.length]);
        coadder.pair_sums([&values, &filtered], &[], &mut products);
        coadder.pair_sums([&valid, &own], &[], &mut weights);
        for (sums, (product, weight)) in sums.iter_mut().zip(products.into_iter().zip(weights)) {
            sums.add(product.into(), weight.into());
        }
    }
}

impl OverRows {
    fn add(&mut self, product: f64, weight: f64) {
        self.products += product;
        self.weights += weight;
        self.products_squared += product * product;
        self.both += product * weight;
        self.weights_squared += weight * weight;
    }

    /// The bin of so many `rows`, where the `fullest` packet has these weights.
    fn bin(self, rows: usize, fullest: f64) -> Option<Bin> {
        let mean = self.products / self.weights;
        let squares =
            self.products_squared - 2.0 * mean * self.both + mean * mean * self.weights_squared;
        // This scatter allows for no fitted figure, so the error of 32 rows is 3 % too small.
        let variance = RowScatter::new(rows, 0)?.variance(squares);
        // The column means have taken one row.
        let packets = (rows as f64 - 1.0) * self.weights / fullest;
        bin(mean, variance / self.weights.powi(2), packets)
    }
}

/// The bin of a charge with this variance, unless either is not a number.
fn bin(charge: f64, variance: f64, packets: f64) -> Option<Bin> {
    let variance = variance * packets * packets;
    let bin = Bin { sum: charge * packets, weight: packets, variance, packets };
    bin.charge().map(|_| bin)
}
