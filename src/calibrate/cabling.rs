//! The surveys of many frames, for the [search](crate::discover) of where each image belongs.

use std::ops::Range;

use crate::discover::{KeptSurvey, Pixels, Placement, Way, bounded_layout};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Sensor;
use crate::merge::merge_fields;

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Surveys {
    /// Of the frames that decide alone. Many frames with no charge would drown them.
    pub clear: KeptSurvey,
    pub faint: KeptSurvey,
}

merge_fields!(Surveys: clear, faint);

impl Surveys {
    /// Of these rows of a frame, whose images have been `laid` in these ways. Of the `sensor`, only the gains and what
    /// it leaves out matter.
    pub(super) fn of(
        frame: &dyn Frame,
        sensor: &Sensor,
        rows: Range<usize>,
        laid: &[Way],
    ) -> Result<Self> {
        let layout = bounded_layout(sensor, |_| 0..frame.extent().columns);
        let found = Pixels { frame, layout: &layout, rows }.survey_until_clear(laid, None)?;
        let kept = KeptSurvey::whole(&found.survey);
        Ok(match found.placement.is_clear() {
            true => Self { clear: kept, ..Self::default() },
            false => Self { faint: kept, ..Self::default() },
        })
    }

    pub(super) fn placement(&self, laid: &[Way]) -> Placement {
        let kept = if self.clear.frames > 0 { &self.clear } else { &self.faint };
        Placement::of(kept.survey(laid.len()), laid, None)
    }
}
