//! Agreement before averaging: which frames of a pool do not belong with the rest.
//!
//! Frames are compared one by one, and also kind by kind, since many that are each a little off move the
//! mean by many errors. A kind is the frames of one read noise, or those above some level of light.

use log::debug;

use super::cell::{Cell, agreement, cells, charge_of_most, mean_charge, middle, pick};
use super::record::Record;
use super::thresholds::{
    CHARGE_OF_A_FRAME, CHARGE_OF_A_KIND, FAR_QUIETER, HEAVY_FRAME, LEAST_FAINT_FRAMES,
    LIGHT_LEVELS, READ_NOISE,
};
use crate::agreement::is_clear_majority;
use crate::measurement::Measurement;
use crate::sums::WeightedMean;
use crate::threshold::Threshold;

/// Frames, by their places among the records, that are odd for one likely cause.
#[derive(Debug, Clone)]
pub(super) struct Odd {
    pub places: Vec<usize>,
    pub cause: String,
}

/// Frames that differ in some figures, with no clear majority.
#[derive(Debug, Clone)]
pub(super) struct Split {
    pub figures: &'static str,
    /// The place after the last record stands for the frames that have none.
    pub groups: Vec<Vec<usize>>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Verdict {
    pub odd: Vec<Odd>,
    /// Among the frames that are not odd.
    pub split: Option<Split>,
}

enum Finding {
    Odd(Vec<Odd>),
    Split(Split),
}

impl Verdict {
    /// Of the frames that have `records`, beside those of an older pool, whose charges are `unrecorded`.
    ///
    /// What is left is judged afresh after each finding, so a pool of it has no odd frame.
    pub fn of(records: &[Record], unrecorded: WeightedMean) -> Self {
        let mut verdict = Self::default();
        loop {
            let cells = cells(records, |place| !verdict.is_odd(place));
            let finding = by_cards(&cells)
                .or_else(|| by_read_noise(&cells))
                .or_else(|| by_light(&cells))
                .or_else(|| by_charge(&cells, unrecorded, records.len()))
                .or_else(|| by_weight(&cells));
            match finding {
                None => return verdict,
                Some(Finding::Split(split)) => {
                    debug!("the frames have no clear majority: {split:?}");
                    return Self { split: Some(split), ..verdict };
                }
                Some(Finding::Odd(odd)) => {
                    debug!("of {} frames, some are odd: {odd:?}", cells.len());
                    verdict.odd.extend(odd);
                }
            }
        }
    }

