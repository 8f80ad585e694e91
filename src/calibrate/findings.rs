//! What the passes have found so far.

use super::cumulant::Counted;
use super::files::FrameKind;
use super::folder::Folder;
use super::gains::ImageGains;
use super::lit_area::LitArea;
use super::thresholds::FLATS_NOISE_DIFFERS;
use super::transfer::Transfer;
use super::working::Working;
use crate::discover::Search;
use crate::doubt::Doubt;

#[derive(Debug, Clone, Default)]
pub(super) struct Findings {
    pub images: usize,
    pub folder: Folder,
    pub search: Search,
    /// What is wrong with the images, and no setting of a calibration puts right.
    pub faults: Vec<Doubt>,
    /// Why the pixels do not show the cabling. The given one may then be in use.
    pub no_cabling: Option<String>,
    /// Whether one frame alone shows it beyond doubt.
    pub is_cabling_clear: bool,
    /// What the tasks measure with, once there is a cabling.
    pub working: Option<Working>,
    pub turned: Turned,
    pub lit: LitArea,
    /// What the pairs of flats tell, and their gains.
    pub flats: Transfer,
    pub by_flats: Option<ImageGains>,
    /// What the third cumulant tells, and its gains once they have settled.
    pub counted: Counted,
    pub by_cumulant: Option<ImageGains>,
}

/// What has last turned all images round. Each sign does so once at most, and the later has the last word.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) enum Turned {
    #[default]
    Never,
    ByActiveArea,
    ByGrowthOfCharge,
}

impl Findings {
    pub fn new(images: usize, folder: Folder) -> Self {
        Self { images, folder, ..Self::default() }
    }

    /// Its geometry alone, for a `folder` of some of its frames.
    pub fn for_part(&self, folder: Folder) -> Self {
        let mut lit = self.lit.clone();
        lit.outvoted.retain(|(frame, _)| folder.look(*frame).is_some());
        let working = self.working.clone().map(|all| Working { columns: folder.columns, ..all });
        Self {
            faults: self.faults.clone(),
            no_cabling: self.no_cabling.clone(),
            working: working.filter(|working| working.packets() > 0),
            turned: self.turned,
            lit,
            ..Self::new(self.images, folder)
        }
    }

    /// Whether two cablings fit each other, and the edges too where flats show them sharply in both.
    pub fn may_be(&self, other: &Self) -> bool {
        let edges = |found: &Self| {
            let has_flats = found.folder.looks.iter().any(|look| look.kind == FrameKind::Flat);
            let edges = found.lit.edges.filter(|edges| edges.iter().all(|edge| edge.is_exact));
            edges.filter(|_| has_flats).map(|edges| edges.map(|edge| edge.column))
        };
        let cablings = self.working.as_ref().zip(other.working.as_ref());
        cablings.is_none_or(|(own, other)| own.has_cabling_of(other))
            && edges(self).zip(edges(other)).is_none_or(|(own, other)| own == other)
    }

    /// The flats' read noise over that of the darks, if the two clearly differ.
    pub fn flats_noise_over_darks(&self) -> Option<f64> {
        let is_kept = |&frame: &usize| !self.flats.vote.has_outvoted(frame);
        let darks = Vec::from_iter(self.folder.darks().map(|look| look.frame).filter(is_kept));
        let flats = self.flats.used.concat();
        if darks.is_empty() || flats.is_empty() {
            return None;
        }
        let apart = self.folder.log_noise(flats).less(self.folder.log_noise(darks));
        FLATS_NOISE_DIFFERS.is_off(apart).then(|| apart.value.exp())
    }
}
