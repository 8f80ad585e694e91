//! The search in whole rows, which hold several times the pixels of their overscan, and its doubts.

use std::ops::Range;

use super::symptom::Pairs;
use super::thresholds::WIDEST_ROW;
use crate::block::Layout;
use crate::discover::instant::Instant;
use crate::discover::{
    ATTEMPTS, Cabling, Facing, Laid, Pixels, Placement, Rival, Way, bounded_layout, hdus_of,
};
use crate::doubt::Doubt;
use crate::edges::Profiles;
use crate::error::Result;
use crate::estimate::solve::Quantity;
use crate::frame::Frame;
use crate::settings::Settings;
use crate::sums::{Misplaced, measure};

pub(super) struct WholeRows<'a> {
    pub settings: &'a Settings,
    pub frame: &'a dyn Frame,
    pub rows: Range<usize>,
}

impl WholeRows<'_> {
    fn given(&self) -> Cabling {
        Cabling::of(&self.settings.sensor)
    }

    pub fn layout(&self) -> Layout {
        let columns = self.settings.columns.within(self.frame.extent().columns);
        bounded_layout(&self.settings.sensor, |_| columns.clone())
    }

    fn place(&self) -> Result<Placement> {
        Pixels { frame: self.frame, layout: &self.layout(), rows: self.rows.clone() }
            .place(Some(&self.given()))
    }

    /// Whether the images lie as the settings say, if these rows tell.
    pub fn is_as_described(&self) -> Result<Option<bool>> {
        let (placement, given) = (self.place()?, self.given());
        let is_turned = placement.ways.iter().any(|&way| way != Way::AS_STORED);
        if is_turned
            || placement.several_registers(&[]).is_some()
            || placement.rival_of(&given).is_some()
        {
            return Ok(Some(false));
        }
        Ok(placement.has_the_peak_of(&given).then_some(true))
    }

    /// If the sums have no clear peak, `overscan` is what the images share there at lag 0.
    pub fn misplaced(&self, overscan: Option<&Instant>) -> Result<Option<Misplaced>> {
        let (placement, given) = (self.place()?, self.given());
        let whole = placement.survey().instant;
        let is_aligned = |overscan: &Instant| {
            overscan.is_skewed() || whole.is_skewed() || whole.shares_the_light(overscan)
        };
        // Aligning moves a common mode to the lags of the reverse order, where it passes for a register.
        if !placement.is_irregular() && overscan.is_some_and(is_aligned) {
            return Ok(Some(all_aligned(&placement, &given)));
        }
        let facing = |cabling: &Cabling| self.facing(cabling, &placement.ways);
        against(&placement, &given, &hdus_of(self.frame), facing)
    }

    /// Mirrored images whose stages are given in reverse have a clear peak. Only their light lies wrongly.
    pub fn backwards(&self) -> Result<Option<Misplaced>> {
        let given = self.given();
        let (images, stages) =
            ((1..=given.stages.len()).collect(), Some(given.reversed().numbers()));
        let is_backwards =
            self.by_light(self.frame, self.settings, &[])? == Some(Facing::Backwards);
        Ok(is_backwards.then(|| Misplaced {
            doubts: vec![Doubt::Mirrored { images, stages }],
            significance: 0.0,
        }))
    }

    /// Which way the columns run, once the images have this cabling and are taken in these ways.
    fn facing(&self, cabling: &Cabling, ways: &[Way]) -> Result<Option<Facing>> {
        let sensor = self
            .settings
            .sensor
            .to_builder()
            .spacing(cabling.spacing)
            .stages(cabling.numbers())
            .build()?;
        let settings = Settings { sensor, rows: self.first_rows().into(), ..self.settings.clone() };
        let frame = Laid { frame: self.frame, ways };
        if let Some(facing) = self.by_light(&frame, &settings, ways)? {
            return Ok(Some(facing));
        }
        // The cabling that was found may leave no overscan.
        let Ok(layout) = settings.overscan().layout(frame.extent()) else { return Ok(None) };
        let sums = measure(&settings, &settings.overscan(), &frame, 0)?.close(&layout);
        let pairs = Pairs {
            settings: &settings,
            sums: &sums,
            layout: &layout,
            quantity: Quantity::Spurious,
        };
        Ok(pairs.growth().and_then(Facing::by_growth))
    }

    fn by_light(
        &self,
        frame: &dyn Frame,
        Settings { sensor, .. }: &Settings,
        ways: &[Way],
    ) -> Result<Option<Facing>> {
        if frame.extent().columns > WIDEST_ROW {
            return Ok(None);
        }
        let edges = Profiles::of(frame, sensor, self.first_rows(), false)?.edges();
        let packets = frame
            .extent()
            .columns
            .saturating_sub((sensor.amplifiers().len() - 1) * sensor.spacing());
        Ok(edges.and_then(|edges| {
            Facing::by_light(edges, packets, Some(sensor.prescan() as isize), ways)
        }))
    }

    fn first_rows(&self) -> Range<usize> {
        self.rows.start..self.rows.start + self.rows.len().min(ATTEMPTS[1])
    }
}

