//! Photon transfer across amplifiers.
//!
//! Take two flats A and B, where A has r times the light of B. Then `A − r·B` has none of the pixels'
//! response or of the light's shape, and two stages have the covariance
//!
//! ```text
//! g_i·g_j·(λ_A + r²·λ_B)
//! ```
//!
//! with no read noise in it. The mean of `A + r²·B` above its overscan is `g_i` times the same sum.

use super::evidence::Seen;

/// The most that the levels of a pair may differ by.
const LIKE_LEVEL: f64 = 1.5;

/// The pairs of flats of one shape and like level, each with the ratio of its levels.
pub(super) fn pairs(frames: &[Seen]) -> Vec<([usize; 2], f64)> {
    let mut flats = Vec::from_iter(
        frames.iter().filter_map(|seen| Some(((seen.rows, seen.columns), seen.level?, seen.frame))),
    );
    flats.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let (mut pairs, mut rest) = (Vec::new(), &flats[..]);
    while let [a, b, ..] = rest {
        let is_pair = a.0 == b.0 && (LIKE_LEVEL.recip()..LIKE_LEVEL).contains(&(a.1 / b.1));
        pairs.extend(is_pair.then_some(([a.2, b.2], a.1 / b.1)));
        rest = &rest[1 + usize::from(is_pair)..];
    }
    pairs
}
