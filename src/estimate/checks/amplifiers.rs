//! Amplifiers that were left out, or given twice.

use crate::clean::median;
use crate::estimate::report::Doubt;
use crate::estimate::solve::Solved;

/// Why the amplifier of a channel was left out, of some rows or of all.
pub(super) fn left_out(Solved { system, .. }: &Solved<'_>, index: usize) -> Option<Doubt> {
    let (channel, sums) = (&system.layout.channels[index], system.sums);
    let (stage, image) = (channel.amplifier.stage(), channel.amplifier.image());
    match sums.findings.channels[index].wild_rows {
        rows @ 1.. => Some(Doubt::WildAmplifier { stage, image, rows }),
        0 if system.has_no_window(index) => Some(Doubt::NoWindow { stage, image }),
        0 if sums.covariances.channels[index].is_alive() => None,
        0 => Some(Doubt::DeadAmplifier { stage, image }),
    }
}

pub(super) fn half_are_wild(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let channels = || system.sums.covariances.channels.iter().zip(&system.sums.findings.channels);
    let kept = channels().filter(|(totals, _)| totals.is_alive()).count();
    let wild =
        channels().filter(|(totals, found)| !totals.is_alive() && found.wild_rows > 0).count();
    (wild >= kept).then_some(Doubt::HalfAreWild { amplifiers: wild as u64 })
}

/// A copy foretells an image so well that the common mode's step leaves next to nothing of either.
pub(super) fn duplicated(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let channels = system.sums.covariances.channels.iter().zip(&system.layout.channels);
    let left = channels.filter_map(|(totals, channel)| {
        Some((totals.working_variance / totals.squares.covariance()?, channel))
    });
    let left = Vec::from_iter(left);
    // Strong common noise leaves little of all channels alike. The ridge of the fit leaves 2·10⁻⁵ of a copy.
    let usual = -f64::from(median(left.iter().map(|(share, _)| -*share as f32)));
    let copies = left.iter().filter(|(share, _)| *share < (0.01 * usual).max(1e-4));
    let mut images = Vec::from_iter(copies.map(|(_, channel)| channel.amplifier.image().number()));
    images.sort_unstable();
    (images.len() > 1).then_some(Doubt::Duplicated { images })
}
