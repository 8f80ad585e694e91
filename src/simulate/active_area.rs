//! The electrons of the active area, from the pixels that collect them to stage 1.

use std::sync::Arc;

use ndarray::Array2;
use rand::RngExt;
use rand_distr::Poisson;

use super::charge::Charge;
use super::loss::Loss;
use super::random::{Branch, Stream};
use super::settings::Simulation;
use crate::error::{Error, Result, not_negative, positive};

#[derive(Clone)]
pub(super) struct ActiveArea {
    stream: Stream,
    columns: usize,
    /// How many rows hold charge, if that is given. Otherwise the area goes on past the frame's last row.
    rows: Option<usize>,
    dark: Charge,
    light: Option<Arc<Array2<f64>>>,
    counted: Option<Arc<Array2<u32>>>,
    full_well: f64,
    brighter_fatter: f64,
    /// What each column loses on its way to stage 1. It is empty if the transfer is perfect.
    serial_loss: Vec<Loss>,
}

impl ActiveArea {
    pub(super) fn new(simulation: &Simulation, stream: Stream) -> Result<Self> {
        let columns = simulation.sensor.amplifiers()[0].active().len();
        if let Some(light) = &simulation.light {
            check_shape("light", light, columns)?;
            light.iter().try_for_each(|&mean| not_negative("light", mean).map(drop))?;
        }
        if let Some(counted) = &simulation.counted_charge {
            check_shape("counted_charge", counted, columns)?;
        }
        let dark = not_negative("dark_current", simulation.dark_current)?;
        Ok(Self {
            stream,
            columns,
            rows: simulation.active_rows,
            dark: Charge::new("dark_current", dark)?,
            light: simulation.light.clone(),
            counted: simulation.counted_charge.clone(),
            full_well: match simulation.full_well {
                Some(electrons) => positive("full_well", electrons)?.floor(),
                None => f64::INFINITY,
            },
            brighter_fatter: not_negative("brighter_fatter", simulation.brighter_fatter)?,
            serial_loss: serial_loss(simulation)?,
        })
    }

    /// Whether it holds even dark charge alone, of which a part of a row can be drawn by itself.
    pub(super) fn is_plain(&self) -> bool {
        let has_map = self.light.is_some() || self.counted.is_some();
        let is_linear = self.full_well.is_infinite() && self.brighter_fatter == 0.0;
        !has_map && is_linear && self.serial_loss.is_empty()
    }

    /// The packets of a row that may hold its charge. A late electron of the last pixel makes one more.
    pub(super) fn packets(&self) -> usize {
        self.columns + usize::from(!self.serial_loss.is_empty())
    }

    /// Adds a row's electrons to some of its [packets](Self::packets), which end `skip` before the last.
    pub(super) fn add(&self, row: usize, skip: usize, packets: &mut [f64]) {
        if self.is_plain() {
            return self.dark.add(self.draws(Branch::Dark, row), skip, packets);
        }
        let mut electrons = self.held(row);
        self.defer(row, &mut electrons);
        for (packet, electrons) in packets.iter_mut().rev().zip(electrons.iter().rev().skip(skip)) {
            *packet += electrons;
        }
    }

    /// The electrons that are made in each pixel of a row.
    fn made(&self, row: usize) -> Vec<f64> {
        let mut pixels = vec![0.0; self.columns];
        self.dark.add(self.draws(Branch::Dark, row), 0, &mut pixels);
        if let Some(light) = &self.light {
            let mut rng = self.draws(Branch::Light, row).rng();
            for (pixel, &mean) in pixels.iter_mut().zip(light.row(row.min(light.nrows() - 1))) {
                // Of the means that were let in, only 0 has no distribution.
                *pixel += Poisson::new(mean).map_or(0.0, |poisson| rng.sample(poisson));
            }
        }
        if let Some(counted) = self.counted.as_ref().filter(|counted| row < counted.nrows()) {
            for (pixel, &count) in pixels.iter_mut().zip(counted.row(row)) {
                *pixel += f64::from(count);
            }
        }
        pixels
    }

