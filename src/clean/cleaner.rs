//! The order of the cleaning's steps. Some run more than once, since outliers, lines and the common mode
//! can each hide the others.

use std::ops::Range;

use log::debug;

use super::baseline::Baseline;
use super::clean_block::CleanBlock;
use super::common_mode::CommonMode;
use super::crosstalk::BrightPackets;
use super::filter::Filter;
use super::findings::{BrightColumn, Line};
use super::ground::Ground;
use super::lines::{self, InCoadded, LineSearch};
use super::mask::Masks;
use super::modes::Peak;
use super::noise;
use super::same_instant::{FilteredProducts, SharingLevel, sample_rows};
use super::sources::sources;
use super::spectrum::Transform;
use super::thresholds::{
    FAINT_LINE_ROUNDS, LINE_ROUNDS, NOT_WHITE, WILD_NOISE_RATIO, WILD_NOISE_RATIO_WITH_LINES,
};
use super::work::Work;
use crate::block::{Block, Coadder, Kernel, Layout};
use crate::measurement::Measurement;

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

/// Cleans the blocks of one layout, from any number of threads.
pub(crate) struct Cleaner {
    recipe: Recipe,
    ground: Ground,
    same_instant: Kernel,
    filter: Filter,
    no_filter: Filter,
    transform: Transform,
}

/// What [`Cleaner::clean_each_channel`] has found.
pub(crate) struct CleanChannels {
    /// Each channel's variance in e⁻², with 0 for one that is left out.
    pub variances: Vec<f32>,
    pub bright: Vec<BrightColumn>,
}

/// What the common mode's step has found in a block, under the baseline that it has now.
struct CommonModeStep<'a> {
    masks: Masks<'a>,
    sharing: SharingLevel,
    common_mode: Option<CommonMode<'a>>,
    /// Each channel's variance without the common mode.
    variances: Vec<f32>,
}

/// What is known of the spectrum of the noise that is left in a block. Only white noise can be spared the
/// filter.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Colour {
    White,
    /// The filter would take this share of the power, beyond what it takes of white noise.
    Coloured(Measurement),
    /// It was not tested, for this reason.
    Unknown(&'static str),
}

impl Cleaner {
    pub fn new(layout: &Layout, recipe: Recipe, ground: Ground) -> Self {
        let filter = recipe.filter(layout.spacing).within(layout);
        let packets = Coadder::new(layout, &vec![0.0; layout.channels.len()]).length;
        let transform = Transform::new(packets, &filter);
        let same_instant = FilteredProducts::kernel(layout);
        Self { recipe, ground, same_instant, filter, no_filter: Filter::default(), transform }
    }

