//! Pixels that were left out or should have been, and which cleaning decided that.

use super::amplifiers::why_left_out;
use crate::clean::{CROSSTALK_REVISION, ChannelFindings};
use crate::doubt::Doubt;
use crate::estimate::solve::Solved;

pub(super) fn invalid_pixels(solved: &Solved<'_>) -> Option<Doubt> {
    let Counted { pixels, images } = count(solved, |found| found.invalid)?;
    Some(Doubt::InvalidPixels { pixels, images })
}

pub(super) fn outliers_removed(solved: &Solved<'_>) -> Option<Doubt> {
    let Counted { pixels, images } = count(solved, |found| found.outliers)?;
    Some(Doubt::OutliersRemoved { pixels, rows: solved.system.sums.findings.rows_removed, images })
}

pub(super) fn crosstalk_removed(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let rows = system.sums.findings.rows_with_crosstalk;
    (rows > 0).then_some(Doubt::CrosstalkRemoved { rows })
}

pub(super) fn outliers_kept(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let channels = &system.sums.covariances.channels;
    channels.iter().any(|channel| channel.has_outliers).then_some(Doubt::OutliersKept)
}

pub(super) fn cleanings_differ(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let revisions = Vec::from_iter(system.sums.cleaning.revisions.iter().copied());
    let do_alike = revisions == [CROSSTALK_REVISION - 1, CROSSTALK_REVISION]
        && system.sums.findings.rows_with_crosstalk == 0;
    (revisions.len() > 1 && !do_alike).then_some(Doubt::CleaningsDiffer { revisions })
}

#[derive(Default)]
struct Counted {
    pixels: u64,
    /// Those that have any, from 1.
    images: Vec<usize>,
}

/// Counts pixels of the amplifiers that were not left out; `None` if there are none.
fn count(solved: &Solved<'_>, pixels: fn(&ChannelFindings) -> u64) -> Option<Counted> {
    let mut counted = Counted::default();
    for (channel, found) in solved.system.sums.findings.channels.iter().enumerate() {
        if pixels(found) > 0 && why_left_out(solved, channel).is_none() {
            counted.pixels = counted.pixels.saturating_add(pixels(found));
            counted.images.push(solved.system.layout.channels[channel].amplifier.image().number());
        }
    }
    counted.images.sort_unstable();
    (counted.pixels > 0).then_some(counted)
}
