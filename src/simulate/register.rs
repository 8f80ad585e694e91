//! The electrons that each stage of the serial register sees.
//!
//! What happens on the way to a stage is drawn from that stage's last column leftwards. So every
//! later stage finds the same electrons, whichever of its columns are asked for.

use std::ops::Range;
use std::sync::Arc;

use super::charge::Charge;
use super::kind::{RowPart, Source};
use super::loss::Loss;
use super::random::{Branch, Stream};
use super::settings::Simulation;
use crate::error::{Result, not_negative};
use crate::geometry::overlap;

#[derive(Clone)]
pub(super) struct Register {
    stream: Stream,
    columns: usize,
    spacing: usize,
    is_continuous: bool,
    /// The columns in which stage 1 records the active area.
    active: Range<usize>,
    active_rows: usize,
    before_first_stage: Charge,
    between_stages: Charge,
    dark: Charge,
    stray: Vec<Arc<dyn Source>>,
    loss: Option<Loss>,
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
        Ok(Self {
            stream,
            columns: simulation.columns,
            spacing,
            is_continuous: simulation.sensor.is_continuous(),
            active: first.active(),
            active_rows: simulation.active_rows.unwrap_or(simulation.rows),
            before_first_stage: serial(first.transfers())?,
            between_stages: match simulation.stage_charge {
                Some(mean) => given("stage_charge", mean)?,
                None => serial(spacing)?,
            },
            dark: given("dark_current", simulation.dark_current)?,
            stray,
            loss: Loss::new(simulation.transfer_loss)?,
        })
    }

    /// Sets each pixel to the electrons of its packet.
    pub(super) fn read(&self, part: &RowPart, out: &mut [f64]) {
        self.by_origin(part, out, |part, out| match self.loss {
            Some(loss) => self.follow(loss, part, out),
            None => self.add_up(part, out),
        });
    }

    /// Visits the pixels by the row in which stage 1 records their packets. In a stream a row opens
    /// with packets of the one before it, whose columns then run on past its end.
    pub(super) fn by_origin(
        &self,
        part: &RowPart,
        mut out: &mut [f64],
        visit: impl Fn(&RowPart, &mut [f64]),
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
        let serial = self.draws(Branch::Serial, part);
        let later = self.columns + part.stage * self.spacing - part.columns.end;
        for origin in 0..=part.stage {
            let gained = if origin == 0 { &self.before_first_stage } else { &self.between_stages };
            gained.add(serial.branch(origin), later - origin * self.flushed(), out);
        }
        self.add_dark_and_stray(part, out);
    }

    /// Takes the row's packets from stage to stage, as far as the one that is read.
    fn follow(&self, loss: Loss, part: &RowPart, out: &mut [f64]) {
        // An electron falls at most one packet behind at each stage, so earlier packets than these
        // cannot reach the part. Some may have passed stage 1 before the row began.
        let count = part.stage * (self.spacing + 1) + self.columns - part.columns.start;
        let of_row_before = if self.is_continuous { count.saturating_sub(self.columns) } else { 0 };
        let mut rows =
            [(part.row.wrapping_sub(1), of_row_before), (part.row, count - of_row_before)].map(
                |(row, count)| {
                    let columns = self.columns.saturating_sub(count)..self.columns;
                    let (part, mut packets) =
                        (RowPart { row, stage: 0, columns }, vec![0.0; count]);
                    let serial = self.draws(Branch::Serial, &part).branch(0);
                    self.before_first_stage.add(serial, 0, &mut packets);
                    self.add_dark_and_stray(&part, &mut packets[count - part.columns.len()..]);
                    (part, packets)
                },
            );
        for stage in 1..=part.stage {
            let mut late = 0.0;
            for (part, packets) in rows.iter_mut().filter(|(_, packets)| !packets.is_empty()) {
                packets.truncate(packets.len() - self.flushed());
                let left = loss.transfer(self.draws(Branch::Loss, part).branch(stage), packets);
                packets[0] += std::mem::replace(&mut late, left);
                let serial = self.draws(Branch::Serial, part).branch(stage);
                self.between_stages.add(serial, 0, packets);
            }
        }
        out.copy_from_slice(&rows[1].1[part.stage - of_row_before..][..out.len()]);
    }

    fn add_dark_and_stray(&self, part: &RowPart, packets: &mut [f64]) {
        let (shift, start) = (part.stage * self.spacing, part.columns.start);
        let active = self.active.start + shift..self.active.end + shift;
        let lit = overlap(&active, &part.columns);
        if part.row < self.active_rows && !lit.is_empty() {
            let packets = &mut packets[lit.start - start..lit.end - start];
            self.dark.add(self.draws(Branch::Dark, part), active.end - lit.end, packets);
        }
        for source in &self.stray {
            source.add(part, packets);
        }
    }

    fn draws(&self, branch: Branch, part: &RowPart) -> Stream {
        self.stream.branch(branch as usize).branch(part.row)
    }
}
