//! From what the passes have found to the result: what is given is kept and checked, and what is not
//! known is left open.

use super::calibration::{Calibration, Open};
use super::edges::Edge;
use super::evidence::Seen;
use super::gains::Gains;
use super::working::Working;
use crate::doubt::Doubt;
use crate::geometry::{Selection, SensorSettings, comma_separated};
use crate::measurement::Measurement;

/// The largest relative error of a gain that is given out. The charge goes with its inverse square, and
/// past this one standard error no longer describes that.
const LARGEST_ERROR: f64 = 0.17;
/// A given gain is contradicted from so many standard errors, and this share.
const CONTRADICTED: (f64, f64) = (4.0, 0.01);
/// The given gains are the inverses of those found if the mean logarithm of their products is under this.
const INVERSE_FITS: f64 = 0.2;

#[derive(Debug, Clone, Default)]
pub(super) struct Findings {
    pub images: usize,
    /// Those that are used, their chosen rows, and how many more repeat one of them.
    pub frames: Vec<Seen>,
    pub rows: u64,
    pub repeats: usize,
    /// The flats, and their pairs with the ratio of their levels.
    pub flats: usize,
    pub pairs: Vec<([usize; 2], f64)>,
    /// Why the pixels do not show the cabling. The given one may then be in use.
    pub no_cabling: Option<String>,
    pub working: Option<Working>,
    /// The edges, as the pixels show them.
    pub lit: Option<[Edge; 2]>,
    /// The fit, once it has settled.
    pub gains: Option<Settled>,
}

#[derive(Debug, Clone)]
pub(super) struct Settled {
    pub fit: Gains,
    /// Each channel's image from 0, and the gain that it was measured with.
    pub channels: Vec<(usize, f64)>,
}

impl Findings {
    pub fn calibration(&self, given: &SensorSettings) -> Calibration {
        let images = self.images;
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
        let mut result = Calibration {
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
            frames: self.frames.len() as u64,
            rows: self.rows,
            pairs_of_flats: self.pairs.len() as u64,
            open: Vec::new(),
            warnings: Vec::new(),
            doubts: Vec::new(),
            notes: Vec::new(),
            given: given.clone(),
        };
        if self.repeats > 0 {
            result.add_doubts(&[Doubt::RepeatedFrames { frames: self.repeats as u64 }]);
        }
        let no_cabling = self
            .no_cabling
            .as_deref()
            .unwrap_or("the frames are too narrow for all stages to read one packet");
        let Some(working) = &self.working else {
            result.leave_open(
                &["spacing", "stages", "prescan", "active_columns", "gain"],
                no_cabling,
            );
            return result;
        };
        if self.no_cabling.is_some() {
            result.notes.push("the frames alone do not show the spacing and the cabling, so the given ones are not confirmed".into());
        }
        result.add_images(working, self.lit.is_some());
        let before = result.add_cabling(working, self.lit);
        result.add_edges(working, self.lit, before);
        result.add_gains(self);
        result
    }
}

