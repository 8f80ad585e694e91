//! The products of a clean block.

use std::sync::OnceLock;

use ndarray::s;

use super::block_profile::{BlockTotals, PacketSums};
use super::continuity::ByPart;
use super::controls::Controls;
use super::covariances::{ChannelMoments, Covariances};
use super::products::{Factors, Products, Purpose, RowSums};
use super::response::RowResponse;
use super::scan::{self, Scan, ScanPoint};
use super::sum::{MeasuredBlock, Pixels};
use super::triple_pass::TriplePass;
use crate::block::{Kernel, Layout, PARTS, by_pair, residuals_by_pair};
use crate::clean::{CleanBlock, Mask, Recipe};
use crate::covariance::{Moments, RowProducts};
use crate::settings::Settings;
use crate::simd::accumulate;

pub(super) struct CleanPass<'a> {
    settings: &'a Settings,
    /// Every pair in charge phase, by part.
    kernel: Kernel,
    overscan: bool,
    /// Those of the scan. There are none unless the controls are measured.
    offsets: Vec<isize>,
    /// Of a row with no lines, no shared noise and no dead columns, which most blocks are made of:
    /// without the filter, and with it.
    plain_responses: [OnceLock<RowResponse>; 2],
}

/// The products of a block's rows.
struct Rows {
    totals: RowSums,
    /// Each row's products of each pair, and then the controls of each lag.
    by_row: RowProducts,
    /// Each row's scan of the pairs, and then of the controls.
    scans: RowProducts,
    /// Each pair's plain number of products.
    counts: Vec<f64>,
    packets: PacketSums,
}

impl<'a> CleanPass<'a> {
    pub fn new(settings: &'a Settings, layout: &Layout, overscan: bool) -> Self {
        let kernel = Kernel::new(layout, layout.by_part(&layout.charge_terms()));
        let offsets = if settings.measures_controls() { scan::offsets(layout) } else { Vec::new() };
        Self { settings, kernel, overscan, offsets, plain_responses: Default::default() }
    }

