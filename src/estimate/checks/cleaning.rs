//! Pixels that were left out or should have been, and which cleaning decided that.

use super::amplifiers::left_out;
use crate::clean::ChannelFindings;
use crate::estimate::report::Doubt;
use crate::estimate::solve::Solved;

pub(super) fn invalid_pixels(solved: &Solved<'_>) -> Option<Doubt> {
    count(solved, |found| found.invalid).map(|pixels| Doubt::InvalidPixels { pixels })
}

pub(super) fn outliers_removed(solved: &Solved<'_>) -> Option<Doubt> {
    let rows = solved.system.sums.findings.rows_removed;
    count(solved, |found| found.outliers).map(|pixels| Doubt::OutliersRemoved { pixels, rows })
}

pub(super) fn outliers_kept(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let channels = &system.sums.covariances.channels;
    channels.iter().any(|channel| channel.has_outliers).then_some(Doubt::OutliersKept)
}

pub(super) fn cleanings_differ(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let revisions = Vec::from_iter(system.sums.cleaning.revisions.iter().copied());
    (revisions.len() > 1).then_some(Doubt::CleaningsDiffer { revisions })
}

/// Counts pixels of the amplifiers that have no doubt of their own; `None` if there are none.
fn count(solved: &Solved<'_>, pixels: fn(&ChannelFindings) -> u64) -> Option<u64> {
    let channels = solved.system.sums.findings.channels.iter().enumerate();
    let sound = channels.filter(|&(channel, _)| left_out(solved, channel).is_none());
    Some(sound.map(|(_, found)| pixels(found)).fold(0, u64::saturating_add)).filter(|&all| all > 0)
}
