//! A solved region, and the reports on its pairs and amplifiers.

use super::agreement::Agreement;
use super::solution::Solution;
use super::system::System;
use crate::block::Term;
use crate::error::Result;
use crate::estimate::report::{AmplifierReport, PairReport, Status};
use crate::geometry::Amplifier;
use crate::measurement::Measurement;
use crate::options::Weighting;

/// All that the checks and the report can know of a region.
pub(crate) struct Solved<'a> {
    /// Its sums, settings and equations.
    pub system: System<'a>,
    /// The weighting that was asked for. The solution has the one that was used.
    pub wanted: Weighting,
    pub solution: Solution,
    /// `None` for a single pair.
    pub agreement: Option<Agreement>,
}

impl<'a> Solved<'a> {
    pub fn new(system: System<'a>, wanted: Weighting) -> Result<Self> {
        let solution = system.solve(wanted)?;
        let agreement = Agreement::of(&system, solution.charge.value);
        Ok(Self { system, wanted, solution, agreement })
    }

    pub fn pairs(&self) -> Vec<PairReport> {
        let Self { system, solution, .. } = self;
        let report = |(u, term): (usize, Term)| {
            let (sums, pair) = (system.sums.covariances.pairs[u], system.layout.pair(term));
            let at = system.used.binary_search(&u).ok();
            let transfers = at.map_or(system.layout.transfers(term.x), |at| system.transfers[at]);
            // Eq. (13).
            let alone = |at: usize| {
                let variance = solution.variances[at] / transfers.powi(2);
                Measurement::from_variance(system.covariances[at] / transfers, variance)
            };
            PairReport {
                i: pair.i(),
                j: pair.j(),
                count: sums.charge_phase.count as u64,
                covariance: sums.charge_phase.covariance(),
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
            let at = layout.channels.iter().position(|channel| channel.amplifier == *amplifier);
            let squares = at.map(|at| sums.covariances.channels[at].squares).unwrap_or_default();
            let found = at.map(|at| sums.findings.channels[at]).unwrap_or_default();
            let status = match (at, squares.covariance()) {
                (None, _) => Status::Excluded,
                (_, Some(_)) => Status::Used,
                (Some(at), _) if settings.too_narrow(&layout.channels[at]) => Status::NoWindow,
                _ if found.wild_rows > 0 => Status::Wild,
                _ => Status::Dead,
            };
            let read_noise =
                |(variance, at): (f64, usize)| (variance - charges[at]).max(0.0).sqrt();
            AmplifierReport {
                stage: amplifier.stage(),
                image: amplifier.image(),
                status,
                read_noise: squares.covariance().zip(at).map(read_noise),
                pixels: squares.count as u64,
                invalid: found.invalid,
                outliers: found.outliers,
            }
        };
        settings.sensor.amplifiers().iter().map(report).collect()
    }
}
