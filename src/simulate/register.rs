//! The electrons that each stage of the serial register sees.
//!
//! What happens on the way to a stage is drawn from that stage's last column leftwards. So every
//! later stage finds the same electrons, whichever of its columns are asked for.

use std::ops::Range;
use std::sync::Arc;

use super::active_area::ActiveArea;
use super::charge::Charge;
use super::kind::{RowPart, Source};
use super::loss::Loss;
use super::random::{Branch, Stream};
use super::settings::Simulation;
use crate::error::{Error, Result, not_negative};
use crate::geometry::overlap;

#[derive(Clone)]
pub(super) struct Register {
    stream: Stream,
    columns: usize,
    spacing: usize,
    is_continuous: bool,
    /// The columns in which stage 1 records the active area's charge.
    active: Range<usize>,
    active_rows: usize,
    before_first_stage: Charge,
    between_stages: Charge,
    area: ActiveArea,
    stray: Vec<Arc<dyn Source>>,
    /// For each gap between two stages.
    losses: Vec<Option<Loss>>,
}

/// The last packets of a row, as they stand at one stage.
pub(super) struct Journey {
    row: usize,
    stage: usize,
    /// In a stream, the last packets of the row before, whose late electrons reach this row.
    ahead: Vec<f64>,
    packets: Vec<f64>,
}

impl Register {
    /// `stray` are the sources that [are charge](Source::is_charge).
    pub(super) fn new(
        simulation: &Simulation,
        stream: Stream,
        stray: Vec<Arc<dyn Source>>,
    ) -> Result<Self> {
        let (first, spacing) = (simulation.sensor.amplifiers()[0], simulation.sensor.spacing());
        let per_transfer = not_negative("spurious_charge", simulation.spurious_charge)?;
        let serial = |transfers| Charge::new("spurious_charge", per_transfer * transfers as f64);
        let given = |setting, mean| Charge::new(setting, not_negative(setting, mean)?);
        let area = ActiveArea::new(simulation, stream)?;
        Ok(Self {
            stream,
            columns: simulation.columns,
            spacing,
            is_continuous: simulation.sensor.is_continuous(),
            active: first.active().start..first.active().start + area.packets(),
            active_rows: simulation.active_rows.unwrap_or(simulation.rows),
            before_first_stage: serial(first.transfers())?,
            between_stages: match simulation.stage_charge {
                Some(mean) => given("stage_charge", mean)?,
                None => serial(spacing)?,
            },
            area,
            stray,
            losses: losses(simulation)?,
        })
    }

    /// Sets each pixel to the electrons of its packet.
    pub(super) fn read(&self, part: &RowPart, out: &mut [f64]) {
        self.by_origin(part, out, |part, out| match self.has_loss() {
            true => self.follow(&mut self.set_out(part.row, self.reach(part)), part, out),
            false => self.add_up(part, out),
        });
    }

    /// The same for a whole row whose stages are read in order. `journeys`, empty before stage 1, keep
    /// what the stages share, so that it is drawn only once.
    pub(super) fn read_in_turn(
        &self,
        part: &RowPart,
        journeys: &mut Vec<Journey>,
        out: &mut [f64],
    ) {
        if !self.has_loss() && self.area.is_plain() {
            return self.read(part, out);
        }
        let reach = self.columns + self.losses.len() * (self.flushed() + 1);
        self.by_origin(part, out, |part, out| {
            let known = journeys.iter().position(|journey| journey.row == part.row);
            let index = known.unwrap_or_else(|| {
                journeys.push(self.set_out(part.row, reach));
                journeys.len() - 1
            });
            self.follow(&mut journeys[index], part, out);
        });
    }

    fn has_loss(&self) -> bool {
        self.losses.iter().any(Option::is_some)
    }

    /// Visits the pixels by the row in which stage 1 records their packets. In a stream a row opens
    /// with packets of the one before it, whose columns then run on past its end.
    pub(super) fn by_origin(
        &self,
        part: &RowPart,
        mut out: &mut [f64],
        mut visit: impl FnMut(&RowPart, &mut [f64]),
    ) {
        if !self.is_continuous {
            return visit(part, out);
        }
        let (delay, mut column) = (part.stage * self.spacing, part.columns.start);
        while !out.is_empty() {
            let back = delay.saturating_sub(column).div_ceil(self.columns);
            let start = column + back * self.columns;
            let (own, rest) = out.split_at_mut(out.len().min(self.columns + delay - start));
            // The rows before the first are numbered from the top, and so are dark.
            let (row, columns) = (part.row.wrapping_sub(back), start..start + own.len());
            visit(&RowPart { row, stage: part.stage, columns }, own);
            (column, out) = (column + own.len(), rest);
        }
    }

