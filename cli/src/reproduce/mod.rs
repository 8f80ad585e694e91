//! The seven result figures of arXiv:2604.13220, one to a file.

mod drawn;
mod ensemble;
mod lag_scans;
mod methods;
mod overscan;
mod sigma;
mod staircase;
mod study;
mod weights;

use drawn::Drawn;
pub use study::Study;

use crate::failure::Failure;

pub struct Figure {
    pub name: &'static str,
    /// How the names of its files end.
    pub endings: &'static [&'static str],
    pub draw: fn(&Study) -> Result<Drawn, Failure>,
}

const PLAIN: &[&str] = &[".svg", ".csv"];
const WITH_SUMMARY: &[&str] = &[".svg", ".csv", "-summary.csv"];

pub const FIGURES: [Figure; 7] = [
    Figure { name: "overscan", endings: PLAIN, draw: overscan::draw },
    Figure { name: "lag-scans", endings: PLAIN, draw: lag_scans::draw },
    Figure { name: "staircase", endings: PLAIN, draw: staircase::draw },
    Figure { name: "sigma", endings: PLAIN, draw: sigma::draw },
    Figure { name: "weights", endings: PLAIN, draw: weights::draw },
    Figure { name: "ensemble", endings: WITH_SUMMARY, draw: ensemble::draw },
    Figure { name: "methods", endings: WITH_SUMMARY, draw: methods::draw },
];
