//! Shared noise that is left in the products.

use crate::doubt::Doubt;
use crate::estimate::solve::{ErrorFrom, NullTest, Solved, System};
use crate::estimate::thresholds::{NOISE_IN_SCAN, NOISE_WIDENING, WIDE_ROW};

/// The one answer to that question, under every correction.
pub(crate) fn is_shared_noise_left(system: &System<'_>) -> bool {
    left_in(system).is_some()
}

/// Beside the peak there is no charge, so what shows there is noise. Under the paper's corrections it biases
/// the value. Under `auto` it has widened the error, and counts once that has cost most of the precision.
pub(super) fn left_in(system: &System<'_>) -> Option<Doubt> {
    if system.sums.residual_noise.beside_peak {
        return Some(Doubt::CorrelatedNoise);
    }
    let widening = system.shared.widening;
    let NullTest { chi_square, freedom } = system.shared.null_test;
    (widening > NOISE_WIDENING && NOISE_IN_SCAN.rejects_chi_square(chi_square, freedom))
        .then_some(Doubt::SharedNoiseLeft { widening })
}

/// An error from the scatter between rows allows for noise at the same instant, and the model's does not.
pub(super) fn common_noise(Solved { system, solution, .. }: &Solved<'_>) -> Option<Doubt> {
    let from_model = solution.error_from == ErrorFrom::Model;
    (from_model && system.sums.residual_noise.same_instant).then_some(Doubt::CommonNoise)
}

/// Lines that were left in the rows, unless the lag scan would have shown the harm.
pub(super) fn too_many_lines(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let rows = system.sums.findings.rows_crowded;
    // The sums of an older cleaning have no scan.
    let all_rows_are_scanned =
        system.shared.null_test.freedom > 0.0 && system.sums.cleaning.revisions.len() == 1;
    let is_checked = all_rows_are_scanned && system.layout.mean_width() >= WIDE_ROW;
    (rows > 0 && !is_checked).then_some(Doubt::TooManyLines { rows })
}
