//! The part of a frame that covariances are taken over.

use std::ops::Range;

use super::accumulator::Accumulator;
use super::lag::{Covariance, Lag};
use super::moments::Moments;
use crate::block::{Grid, Kernel, Layout, Term, fold_blocks};
use crate::error::{Error, Result};
use crate::frame::Tally;
use crate::frame::{Extent, Frame};
use crate::geometry::{Amplifier, MAX_COLUMNS, Sensor, Span, Stage, overlap, why_row_too_long};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Area {
    Overscan,
    /// The overscan, and the empty packets that open the next row.
    Stream,
    Active,
    Aligned,
}

/// A window for each stage of a sensor, cut to chosen rows and columns.
///
/// ```
/// use masccd_cov::{Sensor, covariance::Region};
///
/// let sensor = Sensor::paper();
/// let region = Region::overscan(&sensor).rows(5..).columns(..880);
/// assert_eq!(region.window(sensor.amplifiers()[1], 900), 512 + 15..880);
/// ```
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Region {
    sensor: Sensor,
    area: Area,
    rows: Span,
    columns: Span,
    packets: Span,
}

/// What one pass over a region gives.
pub(super) struct Measured {
    pub covariances: Vec<Covariance>,
    /// Each stage's pixel variance, or `None` for an amplifier that is excluded or dead.
    pub variances: Vec<Option<f64>>,
}

impl Region {
    fn new(sensor: &Sensor, area: Area) -> Self {
        let (rows, columns, packets) = Default::default();
        Self { sensor: sensor.clone(), area, rows, columns, packets }
    }

    /// Each stage's overscan.
    pub fn overscan(sensor: &Sensor) -> Self {
        Self::new(sensor, Area::Overscan)
    }

    /// The same overscan with the empty packets that open the next row, if the sensor is continuous.
    /// Its windows lie in [joined](crate::block::Joined) rows.
    pub(crate) fn with_row_start(self) -> Self {
        if self.sensor.is_continuous() { Self { area: Area::Stream, ..self } } else { self }
    }

    /// Each stage's active columns.
    pub fn active(sensor: &Sensor) -> Self {
        Self::new(sensor, Area::Active)
    }

    /// The same packets in every stage, wherever they lie: [`columns`](Self::columns) then names
    /// them as stage 1 records them, and stage i's window lies `(i − 1)·N_p` further on.
    pub(crate) fn aligned(sensor: &Sensor) -> Self {
        Self::new(sensor, Area::Aligned)
    }

    /// Keeps only these rows, from 0.
    pub fn rows(self, rows: impl Into<Span>) -> Self {
        Self { rows: rows.into(), ..self }
    }

    /// Keeps only these columns of each image, from 0.
    pub fn columns(self, columns: impl Into<Span>) -> Self {
        Self { columns: columns.into(), ..self }
    }

    /// Keeps only these packets of the overscan, by the columns in which stage 1 records them.
    pub(crate) fn packets(self, packets: Span) -> Self {
        Self { packets, ..self }
    }

    /// An amplifier's window in a frame of this many columns. It may be empty.
    pub fn window(&self, amplifier: Amplifier, columns: usize) -> Range<usize> {
        let (cut, delay) =
            (self.columns.within(columns), amplifier.stage().index() * self.sensor.spacing());
        let delayed = |packets: Range<usize>| {
            let moved = packets.start.saturating_add(delay)..packets.end.saturating_add(delay);
            overlap(&moved, &(0..columns))
        };
        match self.area {
            Area::Overscan => {
                let packets = delayed(self.packets.within(columns));
                overlap(&overlap(&amplifier.overscan(columns), &packets), &cut)
            }
            Area::Stream => {
                let packets = self.packets.within(columns + self.sensor.prescan());
                let empty = amplifier.transfers().max(packets.start.saturating_add(delay))
                    ..packets.end + delay;
                let next_row = cut.start + columns..cut.end + columns;
                match [cut, next_row].map(|cut| overlap(&empty, &cut)) {
                    [before, after] if after.is_empty() => before,
                    [before, after] if before.is_empty() => after,
                    [before, after] => before.start..after.end,
                }
            }
            Area::Active => overlap(&amplifier.active(), &cut),
            Area::Aligned => delayed(cut),
        }
    }

    /// Measures the covariances at these lags by Eq. (16), in one pass over the frame.
    ///
    /// # Errors
    /// [`Error::Shape`] if the frame is not this sensor's; [`Error::EmptyWindow`] if the region
    /// misses it; [`Error::Setting`] for a stage that is excluded or past the last; and whatever
    /// reading the frame gives.
    pub fn covariances(
        &self,
        frame: &(impl Frame + ?Sized),
        lags: &[Lag],
    ) -> Result<Vec<Covariance>> {
        Ok(self.measure(&frame, lags)?.covariances)
    }

