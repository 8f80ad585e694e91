//! The search through spacings and orders.

use rayon::prelude::*;

use super::cabling::Cabling;
use super::evidence::LEAD;
use super::survey::Survey;
use crate::geometry::Pairs;

/// The spacings that get a second, longer search.
const FINALISTS: usize = 2;
/// The peaks that orders are grown from: at every spacing, and at the finalists.
const SEEDS: (usize, usize) = (4, 24);

/// The best cabling, and its rivals.
pub(super) struct Search {
    pub best: Cabling,
    pub significance: f64,
    /// Whether it is more than the best of this many trials on noise.
    pub significant: bool,
    /// The best of each other spacing.
    others: Vec<Cabling>,
}

impl Search {
    pub fn of(survey: &Survey) -> Self {
        let first_pass = |spacing| Table::new(survey, spacing).grow_best(SEEDS.0);
        let mut found: Vec<_> =
            (1..=survey.widest_spacing()).into_par_iter().map(first_pass).collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        for finalist in found.iter_mut().take(FINALISTS) {
            let table = Table::new(survey, finalist.1.spacing);
            *finalist = table.improve(table.grow_best(SEEDS.1));
        }
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let best = found.remove(0).1;
        let significance = survey.significance(&best);
        let others = found.into_iter().map(|(_, cabling)| cabling).collect();
        Self { best, significance, significant: significance > survey.needed_for_order(), others }
    }

    /// The rivals that the best does not lead by enough, with its lead if they differ measurably.
    pub fn close_rivals(&self, survey: &Survey) -> Vec<(Cabling, Option<f64>)> {
        let lead = survey.lead_of(&self.best);
        let rivals = self.others.iter().cloned().chain([self.best.reversed()]);
        (rivals.chain(self.best.neighbours()))
            .map(|rival| (lead(&rival), rival))
            .filter(|(lead, _)| lead.is_none_or(|lead| lead < LEAD))
            .map(|(lead, rival)| (rival, lead))
            .collect()
    }
}

/// The sum of a cabling's pulls, and that cabling.
type Scored = (f32, Cabling);

/// The pulls at the multiples of one spacing.
struct Table {
    spacing: usize,
    images: usize,
    /// For each image a and image b, for `s_b − s_a` from `1 − images` to `images − 1`.
    pulls: Vec<f32>,
}

impl Table {
    fn new(survey: &Survey, spacing: usize) -> Self {
        let (images, last) = (survey.images, survey.images as isize - 1);
        let mut pulls = Vec::with_capacity(2 * images.pow(3));
        for (a, b) in (0..images).flat_map(|a| (0..images).map(move |b| (a, b))) {
            let pull = |distance| survey.pull(a, b, distance * spacing as isize).unwrap_or(0.0);
            pulls.extend((-last..=last).map(pull));
        }
        Self { spacing, images, pulls }
    }

    fn pair(&self, a: usize, b: usize) -> &[f32] {
        let distances = 2 * self.images - 1;
        &self.pulls[(a * self.images + b) * distances..][..distances]
    }

    fn scored(&self, cabling: Cabling) -> Scored {
        let stages = &cabling.stages;
        let pull = |(a, b)| self.pair(a, b)[self.images - 1 + stages[b] - stages[a]];
        (Pairs::indices(self.images).map(pull).sum(), cabling)
    }

    fn grow_best(&self, seeds: usize) -> Scored {
        let centre = self.images - 1;
        let peak = |(a, b)| {
            let places = self.pair(a, b).iter().enumerate().filter(|&(place, _)| place != centre);
            let (place, &pull) = places.max_by(|x, y| x.1.total_cmp(y.1))?;
            Some((pull, a, (b, place)))
        };
        let mut peaks: Vec<_> = Pairs::indices(self.images).filter_map(peak).collect();
        peaks.sort_by(|x, y| y.0.total_cmp(&x.0));
        (peaks.into_iter().take(seeds))
            .map(|(_, first, second)| self.scored(self.grow(first, second)))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .expect("two images make a pair")
    }

    /// Starts from one image in the middle place and a second in its own. Each step adds the image
    /// and the place that those already placed support most.
    fn grow(&self, first: usize, second: (usize, usize)) -> Cabling {
        let (centre, width) = (self.images - 1, 2 * self.images - 1);
        let (mut support, mut places) = (vec![0.0; self.images * width], vec![0; self.images]);
        let mut waiting: Vec<_> = (0..self.images).collect();
        let mut free: Vec<_> = (0..width).collect();
        let (mut image, mut place) = (first, centre);
        loop {
            places[image] = place;
            waiting.retain(|&other| other != image);
            free.retain(|&other| other != place && other.abs_diff(place) <= centre);
            let mut best = (f32::NEG_INFINITY, None);
            for &other in &waiting {
                let (support, pulls) = (&mut support[other * width..], self.pair(image, other));
                for &at in &free {
                    support[at] += pulls[centre + at - place];
                    if support[at] > best.0 {
                        best = (support[at], Some((other, at)));
                    }
                }
            }
            let Some(next) = best.1 else { break };
            (image, place) = if image == first { second } else { next };
        }
        let lowest = places.iter().copied().fold(centre, usize::min);
        Cabling { spacing: self.spacing, stages: places.iter().map(|at| at - lowest).collect() }
    }

    /// Climbs to the best neighbour until there is no better one.
    fn improve(&self, mut best: Scored) -> Scored {
        for _ in 0..self.images {
            let neighbours = best.1.neighbours().map(|neighbour| self.scored(neighbour));
            match neighbours.max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some(better) if better.0 > best.0 => best = better,
                _ => break,
            }
        }
        best
    }
}
