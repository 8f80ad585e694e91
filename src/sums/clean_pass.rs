//! From a clean block to its sums: the products, what the cleaning took from them, and their controls.

use std::sync::OnceLock;

use ndarray::s;

use super::block_products::{BlockProducts, UsualRows};
use super::block_profile::BlockTotals;
use super::by_part::ByPart;
use super::control_pairs::FittedNoise;
use super::controls::Controls;
use super::covariances::{ChannelMoments, Covariances};
use super::measured_block::{MeasuredBlock, Pixels};
use super::multiplier::Multiplier;
use super::profile::Bin;
use super::response::RowResponse;
use super::scan::{self, Scan, ScanPoint};
use super::triple_pass::TriplePass;
use crate::block::{Kernel, Layout, PARTS, by_pair, residuals_by_pair};
use crate::clean::{CleanBlock, Ground, Recipe};
use crate::covariance::Moments;
use crate::settings::Settings;

pub(super) struct CleanPass<'a> {
    settings: &'a Settings,
    /// Every pair in charge phase, by part.
    kernel: Kernel,
    /// The offsets of the scan. There are none unless the controls are measured.
    offsets: Vec<isize>,
    /// The response of a row with no lines, no shared noise and no dead columns, which most blocks are
    /// made of. There is one without the filter, and one with it.
    plain_response: OnceLock<RowResponse>,
    plain_filtered_response: OnceLock<RowResponse>,
}

/// A block's products, with all that is needed to tell what they mean.
struct Multiplied<'a> {
    multiplier: &'a Multiplier<'a>,
    products: BlockProducts,
    response: RowResponse,
    rows: UsualRows,
}

impl<'a> CleanPass<'a> {
    pub fn new(settings: &'a Settings, layout: &Layout) -> Self {
        Self {
            settings,
            kernel: Kernel::new(layout, layout.by_part(&layout.charge_terms())),
            offsets: if settings.measures_controls() { scan::offsets(layout) } else { Vec::new() },
            plain_response: OnceLock::new(),
            plain_filtered_response: OnceLock::new(),
        }
    }

    /// If the block is `sampled`, its pixels are handed on to be searched for residual noise.
    pub fn measure<'b>(&'b self, clean: &'b CleanBlock<'b>, sampled: bool) -> MeasuredBlock<'b> {
        let mut triples =
            self.settings.measures_controls().then(|| TriplePass::new(clean)).flatten();
        let mut multiplier = Multiplier::new(clean, &self.kernel, &clean.variances, &self.offsets);
        let (products, response) = self.multiply_with_response(&mut multiplier, triples.as_mut());
        let rows = products.usual_rows(&multiplier);
        let mut multiplied = Multiplied { multiplier: &multiplier, products, response, rows };

        let restored = multiplied.restore_common_mode();
        let covariances = multiplied.covariances(self.channels(clean));
        let by_row = &multiplied.products.by_row;
        let mut measured = MeasuredBlock {
            residuals: Some(by_row.residuals(0..by_row.total_sums.len())),
            restored,
            converter: clean.block.converter.clone(),
            sample: sampled.then_some(clean.block),
            ..MeasuredBlock::new(self.settings, covariances, Pixels::Clean(clean))
        };
        if clean.ground == Ground::Overscan && clean.operator().mixes_channels() {
            measured.even_charge.beyond_divisor =
                multiplied.times_rows(&multiplied.response.beyond_divisor);
        }
        multiplied.add_what_needs_controls(&mut measured);
        if clean.block.layout.row_break.is_some() {
            add_up_parts(&mut measured);
        }
        if let Some(triples) = triples.filter(|_| !measured.controls.noise.is_empty()) {
            let sums = triples.sums(&measured.restored, &measured.controls.noise);
            measured.triples = sums.unwrap_or_default();
        }
        measured
    }

    /// The `multiplier` holds working memory, so only an exclusive borrow of it may go to another thread.
    fn multiply_with_response(
        &self,
        multiplier: &mut Multiplier<'_>,
        triples: Option<&mut TriplePass<'_>>,
    ) -> (BlockProducts, RowResponse) {
        let clean = multiplier.clean;
        if !clean.operator().is_plain() || !clean.sources.is_empty() {
            // The response takes as long as the rows do, and a thread that has no block left can take it over.
            let for_response = multiplier.clone();
            return rayon::join(
                move || BlockProducts::of(multiplier, triples),
                move || RowResponse::of(&for_response),
            );
        }
        // The channels' weights have hardly a part in the response. Equal ones make it the same for all blocks.
        let of_any_block = || {
            let variances = vec![1.0; clean.variances.len()];
            RowResponse::of(&Multiplier::new(clean, &self.kernel, &variances, &self.offsets))
        };
        let response = match clean.operator().filters() {
            true => &self.plain_filtered_response,
            false => &self.plain_response,
        };
        (BlockProducts::of(multiplier, triples), response.get_or_init(of_any_block).clone())
    }

    fn channels(&self, clean: &CleanBlock<'_>) -> Vec<ChannelMoments> {
        let keeps_outliers = self.settings.recipe() != Some(Recipe::Full);
        let channel = |(index, peak): (usize, f32)| {
            let squares = clean.squares(index);
            ChannelMoments {
                moments: Moments {
                    count: squares.pixels,
                    product: squares.sum,
                    ..Moments::default()
                },
                largest: if keeps_outliers { peak.into() } else { 0.0 },
                freedom: squares.freedom,
                working_squares: f64::from(clean.variances[index]) * squares.pixels,
            }
        };
        clean.block.peaks().enumerate().map(channel).collect()
    }
}

