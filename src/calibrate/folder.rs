//! The frames of a calibration, as one look at each shows them, and which of them answer each question.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap};

use super::files::{FrameKind, FrameUse};
use super::look::Look;
use super::thresholds::{
    LEVELS_OF_A_PAIR, LIKE_LEVEL, LIKE_NOISE, NOISE_BY_CHANCE, NOISE_OF_RAW, NOISES_DIFFER,
    NOISES_OF_A_PAIR, VOTERS,
};
use crate::agreement::Agreement;
use crate::clean::median;
use crate::measurement::Measurement;
use crate::sorting::Order;

/// The next flats in order of level among which a flat's partner is sought.
const NEIGHBOURS: usize = 8;

#[derive(Debug, Clone, Default)]
pub(super) struct Folder {
    names: Vec<String>,
    /// Of the frames that are used, in their order.
    pub looks: Vec<Look>,
    /// Those that repeat the pixels of one of these, with its place.
    pub repeats: Vec<(Look, usize)>,
    /// Of the frames that have most of the rows.
    pub columns: usize,
}

impl Folder {
    pub fn new(all: impl IntoIterator<Item = Look>, names: &[String]) -> Self {
        let mut folder = Self { names: names.to_vec(), ..Self::default() };
        let (mut known, mut rows_by_width) = (HashMap::new(), BTreeMap::<_, usize>::new());
        for look in all {
            let first = *known.entry(look.fingerprint).or_insert(look.frame);
            if first == look.frame {
                *rows_by_width.entry(look.columns).or_default() += look.rows;
                folder.looks.push(look);
            } else {
                folder.repeats.push((look, first));
            }
        }
        let commonest = rows_by_width.into_iter().max_by_key(|&(_, rows)| rows);
        Self { columns: commonest.map_or(0, |(columns, _)| columns), ..folder }
    }

    pub fn name(&self, frame: usize) -> String {
        self.names.get(frame).cloned().unwrap_or_else(|| format!("frame {}", frame + 1))
    }

    pub fn names(&self, frames: &[usize]) -> Vec<String> {
        frames.iter().map(|&frame| self.name(frame)).collect()
    }

    pub fn look(&self, frame: usize) -> Option<&Look> {
        self.looks.binary_search_by_key(&frame, |look| look.frame).ok().map(|at| &self.looks[at])
    }

    /// Each image's typical noise in ADU, or 0 if it is constant in every frame.
    pub fn noises(&self, images: usize) -> Vec<f64> {
        let of_image = |image: usize| {
            let noises = self.looks.iter().map(|look| look.noises[image] as f32);
            f64::from(median(noises.filter(|&noise| noise > 0.0)))
        };
        (0..images).map(of_image).collect()
    }

    /// The logarithm of the typical read noise of some frames, which are at least one.
    pub fn log_noise(&self, frames: impl IntoIterator<Item = usize>) -> Measurement {
        let noises = Vec::from_iter(
            frames.into_iter().filter_map(|frame| Some(self.look(frame)?.log_noise)),
        );
        let precision: f64 = noises.iter().map(|noise| noise.standard_error.powi(-2)).sum();
        let [lower, upper] = [1.0, -1.0].map(|sign| {
            sign * f64::from(median(noises.iter().map(|noise| (sign * noise.value) as f32)))
        });
        Measurement::from_variance(lower.midpoint(upper), precision.recip())
    }

    /// Tells whether a frame has most of the read noise that is usual here. A mean of frames has not.
    pub fn raw_frames(&self) -> impl Fn(usize) -> bool {
        let usual = self.log_noise(self.looks.iter().map(|look| look.frame)).value;
        move |frame| {
            self.look(frame).is_some_and(|look| look.log_noise.value > usual + NOISE_OF_RAW.ln())
        }
    }

    /// Whether the darks have one read noise, as frames of one gain have.
    pub fn darks_are_alike(&self, is_kept: impl Fn(usize) -> bool) -> bool {
        let kept = self.darks().filter(|look| is_kept(look.frame));
        let noises = Vec::from_iter(kept.map(|look| look.log_noise));
        Agreement::of(&noises, NOISES_DIFFER).groups.len() <= 1
    }

    /// The frames, from those that show the sensor best. Faint flats come first, as they are far from
    /// saturation, and darks with much charge come before those with little.
    pub fn ranked(&self) -> Vec<&Look> {
        let class = |look: &Look| (look.columns != self.columns, look.kind);
        let by_level = |a: &Look, b: &Look| match a.is_lit() {
            true => a.level.total_cmp(&b.level),
            false => (b.level * b.rows as f64).total_cmp(&(a.level * a.rows as f64)),
        };
        let mut ranked = Vec::from_iter(&self.looks);
        ranked.order_by(|a, b| class(a).cmp(&class(b)).then_with(|| by_level(a, b)));
        ranked
    }

    /// The darks, from the best.
    pub fn darks(&self) -> impl Iterator<Item = &Look> {
        self.ranked().into_iter().filter(|look| look.kind == FrameKind::Dark)
    }

    /// The lit frames that vote on the edges: the fainter half. The rest may spill into the overscan,
    /// and would all do so alike.
    pub fn voters(&self) -> Vec<&Look> {
        let mut lit = self.ranked();
        lit.retain(|look| look.is_lit() && look.columns == self.columns);
        lit.truncate((lit.len() / 2).clamp(*VOTERS.start(), *VOTERS.end()));
        lit
    }

