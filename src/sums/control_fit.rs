//! The fit of the [control pairs](super::control_pairs) at one lag: ridge regression, by the normal
//! equations.
//!
//! | Symbol | Is |
//! | --- | --- |
//! | θ | the unknowns: the shared noise `R_st`, and then any channels' own noise |
//! | b | the [sums](super::control_sums) of a row, one for each unknown |
//! | N | the normal matrix, with `E[b] = N·θ` in a usual row |
//! | Λ | the ridge, a small diagonal that leaves at 0 what the controls cannot tell |
//! | r | a pair's *reach*: the noise adds `rᵀθ` to its products |
//!
//! The estimate is `θ = (N + Λ)⁻¹·b`. All that is wanted of it is linear in b, so the fit is solved once
//! for a block, and kept as weights for b.

use nalgebra::{DMatrix, DVector};

use super::thresholds::{LEAST_RIDGE, OWN_NOISE_RIDGE, SHARED_NOISE_RIDGE};

/// N, for two choices of the pairs that are summed.
#[derive(Clone)]
pub(super) struct NormalEquations {
    /// In charge phase, where the pairs with charge are no controls.
    pub of_controls: DMatrix<f64>,
    /// In the lag scan. Beside the peak no pair holds charge, so all are controls.
    pub of_all_pairs: DMatrix<f64>,
    /// The number of shared unknowns.
    shared: usize,
}

/// A pair with charge at the lag of a fit.
pub(super) struct PairAtLag<'a> {
    /// Its weight in the coadder.
    pub weight: f64,
    /// Its products in a usual row.
    pub count: f64,
    /// r.
    pub reach: &'a DVector<f64>,
    /// What its product adds to the sum of each shared unknown.
    pub in_sums: &'a DVector<f64>,
}

/// The fit at one lag, as weights for the sums b.
#[derive(Clone)]
pub(super) struct LagFit {
    /// `(N + Λ)⁻¹`, which gives the unknowns from the sums of the controls.
    pub unknowns: DMatrix<f64>,
    /// From the same sums, this gives the noise in the products of all pairs of the lag together, if
    /// each pair has their weighted mean.
    pub noise_in_pairs: DVector<f64>,
    /// From the sums of all pairs, this gives the noise in the weighted sum that the scan takes of them.
    pub noise_in_scan: DVector<f64>,
    /// What a charge of 1 e⁻ gives to that weighted sum.
    pub charge_in_scan: f64,
    /// How much of that charge `noise_in_scan` takes for noise, since the scan's controls take in the pairs.
    pub charge_in_scan_controls: f64,
}

impl NormalEquations {
    pub fn zeros(unknowns: usize, shared: usize) -> Self {
        let zeros = DMatrix::zeros(unknowns, unknowns);
        Self { of_controls: zeros.clone(), of_all_pairs: zeros, shared }
    }

    pub fn solve(&self, pairs: &[PairAtLag<'_>]) -> LagFit {
        let mut weighted_reach = DVector::zeros(self.of_controls.nrows());
        for pair in pairs {
            weighted_reach.axpy(pair.weight, pair.reach, 1.0);
        }
        let weighted_count: f64 = pairs.iter().map(|pair| pair.weight * pair.count).sum();
        let count: f64 = pairs.iter().map(|pair| pair.count).sum();
        let to_plain_sum = if weighted_count > 0.0 { count / weighted_count } else { 0.0 };

        let unknowns = self.inverse_with_ridge(&self.of_controls);
        let noise_in_scan = self.inverse_with_ridge(&self.of_all_pairs).tr_mul(&weighted_reach);
        let of_shared = noise_in_scan.rows(0, self.shared);
        let taken_for_noise = |pair: &PairAtLag<'_>| of_shared.dot(pair.in_sums) * pair.count;
        LagFit {
            noise_in_pairs: unknowns.tr_mul(&weighted_reach) * to_plain_sum,
            charge_in_scan: weighted_count,
            charge_in_scan_controls: pairs.iter().map(taken_for_noise).sum(),
            unknowns,
            noise_in_scan,
        }
    }

    /// `(N + Λ)⁻¹`, or zeros where the lag has no products or the matrix is singular.
    fn inverse_with_ridge(&self, normal: &DMatrix<f64>) -> DMatrix<f64> {
        let size = normal.nrows();
        // All pairs set the ridge's scale, since a lag may have no controls.
        let shared_ridge =
            SHARED_NOISE_RIDGE * self.of_all_pairs.diagonal().rows(0, self.shared).mean();
        let ridge = |at: usize, _| if at < self.shared { shared_ridge } else { OWN_NOISE_RIDGE };
        let inverse =
            (normal + DMatrix::from_diagonal(&DVector::from_fn(size, ridge))).try_inverse();
        inverse.filter(|_| shared_ridge > LEAST_RIDGE).unwrap_or_else(|| DMatrix::zeros(size, size))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    /// One source that reaches all channels alike, in one pair with 10 products and a weight of 2.
    fn fit(control_products: f64, all_products: f64) -> LagFit {
        let mut normal = NormalEquations::zeros(1, 1);
        normal.of_controls[0] = control_products;
        normal.of_all_pairs[0] = all_products;
        let (reach, in_sums) = (&DVector::from_element(1, 10.0), &DVector::from_element(1, 1.0));
        normal.solve(&[PairAtLag { weight: 2.0, count: 10.0, reach, in_sums }])
    }

    #[test]
    fn one_even_source_is_the_mean_product_of_the_controls() {
        let fit = fit(30.0, 40.0);
        assert_relative_eq!(fit.unknowns[0], 1.0 / 30.0, max_relative = 2e-4);
        assert_relative_eq!(fit.noise_in_pairs[0], 10.0 / 30.0, max_relative = 2e-4);
        assert_relative_eq!(fit.noise_in_scan[0], 2.0 * 10.0 / 40.0, max_relative = 2e-4);
        // The pair has a quarter of all products, so the scan's controls hold a quarter of its charge.
        assert_relative_eq!(
            fit.charge_in_scan_controls / fit.charge_in_scan,
            0.25,
            max_relative = 2e-4
        );
    }

    #[test]
    fn a_lag_without_controls_or_without_products_stays_finite() {
        assert!(fit(0.0, 10.0).noise_in_pairs[0].is_finite());
        let fit = fit(0.0, 0.0);
        assert_eq!([fit.unknowns[0], fit.noise_in_pairs[0], fit.noise_in_scan[0]], [0.0; 3]);
    }
}
