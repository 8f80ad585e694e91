//! Which pairs of flats give the gains.

use super::cells::PairSums;
use super::curve::{Curve, CurvePoint, PairGain, mark_flaws};
use super::fit::FlatGains;
use super::thresholds::{
    GAINS_DIFFER, LEVELS_VOUCH_FROM, MISFIT_OF_AN_ODD_PAIR, RATIOS_DIFFER, SLOPE_IS_UNLIKELY,
    SLOPES,
};
use super::well::Unit;
use crate::agreement::{Agreement, apart};
use crate::calibrate::files::FrameKind;
use crate::calibrate::folder::Folder;
use crate::calibrate::thresholds::NOISES_DIFFER;
use crate::calibrate::vote::{Party, Vote};
use crate::doubt::Doubt;
use crate::measurement::Measurement;

/// All that the pairs of flats tell.
#[derive(Debug, Clone, Default)]
pub(in crate::calibrate) struct Transfer {
    /// `None` if no pair is sound, or if the vote has no majority.
    pub gains: Option<FlatGains>,
    pub vote: Vote,
    /// Every pair, with why it gives no gain.
    pub pairs: Vec<([usize; 2], Option<&'static str>)>,
    /// Those that the gains rest on.
    pub used: Vec<[usize; 2]>,
    pub curve: Vec<CurvePoint>,
    pub doubts: Vec<Doubt>,
    /// Those of all pairs, with the gains of the channels that they were measured with.
    pub(super) curves: Vec<Curve>,
    pub(super) units: Vec<Unit>,
}

impl Transfer {
    /// The read noise is about this large, in the electrons of the sums.
    pub fn of(sums: &[PairSums], folder: &Folder, noise: f64, units: Vec<Unit>) -> Self {
        let mut curves = Vec::from_iter(sums.iter().map(|sums| Curve::of(sums, noise)));
        mark_flaws(&mut curves);
        let (mut transfer, mut pairs) = (Self { units, ..Self::default() }, Vec::new());
        for curve in &curves {
            let gain = curve.gain();
            let names = folder.names(&curve.frames).join(" and ");
            match &gain {
                Ok(pair) => log::debug!(
                    "{names} hold {:.0} e⁻, and the logarithm of their gain is {}",
                    pair.level,
                    pair.log_gain
                ),
                Err(flaw) => log::debug!("{names} give no gain: {}", flaw.words()),
            }
            transfer.pairs.push((curve.frames, gain.as_ref().err().map(|flaw| flaw.words())));
            pairs.extend(gain);
        }
        let mut groups = groups(&pairs, folder);
        transfer.drop_a_bend(&mut groups, folder);
        transfer.vote = Vote::of(
            &Vec::from_iter(groups.iter().map(|group| party(group, &pairs, &groups))),
            folder,
        );
        let Some(chosen) = transfer.vote.winner.map(|winner| &groups[winner]) else {
            return Self { curves, ..transfer };
        };
        let gains = FlatGains::of(chosen);
        transfer.used = chosen.iter().map(|pair| pair.frames).collect();
        for curve in &curves {
            let is_used = transfer.used.contains(&curve.frames);
            transfer.curve.extend(curve.in_electrons(gains.scale.value, is_used));
        }
        Self { gains: Some(gains), curves, ..transfer }
    }

