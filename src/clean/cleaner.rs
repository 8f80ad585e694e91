//! The order of the steps.

use std::sync::OnceLock;

use ndarray::Array2;

use super::filter::Filter;
use super::findings::Line;
use super::levels;
use super::lines::{InLanes, InStack};
use super::modes::{Modes, Peak};
use super::outcome::{Cleaned, Loaded, Products, assemble};
use super::products::Pipeline;
use super::response::{self, Response};
use super::screen::Screen;
use super::settle::{Settled, column_means, settle};
use super::spectrum::{Notches, Spectrum, Transform};
use crate::covariance::{Block, Layout, Stack, Tally};
use crate::simd::power_and_peak;

/// The column means take one row's worth of a block, and the scatter's own mean another.
pub(crate) const MIN_ROWS: usize = 3;

/// Each round of screening reaches about six times fainter; the cap only bounds the time.
const SCREENING_ROUNDS: usize = 24;
const LINE_ROUNDS: usize = 8;
const FAINT_LINE_ROUNDS: usize = 3;
/// How much louder or quieter than the rest an amplifier may be. Healthy ones differ twofold.
const WILD: f32 = 5.0;
/// The same while lines are still in.
const WILD_WITH_LINES: f32 = 20.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Recipe {
    /// Every step.
    Full,
    /// The same-instant subtraction alone.
    MixingOnly,
}

pub(crate) struct Cleaner<'a> {
    layout: &'a Layout,
    recipe: Recipe,
    overscan: bool,
    pairs: Tally,
    /// The lanes' variances, then every pair at lag 0.
    same_instant: Tally,
    filter: Filter,
    transform: Transform,
    /// The mean width of the windows.
    width: f64,
    /// The response of a block with no lines, no common noise and no dead columns.
    plain_response: OnceLock<Vec<Response>>,
}

/// A block while it is being cleaned.
struct Work<'w, 'a> {
    block: &'w mut Block<'a>,
    modes: Modes,
    /// What was found to repeat in every row, as a working row.
    pattern: Vec<f32>,
    settled: Settled,
    /// Each lane's, as the block last settled.
    variances: Vec<f32>,
    wild: Vec<usize>,
    crowded: bool,
    /// A rough mean charge of a packet.
    charge: f64,
}

impl Work<'_, '_> {
    fn settle(&mut self) {
        self.settled = settle(self.block, &self.modes, &mut self.pattern);
        self.variances = levels::variances(self.block, &self.settled);
    }

    /// Removing lines spreads a little of the charge over all lags. At lag 0 that would pass for
    /// common noise, and this is about how much it is between any two lanes.
    fn taken_at_once(&self) -> Array2<f64> {
        let layout = self.block.layout;
        let width = |lane: usize| layout.lanes[lane].window.len().max(1) as f64;
        Array2::from_shape_fn((layout.lanes.len(), layout.lanes.len()), |(a, b)| {
            let lag = (layout.delay(b) - layout.delay(a)) as f64;
            if a == b {
                0.0
            } else {
                self.charge * self.modes.taken_at(lag) * 2.0 / (width(a) + width(b))
            }
        })
    }
}

impl<'a> Cleaner<'a> {
    pub fn new(layout: &'a Layout, recipe: Recipe, overscan: bool) -> Self {
        let lanes = layout.lanes.len();
        let filter = if recipe == Recipe::Full {
            Filter::for_spacing(layout.spacing)
        } else {
            Filter::default()
        };
        let widths: Vec<_> =
            layout.lanes.iter().map(|lane| lane.window.len()).filter(|&width| width > 0).collect();
        Self {
            layout,
            recipe,
            overscan,
            pairs: Tally::new(layout, layout.charge_terms()),
            same_instant: Tally::new(
                layout,
                layout.variance_terms().chain(layout.same_instant_terms()).collect(),
            ),
            transform: Transform::new(Stack::new(layout, &vec![0.0; lanes]).length, &filter),
            filter,
            width: widths.iter().sum::<usize>() as f64 / widths.len().max(1) as f64,
            plain_response: OnceLock::new(),
        }
    }

    /// Cleans a block that has just been loaded, and takes its products. Afterwards the block
    /// holds its pixels without outliers, pattern and modes, but neither mixed nor filtered.
    pub fn clean(&self, block: &mut Block<'_>) -> Cleaned {
        let loaded = Loaded::of(block);
        match self.recipe {
            Recipe::Full => self.clean_fully(block, &loaded),
            Recipe::MixingOnly => self.mix_only(block, &loaded),
        }
    }

