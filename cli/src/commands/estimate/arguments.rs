//! The flags of `estimate`.

use std::path::PathBuf;

use clap::Args;
use masccd_cov::{Estimator, geometry::Span};

use crate::arguments::{Choosing, Exports, Method, OverscanCuts, WithFlag, values};
use crate::input::Readout;

#[derive(Args)]
#[command(
    after_help = "--spacing, --active-columns and --gain are never assumed, and the prescan \
                  is 0 unless given: --calibrate finds them all.\nFrames written by `simulate` \
                  carry them in their headers; flags and --calibrate override those."
)]
pub struct Arguments {
    /// FITS files with one image for each amplifier, or folders of them
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,

    /// First find every setting that is not given, from all the frames; the errors then include
    /// the gains'
    #[arg(long, help_heading = "Sensor")]
    pub calibrate: bool,

    #[command(flatten)]
    pub readout: Readout,

    #[command(flatten)]
    cuts: OverscanCuts,

    #[command(flatten)]
    method: Method,

    /// Also estimate the charge per pixel of the active columns, less the serial register's share
    #[arg(long, help_heading = "Estimator")]
    dark_current: bool,

    /// The rows for dark current, in place of --rows: leave out those read past the active area.
    /// Implies --dark-current
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>)]
    #[arg(help_heading = "Estimator")]
    dark_rows: Option<Span>,

    /// Give one result for all frames, and say whether they agree
    #[arg(long, help_heading = "Campaign")]
    combine: bool,

    #[command(flatten)]
    pub choosing: Choosing,

    #[command(flatten)]
    pub exports: Exports,
}

impl Arguments {
    pub fn apply(&self, estimator: Estimator) -> Estimator {
        let estimator = self.cuts.apply(self.method.apply(estimator));
        estimator.dark_current(self.dark_current).with(self.dark_rows, Estimator::dark_rows)
    }

    pub fn overscan_columns(&self) -> Span {
        self.cuts.overscan_columns()
    }

    pub fn combines(&self) -> bool {
        self.combine || self.choosing.groups()
    }
}
