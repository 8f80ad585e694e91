//! Statistics that outliers do not move, and the limit from which a value is one.

use std::cell::LazyCell;

/// A Gaussian's standard deviation over its median absolute deviation.
pub(super) const SIGMA_PER_MAD: f32 = 1.4826;

/// The logarithm of the odds against an outlier by chance.
pub(super) const LOG_ODDS: f64 = 23.0;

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
/// `pixel` takes a row and a column, and is asked for a few hundred of them. If the rows are `partly_lit`,
/// it is the bound of their brightest sixth or so, which must not pass for outliers.
pub(super) fn variance_bound(
    (rows, columns): (usize, usize),
    partly_lit: bool,
    pixel: impl Fn(usize, usize) -> f32,
) -> f32 {
    const SAMPLES: usize = 256;
    // A large prime step spreads the sample over the columns, whatever their number.
    // Gathering it all first lets the waits for memory overlap.
    let sample: [f32; SAMPLES] =
        std::array::from_fn(|k| pixel(k * rows / SAMPLES, k * 7919 % columns));
    // The MAD misses single electrons while they are rare, and they add less than 1 e⁻².
    let bound = |sigma: f32| 2.0 * sigma.powi(2) + 1.0;
    if !partly_lit {
        return bound(mad_sigma(sample));
    }
    let mut sizes =
        Vec::from_iter(sample.into_iter().filter(|pixel| !pixel.is_nan()).map(f32::abs));
    sizes.sort_unstable_by(f32::total_cmp);
    bound(sizes.get(sizes.len() * 9 / 10).copied().unwrap_or(0.0))
}

/// The deviation, in e⁻, that Gaussian noise plus Poisson charge passes less than once in 10¹⁰ times.
///
/// This is Chernoff's bound. It is 6.8 σ where noise dominates, and never less than several
/// electrons where they are resolved, so the charge's own tail is not cut.
pub(crate) fn outlier_limit(noise_variance: f64, charge: f64) -> f64 {
    limit_at_odds(noise_variance, charge, LOG_ODDS)
}

/// The same for other odds.
pub(super) fn limit_at_odds(noise_variance: f64, charge: f64, log_odds: f64) -> f64 {
    // Enough for charge that is too rare to have shown itself.
    let charge = charge.max(0.0) + 0.03;
    let bound = |tilt: f64| {
        (log_odds + noise_variance * tilt * tilt / 2.0 + charge * (tilt.exp_m1() - tilt)) / tilt
    };
    let mut tilt = (2.0 * log_odds / (noise_variance + charge)).sqrt();
    while bound(0.9 * tilt) < bound(tilt) {
        tilt *= 0.9;
    }
    bound(tilt)
}

/// The rows whose power is far above what the others make likely.
///
/// Each row gives its power and its size, to which the power is proportional. A typical row has
/// `freedom` independent values, and `judged` gives the part of a row's power that counts against it.
pub(super) fn loud_rows(
    rows: &[(f32, f32)],
    freedom: f32,
    judged: impl Fn(usize) -> f32,
) -> Vec<usize> {
    const SPREADS: f32 = 5.6;
    let live = || rows.iter().filter(|&&(_, size)| size > 0.0);
    // The cube root of a power is nearly Gaussian, however few independent values it holds.
    let ratios = || live().map(|(power, size)| power / size);
    let (level, typical) = (median(ratios()).cbrt(), median(live().map(|&(_, size)| size)));
    let least = level * (2.0 / freedom).sqrt() / 3.0;
    let scatter = LazyCell::new(|| mad_sigma(ratios().map(|ratio| ratio.cbrt() - level)));
    let loud = |(power, size): (f32, f32)| {
        let above = |scatter: f32| {
            power > size * (level + SPREADS * scatter * (typical / size).sqrt()).powi(3)
        };
        size > 0.0 && above(least) && above(*scatter)
    };
    (0..rows.len()).filter(|&row| loud(rows[row]) && loud((judged(row), rows[row].1))).collect()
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