    /// The electrons that each pixel of a row holds when the exposure ends.
    fn held(&self, row: usize) -> Vec<f64> {
        let mut pixels = self.made(row);
        if self.brighter_fatter > 0.0 {
            pixels = self.repelled(row, &pixels);
        }
        pixels.iter_mut().for_each(|pixel| *pixel = pixel.min(self.full_well));
        pixels
    }

    /// A row after each of its pixels has traded electrons with its four neighbours.
    fn repelled(&self, row: usize, made: &[f64]) -> Vec<f64> {
        let mut pixels = made.to_vec();
        let mut rng = self.draws(Branch::Repulsion, row).branch(0).rng();
        for left in 0..made.len().saturating_sub(1) {
            let flow = self.flow(made[left], made[left + 1], rng.random());
            pixels[left] -= flow;
            pixels[left + 1] += flow;
        }
        // A border's draws belong to the row before it, so that both its rows find the same flow.
        let border = |before| self.draws(Branch::Repulsion, before).branch(1).rng();
        if let Some(before) = row.checked_sub(1) {
            let mut rng = border(before);
            for ((pixel, &own), other) in pixels.iter_mut().zip(made).zip(self.made(before)) {
                *pixel += self.flow(other, own, rng.random());
            }
        }
        if self.rows.is_none_or(|rows| row + 1 < rows) {
            let mut rng = border(row);
            for ((pixel, &own), other) in pixels.iter_mut().zip(made).zip(self.made(row + 1)) {
                *pixel -= self.flow(own, other, rng.random());
            }
        }
        pixels
    }

    /// The electrons that cross from one pixel to another. `dither`, from 0 to 1, rounds them without bias.
    ///
    /// A flow of c·(a² − b²) over each of four borders shrinks a pixel's departure from the level μ by
    /// 8cμ, and so the variance by 16cμ.
    fn flow(&self, from: f64, to: f64, dither: f64) -> f64 {
        let (from, to) = (from.min(self.full_well), to.min(self.full_well));
        let flow = (self.brighter_fatter / 16.0 * (from * from - to * to) + dither).floor();
        // A pixel that gives a fifth to each neighbour is level with them, and never less than empty.
        flow.clamp(-(to / 5.0).floor(), (from / 5.0).floor())
    }

    /// Moves the electrons that are late at stage 1 into the packets behind.
    fn defer(&self, row: usize, packets: &mut Vec<f64>) {
        packets.resize(self.packets(), 0.0);
        let mut rng = self.draws(Branch::SerialLoss, row).rng();
        // From the right, so that an electron moves only once.
        for (place, loss) in self.serial_loss.iter().enumerate().rev() {
            let late = loss.of_packet(packets[place], &mut rng);
            packets[place] -= late;
            packets[place + 1] += late;
        }
    }

    fn draws(&self, branch: Branch, row: usize) -> Stream {
        self.stream.branch(branch as usize).branch(row)
    }
}

fn check_shape<T>(setting: &'static str, map: &Array2<T>, active: usize) -> Result<()> {
    let (rows, columns) = map.dim();
    if rows > 0 && columns == active {
        return Ok(());
    }
    let needed = format!("needs a row or more of the {active} active columns");
    Err(Error::misfit(setting, format!("the map has {rows} × {columns} pixels, and {needed}")))
}

fn serial_loss(simulation: &Simulation) -> Result<Vec<Loss>> {
    let (active, cti) = (simulation.sensor.amplifiers()[0].active(), simulation.serial_cti);
    if !(0.0..=1.0).contains(&(cti * active.end as f64)) {
        let reason = format!("must be from 0 to 1 over the {} transfers, not {cti:?}", active.end);
        return Err(Error::setting("serial_cti", reason));
    }
    let losses = active.map(|column| Loss::new(cti * (column + 1) as f64));
    losses.filter_map(Result::transpose).collect()
}
