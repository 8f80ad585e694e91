//! A solved region, and the reports on its pairs and amplifiers.

use super::agreement::Agreement;
use super::edge::find_edge;
use super::register::RegisterFit;
use super::solution::Solution;
use super::system::{Quantity, System};
use super::whole_row::WholeRow;
use crate::block::{Channel, Term};
use crate::error::Result;
use crate::estimate::report::{AmplifierReport, PairReport, ProfileBin, Status};
use crate::geometry::Amplifier;
use crate::measurement::Measurement;
use crate::options::Weighting;
use crate::sums::profile::{Bin, packets_of};

/// All that the checks and the report can know of a region.
pub(crate) struct Solved<'a> {
    /// Its sums, settings and equations.
    pub system: System<'a>,
    /// The weighting that was asked for. The solution has the one that was used.
    pub wanted: Weighting,
    pub solution: Solution,
    /// `None` for a single pair.
    pub agreement: Option<Agreement>,
    /// `None` outside the overscan, and for too few pairs.
    pub register: Option<RegisterFit>,
    /// The prescan plus the active columns, if the pixels show them.
    pub edge: Option<usize>,
}

impl<'a> Solved<'a> {
    pub fn new(system: System<'a>, wanted: Weighting) -> Result<Self> {
        let solution = system.solve(wanted)?;
        let is_overscan = matches!(system.quantity, Quantity::Spurious);
        let register = is_overscan.then(|| RegisterFit::of(&system, &solution)).flatten();
        let expected = register.as_ref().map(|fit| &fit.expected);
        let agreement = Agreement::of(&system, solution.charge.value, expected);
        let whole_row =
            is_overscan.then(|| WholeRow::new(system.sums, system.layout.edge())).flatten();
        let edge = whole_row.as_ref().and_then(find_edge);
        Ok(Self { system, wanted, solution, agreement, register, edge })
    }

    pub fn profile(&self) -> Vec<ProfileBin> {
        let (profile, edge) = (&self.system.sums.profile, self.system.layout.edge());
        let report = |at: usize| {
            let packets = packets_of(at..at + 1);
            let [used, cut] =
                [&profile.used, &profile.cut].map(|bins| bins.get(at).copied().unwrap_or_default());
            let rows = |bin: Bin| (bin.packets / packets.len() as f64).round() as u64;
            used.charge().or(cut.charge()).map(|_| ProfileBin {
                column: edge + packets.start,
                width: packets.len(),
                charge: used.charge(),
                rows: rows(used),
                cut_charge: cut.charge(),
                cut_rows: rows(cut),
            })
        };
        (0..profile.used.len().max(profile.cut.len())).filter_map(report).collect()
    }

    pub fn pairs(&self) -> Vec<PairReport> {
        let Self { system, solution, .. } = self;
        let report = |(u, term): (usize, Term)| {
            let sums = system.sums.covariances.pairs[u];
            let pair = system.layout.pair(term);
            // Its place among the used pairs.
            let at = system.used.binary_search(&u).ok();
            let transfers = at.map_or(system.layout.transfers(term.x), |at| system.transfers[at]);
            // The spurious charge from this pair alone: Eq. (13).
            let alone = |at: usize| {
                let variance = solution.variances[at] / transfers.powi(2);
                Measurement::from_variance(system.covariances[at] / transfers, variance)
            };
            PairReport {
                i: pair.i(),
                j: pair.j(),
                count: sums.charge_phase.count as u64,
                covariance: sums
                    .charge_phase
                    .covariance()
                    .map(|all| all - system.shared.in_pair(system.sums, u)),
                noise_phase: sums.noise_phase.covariance(),
                weight: at.map_or(0.0, |at| solution.weights.values()[at]),
                transfers,
                spurious_charge: at.map(alone),
            }
        };
        system.layout.charge_terms().into_iter().enumerate().map(report).collect()
    }

    pub fn amplifiers(&self) -> Vec<AmplifierReport> {
        let System { settings, sums, layout, charges, .. } = &self.system;
        let report = |amplifier: &Amplifier| {
            let mut report = AmplifierReport {
                stage: amplifier.stage(),
                image: amplifier.image(),
                status: Status::Excluded,
                read_noise: None,
                pixels: 0,
                invalid: 0,
                outliers: 0,
            };
            let is_its_own = |channel: &Channel| channel.amplifier == *amplifier;
            if let Some(at) = layout.channels.iter().position(is_its_own) {
                let squares = sums.covariances.channels[at].squares;
                report.status = self.status(at);
                report.read_noise =
                    squares.covariance().map(|variance| (variance - charges[at]).max(0.0).sqrt());
                report.pixels = squares.count as u64;
                report.invalid = sums.findings.channels[at].invalid;
                report.outliers = sums.findings.channels[at].outliers;
            }
            report
        };
        settings.sensor.amplifiers().iter().map(report).collect()
    }

    /// Whether a channel was used, and if not, why.
    fn status(&self, channel: usize) -> Status {
        let sums = self.system.sums;
        if sums.covariances.channels[channel].squares.covariance().is_some() {
            Status::Used
        } else if self.system.has_no_window(channel) {
            Status::NoWindow
        } else if sums.findings.channels[channel].wild_rows > 0 {
            Status::Wild
        } else {
            Status::Dead
        }
    }
}