    /// Cleans a block that has just been loaded, and has at least [`MIN_ROWS`](super::MIN_ROWS) rows. The
    /// `cut` packets are left out first, by the columns in which stage 1 records them. The `bright` packets
    /// lie outside its windows, and may have left ghosts in them.
    pub fn clean<'a>(
        &'a self,
        block: &'a mut Block<'_>,
        cut: &[Range<isize>],
        bright: &BrightPackets,
    ) -> CleanBlock<'a> {
        if self.recipe == Recipe::CommonModeOnly {
            let mut work = Work::new(block, self.ground, cut, Baseline::subtract_means);
            let shared = self.subtract_common_mode(&mut work);
            return self.finish(work, shared, Vec::new());
        }
        let mut work = self.remove_outliers_and_lines(block, cut);
        work.remove_crosstalk(bright);
        let (mut shared, colour) = self.remove_common_mode_and_faint_lines(&mut work);

        // The filter adds to the error, so a block is spared it if its noise is white and has no source.
        // The search for sources takes all rows, and is skipped if neither test gives a hint of one.
        let has_no_hint = colour == Colour::White && shared.sharing == SharingLevel::Nothing;
        let sources = if has_no_hint { Vec::new() } else { self.sources(&work, &shared) };
        if colour == Colour::White && sources.is_empty() {
            shared.masks = Masks::new(&self.no_filter, &work.baseline.basis);
        }
        log_filter(work.block, shared.masks.filter, colour, sources.len());
        self.finish(work, shared, sources)
    }

    /// Removes the baseline, the outliers and the lines that single channels show, in place. The common mode
    /// and the fainter lines stay in.
    pub fn clean_each_channel(&self, block: &mut Block<'_>) -> CleanChannels {
        let Work { variances, bright, .. } = self.remove_outliers_and_lines(block, &[]);
        CleanChannels { variances, bright }
    }

    fn remove_outliers_and_lines<'w, 'a>(
        &self,
        block: &'w mut Block<'a>,
        cut: &[Range<isize>],
    ) -> Work<'w, 'a> {
        noise::limit_huge_pixels(block);
        let mut work = Work::new(block, self.ground, cut, Baseline::subtract);
        // Windows with no columns have no coadded row to seek outliers in.
        if work.block.layout.channels.iter().all(|channel| channel.window.is_empty()) {
            return work;
        }
        work.mask_dead_channels();
        // A high settling curve would pass for tracks, so it goes before them.
        work.remove_settling();
        work.remove_outliers(WILD_NOISE_RATIO_WITH_LINES);
        let with_lines = work.variances.clone();
        let had_lines = self.remove_lines(&mut work, &with_lines);
        // Fainter outliers show once the lines are gone, and pickup no longer excuses a loud channel. Without
        // lines, a second search is needed only if some channel fails the stricter ratio.
        if had_lines || !noise::wild_channels(&with_lines, WILD_NOISE_RATIO).is_empty() {
            work.remove_outliers(WILD_NOISE_RATIO);
        }
        work
    }

    /// Removes the lines that single channels show, and tells whether there were any. A strong line
    /// hides weaker ones, so this takes several rounds.
    fn remove_lines(&self, work: &mut Work<'_, '_>, variances: &[f32]) -> bool {
        let mut rounds = 0;
        let mut lines = self.line_search(work, variances).in_channels();
        while rounds < LINE_ROUNDS && work.remove_peaks(&lines) {
            rounds += 1;
            lines = self.line_search(work, variances).in_channels();
        }
        // Lines are left if the rows can afford no more modes, or if the rounds have run out.
        work.is_crowded = !lines.is_empty();
        if work.is_crowded {
            let rows = work.block.frame_rows();
            debug!("rows {rows:?}: after {rounds} rounds there is no room for {lines:.4?}");
        }
        rounds > 0
    }

    /// Faint lines show only once the common mode is out. Removing one changes the baseline, to which
    /// the common mode must then be fitted again.
    fn remove_common_mode_and_faint_lines<'s, 'a: 's>(
        &'s self,
        work: &mut Work<'_, 'a>,
    ) -> (CommonModeStep<'s>, Colour) {
        let mut shared = self.subtract_common_mode(work);
        for _ in 0..FAINT_LINE_ROUNDS {
            let (lines, colour) = self.seek_faint_lines(work, &shared);
            if !work.remove_peaks(&lines) {
                return (shared, colour);
            }
            shared = self.subtract_common_mode(work);
        }
        (shared, Colour::Unknown("every search found more faint lines"))
    }

    /// Tests a sample of the rows for shared noise. If that is clear, it fits a common mode, and writes
    /// the rows without it to the block's spare rows.
    fn subtract_common_mode<'s, 'a: 's>(&'s self, work: &mut Work<'_, 'a>) -> CommonModeStep<'s> {
        let masks = Masks::new(&self.filter, &work.baseline.basis);
        let seen = self.same_instant(work, sample_rows(work.block), &masks);
        let sharing = seen.sharing(work.block);
        let common_mode = match sharing {
            SharingLevel::Clear => CommonMode::fit(work.block, &masks, &work.baseline.basis, &seen),
            // The step adds read noise, so faint sharing is left to the control pairs.
            SharingLevel::Faint | SharingLevel::Nothing => None,
        };
        let variances = match &common_mode {
            Some(common_mode) => {
                common_mode.subtract_from_all(work.block, &masks);
                common_mode.couplings.variances.clone()
            }
            None => seen.unfiltered_variances(),
        };
        CommonModeStep { masks, sharing, common_mode, variances }
    }

    /// The lines that single channels did not show, and the colour of the noise beside them.
    fn seek_faint_lines(
        &self,
        work: &Work<'_, '_>,
        shared: &CommonModeStep<'_>,
    ) -> (Vec<Peak>, Colour) {
        let mut search = self.line_search(work, &shared.variances);
        let sources = || self.sources(work, shared);
        if shared.common_mode.is_some() {
            // The spare rows are those without the common mode. A block that has one is filtered
            // whatever its colour, so that is not tested.
            search.rows = work.block.spare_rows().take(search.rows.len()).collect();
            return (search.in_decorrelated(&sources), Colour::Unknown("it has a common mode"));
        }
        let InCoadded { mut lines, smooth_share } = search.in_coadded(&sources);
        // The bend is a parabola, which a polynomial of any higher degree has taken out already.
        if work.baseline.modes.is_straight() {
            lines.extend(search.bend(work.charge));
        }
        let packets = search.rows.len() as f64 * work.block.layout.mean_pixels();
        (lines, self.colour(smooth_share, packets))
    }

    /// Whether the coadded rows, with so many `packets` in all, are white. `smooth_share` is the share of
    /// their power that the filter would take, beyond what it takes of white noise.
    fn colour(&self, smooth_share: f64, packets: f64) -> Colour {
        if self.ground != Ground::Overscan {
            // The tails of tracks and the structure of a scene are smooth, and never quite absent.
            return Colour::Unknown("it is no overscan");
        }
        // With the filter's taps w_d, the share is 2·Σ w_d·ρ_d over d > 0. Each autocorrelation ρ_d has the
        // variance 1/packets, and the noise gain is 1 + 2·Σ w_d².
        let variance = 2.0 * (self.filter.noise_gain() - 1.0) / packets;
        let share = Measurement::from_variance(smooth_share, variance);
        // A share that could not be measured, and so is NaN, does not pass for white.
        let is_white = share.value.abs() < NOT_WHITE.limit(share.standard_error);
        if is_white { Colour::White } else { Colour::Coloured(share) }
    }

    fn line_search<'s>(&'s self, work: &'s Work<'_, '_>, variances: &'s [f32]) -> LineSearch<'s> {
        let (block, basis) = (&*work.block, &work.baseline.basis);
        let rows = block.live_rows().into_iter().map(|row| block.row(row)).collect();
        LineSearch { layout: block.layout, transform: &self.transform, rows, variances, basis }
    }

    fn same_instant(
        &self,
        work: &Work<'_, '_>,
        rows: Vec<usize>,
        masks: &Masks<'_>,
    ) -> FilteredProducts {
        let taken = work.baseline.modes.taken_at_lag_zero(work.block.layout, work.charge);
        FilteredProducts::measure(work.block, rows, masks, &self.same_instant, taken)
    }

    /// The couplings of each [source](super::sources) of shared noise to the channels.
    /// A faint source takes all rows to find, and not only the sample that tells of a common mode.
    fn sources(&self, work: &Work<'_, '_>, shared: &CommonModeStep<'_>) -> Vec<Vec<f64>> {
        let seen = self.same_instant(work, work.block.live_rows(), &shared.masks);
        sources(&seen.unfiltered_covariances(), seen.typical_count(), &shared.variances)
    }

    fn finish<'a>(
        &self,
        work: Work<'a, '_>,
        shared: CommonModeStep<'a>,
        sources: Vec<Vec<f64>>,
    ) -> CleanBlock<'a> {
        let CommonModeStep { masks, common_mode, variances, .. } = shared;
        let mut findings = work.findings();
        let rows = findings.rows;
        findings.rows_decorrelated = if common_mode.is_some() { rows } else { 0 };
        findings.rows_filtered = if masks.filter.is_on() { rows } else { 0 };
        for frequency in lines::removed(&work.baseline, work.block.layout, &self.transform) {
            // Two frequencies that are reported as one line lie in the same rows, which count once.
            findings.note(Line { frequency, rows }, u64::max);
        }
        CleanBlock {
            block: work.block,
            ground: self.ground,
            masks,
            baseline: work.baseline,
            common_mode,
            sources,
            variances,
            findings,
            bright: work.bright,
        }
    }
}

