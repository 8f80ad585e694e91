//! A readout loop that feeds rows as they arrive, and stops at a wanted precision.

use masccd_cov::ndarray::{Array3, Axis};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Estimator, Result, Sensor};

/// The standard error to reach, in e⁻ per pixel per transfer.
const PRECISION: f64 = 8e-6;
/// Each look costs a solve, and the error of a few rows is itself too uncertain to stop on.
const ROWS_PER_LOOK: usize = 128;
const MOST_ROWS: usize = 1024;
const COLUMNS: usize = 900;

fn main() -> Result<()> {
    let sensor = Sensor::laboratory();

    // This stands in for the controller, which delivers rows of (amplifiers, 1, columns).
    let simulation = Simulation::new(&sensor, MOST_ROWS, COLUMNS).spurious_charge(1e-4);
    let pixels: Array3<i32> = simulation.frame(1)?.to_array()?;
    let controller = pixels.axis_chunks_iter(Axis(1), 1);

    let mut feed = Estimator::new(&sensor).feed(COLUMNS)?;
    for row in controller {
        feed.push(&row)?;
        if feed.rows().is_multiple_of(ROWS_PER_LOOK) {
            let charge = feed.estimate()?.spurious_charge;
            println!("{:4} rows: {charge}", feed.rows());
            // Stop on the error alone: a rule that looks at the value would bias it.
            if charge.standard_error <= PRECISION {
                break;
            }
        }
    }
    println!("\n{}", feed.estimate()?);
    Ok(())
}