    /// If the block is `sampled`, its pixels are handed on to be searched for residual noise.
    pub fn measure<'b>(&'b self, clean: &'b CleanBlock<'b>, sampled: bool) -> MeasuredBlock<'b> {
        let mut triples = (!self.offsets.is_empty()).then(|| TriplePass::new(clean)).flatten();
        let mut measured = self.of_terms(clean, sampled, &mut triples);
        if clean.block.layout.row_break.is_some() {
            add_up_parts(&mut measured);
        }
        let triples = triples.filter(|_| !measured.controls.noise.is_empty());
        measured.triples = triples.and_then(|pass| pass.sums(&measured)).unwrap_or_default();
        measured
    }

    fn of_terms<'b>(
        &'b self,
        clean: &'b CleanBlock<'b>,
        sampled: bool,
        triples: &mut Option<TriplePass<'_>>,
    ) -> MeasuredBlock<'b> {
        let block = clean.block;
        let mut products = Products::new(clean, &self.kernel, &clean.variances, &self.offsets);
        let (mut found, response) = self.multiply_with_response(&mut products, triples);

        // Subtracting a mean costs one degree of freedom. With a mean for each column that is one
        // row of the block; with one mean for the channel, it is one pixel.
        let by_column = clean.baseline.columns.is_some();
        let spent = if by_column { 1.0 } else { block.layout.mean_width().recip() };
        // The number of usual rows that so many products are worth.
        let worth = |all: f64, one: f64| if one > 0.0 { (all / one - spent).max(0.0) } else { 0.0 };
        let counts = found.by_row.total_counts.iter().zip(&products.counts);
        let rows = Vec::from_iter(counts.map(|(&all, &one)| worth(all, one)));
        let weighted =
            |of: &dyn Fn(usize) -> f64| (0..rows.len()).map(|u| products.weight(u) * of(u)).sum();
        let mean_rows =
            worth(weighted(&|u| found.by_row.total_counts[u]), weighted(&|u| products.counts[u]));

        let mut lost = response.noise_lost.clone();
        let restored =
            Vec::from_iter(lost.pairs.drain(..).zip(&rows).map(|(lost, rows)| lost * rows));
        found.totals.pairs.iter_mut().zip(&restored).for_each(|(sum, lost)| *sum += lost);
        found.totals.add(mean_rows, &lost);

        let moments = |(&count, &product)| Moments { count, product, ..Moments::default() };
        let covariances = Covariances {
            channels: self.channels(clean),
            charge_phase: found.counts.iter().zip(&found.totals.pairs).map(moments).collect(),
            noise_phase: Vec::new(),
            responses: response
                .pairs
                .iter()
                .zip(&rows)
                .map(|(one, &rows)| one.times(rows))
                .collect(),
        };
        let mut measured = MeasuredBlock {
            residuals: Some(found.by_row.residuals(0..found.by_row.total_sums.len())),
            restored,
            converter: block.converter.clone(),
            sample: sampled.then_some(block),
            ..MeasuredBlock::new(self.settings, covariances, Pixels::Clean(clean))
        };
        if self.overscan && clean.common_mode.is_some() {
            let of_rows = response.beyond_divisor.iter().zip(&rows).map(|(one, rows)| one * rows);
            measured.even_charge.beyond_divisor = of_rows.collect();
        }
        let Some(controls) = products.controls.as_ref().filter(|_| mean_rows > 0.0) else {
            return measured;
        };
        let RowSums { pairs, controls: sums, scans } = &found.totals;
        let of_row = Vec::from_iter(sums.iter().map(|sum| sum / mean_rows));
        let without_charge = |(u, noise): (usize, f64)| {
            (noise * rows[u] - response.in_controls[u] * pairs[u]) / (1.0 - response.in_controls[u])
        };
        let noise = controls.by_pair(&of_row).into_iter().enumerate().map(without_charge);
        measured.controls = Controls { noise: noise.collect() };

        let points = ScanPoint::of_rows(&found.scans, [&scans[0], &scans[1]], products.scale);
        if self.overscan {
            let variance = points[self.offsets.partition_point(|&offset| offset < 0)].of_pairs;
            let responses = &response.pairs;
            let totals = BlockTotals { pairs, rows: &rows, responses, controls: &of_row, variance };
            measured.profile.used = found.packets.profile(&products, &totals);
        }
        let weight = products.scale * weighted(&|u| response.pairs[u].uniform * rows[u]);
        let filtered = if clean.masks.filter.is_on() { weight } else { 0.0 };
        let whole = products.scale * weighted(&|u| products.counts[u] * rows[u]);
        let spread =
            if filtered == 0.0 && clean.baseline.is_smooth() { whole - weight } else { 0.0 };
        let in_controls = weight * controls.signal_share;
        measured.scan = Scan { points, weight, filtered, spread, in_controls };
        measured
    }

    fn multiply(&self, products: &Products<'_>, triples: &mut Option<TriplePass<'_>>) -> Rows {
        let (clean, kernel, layout) = (products.clean, &self.kernel, products.clean.block.layout);
        let (pairs, offsets) = (kernel.terms.len(), self.offsets.len());
        let lags = if products.controls.is_some() { layout.lags() } else { 0 };
        // Each pair's number of products in a row: plain, and weighted by the share of each pixel's
        // own value that passes the filter. The two differ only at edges and holes.
        let count = |mask: &Mask| {
            let [plain, mut weighted] =
                [&mask.valid, &mask.own].map(|row| kernel.sums(&mask.valid, row));
            let of_scan =
                vec![(0..pairs).map(|u| products.weight(u) * weighted[u]).sum(); 2 * offsets];
            weighted.resize(pairs + lags, 0.0);
            for (u, &term) in kernel.terms.iter().enumerate().filter(|_| lags > 0) {
                weighted[pairs + layout.lag_index(term)] += weighted[u];
            }
            [plain, weighted, of_scan]
        };
        let mut found = Rows {
            totals: RowSums { pairs: vec![0.0; pairs], ..RowSums::default() },
            by_row: RowProducts::new(clean.block.rows, pairs + lags),
            scans: RowProducts::new(clean.block.rows, 2 * offsets),
            counts: vec![0.0; pairs],
            packets: PacketSums::new(products),
        };
        // Among many channels, their products with themselves are a small part of the scan's controls.
        let step = (layout.channels.len() / 4).min(clean.block.rows / 16).clamp(1, 4);
        let (usual, mut index) = (count(&clean.masks.usual), 0);
        clean.for_each_row(|row, decorrelated, mask| {
            let [count, weights, of_scan] = if mask.is_usual { &usual } else { &count(mask) };
            let (factors, own) = (
                Factors::new(clean, row, decorrelated, mask),
                if index % step == 0 { step } else { 0 },
            );
            let purpose = Purpose::Scan { own: own as f32, packets: &mut found.packets.products };
            let mut sums = products.of(&factors, &factors, purpose);
            triples.iter_mut().for_each(|pass| pass.add(factors.of_pairs(), mask));
            index += 1;
            accumulate(&mut found.counts, count);
            found.totals.add(1.0, &sums);
            if let Some(controls) = &products.controls {
                sums.pairs.extend(controls.by_lag(&sums.controls));
                found.scans.push(&sums.scans.concat(), of_scan);
                found.packets.count(products, mask);
            }
            found.by_row.push(&sums.pairs, weights);
        });
        found
    }

    /// The `products` hold working memory, so only an exclusive borrow of them may go to another thread.
    fn multiply_with_response(
        &self,
        products: &mut Products<'_>,
        triples: &mut Option<TriplePass<'_>>,
    ) -> (Rows, RowResponse) {
        let clean = products.clean;
        if clean.common_mode.is_some() || !clean.sources.is_empty() || !clean.baseline.is_plain() {
            // It takes as long as the rows do, and a thread that has no block left can take it over.
            let response = products.clone();
            return rayon::join(
                move || self.multiply(products, triples),
                move || response.response(self.overscan),
            );
        }
        // The channels' weights have hardly a part in it. Equal ones make it the same for all blocks.
        let of_any_block = || {
            let variances = vec![1.0; clean.variances.len()];
            Products::new(clean, &self.kernel, &variances, &self.offsets).response(self.overscan)
        };
        let response = &self.plain_responses[usize::from(clean.masks.filter.is_on())];
        (self.multiply(products, triples), response.get_or_init(of_any_block).clone())
    }

    fn channels(&self, clean: &CleanBlock<'_>) -> Vec<ChannelMoments> {
        let keeps_outliers = self.settings.recipe() != Some(Recipe::Full);
        let channel = |(index, peak): (usize, f32)| {
            let (count, product, freedom) = clean.baseline.squares(index);
            ChannelMoments {
                moments: Moments { count, product, ..Moments::default() },
                largest: if keeps_outliers { peak.into() } else { 0.0 },
                freedom,
                working_squares: f64::from(clean.variances[index]) * count,
            }
        };
        clean.block.peaks().enumerate().map(channel).collect()
    }
}

/// Turns the sums of each part of a pair into the pair's.
fn add_up_parts(measured: &mut MeasuredBlock<'_>) {
    let MeasuredBlock { covariances, controls, even_charge, restored, residuals, .. } = measured;
    let Covariances { charge_phase, responses, .. } = covariances;
    let (terms, by_row) = (charge_phase.len(), residuals.take().unwrap_or_default());
    let pairs = terms / PARTS.len();
    *residuals = Some(residuals_by_pair(by_row.view(), pairs));
    measured.by_part = Some(ByPart {
        sums: charge_phase.iter().map(|moments| moments.product).collect(),
        noise: controls.noise.clone(),
        serial: responses.iter().map(|response| response.serial).collect(),
        variances: charge_phase.iter().map(|moments| moments.count).collect(),
        residuals: by_row.slice_move(s![.., ..terms]),
    });
    (*charge_phase, *responses) = (by_pair(charge_phase, pairs), by_pair(responses, pairs));
    for sums in [&mut controls.noise, &mut even_charge.beyond_divisor, restored] {
        *sums = by_pair(sums, pairs);
    }
}
