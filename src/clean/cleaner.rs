//! The order of the steps. They take turns, since each can hide what another looks for.

use std::ops::Range;

use super::baseline::Baseline;
use super::clean_block::CleanBlock;
use super::common_mode::CommonMode;
use super::filter::Filter;
use super::findings::{ChannelFindings, CleaningFindings, Line};
use super::lines::{self, LineSearch};
use super::mask::Masks;
use super::noise;
use super::outliers::Outliers;
use super::same_instant::{SameInstant, sample_rows};
use super::settling;
use super::sources::sources;
use super::spectrum::Transform;
use crate::block::{Block, Channel, Coadder, Kernel, Layout};
use crate::merge::Merge;

/// The column means take one row's worth of a block, and the scatter between rows needs two more.
pub(crate) const MIN_ROWS: usize = 3;

/// Each round finds outliers about six times fainter than the last. These caps only bound the time.
const OUTLIER_ROUNDS: usize = 24;
const LINE_ROUNDS: usize = 8;
const FAINT_LINE_ROUNDS: usize = 3;

/// The standard errors from which noise is not white, and its block is filtered.
const NOT_WHITE: f64 = 3.5;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Recipe {
    /// Every step.
    Full,
    /// The common mode alone.
    CommonModeOnly,
}

impl Recipe {
    pub fn filter(self, spacing: usize) -> Filter {
        if self == Self::Full { Filter::for_spacing(spacing) } else { Filter::default() }
    }
}

/// What the windows hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ground {
    /// Empty packets. A track costs its whole row, and a bright column goes.
    Overscan,
    /// An even charge, with too many tracks to give up a row for each.
    Even,
    /// Both, as whole rows do, so some columns may be far brighter than most. One that is brighter
    /// still goes.
    PartlyLit,
}

/// Cleans the blocks of one layout, from any number of threads.
pub(crate) struct Cleaner {
    recipe: Recipe,
    ground: Ground,
    same_instant: Kernel,
    filter: Filter,
    no_filter: Filter,
    transform: Transform,
}

pub(crate) struct CleanChannels {
    pub variances: Vec<f32>,
    pub bright: Vec<(isize, f32)>,
}

/// A block while it is being cleaned.
struct Work<'w, 'a> {
    block: &'w mut Block<'a>,
    baseline: Baseline,
    /// Each channel's, with the common mode in.
    variances: Vec<f32>,
    findings: CleaningFindings,
    /// Whether it holds more lines than could be removed.
    crowded: bool,
    /// A rough mean charge of a packet.
    charge: f64,
    /// For each channel, the valid pixels that went with whole columns.
    cut: Vec<u64>,
    bright: Vec<(isize, f32)>,
    partly_lit: bool,
}

impl<'w, 'a> Work<'w, 'a> {
    /// Counts what a block holds as it was loaded, cuts some packets, and subtracts a first baseline.
    fn new(
        block: &'w mut Block<'a>,
        (ground, packets): (Ground, &[Range<isize>]),
        subtract: fn(&mut Block<'_>) -> Baseline,
    ) -> Self {
        let layout = block.layout;
        let at_break =
            |one: &Channel| (block.rows * (one.window.len() - layout.pixels(one))) as u64;
        let mut cut = Vec::from_iter(layout.channels.iter().map(at_break));
        let of_channel = |channel: usize| ChannelFindings {
            invalid: (0..block.rows).map(|row| block.holes(row)[channel] as u64).sum::<u64>()
                - cut[channel],
            ..ChannelFindings::default()
        };
        let channels = (0..block.layout.channels.len()).map(of_channel).collect();
        let rows = block.live_rows().len() as u64;
        let findings = CleaningFindings { rows, channels, ..CleaningFindings::default() };
        packets.iter().for_each(|packets| cut.merge(&block.mask_packets(packets.clone())));
        let baseline = subtract(block);
        let partly_lit = ground == Ground::PartlyLit;
        let variances = noise::variances(block, &baseline, partly_lit);
        Self {
            block,
            baseline,
            variances,
            findings,
            crowded: false,
            charge: 0.0,
            cut,
            bright: Vec::new(),
            partly_lit,
        }
    }

    fn refit(&mut self) {
        self.baseline.refit(self.block);
        self.variances = noise::variances(self.block, &self.baseline, self.partly_lit);
    }

    fn rows(&self) -> Vec<&[f32]> {
        self.block.live_rows().into_iter().map(|row| self.block.row(row)).collect()
    }
}

impl Cleaner {
    pub fn new(layout: &Layout, recipe: Recipe, ground: Ground) -> Self {
        let filter = recipe.filter(layout.spacing).within(layout);
        let packets = Coadder::new(layout, &vec![0.0; layout.channels.len()]).length;
        let transform = Transform::new(packets, &filter);
        let (same_instant, no_filter) = (SameInstant::kernel(layout), Filter::default());
        Self { recipe, ground, same_instant, filter, no_filter, transform }
    }

