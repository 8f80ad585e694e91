//! The gains of a setting whose own frames do not tell them well enough.

use super::calibration::Calibration;
use super::thresholds::{GAIN_CONTRADICTED, OWN_GAINS_WITHIN, USUAL_DRIFT, USUAL_DRIFT_WEIGHS};
use crate::doubt::Doubt;
use crate::measurement::Measurement;

/// Gains that other settings lend.
pub(super) struct Loan {
    /// The calibration that holds them.
    lender: Calibration,
    /// The share of their error that all borrowers have in common. The rest is for their drift.
    pub common_share: f64,
}

impl Loan {
    /// From the frames of all settings together.
    pub fn of_all_frames(mut joint: Calibration) -> Option<Self> {
        joint.gain.as_ref()?;
        joint.notes.push("no setting's frames tell its own gains well enough, so it borrows those of all settings together".into());
        Some(Self { lender: joint, common_share: 1.0 })
    }

    /// The mean of those settings that have good gains of their own. Its error takes in how much they differ.
    pub fn of_settings<'a>(all: impl Iterator<Item = &'a Calibration>) -> Option<Self> {
        let mut lenders = Vec::from_iter(all.filter(|one| one.has_good_gains() && one.is_sound()));
        let error = |one: &Calibration| one.relative_gain_error();
        let mut lender = (*lenders.iter().min_by(|a, b| error(a).total_cmp(&error(b)))?).clone();
        lenders.retain(|one| one.exclude == lender.exclude && one.invert == lender.invert);

        let count = lenders.len() as f64;
        let mean = |figure: &dyn Fn(&Calibration) -> f64| {
            lenders.iter().map(|one| figure(one)).sum::<f64>() / count
        };
        let log_gain = mean(&|one| one.mean_log_gain());
        let chance = mean(&|one| error(one).powi(2));
        let squares = count * mean(&|one| (one.mean_log_gain() - log_gain).powi(2));
        let beyond_chance = (squares - (count - 1.0) * chance).max(0.0);
        let usual = USUAL_DRIFT_WEIGHS * USUAL_DRIFT.powi(2);
        let drift = ((beyond_chance + usual) / (count - 1.0 + USUAL_DRIFT_WEIGHS)).sqrt();

        for (image, row) in lender.gain_covariance.iter_mut().enumerate() {
            for (other, element) in row.iter_mut().enumerate().filter(|(_, old)| **old != 0.0) {
                *element = mean(&|one| one.gain_covariance[image][other]) / count + drift * drift;
            }
        }
        for (image, gain) in lender.gain.iter_mut().flatten().enumerate() {
            let Some(gain) = gain else { continue };
            let value = mean(&|one| one.gain_of(image).map_or(gain.value, |own| own.value));
            *gain =
                Measurement::from_variance(1.0, lender.gain_covariance[image][image]).times(value);
        }
        (lender.photon_transfer, lender.third_cumulant) = (None, None);
        let sum = |count: fn(&Calibration) -> u64| lenders.iter().map(|one| count(one)).sum();
        lender.frames = sum(|one| one.frames);
        lender.rows = sum(|one| one.rows);
        lender.pairs_of_flats = sum(|one| one.pairs_of_flats);
        lender.notes.clear();
        lender.keep_doubts(|doubt| matches!(doubt, Doubt::ImagesLeftOut { .. }));
        lender.add_doubts(&[Doubt::GainsBorrowed { settings: lenders.len() as u64, drift }]);
        lender.files.clear();
        let common = chance / count;
        Some(Self { lender, common_share: (common / (common + drift * drift)).sqrt() })
    }

    /// The calibration of a setting that has found this on its `own`. It is `None` if that contradicts the loan.
    pub fn to(&self, own: &Calibration) -> Option<Calibration> {
        let apart = Measurement {
            value: own.mean_log_gain() - self.lender.mean_log_gain(),
            standard_error: own.relative_gain_error().hypot(self.lender.relative_gain_error()),
        };
        if own.gain.is_some() && GAIN_CONTRADICTED.is_off(apart) {
            return None;
        }
        let mut borrowed =
            Calibration { files: own.files.clone(), curve: Vec::new(), ..self.lender.clone() };
        // Frames that a setting cannot judge alone may be outvoted by those of all settings.
        for file in &mut borrowed.files {
            if let Some(reason) = self.lender.why_not_for(file.index) {
                (file.has_other_gains, file.remark) = (true, Some(reason.to_owned()));
            }
        }
        borrowed.keep_doubts(|doubt| match doubt {
            Doubt::FrameLeftOut { name, .. } => own.files.iter().any(|file| file.name == *name),
            other => !matches!(other, Doubt::RepeatedFrames { .. }),
        });
        let is_new = |doubt: &&Doubt| is_about_frames(doubt) && !borrowed.doubts.contains(doubt);
        borrowed.add_doubts(&Vec::from_iter(own.doubts.iter().filter(is_new).cloned()));
        Some(borrowed)
    }
}

fn is_about_frames(doubt: &Doubt) -> bool {
    matches!(
        doubt,
        Doubt::FrameLeftOut { .. } | Doubt::RepeatedFrames { .. } | Doubt::FramesInGroups { .. }
    )
}

impl Calibration {
    /// Whether its gains were given, or are known so well that those of other settings would be worse.
    pub(super) fn has_good_gains(&self) -> bool {
        self.gain.is_some() && self.relative_gain_error() <= OWN_GAINS_WITHIN
    }

    /// The mean over the images. It is 0 if the gains were given or are open.
    pub(crate) fn relative_gain_error(&self) -> f64 {
        self.mean_over_gains(|gain| gain.standard_error / gain.value)
    }

    fn mean_log_gain(&self) -> f64 {
        self.mean_over_gains(|gain| gain.value.ln())
    }

    pub(super) fn mean_over_gains(&self, figure: impl Fn(&Measurement) -> f64) -> f64 {
        let gains = || self.gain.iter().flatten().flatten();
        gains().map(figure).sum::<f64>() / gains().count().max(1) as f64
    }

    fn gain_of(&self, image: usize) -> Option<Measurement> {
        *self.gain.as_ref()?.get(image)?
    }

    fn keep_doubts(&mut self, is_kept: impl Fn(&Doubt) -> bool) {
        let kept = Vec::from_iter(std::mem::take(&mut self.doubts).into_iter().filter(is_kept));
        self.warnings.clear();
        self.add_doubts(&kept);
    }
}