/// Says why a block is filtered, or is not.
fn log_filter(block: &Block<'_>, filter: &Filter, colour: Colour, sources: usize) {
    let rows = block.frame_rows();
    match colour {
        Colour::White if sources == 0 => {
            debug!(
                "rows {rows:?}: the block is not filtered, since its noise is white and not shared"
            )
        }
        _ if !filter.is_on() => {
            debug!(
                "rows {rows:?}: the block is not filtered, since the spacing leaves no neighbours"
            )
        }
        Colour::White => {
            debug!(
                "rows {rows:?}: the block is filtered, since it has {sources} sources of shared noise"
            )
        }
        Colour::Coloured(share) => {
            debug!(
                "rows {rows:?}: the block is filtered, since a share of {share} of its noise is smooth"
            )
        }
        Colour::Unknown(reason) => debug!("rows {rows:?}: the block is filtered, since {reason}"),
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::clean::CleaningFindings;
    use crate::clean::by_hand::{self, Pixel};

    const ROWS: usize = 48;

    fn layout() -> Layout {
        by_hand::layout(4, 128)
    }

    fn findings(ground: Ground, added: impl Fn(Pixel) -> f64) -> CleaningFindings {
        let layout = layout();
        let mut block = by_hand::block(&layout, ROWS, added);
        Cleaner::new(&layout, Recipe::Full, ground)
            .clean(&mut block, &[], &Default::default())
            .findings
    }

    #[test]
    fn white_noise_is_left_alone_and_is_filtered_only_outside_the_overscan() {
        let channels = vec![Default::default(); 4];
        let untouched = CleaningFindings { rows: ROWS as u64, channels, ..Default::default() };
        assert_eq!(findings(Ground::Overscan, |_| 0.0), untouched);
        let filtered = CleaningFindings { rows_filtered: ROWS as u64, ..untouched };
        assert_eq!(findings(Ground::Even, |_| 0.0), filtered);
    }

    #[test]
    fn a_common_mode_is_subtracted_and_its_block_is_filtered() {
        let shared = by_hand::shared_noise(&layout(), ROWS);
        let found = findings(Ground::Overscan, |pixel| 2.0 * shared(pixel));
        assert_eq!([found.rows_decorrelated, found.rows_filtered], [found.rows; 2]);
    }

    #[test]
    fn a_line_is_removed_in_whatever_phase_each_row_has_it() {
        let line = |at: Pixel| (TAU * 0.21 * at.column as f64 + (at.row * at.row) as f64).sin();
        let found = findings(Ground::Overscan, line);
        assert!(
            matches!(found.lines[..], [line] if (line.frequency - 0.21).abs() < 1e-3),
            "{found:?}"
        );
    }

    #[test]
    fn a_wild_amplifier_goes_in_all_rows() {
        let noise = by_hand::shared_noise(&layout(), ROWS);
        let found =
            findings(Ground::Overscan, |at| if at.channel == 2 { 8.0 * noise(at) } else { 0.0 });
        let wild_rows = Vec::from_iter(found.channels.iter().map(|channel| channel.wild_rows));
        assert_eq!(wild_rows, [0, 0, ROWS as u64, 0]);
    }
}
