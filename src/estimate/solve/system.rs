//! The equations of a region: the covariance of each pair, and what a charge would make of it.

use ndarray::{Array1, Array2};

use super::no_pairs::why_no_pairs;
use super::shared_noise::SharedNoise;
use super::thresholds::ROUNDING_OF_TRANSFERS;
use crate::block::{Layout, Term};
use crate::clean::MIN_COLUMNS;
use crate::error::Result;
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

impl Quantity {
    fn name(self) -> &'static str {
        match self {
            Self::Spurious => "spurious charge",
            Self::Uniform { .. } => "charge that all stages see alike",
        }
    }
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
    /// D: each covariance's response to the quantity.
    pub distances: Array1<f64>,
    /// Each covariance's response to spurious charge.
    pub transfers: Array1<f64>,
    /// Each channel's mean charge, by simple weights.
    pub charges: Vec<f64>,
    pub quantity: Quantity,
    pub shared: SharedNoise,
    /// The products of each pair, as Σ needs to know them.
    charge_phase: Vec<Sample>,
    /// It is empty unless the noise phase is subtracted.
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
        let mut used = Vec::new();
        let (mut covariances, mut transfers) = (Vec::new(), Vec::new());
        let (mut charge_phase, mut noise_phase) = (Vec::new(), Vec::new());
        for (u, (pair, &term)) in sums.covariances.pairs.iter().zip(&terms).enumerate() {
            let Some(covariance) = pair.corrected(settings.measures_noise_phase()) else {
                continue;
            };
            used.push(u);
            covariances.push(covariance);
            let response = pair.serial / pair.charge_phase.divisor;
            transfers.push(without_rounding(response, layout.transfers(term.x)));
            charge_phase.push(layout.sample(term, pair.charge_phase.effective));
            if settings.measures_noise_phase() {
                noise_phase.push(layout.sample(term.mirrored(), pair.noise_phase.effective));
            }
        }
        if used.is_empty() {
            return Err(why_no_pairs(settings, sums, &layout));
        }
        log::debug!(
            "solving {} rows for the {}, from {} of {} pairs",
            sums.findings.rows,
            quantity.name(),
            used.len(),
            terms.len()
        );
        let transfers = Array1::from(transfers);
        let distances = match quantity {
            Quantity::Spurious => transfers.clone(),
            Quantity::Uniform { .. } => Array1::ones(used.len()),
        };

        // Σ needs the charge, and so the shared noise. That is therefore judged with the weights that
        // independent pairs would have.
        let variance = |channel: usize| sums.covariances.channels[channel].working_variance;
        let weight = |(&u, distance): (&usize, &f64)| {
            let products = sums.covariances.pairs[u].charge_phase.effective;
            distance * products / variance(terms[u].x) / variance(terms[u].y)
        };
        let weights = Vec::from_iter(used.iter().zip(&distances).map(weight));
        let shared = SharedNoise::new(settings, sums, &layout, &used, &weights);

        let mut covariances = Array1::from(covariances);
        for (covariance, &u) in covariances.iter_mut().zip(&used) {
            *covariance -= shared.in_pair(sums, u);
        }
        if let Quantity::Uniform { spurious } = quantity {
            covariances -= &(spurious * &transfers);
        }
        let rough = Weights::simple(distances.view())?.values().dot(&covariances);
        let charges = charges_by_channel(&layout, quantity, rough);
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

    /// The channels and the lag of each used pair.
    pub fn used_terms(&self) -> Vec<Term> {
        let terms = self.layout.charge_terms();
        self.used.iter().map(|&u| terms[u]).collect()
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
        let channel = &self.layout.channels[index];
        if self.settings.too_narrow(channel) {
            return true;
        }
        let cut = &self.sums.profile.cut;
        if cut.is_empty() || self.sums.covariances.channels[index].is_alive() {
            return false;
        }
        let is_kept = |column: &usize| {
            let packet = column.checked_sub(channel.amplifier.transfers());
            let bin = packet.and_then(|packet| cut.get(bin_of(packet)));
            bin.is_none_or(|bin| bin.packets == 0.0)
        };
        channel.window.clone().filter(is_kept).count() < MIN_COLUMNS
    }
}

/// In the overscan a pair's `response` is its `transfers` but for rounding, which the report should not show.
fn without_rounding(response: f64, transfers: f64) -> f64 {
    if (response / transfers - 1.0).abs() < ROUNDING_OF_TRANSFERS { transfers } else { response }
}

/// The mean charge of a packet at each channel, if the quantity has this `value`. None is negative.
fn charges_by_channel(layout: &Layout, quantity: Quantity, value: f64) -> Vec<f64> {
    let (uniform, spurious) = match quantity {
        Quantity::Spurious => (0.0, value),
        Quantity::Uniform { spurious } => (value, spurious),
    };
    let charge = |channel| f64::max(uniform, 0.0) + spurious.max(0.0) * layout.transfers(channel);
    (0..layout.channels.len()).map(charge).collect()
}
