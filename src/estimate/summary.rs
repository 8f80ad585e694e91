//! Solving the regions of a frame, and putting the result together.

use super::doubt::Doubt;
use super::options::Weighting;
use super::report::{AmplifierReport, Diagnostics, Estimate, MeanCharge, PairReport, Status};
use super::settings::Settings;
use super::solve::{Quantity, Solution, System};
use super::totals::Totals;
use crate::covariance::Layout;
use crate::error::Result;
use crate::measurement::Measurement;

/// A region's totals, and where its windows lay.
pub(super) type Measured<'a> = (&'a Totals, &'a Layout);

struct Solved<'a> {
    settings: &'a Settings,
    system: System<'a>,
    solution: Solution,
}

pub(super) fn estimate(
    settings: &Settings,
    weighting: Weighting,
    overscan: Measured<'_>,
    active: Option<Measured<'_>>,
) -> Result<Estimate> {
    let solved = Solved::new(settings, weighting, overscan, Quantity::Spurious)?;
    let spurious_charge = solved.solution.charge;
    let mut doubts = solved.doubts();
    let mut dark_current = None;
    if let Some(active) = active {
        let quantity = Quantity::Uniform { spurious: spurious_charge.value };
        let dark = Solved::new(settings, weighting, active, quantity)?;
        // The two regions share no pixel, so their errors add in quadrature.
        let share =
            dark.solution.weights.dot(&dark.system.transfers) * spurious_charge.standard_error;
        let Measurement { value, standard_error } = dark.solution.charge;
        dark_current = Some(Measurement { value, standard_error: standard_error.hypot(share) });
        let own: Vec<_> =
            dark.doubts().into_iter().filter(|doubt| !doubts.contains(doubt)).collect();
        doubts.extend(own.into_iter().map(|doubt| Doubt::InActiveArea { doubt: Box::new(doubt) }));
    }
    Ok(Estimate {
        spurious_charge,
        dark_current,
        correction: settings.correction,
        weights: solved.solution.weighting,
        rows: overscan.0.rows,
        pairs: solved.pairs(),
        amplifiers: solved.amplifiers(),
        warnings: doubts.iter().map(Doubt::to_string).collect(),
        diagnostics: Diagnostics { significance: spurious_charge.pull(0.0), doubts },
    })
}

pub(super) fn mean_charge(settings: &Settings, region: Measured<'_>) -> Result<MeanCharge> {
    let solved =
        Solved::new(settings, settings.weights, region, Quantity::Uniform { spurious: 0.0 })?;
    let without_own_charge = |pair| PairReport { spurious_charge: None, ..pair };
    Ok(MeanCharge {
        mean_charge: solved.solution.charge,
        rows: region.0.rows,
        pairs: solved.pairs().into_iter().map(without_own_charge).collect(),
        amplifiers: solved.amplifiers(),
        warnings: solved.doubts().iter().map(Doubt::to_string).collect(),
    })
}

impl<'a> Solved<'a> {
    fn new(
        settings: &'a Settings,
        weighting: Weighting,
        (totals, layout): Measured<'a>,
        quantity: Quantity,
    ) -> Result<Self> {
        let system = System::new(totals, layout, settings.correction, quantity)?;
        Ok(Self { settings, solution: system.solve(weighting)?, system })
    }

    fn pairs(&self) -> Vec<PairReport> {
        let Self { system, solution, .. } = self;
        let terms = system.layout.charge_terms();
        (system.totals.pairs.iter().zip(terms).enumerate())
            .map(|(u, (pair, term))| {
                let (first, second) =
                    (system.layout.lanes[term.x].amplifier, system.layout.lanes[term.y].amplifier);
                let at = system.used.binary_search(&u).ok();
                let transfers = at.map_or(first.transfers() as f64, |at| system.transfers[at]);
                PairReport {
                    i: first.stage(),
                    j: second.stage(),
                    count: pair.charge_phase.count as u64,
                    covariance: pair.charge_phase.covariance(),
                    noise_phase: pair.noise_phase.covariance(),
                    weight: at.map_or(0.0, |at| solution.weights[at]),
                    transfers,
                    spurious_charge: at.map(|at| {
                        let variance = solution.variances[at] / transfers.powi(2);
                        Measurement::from_variance(system.covariances[at] / transfers, variance)
                    }),
                }
            })
            .collect()
    }

    fn amplifiers(&self) -> Vec<AmplifierReport> {
        let System { totals, layout, charges, .. } = &self.system;
        (self.settings.sensor.amplifiers().iter())
            .map(|amplifier| {
                let (stage, image) = (amplifier.stage(), amplifier.image());
                let mut report = AmplifierReport {
                    stage,
                    image,
                    status: Status::Excluded,
                    noise: None,
                    pixels: 0,
                    invalid: 0,
                };
                if let Some(index) =
                    layout.lanes.iter().position(|lane| lane.amplifier == *amplifier)
                {
                    let lane = totals.lanes[index];
                    let variance = lane.squares.covariance();
                    report.status = match variance {
                        Some(_) => Status::Used,
                        None if layout.lanes[index].window.is_empty() => Status::Outside,
                        None => Status::Dead,
                    };
                    report.noise =
                        variance.map(|variance| (variance - charges[index]).max(0.0).sqrt());
                    (report.pixels, report.invalid) = (lane.squares.count as u64, lane.invalid);
                }
                report
            })
            .collect()
    }

    fn doubts(&self) -> Vec<Doubt> {
        let (mut doubts, mut pixels) = (Vec::new(), 0u64);
        for AmplifierReport { stage, image, status, invalid, .. } in self.amplifiers() {
            match status {
                Status::Used => pixels = pixels.saturating_add(invalid),
                Status::Excluded => (),
                Status::Dead => doubts.push(Doubt::DeadAmplifier { stage, image }),
                Status::Outside => doubts.push(Doubt::NoWindow { stage, image }),
            }
        }
        if pixels > 0 {
            doubts.push(Doubt::InvalidPixels { pixels });
        }
        doubts.extend(self.solution.doubts.iter().cloned());
        doubts
    }
}
