//! Solving the regions of a frame, and putting the result together.

use super::agreement::Agreement;
use super::doubts::doubts;
use super::solution::Solution;
use super::system::{Quantity, System};
use crate::covariance::Layout;
use crate::discover::Elsewhere;
use crate::error::Result;
use crate::estimate::measure::{Closed, Totals};
use crate::estimate::options::Weighting;
use crate::estimate::report::{
    AmplifierReport, Diagnostics, Doubt, Estimate, MeanCharge, PairReport, Status,
};
use crate::estimate::settings::Settings;
use crate::measurement::Measurement;

/// A region's totals, and where its windows lay.
pub(crate) type Measured<'a> = (&'a Totals, &'a Layout);

struct Solved<'a> {
    system: System<'a>,
    solution: Solution,
    agreement: Option<Agreement>,
    doubts: Vec<Doubt>,
}

pub(crate) fn estimate(
    settings: &Settings,
    weighting: Weighting,
    closed: &Closed,
) -> Result<Estimate> {
    let layout = settings.overscan().layout_for(closed.columns)?;
    let overscan = (&closed.overscan, &layout);
    let solved = Solved::new(settings, weighting, overscan, Quantity::Spurious)?;
    let spurious_charge = solved.solution.charge;
    let misplaced = closed.elsewhere.clone().map(Doubt::peak_elsewhere);
    let mut doubts: Vec<_> = misplaced.into_iter().chain(solved.doubts.iter().cloned()).collect();
    let mut dark_current = None;
    if let Some((totals, region)) = closed.active.as_ref().zip(settings.active()) {
        let layout = region.layout_for(closed.columns)?;
        let quantity = Quantity::Uniform { spurious: spurious_charge.value };
        let dark = Solved::new(settings, weighting, (totals, &layout), quantity)?;
        // The two regions share no pixel, so their errors add in quadrature.
        let share =
            dark.solution.weights.dot(&dark.system.transfers) * spurious_charge.standard_error;
        let Measurement { value, standard_error } = dark.solution.charge;
        dark_current = Some(Measurement { value, standard_error: standard_error.hypot(share) });
        let own: Vec<_> = dark.doubts.into_iter().filter(|doubt| !doubts.contains(doubt)).collect();
        doubts.extend(own.into_iter().map(|doubt| Doubt::InActiveArea { doubt: Box::new(doubt) }));
    }
    Estimate {
        spurious_charge,
        dark_current,
        correction: settings.correction,
        weights: solved.solution.weighting,
        frames: 1,
        rows: overscan.0.rows,
        pairs: solved.pairs(),
        amplifiers: solved.amplifiers(),
        warnings: doubts.iter().map(Doubt::to_string).collect(),
        diagnostics: solved.diagnostics(doubts),
    }
    .finite()
}

pub(crate) fn mean_charge(
    settings: &Settings,
    region: Measured<'_>,
    elsewhere: Option<Elsewhere>,
) -> Result<MeanCharge> {
    let solved =
        Solved::new(settings, settings.weights, region, Quantity::Uniform { spurious: 0.0 })?;
    let without_own_charge = |pair| PairReport { spurious_charge: None, ..pair };
    let doubts =
        elsewhere.map(Doubt::peak_elsewhere).into_iter().chain(solved.doubts.iter().cloned());
    Ok(MeanCharge {
        mean_charge: solved.solution.charge,
        rows: region.0.rows,
        pairs: solved.pairs().into_iter().map(without_own_charge).collect(),
        amplifiers: solved.amplifiers(),
        warnings: doubts.map(|doubt| doubt.to_string()).collect(),
    })
}

impl<'a> Solved<'a> {
    fn new(
        settings: &'a Settings,
        weighting: Weighting,
        (totals, layout): Measured<'a>,
        quantity: Quantity,
    ) -> Result<Self> {
        let system = System::new(settings, totals, layout, quantity)?;
        let solution = system.solve(weighting)?;
        let agreement = Agreement::of(&system, solution.charge.value);
        let doubts = doubts(&system, &solution, agreement);
        Ok(Self { system, solution, agreement, doubts })
    }

    fn diagnostics(&self, doubts: Vec<Doubt>) -> Diagnostics {
        let findings = &self.system.totals.findings;
        let mut lines = findings.lines.clone();
        lines.sort_by(|a, b| a.frequency.total_cmp(&b.frequency));
        Diagnostics {
            significance: self.solution.charge.pull(0.0),
            chi_square: self.agreement.map(|agreement| agreement.chi_square),
            degrees_of_freedom: self.agreement.map_or(0, |agreement| agreement.freedom),
            probability: self.agreement.map(|agreement| agreement.probability),
            rows_removed: findings.rows_removed,
            rows_decorrelated: findings.rows_decorrelated,
            lines,
            frame_agreement: None,
            doubts,
        }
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
        (self.system.settings.sensor.amplifiers().iter())
            .map(|amplifier| {
                let (stage, image) = (amplifier.stage(), amplifier.image());
                let mut report = AmplifierReport {
                    stage,
                    image,
                    status: Status::Excluded,
                    read_noise: None,
                    pixels: 0,
                    invalid: 0,
                    outliers: 0,
                };
                if let Some(index) =
                    layout.lanes.iter().position(|lane| lane.amplifier == *amplifier)
                {
                    let lane = totals.lanes[index];
                    let variance = lane.squares.covariance();
                    report.status = match variance {
                        Some(_) => Status::Used,
                        None if self.system.settings.too_narrow(&layout.lanes[index]) => {
                            Status::NoWindow
                        }
                        None if lane.findings.wild_rows > 0 => Status::Wild,
                        None => Status::Dead,
                    };
                    report.read_noise =
                        variance.map(|variance| (variance - charges[index]).max(0.0).sqrt());
                    (report.pixels, report.invalid) = (lane.squares.count as u64, lane.invalid);
                    report.outliers = lane.findings.outliers;
                }
                report
            })
            .collect()
    }
}
