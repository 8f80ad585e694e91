//! The two edges of the active area, from the charge that the amplifiers share in each column.
//!
//! That charge is blind to the electronics' baseline. A lit area is a [`plateau`] in it, which may be uneven,
//! with a [`step`] at each end. Both rest on the medians of [`levels`], which hot columns do not move.

mod levels;
mod plateau;
mod step;
#[cfg(test)]
mod tests;
mod thresholds;

use std::ops::Range;

use log::debug;

use self::levels::{contrast, noise};
use self::plateau::{Plateau, Width};
use self::step::{Step, past_deferred};
use self::thresholds::{
    BEFORE, FULL_COLUMN_QUANTILE, LEAST_ROWS, LEAST_SHARES_READ, NOISE_OF_A_FRAME_QUANTILE,
    STRIP_ROWS,
};
use crate::block::{Block, Grid, Layout, fold_blocks};
use crate::clean::{Cleaner, Ground, Recipe, quantile};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Sensor;
use crate::merge::merge_fields;
use crate::sums::packet_charges;
use crate::sums::profile::Bin;

/// Each has a bin for every packet, from [`BEFORE`] before the first. A flat may light only a part of
/// the area that dark current fills, so the two are kept apart.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Profiles {
    pub faint: Vec<Bin>,
    pub bright: Vec<Bin>,
}

merge_fields!(Profiles: faint, bright);

/// A column, as stage 1 records it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Edge {
    pub column: isize,
    pub is_exact: bool,
}

impl Profiles {
    pub(crate) fn of(
        frame: &dyn Frame,
        sensor: &Sensor,
        rows: Range<usize>,
        is_bright: bool,
    ) -> Result<Self> {
        let bins = weighted(measure(frame, sensor, rows)?);
        Ok(match is_bright {
            true => Self { bright: bins, ..Self::default() },
            false => Self { faint: bins, ..Self::default() },
        })
    }

    /// The first active column and the first past them, if some are lit. Of the two profiles, that with exact
    /// edges wins, and then the wider.
    pub(crate) fn edges(&self) -> Option<[Edge; 2]> {
        let rank =
            |[start, end]: &[Edge; 2]| (start.is_exact && end.is_exact, end.column - start.column);
        [&self.faint, &self.bright].into_iter().filter_map(|bins| edges(bins)).max_by_key(rank)
    }
}

/// The charge of each packet of these rows.
fn measure(frame: &dyn Frame, sensor: &Sensor, rows: Range<usize>) -> Result<Vec<Bin>> {
    let width = frame.extent().columns;
    let layout = Layout::new(sensor, |_| 0..width);
    let cleaner = Cleaner::new(&layout, Recipe::Full, Ground::PartlyLit);
    let of_block = |rows, block: &mut Block<'_>| {
        block.load(frame, rows)?;
        let mut bins = vec![Bin::default(); BEFORE + width];
        for (packet, bin) in packet_charges(&cleaner, block, STRIP_ROWS).all() {
            if let Some(at) = BEFORE.checked_add_signed(packet) {
                bins[at] = bin;
            }
        }
        Ok(bins)
    };
    let blocks = Grid::through(rows.start).blocks(rows).filter(|rows| rows.len() >= LEAST_ROWS);
    fold_blocks(&layout, blocks, Vec::new(), width * size_of::<Bin>(), of_block)
}

/// Among several, a frame counts by its contrast over its noise. Chance alone gives each a little.
fn weighted(bins: Vec<Bin>) -> Vec<Bin> {
    let noise = quantile(bins.iter().filter_map(noise), NOISE_OF_A_FRAME_QUANTILE);
    let weight = contrast(&bins).max(0.0) / f64::from(noise);
    if !weight.is_normal() {
        return Vec::new();
    }
    let scale = |bin: Bin| Bin {
        sum: weight * bin.sum,
        weight: weight * bin.weight,
        variance: weight * weight * bin.variance,
        packets: bin.packets,
    };
    bins.into_iter().map(scale).collect()
}

/// The edges in one profile. A wide area goes before a narrow one, which may be a band of hot columns in it.
fn edges(bins: &[Bin]) -> Option<[Edge; 2]> {
    let is_exact = |[_, end]: &&[Edge; 2]| end.is_exact;
    let tries = |width| LEAST_SHARES_READ.map(|share| edges_within(bins, share, width));
    let wide = tries(Width::Wide);
    let found = wide.iter().flatten().find(is_exact).or(wide[0].as_ref()).copied();
    // Glow is narrow too, but fades without a step.
    found.or_else(|| tries(Width::Narrow).iter().flatten().find(is_exact).copied())
}

/// Shared noise differs in the last packets, which few stages read. So it looks only as far as the bins
/// have this `share` of a full one's readings.
fn edges_within(bins: &[Bin], share: f64, width: Width) -> Option<[Edge; 2]> {
    let full = quantile(bins.iter().map(|bin| bin.packets as f32), FULL_COLUMN_QUANTILE);
    let first_read = bins.iter().position(|bin| bin.packets > 0.0)?;
    let last_read = bins.iter().rposition(|bin| bin.packets > share * f64::from(full))?;
    let (first_column, bins) =
        (first_read as isize - BEFORE as isize, &bins[first_read..=last_read]);
    let plateau = Plateau::find(bins, first_column, width)?;

    let backwards = Vec::from_iter(bins.iter().rev().copied());
    let rise = Step::near(&backwards, bins.len() - plateau.bins.start, &plateau);
    let fall = Step::near(bins, plateau.bins.end, &plateau);
    let column = first_column + (bins.len() - rise.bin) as isize;
    // Two amplifiers share no packet before stage 1's first.
    let start = Edge { column, is_exact: rise.is_exact || (column == 0 && first_column == 0) };
    let column = first_column + past_deferred(bins, fall.bin, &plateau) as isize;
    let end = Edge { column, is_exact: fall.is_exact };
    debug!("{:.3} e⁻ lie between {start:?} and {end:?}", plateau.top - plateau.base);
    Some([start, end])
}
