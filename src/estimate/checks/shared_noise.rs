//! Shared noise that is left in the products.

use crate::estimate::report::Doubt;
use crate::estimate::solve::{ErrorFrom, Solved};
use crate::p_value::chi_square_p_value;

/// The columns from which the width of a row no longer limits its lines.
const WIDE: f64 = 144.0;

pub(super) fn correlated_noise(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    system.sums.residual_noise.beside_peak.then_some(Doubt::CorrelatedNoise)
}

/// An error from the scatter between rows allows for such noise, and the model's does not.
pub(super) fn common_noise(Solved { system, solution, .. }: &Solved<'_>) -> Option<Doubt> {
    let from_model = solution.error_from == ErrorFrom::Model;
    (from_model && system.sums.residual_noise.same_instant).then_some(Doubt::CommonNoise)
}

pub(super) fn too_many_lines(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let rows = system.sums.findings.rows_crowded;
    // In wide rows they are mostly the parts of a hump, which the controls take off and the scan checks.
    let is_checked = system.layout.mean_width() >= WIDE
        && system.shared.null_test.1 > 0.0
        && system.sums.cleaning.revisions.len() == 1;
    (rows > 0 && !is_checked).then_some(Doubt::TooManyLines { rows })
}

/// The error has been widened already. That is worth a warning once it has cost most of the precision.
pub(super) fn shared_noise_left(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let (widening, (chi_square, freedom)) = (system.shared.widening, system.shared.null_test);
    (widening > 2.0 && chi_square_p_value(chi_square, freedom) < 1e-5)
        .then_some(Doubt::SharedNoiseLeft { widening })
}
