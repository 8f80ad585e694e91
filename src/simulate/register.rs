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
        match self.loss {
            Some(loss) => self.follow(loss, part, out),
            None => self.add_up(part, out),
        }
    }

    /// Without loss a packet keeps what it has gained, and its neighbours do not matter.
    fn add_up(&self, part: &RowPart, out: &mut [f64]) {
        out.fill(0.0);
        let (serial, skip) = (self.draws(Branch::Serial, part), self.columns - part.columns.end);
        for origin in 0..=part.stage {
            let gained = if origin == 0 { &self.before_first_stage } else { &self.between_stages };
            gained.add(serial.branch(origin), skip + (part.stage - origin) * self.spacing, out);
        }
        self.add_dark_and_stray(part, out);
    }

    /// Takes the row's packets from stage to stage, as far as the one that is read.
    fn follow(&self, loss: Loss, part: &RowPart, out: &mut [f64]) {
        let (serial, late) = (self.draws(Branch::Serial, part), self.draws(Branch::Loss, part));
        // An electron falls at most one packet behind at each stage, so earlier packets than these
        // cannot reach the part. Some may have passed stage 1 before the row began.
        let ahead = part.stage * (self.spacing + 1);
        let mut packets = vec![0.0; ahead + self.columns - part.columns.start];
        self.before_first_stage.add(serial.branch(0), 0, &mut packets);

        let columns = part.columns.start.saturating_sub(ahead)..self.columns;
        let before_the_row = packets.len() - columns.len();
        let at_first_stage = RowPart { row: part.row, stage: 0, columns };
        self.add_dark_and_stray(&at_first_stage, &mut packets[before_the_row..]);

        for stage in 1..=part.stage {
            // The row ends before its last packets get here.
            packets.truncate(packets.len() - self.spacing);
            loss.transfer(late.branch(stage), &mut packets);
            self.between_stages.add(serial.branch(stage), 0, &mut packets);
        }
        out.copy_from_slice(&packets[part.stage..][..out.len()]);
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
