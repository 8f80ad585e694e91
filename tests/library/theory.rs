//! Pairs, Σ and weights: their identities and reference values.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use masccd_cov::Sensor;
use masccd_cov::geometry::{MAX_AMPLIFIERS, PairIndex, Pairs};
use masccd_cov::model::PixelModel;
use masccd_cov::weights::Weights;
use ndarray::{Array1, Array2, array};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::cases::{CORRECTIONS, cases, seeded};
use crate::oracle::solve_positive_definite;

/// Σ as arXiv:2604.13220 prints it, with the four indices sorted.
pub fn printed_sigma(model: &PixelModel) -> Array2<f64> {
    let (noise, lambda) = (model.read_noise(), model.charge());
    let pairs: Vec<_> = Pairs::new(noise.len()).unwrap().iter().collect();
    Array2::from_shape_fn((pairs.len(), pairs.len()), |(u, v)| {
        let mut h = [pairs[u].i(), pairs[u].j(), pairs[v].i(), pairs[v].j()].map(|s| s.index());
        h.sort_unstable();
        let read = |a: usize, b: usize| if h[a] == h[b] { noise[h[a]].powi(2) } else { 0.0 };
        let [l1, l2, l3, _] = h.map(|stage| lambda[stage]);
        let fourth_moment = l1 + l1 * l3 + 2.0 * l1 * l2;
        read(0, 2) * read(1, 3) + (read(0, 2) + read(0, 3)) * l2 + (read(1, 2) + read(1, 3)) * l1
            - l1 * l2
            + fourth_moment
    })
}

fn is_positive_definite(matrix: &Array2<f64>) -> bool {
    solve_positive_definite(matrix, &Array1::ones(matrix.nrows())).is_some()
}

#[test]
fn sigma_has_the_reference_values() {
    let model = PixelModel::from_moments(&[1.0, 1.5, 2.0, 1.2], &[0.5, 0.9, 1.3, 1.7]).unwrap();
    let expected = array![
        [5.475, 2.1, 2.1, 2.525, 2.525, 1.4],
        [2.1, 8.7, 2.7, 3.6, 1.6, 3.8],
        [2.1, 2.7, 5.46, 1.6, 2.52, 2.72],
        [2.525, 3.6, 1.6, 18.405, 5.805, 6.84],
        [2.525, 1.6, 2.52, 5.805, 11.601, 4.896],
        [1.4, 3.8, 2.72, 6.84, 4.896, 19.632],
    ];
    assert_eq!(model.sigma().dim(), expected.dim());
    for (found, expected) in model.sigma().iter().zip(&expected) {
        assert_relative_eq!(found, expected, max_relative = 1e-12);
    }
    assert_eq!(model.covariances(), array![0.5, 0.5, 0.5, 0.9, 0.9, 1.3]);
}

#[test]
fn the_printed_sigma_drops_the_read_noise_and_is_indefinite() {
    let model = PixelModel::new(&Sensor::paper(), &[4.0], 1e-4).unwrap();
    assert_abs_diff_eq!(model.sigma()[[0, 0]], 257.72, epsilon = 0.005);
    assert_abs_diff_eq!(printed_sigma(&model)[[0, 0]], 0.0565, epsilon = 0.00005);
    assert!(is_positive_definite(&model.sigma()));
    assert!(!is_positive_definite(&printed_sigma(&model)));
}