    /// Takes out the outliers, the pattern and the lines that single amplifiers show, without the
    /// cost of mixing and products. Returns the lanes' variances, with 0 for one that is left out.
    pub fn tidy(&self, block: &mut Block<'_>) -> Vec<f32> {
        self.screen_and_settle(block).variances
    }

    fn screen_and_settle<'w, 'b>(&self, block: &'w mut Block<'b>) -> Work<'w, 'b> {
        let stuck = levels::clip_and_find_stuck(block);
        let (modes, mut pattern) = (Modes::default(), vec![0.0; self.layout.length]);
        let settled = settle(block, &modes, &mut pattern);
        let (variances, wild) = (levels::variances(block, &settled), Vec::new());
        let mut work =
            Work { block, modes, pattern, settled, variances, wild, crowded: false, charge: 0.0 };
        if levels::drop_lifeless(work.block, &work.settled, &work.variances, &stuck) {
            work.settle();
        }
        self.screen(&mut work, WILD_WITH_LINES);
        let variances = work.variances.clone();
        // Lines hide fainter outliers.
        if self.remove_lines(&mut work, &variances)
            || !levels::wild_lanes(&variances, WILD).is_empty()
        {
            self.screen(&mut work, WILD);
        }
        work
    }

    fn clean_fully(&self, block: &mut Block<'_>, loaded: &Loaded) -> Cleaned {
        let mut work = self.screen_and_settle(block);
        let mut rounds = 0..FAINT_LINE_ROUNDS;
        loop {
            let mut pipeline = Pipeline::new(
                self.layout,
                &self.pairs,
                &self.filter,
                Some(&work.settled.basis),
                work.settled.live.clone(),
            );
            let variances =
                pipeline.fit_mixing(work.block, &self.same_instant, &work.taken_at_once());
            let (products, lines) =
                self.products_and_faint_lines(work.block, &pipeline, &variances);
            if rounds.next().is_some() && self.admit(&mut work.modes, &lines) > 0 {
                work.settle();
                continue;
            }
            return self.finish(&work, loaded, &pipeline, &variances, products);
        }
    }

    /// Screens until nothing more is found.
    fn screen(&self, work: &mut Work<'_, '_>, wild_ratio: f32) {
        for _ in 0..SCREENING_ROUNDS {
            let screen = Screen::new(work.block, &work.settled, &work.variances);
            work.charge = screen.charge.into();
            if !screen.apply(work.block, &work.settled, self.overscan) {
                let wild = levels::wild_lanes(&work.variances, wild_ratio);
                if wild.is_empty() {
                    return;
                }
                for &lane in &wild {
                    (0..work.block.rows).for_each(|row| _ = work.block.mask_lane(row, lane));
                }
                work.wild.extend(wild);
            }
            work.settle();
        }
    }

    /// Removes the lines that single amplifiers show, and tells whether there were any.
    fn remove_lines(&self, work: &mut Work<'_, '_>, variances: &[f32]) -> bool {
        let rows = work.block.live_rows();
        for round in 0..=LINE_ROUNDS {
            let mut search = InLanes::new(self.layout, &self.transform, variances, rows.len());
            rows.iter().for_each(|&row| search.add(work.block.row(row)));
            let lines = search
                .lines(self.width, &Notches::of(&self.transform, self.layout, &work.settled.basis));
            if round == LINE_ROUNDS || self.admit(&mut work.modes, &lines) == 0 {
                work.crowded = !lines.is_empty();
                return round > 0;
            }
            work.settle();
        }
        true
    }

    fn admit(&self, modes: &mut Modes, lines: &[Peak]) -> usize {
        lines.iter().filter(|&&peak| modes.admit(peak, self.width)).count()
    }

    /// Takes the products, and looks on the way for lines that only stacking or mixing brings out.
    fn products_and_faint_lines(
        &self,
        block: &Block<'_>,
        pipeline: &Pipeline<'_>,
        variances: &[f32],
    ) -> (Products, Vec<Peak>) {
        let (layout, mixed) = (self.layout, pipeline.mixing.is_some());
        let mut in_lanes = mixed
            .then(|| InLanes::new(layout, &self.transform, variances, block.live_rows().len()));
        // Mixing ripples the stack's spectrum too much if the lanes are few or the lines many.
        let ripples = variances.iter().filter(|&&variance| variance > 0.0).count() < 8
            || pipeline.line_share() > 0.03;
        let mut in_stack =
            (!(mixed && ripples)).then(|| InStack::new(layout, &self.transform, variances));
        let products = pipeline.products(block, |row| {
            in_lanes.iter_mut().for_each(|search| search.add(row));
            in_stack.iter_mut().for_each(|search| search.add(row));
        });
        let notches = pipeline
            .basis
            .map_or(Notches::none(), |basis| Notches::of(&self.transform, layout, basis));
        let lines = in_lanes
            .map(|search| search.lines(self.width, &notches))
            .filter(|lines| !lines.is_empty());
        (
            products,
            lines
                .or_else(|| Some(in_stack?.lines(self.width, mixed, &notches)))
                .unwrap_or_default(),
        )
    }

