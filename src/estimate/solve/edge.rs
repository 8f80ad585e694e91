//! Where the active area ends, as the column profile shows it: the prescan plus the active columns.
//!
//! A lit area is a plateau that ends in a step. Deferred charge lies far below that plateau, and a
//! tail falls off, so neither is taken for it.

use std::ops::Range;

use crate::clean::median;
use crate::sums::profile::{Bin, Profile, packets_of};

/// The columns before the edge that give the height of the plateau.
const PLATEAU: usize = 128;
/// The log-likelihood by which another edge must beat the given one.
const LOG_ODDS: f64 = 12.0;

/// One bin: its first packet, counted from the given edge; its e⁻ above the overscan; and its packets.
#[derive(Debug, Clone, Copy)]
struct Step {
    start: isize,
    charge: f64,
    packets: f64,
}

/// The column in which stage 1 records the first packet past the active area, if that is lit enough to
/// tell. The settings put it at `given`.
pub(crate) fn edge(profile: &Profile, given: usize) -> Option<usize> {
    let measured = || profile.used.iter().filter_map(|bin| Some((bin.charge()?, bin.packets)));
    let base = f64::from(median(measured().map(|(charge, _)| charge.value as f32)));
    // The variance of the mean of a packet's readings, from the scatter of their products.
    let noise = measured().map(|(charge, packets)| charge.standard_error * (packets / 2.0).sqrt());
    let noise = noise.min_by(f64::total_cmp)?;
    let variance = |charge: f64| 2.0 * (noise + charge).powi(2) + charge;

    let step = |start: isize, bin: &Bin| {
        Some(Step { start, charge: bin.charge()?.value - base, packets: bin.packets })
    };
    let before = profile.active.iter().enumerate().rev();
    let mut steps = Vec::from_iter(
        before.filter_map(|(at, bin)| step(-(packets_of(at..at + 1).end as isize), bin)),
    );
    let at_given = steps.len();
    // If only some rows are lit, those that cut the columns show them best.
    let lit =
        |at: usize| profile.cut.get(at).filter(|bin| bin.packets > 0.0).or(profile.used.get(at));
    let after = (0..profile.used.len().max(profile.cut.len()))
        .map_while(|at| step(packets_of(at..at + 1).start as isize, lit(at)?));
    steps.extend(after);
    if at_given == 0 || at_given == steps.len() {
        return None;
    }

    let plateau = |end: usize| {
        let mut charges =
            Vec::from_iter(steps[end.saturating_sub(PLATEAU)..end].iter().map(|step| step.charge));
        // Stars and hot columns go with the highest tenth.
        charges.sort_by(f64::total_cmp);
        let kept = &charges[charges.len() / 10..charges.len() - charges.len() / 10];
        kept.iter().sum::<f64>() / kept.len().max(1) as f64
    };
    // The log-likelihood of a plateau of this height up to each bin, over none.
    let odds = |height: f64| {
        let of = |step: &Step| {
            (step.charge.min(2.0 * height + 4.0 * noise) - height / 2.0) * height * step.packets
                / variance(height)
        };
        let sums =
            steps.iter().scan(0.0, |sum, step| Some(std::mem::replace(sum, *sum + of(step))));
        sums.collect::<Vec<_>>()
    };
    let best = |height: f64| {
        odds(height)
            .into_iter()
            .enumerate()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(0, |best| best.0)
    };
    let highest = (1..=4).map(|quarters| plateau(at_given * quarters / 4)).fold(0.0, f64::max);
    let last_lit = best(highest).min(at_given);
    let height = plateau(last_lit);
    let (found, odds) = (best(height), odds(height));
    let mean = |bins: Range<usize>| {
        let steps = &steps[bins.start..bins.end.min(steps.len())];
        let packets: f64 = steps.iter().map(|step| step.packets).sum();
        let charge = steps.iter().map(|step| step.charge * step.packets).sum::<f64>() / packets;
        (charge, (variance(charge.clamp(0.0, height.max(0.0))) / packets).sqrt())
    };
    let is_at = |bins: Range<usize>, level: f64, tolerance: f64| {
        let (charge, error) = mean(bins.clone());
        bins.is_empty() || (charge - level).abs() < tolerance * height + 3.0 * error
    };
    let is_lit = height > 5.0 * mean(last_lit.saturating_sub(PLATEAU)..last_lit).1;
    if !is_lit {
        return None;
    }
    if odds[found] - odds[at_given] < LOG_ODDS {
        return Some(given);
    }
    let is_step = match found.checked_sub(at_given) {
        // The last column of the active area is often bright, so one column may have any height.
        Some(1) => true,
        Some(length) => {
            let middle = at_given + length / 2;
            is_at(at_given..middle, height, 0.3)
                && is_at(middle..found - 1, height, 0.3)
                && is_at(found + 1..found + length, 0.0, 0.1)
        }
        None => {
            is_at(found.saturating_sub(16)..found - 1, height, 0.5)
                && is_at(found + 1..at_given, 0.0, 0.05)
        }
    };
    match is_step {
        true => given.checked_add_signed(steps[found].start),
        false => (found > at_given).then_some(given),
    }
}
