//! Prints the least seconds that `estimate` takes in Rust, on one thread, for `campaign.py`.
//!
//! The arguments are the rows of the paper's frame, and how often to try.

use std::hint::black_box;
use std::time::Instant;

use masccd_cov::{Estimator, simulate::Simulation};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let numbers: Result<Vec<usize>, _> = std::env::args().skip(1).map(|n| n.parse()).collect();
    let [rows, tries] = numbers?[..] else { return Err("give the rows and the tries".into()) };
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let frame = Simulation::paper().rows(rows).frame(0)?;
    let (estimator, pixels) = (Estimator::new(frame.sensor()), frame.to_array::<f32>()?);
    let mut least = f64::INFINITY;
    for _ in 0..tries {
        let start = Instant::now();
        black_box(estimator.estimate(&pixels)?);
        least = least.min(start.elapsed().as_secs_f64());
    }
    println!("{least}");
    Ok(())
}
