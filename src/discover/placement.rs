//! Images that are not stored as a sensor's description says: mirrored, or aligned already.
//!
//! Each image of whole rows is laid on the others in each of those ways, and the way in which it shares
//! their charge is its own. If all are mirrored, their lags are just those of the reverse cabling. Only
//! the place of the active area tells the two apart, or the charge that grows from stage to stage.

use std::ops::Range;

use super::instant::RowMean;
use crate::block::{Block, Layout, fold_blocks};
use crate::clean::{Cleaner, Ground, MIN_ROWS, Recipe};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::{Sensor, Span};
use crate::merge::merge_fields;
use crate::simd::{VECTOR, add_scaled, dot};

/// Whole rows are wide, so their blocks are short.
const ROWS: usize = 64;
/// The standard errors that decide.
const CLEAR: f64 = 5.0;

/// The ways to lay an image.
const AS_GIVEN: usize = 0;
const MIRRORED: usize = 1;
const ALIGNED: usize = 2;

/// Mean products, in e⁻², over the packets that every stage reads.
#[derive(Debug, Clone, Default)]
pub(super) struct Placement {
    /// For each channel and each way: with the others as given, and with the others mirrored.
    products: Vec<RowMean>,
    /// Where the active area should lie, less where it would in mirrored images.
    active_area: RowMean,
    /// Of all pairs as given, and by how much a channel's mean rises with its stage.
    mean: RowMean,
    slope: RowMean,
}

merge_fields!(Placement: products, active_area, mean, slope);

impl Placement {
    pub fn measure(
        frame: &dyn Frame,
        sensor: &Sensor,
        rows: Range<usize>,
        columns: Span,
    ) -> Result<Self> {
        let width = frame.extent().columns;
        let layout = Layout::new(sensor, |_| columns.within(width));
        let packets = width.saturating_sub((sensor.amplifiers().len() - 1) * sensor.spacing());
        if packets < VECTOR {
            return Ok(Self::default());
        }
        let active = sensor.amplifiers()[0].active();
        let is_in = |packet: usize| {
            f32::from(active.contains(&packet))
                - f32::from(active.contains(&(packets - 1 - packet)))
        };
        let template = Vec::from_iter((0..packets).map(is_in));
        let cleaner = Cleaner::new(&layout, Recipe::Full, Ground::PartlyLit);
        let blocks = rows.clone().step_by(ROWS).map(|first| first..rows.end.min(first + ROWS));
        fold_blocks(
            &layout,
            blocks.filter(|rows| rows.len() >= MIN_ROWS),
            Self::default(),
            4096,
            |rows, block| {
                block.load(frame, rows)?;
                let variances = cleaner.clean_each_channel(block).variances;
                Ok(Self::of_block(block, &variances, width, &template))
            },
        )
    }