    /// Where the faintest flats have a group of their own, and the brighter ones have their read noise, the gain
    /// is one and the curve bends. The brighter ones then have no vote, however many they are, unless a
    /// group of them spans enough levels to show that it is straight.
    fn drop_a_bend(&mut self, groups: &mut Vec<Vec<&PairGain>>, folder: &Folder) {
        let levels = |group: &[&PairGain]| {
            // In the readings' unit, since a pair past the line has a wrong gain, and so miscounts its electrons.
            let levels = || group.iter().map(|pair| pair.level * pair.log_gain.value.exp());
            levels().fold(f64::INFINITY, f64::min)..=levels().fold(0.0, f64::max)
        };
        let look = |pair: &PairGain| folder.look(pair.frames[0]);
        let is_flat = |group: &&Vec<&PairGain>| {
            group.iter().filter_map(|pair| look(pair)).any(|look| look.kind == FrameKind::Flat)
        };
        let faintest = groups
            .iter()
            .filter(is_flat)
            .min_by(|a, b| levels(a).start().total_cmp(levels(b).start()));
        let Some(faintest) = faintest.cloned() else { return };
        let noise =
            |group: &[&PairGain]| folder.log_noise(group.iter().flat_map(|pair| pair.frames));
        let is_past = |group: &Vec<&PairGain>| {
            let own = levels(group);
            *own.start() > LEVELS_VOUCH_FROM.sqrt() * levels(&faintest).end()
                && *own.end() < LEVELS_VOUCH_FROM * own.start()
                && !NOISES_DIFFER.is_off(noise(group).less(noise(&faintest)))
        };
        let past = Vec::from_iter(groups.extract_if(.., |group| is_past(group)).flatten());
        let Some(first) = past.iter().min_by(|a, b| a.level.total_cmp(&b.level)) else { return };
        let ratio = (first.log_gain.value - faintest[0].log_gain.value).exp();
        self.doubts.push(Doubt::FlatsPastLinearRange { charge: first.level * ratio, ratio });
        for (frames, why) in &mut self.pairs {
            if past.iter().any(|pair| pair.frames == *frames) {
                *why = Some("they leave the line of the fainter flats");
            }
        }
    }
}

/// The pairs in groups that agree, under the likely slope that lets most of them do so.
fn groups<'a>(pairs: &'a [PairGain], folder: &Folder) -> Vec<Vec<&'a PairGain>> {
    let threshold = GAINS_DIFFER.among(pairs.len() as f64);
    let under = |slope: f64| {
        Agreement::by(pairs.len(), |cell, seed| {
            let (cell, seed) = (&pairs[cell], &pairs[seed]);
            let differs =
                |channel| RATIOS_DIFFER.is_off(apart(cell.ratio(channel), seed.ratio(channel)));
            !threshold.is_off(apart(cell.at_zero(slope), seed.at_zero(slope)))
                && !(0..cell.ratios.len()).any(differs)
        })
    };
    let best = likely_slopes(pairs, folder)
        .into_iter()
        .map(under)
        .min_by_key(|found| (found.groups.len(), found.dissenters().count()));
    let groups = best.unwrap_or_default().groups;
    groups.iter().map(|group| group.iter().map(|&at| &pairs[at]).collect()).collect()
}

/// The slopes that fit the pairs of like read noise. Those are of one readout mode, so that a wrong slope
/// cannot be chosen for bridging the step to another mode.
fn likely_slopes(pairs: &[PairGain], folder: &Folder) -> Vec<f64> {
    let noises = Vec::from_iter(pairs.iter().map(|pair| folder.log_noise(pair.frames)));
    let modes = Agreement::of(&noises, NOISES_DIFFER).groups;
    let misfit = |slope: f64| -> f64 {
        let of_mode = |mode: &Vec<usize>| misfit(mode.iter().map(|&at| pairs[at].at_zero(slope)));
        modes.iter().map(of_mode).sum()
    };
    let misfits = SLOPES.map(misfit);
    let least = misfits.into_iter().fold(f64::INFINITY, f64::min);
    let is_likely = |&(_, misfit): &(f64, f64)| misfit <= least + SLOPE_IS_UNLIKELY;
    SLOPES.into_iter().zip(misfits).filter(is_likely).map(|(slope, _)| slope).collect()
}

/// The χ² of some figures about the one that fits them best. No odd one counts for more than one misfit.
fn misfit(figures: impl Iterator<Item = Measurement> + Clone) -> f64 {
    let about = |centre: Measurement| -> f64 {
        let square = |figure: Measurement| apart(figure, centre).pull(0.0).powi(2);
        figures.clone().map(|figure| square(figure).min(MISFIT_OF_AN_ODD_PAIR)).sum()
    };
    figures.clone().map(about).fold(f64::INFINITY, f64::min)
}

/// A group's voice. A pair too vague to tell the groups apart has none.
fn party(group: &[&PairGain], all: &[PairGain], groups: &[Vec<&PairGain>]) -> Party {
    let log_gain = |group: &[&PairGain]| FlatGains::of(group).scale.value.ln();
    let own = log_gain(group);
    let rivals = groups.iter().filter(|other| other[0].frames != group[0].frames);
    let gap = rivals.map(|other| (log_gain(other) - own).abs()).fold(0.0, f64::max);
    let best = all.iter().map(PairGain::error).fold(f64::INFINITY, f64::min);
    let is_clear = |pair: &&&PairGain| pair.error() < (gap / 2.0).max(2.0 * best);
    Party {
        frames: group.iter().flat_map(|pair| pair.frames).collect(),
        votes: 2 * group.iter().filter(is_clear).count(),
        gain: own.exp(),
    }
}
