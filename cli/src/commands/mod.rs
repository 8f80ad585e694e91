//! The commands, one to a file.

mod calibrate;
mod campaign;
mod characterize;
mod demo;
mod discover;
mod estimate;
mod files;
mod histogram;
mod lag_scan;
mod mean_charge;
mod noise_table;
mod plan;
mod reproduce;
mod simulate;
mod stack;

use clap::Subcommand;

use crate::console::Console;
use crate::failure::Failure;

#[derive(Subcommand)]
pub enum Command {
    /// Measure the spurious charge of FITS frames
    Estimate(estimate::Arguments),
    /// Give a datasheet for each setting of the clocks, and choose the best one
    Characterize(characterize::Arguments),
    /// Find the geometry, cabling and gains from the frames, and write a sensor file
    Calibrate(calibrate::Arguments),
    /// Combine the amplifiers of each readout into one image in electrons, and say what limits its noise
    Stack(stack::Arguments),
    /// Find the spacing and the cabling from the pixels, and start a sensor file
    Discover(discover::Arguments),
    /// Measure the mean charge per pixel of any region
    MeanCharge(mean_charge::Arguments),
    /// Draw covariance against lag, to see whether the charge peak is real
    LagScan(lag_scan::Arguments),
    /// Fit the overscan's histogram: a cross-check where single electrons are resolved
    Histogram(histogram::Arguments),
    /// Find the pixels or rows that a precision needs, or the precision that they give
    Plan(plan::Arguments),
    /// Write a simulated frame as a FITS file
    Simulate(simulate::Arguments),
    /// Simulate the paper's frame, measure it, and print the truth beside the result
    Demo(demo::Arguments),
    /// Simulate and draw the paper's figures, each with its numbers
    Reproduce(reproduce::Arguments),
    /// Simulate each kind of noise, and tabulate how each correction fares on it
    NoiseTable(noise_table::Arguments),
}

impl Command {
    pub fn run(&self, console: &mut Console) -> Result<(), Failure> {
        match self {
            Self::Estimate(arguments) => estimate::run(arguments, console),
            Self::Characterize(arguments) => characterize::run(arguments, console),
            Self::Calibrate(arguments) => calibrate::run(arguments, console),
            Self::Stack(arguments) => stack::run(arguments, console),
            Self::Discover(arguments) => discover::run(arguments, console),
            Self::MeanCharge(arguments) => mean_charge::run(arguments, console),
            Self::LagScan(arguments) => lag_scan::run(arguments, console),
            Self::Histogram(arguments) => histogram::run(arguments, console),
            Self::Plan(arguments) => plan::run(arguments, console),
            Self::Reproduce(arguments) => reproduce::run(arguments, console),
            Self::NoiseTable(arguments) => noise_table::run(arguments, console),
            Self::Simulate(arguments) => simulate::run(arguments, console),
            Self::Demo(arguments) => demo::run(arguments, console),
        }
    }
}
