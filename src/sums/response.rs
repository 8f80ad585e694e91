//! How much of the charge the cleaning leaves in each pair's products.
//!
//! Whatever is fitted to a row and subtracted takes a little of its charge along, so the products
//! come out low. Those steps are linear. The loss can therefore be computed exactly, by sending the
//! fitted shapes through the block's [`RowOperator`], and is then divided out.
//!
//! | Symbol | Is |
//! | --- | --- |
//! | V | the covariance that charge gives to a row's pixels |
//! | q | a mode of the baseline: a constant, a slope, or the sine or cosine of a line |
//! | d | its dual: the fitted amplitude of q in a row x is `dᵀx` |
//! | H | subtracting the baseline, `I − sum(q·dᵀ)` over the modes |
//! | B(x, y) | a pair's sum of products, after the common mode and the filter; likewise those of the controls and of the scan |
//!
//! The expected sum of products is B applied to
//!
//! ```text
//! HVHᵀ = V − sum(q·vᵀ + v·qᵀ),    v = (Vd + HVd)/2
//! ```
//!
//! With the common mode's covariance K in place of V, the same formula gives what the baseline has
//! moved from lag 0 to the lag of the charge. There the modes are so chosen that Kd is q, and v is q/2.

use ndarray::ArrayView1;

use super::multiplier::{Multiplier, Purpose, RowSums};
use super::thresholds::MOST_CHARGE_IN_CONTROLS;
use crate::block::{Channel, Term};
use crate::clean::{Charge, Ground, Probe, RowOperator};
use crate::merge::merge_fields;
use crate::simd::{Buffer, add_products, add_scaled};

/// A pair's expected sum of products for a unit of each kind of charge.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Response {
    /// For 1 e⁻ per pixel in all stages alike.
    pub uniform: f64,
    /// For a spurious charge of 1.
    pub serial: f64,
}

merge_fields!(Response: uniform, serial);

impl Response {
    pub(super) fn times(self, rows: f64) -> Self {
        Self { uniform: self.uniform * rows, serial: self.serial * rows }
    }
}

/// What charge gives in one usual row.
#[derive(Debug, Clone)]
pub(super) struct RowResponse {
    pub pairs: Vec<Response>,
    /// For each pair, the share of its charge that the controls take for shared noise. The baseline
    /// spreads a little of the charge over all lags, and the common mode's step over all channels.
    pub in_controls: Vec<f64>,
    /// For each pair, the figure that [`EvenCharge`](super::even_charge::EvenCharge) sums.
    pub beyond_divisor: Vec<f64>,
    /// What the baseline takes from the products because of the common mode.
    pub noise_lost: RowSums,
}

/// `B(V) − B(HVHᵀ)`: what the baseline takes from the sums of a row.
struct Losses {
    /// Of a spurious charge of 1.
    serial: RowSums,
    /// Of 1 e⁻ in every packet. An overscan has no such charge, so there it is not computed.
    uniform: Option<RowSums>,
    /// Of the common mode.
    noise: RowSums,
}

impl RowResponse {
    pub fn of(multiplier: &Multiplier<'_>) -> Self {
        let operator = multiplier.clean.operator();
        let (transfers, one) = (|channel| operator.layout.transfers(channel), |_| 1.0);
        let lost = Losses::of(multiplier);
        let (mut pairs, mut beyond_divisor) = (Vec::new(), Vec::new());
        for (u, &term) in multiplier.kernel.terms.iter().enumerate() {
            let serial = without_baseline(operator, term, &transfers) - lost.serial.pairs[u];
            let per_electron = serial / transfers(term.x);
            let lost_of_even = match &lost.uniform {
                Some(uniform) => uniform.pairs[u],
                None => lost.serial.pairs[u] / transfers(term.x),
            };
            let even = without_baseline(operator, term, &one) - lost_of_even;
            // In an overscan the uniform response only sets the scale of the covariances.
            let uniform = if lost.uniform.is_some() { even } else { per_electron };
            pairs.push(Response { uniform, serial });
            beyond_divisor.push(even - per_electron);
        }
        // The share in the controls is that of the kind of charge which the region is measured for.
        let in_controls = match &lost.uniform {
            Some(lost) => share_in_controls(multiplier, &one, lost, |u| pairs[u].uniform),
            None => share_in_controls(multiplier, &transfers, &lost.serial, |u| pairs[u].serial),
        };
        Self { pairs, in_controls, beyond_divisor, noise_lost: lost.noise }
    }
}

/// `B(V)` for one term.
fn without_baseline(operator: RowOperator<'_>, term: Term, charge: Charge<'_>) -> f64 {
    ArrayView1::from(&operator.charge_by_column(term, charge)).sum()
}

/// For each pair, what the controls make of some `charge`, over what is `left` of it in the pair. `lost`
/// is what the baseline takes of it. The list is empty without controls.
fn share_in_controls(
    multiplier: &Multiplier<'_>,
    charge: Charge<'_>,
    lost: &RowSums,
    left: impl Fn(usize) -> f64,
) -> Vec<f64> {
    let Some(controls) = &multiplier.controls else { return Vec::new() };
    let operator = multiplier.clean.operator();
    let mut sums = controls.sums_of_charge(|term| without_baseline(operator, term, charge));
    sums.iter_mut().zip(&lost.controls).for_each(|(sum, lost)| *sum -= lost);
    let share = |(u, taken): (usize, f64)| match left(u) > 0.0 {
        true => (taken / left(u)).min(MOST_CHARGE_IN_CONTROLS),
        false => 0.0,
    };
    controls.noise(&sums).by_pair().into_iter().enumerate().map(share).collect()
}

