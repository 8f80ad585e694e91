//! Amplifiers that were left out, or given twice.

use crate::clean::median;
use crate::doubt::Doubt;
use crate::estimate::solve::Solved;
use crate::estimate::thresholds::{COPY_ALONE, COPY_AMONG_OTHERS};

pub(super) fn left_out(solved: &Solved<'_>) -> Vec<Doubt> {
    let channels = 0..solved.system.layout.channels.len();
    channels.filter_map(|channel| why_left_out(solved, channel)).collect()
}

/// Why the amplifier of a channel was left out, of some rows or of all.
pub(super) fn why_left_out(Solved { system, .. }: &Solved<'_>, channel: usize) -> Option<Doubt> {
    let (amplifier, sums) = (system.layout.channels[channel].amplifier, system.sums);
    let (stage, image) = (amplifier.stage(), amplifier.image());
    match sums.findings.channels[channel].wild_rows {
        rows @ 1.. => Some(Doubt::WildAmplifier { stage, image, rows }),
        0 if system.has_no_window(channel) => Some(Doubt::NoWindow { stage, image }),
        0 if sums.covariances.channels[channel].is_alive() => None,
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

/// What the common mode's step has left of an image.
struct Remainder {
    image: usize,
    share_of_variance: f64,
}

/// A copy foretells an image so well that the common mode's step leaves next to nothing of either.
pub(super) fn duplicated(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let channels = system.sums.covariances.channels.iter().zip(&system.layout.channels);
    let remainders = channels.filter_map(|(totals, channel)| {
        let share_of_variance = totals.working_variance / totals.squares.covariance()?;
        Some(Remainder { image: channel.amplifier.image().number(), share_of_variance })
    });
    let images = copies(&Vec::from_iter(remainders));
    (images.len() > 1).then_some(Doubt::Duplicated { images })
}

fn copies(remainders: &[Remainder]) -> Vec<usize> {
    // Strong common noise leaves little of all images alike, so they are set against the usual one. That is the
    // upper median, as half of the images may be copies.
    let usual = -f64::from(median(remainders.iter().map(|one| -one.share_of_variance as f32)));
    let least = (COPY_AMONG_OTHERS * usual).max(COPY_ALONE);
    let copies = remainders.iter().filter(|one| one.share_of_variance < least);
    let mut images = Vec::from_iter(copies.map(|one| one.image));
    images.sort_unstable();
    images
}

#[cfg(test)]
mod tests {
    use super::*;

    fn copies_among(shares: &[f64]) -> Vec<usize> {
        let remainder = |(image, &share_of_variance)| Remainder { image, share_of_variance };
        copies(&Vec::from_iter((1..).zip(shares).map(remainder)))
    }

    #[test]
    fn copies_are_told_from_strong_common_noise() {
        assert_eq!(copies_among(&[0.9, 2e-3, 0.9, 2e-3]), [2, 4]);
        assert_eq!(copies_among(&[2e-5; 4]), [1, 2, 3, 4]);
        assert!(copies_among(&[2e-3; 4]).is_empty());
    }
}
