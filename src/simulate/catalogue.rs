//! The kinds of noise.
//!
//! To add a kind, add an entry to [`KINDS`] and the function that it names. The flags, their help and
//! Python take it from there. A pixel's noise must not depend on which columns are asked for. Wrap
//! electrons that are made before stage 1 in `AsCharge`, so that they undergo transfer loss. Test its
//! moments in `tests/library/simulate.rs`, and give it a case in the program's noise table.

use std::f64::consts::TAU;

use super::baseline::{coloured, common, coupled, drift, pattern, settling, transient};
use super::events::{Track, glitches, hits, tracks};
use super::kind::{Domain, Kind, NoiseSetting as Setting};
use super::pickup::{Wave, bursts, harmonics, sinusoid, wander};
use super::shared::{Sharing, echo, hump};
use super::stray::{glow, tail};
use crate::geometry::MAX_COLUMNS;

const SIGNED: Domain = Domain::Between(-1e15, 1e15);
const SIZE: Domain = Domain::Between(0.0, 1e15);
const LENGTH: Domain = Domain::Between(1e-15, 1e15);
const SHARE: Domain = Domain::Between(0.0, 1.0);
const ELECTRONS: Domain = Domain::Between(0.0, 1e9);
const PIXELS: Domain = Domain::WholeUpTo(MAX_COLUMNS);
/// For counts that every row pays for.
const FEW: Domain = Domain::WholeUpTo(100);

/// The paper's sin(3n/2π).
const FREQUENCY: Setting = Setting::new("frequency", 3.0 / (TAU * TAU), SIZE, "cycles per pixel");
const PHASE: Setting =
    Setting::new("phase", 0.0, Domain::Words(&["row", "frame"]), "drawn for each row or frame");
const DELAY: Setting = Setting::new("delay", 0.5, SIGNED, "radians from one stage to the next");
const SOURCE: Setting = Setting::new(
    "source",
    0.0,
    Domain::Words(&["common", "private"]),
    "one for all amplifiers, or one each",
);
const SPREAD: Setting =
    Setting::new("spread", 0.0, SIZE, "the amplifiers' strengths lie within this of 1");
const BOARDS: Setting = Setting::new(
    "boards",
    1.0,
    Domain::Groups,
    "equal groups of images in file order, each with a source of its own",
);

