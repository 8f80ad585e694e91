//! The stages that the delays of a register come nearest to.

use std::collections::BTreeSet;

use super::cabling::Cabling;
use super::groups::Member;

/// For each member, the columns by which it is late for its stage, in a sensor of so many `stages`.
///
/// The grid is the one that leaves the fewest images off it. The `given` cabling, or its reverse, wins a tie.
pub(super) fn lateness(members: &[Member], stages: usize, given: Option<&Cabling>) -> Vec<isize> {
    let delays = Vec::from_iter(members.iter().map(|member| member.delay));
    let orders = given.into_iter().flat_map(|given| [given.clone(), given.reversed()]);
    let against = |order: Cabling| {
        let late =
            Vec::from_iter(members.iter().map(|member| member.delay - order.delay(member.image)));
        let usual = most_common(&late).unwrap_or(0);
        Vec::from_iter(late.iter().map(|late| late - usual))
    };
    let off_the_grid = |late: &Vec<isize>| late.iter().filter(|&&late| late != 0).count();
    orders
        .map(against)
        .chain(best_grid(&delays, stages))
        .min_by_key(off_the_grid)
        .unwrap_or_default()
}

/// Of those that are equally common, the least.
pub(super) fn most_common<T: Copy + Ord>(values: &[T]) -> Option<T> {
    let others = |value: &T| values.iter().filter(|other| *other != value).count();
    values.iter().copied().min_by_key(|value| (others(value), *value))
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Grid {
    spacing: isize,
    /// The delay of the first stage.
    origin: isize,
}

fn best_grid(delays: &[isize], stages: usize) -> Option<Vec<isize>> {
    let mut sorted = delays.to_vec();
    sorted.sort_unstable();
    // Some neighbours lie one spacing apart, or two if every other stage is late.
    let gaps = sorted
        .iter()
        .enumerate()
        .flat_map(|(at, first)| sorted[at..].iter().take(3).map(move |next| next - first));
    let spacings = BTreeSet::from_iter(gaps.flat_map(|gap| [gap, gap / 2]).filter(|&gap| gap > 0));
    let mut grids = BTreeSet::new();
    for spacing in spacings {
        for delay in delays {
            grids.extend(
                (0..stages as isize).map(|stage| Grid { spacing, origin: delay - stage * spacing }),
            );
        }
    }
    let all_free = Vec::from_iter(0..stages as isize);
    let held = |grid: &Grid| grid.seats(delays, &vec![None; delays.len()], &all_free).len();
    let most = grids.iter().map(held).max()?;
    let complete =
        grids.iter().filter(|grid| held(grid) == most).map(|grid| grid.complete(delays, &all_free));
    // A board is late as a whole, and more likely by a little than by much.
    complete.min_by_key(|late| {
        (BTreeSet::from_iter(late).len(), late.iter().map(|late| late.abs()).sum::<isize>())
    })
}

/// An image, by its place among the delays, at a stage.
struct Seat {
    member: usize,
    stage: isize,
}

impl Grid {
    /// The images that lie on the `free` stages, among those that are not known to be `late` by so much.
    fn seats(self, delays: &[isize], late: &[Option<isize>], free: &[isize]) -> Vec<Seat> {
        let mut seats: Vec<Seat> = Vec::new();
        for member in (0..delays.len()).filter(|&member| late[member].is_none()) {
            let from_origin = delays[member] - self.origin;
            let stage = from_origin / self.spacing;
            let is_free = || {
                free.binary_search(&stage).is_ok() && seats.iter().all(|seat| seat.stage != stage)
            };
            if from_origin % self.spacing == 0 && is_free() {
                seats.push(Seat { member, stage });
            }
        }
        seats
    }

    /// Seats the images that lie on it, and then the rest: as many at a time as are late alike.
    fn complete(self, delays: &[isize], free: &[isize]) -> Vec<isize> {
        let (mut late, mut free) = (vec![None; delays.len()], free.to_vec());
        let moved = |by: isize| Self { origin: self.origin + by, ..self };
        let mut next = Some(0);
        while let Some(by) = next {
            for Seat { member, stage } in moved(by).seats(delays, &late, &free) {
                late[member] = Some(by);
                free.retain(|&other| other != stage);
            }
            let waiting = delays.iter().zip(&late).filter(|(_, late)| late.is_none());
            let choices = BTreeSet::from_iter(waiting.flat_map(|(delay, _)| {
                free.iter().map(move |stage| delay - self.origin - stage * self.spacing)
            }));
            next = choices
                .into_iter()
                .max_by_key(|&by| (moved(by).seats(delays, &late, &free).len(), -by.abs()));
        }
        late.into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn late(delays: &[isize], stages: usize, given: Option<&Cabling>) -> Vec<isize> {
        let member = |(image, &delay)| Member { image, delay, inverted: false };
        lateness(&Vec::from_iter(delays.iter().enumerate().map(member)), stages, given)
    }

    #[test]
    fn what_is_off_the_grid_is_late_for_the_stages_that_are_left_free() {
        assert_eq!(late(&[30, 0, 45, 15], 4, None), [0; 4]);
        assert_eq!(late(&[0, 15, 45], 4, None), [0; 3]);
        assert_eq!(late(&[0, 16, 30, 46, 60], 5, None), [0, 1, 0, 1, 0]);
        assert_eq!(late(&[20, 35, 30, 45, 60, 75], 6, None), [20, 20, 0, 0, 0, 0]);
    }

    #[test]
    fn the_given_stages_win_a_tie_and_nothing_else() {
        let given = Cabling { spacing: 15, stages: vec![0, 1, 2] };
        assert_eq!(late(&[0, 15, 31], 3, Some(&given)), [0, 0, 1]);
        assert_eq!(late(&[31, 16, 0], 3, Some(&given)), [0, 0, -1]);
        assert_eq!(late(&[0, 16, 32], 3, Some(&given)), [0; 3]);
        assert_eq!(late(&[15, 0, 30], 3, Some(&given)), [0; 3]);
    }
}
