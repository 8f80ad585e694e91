//! What became of each frame.

use crate::calibrate::calibration::Calibration;
use crate::calibrate::files::{FrameKind, FrameUse};
use crate::calibrate::findings::Findings;
use crate::doubt::Doubt;
use crate::geometry::Span;

impl Calibration {
    pub(super) fn add_frames(&mut self, found: &Findings, rows: Span) {
        let folder = &found.folder;
        if !folder.repeats.is_empty() {
            self.add_doubts(&[Doubt::RepeatedFrames { frames: folder.repeats.len() as u64 }]);
        }
        for look in folder.looks.iter().filter(|look| look.is_lit()) {
            self.file(look.frame).remark =
                Some("no frame of its shape, level and noise is left to pair it with".into());
        }
        for &([first, second], why) in &found.flats.pairs {
            for (frame, partner) in [(first, second), (second, first)] {
                let own = self.file(frame);
                own.paired_with = Some(folder.name(partner));
                own.remark = why.map(|why| format!("the pair gives no gain, since {why}"));
            }
        }
        for look in folder.looks.iter().filter(|look| look.kind == FrameKind::Blank) {
            self.file(look.frame).remark = Some("its pixels are constant".into());
        }
        for (frame, reason) in &found.lit.outvoted {
            self.leave_out(*frame, reason);
        }
        // Beside flats that agree, the darks have no say.
        let vote = if found.by_flats.is_some() { &found.flats.vote } else { &found.counted.vote };
        for (frame, reason) in &vote.outvoted {
            self.leave_out(*frame, reason);
            self.file(*frame).has_other_gains = true;
        }
        for (copy, twin) in &folder.repeats {
            self.file(copy.frame).has_other_gains = self.file(*twin).has_other_gains;
        }
        for look in folder.looks.iter().filter(|look| !vote.has_outvoted(look.frame)) {
            self.frames += 1;
            self.rows += rows.within(look.rows).len() as u64;
        }
    }

    fn leave_out(&mut self, frame: usize, reason: &str) {
        let own = self.file(frame);
        own.remark = Some(reason.into());
        let name = own.name.clone();
        self.add_doubts(&[Doubt::FrameLeftOut { name, reason: reason.into() }]);
    }

    /// Every frame that a pass has read is listed.
    fn file(&mut self, frame: usize) -> &mut FrameUse {
        let at = self.files.partition_point(|one| one.index < frame);
        &mut self.files[at]
    }
}
