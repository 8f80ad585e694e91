//! Which images share charge, and at what delay and sign, whether or not those lie on a grid.
//!
//! Single pairs may be too faint to tell. So it starts from a cabling, which is cut wherever its pairs lack the
//! charge. Then the two groups that share charge most clearly are joined, for as long as any do.

use super::cabling::Cabling;
use super::evidence::needed;
use super::survey::Survey;
use super::thresholds::{
    DELAYS_FOR_SCATTER, FAINTEST_PEAK, FALSE_CUTS, SECOND_PEAK, SECOND_PEAK_MARGIN,
};
use crate::clean::mad_sigma;
use crate::geometry::Pairs;
use crate::sorting::Order;

/// An image's place in its group.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Member {
    pub image: usize,
    /// The column in which it records a packet, from any origin that the group has in common.
    pub delay: isize,
    pub inverted: bool,
}

/// Images that share charge.
#[derive(Debug, Clone)]
pub(super) struct Group {
    pub members: Vec<Member>,
    /// Whether some of them share it at a second delay too.
    pub is_tangled: bool,
}

impl Group {
    /// That with which one member shares the charge of the rest.
    pub fn significance_of(&self, survey: &Survey, member: Member) -> f64 {
        Support::of(survey, self.members.iter().map(|&other| (member, other))).significance()
    }
}

/// The pulls of some pairs together.
#[derive(Debug, Clone, Copy, Default)]
struct Support {
    sum: f64,
    pairs: f64,
}

impl Support {
    fn of(survey: &Survey, pairs: impl Iterator<Item = (Member, Member)>) -> Self {
        let mut all = Self::default();
        for (a, b) in pairs {
            if let Some(pull) = survey.pull(a.image, b.image, b.delay - a.delay) {
                all.add([&a, &b], pull);
            }
        }
        all
    }

    fn add(&mut self, [a, b]: [&Member; 2], pull: f32) {
        self.sum += f64::from(if a.inverted == b.inverted { pull } else { -pull });
        self.pairs += 1.0;
    }

    fn within(survey: &Survey, members: &[Member]) -> Self {
        Self::of(survey, Pairs::indices(members.len()).map(|(a, b)| (members[a], members[b])))
    }

    fn significance(self) -> f64 {
        self.sum / self.pairs.max(1.0).sqrt()
    }

    /// The mean pull of a pair.
    fn height(self) -> f64 {
        self.sum / self.pairs.max(1.0)
    }

    /// Twice the log-likelihood that a peak of one height gains over none.
    fn chi_square(self) -> f64 {
        self.significance().max(0.0).powi(2)
    }
}

/// The groups of two images or more, with the largest first. `searched` is the best regular cabling.
pub(super) fn find(survey: &Survey, searched: &Cabling, given: Option<&Cabling>) -> Vec<Group> {
    let images = survey.images as f64;
    let of_searched = |size: usize| {
        let orders = libm::lgamma(images + 1.0) - libm::lgamma(images - size as f64 + 1.0);
        needed(orders + (survey.widest_spacing() as f64).ln())
    };
    let of_given = |_| needed(images * 2f64.ln());
    // With single images to start from, nothing is assumed.
    let mut starts =
        vec![pieces(survey, searched, |_| f64::INFINITY), pieces(survey, searched, of_searched)];
    starts.extend(given.map(|given| pieces(survey, given, of_given)));
    starts.dedup_by(|a, b| {
        a.len() == b.len() && a.iter().chain(&*b).all(|one| one.members.len() == 1)
    });

    let fit = |groups: &Vec<Group>| -> f64 {
        groups.iter().map(|group| Support::within(survey, &group.members).chi_square()).sum()
    };
    let joined = starts.into_iter().map(|groups| join(survey, groups));
    let mut groups = joined.max_by(|a, b| fit(a).total_cmp(&fit(b))).unwrap_or_default();
    groups.retain(|group| group.members.len() > 1);
    groups.iter_mut().for_each(|group| group.members.order_by_key(|member| member.image));
    groups.order_by_key(|group| (usize::MAX - group.members.len(), group.members[0].image));
    groups
}

/// The parts of a cabling that hold together. One that falls short of what its size `needs` falls into its images.
fn pieces(survey: &Survey, cabling: &Cabling, needs: impl Fn(usize) -> f64) -> Vec<Group> {
    let member = |image| Member { image, delay: cabling.delay(image), inverted: false };
    let (mut waiting, mut pieces) = (vec![Vec::from_iter(survey.living().map(member))], Vec::new());
    while let Some(members) = waiting.pop() {
        if let Some(parts) = cut(survey, &members) {
            waiting.extend(parts);
        } else if Support::within(survey, &members).significance() > needs(members.len()) {
            pieces.push(members);
        } else {
            pieces.extend(members.into_iter().map(|alone| vec![alone]));
        }
    }
    pieces.into_iter().map(|members| Group { members, is_tangled: false }).collect()
}