    /// The lines in what repeats from row to row. They are gone already, but worth knowing of.
    fn fixed_lines(&self, work: &Work<'_, '_>) -> Vec<f64> {
        let (mut spectrum, mut pattern) = (Spectrum::new(&self.transform), work.pattern.clone());
        for (index, lane) in self.layout.lanes.iter().enumerate() {
            let pixels = &mut pattern[lane.padded()];
            pixels
                .iter_mut()
                .zip(&work.settled.live[lane.padded()])
                .for_each(|(pixel, live)| *pixel *= live);
            work.settled.basis.project(index, pixels);
            let power = power_and_peak(pixels).0;
            if power > f32::MIN_POSITIVE {
                spectrum.add(pixels, power);
            }
        }
        // A mean over rows shares its charge among all lanes, like one row.
        spectrum
            .finish()
            .lines(self.width, 1, &Notches::none())
            .into_iter()
            .map(|peak| peak.frequency)
            .filter(|frequency| frequency * self.width > 4.0)
            .collect()
    }

    fn finish(
        &self,
        work: &Work<'_, '_>,
        loaded: &Loaded,
        pipeline: &Pipeline<'_>,
        variances: &[f32],
        products: Products,
    ) -> Cleaned {
        let Settled { basis, residuals, .. } = &work.settled;
        let response = || response::of_row(pipeline, self.overscan);
        let plain = work.modes == Modes::default()
            && pipeline.mixing.is_none()
            && basis.dead.iter().all(|&dead| dead == 0);
        let of_row =
            if plain { self.plain_response.get_or_init(response).clone() } else { response() };
        let mut cleaned = assemble(work.block, loaded, pipeline, variances, products, &of_row, 1.0);

        let rows = work.block.live_rows().len() as u64;
        for (index, lane) in cleaned.lanes.iter_mut().enumerate() {
            let live = residuals[index].iter().filter(|row| row.valid > 0.0).count() as f64;
            lane.power = residuals[index].iter().map(|row| f64::from(row.power)).sum();
            lane.freedom = (lane.pixels - live * basis.lanes[index].len() as f64)
                * (1.0 - live.max(1.0).recip());
            lane.findings.wild_rows =
                if work.wild.contains(&index) { loaded.rows as u64 } else { 0 };
        }
        cleaned.findings.rows_crowded = if work.crowded { rows } else { 0 };
        for frequency in
            work.modes.waves.iter().map(|wave| wave.frequency).chain(self.fixed_lines(work))
        {
            cleaned.findings.note(Line { frequency, rows }, u64::max);
        }
        cleaned
    }

    fn mix_only(&self, block: &mut Block<'_>, loaded: &Loaded) -> Cleaned {
        block.centre_on_means();
        let residual = |block: &Block<'_>, row: usize, lane: usize| {
            power_and_peak(&block.row(row)[self.layout.lanes[lane].padded()]).0
        };
        let powers: Vec<f64> = (0..self.layout.lanes.len())
            .map(|lane| (0..block.rows).map(|row| f64::from(residual(block, row, lane))).sum())
            .collect();
        let mut pipeline =
            Pipeline::new(self.layout, &self.pairs, &self.filter, None, column_means(block).1);
        let variances = pipeline.fit_mixing(
            block,
            &self.same_instant,
            &Array2::zeros((powers.len(), powers.len())),
        );
        let (products, of_row) =
            (pipeline.products(block, |_| ()), response::of_row(&pipeline, self.overscan));
        // The means take one pixel of the block, not one row.
        let mut cleaned =
            assemble(block, loaded, &pipeline, &variances, products, &of_row, self.width.recip());
        for (lane, power) in cleaned.lanes.iter_mut().zip(powers) {
            (lane.power, lane.freedom) = (power, (lane.pixels - 1.0).max(0.0));
        }
        cleaned
    }
}
