//! What the linear steps leave of the charge.
//!
//! Let C be the covariance that charge gives to a row's pixels, `P = I − Σ q·dᵀ` the projection
//! that removes the modes q, and B(x, y) a pair's product after mixing and filtering. The expected
//! product is B applied to `PCPᵀ = C − Σ (q·vᵀ + v·qᵀ)`, with `v = (Cd + PCd)/2`. The first term is
//! a sum over the columns; for the rest, q and v are sent through the same steps as the pixels.
//!
//! The same sum spreads noise that is shared at one instant over all lags, which is taken off.

use super::mixing::Stretch;
use super::modes::Basis;
use super::products::{Factors, Pipeline};
use crate::covariance::Term;
use crate::simd::add_scaled;

/// A pair's expected sum of products for a unit of each kind of charge.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Response {
    /// For 1 e⁻ per pixel in all stages alike.
    pub uniform: f64,
    /// For a spurious charge of 1.
    pub serial: f64,
}

/// Of one row with no holes of its own. In the overscan, which has no uniform charge, that
/// response only sets the scale of the covariances, and is taken from the other.
pub(super) fn of_row(pipeline: &Pipeline<'_>, overscan: bool) -> Vec<Response> {
    let layout = pipeline.layout;
    let serial = expected(pipeline, &|lane| layout.transfers(lane));
    let uniform = match overscan {
        true => serial
            .iter()
            .zip(&pipeline.pairs.terms)
            .map(|(sum, term)| sum / layout.transfers(term.x))
            .collect(),
        false => expected(pipeline, &|_| 1.0),
    };
    uniform.into_iter().zip(serial).map(|(uniform, serial)| Response { uniform, serial }).collect()
}

/// What the modes take from each pair's products in such a row, out of the same-instant covariance.
pub(super) fn noise_lost(pipeline: &Pipeline<'_>) -> Vec<f64> {
    match pipeline.joint_fit() {
        // Here C is K, so that Cd lies among the modes and PCd is 0.
        Some((refit, _)) => {
            // K was measured on rows that had lost their modes.
            let scale = 1.0 / (1.0 - pipeline.line_share());
            let lost = lost_to_modes(pipeline, |mode, _| refit.noise_of(mode));
            lost.into_iter().map(|lost| lost * scale).collect()
        }
        None => vec![0.0; pipeline.pairs.terms.len()],
    }
}

/// `charge` gives the mean charge at a lane, which every later lane shares.
fn expected(pipeline: &Pipeline<'_>, charge: &dyn Fn(usize) -> f64) -> Vec<f64> {
    let (layout, live, terms) = (pipeline.layout, &pipeline.live.valid, &pipeline.pairs.terms);
    let mut scratch = vec![0.0; layout.length];
    let lost = lost_to_modes(pipeline, |mode, q| {
        let joint = pipeline.joint_fit();
        let dual = joint.map(|(refit, mixing)| refit.dual_of(mode, mixing, live));
        let mut sum = between_lanes(pipeline, dual.as_deref().unwrap_or(q), charge);
        let mut projected = sum.clone();
        match (joint, pipeline.basis) {
            (Some((refit, mixing)), _) => refit.project(mixing, &mut projected, live, &mut scratch),
            (None, Some(basis)) => (layout.lanes.iter().enumerate())
                .for_each(|(index, lane)| basis.project(index, &mut projected[lane.padded()])),
            (None, None) => (),
        }
        add_scaled(&mut sum, 1.0, &projected);
        sum
    });
    let whole = |u: usize| match &pipeline.mixing {
        Some(mixing) => mixed(pipeline, &mixing.stretches, terms[u], charge),
        None => pipeline.live.weights[u] * charge(terms[u].x),
    };
    (0..terms.len()).map(|u| whole(u) - lost[u]).collect()
}

/// C times a working row. A lane's own share is left out: it is same-instant covariance too.
fn between_lanes(pipeline: &Pipeline<'_>, row: &[f32], charge: &dyn Fn(usize) -> f64) -> Vec<f32> {
    let layout = pipeline.layout;
    let mut product = vec![0.0; layout.length];

    for (a, lane) in layout.lanes.iter().enumerate() {
        if row[lane.slots.clone()].iter().all(|&value| value == 0.0) {
            continue;
        }
        for (b, other) in layout.lanes.iter().enumerate() {
            let term = Term { x: a, y: b, lag: layout.delay(b) - layout.delay(a) };
            let columns = layout.columns(term);
            if a != b && !columns.is_empty() {
                let to = other.slot(columns.start.wrapping_add_signed(term.lag));
                let from = &row[lane.slot(columns.start)..][..columns.len()];
                add_scaled(&mut product[to..], charge(a.min(b)) as f32, from);
            }
        }
    }
    product.iter_mut().zip(&pipeline.live.valid).for_each(|(value, valid)| *value *= valid);

    product
}

/// Mixing brings in the charge of every other pair of the same lag.
fn mixed(
    pipeline: &Pipeline<'_>,
    stretches: &[Stretch],
    term: Term,
    charge: &dyn Fn(usize) -> f64,
) -> f64 {
    let (layout, live) = (pipeline.layout, &pipeline.live);
    let (x, y, lag) = (&layout.lanes[term.x], &layout.lanes[term.y], term.lag as usize);
    let stretch = |column: usize| {
        stretches.get(stretches.partition_point(|stretch| stretch.columns.end <= column))
    };
    let (mut columns, mut sum) = (layout.columns(term), 0.0);
    while !columns.is_empty() {
        let (Some(left), Some(right)) = (stretch(columns.start), stretch(columns.start + lag))
        else {
            break;
        };
        let end = columns.end.min(left.columns.end).min(right.columns.end - lag);
        if let (Ok(i), Ok(j)) =
            (left.lanes.binary_search(&term.x), right.lanes.binary_search(&term.y))
        {
            let shared = |(at, &a): (usize, &usize)| {
                let partner = right
                    .lanes
                    .binary_search_by_key(&(layout.delay(a) + term.lag), |&b| layout.delay(b))
                    .ok()?;
                Some(f64::from(left.matrix[[i, at]] * right.matrix[[j, partner]]) * charge(a))
            };
            let weight: f32 = (columns.start..end)
                .map(|n| live.valid[x.slot(n)] * live.own[y.slot(n + lag)])
                .sum();
            let shared: f64 = left.lanes.iter().enumerate().filter_map(shared).sum();
            sum += f64::from(weight) * shared * left.unfitted * right.unfitted;
        }
        columns.start = end;
    }
    sum
}

/// `Σ B(q, v) + B(v, q)`, where `twice_v` gives 2v from a mode's number and q.
fn lost_to_modes(
    pipeline: &Pipeline<'_>,
    mut twice_v: impl FnMut(usize, &[f32]) -> Vec<f32>,
) -> Vec<f64> {
    let (layout, live) = (pipeline.layout, &pipeline.live);
    let mut lost = vec![0.0; pipeline.pairs.terms.len()];
    let (mut of_q, mut of_v) = (Factors::new(layout), Factors::new(layout));
    for (mode, (lane, vector)) in pipeline.basis.into_iter().flat_map(Basis::modes).enumerate() {
        let q = layout.row_with(lane, vector);
        let v = twice_v(mode, &q);
        let (q, v) = (pipeline.prepare(&q, live, &mut of_q), pipeline.prepare(&v, live, &mut of_v));
        pipeline.pairs.kernel.add(q.0, v.1, &mut lost);
        pipeline.pairs.kernel.add(v.0, q.1, &mut lost);
    }
    lost.into_iter().map(|twice| twice / 2.0).collect()
}
