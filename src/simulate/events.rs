//! Rare and large signals: particles, and faults of one amplifier.

use std::sync::Arc;

use rand::RngExt;
use rand_distr::Poisson;

use super::kind::{InPackets, RowPart, Scene, Source};

fn deposit(charge: f64, column: usize, part: &RowPart, pixels: &mut [f64]) {
    if part.columns.contains(&column) {
        pixels[column - part.columns.start] += charge;
    }
}

/// A track lies anywhere in stage 1's overscan, so the row may end before a late stage sees it.
pub(super) fn hits(
    rate: f64,
    packets: usize,
    from: f64,
    to: f64,
    scene: Scene<'_>,
) -> Arc<dyn Source> {
    let (stream, spacing) = (scene.stream, scene.sensor.spacing());
    let overscan = scene.sensor.amplifiers()[0].overscan(scene.columns);
    let packets = packets.min(overscan.len());
    Arc::new(InPackets(move |part: &RowPart, pixels: &mut [f64]| {
        let mut rng = stream.branch(part.row).rng();
        if rng.random::<f64>() >= rate {
            return;
        }
        let start = rng.random_range(overscan.start..=overscan.end - packets);
        for column in (start + part.stage * spacing..).take(packets) {
            deposit(from + (to - from) * rng.random::<f64>(), column, part, pixels);
        }
    }))
}

/// In the stage of this index, or in all.
pub(super) fn glitches(
    rate: f64,
    size: f64,
    stage: Option<usize>,
    scene: Scene<'_>,
) -> Arc<dyn Source> {
    let Scene { columns, stream, .. } = scene;
    Arc::new(move |part: &RowPart, pixels: &mut [f64]| {
        let mut rng = stream.branch(part.row).branch(part.stage).rng();
        if stage.is_none_or(|stage| stage == part.stage) && rng.random::<f64>() < rate {
            let signed = if rng.random() { size } else { -size };
            deposit(signed, rng.random_range(0..columns), part, pixels);
        }
    })
}

#[derive(Clone, Copy)]
pub(super) struct Track {
    pub rows: usize,
    pub packets: usize,
    pub charge: f64,
    pub tail: f64,
    pub length: f64,
}

impl Track {
    /// The mean charge of a row's packet, counted from the track's first.
    fn mean(self, packet: usize) -> f64 {
        match packet.checked_sub(self.packets) {
            None => self.charge,
            Some(behind) => self.charge * self.tail * libm::exp(-(behind as f64) / self.length),
        }
    }
}

/// Each further row of a track begins where the one before it ended.
pub(super) fn tracks(rate: f64, track: Track, scene: Scene<'_>) -> Arc<dyn Source> {
    /// Where a tail is taken to end, in e⁻.
    const FAINTEST: f64 = 1e-6;
    let Scene { columns, stream, sensor } = scene;
    let (prescan, spacing) = (sensor.prescan(), sensor.spacing());
    Arc::new(InPackets(move |part: &RowPart, pixels: &mut [f64]| {
        for age in (0..track.rows).take_while(|&age| age <= part.row) {
            let origin = stream.branch(part.row - age);
            let mut rng = origin.rng();
            if prescan >= columns || rng.random::<f64>() >= rate {
                continue;
            }
            let start = rng.random_range(prescan..columns) + age * track.packets;
            let mut rng = origin.branch(age).rng();
            for (packet, column) in (start + part.stage * spacing..part.columns.end).enumerate() {
                let mean = track.mean(packet);
                let Some(charge) = Poisson::new(mean).ok().filter(|_| mean > FAINTEST) else {
                    break;
                };
                deposit(rng.sample(charge), column, part, pixels);
            }
        }
    }))
}
