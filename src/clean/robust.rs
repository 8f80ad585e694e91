//! Statistics that outliers do not move, and the limit from which a value is one.

use super::ground::Ground;
use super::thresholds::{
    OUTLIER_LOG_ODDS, PARTLY_LIT_PERCENTILE, UNSEEN_CHARGE, VARIANCE_BOUND_FLOOR,
    VARIANCE_BOUND_RATIO,
};

/// A Gaussian's standard deviation over its median absolute deviation.
pub(super) const SIGMA_PER_MAD: f32 = 1.4826;

/// The lower median, or 0 of nothing.
pub(crate) fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    quantile(values, 0.5)
}

/// The value that this share of the others lie below, or 0 of nothing. NaN is skipped.
pub(crate) fn quantile(values: impl IntoIterator<Item = f32>, share: f64) -> f32 {
    // This flips the order of negative floats' bits, and back; whole numbers compare much faster.
    let flip = |bits: i32| bits ^ ((bits >> 31) as u32 >> 1) as i32;
    let values = values.into_iter();
    let mut keys = Vec::with_capacity(values.size_hint().1.unwrap_or(0));
    keys.extend(values.filter(|value| !value.is_nan()).map(|value| flip(value.to_bits() as i32)));
    match keys.len() {
        0 => 0.0,
        count => {
            let place = ((count - 1) as f64 * share) as usize;
            f32::from_bits(flip(*keys.select_nth_unstable(place).1) as u32)
        }
    }
}

/// The median of every `N` neighbours, for an odd `N`. The window is kept in order as it slides.
pub(super) fn running_median<const N: usize>(values: &[f32]) -> Vec<f32> {
    let Some(mut window) = values.first_chunk::<N>().copied() else { return Vec::new() };
    window.sort_unstable_by(f32::total_cmp);
    let mut medians = vec![window[N / 2]];
    for (&old, &new) in values.iter().zip(&values[N..]) {
        // Without branches: close the gap that the old value leaves, then open one for the new.
        let mut rest = [f32::INFINITY; N];
        for at in 0..N - 1 {
            rest[at] = if window[at] < old { window[at] } else { window[at + 1] };
        }
        window[0] = rest[0].min(new);
        for at in 1..N {
            window[at] = rest[at].min(rest[at - 1].max(new));
        }
        medians.push(window[N / 2]);
    }
    medians
}

/// The standard deviation that the median absolute deviation (MAD) implies. Outliers do not move it.
pub(crate) fn mad_sigma(deviations: impl IntoIterator<Item = f32>) -> f32 {
    SIGMA_PER_MAD * median(deviations.into_iter().map(f32::abs))
}

/// An upper bound on the variance of centred pixels in e⁻², which holds with a track in every row.
/// `pixel` takes a row and a column, and is asked for a few hundred of them. In partly lit rows it is the
/// bound of the brighter columns, which must not pass for outliers.
pub(super) fn variance_bound(
    rows: usize,
    columns: usize,
    ground: Ground,
    pixel: impl Fn(usize, usize) -> f32,
) -> f32 {
    const SAMPLES: usize = 256;
    /// Steps of the golden ratio spread the sample evenly over the columns, whatever their number.
    const STEP: f64 = 0.618_033_988_749_895;
    let column = |k: usize| ((k as f64 * STEP).fract() * columns as f64) as usize;
    // Gathering the whole sample first lets the waits for memory overlap.
    let sample: [f32; SAMPLES] = std::array::from_fn(|k| pixel(k * rows / SAMPLES, column(k)));
    let width = if ground == Ground::PartlyLit {
        let mut sizes =
            Vec::from_iter(sample.into_iter().filter(|pixel| !pixel.is_nan()).map(f32::abs));
        sizes.sort_unstable_by(f32::total_cmp);
        sizes.get(sizes.len() * PARTLY_LIT_PERCENTILE / 100).copied().unwrap_or(0.0)
    } else {
        mad_sigma(sample)
    };
    VARIANCE_BOUND_RATIO * width.powi(2) + VARIANCE_BOUND_FLOOR
}

/// The deviation, in e⁻, that Gaussian noise plus Poisson charge passes less than once in 10¹⁰ times.
///
/// This is Chernoff's bound. It is 6.8 σ where noise dominates, and never less than several
/// electrons where they are resolved, so the charge's own tail is not cut.
pub(crate) fn outlier_limit(noise_variance: f64, charge: f64) -> f64 {
    limit_at_odds(noise_variance, charge, OUTLIER_LOG_ODDS)
}

/// The limit on outliers for other odds against chance.
pub(super) fn limit_at_odds(noise_variance: f64, charge: f64, log_odds: f64) -> f64 {
    /// The factor by which the tilt is lowered, for as long as that lowers the bound.
    const STEP: f64 = 0.9;
    let charge = charge.max(0.0) + UNSEEN_CHARGE;
    // Any tilt t gives a valid bound, (log odds + K(t))/t, where K generates the cumulants. The search
    // starts from the best t for Gaussian noise, which is too high for charge.
    let bound = |tilt: f64| {
        (log_odds + noise_variance * tilt * tilt / 2.0 + charge * (tilt.exp_m1() - tilt)) / tilt
    };
    let mut tilt = (2.0 * log_odds / (noise_variance + charge)).sqrt();
    while bound(STEP * tilt) < bound(tilt) {
        tilt *= STEP;
    }
    bound(tilt)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_running_median_is_that_of_each_window() {
        let values: Vec<_> = (0..200u16).map(|n| f32::from(n * 37 % 101 / 4)).collect();
        let plain: Vec<_> = values.windows(7).map(|window| median(window.to_vec())).collect();
        assert_eq!(running_median::<7>(&values), plain);
    }

    #[test]
    fn the_lit_columns_of_a_row_are_seen_whatever_its_width() {
        for columns in 300..2000 {
            let pixel = |_, column| if column < columns / 2 { 100.0 } else { 1.0 };
            assert!(variance_bound(64, columns, Ground::PartlyLit, pixel) > 1e4, "{columns}");
        }
    }

    #[test]
    fn the_limit_lies_past_the_exact_tail() {
        assert!((outlier_limit(1e6, 0.0) / 1e3 - 46f64.sqrt()).abs() < 0.01);
        for charge in [0.001, 0.06, 1.0, 7.0, 100.0] {
            let first = (charge + outlier_limit(0.0, charge)).ceil();
            let poisson = |k: f64| (k * f64::ln(charge) - charge - libm::lgamma(k + 1.0)).exp();
            let tail: f64 = (0..200).map(|more| poisson(first + f64::from(more))).sum();
            assert!(tail < 1e-10, "{charge}: {tail}");
        }
    }
}