    pub fn is_odd(&self, place: usize) -> bool {
        self.odd.iter().any(|odd| odd.places.binary_search(&place).is_ok())
    }
}

fn places(cells: &[Cell<'_>]) -> Vec<usize> {
    cells.iter().map(|cell| cell.place).collect()
}

/// Whether a charge differs from another, under a threshold whose slack is a share of that.
fn differs(charge: Measurement, other: Measurement, threshold: Threshold) -> bool {
    threshold.relative_to(other.value).is_off(charge.less(other))
}

/// Masters that say so are odd beside any raw frame.
fn by_cards(cells: &[Cell<'_>]) -> Option<Finding> {
    let card = cells.iter().find_map(|cell| cell.record.master_card.as_ref())?;
    cells.iter().find(|cell| cell.record.master_card.is_none())?;
    let masters = cells.iter().filter(|cell| cell.record.master_card.as_ref() == Some(card));
    let cause = format!("the card {card} tells of a master, which is combined from several frames");
    Some(Finding::Odd(vec![Odd { places: masters.map(|cell| cell.place).collect(), cause }]))
}

/// Frames of one read noise.
struct NoiseKind {
    places: Vec<usize>,
    variance: f64,
    charge: Option<Measurement>,
}

/// Another gain scales the charge as it does the variance of the noise, and so does a mean of frames.
fn by_read_noise(cells: &[Cell<'_>]) -> Option<Finding> {
    let variances = Vec::from_iter(cells.iter().map(|cell| cell.record.noise_variance));
    let kind = |group: &Vec<usize>| {
        let frames = pick(cells, group);
        let variance = middle(group.iter().map(|&at| variances[at].value));
        NoiseKind { places: places(&frames), variance, charge: charge_of_most(&frames) }
    };
    let kinds = Vec::from_iter(agreement(&variances, READ_NOISE).groups.iter().map(kind));
    let (usual, others) = kinds.split_first()?;
    let threshold = CHARGE_OF_A_KIND.among(others.len() as f64);
    let odd = Vec::from_iter(others.iter().filter_map(|other| other.against(usual, threshold)));
    let dissenters: usize = odd.iter().map(|odd| odd.places.len()).sum();
    if odd.is_empty() {
        return None;
    }
    if is_clear_majority(cells.len() - dissenters, dissenters) {
        return Some(Finding::Odd(odd));
    }
    let is_dissenter = |place: &usize| odd.iter().any(|odd| odd.places.contains(place));
    let mut groups = vec![places(cells)];
    groups[0].retain(|place| !is_dissenter(place));
    groups.extend(odd.into_iter().map(|odd| odd.places));
    let figures = "read noises (of master frames, or of another gain)";
    Some(Finding::Split(Split { figures, groups }))
}

impl NoiseKind {
    /// Whether these frames are odd beside the `usual` ones, which are no fewer.
    fn against(&self, usual: &Self, threshold: Threshold) -> Option<Odd> {
        let (charge, expected) = (self.charge?, usual.charge?);
        let scale = self.variance / usual.variance;
        let may_be_scaled = scale.is_normal() && !differs(charge, expected.times(scale), threshold);
        // Far quieter frames take the weight, so they must show that they are no means. Of two kinds
        // with as many frames, either may be the usual one.
        let is_tie = self.places.len() == usual.places.len();
        let one_takes_the_weight = scale < FAR_QUIETER || (is_tie && scale * FAR_QUIETER > 1.0);
        if !(differs(charge, expected, threshold) || (one_takes_the_weight && may_be_scaled)) {
            return None;
        }
        let likely = match (may_be_scaled, scale < FAR_QUIETER) {
            (true, true) => {
                format!(
                    "as in a master that is the mean of {:.0} frames, or at another gain",
                    scale.recip().max(2.0)
                )
            }
            (true, false) => "as with another gain or readout mode".to_owned(),
            (false, _) => "as with another readout mode or other clocks".to_owned(),
        };
        let cause = format!(
            "the read noise is {:.2} e⁻ and the spurious charge {charge}, against {:.2} e⁻ and {expected} in most frames, {likely}",
            self.variance.sqrt(),
            usual.variance.sqrt()
        );
        Some(Odd { places: self.places.clone(), cause })
    }
}

/// Light can spoil an overscan, and darkness cannot. So the fainter frames decide, even if they are fewer.
fn by_light(cells: &[Cell<'_>]) -> Option<Finding> {
    let threshold = CHARGE_OF_A_KIND.among(LIGHT_LEVELS.len() as f64);
    let odd_above = |level: f64| {
        let (bright, faint): (Vec<Cell<'_>>, Vec<_>) =
            cells.iter().partition(|cell| cell.record.light > level);
        if bright.is_empty() || faint.len() < LEAST_FAINT_FRAMES {
            return None;
        }
        let expected = charge_of_most(&faint)?;
        // The harm grows with the light, so bright frames need not agree with each other.
        let charge = charge_of_most(&bright).unwrap_or_else(|| mean_charge(&bright));
        debug!("frames above {level} e⁻ give {charge}, and fainter ones {expected}");
        let cause = format!(
            "the spurious charge is {charge} in the brighter frames, against {expected} in the fainter, as when crosstalk or deferred charge reaches the overscan"
        );
        let clarity = charge.less(expected).pull(0.0).abs();
        differs(charge, expected, threshold)
            .then(|| (clarity, Odd { places: places(&bright), cause }))
    };
    let found = LIGHT_LEVELS.into_iter().filter_map(odd_above);
    let (_, clearest) = found.max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(Finding::Odd(vec![clearest]))
}

/// Compares single frames. Those that are `unrecorded` vote with their mean, under the place `of_older`.
fn by_charge(cells: &[Cell<'_>], unrecorded: WeightedMean, of_older: usize) -> Option<Finding> {
    let mut charges = Vec::from_iter(cells.iter().map(|cell| cell.charge));
    // More votes than these would change nothing.
    let votes = (unrecorded.count as usize).min(2 * cells.len());
    charges.extend(std::iter::repeat_n(mean_of(unrecorded), votes));
    let found = agreement(&charges, CHARGE_OF_A_FRAME);
    found.dissenters().next()?;
    // The frames of an older pool cannot be taken out of it.
    let majority = found.majority().filter(|_| found.dissenters().all(|at| at < cells.len()));
    let Some(majority) = majority else {
        let places = |group: &Vec<usize>| {
            let place = |&at: &usize| cells.get(at).map_or(of_older, |cell| cell.place);
            let mut places = Vec::from_iter(group.iter().map(place));
            places.dedup();
            places
        };
        let groups = found.groups.iter().map(places).collect();
        return Some(Finding::Split(Split { figures: "spurious charges", groups }));
    };
    let expected = match majority.last() {
        Some(&older) if older >= cells.len() => charges[older],
        _ => mean_charge(&pick(cells, majority)),
    };
    let odd = |group: &Vec<usize>| of_other_charge(&pick(cells, group), expected);
    Some(Finding::Odd(found.groups[1..].iter().map(odd).collect()))
}

/// The mean, with an error that takes in any scatter beyond chance.
fn mean_of(values: WeightedMean) -> Measurement {
    let excess = values.chi_square().map_or(1.0, |(chi_square, freedom)| chi_square / freedom);
    Measurement::from_variance(values.moments.mean_x, excess.max(1.0) / values.moments.count)
}

/// One precise frame may fit each vague one, and yet contradict them all together.
fn by_weight(cells: &[Cell<'_>]) -> Option<Finding> {
    let weight = |cell: &Cell<'_>| cell.record.weight;
    let heaviest = *cells.iter().max_by(|a, b| weight(a).total_cmp(&weight(b)))?;
    let rest = Vec::from_iter(cells.iter().copied().filter(|cell| cell.place != heaviest.place));
    let is_heavy = weight(&heaviest) > HEAVY_FRAME * middle(rest.iter().map(weight));
    let expected =
        charge_of_most(&rest).filter(|_| is_heavy && is_clear_majority(rest.len(), 1))?;
    differs(heaviest.charge, expected, CHARGE_OF_A_FRAME)
        .then(|| Finding::Odd(vec![of_other_charge(&[heaviest], expected)]))
}

fn of_other_charge(cells: &[Cell<'_>], expected: Measurement) -> Odd {
    let cause = format!(
        "the spurious charge is {}, against {expected} in most frames, as with other clock voltages or stray light",
        mean_charge(cells)
    );
    Odd { places: places(cells), cause }
}
