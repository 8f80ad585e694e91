//! What each step learns from its evidence, and which step follows.

use super::cumulant::{self, Counted};
use super::evidence::Evidence;
use super::findings::{Findings, Turned};
use super::gains::ImageGains;
use super::growth::growth;
use super::lit_area::LitArea;
use super::plan::{Brief, Reach, Step};
use super::thresholds::{FIRST_NOISES, FLATS_ARE_VAGUE, MOST_ROUNDS};
use super::transfer::{Transfer, Unit};
use super::working::{Arrayed, Working};
use crate::discover::{Facing, Placement, Way, gains_for};
use crate::doubt::Doubt;
use crate::edges::Edge;
use crate::error::Result;
use crate::geometry::SensorSettings;

impl Findings {
    /// Gives the next step, or `None` if there is no more to find.
    pub fn learn(
        &mut self,
        step: Step,
        evidence: &Evidence,
        brief: &Brief,
    ) -> Result<Option<Step>> {
        log::debug!("{} tasks have sought {}", evidence.tasks.len(), step.purpose());
        Ok(match step {
            Step::Look => None,
            Step::Cabling(reach) => self.learn_cabling(reach, evidence, &brief.given),
            Step::Edges(reach) => self.learn_edges(reach, evidence, &brief.given),
            Step::Transfer => self.learn_transfer(evidence),
            Step::Cumulant(_) => self.learn_cumulant(evidence, brief)?,
        })
    }

    fn learn_cabling(
        &mut self,
        reach: Reach,
        evidence: &Evidence,
        given: &SensorSettings,
    ) -> Option<Step> {
        if let Some(laid) = self.search.wanted(self.images) {
            self.search.learn(evidence.surveys.placement(&laid));
            self.is_cabling_clear |= evidence.surveys.clear.frames > 0;
        }
        if self.search.wanted(self.images).is_some() {
            return Some(Step::Cabling(reach));
        }
        let placement = self.search.best()?.clone();
        let found = self.array(&placement);
        let noises = self.folder.noises(self.images);
        // An image that shares no charge in two frames may yet do so in the rest.
        let has_all = (0..self.images).all(|image| placement.has(image) || noises[image] == 0.0);
        let are_lit = evidence
            .tasks
            .iter()
            .all(|&frame| self.folder.look(frame).is_some_and(|look| look.is_lit()));
        let is_named = found.is_ok() || !self.faults.is_empty();
        let is_sure = self.is_cabling_clear && is_named && (are_lit || has_all);
        let is_all_there_is = !are_lit && evidence.tasks.len() == self.folder.looks.len();
        if reach == Reach::Best && !is_sure && !is_all_there_is {
            self.search.repeat();
            self.is_cabling_clear = false;
            return Some(Step::Cabling(Reach::All));
        }
        self.is_cabling_clear = is_sure;
        self.no_cabling = found.as_ref().err().cloned();
        let arrayed = found.ok().or_else(|| given_cabling(given, self.images))?;
        let mut working =
            Working::new(arrayed, gains_for(&noises, FIRST_NOISES[0]), self.folder.columns);
        // Given stages tell which way the columns run, if they fit at all. The pixels may yet overrule them.
        let mut turned = working.clone();
        turned.turn();
        let is_mixed = working.ways.iter().any(|way| way.mirrored);
        if is_mixed
            && given.stages.as_ref().is_some_and(|stages| turned.offset_in(stages).is_some())
        {
            working = turned;
        }
        self.working = Some(working).filter(|working| working.packets() > 0);
        self.working.as_ref().map(|_| Step::Edges(Reach::Best))
    }

    /// How the images fit together, or why that is not known. Those that are late or flipped are named and left out.
    fn array(&mut self, placement: &Placement) -> Result<Arrayed, String> {
        let hdus = self.folder.looks.first().map_or(&[][..], |look| &look.hdus);
        self.faults = Vec::from_iter(placement.several_registers(hdus));
        if let [registers] = &self.faults[..] {
            return Err(registers.to_string());
        }
        let cabling = placement.verdict()?.cabling;
        self.faults = cabling.doubts(&placement.ways);
        self.faults
            .retain(|fault| !matches!(fault, Doubt::Mirrored { .. } | Doubt::Inverted { .. }));
        let mut arrayed = Arrayed {
            spacing: cabling.spacing,
            stages: Vec::new(),
            ways: Vec::new(),
            idle: Vec::new(),
        };
        for (image, &way) in placement.ways.iter().enumerate() {
            let is_used = placement.has(image) && !way.is_late() && !way.flipped;
            arrayed.stages.push(is_used.then_some(cabling.stages[image]));
            arrayed
                .idle
                .extend((placement.has(image) && !is_used).then_some(cabling.stages[image]));
            arrayed.ways.push(if is_used { way } else { Way::AS_STORED });
        }
        Ok(arrayed)
    }

