//! The [profile](super::profile) of the columns before the overscan, from a few rows.
//!
//! It shows where a lit active area ends, and so tells a wrong edge from a tail. The rows are the first
//! that are chosen, so that feeds and parts give the same as the whole frame.

use super::profile::Bin;
use crate::block::{Block, Coadder, Layout};
use crate::clean::{CleanChannels, Cleaner, Ground, Recipe};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::overlap;
use crate::settings::Settings;
use crate::simd::Buffer;

/// So many show a step of half an electron under 4 e⁻ of noise, to a few columns.
const ROWS: usize = 32;
const LEAST_ROWS: usize = 12;

/// The bins, counted backwards from the overscan. There are none unless `part`, whose rows start at
/// `first_row` of their frame, has the first chosen rows.
pub(crate) fn outline(settings: &Settings, part: &dyn Frame, first_row: usize) -> Result<Vec<Bin>> {
    let (extent, spacing) = (part.extent(), settings.sensor.spacing());
    let chosen = settings.rows.within(first_row.saturating_add(extent.rows));
    if !settings.measures_controls() || chosen.start < first_row || chosen.len() < LEAST_ROWS {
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
    block.load(part, first..first + chosen.len().min(ROWS))?;
    let cleaner = Cleaner::new(&layout, Recipe::Full, Ground::PartlyLit);
    let mut bins = Vec::new();
    // A few bright columns are no plateau.
    for (packet, bin) in packet_charges(&cleaner, &mut block).measured {
        bin.add_to(&mut bins, (layout.edge() as isize - 1 - packet) as usize);
    }
    Ok(bins)
}

/// Cleans a block of rows that are partly lit, and gives the charge in each of their packets, by the
/// column in which stage 1 records it. A bin's weight is its rows, or less if some channels lack it.
/// The second list has the columns that were too bright to be cleaned.
pub(crate) fn packet_charges(cleaner: &Cleaner, block: &mut Block<'_>) -> PacketCharges {
    let layout = block.layout;
    let CleanChannels { variances, bright } = cleaner.clean_each_channel(block);
    let (stack, rows) = (Coadder::relative(layout, &variances).0, block.live_rows());
    // For each packet, the sums over the rows of its products p and their weight w: p, w, p², p·w, w².
    let mut sums = vec![[0.0; 5]; stack.length];
    let (mut values, mut valid) = (Vec::new(), Vec::new());
    // The filter takes off smooth noise, such as a settling curve that changes from row to row.
    let (filter, mut filtered) =
        (Recipe::Full.filter(layout.spacing), Buffer::zeros(layout.length));
    for &row in &rows {
        block.split(row, &mut values, &mut valid);
        let own = filter.own_weights(&valid);
        filter.apply([&values, &own, &valid], &mut filtered);
        let [mut products, mut weights] = [(); 2].map(|()| vec![0.0; stack.length]);
        stack.pair_sums([&values, &filtered], &[], &mut products);
        stack.pair_sums([&valid, &own], &[], &mut weights);
        for (sums, (p, w)) in sums.iter_mut().zip(products.into_iter().zip(weights)) {
            let (p, w) = (f64::from(p), f64::from(w));
            sums.iter_mut().zip([p, w, p * p, p * w, w * w]).for_each(|(sum, one)| *sum += one);
        }
    }
    // The column means have taken one row.
    let (rows, fullest) = (rows.len() as f64, sums.iter().map(|sums| sums[1]).fold(0.0, f64::max));
    let bin = |charge: f64, variance: f64, packets: f64| {
        let bin = Bin {
            sum: charge * packets,
            weight: packets,
            variance: variance * packets * packets,
            packets,
        };
        bin.charge().map(|_| bin)
    };
    let measured = sums.iter().zip(stack.first..).map(|(&[p, w, pp, pw, ww], packet)| {
        let (mean, factor) = (p / w, rows / (rows - 1.0));
        let variance = (pp - 2.0 * mean * pw + mean * mean * ww) * (factor / w).powi(2);
        Some((packet, bin(mean * factor, variance, (rows - 1.0) * w / fullest)?))
    });
    let too_bright = bright.into_iter().map(|(packet, charge)| {
        Some((packet, bin(charge.into(), Bin::variance_from_median(charge.into(), rows), rows)?))
    });
    PacketCharges {
        measured: measured.flatten().collect(),
        too_bright: too_bright.flatten().collect(),
    }
}

pub(crate) struct PacketCharges {
    measured: Vec<(isize, Bin)>,
    too_bright: Vec<(isize, Bin)>,
}

impl PacketCharges {
    pub fn all(self) -> impl Iterator<Item = (isize, Bin)> {
        self.measured.into_iter().chain(self.too_bright)
    }
}