impl Calibration {
    /// Lists those of some settings that have no value.
    fn leave_open(&mut self, settings: &[&str], reason: &str) {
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

    fn contradicted(&mut self, setting: &str, given: impl ToString, found: impl ToString) {
        let [given, found] = [given.to_string(), found.to_string()];
        self.add_doubts(&[Doubt::SettingContradicted { setting: setting.into(), given, found }]);
    }

    /// Keeps the `given` value, or else takes the one that was `found`.
    fn settle(
        &mut self,
        setting: &str,
        given: Option<usize>,
        found: Option<usize>,
    ) -> Option<usize> {
        if let Some((given, found)) = given.zip(found).filter(|(given, found)| given != found) {
            self.contradicted(setting, given, found);
        }
        given.or(found)
    }

    fn add_images(&mut self, working: &Working, is_lit: bool) {
        let (dead, images) = (working.dead(), self.amplifiers);
        // What was found comes on top of what was given. The dead go with the rest, if those agree.
        let both = |given: &[usize], found: Vec<usize>| {
            let is = |number: &usize| given.contains(number) != found.contains(number);
            let are_all = (1..=images).all(|number| is(&number) || dead.contains(&number));
            Vec::from_iter((1..=images).filter(|number| are_all || is(number)))
        };
        let words = |numbers: &[usize]| {
            if numbers.is_empty() { "none".into() } else { comma_separated(numbers) }
        };
        let (mirrored, inverted) =
            (working.taken(|way| way.mirrored), working.taken(|way| way.inverted));
        for (name, found) in [("mirror", mirrored), ("invert", inverted)]
            .into_iter()
            .filter(|(_, found)| !found.is_empty())
        {
            let (given, listed) = match name {
                "mirror" => (&self.given.mirror, &mut self.mirror),
                _ => (&self.given.invert, &mut self.invert),
            };
            let (found, kept) = (both(listed, found), words(listed));
            match given {
                Some(_) => self.contradicted(name, kept, words(&found)),
                None => *listed = found,
            }
        }
        let new =
            Vec::from_iter(dead.iter().copied().filter(|number| !self.exclude.contains(number)));
        if !new.is_empty() {
            self.add_doubts(&[Doubt::ImagesLeftOut { images: new }]);
            self.exclude = dead;
        }
        if !is_lit && self.given.stages.is_none() && self.given.mirror.is_none() {
            self.notes.push("with no lit active area, mirrored images are hard to tell from a reversed order: check that once with a dark or a flat".into());
        }
    }

    /// Returns how many stages lie before the first that has pixels, if that is known.
    fn add_cabling(&mut self, working: &Working, lit: Option<[Edge; 2]>) -> Option<usize> {
        self.spacing = self.settle("spacing", self.spacing, Some(working.spacing));
        // Each stage with no pixels before the first that has some shortens the prescan by one spacing.
        let start = lit.map(|[start, _]| start.column);
        let prescan =
            |before: usize| start.map(|start| start - (before * working.spacing) as isize);
        let mut offsets = Vec::from_iter(0..self.amplifiers - working.last);
        offsets.retain(|&before| before == 0 || prescan(before).is_none_or(|prescan| prescan >= 0));
        let fits = |&before: &usize| {
            prescan(before)
                .zip(self.prescan)
                .is_some_and(|(found, given)| found.abs_diff(given as isize) <= 1)
        };
        let before = offsets.iter().copied().find(fits).or((offsets.len() == 1).then_some(0));
        if let Some(given) = self.stages.clone() {
            let kept = working.offset_in(&given);
            if kept.is_none() {
                self.contradicted(
                    "stages",
                    comma_separated(&given),
                    comma_separated(&working.numbers(before.unwrap_or(0))),
                );
            }
            return kept.or(before);
        }
        self.stages = before.map(|before| working.numbers(before));
        let choices =
            Vec::from_iter(offsets.iter().map(|&before| comma_separated(&working.numbers(before))));
        self.leave_open(&["stages"], &format!(
            "no pixels can tell at which end of the register image {} lies, being left out; the charge comes out the same with the stages {}, so give one of those",
            comma_separated(&working.dead()),
            choices.join(" or ")
        ));
        if before.is_none() {
            self.leave_open(&["prescan"], "that follows from the stages");
        } else if working.dead().len() > 1 {
            self.notes.push("the images that are left out take the free stages in file order, and no result depends on that".into());
        }
        before
    }

    fn add_edges(&mut self, working: &Working, lit: Option<[Edge; 2]>, before: Option<usize>) {
        let Some([start, end]) = lit.filter(|[start, _]| start.column >= 0) else {
            let reason = match lit {
                Some(_) => {
                    "the light begins before stage 1's first column, so the frames have been trimmed: give the raw frames"
                }
                None => {
                    "no active column holds more charge than the overscan does: add a long dark exposure or a flat"
                }
            };
            if self.prescan.is_some() && self.active_columns.is_some() {
                self.notes.push(format!(
                    "nothing confirms the given prescan and active columns, as {reason}"
                ));
            }
            return self.leave_open(&["prescan", "active_columns"], reason);
        };
        let exact = |edge: Edge| edge.is_exact.then_some(edge.column as usize);
        let shift = before.map(|before| before * working.spacing);
        let (mut first, mut past) = (exact(start), exact(end));
        // One exact edge and one given setting tell the rest.
        first = first.or(self.prescan.zip(shift).map(|(prescan, shift)| prescan + shift));
        first = first
            .or(past.zip(self.active_columns).and_then(|(past, active)| past.checked_sub(active)));
        past = past.filter(|&past| first.is_some_and(|first| first < past));
        let prescan = first.zip(shift).and_then(|(first, shift)| first.checked_sub(shift));
        self.prescan = self.settle("prescan", self.prescan, prescan);
        let active = past.zip(first).map(|(past, first)| past - first);
        self.active_columns = self.settle("active_columns", self.active_columns, active);
        self.leave_open(&["prescan", "active_columns"], &format!(
            "the active area lies in about the columns {}:{} of the first stage in use, but the step at an edge is too faint or too soft to be exact: add more rows, a longer dark exposure, or a flat that lights the edges",
            start.column, end.column
        ));
    }

    fn add_gains(&mut self, found: &Findings) {
        let is_known = |gain: &Measurement| gain.standard_error < LARGEST_ERROR * gain.value;
        let mut gains = vec![None; self.amplifiers];
        let mut covariance = vec![vec![0.0; self.amplifiers]; self.amplifiers];
        let mut worst = None;
        if let Some((Settled { fit, channels }, scale)) =
            found.gains.as_ref().and_then(|one| Some((one, one.fit.scale?)))
        {
            let alive = || {
                channels
                    .iter()
                    .zip(&fit.ratios)
                    .enumerate()
                    .filter_map(|(at, (one, ratio))| Some((at, one.0, one.1 * (*ratio)?.value)))
            };
            for (at, image, gain) in alive() {
                let gain = gain * scale.value;
                gains[image] =
                    Some(Measurement::from_variance(gain, gain * gain * fit.covariance[(at, at)]));
                alive()
                    .for_each(|(other, b, _)| covariance[image][b] = fit.covariance[(at, other)]);
            }
            let mean = alive().map(|one| one.2).sum::<f64>() / alive().count() as f64;
            let of_mean = |scale: Measurement| {
                Measurement::new(mean * scale.value, mean * scale.standard_error)
                    .ok()
                    .filter(is_known)
            };
            (self.third_cumulant, self.photon_transfer) =
                (fit.third_cumulant.and_then(of_mean), fit.photon_transfer.and_then(of_mean));
            self.add_doubts(&fit.doubts);
            worst = gains
                .iter()
                .flatten()
                .find(|gain| !is_known(gain))
                .or(gains.iter().flatten().next())
                .copied();
        }
        if worst.as_ref().is_none_or(|gain| !is_known(gain)) {
            (self.third_cumulant, self.photon_transfer) = (None, None);
            if self.gain.is_some() {
                self.notes
                    .push("the frames hold too little charge to check the given gains".into());
            }
            let why = match () {
                () if self.amplifiers - self.exclude.len() < 3 => {
                    "two amplifiers have no third cumulant: add"
                }
                () if found.flats > 0 => {
                    "a single flat gives no scale: add a long dark exposure, or"
                }
                () => {
                    "the frames hold too few electrons to show their size: add a long dark exposure, more frames, or"
                }
            };
            return self.leave_open(&["gain"], &format!("{why} two flats of one shape and like level, with an overscan and no saturation"));
        }
        if let Some(given) = &self.gain {
            let both = || {
                given
                    .iter()
                    .zip(&gains)
                    .filter_map(|(given, found)| Some((given.as_ref()?.value, (*found)?)))
            };
            let is_off = |(given, found): (f64, Measurement)| {
                (found.value - given).abs()
                    > (CONTRADICTED.0 * found.standard_error).hypot(CONTRADICTED.1 * given)
            };
            let count = both().count() as f64;
            let (mut images, mut shown) = (Vec::new(), Vec::new());
            for (number, (given, found)) in (1..).zip(given.iter().zip(&gains)) {
                if let (Some(given), Some(found)) = (given, *found)
                    && is_off((given.value, found))
                {
                    images.push(number);
                    shown.push(found);
                }
            }
            let product =
                both().map(|(given, found)| (given * found.value).ln() / count).sum::<f64>();
            let inverse_fits = product.abs() < INVERSE_FITS && both().all(is_off);
            if !images.is_empty() {
                self.add_doubts(&[Doubt::GainsContradicted { images, found: shown, inverse_fits }]);
            }
            return;
        }
        (self.gain, self.gain_covariance) = (Some(gains), covariance);
        if self.photon_transfer.is_none() {
            self.notes.push("the gains' scale assumes that electrons are made one at a time, and two flats would confirm it".into());
        }
    }
}