    fn learn_edges(
        &mut self,
        reach: Reach,
        evidence: &Evidence,
        given: &SensorSettings,
    ) -> Option<Step> {
        let working = self.working.as_mut()?;
        let is_lit = |frame| self.folder.look(frame).is_some_and(|look| look.is_lit());
        let of_light = || evidence.outlines.iter().filter(|outline| is_lit(outline.frame));
        if 2 * of_light().filter(|outline| outline.is_inverted).count() > of_light().count() {
            working.invert();
        }
        self.lit = LitArea::of(&evidence.outlines, &evidence.profiles, &self.folder);
        let flats_show_them = of_light().any(|outline| outline.columns.is_some());
        if reach == Reach::Best && !(flats_show_them && self.lit.is_decided()) {
            return Some(Step::Edges(Reach::All));
        }

        let before = given
            .stages
            .as_ref()
            .and_then(|stages| working.offset_in(stages))
            .unwrap_or(working.beyond[0]);
        let prescan = given.prescan.map(|columns| (columns + before * working.spacing) as isize);
        let facing = self
            .lit
            .edges
            .and_then(|lit| Facing::by_light(lit, working.packets(), prescan, &working.ways));
        if self.turned == Turned::Never && facing == Some(Facing::Backwards) {
            working.turn();
            self.turned = Turned::ByActiveArea;
            return Some(Step::Edges(Reach::Best));
        }
        let given = prescan.zip(given.active_columns).map(|(start, active)| {
            [start, start + active as isize].map(|column| Edge { column, is_exact: false })
        });
        let is_better =
            |edges: &[Edge; 2]| given.is_none() || edges.iter().all(|edge| edge.is_exact);
        working.edges = self.lit.edges.filter(is_better).or(given);
        Some(Step::Transfer)
    }

    fn learn_transfer(&mut self, evidence: &Evidence) -> Option<Step> {
        let working = self.working.as_mut()?;
        let noises = self.folder.noises(self.images);
        let unit = |image: usize| Unit { image, gain: working.gains[image] };
        let units = Vec::from_iter(working.channels().into_iter().map(unit));
        let noise = units.iter().map(|unit| noises[unit.image] / unit.gain).sum::<f64>()
            / units.len() as f64;
        self.flats = Transfer::of(&evidence.pairs, &self.folder, noise, units);
        self.by_flats = self.flats.gains.as_ref().map(|found| ImageGains::of_flats(found, working));
        let Some(gains) = &self.by_flats else {
            // The third cumulant of frames that disagree would only give a mean that fits none.
            return self.flats.vote.tie.is_none().then_some(Step::Cumulant(Reach::All));
        };
        working.adopt(&gains.values);
        let is_vague = gains.mean.standard_error > FLATS_ARE_VAGUE * gains.mean.value;
        let needs_darks = is_vague || self.flats_noise_over_darks().is_some();
        Some(Step::Cumulant(if needs_darks { Reach::All } else { Reach::Best }))
    }

    /// What is a track depends on the gains. So without flats, this step is repeated until they have settled.
    fn learn_cumulant(&mut self, evidence: &Evidence, brief: &Brief) -> Result<Option<Step>> {
        let Some(working) = &mut self.working else { return Ok(None) };
        let settings = cumulant::settings(&working.sensor()?, brief.rows);
        self.counted.learn(&evidence.classes, &settings, &working.areas(), &self.folder);
        let Some(fit) = &self.counted.fit else { return Ok(None) };
        let gains = ImageGains::of_cumulant(fit, working);
        let has_settled = self.by_flats.is_some() || self.counted.improve(working);
        if !has_settled {
            return Ok((self.counted.rounds < MOST_ROUNDS).then_some(Step::Cumulant(Reach::All)));
        }
        let fitted = self.counted.fit.as_ref().and_then(|fit| fit.growth);
        let growth = fitted.and_then(|fitted| growth(working, fitted, self.lit.edges.is_some()));
        if self.turned != Turned::ByGrowthOfCharge
            && growth.and_then(Facing::by_growth) == Some(Facing::Backwards)
        {
            working.turn();
            (self.turned, self.counted) = (Turned::ByGrowthOfCharge, Counted::default());
            return Ok(Some(Step::Edges(Reach::Best)));
        }
        self.by_cumulant = gains;
        Ok(None)
    }
}

fn given_cabling(given: &SensorSettings, images: usize) -> Option<Arrayed> {
    let excluded = given.exclude.as_deref().unwrap_or_default();
    let stage =
        |(image, number): (usize, &usize)| (!excluded.contains(&image)).then_some(number - 1);
    let stages = (1..).zip(given.stages.as_ref()?).map(stage).collect();
    Some(Arrayed {
        spacing: given.spacing?,
        stages,
        ways: vec![Way::default(); images],
        idle: Vec::new(),
    })
}
