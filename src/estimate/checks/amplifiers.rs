//! Amplifiers that were left out.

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