impl Losses {
    fn of(multiplier: &Multiplier<'_>) -> Self {
        let operator = multiplier.clean.operator();
        let nothing =
            || RowSums { pairs: vec![0.0; multiplier.counts.len()], ..RowSums::default() };
        let mut lost = Self {
            serial: nothing(),
            uniform: (multiplier.clean.ground != Ground::Overscan).then(nothing),
            noise: RowSums::default(),
        };
        let mut scratch = Buffer::zeros(operator.layout.length);
        for mode in operator.modes() {
            let q = operator.factor(mode.shape.row());
            if let Some(scale) = operator.common_mode_scale() {
                let purpose = Purpose::Scan { own_products: 1.0, packets: &mut [] };
                lost.noise.add(scale, &multiplier.products(q.times(&q), purpose));
            }
            let mut add_loss = |charge: Charge<'_>, lost: &mut RowSums| {
                let twice_v = twice_v(multiplier, mode.dual(), charge, &mut scratch);
                let twice_v = operator.factor(twice_v.row());
                lost.add(0.5, &multiplier.products(q.times(&twice_v), Purpose::Value));
                lost.add(0.5, &multiplier.products(twice_v.times(&q), Purpose::Value));
            };
            add_loss(&|channel| operator.layout.transfers(channel), &mut lost.serial);
            if let Some(uniform) = &mut lost.uniform {
                add_loss(&|_| 1.0, uniform);
            }
        }
        lost
    }
}

/// `Vd + HVd`, for a mode's `dual` d.
fn twice_v<'a>(
    multiplier: &Multiplier<'a>,
    dual: &[f32],
    charge: Charge<'_>,
    scratch: &mut [f32],
) -> Probe<'a> {
    let operator = multiplier.clean.operator();
    let mut sum = times_charge_covariance(multiplier, dual, charge);
    let mut less_baseline = sum.clone();
    operator.remove_baseline(&mut less_baseline, scratch);
    add_scaled(&mut sum, 1.0, &less_baseline);
    operator.probe(sum)
}

/// V times a working row. A channel's covariance with itself is left out: it lies at lag 0, and
/// so is a part of the noise K that the common mode was fitted to.
fn times_charge_covariance(multiplier: &Multiplier<'_>, row: &[f32], charge: Charge<'_>) -> Buffer {
    let Multiplier { clean, coadder, .. } = multiplier;
    let (layout, live) = (clean.block.layout, &clean.usual_mask().valid);
    let all = layout.channels.iter().map(Channel::padded).enumerate();
    let channels = all.filter(|(_, slots)| !slots.is_empty());
    let mut product = Buffer::zeros(layout.length);

    // Two channels share the charge of the earlier one. So a channel meets each earlier one with the
    // charge of that, and all later ones with its own.
    let mut earlier = Buffer::zeros(coadder.length);
    for (at, slots) in channels.clone() {
        let earlier = &mut earlier[coadder.starts[at]..];
        add_products(&mut product[slots.clone()], 1.0, earlier, &live[slots.clone()]);
        add_scaled(earlier, charge(at) as f32, &row[slots]);
    }
    let mut later = Buffer::zeros(coadder.length);
    for (at, slots) in channels.rev() {
        let later = &mut later[coadder.starts[at]..];
        add_products(&mut product[slots.clone()], charge(at) as f32, later, &live[slots.clone()]);
        add_scaled(later, 1.0, &row[slots]);
    }
    product
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::block::Kernel;
    use crate::clean::{Cleaner, Recipe, by_hand};

    /// Charge is white, so what 1 e⁻ in every packet gives is the sum of what each single electron does.
    #[test]
    fn the_response_is_the_sum_over_single_electrons() {
        let layout = by_hand::layout(3, 48);
        let mut block = by_hand::block(&layout, 32, |_| 0.0);
        let cleaner = Cleaner::new(&layout, Recipe::Full, Ground::Even);
        let clean = cleaner.clean(&mut block, &[], &Default::default());
        let (operator, kernel) = (clean.operator(), Kernel::new(&layout, layout.charge_terms()));
        let multiplier = Multiplier::new(&clean, &kernel, &clean.variances, &[]);

        let mut sums = RowSums::default();
        for packet in 0..48 {
            let mut row = Buffer::zeros(layout.length);
            for channel in layout.channels.iter().filter(|channel| packet < channel.window.len()) {
                row[channel.slots.start + packet] = 1.0;
            }
            operator.remove_baseline(&mut row, &mut Buffer::zeros(layout.length));
            let probe = operator.probe(row);
            let factor = operator.factor(probe.row());
            sums.add(1.0, &multiplier.products(factor.times(&factor), Purpose::Value));
        }
        let responses = RowResponse::of(&multiplier).pairs;
        for ((response, sum), term) in responses.iter().zip(sums.pairs).zip(&kernel.terms) {
            assert_relative_eq!(response.uniform, sum, max_relative = 1e-5);
            assert_relative_eq!(
                response.serial,
                sum * layout.transfers(term.x),
                max_relative = 1e-3
            );
        }
    }
}
