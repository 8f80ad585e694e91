//! Charge that is neither spurious nor dark, and lies in the same packets of every row.

use std::sync::Arc;

use rand::RngExt;
use rand_distr::Poisson;

use super::kind::{AsCharge, RowPart, Scene, Source};

/// A packet with a lower mean is taken to be empty, in e⁻.
const FAINTEST: f64 = 1e-9;

pub(super) fn tail(charge: f64, length: f64, flat: bool, scene: Scene<'_>) -> Arc<dyn Source> {
    profile(scene, |packet| match flat {
        true if (0.0..length).contains(&packet) => charge,
        false if packet >= 0.0 => charge * libm::exp(-packet / length),
        _ => 0.0,
    })
}

pub(super) fn glow(charge: f64, centre: f64, width: f64, scene: Scene<'_>) -> Arc<dyn Source> {
    profile(scene, |packet| charge * libm::exp(-0.5 * ((packet - centre) / width).powi(2)))
}

/// `mean` gives the electrons of a packet that is counted from the first of the overscan.
fn profile(scene: Scene<'_>, mean: impl Fn(f64) -> f64) -> Arc<dyn Source> {
    let Scene { sensor, columns, stream } = scene;
    let edge = sensor.amplifiers()[0].transfers() as f64;
    // The columns of stage 1 that get charge, from the right.
    let packets = (0..columns).rev().filter_map(|column| {
        let mean = Some(mean(column as f64 - edge)).filter(|&mean| mean >= FAINTEST)?;
        Some((column, Poisson::new(mean).ok()?))
    });
    let (packets, spacing) = (Vec::from_iter(packets), sensor.spacing());
    Arc::new(AsCharge(move |part: &RowPart, pixels: &mut [f64]| {
        let mut rng = stream.branch(part.row).rng();
        for (column, charge) in &packets {
            let column = column + part.stage * spacing;
            let Some(place) = column.checked_sub(part.columns.start) else { break };
            let electrons = rng.sample(charge);
            if let Some(pixel) = pixels.get_mut(place) {
                *pixel += electrons;
            }
        }
    }))
}
