//! Whether values with known errors agree with each other.

use crate::covariance::Moments;
use crate::measurement::Measurement;
use crate::merge::merge_fields;
use crate::p_value::chi_square_p_value;

/// How values lie about their mean, when each is weighted by its inverse variance.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct WeightedMean {
    pub count: f64,
    /// Of the values with themselves. Its count is the sum of the weights, and its product χ².
    pub moments: Moments,
}

merge_fields!(WeightedMean: count, moments);

impl WeightedMean {
    pub fn of(Measurement { value, standard_error }: Measurement) -> Self {
        let count = standard_error.powi(-2);
        Self { count: 1.0, moments: Moments { count, mean_x: value, mean_y: value, product: 0.0 } }
    }

    /// χ² and its degrees of freedom, from two values on.
    pub fn chi_square(self) -> Option<(f64, f64)> {
        (self.count > 1.0).then_some((self.moments.product, self.count - 1.0))
    }

    pub fn p_value(self) -> f64 {
        self.chi_square()
            .map_or(1.0, |(chi_square, freedom)| chi_square_p_value(chi_square, freedom))
    }

    /// The weighted rms of the values about their mean.
    pub fn rms(self) -> f64 {
        (self.moments.product / self.moments.count).sqrt()
    }
}
