//! The [profile](super::profile) of the columns before the overscan, from a few rows.
//!
//! It shows where a lit active area ends, and so tells a wrong edge from a tail. The rows are the first
//! that are chosen, so that feeds and parts give the same as the whole frame.

use super::profile::Bin;
use crate::block::{Block, Layout, Stack};
use crate::clean::{Cleaner, Ground, Recipe};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::overlap;
use crate::settings::Settings;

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
    let variances =
        Cleaner::new(&layout, Recipe::Full, Ground::PartlyLit).clean_each_channel(&mut block);

    let (stack, rows) = (Stack::relative(&layout, &variances).0, block.live_rows());
    let [mut products, mut weights] = [(); 2].map(|()| vec![0.0; stack.length]);
    let (mut values, mut valid) = (Vec::new(), Vec::new());
    // The filter takes off smooth noise, such as a settling curve that changes from row to row.
    let (filter, mut filtered) = (settings.filter(), vec![0.0; layout.length]);
    for &row in &rows {
        block.split(row, &mut values, &mut valid);
        let own = filter.own_weights(&valid);
        filter.apply([&values, &own, &valid], &mut filtered);
        stack.pair_sums([&values, &filtered], &[], &mut products);
        stack.pair_sums([&valid, &own], &[], &mut weights);
    }
    // The column means have taken one row.
    let (mut bins, rows) = (Vec::new(), rows.len() as f64);
    let fullest = weights.iter().copied().fold(0.0, f32::max);
    for (at, (&sum, &weight)) in
        products.iter().zip(&weights).enumerate().filter(|(_, (_, weight))| **weight > 0.0)
    {
        let (charge, packets) = (
            f64::from(sum / weight) * rows / (rows - 1.0),
            (rows - 1.0) * f64::from(weight / fullest),
        );
        // Every row counts alike, and the variance is a stand-in: it depends on what is being tested.
        let bin = Bin { sum: charge * packets, weight: packets, variance: packets, packets };
        if charge.is_finite() {
            bin.add_to(&mut bins, (layout.edge() as isize - 1 - stack.first) as usize - at);
        }
    }
    Ok(bins)
}
