//! The search through spacings and orders, for the regular cabling that fits best.

use super::cabling::Cabling;
use super::survey::Survey;
use super::thresholds::LEAD;
use crate::geometry::Pairs;
use crate::parallel;
use crate::sorting::Order;

/// The spacings that get a second, longer search.
const FINALISTS: usize = 2;
/// The peaks that orders are grown from at every spacing, and at the finalists.
const SEEDS: usize = 4;
const SEEDS_OF_A_FINALIST: usize = 24;

/// The best cabling, and its rivals.
#[derive(Debug, Clone)]
pub(super) struct Regular {
    pub best: Cabling,
    pub significance: f64,
    /// Whether it is more than the best of this many trials on noise.
    pub significant: bool,
    /// The best of each other spacing.
    others: Vec<Cabling>,
}

/// A cabling that the best one does not lead by enough.
pub(super) struct CloseRival {
    pub cabling: Cabling,
    /// The lead of the best one, in standard errors. There is none if the pixels cannot tell the two apart.
    pub lead: Option<f64>,
}

impl Regular {
    pub fn of(survey: &Survey) -> Self {
        let first_pass = |spacing| Table::new(survey, spacing).grow_best(SEEDS);
        let mut found: Vec<_> = parallel::map(1..=survey.widest_spacing(), first_pass);
        found.order_by(|a, b| b.sum.total_cmp(&a.sum));
        for finalist in found.iter_mut().take(FINALISTS) {
            let table = Table::new(survey, finalist.cabling.spacing);
            *finalist = table.improve(table.grow_best(SEEDS_OF_A_FINALIST));
        }
        found.order_by(|a, b| b.sum.total_cmp(&a.sum));
        let best = found.remove(0).cabling;
        let significance = survey.significance(&best);
        let others = found.into_iter().map(|other| other.cabling).collect();
        Self { best, significance, significant: significance > survey.needed_for_order(), others }
    }

    pub fn close_rivals(&self, survey: &Survey) -> Vec<CloseRival> {
        let lead = survey.lead_of(&self.best);
        let rivals = self.others.iter().cloned().chain([self.best.reversed()]);
        (rivals.chain(self.best.neighbours()))
            .map(|cabling| CloseRival { lead: lead(&cabling), cabling })
            .filter(|rival| rival.lead.is_none_or(|lead| lead < LEAD))
            .collect()
    }
}

/// A cabling with the sum of its pulls.
struct Scored {
    sum: f32,
    cabling: Cabling,
}

/// The highest pull of a pair, with its first image in the middle place.
struct Seed {
    pull: f32,
    images: [usize; 2],
    /// That of the second image.
    place: usize,
}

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
        let (distances, farthest) = (2 * images - 1, last.min((survey.reach / spacing) as isize));
        let mut pulls = vec![0.0; images * images * distances];
        for (a, b) in Pairs::indices(images) {
            for distance in -farthest..=farthest {
                let pull = survey.pull(a, b, distance * spacing as isize).unwrap_or(0.0);
                pulls[(a * images + b) * distances + (last + distance) as usize] = pull;
                pulls[(b * images + a) * distances + (last - distance) as usize] = pull;
            }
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
        Scored { sum: Pairs::indices(self.images).map(pull).sum(), cabling }
    }

    fn grow_best(&self, seeds: usize) -> Scored {
        let seed = |(a, b)| {
            let all = (0..).zip(self.pair(a, b)).map(|(place, &pull)| Seed {
                pull,
                images: [a, b],
                place,
            });
            all.filter(|seed| seed.place != self.images - 1)
                .max_by(|x, y| x.pull.total_cmp(&y.pull))
        };
        let mut peaks: Vec<_> = Pairs::indices(self.images).filter_map(seed).collect();
        peaks.order_by(|x, y| y.pull.total_cmp(&x.pull));
        let grown = peaks.iter().take(seeds).map(|seed| self.grow(seed));
        grown.max_by(|a, b| a.sum.total_cmp(&b.sum)).expect("two images make a pair")
    }

    /// Each step adds the image and the place that those already placed support most.
    fn grow(&self, seed: &Seed) -> Scored {
        let (centre, width) = (self.images - 1, 2 * self.images - 1);
        let mut support = vec![0.0; self.images * width];
        let mut places = vec![0; self.images];
        let mut waiting: Vec<_> = (0..self.images).collect();
        let mut free: Vec<_> = (0..width).collect();
        let (mut image, mut place) = (seed.images[0], centre);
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
            (image, place) =
                if image == seed.images[0] { (seed.images[1], seed.place) } else { next };
        }
        let lowest = places.iter().copied().fold(centre, usize::min);
        let stages = places.iter().map(|at| at - lowest).collect();
        self.scored(Cabling { spacing: self.spacing, stages })
    }

    /// Climbs to the best neighbour until there is no better one.
    fn improve(&self, mut best: Scored) -> Scored {
        for _ in 0..self.images {
            let neighbours = best.cabling.neighbours().map(|neighbour| self.scored(neighbour));
            match neighbours.max_by(|a, b| a.sum.total_cmp(&b.sum)) {
                Some(better) if better.sum > best.sum => best = better,
                _ => break,
            }
        }
        best
    }
}