    /// For each of the [`looks`](Self::looks), the number of its group of like read noise. Frames of
    /// another readout mode, and means of frames, fall into groups of their own.
    pub fn modes(&self) -> Vec<usize> {
        let noises = Vec::from_iter(self.looks.iter().map(|look| look.log_noise));
        let mut modes = vec![0; noises.len()];
        for (mode, group) in Agreement::of(&noises, NOISES_DIFFER).groups.iter().enumerate() {
            group.iter().for_each(|&at| modes[at] = mode);
        }
        modes
    }

    /// The lit frames, two by two. The likest are paired first.
    pub fn pairs(&self) -> Vec<[&Look; 2]> {
        let mut lit = Vec::from_iter(self.looks.iter().filter(|look| look.is_lit()));
        let shape = |look: &Look| (look.rows, look.columns);
        lit.order_by(|a, b| shape(a).cmp(&shape(b)).then(a.level.total_cmp(&b.level)));
        let mut candidates = Vec::new();
        for a in 0..lit.len() {
            let partners = a + 1..lit.len().min(a + 1 + NEIGHBOURS);
            candidates.extend(partners.filter_map(|b| Some((unlikeness(lit[a], lit[b])?, [a, b]))));
        }
        candidates.order_by(|a, b| a.0.total_cmp(&b.0));
        let (mut is_free, mut pairs) = (vec![true; lit.len()], Vec::new());
        for (_, [a, b]) in candidates {
            if is_free[a] && is_free[b] {
                (is_free[a], is_free[b]) = (false, false);
                pairs.push(match lit[a].frame.cmp(&lit[b].frame) {
                    Ordering::Less => [lit[a], lit[b]],
                    _ => [lit[b], lit[a]],
                });
            }
        }
        pairs.order_by_key(|[first, _]| first.frame);
        pairs
    }

    /// Every frame in order, with no remark but on those that repeat another.
    pub fn uses(&self) -> Vec<FrameUse> {
        let of = |look: &Look, remark| FrameUse {
            index: look.frame,
            name: self.name(look.frame),
            kind: look.kind,
            rows: look.rows,
            columns: look.columns,
            level: look.level,
            noise: if look.kind == FrameKind::Blank { 0.0 } else { look.log_noise.value.exp() },
            paired_with: None,
            remark,
            has_other_gains: false,
        };
        let mut uses = Vec::from_iter(self.looks.iter().map(|look| of(look, None)));
        for (look, twin) in &self.repeats {
            uses.push(of(look, Some(format!("it repeats the pixels of {}", self.name(*twin)))));
        }
        uses.order_by_key(|one| one.index);
        uses
    }
}

/// What speaks against pairing two frames, or `None` if they cannot be a pair.
fn unlikeness(a: &Look, b: &Look) -> Option<f64> {
    let level = (a.level / b.level).ln().abs();
    let Measurement { value: noise, standard_error } = a.log_noise.less(b.log_noise);
    let noise = noise.abs();
    let may_pair = (a.rows, a.columns) == (b.rows, b.columns)
        && level < LEVELS_OF_A_PAIR.ln()
        && noise < NOISES_OF_A_PAIR.ln();
    // Frames that follow each other were most likely taken as a pair.
    let apart = f64::from(a.frame.abs_diff(b.frame) > 1) + f64::from(a.kind != b.kind);
    let beyond_chance = (noise - NOISE_BY_CHANCE * standard_error).max(0.0);
    may_pair.then_some(level / LIKE_LEVEL + beyond_chance / LIKE_NOISE + apart)
}

#[cfg(test)]
impl Folder {
    /// Two of one level are copies.
    pub fn of_flats(levels_and_noises: &[(f64, f64)]) -> Self {
        let look = |(frame, &(level, noise)): (usize, &(f64, f64))| Look {
            hdus: Vec::new(),
            frame,
            rows: 100,
            columns: 300,
            fingerprint: level.to_bits(),
            kind: FrameKind::Flat,
            images: vec![0],
            noises: vec![noise],
            log_noise: Measurement { value: noise.ln(), standard_error: 0.01 },
            level,
        };
        Self::new(levels_and_noises.iter().enumerate().map(look), &[])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chance_likeness_of_noise_does_not_outweigh_the_level() {
        let folder =
            Folder::of_flats(&[(1001.0, 7.47), (1000.0, 7.32), (1110.0, 7.31), (1111.0, 7.5)]);
        let pairs = folder.pairs().into_iter().map(|pair| pair.map(|look| look.frame));
        assert_eq!(Vec::from_iter(pairs), [[0, 1], [2, 3]]);
    }

    #[test]
    fn flats_pair_within_their_mode_and_never_with_a_master_or_a_copy() {
        let folder = Folder::of_flats(&[
            (1000.0, 4.0),
            (1060.0, 4.4),
            (1001.0, 2.0),
            (1070.0, 4.0),
            (1150.0, 4.4),
            (1000.0, 4.0),
            (9000.0, 4.0),
        ]);
        let pairs = folder.pairs().into_iter().map(|pair| pair.map(|look| look.frame));
        assert_eq!(Vec::from_iter(pairs), [[0, 3], [1, 4]]);
        assert_eq!(folder.modes(), [0, 1, 2, 0, 1, 0]);
        assert_eq!(folder.uses()[5].remark.as_deref(), Some("it repeats the pixels of frame 1"));
    }
}
