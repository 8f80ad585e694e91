//! The equations of a region: the covariance of each pair, and what a charge would make of it.

use ndarray::{Array1, Array2};

use super::sigma::{Sample, frame_sigma, no_noise_phase};
use crate::clean::MIN_ROWS;
use crate::covariance::Layout;
use crate::error::{Error, Result};
use crate::estimate::measure::{Scatter, Totals};
use crate::estimate::settings::Settings;
use crate::model::PixelModel;
use crate::weights::Weights;

/// What the covariances are solved for.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Quantity {
    Spurious,
    /// The charge that all stages see alike, once this much spurious charge is taken off.
    Uniform {
        spurious: f64,
    },
}

/// The pairs that can be used, and what is known of each.
pub(crate) struct System<'a> {
    pub settings: &'a Settings,
    pub totals: &'a Totals,
    pub layout: &'a Layout,
    /// Their places in u order.
    pub used: Vec<usize>,
    /// Corrected, and without any known share of spurious charge.
    pub covariances: Array1<f64>,
    pub distances: Array1<f64>,
    /// Each covariance's response to spurious charge.
    pub transfers: Array1<f64>,
    /// Each lane's working variance; 0 for one that is left out.
    variances: Vec<f64>,
    /// Each lane's mean charge, by simple weights.
    pub charges: Vec<f64>,
    charge_phase: Vec<Sample>,
    noise_phase: Vec<Sample>,
}

impl<'a> System<'a> {
    pub fn new(
        settings: &'a Settings,
        totals: &'a Totals,
        layout: &'a Layout,
        quantity: Quantity,
    ) -> Result<Self> {
        let terms = layout.charge_terms();
        let (mut used, mut covariances, mut transfers) = (Vec::new(), Vec::new(), Vec::new());
        let (mut charge_phase, mut noise_phase) = (Vec::new(), Vec::new());
        for (u, (pair, &term)) in totals.pairs.iter().zip(&terms).enumerate() {
            let Some(covariance) = pair.corrected(settings.measures_noise_phase()) else {
                continue;
            };
            if settings.measures_noise_phase() {
                noise_phase.push(Sample::new(layout, term.mirrored(), pair.noise_phase.effective));
            }
            charge_phase.push(Sample::new(layout, term, pair.charge_phase.effective));
            // In the overscan these are equal but for rounding.
            let (found, plain) =
                (pair.serial / pair.charge_phase.divisor, layout.transfers(term.x));
            transfers.push(if (found / plain - 1.0).abs() < 1e-12 { plain } else { found });
            covariances.push(covariance);
            used.push(u);
        }
        if used.is_empty() {
            return Err(why_no_pairs(settings, totals, layout));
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
        let charges = (layout.lanes.iter())
            .map(|lane| uniform + spurious * lane.amplifier.transfers() as f64)
            .collect();
        let variances = totals.lanes.iter().map(|lane| lane.working_variance).collect();
        Ok(Self {
            settings,
            totals,
            layout,
            used,
            covariances,
            distances,
            transfers,
            variances,
            charges,
            charge_phase,
            noise_phase,
        })
    }

    pub fn model_sigma(&self, noise_floor: f64) -> Array2<f64> {
        let model = PixelModel::fitted(&self.variances, &self.charges, noise_floor);
        frame_sigma(&model, &self.charge_phase, &self.noise_phase) * self.settings.noise_gain()
    }

    /// An element of Σ as the scatter between rows shows it.
    pub fn empirical(&self, scatter: &Scatter, u: usize, v: usize) -> f64 {
        let divisor = |at: usize| self.totals.pairs[self.used[at]].charge_phase.divisor;
        scatter.get(self.used[u], self.used[v]) / (divisor(u) * divisor(v))
    }
}

fn why_no_pairs(settings: &Settings, totals: &Totals, layout: &Layout) -> Error {
    let images = |wild: bool| {
        let lanes = layout.lanes.iter().zip(&totals.lanes);
        let left_out = lanes.filter(|(lane, totals)| {
            !lane.window.is_empty()
                && totals.working_variance == 0.0
                && (totals.findings.wild_rows > 0) == wild
        });
        left_out.map(|(lane, _)| lane.amplifier.image().to_string()).collect::<Vec<_>>().join(", ")
    };
    let alive = totals.lanes.iter().filter(|lane| lane.working_variance > 0.0).count();
    let cleaned = settings.recipe().is_some();
    Error::too_little_data(
        if totals.rows == 0
            && totals.findings.rows_removed == 0
            && totals.lanes.iter().all(|lane| lane.invalid == 0)
        {
            match cleaned {
                true => format!(
                    "correction {} needs {MIN_ROWS} rows or more, and has fewer",
                    settings.correction
                ),
                false => "none of the chosen rows has been measured".into(),
            }
        } else if alive < 2 {
            let narrow = if cleaned { ", too narrow to clean," } else { "" };
            let causes = [
                (format!("dead (constant{narrow} or without valid pixels)"), images(false)),
                ("wild (far noisier or quieter than the rest)".into(), images(true)),
            ];
            let named = causes
                .iter()
                .filter(|(_, images)| !images.is_empty())
                .map(|(cause, images)| format!("; {cause}: image {images}"));
            format!(
                "a covariance needs two amplifiers, and fewer are left{}",
                named.collect::<String>()
            )
        } else if totals.pairs.iter().any(|pair| pair.charge_phase.covariance().is_some()) {
            return no_noise_phase();
        } else {
            "no two amplifiers have enough valid pixels of the same packets".into()
        },
    )
}