#[test]
fn the_precision_has_the_reference_values() {
    let (sensor, pixels) = (Sensor::paper(), 3e5);
    let distances = sensor.distances();
    for (charge, optimal, simple) in [
        (1e-4, "4.868e-6", "4.947e-6"),
        (1e-3, "7.461e-6", "7.557e-6"),
        (1e-2, "3.057e-5", "3.137e-5"),
    ] {
        let sigma = PixelModel::new(&sensor, &[4.0], charge).unwrap().sigma() / pixels;
        let error = |w: Weights| format!("{:.3e}", w.variance(sigma.view()).unwrap().sqrt());
        assert_eq!(error(Weights::optimal(sigma.view(), distances.view()).unwrap()), optimal);
        assert_eq!(error(Weights::simple(distances.view()).unwrap()), simple);
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn u_is_a_bijection(stages in prop_oneof![2..20usize, 2..=MAX_AMPLIFIERS]) {
        let pairs = Pairs::new(stages).unwrap();
        let in_order = (1..=stages).flat_map(|i| (i + 1..=stages).map(move |j| (i, j)));
        let mut count = 0;
        for (i, j) in in_order {
            count += 1;
            let u = PairIndex::new(j - i + (1..i).map(|z| stages - z).sum::<usize>()).unwrap();
            let pair = pairs.pair(u).unwrap();
            assert_eq!((u.number(), pair.i().number(), pair.j().number()), (count, i, j));
            assert_eq!(pairs.index(pair), Some(u));
        }
        assert_eq!(pairs.count(), count);
        assert_eq!(pairs.pair(PairIndex::from_index(count)), None);
    }

    #[test]
    fn sigma_is_symmetric_and_positive_definite(case in cases(2..12, 2..100)) {
        let (model, case) = (case.model(), case.widened());
        let of_frame = CORRECTIONS
            .map(|correction| case.estimator(correction).sigma(&model, case.rows, case.columns).unwrap().matrix);
        for sigma in of_frame.iter().chain([&model.sigma(), &model.pixel_covariance()]) {
            for (entry, mirrored) in sigma.iter().zip(sigma.t()) {
                assert_relative_eq!(entry, mirrored, max_relative = 1e-14);
            }
            assert!(is_positive_definite(sigma));
        }
    }

    #[test]
    fn weights_are_unbiased(case in cases(2..12, 1..2)) {
        let (model, distances) = (case.model(), case.sensor.distances());
        let simple = Weights::simple(distances.view()).unwrap();
        for (weight, distance) in simple.values().iter().zip(&distances) {
            assert_relative_eq!(weight * distance * distances.len() as f64, 1.0, epsilon = 1e-14);
        }
        assert_eq!(simple.multiplier(), None);
        for weights in [simple, Weights::optimal(model.sigma().view(), distances.view()).unwrap()] {
            assert_relative_eq!(weights.values().dot(&distances), 1.0, epsilon = 1e-12);
            let charge = weights.combine(model.covariances().view()).unwrap();
            assert_relative_eq!(charge, case.charge, max_relative = 1e-12);
        }
    }

    #[test]
    fn no_admissible_weights_give_less_variance(
        case in cases(2..12, 1..2),
        direction in vec(-1.0..1.0, 55),
    ) {
        let (sigma, distances) = (case.model().sigma(), case.sensor.distances());
        let optimal = Weights::optimal(sigma.view(), distances.view()).unwrap();
        let variance = |weights: Array1<f64>| weights.dot(&sigma.dot(&weights));
        let least = optimal.variance(sigma.view()).unwrap();
        assert_relative_eq!(least, variance(optimal.values().to_owned()), max_relative = 1e-12);

        // The Lagrange condition 2ΣA = βD.
        let beta = optimal.multiplier().unwrap();
        for (gradient, distance) in sigma.dot(&optimal.values()).iter().zip(&distances) {
            assert_relative_eq!(2.0 * gradient, beta * distance, max_relative = 1e-9);
        }

        let direction = Array1::from(direction[..distances.len()].to_vec());
        let along = direction.dot(&distances) / distances.dot(&distances);
        let admissible = (direction - along * &distances) / distances.sum();
        for step in [-1.0, -1e-3, 1e-3, 1.0] {
            assert!(variance(step * &admissible + optimal.values()) >= least * (1.0 - 1e-12));
        }
        let simple = Weights::simple(distances.view()).unwrap();
        assert!(simple.variance(sigma.view()).unwrap() >= least * (1.0 - 1e-12));
    }
}
