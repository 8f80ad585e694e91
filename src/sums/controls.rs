//! The shared noise that is left in the pairs' products, as their [controls](super::control_pairs)
//! measure it. It adds up like the products, so it is known ever better as the rows grow.

use super::sum::Sum;
use crate::merge::merge_fields;

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Controls {
    /// For each pair, the part of its sum of products. It is empty where nothing was measured.
    pub noise: Vec<f64>,
}

merge_fields!(Controls: noise);

impl Sum for Controls {
    fn weigh(&mut self, weight: f64) {
        self.noise.iter_mut().for_each(|noise| *noise *= weight);
    }
}
