//! A block whose products have been taken, which every [sum](super::sum) is taken from.

use ndarray::Array2;

use super::by_part::ByPart;
use super::controls::Controls;
use super::covariances::Covariances;
use super::even_charge::EvenCharge;
use super::profile::Profile;
use super::scan::Scan;
use super::triples::Triples;
use crate::block::{Block, Converter};
use crate::clean::CleanBlock;
use crate::settings::Settings;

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
        Self {
            settings,
            covariances,
            residuals: None,
            by_part: None,
            even_charge: EvenCharge::default(),
            restored: Vec::new(),
            controls: Controls::default(),
            scan: Scan::default(),
            profile: Profile::default(),
            triples: Triples::default(),
            pixels,
            converter: Converter::default(),
            sample: None,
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
