//! The commands, one to a file.

mod demo;
mod estimate;
mod simulate;

use clap::Subcommand;

use crate::console::Console;
use crate::failure::Failure;

#[derive(Subcommand)]
pub enum Command {
    /// Measure the spurious charge of FITS frames
    Estimate(estimate::Arguments),
    /// Write a simulated frame as a FITS file
    Simulate(simulate::Arguments),
    /// Simulate the paper's frame, measure it, and print the truth beside the result
    Demo(demo::Arguments),
}

impl Command {
    pub fn run(&self, console: &mut Console) -> Result<(), Failure> {
        match self {
            Self::Estimate(arguments) => estimate::run(arguments, console),
            Self::Simulate(arguments) => simulate::run(arguments, console),
            Self::Demo(arguments) => demo::run(arguments, console),
        }
    }
}
