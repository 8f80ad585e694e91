//! A study with no pixels: what optimal weights gain when one amplifier is noisy, and how many
//! rows a precision takes.

use masccd_cov::model::PixelModel;
use masccd_cov::precision::Plan;
use masccd_cov::weights::Weights;
use masccd_cov::{Correction, Result, Sensor};

/// The standard error to reach, in e⁻ per pixel per transfer.
const PRECISION: f64 = 2e-6;
const PIXELS: f64 = 3e5;
const COLUMNS: usize = 900;

fn main() -> Result<()> {
    let sensor = Sensor::laboratory();
    let mut read_noise = [4.0; 16];
    read_noise[2] = 12.0;
    let model = PixelModel::new(&sensor, &read_noise, 1e-4)?;

    // This Σ is for one pixel; the variance falls with their number.
    let (sigma, distances) = (model.sigma(), sensor.distances());
    let simple = Weights::simple(distances.view())?;
    let optimal = Weights::optimal(sigma.view(), distances.view())?;
    println!("Standard error from {PIXELS} pixels, in e⁻ per pixel per transfer");
    for (name, weights) in [("simple", simple), ("optimal", optimal)] {
        let error = (weights.variance(sigma.view())? / PIXELS).sqrt();
        println!("  {name} weights: {error:.2e}");
    }

    println!("Rows of {COLUMNS} columns that reach {PRECISION:e}");
    for correction in [Correction::None, Correction::Auto, Correction::NoisePhase] {
        let rows =
            Plan::new(&sensor, &model).correction(correction).rows_for(PRECISION, COLUMNS)?;
        println!("  correction {correction}: {rows}");
    }
    Ok(())
}