impl Multiplied<'_> {
    /// Turns each pair's figure for a usual row into that of the block.
    fn times_rows(&self, of_usual_row: &[f64]) -> Vec<f64> {
        of_usual_row.iter().zip(&self.rows.by_pair).map(|(one, rows)| one * rows).collect()
    }

    /// Gives the sums back what the baseline took from them because of the common mode, and returns the
    /// pairs' part of that.
    fn restore_common_mode(&mut self) -> Vec<f64> {
        let mut lost = self.response.noise_lost.clone();
        // Each pair has rows of its own. The controls and the scan mix the pairs, and take their mean.
        let of_pairs = self.times_rows(&std::mem::take(&mut lost.pairs));
        let totals = &mut self.products.totals;
        totals.pairs.iter_mut().zip(&of_pairs).for_each(|(sum, lost)| *sum += lost);
        totals.add(self.rows.mean, &lost);
        of_pairs
    }

    fn covariances(&self, channels: Vec<ChannelMoments>) -> Covariances {
        let sums = self.products.counts.iter().zip(&self.products.totals.pairs);
        let moments = |(&count, &product)| Moments { count, product, ..Moments::default() };
        let responses = self.response.pairs.iter().zip(&self.rows.by_pair);
        Covariances {
            channels,
            charge_phase: sums.map(moments).collect(),
            noise_phase: Vec::new(),
            responses: responses.map(|(of_one_row, &rows)| of_one_row.times(rows)).collect(),
        }
    }

    /// Adds the controls, the scan and the profile, unless the block has no controls or no rows.
    fn add_what_needs_controls(&self, measured: &mut MeasuredBlock<'_>) {
        let Some(controls) = self.multiplier.controls.as_ref().filter(|_| self.rows.mean > 0.0)
        else {
            return;
        };
        let sums = &self.products.totals.controls;
        let noise = controls.noise(&Vec::from_iter(sums.iter().map(|sum| sum / self.rows.mean)));
        measured.controls = self.without_charge(&noise.by_pair());
        measured.scan = self.scan(controls.share_of_peak());
        let peak = self.multiplier.offsets.partition_point(|&offset| offset < 0);
        measured.profile.used = self.profile(&noise, measured.scan.points[peak].of_pairs);
    }

    /// The controls see a pair's noise n, and a share f of its charge q. Its products hold q + n, which
    /// gives n. `seen` is what the controls see in a usual row.
    fn without_charge(&self, seen: &[f64]) -> Controls {
        let (seen, products) = (self.times_rows(seen), &self.products.totals.pairs);
        let noise = |u: usize| {
            let share = self.response.in_controls[u];
            (seen[u] - share * products[u]) / (1.0 - share)
        };
        Controls { noise: (0..seen.len()).map(noise).collect() }
    }

    fn scan(&self, share_in_controls: f64) -> Scan {
        let Self { multiplier, products, response, rows } = self;
        let (operator, scale) = (multiplier.clean.operator(), multiplier.scale);
        let weight =
            scale * multiplier.weighted_sum(|u| response.pairs[u].uniform * rows.by_pair[u]);
        let uncleaned = scale * multiplier.weighted_sum(|u| multiplier.counts[u] * rows.by_pair[u]);
        // What an offset and a slope take from the peak lies evenly at the offsets nearby. The filter
        // removes that, and what lines take is not even.
        let is_spread_evenly = !operator.filters() && !operator.removes_lines();
        let totals = &products.totals;
        Scan {
            points: ScanPoint::of_rows(
                &products.scans,
                &totals.scan_of_pairs,
                &totals.scan_of_controls,
                scale,
            ),
            weight,
            filtered: if operator.filters() { weight } else { 0.0 },
            spread: if is_spread_evenly { uncleaned - weight } else { 0.0 },
            in_controls: weight * share_in_controls,
        }
    }

    fn profile(&self, noise: &FittedNoise<'_>, variance: f64) -> Vec<Bin> {
        let totals = BlockTotals {
            pairs: &self.products.totals.pairs,
            rows: &self.rows.by_pair,
            responses: &self.response.pairs,
            noise,
            variance,
        };
        self.products.packets.profile(self.multiplier, &totals)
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
    *charge_phase = by_pair(charge_phase, pairs);
    *responses = by_pair(responses, pairs);
    for sums in [&mut controls.noise, &mut even_charge.beyond_divisor, restored] {
        *sums = by_pair(sums, pairs);
    }
}
