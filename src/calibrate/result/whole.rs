//! The result as a whole.

use crate::calibrate::calibration::{Calibration, Open};
use crate::calibrate::findings::Findings;
use crate::doubt::Doubt;
use crate::geometry::{Selection, SensorSettings, Span};
use crate::measurement::Measurement;

impl Calibration {
    /// These `rows` of each frame were used.
    pub(in crate::calibrate) fn of(found: &Findings, given: &SensorSettings, rows: Span) -> Self {
        let images = found.images;
        let listed =
            |selection: &Option<Selection>| {
                Vec::from_iter((1..=images).filter(|number| {
                    selection.as_ref().is_some_and(|some| some.contains(number - 1))
                }))
            };
        let gain = given.gain.as_ref().map(|gains| {
            let gains = given.gain_unit.unwrap_or_default().to_adu_per_electron(gains);
            gains
                .iter()
                .cycle()
                .take(images)
                .map(|&gain| Some(Measurement::from_variance(gain, 0.0)))
                .collect()
        });
        let mut result = Self {
            amplifiers: images,
            spacing: given.spacing,
            stages: given.stages.clone(),
            prescan: given.prescan,
            active_columns: given.active_columns,
            gain,
            gain_covariance: Vec::new(),
            third_cumulant: None,
            photon_transfer: None,
            mirror: listed(&given.mirror),
            invert: listed(&given.invert),
            exclude: given.exclude.clone().unwrap_or_default(),
            frames: 0,
            rows: 0,
            pairs_of_flats: found.flats.used.len() as u64,
            files: found.folder.uses(),
            curve: found.flats.curve.clone(),
            open: Vec::new(),
            warnings: Vec::new(),
            doubts: Vec::new(),
            notes: Vec::new(),
            given: given.clone(),
        };
        result.add_frames(found, rows);
        result.add_doubts(&found.faults);
        let Some(working) = &found.working else {
            let narrow = "the frames are too narrow for all stages to read one packet";
            let all = ["spacing", "stages", "prescan", "active_columns", "gain"];
            result.leave_open(&all, found.no_cabling.as_deref().unwrap_or(narrow));
            return result;
        };
        if found.no_cabling.is_some() {
            result.notes.push("the frames alone do not show the spacing and the cabling, so the given ones are not confirmed".into());
        }
        let lit = found.lit.edges;
        result.add_images(working, lit.is_some());
        let before = result.add_cabling(working, lit);
        if let Some(tie) = &found.lit.tie {
            result.leave_open_for(&["prescan", "active_columns"], tie);
        }
        result.add_edges(working, lit, before);
        result.add_gains(found);
        result
    }

    /// Adds the doubt about frames that disagree, and leaves open those of some settings that have no value.
    pub(super) fn leave_open_for(&mut self, settings: &[&str], tie: &Doubt) {
        self.add_doubts(std::slice::from_ref(tie));
        self.leave_open(settings, &tie.to_string());
    }

    /// Lists those of some settings that have no value.
    pub(super) fn leave_open(&mut self, settings: &[&str], reason: &str) {
        let is_open = |&name: &&str| match name {
            "spacing" => self.spacing.is_none(),
            "stages" => self.stages.is_none(),
            "prescan" => self.prescan.is_none(),
            "active_columns" => self.active_columns.is_none(),
            _ => self.gain.is_none(),
        } && !self.open.iter().any(|open| open.settings.iter().any(|listed| listed == name));
        let settings = Vec::from_iter(settings.iter().copied().filter(is_open).map(str::to_owned));
        self.open.extend((!settings.is_empty()).then(|| Open { settings, reason: reason.into() }));
    }
}
