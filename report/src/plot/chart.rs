//! What a panel shows.

use masccd_cov::Measurement;
use plotters::style::RGBColor;

use super::axis::Axis;
use super::raster::Raster;

/// How a series is drawn.
#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Dots,
    Rings,
    /// They point down, as upper limits do.
    Triangles,
    /// They point up, to values beyond the axis.
    Arrowheads,
    /// They point right, as lower bounds on x do.
    Rightwards,
    /// Wide rings, around the marks of another series.
    Halos,
    Crosses,
    /// Thousands of small dots, behind all else.
    Cloud,
    Line,
    Dashes,
    /// Dots on a line.
    Joined,
    /// A tint of the whole height, between each two points in turn.
    Bands,
}

#[derive(Clone, Copy)]
pub(super) struct Point {
    pub x: f64,
    pub y: f64,
    /// Half the length of its bar.
    pub error: f64,
}

/// Points of one colour. One without a label stays out of the legend.
pub struct Series {
    pub(super) label: String,
    pub(super) mark: Mark,
    pub(super) colour: RGBColor,
    pub(super) points: Vec<Point>,
    pub(super) tags: Vec<String>,
}

impl Series {
    pub fn new(label: impl Into<String>, mark: Mark, colour: RGBColor) -> Self {
        Self { label: label.into(), mark, colour, points: Vec::new(), tags: Vec::new() }
    }

    /// Writes a text beside each point, which may be a user's.
    pub fn tags(self, tags: impl IntoIterator<Item = String>) -> Self {
        Self { tags: tags.into_iter().collect(), ..self }
    }

    /// Adds (x, y).
    pub fn points(self, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.bars(points.into_iter().map(|(x, y)| (x, y, 0.0)))
    }

    /// Adds (x, y, the error of y).
    pub fn bars(mut self, points: impl IntoIterator<Item = (f64, f64, f64)>) -> Self {
        self.points.extend(points.into_iter().map(|(x, y, error)| Point { x, y, error }));
        self
    }

    /// Adds values with a bar of one standard error.
    pub fn measurements(self, points: impl IntoIterator<Item = (f64, Measurement)>) -> Self {
        self.bars(points.into_iter().map(|(x, y)| (x, y.value, y.standard_error)))
    }

    /// Adds (from, to) for [`Mark::Bands`].
    pub fn spans(self, spans: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.steps(spans.into_iter().map(|(from, to)| (from, to, f64::NAN)))
    }

    /// Adds the outline of bins, each as (from, to, height).
    pub fn steps(self, bins: impl IntoIterator<Item = (f64, f64, f64)>) -> Self {
        self.points(bins.into_iter().flat_map(|(from, to, height)| [(from, height), (to, height)]))
    }
}

/// One panel of a figure.
pub struct Chart {
    pub(super) title: String,
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) series: Vec<Series>,
    pub(super) raster: Option<Raster>,
}

impl Chart {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, series: Vec::new(), raster: None }
    }

    /// Draws a series over those before it.
    pub fn with(mut self, series: Series) -> Self {
        self.series.push(series);
        self
    }

    /// The same, unless it has no points, and would only fill the legend.
    pub fn with_any(self, series: Series) -> Self {
        if series.points.is_empty() { self } else { self.with(series) }
    }

    /// Fills the axes, whose limits are to be those of the raster's outer edges.
    pub fn raster(self, raster: Raster) -> Self {
        Self { raster: Some(raster), ..self }
    }
}
