//! Whether the charge crosses from one row to the next, from the [parts](crate::sums::continuity) of
//! the products.

use super::system::System;
use super::thresholds::CONTROLS_NOISE_IN_PARTS;
use crate::estimate::report::Continuity;
use crate::measurement::Measurement;
use crate::sums::continuity::Weighted;

impl System<'_> {
    /// The spurious charge in each part, if the rows are one stream.
    pub fn continuity(&self) -> Option<Continuity> {
        self.by_part(&self.sums.continuity.charges)
    }

    /// What each part has more than the other two.
    pub fn excess_by_part(&self) -> Option<Continuity> {
        self.by_part(&self.sums.continuity.excesses)
    }

    /// The share of the weight that the products across the break have.
    pub fn share_across(&self) -> Option<f64> {
        let [overscan, across, row_start] = self.sums.continuity.charges.first_chunk()?;
        Some(across.weight / (overscan.weight + across.weight + row_start.weight))
    }

    fn by_part(&self, sums: &[Weighted]) -> Option<Continuity> {
        let share = self.shared.share;
        // The controls have noise of their own, and the null test may doubt them.
        let of_controls = share * CONTROLS_NOISE_IN_PARTS / self.layout.channels.len() as f64;
        let variance_factor = (1.0 + of_controls) * self.shared.widening.powi(2);
        let [overscan, across, row_start] = sums.first_chunk()?.map(|part| {
            let sum = part.sum - share * part.noise;
            // White noise alone gives the sum a variance of its weight, whatever few rows may show.
            let error = (variance_factor * part.variance.max(part.weight)).sqrt();
            Measurement::new(sum / part.weight, error / part.weight).ok()
        });
        Some(Continuity { overscan, across, row_start })
    }
}
