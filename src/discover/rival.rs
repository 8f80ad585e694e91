//! Whether another cabling puts the charge peak in its place, where the given one does not.

use super::cabling::Cabling;
use super::placement::Placement;
use super::thresholds::{LEAD, LEAD_OVER_ONE, NEARLY_SIGNIFICANT, UNEVEN_RIVAL};

#[derive(Debug, Clone)]
pub(crate) struct Rival {
    pub cabling: Cabling,
    pub significance: f64,
    /// Whether other orders fit nearly as well, or this one fits only a part of the pairs.
    pub ambiguous: bool,
}

impl Placement {
    pub fn rival_of(&self, given: &Cabling) -> Option<Rival> {
        let rival = self.best_rival(given)?;
        let is_even = self.survey.is_even(&rival.cabling);
        (is_even || rival.significance > UNEVEN_RIVAL * self.survey.significance(given))
            .then_some(Rival { ambiguous: rival.ambiguous || !is_even, ..rival })
    }

    /// Whether more pixels might show a rival.
    pub fn hints_at_a_rival_of(&self, given: &Cabling) -> bool {
        let is_near =
            self.regular.significance > self.survey.needed_for_order() - NEARLY_SIGNIFICANT;
        is_near && self.leads(&self.regular.best, given, LEAD_OVER_ONE)
            || self.best_rival(given).is_some()
    }

    /// Whether the given cabling has a clear peak.
    pub fn has_the_peak_of(&self, given: &Cabling) -> bool {
        self.survey.significance(given) > self.survey.needed_for_spacing()
    }

    fn leads(&self, cabling: &Cabling, other: &Cabling, by: f64) -> bool {
        self.survey.lead_of(cabling)(other).is_some_and(|lead| lead > by)
    }

    /// Noise that the amplifiers share shows at a lag and at its opposite alike, so a rival must lead its own reverse too.
    fn beats(&self, rival: &Cabling, given: &Cabling, by: f64) -> bool {
        self.leads(rival, given, by) && self.leads(rival, &rival.reversed(), LEAD_OVER_ONE)
    }

    fn rival(&self, cabling: &Cabling, ambiguous: bool) -> Rival {
        Rival {
            cabling: cabling.clone(),
            significance: self.survey.significance(cabling),
            ambiguous,
        }
    }

    fn best_rival(&self, given: &Cabling) -> Option<Rival> {
        let reordered = self.reordered(given);
        let is_certain = |rival: &Rival| {
            let respaced = Cabling { spacing: rival.cabling.spacing, ..given.clone() };
            let leads = |other: &Cabling| self.leads(&rival.cabling, other, LEAD);
            !rival.ambiguous || leads(&respaced) && leads(&respaced.reversed())
        };
        match reordered.as_ref().is_some_and(is_certain) {
            true => reordered,
            false => self.respaced(given).or(reordered),
        }
    }

    /// The best of all spacings and orders.
    fn reordered(&self, given: &Cabling) -> Option<Rival> {
        let regular = &self.regular;
        if !(regular.significant && self.beats(&regular.best, given, LEAD)) {
            return None;
        }
        // Images without pixels stay where the user put them, as far as the others allow.
        let (alike, close): (Vec<_>, Vec<_>) =
            regular.close_rivals(&self.survey).into_iter().partition(|rival| rival.lead.is_none());
        let kept = |found: &&Cabling| {
            found.stages.iter().zip(&given.stages).filter(|(found, given)| found == given).count()
        };
        let best =
            alike.iter().map(|rival| &rival.cabling).chain([&regular.best]).max_by_key(kept)?;
        if close.is_empty() && (alike.is_empty() || best.stages == given.stages) {
            return Some(self.rival(best, false));
        }
        let needed = if close.is_empty() { LEAD } else { self.survey.needed_for_order() };
        self.beats(best, given, needed).then(|| self.rival(best, true))
    }

    /// The given order at another spacing, or its reverse. That is one of few trials, and so needs less charge.
    fn respaced(&self, given: &Cabling) -> Option<Rival> {
        let orders =
            |spacing| [given.clone(), given.reversed()].map(|order| Cabling { spacing, ..order });
        let rivals = (1..=self.survey.widest_spacing())
            .flat_map(orders)
            .map(|order| self.rival(&order, false));
        let best = rivals.max_by(|a, b| a.significance.total_cmp(&b.significance))?;
        (best.significance > self.survey.needed_for_spacing()
            && self.beats(&best.cabling, given, LEAD_OVER_ONE))
        .then_some(best)
    }
}