/// The same as [`WholeRows::misplaced`], for the surveys that frames have left.
pub(super) fn without_pixels(placement: &Placement, given: &Cabling) -> Option<Misplaced> {
    against(placement, given, &[], |_| Ok(None)).ok()?
}

/// What a placement has against the given cabling. `facing` is asked about the cabling that fits.
fn against(
    placement: &Placement,
    given: &Cabling,
    hdus: &[usize],
    facing: impl Fn(&Cabling) -> Result<Option<Facing>>,
) -> Result<Option<Misplaced>> {
    if let Some(registers) = placement.several_registers(hdus) {
        return Ok(Some(Misplaced {
            doubts: vec![registers],
            significance: placement.significance(),
        }));
    } else if !placement.has_a_register() && placement.survey().instant.is_skewed() {
        return Ok(Some(all_aligned(placement, given)));
    }
    let mut ways = ways_to_advise(placement);
    let Some(Rival { mut cabling, significance, ambiguous }) = placement.rival_of(given) else {
        let (doubts, significance) = (given.doubts(&ways), placement.survey().significance(given));
        return Ok((!doubts.is_empty() && placement.has_the_peak_of(given))
            .then_some(Misplaced { doubts, significance }));
    };

    let is_reversed = cabling.reversed().stages == given.stages;
    let facing = match ambiguous {
        true => None,
        // One of two sets of images must be mirrored, and the given order tells which.
        false if is_reversed && ways.iter().any(|way| way.mirrored) => Some(Facing::Backwards),
        false => facing(&cabling)?,
    };
    if facing == Some(Facing::Backwards) {
        cabling = cabling.reversed();
        ways.iter_mut().for_each(|way| *way = way.backwards());
    }
    let mut doubts = cabling.doubts(&ways);
    if cabling != *given {
        let (spacing, stages, may_be_mirrored) =
            (cabling.spacing, cabling.numbers(), is_reversed && facing.is_none());
        doubts.push(Doubt::PeakElsewhere {
            spacing,
            stages,
            significance,
            ambiguous,
            may_be_mirrored,
        });
    }
    Ok(Some(Misplaced { doubts, significance }))
}

/// The sign of a single pair may be that of shared noise. That is left to the check for a negative charge.
pub(super) fn ways_to_advise(placement: &Placement) -> Vec<Way> {
    let has_several_pairs = placement.survey().living().count() > 2;
    placement
        .ways
        .iter()
        .map(|&way| Way { inverted: way.inverted && has_several_pairs, ..way })
        .collect()
}

fn all_aligned(placement: &Placement, given: &Cabling) -> Misplaced {
    let doubts = vec![Doubt::Aligned { images: (1..=given.stages.len()).collect() }];
    Misplaced { doubts, significance: placement.survey().instant.second.significance() }
}
