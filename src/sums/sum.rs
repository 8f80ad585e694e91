//! What every sum can do, and what it is taken from.
//!
//! To add a sum:
//!
//! 1. Give it a file here, with a type that implements [`Sum`] and `Merge`; `cleaning.rs` is the shortest
//!    example. For pixels, use [`MeasuredBlock::clean`], and return a sum of zero where there are none.
//! 2. Add a line to the list in `region.rs`. Threads, feeds, parts and pools then carry it.
//! 3. Store it in a new version of `saved`, and say in `upgrade.rs` what older files hold in its place. If
//!    solving relies on its length, check that in `validate.rs`.
//! 4. Name its field among those that an upgrade makes, in `tests/library/stored.rs`.

use ndarray::Array2;

use super::continuity::ByPart;
use super::controls::Controls;
use super::covariances::Covariances;
use super::even_charge::EvenCharge;
use super::profile::Profile;
use super::scan::Scan;
use super::triples::Triples;
use crate::block::{Block, Converter};
use crate::clean::CleanBlock;
use crate::merge::Merge;
use crate::settings::Settings;

/// Something that is taken from each block of a region, and merged over blocks and frames.
pub(crate) trait Sum: Merge + Clone {
    /// The sum of one block. Merging starts from a block with no rows, whose sum must change
    /// nothing that it is merged with. So an `Option` is `Some` there, unless no block will give one.
    fn of(block: &MeasuredBlock<'_>) -> Self;

    /// Scales a whole frame's sum for a pool, where quiet frames count for more: the frame's products
    /// are multiplied by `weight`. A count of things found is left as it is.
    fn weigh(&mut self, _weight: f64) {}
}

/// A block of rows whose products have been taken.
pub(crate) struct MeasuredBlock<'a> {
    pub settings: &'a Settings,
    pub covariances: Covariances,
    /// For each row and pair, the row's summed products less its share of the block's, and then the
    /// same for any controls of each lag. It is `None` unless the scatter between rows is wanted.
    pub residuals: Option<Array2<f64>>,
    /// It is there if the rows are joined. All else is by pair.
    pub by_part: Option<ByPart>,
    /// It is empty but in an overscan that has lost a common mode.
    pub even_charge: EvenCharge,
    /// What each pair's products were given back, because the baseline had moved common mode into them.
    pub restored: Vec<f64>,
    /// These four are empty under every correction but `auto`.
    pub controls: Controls,
    pub scan: Scan,
    pub profile: Profile,
    pub triples: Triples,
    pub pixels: Pixels<'a>,
    /// What its pixels showed as they were loaded.
    pub converter: Converter,
    /// The pixels less their means, if this block is to be searched for noise that is left in.
    pub sample: Option<&'a Block<'a>>,
}

/// What became of a block's pixels.
pub(crate) enum Pixels<'a> {
    /// They are here, with what the cleaning found.
    Clean(&'a CleanBlock<'a>),
    /// They went into the products as they were read. Only the counts of the rows, and of each
    /// channel's pixels in a row, are left.
    Plain { rows: usize, widths: &'a [f64] },
}

impl<'a> MeasuredBlock<'a> {
    /// One of which nothing else is known.
    pub fn new(settings: &'a Settings, covariances: Covariances, pixels: Pixels<'a>) -> Self {
        let (residuals, even_charge, controls, scan, profile, triples, converter, sample) =
            Default::default();
        Self {
            settings,
            covariances,
            residuals,
            by_part: None,
            even_charge,
            restored: Vec::new(),
            controls,
            scan,
            profile,
            triples,
            pixels,
            converter,
            sample,
        }
    }

    /// A block with no rows.
    pub fn empty(settings: &'a Settings) -> Self {
        let covariances = Covariances::zeros(settings);
        let pairs = covariances.charge_phase.len();
        let residuals = settings.measures_scatter().then(|| Array2::zeros((0, pairs)));
        Self {
            residuals,
            ..Self::new(settings, covariances, Pixels::Plain { rows: 0, widths: &[] })
        }
    }

    /// The clean block, under a correction that cleans and unless there are no rows.
    pub fn clean(&self) -> Option<&'a CleanBlock<'a>> {
        if let Pixels::Clean(clean) = self.pixels { Some(clean) } else { None }
    }
}
