//! How much of the charge the cleaning leaves in each pair's products.
//!
//! Whatever is fitted to a row and subtracted takes a little of its charge along, so the products
//! come out low. Those steps are linear. The loss can therefore be computed exactly, by sending the
//! fitted shapes through the same steps as the pixels, and is then divided out.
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

use super::control_pairs::ControlPairs;
use super::products::{Factors, Products, Purpose, RowSums};
use crate::block::{Channel, Term};
use crate::clean::CleanBlock;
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

/// The mean charge of a packet at a channel, which every later channel sees too.
type Charge<'a> = &'a dyn Fn(usize) -> f64;

/// What charge gives in one usual row.
#[derive(Debug, Clone)]
pub(super) struct RowResponse {
    pub pairs: Vec<Response>,
    /// For each pair, the share of its charge that the controls take for shared noise. The baseline
    /// spreads a little of the charge over all lags, and the common mode's step over all channels.
    pub in_controls: Vec<f64>,
    /// That of [`EvenCharge`](super::even_charge::EvenCharge).
    pub beyond_divisor: Vec<f64>,
    /// What the baseline takes from the products because of the common mode.
    pub noise_lost: RowSums,
}

impl Products<'_> {
    /// The `overscan` has no uniform charge, so there that response only sets the scale of the
    /// covariances, and its loss to the baseline need not be computed on its own.
    pub fn response(&self, overscan: bool) -> RowResponse {
        let (layout, terms) = (self.clean.block.layout, &self.kernel.terms);
        let (transfers, ones) = (|channel| layout.transfers(channel), |_| 1.0);
        let whole = |term: Term, charge: Charge<'_>| {
            ArrayView1::from(&self.charge_by_column(term, charge)).sum()
        };
        let charges: &[Charge<'_>] = if overscan { &[&transfers] } else { &[&transfers, &ones] };
        let (lost, noise_lost) = self.lost(charges);
        let (serial, uniform) = (&lost[0], lost.get(1));
        let of_pair = |(u, &term): (usize, &Term)| {
            let found = whole(term, &transfers) - serial.pairs[u];
            let scale = found / transfers(term.x);
            let lost = uniform.map_or(serial.pairs[u] / transfers(term.x), |lost| lost.pairs[u]);
            let even = whole(term, &ones) - lost;
            (Response { uniform: if overscan { scale } else { even }, serial: found }, even - scale)
        };
        let (pairs, beyond_divisor): (Vec<_>, _) = terms.iter().enumerate().map(of_pair).unzip();
        let share = |(taken, pair): (f64, &Response)| {
            let left = if overscan { pair.serial } else { pair.uniform };
            if left > 0.0 { (taken / left).min(0.5) } else { 0.0 }
        };
        let of_controls = |controls: &ControlPairs<'_>| {
            let mut sums =
                controls.of_charge(|term| whole(term, if overscan { &transfers } else { &ones }));
            let lost = &uniform.unwrap_or(serial).controls;
            sums.iter_mut().zip(lost).for_each(|(sum, lost)| *sum -= lost);
            controls.by_pair(&sums)
        };
        let taken = self.controls.iter().flat_map(of_controls);
        RowResponse {
            in_controls: taken.zip(&pairs).map(share).collect(),
            pairs,
            beyond_divisor,
            noise_lost,
        }
    }

    /// `B(V) − B(HVHᵀ)` for each kind of charge, and then for the common mode.
    fn lost(&self, charges: &[Charge<'_>]) -> (Vec<RowSums>, RowSums) {
        let CleanBlock { block, baseline, common_mode, masks, .. } = self.clean;
        let (layout, basis, mask) = (block.layout, &baseline.basis, &masks.usual);
        let decorrelated = |row: &[f32]| {
            let (couplings, mut out) = (&common_mode.as_ref()?.couplings, Buffer::zeros(row.len()));
            couplings.decorrelate(row, &mask.valid, &mut out);
            Some(out)
        };
        let modes: Box<dyn Iterator<Item = Buffer>> = match common_mode {
            Some(common_mode) => Box::new(common_mode.modes()),
            None => {
                Box::new(basis.modes().map(|(channel, vector)| layout.row_with(channel, vector)))
            }
        };
        let nothing = RowSums { pairs: vec![0.0; self.counts.len()], ..RowSums::default() };
        let (mut lost, mut of_noise) = (vec![nothing; charges.len()], RowSums::default());
        // K was measured after the lines were subtracted, and so came out low.
        let (scale, mut scratch) = (1.0 / (1.0 - basis.line_share()), Buffer::zeros(layout.length));
        for row in modes {
            let mixed = decorrelated(&row);
            let q = Factors::new(self.clean, &row, mixed.as_deref(), mask);
            let dual = common_mode.as_ref().zip(mixed.as_ref()).map(|(common_mode, mixed)| {
                of_noise.add(scale, &self.of(&q, &q, Purpose::Scan { own: 1.0, packets: &mut [] }));
                common_mode.over_variances(mixed)
            });
            for (lost, charge) in lost.iter_mut().zip(charges) {
                let mut twice_v =
                    self.times_charge_covariance(dual.as_ref().unwrap_or(&row), charge);
                let mut projected = twice_v.clone();
                match common_mode {
                    Some(common) => {
                        common.refit_baseline(&mut projected, &mask.valid, &mut scratch)
                    }
                    None => basis.project(layout, &mut projected),
                }
                add_scaled(&mut twice_v, 1.0, &projected);
                let mixed = decorrelated(&twice_v);
                let v = Factors::new(self.clean, &twice_v, mixed.as_deref(), mask);
                lost.add(0.5, &self.of(&q, &v, Purpose::Value));
                lost.add(0.5, &self.of(&v, &q, Purpose::Value));
            }
        }
        (lost, of_noise)
    }

    /// V times a working row. A channel's covariance with itself is left out: it lies at lag 0, and
    /// so is a part of the noise K that the common mode was fitted to.
    fn times_charge_covariance(&self, row: &[f32], charge: Charge<'_>) -> Buffer {
        let (layout, live) = (self.clean.block.layout, &self.clean.masks.usual.valid);
        let channels = || {
            let all = layout.channels.iter().map(Channel::padded).enumerate();
            all.filter(|(_, slots)| !slots.is_empty())
                .map(|(at, slots)| (charge(at) as f32, self.stack.starts[at], slots))
        };
        // Two channels share the charge of the earlier one.
        let (mut product, mut others) =
            (Buffer::zeros(layout.length), Buffer::zeros(self.stack.length));
        for (charge, start, slots) in channels() {
            add_products(&mut product[slots.clone()], 1.0, &others[start..], &live[slots.clone()]);
            add_scaled(&mut others[start..], charge, &row[slots]);
        }
        others.fill(0.0);
        for (charge, start, slots) in channels().rev() {
            add_products(
                &mut product[slots.clone()],
                charge,
                &others[start..],
                &live[slots.clone()],
            );
            add_scaled(&mut others[start..], 1.0, &row[slots]);
        }
        product
    }

    /// A pair's `B(V)` in each of its columns.
    pub fn charge_by_column(&self, term: Term, charge: Charge<'_>) -> Vec<f64> {
        let (layout, mask) = (self.clean.block.layout, &self.clean.masks.usual);
        let (x, y, lag) = (&layout.channels[term.x], &layout.channels[term.y], term.lag as usize);
        let columns = layout.columns(term);
        if columns.is_empty() {
            return Vec::new();
        }
        let valid = &mask.valid[x.slot(columns.start)..][..columns.len()];
        let weights = valid.iter().zip(&mask.own[y.slot(columns.start + lag)..]);
        let mut found = Vec::from_iter(weights.map(|(valid, own)| f64::from(valid * own)));
        let Some(common_mode) = &self.clean.common_mode else {
            let shared = charge(term.x);
            found.iter_mut().for_each(|weight| *weight *= shared);
            return found;
        };
        // Each channel holds a little of all the others, so the pair sees some charge of every other pair
        // of the same lag.
        let stages = lag / layout.spacing;
        let partner = |a: usize| {
            let delay = layout.delay(a) + term.lag;
            let farthest = (a + stages + 1).min(layout.channels.len());
            Some((a, (a..farthest).rfind(|&b| layout.delay(b) == delay)?, charge(a)))
        };
        let (mut pairs, mut rest) = (Vec::with_capacity(layout.channels.len()), &mut found[..]);
        pairs.extend((0..layout.channels.len()).filter_map(partner));
        let stretches = &common_mode.couplings.stretches;
        let stretch = |column: usize| {
            stretches.get(stretches.partition_point(|one| one.columns.end <= column))
        };
        while !rest.is_empty() {
            let column = columns.end - rest.len();
            let Some((left, right)) = stretch(column).zip(stretch(column + lag)) else { break };
            let length = left.columns.end.min(right.columns.end - lag) - column;
            let (of_x, of_y) = (left.matrix.row(term.x), right.matrix.row(term.y));
            let of_pair =
                |&(a, b, charge): &(usize, usize, f64)| f64::from(of_x[a] * of_y[b]) * charge;
            let shared = pairs.iter().map(of_pair).sum::<f64>() * left.unfitted * right.unfitted;
            let own;
            (own, rest) = rest.split_at_mut(length.min(rest.len()));
            own.iter_mut().for_each(|weight| *weight *= shared);
        }
        rest.fill(0.0);
        found
    }
}
