//! Solving the regions of a frame, and putting the result together.

use super::agreement::Agreement;
use super::doubt::Doubt;
use super::options::Weighting;
use super::report::{AmplifierReport, Diagnostics, Estimate, MeanCharge, PairReport, Status};
use super::settings::Settings;
use super::solve::{Quantity, Solution, System};
use super::totals::{Closed, LaneTotals, Totals};
use crate::covariance::Layout;
use crate::discover::Elsewhere;
use crate::error::Result;
use crate::measurement::Measurement;

/// A region's totals, and where its windows lay.
pub(super) type Measured<'a> = (&'a Totals, &'a Layout);

struct Solved<'a> {
    settings: &'a Settings,
    system: System<'a>,
    solution: Solution,
    agreement: Option<Agreement>,
}

pub(super) fn estimate(
    settings: &Settings,
    weighting: Weighting,
    closed: &Closed,
) -> Result<Estimate> {
    let layout = settings.overscan().layout_for(closed.columns)?;
    let overscan = (&closed.overscan, &layout);
    let solved = Solved::new(settings, weighting, overscan, Quantity::Spurious)?;
    let spurious_charge = solved.solution.charge;
    let misplaced = closed.elsewhere.clone().map(Doubt::peak_elsewhere);
    let mut doubts: Vec<_> = misplaced.into_iter().chain(solved.doubts()).collect();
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
        let own: Vec<_> =
            dark.doubts().into_iter().filter(|doubt| !doubts.contains(doubt)).collect();
        doubts.extend(own.into_iter().map(|doubt| Doubt::InActiveArea { doubt: Box::new(doubt) }));
    }
    Ok(Estimate {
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
    })
}

pub(super) fn mean_charge(
    settings: &Settings,
    region: Measured<'_>,
    elsewhere: Option<Elsewhere>,
) -> Result<MeanCharge> {
    let solved =
        Solved::new(settings, settings.weights, region, Quantity::Uniform { spurious: 0.0 })?;
    let without_own_charge = |pair| PairReport { spurious_charge: None, ..pair };
    let doubts = elsewhere.map(Doubt::peak_elsewhere).into_iter().chain(solved.doubts());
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
        Ok(Self {
            settings,
            agreement: Agreement::of(&system, solution.charge.value),
            solution,
            system,
        })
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
        (self.settings.sensor.amplifiers().iter())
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
                        None if self.settings.too_narrow(&layout.lanes[index]) => Status::NoWindow,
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

    fn doubts(&self) -> Vec<Doubt> {
        let System { totals, layout, .. } = self.system;
        let (mut doubts, mut invalid, mut outliers) = (Vec::new(), 0u64, 0u64);
        for (lane, totals) in layout.lanes.iter().zip(&totals.lanes) {
            let (stage, image) = (lane.amplifier.stage(), lane.amplifier.image());
            if totals.findings.wild_rows > 0 {
                doubts.push(Doubt::WildAmplifier { stage, image, rows: totals.findings.wild_rows });
            } else if self.settings.too_narrow(lane) {
                doubts.push(Doubt::NoWindow { stage, image });
            } else if totals.working_variance == 0.0 {
                doubts.push(Doubt::DeadAmplifier { stage, image });
            } else {
                invalid = invalid.saturating_add(totals.invalid);
                outliers = outliers.saturating_add(totals.findings.outliers);
            }
        }
        let (findings, significance) = (&totals.findings, self.solution.charge.pull(0.0));
        let level = self.solution.charge.value * self.system.distances.mean().unwrap_or(1.0);
        let kept = totals.lanes.iter().filter(|lane| lane.working_variance > 0.0).count();
        let is_wild =
            |lane: &&LaneTotals| lane.working_variance == 0.0 && lane.findings.wild_rows > 0;
        let wild = totals.lanes.iter().filter(is_wild).count();
        let found = [
            (wild >= kept, Doubt::HalfAreWild { amplifiers: wild as u64 }),
            (invalid > 0, Doubt::InvalidPixels { pixels: invalid }),
            (
                outliers > 0,
                Doubt::OutliersRemoved { pixels: outliers, rows: findings.rows_removed },
            ),
            (totals.lanes.iter().any(|lane| lane.has_outliers), Doubt::OutliersKept),
            (totals.unremoved.beside_peak, Doubt::CorrelatedNoise),
            (totals.unremoved.same_instant && self.solution.from_model, Doubt::CommonNoise),
            (findings.rows_crowded > 0, Doubt::TooManyLines { rows: findings.rows_crowded }),
            (totals.trend.varies(level), Doubt::ChangesWithRow),
            (significance < -4.0, Doubt::NegativeCharge { significance: -significance }),
        ];
        doubts.extend(found.into_iter().filter_map(|(holds, doubt)| holds.then_some(doubt)));
        if let Some(agreement) = self.agreement.filter(|agreement| agreement.fails) {
            let amplifier = agreement.culprit.map(|lane| layout.lanes[lane].amplifier);
            doubts.push(Doubt::PairsDisagree {
                chi_square: agreement.chi_square,
                degrees_of_freedom: agreement.freedom,
                stage: amplifier.map(|amplifier| amplifier.stage()),
                image: amplifier.map(|amplifier| amplifier.image()),
            });
        }
        doubts.extend(self.solution.doubts.iter().cloned());
        doubts
    }
}
