//! The equations of a region: the covariance of each pair, and what a charge would make of it.

use ndarray::{Array1, Array2};

use super::planned::no_noise_phase;
use super::shared_noise::SharedNoise;
use crate::block::Layout;
use crate::clean::{MIN_COLUMNS, MIN_ROWS};
use crate::error::{Error, Result};
use crate::estimate::report::Doubt;
use crate::model::PixelModel;
use crate::settings::Settings;
use crate::sigma::{Sample, frame_sigma};
use crate::sums::profile::bin_of;
use crate::sums::{RegionSums, Totals};
use crate::weights::Weights;

/// What the covariances are solved for.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Quantity {
    /// `C = SC·D`: Eq. (24).
    Spurious,
    /// The charge that all stages see alike, once this much spurious charge is taken off: Eq. (42).
    Uniform { spurious: f64 },
}

/// The pairs that can be used, and what is known of each.
pub(crate) struct System<'a> {
    pub settings: &'a Settings,
    pub sums: &'a RegionSums<Totals>,
    pub layout: Layout,
    /// The places of those pairs in u order.
    pub used: Vec<usize>,
    /// C: corrected, and without any known share of spurious charge.
    pub covariances: Array1<f64>,
    /// D.
    pub distances: Array1<f64>,
    /// Each covariance's response to spurious charge.
    pub transfers: Array1<f64>,
    /// Each channel's mean charge, by simple weights.
    pub charges: Vec<f64>,
    pub quantity: Quantity,
    pub shared: SharedNoise,
    charge_phase: Vec<Sample>,
    noise_phase: Vec<Sample>,
}

impl<'a> System<'a> {
    pub fn new(
        settings: &'a Settings,
        sums: &'a RegionSums<Totals>,
        layout: Layout,
        quantity: Quantity,
    ) -> Result<Self> {
        let terms = layout.charge_terms();
        let (mut used, mut covariances, mut transfers) = (Vec::new(), Vec::new(), Vec::new());
        let (mut charge_phase, mut noise_phase) = (Vec::new(), Vec::new());
        for (u, (pair, &term)) in sums.covariances.pairs.iter().zip(&terms).enumerate() {
            let Some(covariance) = pair.corrected(settings.measures_noise_phase()) else {
                continue;
            };
            if settings.measures_noise_phase() {
                noise_phase.push(layout.sample(term.mirrored(), pair.noise_phase.effective));
            }
            charge_phase.push(layout.sample(term, pair.charge_phase.effective));
            // In the overscan the response is T_i but for rounding, which the report should not show.
            let (found, plain) =
                (pair.serial / pair.charge_phase.divisor, layout.transfers(term.x));
            transfers.push(if (found / plain - 1.0).abs() < 1e-12 { plain } else { found });
            covariances.push(covariance);
            used.push(u);
        }
        if used.is_empty() {
            return Err(why_no_pairs(settings, sums, &layout));
        }
        let weight = |(&u, transfers): (&usize, &f64)| {
            let [x, y] =
                [terms[u].x, terms[u].y].map(|at| sums.covariances.channels[at].working_variance);
            let distance = if matches!(quantity, Quantity::Spurious) { *transfers } else { 1.0 };
            distance * sums.covariances.pairs[u].charge_phase.effective / x / y
        };
        let weights = Vec::from_iter(used.iter().zip(&transfers).map(weight));
        let shared = SharedNoise::new(settings, sums, &layout, &used, &weights);
        for (covariance, &u) in covariances.iter_mut().zip(&used) {
            *covariance -= shared.in_pair(sums, u);
        }
        let transfers = Array1::from(transfers);
        let (covariances, distances) = match quantity {
            Quantity::Spurious => (Array1::from(covariances), transfers.clone()),
            Quantity::Uniform { spurious } => {
                (Array1::from(covariances) - spurious * &transfers, Array1::ones(used.len()))
            }
        };
        let simple = Weights::simple(distances.view())?.values().dot(&covariances).max(0.0);
        let (uniform, spurious) = match quantity {
            Quantity::Spurious => (0.0, simple),
            Quantity::Uniform { spurious } => (simple, spurious.max(0.0)),
        };
        let charge = |channel: usize| uniform + spurious * layout.transfers(channel);
        let charges = (0..layout.channels.len()).map(charge).collect();
        Ok(Self {
            settings,
            sums,
            layout,
            used,
            covariances,
            distances,
            transfers,
            charges,
            quantity,
            shared,
            charge_phase,
            noise_phase,
        })
    }