    /// The packets that the end of a row leaves between two stages, if they are flushed.
    fn flushed(&self) -> usize {
        if self.is_continuous { 0 } else { self.spacing }
    }

    /// Without loss a packet keeps what it has gained, and its neighbours do not matter.
    fn add_up(&self, part: &RowPart, out: &mut [f64]) {
        out.fill(0.0);
        let serial = self.draws(Branch::Serial, part.row);
        let later = self.columns + part.stage * self.spacing - part.columns.end;
        for origin in 0..=part.stage {
            let gained = if origin == 0 { &self.before_first_stage } else { &self.between_stages };
            gained.add(serial.branch(origin), later - origin * self.flushed(), out);
        }
        self.add_active_and_stray(part, out);
    }

    /// How many packets, from the row's last at stage 1, may bring electrons to the part. An electron falls
    /// at most one packet behind at each stage. Some may have passed stage 1 before the row began.
    fn reach(&self, part: &RowPart) -> usize {
        part.stage * (self.spacing + 1) + self.columns - part.columns.start
    }

    /// So many packets at stage 1, up to the row's last.
    fn set_out(&self, row: usize, count: usize) -> Journey {
        let ahead = if self.is_continuous { count.saturating_sub(self.columns) } else { 0 };
        Journey {
            row,
            stage: 0,
            ahead: self.at_first_stage(row.wrapping_sub(1), ahead),
            packets: self.at_first_stage(row, count - ahead),
        }
    }

    fn at_first_stage(&self, row: usize, count: usize) -> Vec<f64> {
        let part =
            RowPart { row, stage: 0, columns: self.columns.saturating_sub(count)..self.columns };
        let mut packets = vec![0.0; count];
        self.before_first_stage.add(self.draws(Branch::Serial, row).branch(0), 0, &mut packets);
        self.add_active_and_stray(&part, &mut packets[count - part.columns.len()..]);
        packets
    }

    /// Takes the packets on from stage to stage, as far as the one that is read.
    fn follow(&self, journey: &mut Journey, part: &RowPart, out: &mut [f64]) {
        while journey.stage < part.stage {
            journey.stage += 1;
            let Journey { row, stage, ahead, packets } = journey;
            let late = self.cross_gap(row.wrapping_sub(1), *stage, ahead);
            self.cross_gap(*row, *stage, packets);
            packets[0] += late;
        }
        let to_the_last = self.reach(part) - part.stage * (self.flushed() + 1);
        out.copy_from_slice(&journey.packets[journey.packets.len() - to_the_last..][..out.len()]);
    }

    /// Brings a row's packets to this stage from the one before it. Returns the late electrons of the last.
    fn cross_gap(&self, row: usize, stage: usize, packets: &mut Vec<f64>) -> f64 {
        packets.truncate(packets.len().saturating_sub(self.flushed()));
        let draws = |branch| self.draws(branch, row).branch(stage);
        let late =
            self.losses[stage - 1].map_or(0.0, |loss| loss.transfer(draws(Branch::Loss), packets));
        self.between_stages.add(draws(Branch::Serial), 0, packets);
        late
    }

    fn add_active_and_stray(&self, part: &RowPart, packets: &mut [f64]) {
        let (shift, start) = (part.stage * self.spacing, part.columns.start);
        let active = self.active.start + shift..self.active.end + shift;
        let lit = overlap(&active, &part.columns);
        if part.row < self.active_rows && !lit.is_empty() {
            let packets = &mut packets[lit.start - start..lit.end - start];
            self.area.add(part.row, active.end - lit.end, packets);
        }
        for source in &self.stray {
            source.add(part, packets);
        }
    }

    fn draws(&self, branch: Branch, row: usize) -> Stream {
        self.stream.branch(branch as usize).branch(row)
    }
}

fn losses(simulation: &Simulation) -> Result<Vec<Option<Loss>>> {
    let gaps = simulation.sensor.amplifiers().len() - 1;
    match simulation.transfer_loss[..] {
        [for_all] => Ok(vec![Loss::new(for_all)?; gaps]),
        ref shares if shares.len() == gaps => shares.iter().copied().map(Loss::new).collect(),
        ref shares => {
            let (given, advice) = (shares.len(), "give one for all, or one for each");
            let reason = format!("{given} transfer losses are given for {gaps} gaps: {advice}");
            Err(Error::misfit("transfer_loss", reason))
        }
    }
}