    fn of_block(block: &Block<'_>, variances: &[f32], width: usize, template: &[f32]) -> Self {
        let (layout, packets) = (block.layout, template.len());
        let (channels, length) = (variances.len(), packets.next_multiple_of(VECTOR));
        let scales = Vec::from_iter(
            variances.iter().map(|&own| if own > 0.0 { own.sqrt().recip() } else { 0.0 }),
        );
        let (all, stage) = (scales.iter().sum::<f32>(), |channel| {
            layout.delay(channel) as f64 / layout.spacing as f64
        });
        let alive = || (0..channels).filter(|&channel| scales[channel] > 0.0);
        let weight =
            |channel: usize| f64::from(scales[channel] * (all - scales[channel])) * packets as f64;
        let middle = alive().map(|one| weight(one) * stage(one)).sum::<f64>()
            / alive().map(weight).sum::<f64>();

        let (filter, mut filtered) =
            (Recipe::Full.filter(layout.spacing), vec![0.0; layout.length]);
        let (mut values, mut valid, mut whole) = (Vec::new(), Vec::new(), vec![0.0; width]);
        let mut laid = vec![[(); 3].map(|()| vec![0.0; length]); channels];
        let mut by_row = vec![Vec::new(); 6 * channels + 3];
        for row in block.live_rows() {
            block.split(row, &mut values, &mut valid);
            filter.apply([&values, &filter.own_weights(&valid), &valid], &mut filtered);
            let mut stacks = [(); 2].map(|()| vec![0.0; length]);
            for (index, (channel, ways)) in layout.channels.iter().zip(&mut laid).enumerate() {
                let (delay, pixels) =
                    (layout.delay(index) as usize, &filtered[channel.slots.clone()]);
                whole[channel.window.clone()]
                    .iter_mut()
                    .zip(pixels)
                    .for_each(|(to, from)| *to = from * scales[index]);
                ways[AS_GIVEN][..packets].copy_from_slice(&whole[delay..][..packets]);
                ways[MIRRORED][..packets]
                    .iter_mut()
                    .zip(whole.iter().rev().skip(delay))
                    .for_each(|(to, from)| *to = *from);
                ways[ALIGNED][..packets].copy_from_slice(&whole[..packets]);
                stacks.iter_mut().zip(ways).for_each(|(stack, way)| add_scaled(stack, 1.0, way));
            }
            let mut found = Vec::new();
            for (index, ways) in laid.iter().enumerate() {
                for (way, others) in (0..3).flat_map(|way| [(way, AS_GIVEN), (way, MIRRORED)]) {
                    let mut product =
                        dot(&ways[way], &stacks[others]) - dot(&ways[way], &ways[others]);
                    // An aligned image meets stage 1 at lag 0, where the common mode lies.
                    if (way, others) == (ALIGNED, AS_GIVEN) && layout.delay(0) == 0 && index > 0 {
                        product -= dot(&ways[way], &laid[0][others]);
                    }
                    found.push(f64::from(product));
                }
            }
            let own =
                |packet: usize| laid.iter().map(|ways| ways[AS_GIVEN][packet].powi(2)).sum::<f32>();
            let lit = template.iter().enumerate().filter(|(_, sign)| **sign != 0.0);
            let lit: f32 =
                lit.map(|(at, sign)| sign * (stacks[AS_GIVEN][at].powi(2) - own(at))).sum();
            let mean = alive().map(|one| found[6 * one]).sum();
            let slope = alive().map(|one| found[6 * one] * (stage(one) - middle)).sum();
            found.extend([f64::from(lit), mean, slope]);
            by_row.iter_mut().zip(found).for_each(|(rows, found)| rows.push(found));
        }
        let products =
            (0..6 * channels).map(|at| RowMean::of(&by_row[at], weight(at / 6))).collect();
        let total = alive().map(weight).sum();
        let spread = alive().map(|one| weight(one) * (stage(one) - middle).powi(2)).sum();
        let [active_area, mean, slope] = [(0, total), (1, total), (2, spread)]
            .map(|(at, weight)| RowMean::of(&by_row[6 * channels + at], weight));
        Self { products, active_area, mean, slope }
    }

    /// The channels that are mirrored and those that are aligned, if others are as given; and the
    /// standard errors by which they then share the charge of those.
    pub fn misplaced(&self) -> Option<([Vec<usize>; 2], f64)> {
        let (mut misplaced, mut across) = ([Vec::new(), Vec::new()], [RowMean::default(); 2]);
        for (channel, products) in self.products.chunks(6).enumerate() {
            let of = |way: usize| {
                let [a, b] = [products[2 * way], products[2 * way + 1]];
                RowMean { sum: a.sum + b.sum, variance: a.variance + b.variance, ..a }
                    .significance()
            };
            let way = if of(MIRRORED) > of(ALIGNED) { MIRRORED } else { ALIGNED };
            if of(way) > 4.0 && of(way) > 2.0 * of(AS_GIVEN) {
                misplaced[way - 1].push(channel);
                crate::merge::Merge::merge(&mut across[way - 1], &products[2 * way]);
            }
        }
        // Images whose stages are given in reverse share charge when they are mirrored too, but only
        // with each other.
        let significance = across.map(RowMean::significance);
        (0..2).filter(|&way| significance[way] < CLEAR).for_each(|way| misplaced[way].clear());
        let best = significance[0].max(significance[1]);
        (best >= CLEAR).then_some((misplaced, best))
    }

    /// Whether all images are mirrored, if that can be told. The charge peak lies where the sensor that
    /// was measured with puts it.
    pub fn all_are_mirrored(&self, sensor: &Sensor) -> Option<bool> {
        let lit = self.active_area.significance();
        if lit.abs() > CLEAR {
            return Some(lit < 0.0);
        }
        // Under much light the errors of the gains make a slope too, but a far smaller one.
        let expected = 0.5 * sensor.spacing() as f64
            / sensor.amplifiers()[sensor.amplifiers().len() / 2].transfers() as f64;
        let (slope, mean) = (self.slope.mean()?, self.mean.mean()?);
        (slope.pull(0.0).abs() > 4.0 && slope.value.abs() > 0.4 * expected * mean.value)
            .then_some(slope.value < 0.0)
    }
}
