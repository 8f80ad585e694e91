//! The sums of one pair of frames, in cells of like level. They do not grow with the rows.

use std::ops::Range;

use super::band::{Band, Channel, Places};
use super::packets::{CELLS, Packet, Packets, packet};
use super::thresholds::{NEIGHBOURS_WITHIN, TRACK_FROM};
use crate::calibrate::areas::Areas;
use crate::clean::{mad_sigma, median};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Sensor;
use crate::merge::{Merge, merge_fields};
use crate::parallel;

/// The readings of one band, unless that gives it more or fewer rows than these.
const BAND_READINGS: usize = 1 << 20;
const BAND_ROWS: (usize, usize) = (8, 64);

/// A sum of products, and their degrees of freedom.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Products {
    pub sum: f64,
    pub count: f64,
}

merge_fields!(Products: sum, count);

impl Products {
    fn add(&mut self, product: f32, count: f32) {
        self.sum += f64::from(product);
        self.count += f64::from(count);
    }

    /// It is 0 of nothing.
    pub fn mean(self) -> f64 {
        self.sum / self.count.max(1.0)
    }
}

/// The products are of a packet's D in the early stages with a D in the late ones.
#[derive(Debug, Clone, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Cell {
    pub packets: f64,
    /// S, for each channel.
    pub sums: Vec<f64>,
    /// With its own, that of the next packet of the row, that of the one before, and that in the next row.
    pub own: Products,
    pub next: Products,
    pub previous: Products,
    pub above: Products,
    /// The squares of D in the early stages and in the late ones, which hold the read noise too.
    pub squares: (f64, f64),
}

merge_fields!(Cell: packets, sums, own, next, previous, above, squares);

#[derive(Debug, Clone, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct PairSums {
    pub frames: [usize; 2],
    /// Those that have packets, each after its number, from the faintest.
    pub(super) cells: Vec<(usize, Cell)>,
    /// Of the overscan. Its charge and shared noise lie in the lit packets too, but not in their level.
    pub(super) empty: Products,
    /// The brighter frame's share of the light, summed over the rows.
    pub(super) share: Products,
    pub(super) channels: Vec<Channel>,
}

impl PairSums {
    /// Of these rows of two frames, which have these `places` among all.
    pub(in crate::calibrate) fn of(
        frames: [&dyn Frame; 2],
        places: [usize; 2],
        sensor: &Sensor,
        areas: &Areas,
        rows: Range<usize>,
    ) -> Result<Self> {
        let mut all = Self { frames: places, ..Self::default() };
        let extent = frames[0].extent();
        let places = Places::new(sensor, areas, extent.columns);
        if places.lit.is_empty() || places.amplifiers.len() < 2 {
            return Ok(all);
        }
        let height =
            (BAND_READINGS / (extent.images * extent.columns)).clamp(BAND_ROWS.0, BAND_ROWS.1);
        let starts = Vec::from_iter(rows.clone().step_by(height));
        let of_band = |&start: &usize| {
            let band = Band::read(frames, &places, start..rows.end.min(start + height))?;
            Ok(Self::of_band(band, places.lit.len()))
        };
        // They are merged in order, so the digits do not depend on the threads.
        for batch in starts.chunks(8 * rayon::current_num_threads()) {
            let sums: Vec<Result<Self>> = parallel::map(batch.iter(), of_band);
            sums.into_iter().try_for_each(|sums| sums.map(|sums| all.add(&sums)))?;
        }
        Ok(all)
    }

    fn of_band(band: Band, lit: usize) -> Self {
        let packets = Packets::of(&band, lit);
        let mut cells = vec![Cell::default(); CELLS];
        add_products(&mut cells, &packets);
        let mut levels = vec![0.0; CELLS];
        for sums in &band.sums {
            for (packets, sums) in packets.all.chunks(lit).zip(sums.chunks(band.width)) {
                for (packet, &sum) in packets.iter().zip(sums) {
                    packet.cell.into_iter().for_each(|cell| levels[cell] += f64::from(sum));
                }
            }
            for (cell, level) in
                cells.iter_mut().zip(&mut levels).filter(|(cell, _)| cell.packets > 0.0)
            {
                cell.sums.push(std::mem::take(level));
            }
        }
        let (mut empty, mut share) = (Products::default(), Products::default());
        for (row, &of_row) in packets.shares.iter().enumerate() {
            let Some(of_row) = of_row else { continue };
            let places = row * band.width + lit..(row + 1) * band.width;
            empty.merge(&of_overscan(
                places.map(|at| packet(&band, at, of_row).deviation).collect(),
            ));
            share.add(of_row.max(1.0 - of_row), 1.0);
        }
        let is_used = |(_, cell): &(usize, Cell)| {
            cell.packets > 0.0 && (cell.squares.0 + cell.squares.1).is_finite()
        };
        let cells = cells.into_iter().enumerate().filter(is_used).collect();
        Self { frames: [0; 2], cells, empty, share, channels: band.channels }
    }

    fn add(&mut self, other: &Self) {
        for (number, cell) in &other.cells {
            match self.cells.binary_search_by_key(number, |(number, _)| *number) {
                Ok(at) => self.cells[at].1.merge(cell),
                Err(at) => self.cells.insert(at, (*number, cell.clone())),
            }
        }
        self.empty.merge(&other.empty);
        self.share.merge(&other.share);
        self.channels.merge(&other.channels);
    }
}

fn add_products(cells: &mut [Cell], packets: &Packets) {
    for (at, packet) in packets.all.iter().enumerate() {
        let Some(number) = packet.cell else { continue };
        let (cell, [early, late]) = (&mut cells[number], packet.deviation);
        cell.packets += 1.0;
        cell.own.add(early * late, packet.freedom());
        cell.squares.merge(&(f64::from(early * early), f64::from(late * late)));

        let is_alike = |other: &&Packet| {
            other.cell.is_some_and(|other| other.abs_diff(number) <= NEIGHBOURS_WITHIN)
        };
        let column = at % packets.width;
        if let Some(next) =
            packets.all.get(at + 1).filter(is_alike).filter(|_| column + 1 < packets.width)
        {
            // A share that was fitted to both has made them anticorrelated, by their variance over the fellows.
            let are_fellows = next.cell == packet.cell && Packets::is_in_one_run(column);
            let fitted = if are_fellows { early * late / (packet.fellows - 1.0) } else { 0.0 };
            let freedom = packet.freedom() * next.freedom();
            cell.next.add(early * next.deviation[1] + fitted, freedom);
            cell.previous.add(next.deviation[0] * late + fitted, freedom);
        }
        if let Some(above) = packets.all.get(at + packets.width).filter(is_alike) {
            let product = (early * above.deviation[1]).midpoint(late * above.deviation[0]);
            cell.above.add(product, packet.freedom());
        }
    }
}

/// The covariance of one row's empty packets, without its tracks.
fn of_overscan(mut deviations: Vec<[f32; 2]>) -> Products {
    let size = |[early, late]: &[f32; 2]| early + late;
    let centre = median(deviations.iter().map(size));
    let reach = TRACK_FROM * mad_sigma(deviations.iter().map(|both| size(both) - centre));
    deviations.retain(|both| (size(both) - centre).abs() <= reach);
    let count = deviations.len() as f64;
    let [early, late] =
        [0, 1].map(|half| deviations.iter().map(|both| f64::from(both[half])).sum::<f64>() / count);
    let products =
        deviations.iter().map(|both| (f64::from(both[0]) - early) * (f64::from(both[1]) - late));
    Products { sum: products.sum(), count: (count - 1.0).max(0.0) }
}