    pub(super) fn measure(&self, frame: &dyn Frame, lags: &[Lag]) -> Result<Measured> {
        let extent = frame.extent();
        let (layout, rows) = (self.layout(extent)?, self.chosen_rows(extent.rows)?);
        let channel = |stage: Stage| {
            let missing = || format!("stage {stage} is excluded or past the last");
            let at = layout.channels.iter().position(|channel| channel.amplifier.stage() == stage);
            at.ok_or_else(|| Error::setting("lags", missing()))
        };
        let term = |lag: &Lag| {
            Ok(Term::new(channel(lag.pair().i())?, channel(lag.pair().j())?, lag.pixels()))
        };
        let terms = lags.iter().map(term).chain(layout.variance_terms().map(Ok));
        let kernel = Kernel::new(&layout, terms.collect::<Result<_>>()?);
        let zeros = Accumulator::new(&kernel).moments;
        let bytes = kernel.terms.len() * size_of::<Moments>();
        let tally = Tally::begin(frame.watched_by(), "rows of covariances", rows.len());
        let blocks = Grid::through(rows.start).blocks(rows);
        let mut all = fold_blocks(&layout, blocks, zeros, bytes, |rows, block| {
            let mut sums = Accumulator::new(&kernel);
            tally.count(rows.len(), || block.stream(frame, rows, |run| sums.add(run)))?;
            Ok(sums.moments)
        })?;
        let covariance = |(&lag, moments): (&Lag, Moments)| Covariance {
            lag,
            count: moments.count as u64,
            value: moments.covariance(),
        };
        let mut variances = vec![None; extent.images];
        for (channel, moments) in layout.channels.iter().zip(all.split_off(lags.len())) {
            variances[channel.amplifier.stage().index()] = moments.living_variance();
        }
        Ok(Measured { covariances: lags.iter().zip(all).map(covariance).collect(), variances })
    }

    pub(crate) fn sensor(&self) -> &Sensor {
        &self.sensor
    }

    pub(crate) fn is_overscan(&self) -> bool {
        matches!(self.area, Area::Overscan | Area::Stream)
    }

    /// This region within single rows.
    pub(crate) fn without_row_start(self) -> Self {
        if self.area == Area::Stream { Self { area: Area::Overscan, ..self } } else { self }
    }

    pub(crate) fn row_span(&self) -> Span {
        self.rows
    }

    pub(crate) fn chosen_rows(&self, rows: usize) -> Result<Range<usize>> {
        let chosen = self.rows.checked("rows")?.within(rows);
        if chosen.is_empty() {
            return Err(Error::empty_window(format!(
                "rows {} lie outside the frame, which has {rows} rows",
                self.rows
            )));
        }
        Ok(chosen)
    }

    pub(crate) fn layout(&self, extent: Extent) -> Result<Layout> {
        let (images, amplifiers) = (extent.images, self.sensor.amplifiers().len());
        if images != amplifiers {
            return Err(Error::shape(format!(
                "the frame is {extent}, but the sensor has {amplifiers} amplifiers"
            )));
        }
        self.layout_for(extent.columns)
    }

    pub(crate) fn layout_for(&self, columns: usize) -> Result<Layout> {
        self.rows.checked("rows")?;
        self.columns.checked("columns")?;
        self.packets.checked("overscan_columns")?;
        if columns > MAX_COLUMNS {
            return Err(Error::shape(format!(
                "the frame has {columns} columns, and the limit is {MAX_COLUMNS}"
            )));
        }
        if let Some(reason) = why_row_too_long(self.sensor.amplifiers().len(), columns) {
            return Err(Error::shape(reason));
        }
        let mut layout = Layout::new(&self.sensor, |amplifier| self.window(amplifier, columns));
        let cut = self.columns.within(columns);
        layout.row_break = (self.area == Area::Stream).then_some(cut.end..columns + cut.start);
        let terms = layout.by_part(&layout.charge_terms());
        if terms.into_iter().all(|term| layout.columns(term).is_empty()) {
            return Err(Error::empty_window(self.why_empty(columns)));
        }
        Ok(layout)
    }

    fn why_empty(&self, columns: usize) -> String {
        let second = self.sensor.amplifiers_in_use()[1];
        if self.area == Area::Overscan && second.transfers() >= columns {
            return format!(
                "no overscan with this geometry: the frame has {columns} columns, and the overscan of stage {} would start at column {}; check the prescan ({}), the active columns ({}) and the spacing ({})",
                second.stage(),
                second.transfers(),
                self.sensor.prescan(),
                self.sensor.active_columns(),
                self.sensor.spacing(),
            );
        }
        if self.area == Area::Stream && self.sensor.active_columns() >= columns {
            return format!(
                "no empty packets with this geometry: the frame has {columns} columns, and {} are active",
                self.sensor.active_columns()
            );
        }
        let area = match self.area {
            Area::Overscan | Area::Stream => "overscan",
            Area::Active => "active area",
            Area::Aligned => "frame",
        };
        let cut = match self.packets == Span::default() {
            true => format!("columns {}", self.columns),
            false => format!("overscan columns {} and columns {}", self.packets, self.columns),
        };
        format!(
            "{cut} of {columns} hold no packet of the {area} that two stages both record: widen that cut"
        )
    }
}
