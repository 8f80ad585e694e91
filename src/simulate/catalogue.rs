//! The kinds of noise. A new kind is an entry in [`KINDS`] and the function that it names.

use std::f64::consts::TAU;
use std::sync::Arc;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::kind::{Domain, Kind, Line, NoiseSetting as Setting, Scene, Source};
use crate::geometry::MAX_COLUMNS;

const SIGNED: Domain = Domain::Between(-1e15, 1e15);
const SIZE: Domain = Domain::Between(0.0, 1e15);
const LENGTH: Domain = Domain::Between(1e-15, 1e15);

/// The paper's sin(3n/2π).
const FREQUENCY: Setting = Setting::new("frequency", 3.0 / (TAU * TAU), SIZE, "cycles per pixel");
const PHASE: Setting =
    Setting::new("phase", 0.0, Domain::Words(&["row", "frame"]), "drawn for each row or frame");

pub(super) static KINDS: &[Kind] = &[
    Kind {
        name: "sine",
        help: "a sinusoid along the row, the same in all amplifiers",
        defaults: &[Setting::new("amplitude", 1.0, SIZE, "e⁻"), FREQUENCY, PHASE],
        prepare: |v, scene| sinusoid(v[0], v[1], v[2] == 0.0, 0.0, scene),
    },
    Kind {
        name: "delayed",
        help: "a sinusoid that reaches each stage in another phase",
        defaults: &[
            Setting::new("amplitude", 2.0, SIZE, "e⁻"),
            FREQUENCY,
            PHASE,
            Setting::new("delay", 0.5, SIGNED, "radians from one stage to the next"),
        ],
        prepare: |v, scene| sinusoid(v[0], v[1], v[2] == 0.0, v[3], scene),
    },
    Kind {
        name: "common",
        help: "white noise, the same in all amplifiers at the same instant",
        defaults: &[Setting::new("rms", 2.0, SIZE, "e⁻")],
        prepare: |v, scene| common(v[0], scene),
    },
    Kind {
        name: "drift",
        help: "an offset for each row, the same in all amplifiers",
        defaults: &[Setting::new("rms", 1.0, SIZE, "e⁻")],
        prepare: |v, scene| drift(v[0], scene),
    },
    Kind {
        name: "transient",
        help: "an exponential decay from the start of every row",
        defaults: &[
            Setting::new("amplitude", 40.0, SIGNED, "e⁻ in column 0 of stage 1"),
            Setting::new("step", 10.0, SIGNED, "e⁻ more at each stage, starting over after five"),
            Setting::new("length", 250.0, LENGTH, "pixels in which it falls by a factor e"),
        ],
        prepare: |v, scene| transient(v[0], v[1], v[2], scene),
    },
    Kind {
        name: "hits",
        help: "tracks of charge in the overscan, which pass from stage to stage",
        defaults: &[
            Setting::new("rate", 0.01, Domain::Between(0.0, 1.0), "share of the rows with a track"),
            Setting::new("packets", 20.0, Domain::WholeUpTo(MAX_COLUMNS), "length of a track"),
            Setting::new("from", 30.0, SIZE, "e⁻ in a packet: one end of a uniform range"),
            Setting::new("to", 300.0, SIZE, "e⁻ in a packet: the other end"),
        ],
        prepare: |v, scene| hits(v[0], v[1] as usize, v[2], v[3], scene),
    },
];

fn sinusoid(
    amplitude: f64,
    frequency: f64,
    phase_by_row: bool,
    delay: f64,
    Scene { columns, stream, .. }: Scene<'_>,
) -> Arc<dyn Source> {
    let wave: Vec<_> = (0..columns).map(|n| libm::sincos(TAU * frequency * n as f64)).collect();
    Arc::new(move |line: &Line, pixels: &mut [f64]| {
        let turns: f64 = stream.branch(if phase_by_row { line.row } else { 0 }).rng().random();
        let (sin_phase, cos_phase) = libm::sincos(TAU * turns + delay * line.stage as f64);
        for (pixel, (sin, cos)) in pixels.iter_mut().zip(&wave[line.columns.clone()]) {
            *pixel += amplitude * (sin * cos_phase + cos * sin_phase);
        }
    })
}

fn common(rms: f64, Scene { columns, stream, .. }: Scene<'_>) -> Arc<dyn Source> {
    Arc::new(move |line: &Line, pixels: &mut [f64]| {
        stream.branch(line.row).add_white(rms, columns - line.columns.end, pixels);
    })
}

fn drift(rms: f64, Scene { stream, .. }: Scene<'_>) -> Arc<dyn Source> {
    Arc::new(move |line: &Line, pixels: &mut [f64]| {
        let offset = rms * stream.branch(line.row).rng().sample::<f64, _>(StandardNormal);
        pixels.iter_mut().for_each(|pixel| *pixel += offset);
    })
}

fn transient(amplitude: f64, step: f64, length: f64, scene: Scene<'_>) -> Arc<dyn Source> {
    let decay: Vec<_> = (0..scene.columns).map(|n| libm::exp(-(n as f64) / length)).collect();
    Arc::new(move |line: &Line, pixels: &mut [f64]| {
        let height = amplitude + step * (line.stage % 5) as f64;
        for (pixel, decay) in pixels.iter_mut().zip(&decay[line.columns.clone()]) {
            *pixel += height * decay;
        }
    })
}

/// A track lies anywhere in stage 1's overscan, so the row may end before a late stage sees it.
fn hits(rate: f64, packets: usize, from: f64, to: f64, scene: Scene<'_>) -> Arc<dyn Source> {
    let (stream, spacing) = (scene.stream, scene.sensor.spacing());
    let overscan = scene.sensor.amplifiers()[0].overscan(scene.columns);
    let packets = packets.min(overscan.len());
    Arc::new(move |line: &Line, pixels: &mut [f64]| {
        let mut rng = stream.branch(line.row).rng();
        if rng.random::<f64>() >= rate {
            return;
        }
        let start = rng.random_range(overscan.start..=overscan.end - packets);
        for column in (start + line.stage * spacing..).take(packets) {
            let charge = from + (to - from) * rng.random::<f64>();
            if line.columns.contains(&column) {
                pixels[column - line.columns.start] += charge;
            }
        }
    })
}
