//! One image from all amplifiers, under noise that they share, and what its noise is made of.

use masccd_cov::ndarray::s;
use masccd_cov::{Result, simulate::Simulation, stack::Stacker};

fn main() -> Result<()> {
    let simulation = Simulation::laboratory().rows(300).read_noise(4.0).spurious_charge(1e-4);
    let frame = simulation.noise("common".parse()?).frame(1)?;
    let sensor = frame.sensor();

    let stacked = Stacker::new(sensor).stack(&frame)?;
    println!("{}", stacked.report);

    // The image's columns are those of stage 1.
    let active = stacked.image.slice(s![.., sensor.amplifiers()[0].active()]);
    println!(
        "\nThe active area scatters by {:.3} e⁻; one amplifier has 4 of its own.",
        active.std(1.0)
    );
    Ok(())
}