/// The two parts that fit clearly better apart than together, if there are any. The candidates come from taking
/// off the least supported image, again and again.
fn cut(survey: &Survey, members: &[Member]) -> Option<[Vec<Member>; 2]> {
    let mut order = members.to_vec();
    for taken in 0..order.len() {
        let rest = &order[taken..];
        let support =
            |at: usize| Support::of(survey, rest.iter().map(|&other| (rest[at], other))).sum;
        let supports = Vec::from_iter((0..rest.len()).map(support));
        let weakest = (0..rest.len()).min_by(|&a, &b| supports[a].total_cmp(&supports[b]))?;
        order.swap(taken, taken + weakest);
    }
    let fit = |members: &[Member]| Support::within(survey, members).chi_square();
    let apart = (1..order.len()).map(|at| (at, fit(&order[..at]) + fit(&order[at..])));
    let (at, apart) = apart.max_by(|a, b| a.1.total_cmp(&b.1))?;
    // Each image could have been on either side.
    let log_odds_needed = order.len() as f64 * 2f64.ln() - FALSE_CUTS.ln();
    ((apart - fit(&order)) / 2.0 > log_odds_needed)
        .then(|| [order[..at].to_vec(), order[at..].to_vec()])
}

fn join(survey: &Survey, mut groups: Vec<Group>) -> Vec<Group> {
    let delays_and_signs = 2 * (2 * survey.reach + 1);
    let needed = needed(((delays_and_signs * groups.len().pow(2) / 2).max(1) as f64).ln());
    let link =
        |groups: &[Group], a: usize, b: usize| Link::find(survey, [&groups[a], &groups[b]], needed);
    let mut links = Vec::from_iter(
        Pairs::indices(groups.len()).filter_map(|(a, b)| Some(([a, b], link(&groups, a, b)?))),
    );
    while let Some(&([a, b], best)) =
        links.iter().max_by(|x, y| x.1.significance.total_cmp(&y.1.significance))
    {
        // The second group stays in the list with no members, so that the others keep their places.
        let moved = std::mem::take(&mut groups[b].members);
        groups[a].members.extend(moved.into_iter().map(|member| best.apply(member)));
        groups[a].is_tangled |= groups[b].is_tangled || best.is_tangled;
        links.retain(|(ends, _)| !ends.contains(&a) && !ends.contains(&b));
        let others =
            (0..groups.len()).filter(|&other| other != a && !groups[other].members.is_empty());
        links.extend(others.filter_map(|other| Some(([a, other], link(&groups, a, other)?))));
    }
    groups
}

/// How a second group must be moved to share the charge of a first.
#[derive(Debug, Clone, Copy)]
struct Link {
    shift: isize,
    inverts: bool,
    significance: f64,
    is_tangled: bool,
}

impl Link {
    fn find(survey: &Survey, [first, second]: [&Group; 2], needed: f64) -> Option<Self> {
        let mut scan = Self::scan(survey, [first, second])?;
        let size = |support: Support| support.significance().abs();
        let sizes = Vec::from_iter(scan.iter().map(|&(_, one)| size(one)));
        let highest = (0..scan.len()).max_by(|&a, &b| sizes[a].total_cmp(&sizes[b]))?;
        let (shift, peak) = scan.swap_remove(highest);
        if size(peak) <= needed {
            return None;
        }

        // Where charge outweighs the read noise, the pairs are far from independent.
        let scatter = match scan.len() >= DELAYS_FOR_SCATTER {
            true => {
                f64::from(mad_sigma(scan.iter().map(|(_, one)| one.significance() as f32))).max(1.0)
            }
            false => 1.0,
        };
        let significance = size(peak) / scatter;
        let second_peak = scan.iter().map(|&(_, one)| size(one) / scatter).fold(0.0, f64::max);
        let is_tangled =
            second_peak > (SECOND_PEAK * significance).max(needed - SECOND_PEAK_MARGIN);
        let [usual, other] =
            [first, second].map(|group| Support::within(survey, &group.members).height());
        (significance > needed && peak.height().abs() > FAINTEST_PEAK * usual.max(other))
            .then_some(Self { shift, inverts: peak.sum < 0.0, significance, is_tangled })
    }

    /// The support between two groups, for each shift of the second at which any pair was measured.
    fn scan(survey: &Survey, [first, second]: [&Group; 2]) -> Option<Vec<(isize, Support)>> {
        let delays =
            |group: &Group| Vec::from_iter(group.members.iter().map(|member| member.delay));
        let (of_first, of_second, reach) = (delays(first), delays(second), survey.reach as isize);
        let least = of_first.iter().min()? - of_second.iter().max()? - reach;
        let most = of_first.iter().max()? - of_second.iter().min()? + reach;
        let mut scan = Vec::from_iter((least..most + 1).map(|shift| (shift, Support::default())));
        for b in &second.members {
            for a in &first.members {
                for (lag, pull) in survey.pulls_of(a.image, b.image) {
                    scan[(lag + a.delay - b.delay - least) as usize].1.add([a, b], pull);
                }
            }
        }
        scan.retain(|(_, one)| one.pairs > 0.0);
        Some(scan)
    }

    fn apply(self, member: Member) -> Member {
        Member {
            delay: member.delay + self.shift,
            inverted: member.inverted != self.inverts,
            ..member
        }
    }
}
