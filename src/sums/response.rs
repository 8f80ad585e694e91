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
//! With the common mode's covariance in place of V, the same formula gives what the baseline has
//! moved from lag 0 to the lag of the charge.

use super::control_pairs::ControlPairs;
use super::products::{Factors, Products, Purpose, RowSums};
use crate::block::Term;
use crate::clean::{CleanBlock, Stretch};
use crate::merge::merge_fields;
use crate::simd::add_scaled;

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
}

impl Products<'_> {
    /// The `overscan` has no uniform charge, so there that response only sets the scale of the
    /// covariances, and its loss to the baseline need not be computed on its own.
    pub fn response(&self, overscan: bool) -> RowResponse {
        let (layout, terms) = (self.clean.block.layout, &self.kernel.terms);
        let (transfers, ones) = (|channel| layout.transfers(channel), |_| 1.0);
        let whole = |term: Term, charge: Charge<'_>| {
            self.charge_by_column(term, charge).iter().sum::<f64>()
        };
        let (serial, uniform) = (self.lost(&transfers), (!overscan).then(|| self.lost(&ones)));
        let of_pair = |(u, &term): (usize, &Term)| {
            let found = whole(term, &transfers) - serial.pairs[u];
            let scale = found / transfers(term.x);
            let lost =
                uniform.as_ref().map_or(serial.pairs[u] / transfers(term.x), |lost| lost.pairs[u]);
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
            let lost = &uniform.as_ref().unwrap_or(&serial).controls;
            sums.iter_mut().zip(lost).for_each(|(sum, lost)| *sum -= lost);
            controls.by_pair(&sums)
        };
        let taken = self.controls.iter().flat_map(of_controls);
        RowResponse { in_controls: taken.zip(&pairs).map(share).collect(), pairs, beyond_divisor }
    }

    /// What the baseline takes from a row's products because of the common mode.
    pub fn noise_lost(&self) -> RowSums {
        let mut lost = RowSums::default();
        if let Some(common_mode) = &self.clean.common_mode {
            // The covariance was measured after the lines were subtracted, and so came out low.
            let scale = 1.0 / (1.0 - self.clean.baseline.basis.line_share());
            // With this covariance as V, Vd is a sum of modes. H removes it whole, so 2v is just Vd.
            lost.add(scale, &self.lost_to_modes(true, |mode, _| common_mode.covariance_with(mode)));
        }
        lost
    }

    /// `B(V) − B(HVHᵀ)`.
    fn lost(&self, charge: Charge<'_>) -> RowSums {
        let CleanBlock { block, baseline, common_mode, .. } = self.clean;
        let (basis, mut scratch) = (&baseline.basis, vec![0.0; block.layout.length]);
        self.lost_to_modes(false, |mode, q| {
            let dual = common_mode.as_ref().map(|common_mode| common_mode.dual_of(mode));
            let mut sum = self.times_charge_covariance(dual.as_deref().unwrap_or(q), charge);
            let mut projected = sum.clone();
            match common_mode {
                Some(common) => {
                    _ = common.refit_baseline(&mut projected, &basis.live, &mut scratch)
                }
                None => basis.project(block.layout, &mut projected),
            }
            add_scaled(&mut sum, 1.0, &projected);
            sum
        })
    }

    /// V times a working row. A channel's covariance with itself is left out: it lies at lag 0, and
    /// so is a part of the noise K that the common mode was fitted to.
    fn times_charge_covariance(&self, row: &[f32], charge: Charge<'_>) -> Vec<f32> {
        let (layout, live) = (self.clean.block.layout, &self.clean.masks.usual.valid);
        let mut product = vec![0.0; layout.length];
        for (a, channel) in layout.channels.iter().enumerate() {
            if row[channel.slots.clone()].iter().all(|&value| value == 0.0) {
                continue;
            }
            for (b, other) in layout.channels.iter().enumerate() {
                let term = Term::new(a, b, layout.delay(b) - layout.delay(a));
                let columns = layout.columns(term);
                if a != b && !columns.is_empty() {
                    let to = other.slot(columns.start.wrapping_add_signed(term.lag));
                    let from = &row[channel.slot(columns.start)..][..columns.len()];
                    add_scaled(&mut product[to..], charge(a.min(b)) as f32, from);
                }
            }
        }
        product.iter_mut().zip(live).for_each(|(value, live)| *value *= live);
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
        let (mut first, common_mode) = (0, self.clean.common_mode.as_ref());
        while first < found.len() {
            let (length, shared) = common_mode.map_or((usize::MAX, charge(term.x)), |common| {
                self.decorrelated(&common.couplings.stretches, term, columns.start + first, charge)
            });
            found[first..].iter_mut().take(length).for_each(|weight| *weight *= shared);
            first = first.saturating_add(length);
        }
        found
    }

    /// The charge that a pair shares in a column under a common mode, and for how many columns that
    /// holds. Each channel then holds a little of all the others, so the pair sees some charge of every
    /// other pair of the same lag.
    fn decorrelated(
        &self,
        stretches: &[Stretch],
        term: Term,
        column: usize,
        charge: Charge<'_>,
    ) -> (usize, f64) {
        let (layout, lag) = (self.clean.block.layout, term.lag as usize);
        let stretch = |column: usize| stretches.iter().find(|one| one.columns.end > column);
        let Some((left, right)) = stretch(column).zip(stretch(column + lag)) else {
            return (usize::MAX, 0.0);
        };
        let length = left.columns.end.min(right.columns.end - lag) - column;
        let (Ok(i), Ok(j)) =
            (left.channels.binary_search(&term.x), right.channels.binary_search(&term.y))
        else {
            return (length, 0.0);
        };
        let shared = |(at, &a): (usize, &usize)| {
            let delay = layout.delay(a) + term.lag;
            let b = right.channels.binary_search_by_key(&delay, |&b| layout.delay(b)).ok()?;
            Some(f64::from(left.matrix[[i, at]] * right.matrix[[j, b]]) * charge(a))
        };
        let shared: f64 = left.channels.iter().enumerate().filter_map(shared).sum();
        (length, shared * left.unfitted * right.unfitted)
    }

    /// `B(q, v) + B(v, q)`, summed over the modes, with the `scan` if that is wanted. `twice_v` gives
    /// 2v from a mode's number and q.
    fn lost_to_modes(
        &self,
        scan: bool,
        mut twice_v: impl FnMut(usize, &[f32]) -> Vec<f32>,
    ) -> RowSums {
        let CleanBlock { block, baseline, common_mode, masks, .. } = self.clean;
        let decorrelated = |row: &[f32]| {
            let mut out = vec![0.0; row.len()];
            common_mode.as_ref()?.couplings.decorrelate(row, &masks.usual.valid, &mut out);
            Some(out)
        };
        let purpose =
            || if scan { Purpose::Scan { own: 1.0, packets: &mut [] } } else { Purpose::Value };
        let mut lost = RowSums { pairs: vec![0.0; self.counts.len()], ..RowSums::default() };
        for (mode, (channel, vector)) in baseline.basis.modes().enumerate() {
            let q = block.layout.row_with(channel, vector);
            let rows = [twice_v(mode, &q), q].map(|row| (decorrelated(&row), row));
            let [v, q] = rows
                .each_ref()
                .map(|(mixed, row)| Factors::new(self.clean, row, mixed.as_deref(), &masks.usual));
            lost.add(0.5, &self.of(&q, &v, purpose()));
            lost.add(0.5, &self.of(&v, &q, purpose()));
        }
        lost
    }
}
