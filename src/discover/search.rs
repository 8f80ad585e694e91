//! The search through spacings and orders.

use rayon::prelude::*;

use super::cabling::Cabling;
use super::evidence::LEAD;
use super::survey::Survey;
use super::way::Way;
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
        let first_pass = |spacing| Table::new(survey, spacing).grow_best(SEEDS.0).0;
        let mut found: Vec<_> =
            (1..=survey.widest_spacing()).into_par_iter().map(first_pass).collect();
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        for finalist in found.iter_mut().take(FINALISTS) {
            let table = Table::new(survey, finalist.1.spacing);
            *finalist = table.improve(table.grow_best(SEEDS.1).0);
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

/// The ways in which the images fit together best, with as few turned as can be. `both` is as in
/// [`Survey::turned`].
pub(super) fn best_ways(both: [&Survey; 2]) -> Vec<Way> {
    let images = both[0].images;
    let pull = |a: usize, b: usize, lag| {
        Survey::pull_in_ways(both, [a, b].map(|at| (at % images, Way::number(at / images))), lag)
    };
    let grown = |spacing, seeds| Table::of(images, Way::COUNT, spacing, pull).grow_best(seeds);
    let spacings = (1..=both[0].widest_spacing()).into_par_iter();
    let best = spacings
        .map(|spacing| (grown(spacing, SEEDS.0).0.0, spacing))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    let ways = Vec::from_iter(
        grown(best.map_or(1, |best| best.1), SEEDS.1).1.into_iter().map(Way::number),
    );
    let most = |is: fn(&Way) -> bool| {
        let alive = || ways.iter().zip(&both[0].alive).filter(|(_, alive)| **alive);
        2 * alive().filter(|(way, _)| is(way)).count() > alive().count()
    };
    let (mirrored, inverted) = (most(|way| way.mirrored), most(|way| way.inverted));
    ways.iter()
        .map(|way| Way { mirrored: way.mirrored != mirrored, inverted: way.inverted != inverted })
        .collect()
}

/// The sum of a cabling's pulls, and that cabling.
type Scored = (f32, Cabling);

/// The pulls at the multiples of one spacing. A *version* is an image that is taken in one way: first
/// come all images in the first way, then all in the next.
struct Table {
    spacing: usize,
    images: usize,
    versions: usize,
    /// For each version a and version b, for `s_b − s_a` from `1 − images` to `images − 1`.
    pulls: Vec<f32>,
}

impl Table {
    /// Of the images as they are stored.
    fn new(survey: &Survey, spacing: usize) -> Self {
        Self::of(survey.images, 1, spacing, |a, b, lag| survey.pull(a, b, lag))
    }

    fn of(
        images: usize,
        ways: usize,
        spacing: usize,
        pull: impl Fn(usize, usize, isize) -> Option<f32>,
    ) -> Self {
        let (versions, last) = (images * ways, images as isize - 1);
        let mut pulls = Vec::with_capacity(2 * images * versions * versions);
        for (a, b) in (0..versions).flat_map(|a| (0..versions).map(move |b| (a, b))) {
            pulls.extend(
                (-last..=last)
                    .map(|distance| pull(a, b, distance * spacing as isize).unwrap_or(0.0)),
            );
        }
        Self { spacing, images, versions, pulls }
    }

    fn pair(&self, a: usize, b: usize) -> &[f32] {
        let distances = 2 * self.images - 1;
        &self.pulls[(a * self.versions + b) * distances..][..distances]
    }

    /// `way` gives the number of each image's.
    fn scored(&self, cabling: Cabling, way: impl Fn(usize) -> usize) -> Scored {
        let (stages, version) = (&cabling.stages, |image| way(image) * self.images + image);
        let pull =
            |(a, b)| self.pair(version(a), version(b))[self.images - 1 + stages[b] - stages[a]];
        (Pairs::indices(self.images).map(pull).sum(), cabling)
    }

    /// It comes with the number of each image's way.
    fn grow_best(&self, seeds: usize) -> (Scored, Vec<usize>) {
        let centre = self.images - 1;
        let peak = |(a, b)| {
            let versions = (b..self.versions).step_by(self.images);
            let places = versions.flat_map(|b| {
                (0..).zip(self.pair(a, b)).map(move |(place, &pull)| (pull, a, (b, place)))
            });
            places.filter(|peak| peak.2.1 != centre).max_by(|x, y| x.0.total_cmp(&y.0))
        };
        let mut peaks: Vec<_> = Pairs::indices(self.images).filter_map(peak).collect();
        peaks.sort_by(|x, y| y.0.total_cmp(&x.0));
        (peaks.into_iter().take(seeds))
            .map(|(_, first, second)| self.grow(first, second))
            .max_by(|a, b| a.0.0.total_cmp(&b.0.0))
            .expect("two images make a pair")
    }

    /// Starts from one image in the middle place and a version of a second in its own. Each step adds
    /// the version and the place that those already placed support most.
    fn grow(&self, first: usize, second: (usize, usize)) -> (Scored, Vec<usize>) {
        let (centre, width) = (self.images - 1, 2 * self.images - 1);
        let mut support = vec![0.0; self.versions * width];
        let (mut places, mut ways) = (vec![0; self.images], vec![0; self.images]);
        let mut waiting: Vec<_> = (0..self.versions).collect();
        let mut free: Vec<_> = (0..width).collect();
        let (mut version, mut place) = (first, centre);
        loop {
            let image = version % self.images;
            (places[image], ways[image]) = (place, version / self.images);
            waiting.retain(|&other| other % self.images != image);
            free.retain(|&other| other != place && other.abs_diff(place) <= centre);
            let mut best = (f32::NEG_INFINITY, None);
            for &other in &waiting {
                let (support, pulls) = (&mut support[other * width..], self.pair(version, other));
                for &at in &free {
                    support[at] += pulls[centre + at - place];
                    if support[at] > best.0 {
                        best = (support[at], Some((other, at)));
                    }
                }
            }
            let Some(next) = best.1 else { break };
            (version, place) = if version == first { second } else { next };
        }
        let lowest = places.iter().copied().fold(centre, usize::min);
        let stages = places.iter().map(|at| at - lowest).collect();
        (self.scored(Cabling { spacing: self.spacing, stages }, |image| ways[image]), ways)
    }

    /// Climbs to the best neighbour until there is no better one.
    fn improve(&self, mut best: Scored) -> Scored {
        for _ in 0..self.images {
            let neighbours = best.1.neighbours().map(|neighbour| self.scored(neighbour, |_| 0));
            match neighbours.max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some(better) if better.0 > best.0 => best = better,
                _ => break,
            }
        }
        best
    }
}