    /// Cleans a block that has just been loaded, and has at least [`MIN_ROWS`] rows. The `cut` packets
    /// are left out first, by the columns in which stage 1 records them.
    pub fn clean<'a>(&'a self, block: &'a mut Block<'_>, cut: &[Range<isize>]) -> CleanBlock<'a> {
        let layout = block.layout;
        let (mut work, mut searches) = match self.recipe {
            Recipe::Full => (self.remove_outliers_and_lines(block, cut), 0..FAINT_LINE_ROUNDS),
            Recipe::CommonModeOnly => {
                (Work::new(block, (self.ground, cut), Baseline::subtract_means), 0..0)
            }
        };
        loop {
            let mut masks = Masks::new(&self.filter, &work.baseline.basis);
            let (common_mode, variances, mut is_shared) = self.find_common_mode(&work, &masks);
            if let Some(common_mode) = &common_mode {
                common_mode.subtract_from_all(work.block, &masks);
            }
            let mut is_white = false;
            if searches.next().is_some() {
                let mut search = self.line_search(&work, &variances);
                let sources = || self.sources(&work, &masks, &variances);
                let lines;
                (lines, is_white) = if common_mode.is_some() {
                    search.rows = work.block.spare_rows().take(search.rows.len()).collect();
                    (search.in_decorrelated(&sources), false)
                } else {
                    let (mut lines, smooth_share) = search.in_stack(&sources);
                    lines.extend(
                        work.baseline
                            .modes
                            .is_straight()
                            .then(|| search.bend(work.charge))
                            .flatten(),
                    );
                    let packets = search.rows.len() as f64 * layout.mean_pixels();
                    let error = (2.0 * (self.filter.noise_gain() - 1.0) / packets).sqrt();
                    // The tails of tracks and the structure of a scene are smooth, and never quite absent.
                    (
                        lines,
                        smooth_share.abs() < NOT_WHITE * error && self.ground == Ground::Overscan,
                    )
                };
                if work.baseline.modes.admit(&lines, layout.mean_width()) {
                    work.refit();
                    continue;
                }
            }
            is_shared |= !is_white;
            let sources = match is_shared && self.recipe == Recipe::Full {
                true => self.sources(&work, &masks, &variances),
                false => Vec::new(),
            };
            if is_white && sources.is_empty() {
                masks = Masks::new(&self.no_filter, &work.baseline.basis);
            }
            let findings = self.findings(&work, common_mode.is_some(), masks.filter.is_on());
            let Work { block, baseline, bright, .. } = work;
            return CleanBlock {
                block,
                ground: self.ground,
                masks,
                baseline,
                common_mode,
                sources,
                variances,
                findings,
                bright,
            };
        }
    }

    /// Runs only the steps up to the lines that single channels show, in place. Returns the
    /// channels' variances, with 0 for one that is left out, and the [bright](CleanBlock::bright) columns.
    pub fn clean_each_channel(&self, block: &mut Block<'_>) -> CleanChannels {
        log::debug!("rows {:?}: each channel is cleaned on its own", block.frame_rows());
        let Work { variances, bright, .. } = self.remove_outliers_and_lines(block, &[]);
        CleanChannels { variances, bright }
    }

    fn remove_outliers_and_lines<'w, 'a>(
        &self,
        block: &'w mut Block<'a>,
        cut: &[Range<isize>],
    ) -> Work<'w, 'a> {
        noise::limit_huge_pixels(block);
        let mut work = Work::new(block, (self.ground, cut), Baseline::subtract);
        // Windows with no columns have no stack to seek outliers in.
        if work.block.layout.channels.iter().all(|channel| channel.window.is_empty()) {
            return work;
        }
        if noise::mask_dead(work.block, &work.baseline, &work.variances) {
            work.refit();
        }
        // A high settling curve would pass for tracks.
        while let Some(length) = settling::find(work.block, &work.baseline.basis, &work.variances)
            && work.baseline.modes.admit_decay(length)
        {
            work.refit();
        }
        self.remove_outliers(&mut work, noise::WILD_WITH_LINES);
        let variances = work.variances.clone();
        // Fainter outliers show once the lines are gone.
        if self.remove_lines(&mut work, &variances)
            || !noise::wild_channels(&variances, noise::WILD).is_empty()
        {
            self.remove_outliers(&mut work, noise::WILD);
        }
        work
    }

    /// Masks outliers, and then wild channels, until there are no more.
    fn remove_outliers(&self, work: &mut Work<'_, '_>, wild_ratio: f32) {
        let overscan = self.ground == Ground::Overscan;
        for _ in 0..OUTLIER_ROUNDS {
            let outliers =
                Outliers::new(work.block, &work.baseline, &work.variances, work.partly_lit);
            work.charge = outliers.charge.into();
            let bright = match self.ground {
                Ground::Even => Vec::new(),
                _ => outliers.bright_columns(work.block.rows),
            };
            for &(packet, _) in &bright {
                work.cut.merge(&work.block.mask_packets(packet..packet + 1));
            }
            work.bright.extend(&bright);
            if bright.is_empty() && !outliers.mask_worst(work.block, &work.baseline, overscan) {
                let wild = noise::wild_channels(&work.variances, wild_ratio);
                if wild.is_empty() {
                    return;
                }
                for channel in wild {
                    (0..work.block.rows).for_each(|row| _ = work.block.mask_channel(row, channel));
                    work.findings.channels[channel].wild_rows = work.findings.rows;
                }
            }
            work.refit();
        }
    }

    /// Removes the lines that single channels show, and tells whether there were any.
    fn remove_lines(&self, work: &mut Work<'_, '_>, variances: &[f32]) -> bool {
        let width = work.block.layout.mean_width();
        for round in 0..=LINE_ROUNDS {
            let lines = self.line_search(work, variances).in_channels();
            if round == LINE_ROUNDS || !work.baseline.modes.admit(&lines, width) {
                work.crowded = !lines.is_empty();
                return round > 0;
            }
            work.refit();
        }
        true
    }

    fn line_search<'s>(&'s self, work: &'s Work<'_, '_>, variances: &'s [f32]) -> LineSearch<'s> {
        let (layout, basis) = (work.block.layout, &work.baseline.basis);
        LineSearch { layout, transform: &self.transform, rows: work.rows(), variances, basis }
    }

    /// The common mode if there is one, the variance that each channel has without it, and whether the
    /// channels may share any noise.
    fn find_common_mode<'a>(
        &self,
        work: &Work<'_, 'a>,
        masks: &Masks<'_>,
    ) -> (Option<CommonMode<'a>>, Vec<f32>, bool) {
        let Work { block, baseline, charge, .. } = work;
        let seen = SameInstant::measure(block, sample_rows(block), masks, &self.same_instant);
        let channels = 0..block.layout.channels.len();
        let alive: Vec<_> = channels.clone().filter(|&one| seen.covariance(one) > 0.0).collect();
        let taken = baseline.modes.taken_at_lag_zero(block.layout, *charge);
        let (is_shared, is_clear) = seen.shows_correlation(&taken);
        if is_clear
            && let Some(found) = CommonMode::fit(block, (masks, &baseline.basis), &alive, &taken)
        {
            let variances = found.couplings.variances.clone();
            return (Some(found), variances, true);
        }
        (
            None,
            channels.map(|one| (seen.covariance(one) / self.filter.noise_gain()) as f32).collect(),
            is_shared,
        )
    }

    /// A faint source takes all rows to find, and not only the sample that tells of a common mode.
    fn sources(&self, work: &Work<'_, '_>, masks: &Masks<'_>, variances: &[f32]) -> Vec<Vec<f64>> {
        let Work { block, baseline, charge, .. } = work;
        let seen = SameInstant::measure(block, block.live_rows(), masks, &self.same_instant);
        let taken = baseline.modes.taken_at_lag_zero(block.layout, *charge);
        let (covariance, products) = seen.matrix(&taken, self.filter.noise_gain());
        sources(covariance, products, variances)
    }

    fn findings(
        &self,
        work: &Work<'_, '_>,
        decorrelated: bool,
        filtered: bool,
    ) -> CleaningFindings {
        let (block, mut found) = (&work.block, work.findings.clone());
        let rows = block.live_rows().len() as u64;
        (found.rows, found.rows_removed) = (rows, found.rows - rows);
        found.rows_decorrelated = if decorrelated { rows } else { 0 };
        found.rows_filtered = if filtered { rows } else { 0 };
        found.rows_crowded = if work.crowded { rows } else { 0 };
        for (index, channel) in found.channels.iter_mut().enumerate() {
            let holes: usize = (0..block.rows).map(|row| block.holes(row)[index]).sum();
            channel.outliers = holes as u64 - channel.invalid - work.cut[index];
        }
        for frequency in lines::removed(&work.baseline, block.layout, &self.transform) {
            found.note(Line { frequency, rows }, u64::max);
        }
        found
    }
}
