//! Each pair's covariance against the staircase that spurious charge makes.

use masccd_cov::estimate::{PairReport, Register};
use masccd_cov::geometry::Pair;

use super::axis::Axis;
use super::chart::{Chart, Mark, Series};
use super::style::{BLACK, BLUE, ORANGE};

/// The axis of the paper's pair index.
pub fn index_axis() -> Axis {
    Axis::new("pair index u", "")
}

/// The corrected covariances with their errors, and `SC·D_u` for a true or a measured SC.
pub fn chart(title: &str, pairs: &[PairReport], spurious_charge: f64) -> Chart {
    let indexed = || (1..).map(f64::from).zip(pairs);
    let measured = indexed().filter_map(|(u, pair)| {
        let own = pair.spurious_charge?;
        Some((u, own.value * pair.transfers, own.standard_error * pair.transfers))
    });
    let theory = indexed().map(|(u, pair)| (u - 0.5, u + 0.5, spurious_charge * pair.transfers));
    Chart::new(title, index_axis(), Axis::new("covariance", "e⁻²"))
        .with(Series::new("measured, ±1 error", Mark::Dots, BLUE).bars(measured))
        .with(Series::new("theory: SC × transfers", Mark::Line, BLACK).steps(theory))
}

/// The staircase that the fitted register makes, for the [`chart`] of the same pairs.
pub fn fit(pairs: &[PairReport], register: &Register) -> Series {
    let steps = (1..).map(f64::from).zip(pairs).filter_map(|(u, pair)| {
        Some((u - 0.5, u + 0.5, register.covariance(Pair::new(pair.i, pair.j).ok()?)))
    });
    Series::new("the register's fit", Mark::Line, ORANGE).steps(steps)
}