    /// Σ of the pixel model, for the noise and the charge that the sums show.
    pub fn model_sigma(&self, noise_floor: f64) -> Array2<f64> {
        let channels = self.sums.covariances.channels.iter();
        let variances: Vec<_> = channels.map(|channel| channel.working_variance).collect();
        let model = PixelModel::fitted(&variances, &self.charges, noise_floor);
        frame_sigma(&model, &self.charge_phase, &self.noise_phase)
            * self.settings.noise_gain(&self.sums.findings)
    }

    /// Whether a channel's window is too narrow to be used, or is once the blocks have cut theirs.
    pub fn has_no_window(&self, index: usize) -> bool {
        let (channel, cut) = (&self.layout.channels[index], &self.sums.profile.cut);
        let is_kept = |column: &usize| {
            let bin = column
                .checked_sub(channel.amplifier.transfers())
                .and_then(|packet| cut.get(bin_of(packet)));
            bin.is_none_or(|bin| bin.packets == 0.0)
        };
        let is_cut = || channel.window.clone().filter(is_kept).count() < MIN_COLUMNS;
        self.settings.too_narrow(channel)
            || !cut.is_empty() && !self.sums.covariances.channels[index].is_alive() && is_cut()
    }
}

fn why_no_pairs(settings: &Settings, sums: &RegionSums<Totals>, layout: &Layout) -> Error {
    let (Totals { channels, pairs }, found) = (&sums.covariances, &sums.findings);
    let cleaned = settings.recipe().is_some();
    let wrapped = Vec::from_iter(sums.converter.wrapped.iter().copied());
    let nothing_read = (found.rows, found.rows_removed) == (0, 0)
        && found.channels.iter().all(|channel| channel.invalid == 0);
    let left_out = |cause: &str, wild: bool| {
        let is_such = |&at: &usize| {
            let has_window = !layout.channels[at].window.is_empty();
            has_window && !channels[at].is_alive() && (found.channels[at].wild_rows > 0) == wild
        };
        let image = |at: usize| layout.channels[at].amplifier.image().to_string();
        let images = Vec::from_iter((0..channels.len()).filter(is_such).map(image)).join(", ");
        if images.is_empty() { images } else { format!("; {cause}: image {images}") }
    };
    let is_joined = layout.row_break.is_some();
    Error::too_little_data(if nothing_read && (cleaned || is_joined) {
        let rows = MIN_ROWS + usize::from(cleaned && is_joined);
        let stream = if is_joined { " as one stream" } else { "" };
        format!(
            "correction {} needs {rows} rows or more{stream}, and has fewer",
            settings.correction
        )
    } else if nothing_read {
        "none of the chosen rows has been measured".into()
    } else if channels.iter().filter(|channel| channel.is_alive()).count() < 2 {
        let narrow = if cleaned { ", too narrow to clean," } else { "" };
        let dead = left_out(&format!("dead (constant{narrow} or without valid pixels)"), false);
        let wild = left_out("wild (far noisier or quieter than the rest)", true);
        format!("a covariance needs two amplifiers, and fewer are left{dead}{wild}")
    } else if pairs.iter().any(|pair| pair.charge_phase.covariance().is_some()) {
        return no_noise_phase();
    } else {
        "no two amplifiers have enough valid pixels of the same packets".into()
    })
    .with_warnings((!wrapped.is_empty()).then(|| Doubt::Wrapped { images: wrapped }.to_string()))
}