pub(super) static KINDS: &[Kind] = &[
    Kind {
        name: "sine",
        help: "a sinusoid along the row, the same in all amplifiers",
        defaults: &[Setting::new("amplitude", 1.0, SIZE, "e⁻"), FREQUENCY, PHASE],
        prepare: |v, scene| sinusoid(Wave::new(v[0], v[1], 0.0), v[2] == 0.0, scene),
    },
    Kind {
        name: "delayed",
        help: "a sinusoid that reaches each stage in another phase",
        defaults: &[Setting::new("amplitude", 2.0, SIZE, "e⁻"), FREQUENCY, PHASE, DELAY],
        prepare: |v, scene| sinusoid(Wave::new(v[0], v[1], v[3]), v[2] == 0.0, scene),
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
            Setting::new("rate", 0.01, SHARE, "share of the rows with a track"),
            Setting::new("packets", 20.0, PIXELS, "length of a track"),
            Setting::new("from", 30.0, SIZE, "e⁻ in a packet: one end of a uniform range"),
            Setting::new("to", 300.0, SIZE, "e⁻ in a packet: the other end"),
        ],
        prepare: |v, scene| hits(v[0], v[1] as usize, v[2], v[3], scene),
    },
    Kind {
        name: "wander",
        help: "a sinusoid whose frequency changes from row to row",
        defaults: &[
            Setting::new("amplitude", 2.0, SIZE, "e⁻"),
            FREQUENCY,
            DELAY,
            Setting::new("spread", 0.001, SIZE, "rms of the frequency, in cycles per pixel"),
        ],
        prepare: |v, scene| wander(Wave::new(v[0], v[1], v[2]), v[3], scene),
    },
    Kind {
        name: "harmonics",
        help: "a sawtooth's first harmonics, the k-th with 1/k of the amplitude",
        defaults: &[
            Setting::new("amplitude", 2.0, SIZE, "e⁻ in the first"),
            Setting::new("frequency", 0.043, SIZE, "cycles per pixel of the first"),
            DELAY,
            Setting::new("count", 5.0, FEW, "how many"),
        ],
        prepare: |v, scene| harmonics(Wave::new(v[0], v[1], v[2]), v[3] as usize, scene),
    },
    Kind {
        name: "bursts",
        help: "a sinusoid that is on for part of some rows",
        defaults: &[
            Setting::new("amplitude", 8.0, SIZE, "e⁻"),
            Setting::new("frequency", 0.19, SIZE, "cycles per pixel"),
            DELAY,
            Setting::new("rate", 0.05, SHARE, "share of the rows with a burst"),
            Setting::new("length", 100.0, PIXELS, "pixels that it lasts"),
        ],
        prepare: |v, scene| bursts(Wave::new(v[0], v[1], v[2]), v[3], v[4] as usize, scene),
    },
    Kind {
        name: "coloured",
        help: "noise that is smooth along the row (first-order autoregressive)",
        defaults: &[
            Setting::new("rms", 2.0, SIZE, "e⁻"),
            Setting::new(
                "length",
                10.0,
                LENGTH,
                "pixels in which its correlation falls by a factor e",
            ),
            SOURCE,
        ],
        prepare: |v, scene| coloured(v[0], v[1], v[2] == 0.0, scene),
    },
    Kind {
        name: "coupled",
        help: "common white noise that each amplifier picks up with another strength",
        defaults: &[
            Setting::new("rms", 2.0, SIZE, "e⁻ at a strength of 1"),
            Setting::new("spread", 0.8, SIZE, "the strengths lie within this of 1"),
        ],
        prepare: |v, scene| coupled(v[0], v[1], scene),
    },
    Kind {
        name: "settling",
        help: "an exponential decay whose height changes from row to row, the same in all amplifiers",
        defaults: &[
            Setting::new("rms", 20.0, SIZE, "e⁻ in column 0"),
            Setting::new("length", 250.0, LENGTH, "pixels in which it falls by a factor e"),
        ],
        prepare: |v, scene| settling(v[0], v[1], scene),
    },
    Kind {
        name: "pattern",
        help: "an offset for each column, the same in every row",
        defaults: &[Setting::new("rms", 2.0, SIZE, "e⁻"), SOURCE],
        prepare: |v, scene| pattern(v[0], v[1] == 0.0, scene),
    },
    Kind {
        name: "glitches",
        help: "single pixels of either sign in one amplifier",
        defaults: &[
            Setting::new("rate", 0.2, SHARE, "share of the rows with a glitch"),
            Setting::new("size", 200.0, SIZE, "e⁻"),
            Setting::new(
                "stage",
                1.0,
                Domain::Stage,
                "the stage that has them; 0 for each, independently",
            ),
        ],
        prepare: |v, scene| glitches(v[0], v[1], (v[2] as usize).checked_sub(1), scene),
    },
    Kind {
        name: "tracks",
        help: "slanted tracks anywhere after the prescan, which trail electrons along the row",
        defaults: &[
            Setting::new("rate", 0.02, SHARE, "share of the rows in which a track starts"),
            Setting::new("rows", 4.0, FEW, "rows that it crosses"),
            Setting::new("packets", 5.0, PIXELS, "its length in each row"),
            Setting::new("charge", 500.0, ELECTRONS, "mean e⁻ in a packet"),
            Setting::new("tail", 0.002, SHARE, "share of that in the first packet of the tail"),
            Setting::new("length", 30.0, LENGTH, "pixels in which the tail falls by a factor e"),
        ],
        prepare: |v, scene| {
            let (rows, packets) = (v[1] as usize, v[2] as usize);
            tracks(v[0], Track { rows, packets, charge: v[3], tail: v[4], length: v[5] }, scene)
        },
    },
    Kind {
        name: "hump",
        help: "shared Gaussian noise in a band about one frequency",
        defaults: &[
            Setting::new("rms", 1.0, SIZE, "e⁻ at a strength of 1"),
            Setting::new("frequency", 2.0 / 15.0, SIZE, "cycles per pixel"),
            Setting::new(
                "length",
                12.0,
                LENGTH,
                "pixels in which its correlation falls by a factor e",
            ),
            Setting::new("delay", 0.0, SIGNED, "radians from one stage to the next"),
            SPREAD,
            BOARDS,
        ],
        prepare: |v, scene| {
            let sharing = Sharing { rms: v[0], spread: v[4], boards: v[5] as usize };
            hump(sharing, v[1], v[2], v[3], scene)
        },
    },
    Kind {
        name: "echo",
        help: "shared white noise, of which a share returns some pixels later",
        defaults: &[
            Setting::new("rms", 1.0, SIZE, "e⁻ at a strength of 1, without the echo"),
            Setting::new("share", 0.5, Domain::Between(-1.0, 1.0), "of the amplitude that returns"),
            Setting::new("lag", 0.0, PIXELS, "pixels until it returns; 0 for the sensor's spacing"),
            SPREAD,
            BOARDS,
        ],
        prepare: |v, scene| {
            let sharing = Sharing { rms: v[0], spread: v[3], boards: v[4] as usize };
            echo(sharing, v[1], v[2] as usize, scene)
        },
    },
    Kind {
        name: "tail",
        help: "Poisson charge at the start of every row's overscan, made before stage 1",
        defaults: &[
            Setting::new("charge", 1.0, ELECTRONS, "mean e⁻ in the first overscan packet"),
            Setting::new(
                "length",
                8.0,
                LENGTH,
                "packets in which it falls by a factor e, or that it fills if flat",
            ),
            Setting::new(
                "shape",
                0.0,
                Domain::Words(&["exponential", "flat"]),
                "exponential or flat",
            ),
        ],
        prepare: |v, scene| tail(v[0], v[1], v[2] == 1.0, scene),
    },
    Kind {
        name: "glow",
        help: "Poisson charge about one packet of every row, made before stage 1",
        defaults: &[
            Setting::new("charge", 0.5, ELECTRONS, "mean e⁻ at the peak"),
            Setting::new("packet", 60.0, SIGNED, "its centre; 0 is the first overscan packet"),
            Setting::new("width", 5.0, LENGTH, "its Gaussian σ, in packets"),
        ],
        prepare: |v, scene| glow(v[0], v[1], v[2], scene),
    },
];
