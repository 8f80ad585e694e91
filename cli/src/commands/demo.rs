//! `demo`: the whole method on the paper's simulated frame, with no input.

use std::fmt;

use clap::Args;
use masccd_cov::simulate::Simulation;
use masccd_cov::{Estimate, Frame, frame::Extent};
use serde::Serialize;

use crate::arguments::{Method, values};
use crate::console::Console;
use crate::failure::Failure;

#[derive(Args)]
pub struct Arguments {
    /// Seed of the simulation
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = values::whole::<u64>)]
    seed: u64,

    #[command(flatten)]
    method: Method,
}

#[derive(Serialize)]
struct Report {
    #[serde(skip)]
    extent: Extent,
    seed: u64,
    true_spurious_charge: f64,
    pull: f64,
    #[serde(flatten)]
    estimate: Estimate,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "The paper's frame, simulated with seed {}: {}", self.seed, self.extent)?;
        writeln!(f, "{}\n", self.estimate.to_string().trim_end())?;
        write!(
            f,
            "Truth {:e}, measured {} e⁻/pixel/transfer: {:+.2} standard errors apart",
            self.true_spurious_charge, self.estimate.spurious_charge, self.pull
        )
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    console.report(&demonstrate(arguments).map_err(Failure::Library)?)
}

fn demonstrate(Arguments { seed, method }: &Arguments) -> masccd_cov::Result<Report> {
    let simulation = Simulation::paper();
    let frame = simulation.frame(*seed)?;
    let estimate = method.estimator(frame.sensor()).estimate(&frame)?;
    let true_spurious_charge = simulation.true_spurious_charge();
    let pull = estimate.spurious_charge.pull(true_spurious_charge);
    Ok(Report { extent: frame.extent(), seed: *seed, true_spurious_charge, pull, estimate })
}
