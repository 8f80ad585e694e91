//! How the pairs of the overscan respond to a charge that all stages see alike.
//!
//! After the common mode's step a pair sees a little of the charge of the other stages. Its divisor
//! allows for that if the charge grows as in the paper's model. The register's fit tests that model,
//! and needs this as well.

use super::sum::Sum;
use crate::merge::merge_fields;

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct EvenCharge {
    /// For each pair, its sum of products for 1 e⁻ in every packet, less its divisor. It is empty
    /// where nothing was measured.
    pub beyond_divisor: Vec<f64>,
}

merge_fields!(EvenCharge: beyond_divisor);

impl Sum for EvenCharge {
    fn weigh(&mut self, weight: f64) {
        self.beyond_divisor.iter_mut().for_each(|sum| *sum *= weight);
    }
}
