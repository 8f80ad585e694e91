//! The result's images, cabling and edges.

use crate::calibrate::calibration::Calibration;
use crate::calibrate::working::Working;
use crate::doubt::Doubt;
use crate::edges::Edge;
use crate::geometry::comma_separated;

impl Calibration {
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

    pub(super) fn add_images(&mut self, working: &Working, is_lit: bool) {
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
        // Images that are late or flipped have a doubt of their own.
        let is_named = |number: &usize| {
            self.doubts.iter().any(|doubt| matches!(doubt, Doubt::OffTheGrid { images, .. } | Doubt::Flipped { images } | Doubt::Aligned { images } if images.contains(number)))
        };
        let new =
            Vec::from_iter(dead.iter().copied().filter(|number| !self.exclude.contains(number)));
        let unnamed = Vec::from_iter(new.iter().copied().filter(|number| !is_named(number)));
        if !unnamed.is_empty() {
            self.add_doubts(&[Doubt::ImagesLeftOut { images: unnamed }]);
        }
        if !new.is_empty() {
            self.exclude = dead;
        }
        if !is_lit && self.given.stages.is_none() && self.given.mirror.is_none() {
            self.notes.push("with no lit active area, mirrored images are hard to tell from a reversed order: check that once with a dark or a flat".into());
        }
    }

    /// Returns how many stages lie before the first that has pixels, if that is known.
    pub(super) fn add_cabling(
        &mut self,
        working: &Working,
        lit: Option<[Edge; 2]>,
    ) -> Option<usize> {
        self.spacing = self.settle("spacing", self.spacing, Some(working.spacing));
        // Each stage with no pixels before the first that has some shortens the prescan by one spacing.
        let start = lit.map(|[start, _]| start.column);
        let prescan =
            |before: usize| start.map(|start| start - (before * working.spacing) as isize);
        let fewest = working.beyond[0];
        let mut offsets =
            Vec::from_iter(fewest..self.amplifiers - working.last - working.beyond[1]);
        offsets.retain(|&before| {
            before == fewest || prescan(before).is_none_or(|prescan| prescan >= 0)
        });
        let fits = |&before: &usize| {
            prescan(before)
                .zip(self.prescan)
                .is_some_and(|(found, given)| found.abs_diff(given as isize) <= 1)
        };
        let before = offsets.iter().copied().find(fits).or((offsets.len() == 1).then_some(fewest));
        if let Some(given) = self.stages.clone() {
            let kept = working.offset_in(&given);
            if kept.is_none() {
                self.contradicted(
                    "stages",
                    comma_separated(&given),
                    comma_separated(&working.numbers(before.unwrap_or(fewest))),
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

    pub(super) fn add_edges(
        &mut self,
        working: &Working,
        lit: Option<[Edge; 2]>,
        before: Option<usize>,
    ) {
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
}
