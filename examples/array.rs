//! One estimate from an array of pixels.

use masccd_cov::ndarray::Array3;
use masccd_cov::simulate::Simulation;
use masccd_cov::{Estimator, Result, Sensor};

fn main() -> Result<()> {
    let sensor =
        Sensor::builder(16).spacing(15).prescan(27).active_columns(512).gain(50.0).build()?;

    // Your pixels go here: (amplifiers, rows, columns) in ADU, of any number type and layout.
    let (rows, columns, seed) = (500, 900, 1);
    let simulation = Simulation::new(&sensor, rows, columns).spurious_charge(1e-4);
    let pixels: Array3<u16> = simulation.frame(seed)?.to_array()?;

    let estimate = Estimator::new(&sensor).estimate(&pixels)?;
    println!("{} e⁻ per pixel per transfer", estimate.spurious_charge);
    for warning in &estimate.warnings {
        eprintln!("warning: {warning}");
    }
    Ok(())
}
