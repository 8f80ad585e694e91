//! The rounds of the third cumulant: which frames agree, and whether the gains have settled.

use std::collections::BTreeSet;

use super::classes::Class;
use super::fit::Fit;
use crate::agreement::Agreement;
use crate::calibrate::areas::Areas;
use crate::calibrate::folder::Folder;
use crate::calibrate::thresholds::{
    FIRST_NOISES, GAIN_IS_KNOWN, MODES_DIFFER, RATIO_HAS_SETTLED, SCALE_HAS_SETTLED,
};
use crate::calibrate::vote::{Party, Vote};
use crate::calibrate::working::Working;
use crate::measurement::Measurement;
use crate::settings::Settings;

#[derive(Debug, Clone, Default)]
pub(in crate::calibrate) struct Counted {
    /// Of the last round, without the frames that were outvoted in it.
    pub fit: Option<Fit>,
    pub vote: Vote,
    pub rounds: usize,
    /// Whether the second of the first noises has been tried.
    has_started_anew: bool,
}

impl Counted {
    pub fn learn(
        &mut self,
        classes: &[Class],
        settings: &Settings,
        areas: &Areas,
        folder: &Folder,
    ) {
        let widest = folder.looks.iter().map(|look| look.columns).max().unwrap_or(0);
        let fit_of = |modes: &BTreeSet<usize>| {
            Fit::of(&Class::pooled(classes, modes), settings, areas, widest)
        };
        let mut modes = BTreeSet::from_iter(classes.iter().map(|class| class.mode));
        let mode_of_look = folder.modes();

        // Another gain shows in the read noise, so the frames of one noise make a cell.
        let log_scale = |&mode: &usize| {
            let scale =
                fit_of(&[mode].into())?.scale.filter(|&scale| GAIN_IS_KNOWN.is_off(scale))?;
            let relative_error = scale.standard_error / scale.value.abs();
            Some((
                mode,
                Measurement { value: scale.value.abs().ln(), standard_error: relative_error },
            ))
        };
        let (cells, scales): (Vec<_>, Vec<_>) =
            modes.iter().filter(|_| modes.len() > 1).filter_map(log_scale).unzip();
        let party = |group: &Vec<usize>| {
            let looks = folder.looks.iter().zip(&mode_of_look);
            let own = looks.filter(|(_, mode)| group.iter().any(|&at| cells[at] == **mode));
            let frames = Vec::from_iter(own.map(|(look, _)| look.frame));
            Party { votes: frames.len(), frames, gain: scales[group[0]].value.exp() }
        };
        self.vote = Vote::of(
            &Vec::from_iter(Agreement::of(&scales, MODES_DIFFER).groups.iter().map(party)),
            folder,
        );
        for (look, mode) in folder.looks.iter().zip(&mode_of_look) {
            if self.vote.has_outvoted(look.frame) {
                modes.remove(mode);
            }
        }
        self.fit = fit_of(&modes);
        self.rounds += 1;
    }

    /// Corrects the `working` gains by the fit, and tells whether they were right enough already.
    pub fn improve(&mut self, working: &mut Working) -> bool {
        let Some(fit) = &self.fit else { return false };
        let known = |one: Option<Measurement>| {
            one.filter(|&one| GAIN_IS_KNOWN.is_off(one)).map(|one| one.value)
        };
        let scale = known(fit.scale);
        let mut has_settled = scale.is_none_or(|scale| (scale - 1.0).abs() < SCALE_HAS_SETTLED);
        let may_leave_out = fit.ratios.iter().flatten().count() > 1;
        let mut gains = vec![None; working.gains.len()];
        for (image, &ratio) in working.channels().into_iter().zip(&fit.ratios) {
            let factor = known(ratio).unwrap_or(1.0);
            let is_blind = ratio.is_none() && may_leave_out;
            gains[image] =
                (!is_blind).then(|| working.gains[image] * factor * scale.unwrap_or(1.0));
            // One that was blind has bent the others' sums.
            has_settled &= (factor - 1.0).abs() < RATIO_HAS_SETTLED && !is_blind;
        }
        if has_settled && scale.is_none() && fit.has_outliers && !self.has_started_anew {
            gains.iter_mut().flatten().for_each(|gain| *gain *= FIRST_NOISES[0] / FIRST_NOISES[1]);
            (self.has_started_anew, has_settled) = (true, false);
        }
        working.adopt(&gains);
        has_settled
    }
}
