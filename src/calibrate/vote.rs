//! Whose gains are the folder's, where groups of frames disagree.
//!
//! A frame that shows no gain still shows its read noise in ADU, which goes with the gain. So it votes with
//! the group whose noise it has, and is left out with that group.

use super::folder::Folder;
use super::thresholds::{MEAN_OF_FRAMES_FITS, NOISES_DIFFER};
use crate::agreement::is_clear_majority;
use crate::doubt::Doubt;

/// Frames that agree on their gains.
#[derive(Debug, Clone)]
pub(super) struct Party {
    pub frames: Vec<usize>,
    /// Those of them that clearly disagree with the other parties.
    pub votes: usize,
    /// Their mean gain, in any unit.
    pub gain: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Vote {
    /// The party that has a clear majority.
    pub winner: Option<usize>,
    /// The frames that disagree with it, each with the likely cause.
    pub outvoted: Vec<(usize, String)>,
    /// The doubt that names the groups, if there are some and none has won.
    pub tie: Option<Doubt>,
}

impl Vote {
    pub fn of(parties: &[Party], folder: &Folder) -> Self {
        let noises = Vec::from_iter(
            parties.iter().map(|party| folder.log_noise(party.frames.iter().copied())),
        );
        let mut joined = parties.to_vec();
        let is_undecided =
            |frame: &usize| parties.iter().all(|party| !party.frames.contains(frame));
        for look in
            folder.looks.iter().filter(|look| parties.len() > 1 && is_undecided(&look.frame))
        {
            let distance = |&party: &usize| (look.log_noise.value - noises[party].value).abs();
            let Some(nearest) =
                (0..parties.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)))
            else {
                continue;
            };
            let is_distinct = |other: usize| {
                other == nearest || NOISES_DIFFER.is_off(noises[other].less(noises[nearest]))
            };
            if (0..parties.len()).all(is_distinct)
                && !NOISES_DIFFER.is_off(look.log_noise.less(noises[nearest]))
            {
                joined[nearest].frames.push(look.frame);
                joined[nearest].votes += 1;
            }
        }
        joined.iter_mut().for_each(|party| party.frames.sort_unstable());

        let all: usize = joined.iter().map(|party| party.votes).sum();
        let has_won = |party: &Party| {
            parties.len() == 1
                || party.votes > 0 && is_clear_majority(party.votes, all - party.votes)
        };
        let Some(winner) = joined.iter().position(has_won) else {
            let groups = Vec::from_iter(joined.iter().map(|party| folder.names(&party.frames)));
            let tie = (!groups.is_empty())
                .then(|| Doubt::FramesInGroups { figures: "gains".into(), groups });
            return Self { tie, ..Self::default() };
        };
        let mut outvoted = Vec::new();
        for (at, party) in joined.iter().enumerate().filter(|&(at, _)| at != winner) {
            let noise = noises[at].less(noises[winner]);
            let noise = NOISES_DIFFER.is_off(noise).then(|| noise.value.exp());
            let cause = cause(party.gain / joined[winner].gain, noise);
            outvoted.extend(party.frames.iter().map(|&frame| (frame, cause.clone())));
        }
        outvoted.sort();
        Self { winner: Some(winner), outvoted, tie: None }
    }

    pub fn has_outvoted(&self, frame: usize) -> bool {
        self.outvoted.binary_search_by_key(&frame, |(frame, _)| *frame).is_ok()
    }
}

/// In words, for frames with these ratios to the majority in their gain, and in their noise if that differs.
fn cause(gain: f64, noise: Option<f64>) -> String {
    let differ =
        format!("its gains differ from those of most frames, with {gain:.3} times their mean");
    match noise {
        // A mean of n frames has 1/n of the variance, in the charge as in the read noise.
        Some(noise)
            if noise < 1.0
                && (gain / noise.powi(2)).ln().abs()
                    < MEAN_OF_FRAMES_FITS.min(-noise.ln() / 2.0) =>
        {
            format!("{differ}, as if it were a master, the mean of {:.0} frames", gain.recip())
        }
        Some(noise) => {
            format!("{differ} and {noise:.2} times their read noise, as in another readout mode")
        }
        None => format!("{differ}, as if an amplifier or the light had changed"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn vote(noises: &[f64], gains: [f64; 2]) -> Vote {
        let folder = Folder::of_flats(&Vec::from_iter(
            (1..).zip(noises).map(|(level, &noise)| (f64::from(level), noise)),
        ));
        let party =
            |at: usize| Party { frames: vec![2 * at, 2 * at + 1], votes: 2, gain: gains[at] };
        Vote::of(&[party(0), party(1)], &folder)
    }

    #[test]
    fn frames_with_no_gain_vote_by_their_noise_and_share_their_groups_lot() {
        let found = vote(&[4.4, 4.4, 4.0, 4.0, 4.0, 4.02, 3.98, 4.0, 4.4, 9.0], [1.1, 1.0]);
        assert_eq!(found.winner, Some(1));
        assert_eq!(Vec::from_iter(found.outvoted.iter().map(|one| one.0)), [0, 1, 8]);
        assert!(found.outvoted[0].1.contains("another readout mode"));
        let masters = vote(&[4.0, 4.0, 2.0, 2.0, 4.0, 4.0], [1.0, 0.25]);
        assert!(masters.outvoted[0].1.ends_with("the mean of 4 frames"));
    }

    #[test]
    fn noise_that_is_alike_decides_nothing() {
        let found = vote(&[4.0; 9], [1.1, 1.0]);
        let words = found.tie.unwrap().to_string();
        assert!(
            found.winner.is_none()
                && words.contains("(frame 1, frame 2) against (frame 3, frame 4)")
        );
    }
}
