//! The allowance for a variance that is itself estimated.

use super::thresholds::LEAST_STUDENT_FREEDOM;

/// The variance of Student's t, by which an estimated variance must grow for pulls of width 1.
pub(super) fn student(freedom: f64) -> f64 {
    let freedom = freedom.max(LEAST_STUDENT_FREEDOM);
    freedom / (freedom - 2.0)
}
