//! The edges of the active area, as the frames agree on them.

use super::folder::Folder;
use super::outline::Outline;
use super::thresholds::EDGES_OF_DARKS_WITHIN;
use crate::agreement::Agreement;
use crate::doubt::Doubt;
use crate::edges::{Edge, Profiles};

#[derive(Debug, Clone, Default)]
pub(super) struct LitArea {
    /// The first active column and the first past them, if any are lit.
    pub edges: Option<[Edge; 2]>,
    /// The frames that show other edges than a clear majority does, each with the words for that.
    pub outvoted: Vec<(usize, String)>,
    /// The doubt that names the groups, if there is no majority. The edges are then not exact.
    pub tie: Option<Doubt>,
}

/// A frame's sharp edges.
#[derive(Clone, Copy)]
struct Ballot {
    frame: usize,
    columns: [isize; 2],
}

impl LitArea {
    /// From the `outlines` of single frames, and the `profiles` of several together.
    pub fn of(outlines: &[Outline], profiles: &Profiles, folder: &Folder) -> Self {
        let ballot =
            |outline: &Outline| Some(Ballot { frame: outline.frame, columns: outline.columns? });
        let is_lit = |ballot: &Ballot| folder.look(ballot.frame).is_some_and(|look| look.is_lit());
        let (flats, darks): (Vec<_>, Vec<_>) = outlines.iter().filter_map(ballot).partition(is_lit);
        let summed = profiles.edges();
        if flats.is_empty() {
            let vote = Self::by_vote(&darks, EDGES_OF_DARKS_WITHIN, folder);
            // The sum of the darks is sharper than any one, unless some disagree.
            let all_agree = vote.tie.is_none() && vote.outvoted.is_empty();
            return if all_agree { Self { edges: summed, ..vote } } else { vote };
        }
        let vote = Self::by_vote(&flats, 0, folder);
        let Some(&dark) = darks.first() else { return vote };
        // A flat may light only a part of the area that dark current fills.
        let holds = |outer: &Ballot, inner: &Ballot| {
            outer.columns[0] - EDGES_OF_DARKS_WITHIN <= inner.columns[0]
                && inner.columns[1] <= outer.columns[1] + EDGES_OF_DARKS_WITHIN
        };
        let of_flats = Ballot {
            columns: vote.edges.map_or(dark.columns, |edges| edges.map(|edge| edge.column)),
            ..dark
        };
        let is_wider = holds(&dark, &of_flats) && !holds(&of_flats, &dark);
        if is_wider || vote.tie.is_some() && flats.iter().all(|flat| holds(&dark, flat)) {
            return Self { edges: Some(exact(dark.columns)), ..Self::default() };
        }
        match holds(&of_flats, &dark) {
            true => vote,
            false => Self::tied(of_flats.columns, [flats, vec![dark]].to_vec(), folder),
        }
    }

    /// Edges that lie `within` so many columns of each other agree.
    fn by_vote(ballots: &[Ballot], within: isize, folder: &Folder) -> Self {
        let fits = |a: usize, b: usize| {
            (0..2).all(|end| (ballots[a].columns[end] - ballots[b].columns[end]).abs() <= within)
        };
        let agreement = Agreement::by(ballots.len(), fits);
        let Some(first) = agreement.groups.first() else { return Self::default() };
        let alike = |&&at: &&usize| {
            first.iter().filter(|&&other| ballots[other].columns == ballots[at].columns).count()
        };
        let columns @ [start, end] =
            ballots[*first.iter().max_by_key(alike).unwrap_or(&first[0])].columns;
        if agreement.majority().is_none() {
            let groups =
                agreement.groups.iter().map(|group| group.iter().map(|&at| ballots[at]).collect());
            return Self::tied(columns, groups.collect(), folder);
        }
        let words = |at: usize| {
            let Ballot { frame, columns: [from, to] } = ballots[at];
            (
                frame,
                format!(
                    "its edges are not used, as it is lit in the columns {from}:{to} and most frames in {start}:{end}"
                ),
            )
        };
        Self {
            edges: Some(exact(columns)),
            outvoted: agreement.dissenters().map(words).collect(),
            tie: None,
        }
    }

    fn tied(columns: [isize; 2], groups: Vec<Vec<Ballot>>, folder: &Folder) -> Self {
        let names =
            |group: &Vec<Ballot>| group.iter().map(|ballot| folder.name(ballot.frame)).collect();
        let (figures, groups) =
            ("edges of the active area".into(), groups.iter().map(names).collect());
        Self {
            edges: Some(columns.map(|column| Edge { column, is_exact: false })),
            outvoted: Vec::new(),
            tie: Some(Doubt::FramesInGroups { figures, groups }),
        }
    }

    /// Whether more frames could not make the edges any surer.
    pub fn is_decided(&self) -> bool {
        self.tie.is_some() || self.edges.is_some_and(|edges| edges.iter().all(|edge| edge.is_exact))
    }
}

fn exact(columns: [isize; 2]) -> [Edge; 2] {
    columns.map(|column| Edge { column, is_exact: true })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::calibrate::FrameKind;

    /// The exact edges, and the frames that are outvoted.
    fn decide(flats: &[[isize; 2]], dark: Option<[isize; 2]>) -> (Option<[isize; 2]>, Vec<usize>) {
        let mut folder =
            Folder::of_flats(&Vec::from_iter((0..=flats.len()).map(|at| (at as f64, 1.0))));
        folder.looks[flats.len()].kind = FrameKind::Dark;
        let all = flats.iter().copied().map(Some).chain([dark]).enumerate();
        let outlines = all.map(|(frame, columns)| Outline { frame, columns, is_inverted: false });
        let found = LitArea::of(&Vec::from_iter(outlines), &Profiles::default(), &folder);
        let edges = found.edges.filter(|_| found.tie.is_none());
        (
            edges.map(|edges| edges.map(|edge| edge.column)),
            found.outvoted.iter().map(|one| one.0).collect(),
        )
    }

    #[test]
    fn flats_decide_by_a_clear_majority_unless_a_dark_is_lit_farther() {
        let (whole, longer, part) = ([7, 207], [7, 208], [50, 150]);
        assert_eq!(decide(&[whole, longer, whole], Some(longer)), (Some(whole), vec![1]));
        assert_eq!(decide(&[whole, longer], None).0, None);
        assert_eq!(decide(&[part, part], Some(whole)).0, Some(whole));
        assert_eq!(decide(&[part, whole], Some(whole)).0, Some(whole));
        assert_eq!(decide(&[whole], Some(part)).0, Some(whole));
        assert_eq!(decide(&[whole], Some([17, 217])).0, None);
    }
}
