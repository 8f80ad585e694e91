//! From charts to SVG.

use std::collections::BTreeSet;
use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::Ruler;
use super::chart::{Chart, Mark, Point, Series};
use super::raster::Raster;
use crate::CannotDraw;
use crate::text;

// Lengths are in pixels.
const PANEL_WIDTH: u32 = 560;
const LONE_PANEL_WIDTH: u32 = 860;
const PLOT_HEIGHT: u32 = 420;
const TITLE_HEIGHT: u32 = 44;
const CAPTION_HEIGHT: u32 = 30;
const LEGEND_ROW: u32 = 22;
const X_LABELS: u32 = 52;
const Y_LABELS: u32 = 76;
const MARGIN: u32 = 12;
const COLOUR_BAR: u32 = 110;
const TINT: f64 = 0.15;
const TEXT: f64 = 15.0;
/// The viewer chooses the font, so its letters are taken to be this share of its size wide.
const LETTER_WIDTH: f64 = 0.56;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Ruler, Ruler>>;
type Drawn<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// The charts side by side under a title. Any text may be a user's.
pub fn figure(title: &str, charts: &[Chart]) -> Result<String, CannotDraw> {
    draw_figure(title, charts).map_err(|error| CannotDraw(error.to_string()))
}

fn draw_figure(title: &str, charts: &[Chart]) -> Drawn<String> {
    let (panels, panel) = match charts.len() {
        0 | 1 => (1, LONE_PANEL_WIDTH),
        panels => (panels, PANEL_WIDTH),
    };
    let legend_rows = charts.iter().map(|chart| legend(chart).count().div_ceil(2)).max();
    let head = CAPTION_HEIGHT + LEGEND_ROW * legend_rows.unwrap_or(0) as u32;
    let size = (panel * panels as u32, TITLE_HEIGHT + head + PLOT_HEIGHT);

    // What plotters cannot write compactly goes under what it draws.
    let mut beneath = String::from("<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n");
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        let (top, rest) = root.split_vertically(TITLE_HEIGHT);
        heading(&top, title, 19.0, TITLE_HEIGHT)?;
        for (chart, area) in charts.iter().zip(rest.split_evenly((1, panels))) {
            let (head, body) = area.split_vertically(head);
            let head = head.margin(0, 0, Y_LABELS, bar_width(chart));
            heading(&head, &chart.title, 16.0, CAPTION_HEIGHT)?;
            draw_legend(&head, chart)?;
            beneath += &draw_chart(&body, chart)?;
        }
        root.present()?;
    }
    let (opening, rest) = svg.split_once('\n').ok_or("the picture is empty")?;
    Ok(format!("{opening}\n{beneath}{rest}"))
}

fn bar_width(chart: &Chart) -> u32 {
    if chart.raster.is_some() { COLOUR_BAR } else { 0 }
}

fn font(size: f64) -> TextStyle<'static> {
    // Plotters divides the size by this.
    ("sans-serif", size * 1.24).into()
}

fn fitted(text: &str, size: f64, width: u32) -> String {
    text::label(text, (f64::from(width) / (size * LETTER_WIDTH)) as usize)
}

fn heading(area: &Area, text: &str, size: f64, height: u32) -> Drawn {
    let width = area.dim_in_pixel().0;
    let style = font(size).pos(Pos::new(HPos::Center, VPos::Center));
    Ok(area.draw_text(&fitted(text, size, width), &style, (width as i32 / 2, height as i32 / 2))?)
}

fn legend(chart: &Chart) -> impl Iterator<Item = &Series> {
    chart.series.iter().filter(|series| !series.label.is_empty())
}

/// Above the axes, where it hides no data.
fn draw_legend(area: &Area, chart: &Chart) -> Drawn {
    const SIZE: f64 = TEXT - 1.0;
    let column = area.dim_in_pixel().0 / 2;
    let style = font(SIZE).pos(Pos::new(HPos::Left, VPos::Center));
    for (place, series) in (0..).zip(legend(chart)) {
        let x = (place % 2 * column) as i32;
        let y = (CAPTION_HEIGHT + place / 2 * LEGEND_ROW + LEGEND_ROW / 2) as i32;
        draw_band(area, series, [(x, y - 7), (x + 22, y + 7)])?;
        draw_line(area, series, vec![(x, y), (x + 22, y)])?;
        draw_dot(area, series, (x + 11, y))?;
        area.draw_text(&fitted(&series.label, SIZE, column - 28), &style, (x + 28, y))?;
    }
    Ok(())
}

fn draw_band(area: &Area, series: &Series, corners: [(i32, i32); 2]) -> Drawn {
    if series.mark == Mark::Bands {
        area.draw(&Rectangle::new(corners, series.colour.mix(TINT).filled()))?;
    }
    Ok(())
}

fn draw_line(area: &Area, series: &Series, path: Vec<(i32, i32)>) -> Drawn {
    let stroke = series.colour.stroke_width(2);
    match series.mark {
        Mark::Line | Mark::Joined => area.draw(&PathElement::new(path, stroke))?,
        Mark::Dashes => {
            area.draw(&plotters::element::DashedPathElement::new(path, 6, 4, stroke))?
        }
        _ => (),
    }
    Ok(())
}

fn draw_dot(area: &Area, series: &Series, at: (i32, i32)) -> Drawn {
    match series.mark {
        Mark::Dots | Mark::Joined => area.draw(&Circle::new(at, 3, series.colour.filled()))?,
        Mark::Cloud => area.draw(&Circle::new(at, 2, series.colour.filled()))?,
        Mark::Rings => area.draw(&Circle::new(at, 5, series.colour.stroke_width(2)))?,
        Mark::Triangles | Mark::Arrowheads => {
            let down = if series.mark == Mark::Triangles { 1 } else { -1 };
            let corners = [(-5, -4), (5, -4), (0, 6)].map(|(x, y)| (at.0 + x, at.1 + down * y));
            area.draw(&Polygon::new(corners, series.colour.filled()))?
        }
        Mark::Rightwards => {
            let corners = [(-4, -5), (-4, 5), (6, 0)].map(|(x, y)| (at.0 + x, at.1 + y));
            area.draw(&Polygon::new(corners, series.colour.filled()))?
        }
        Mark::Halos => area.draw(&Circle::new(at, 9, series.colour.stroke_width(3)))?,
        Mark::Crosses => area.draw(&Cross::new(at, 4, series.colour.stroke_width(2)))?,
        Mark::Line | Mark::Dashes | Mark::Bands => (),
    }
    Ok(())
}

/// Returns the elements that belong beneath.
fn draw_chart(area: &Area, chart: &Chart) -> Drawn<String> {
    let points = || chart.series.iter().flat_map(|series| &series.points);
    let x = chart.x.fit(points().map(|point| point.x));
    let y = chart.y.fit(points().flat_map(|p| [p.y, p.y - p.error, p.y + p.error]));
    let (area, bar) = area.split_horizontally(area.dim_in_pixel().0 - bar_width(chart));
    let mut plot = ChartBuilder::on(&area)
        .margin(MARGIN)
        .x_label_area_size(X_LABELS)
        .y_label_area_size(Y_LABELS)
        .build_cartesian_2d(x.clone(), y.clone())?;
    draw_axes(&mut plot, &x.label, &y.label, chart.raster.is_none())?;

    let mut beneath = String::new();
    if let Some(raster) = &chart.raster {
        beneath += &raster.image(plot.plotting_area().get_pixel_range())?;
        beneath += &draw_colour_bar(&bar, raster)?;
    }
    let (left, top) = area.get_base_pixel();
    let pixel = |x: f64, y: f64| {
        let (across, down) = plot.backend_coord(&(x, y));
        (across - left, down - top)
    };
    for series in &chart.series {
        let shown = || series.points.iter().filter(|point| x.holds(point.x) && y.holds(point.y));
        if series.mark == Mark::Cloud {
            beneath += &cloud(series, shown().map(|p| plot.backend_coord(&(p.x, p.y))).collect());
            continue;
        }
        for [from, to] in series.points.as_chunks().0 {
            let corners = [pixel(from.x, f64::INFINITY), pixel(to.x, f64::NEG_INFINITY)];
            draw_band(&area, series, corners)?;
        }
        draw_line(&area, series, shown().map(|point| pixel(point.x, point.y)).collect())?;
        for &Point { x, y, error } in shown() {
            if error > 0.0 {
                let ends = [pixel(x, y - error), pixel(x, y + error)];
                area.draw(&PathElement::new(ends, series.colour))?;
            }
            draw_dot(&area, series, pixel(x, y))?;
        }
    }
    let tags = chart.series.iter().flat_map(|series| series.points.iter().zip(&series.tags));
    draw_tags(&area, tags.map(|(point, tag)| (pixel(point.x, point.y), tag.as_str())))?;
    Ok(beneath)
}

/// Each to the right of its point, or else to the left. One that would cover another is left out.
fn draw_tags<'a>(area: &Area, tags: impl Iterator<Item = ((i32, i32), &'a str)>) -> Drawn {
    const SIZE: f64 = TEXT - 4.0;
    const GAP: i32 = 11;
    const WIDEST: u32 = 120;
    let style = font(SIZE).pos(Pos::new(HPos::Left, VPos::Center)).color(&RGBColor(70, 70, 70));
    let mut taken: Vec<(Range<i32>, i32)> = Vec::new();
    for ((x, y), tag) in tags {
        let tag = fitted(tag, SIZE, WIDEST);
        let width = (tag.chars().count() as f64 * SIZE * LETTER_WIDTH) as i32;
        let is_free = |own: &Range<i32>| {
            taken.iter().all(|(other, at)| {
                f64::from((at - y).abs()) > SIZE || other.end < own.start || own.end < other.start
            })
        };
        if let Some(place) =
            [x + GAP..x + GAP + width, x - GAP - width..x - GAP].into_iter().find(is_free)
        {
            area.draw_text(&tag, &style, (place.start, y))?;
            taken.push((place, y));
        }
    }
    Ok(())
}

fn draw_axes(plot: &mut Plot, x: &str, y: &str, grid: bool) -> Drawn {
    let mut mesh = plot.configure_mesh();
    mesh.x_desc(fitted(x, TEXT, PANEL_WIDTH)).y_desc(fitted(y, TEXT, PLOT_HEIGHT));
    mesh.label_style(font(TEXT - 1.0)).axis_desc_style(font(TEXT)).set_all_tick_mark_size(5);
    Ok(mesh.bold_line_style(BLACK.mix(if grid { 0.08 } else { 0.0 })).draw()?)
}

fn draw_colour_bar(area: &Area, raster: &Raster) -> Drawn<String> {
    let ruler = raster.ruler();
    let mut plot = ChartBuilder::on(area)
        .margin_top(MARGIN)
        .margin_bottom(MARGIN + X_LABELS)
        .margin_right(MARGIN)
        .margin_left(MARGIN)
        .y_label_area_size(Y_LABELS - MARGIN)
        .build_cartesian_2d(ruler.clone(), ruler.clone())?;
    draw_axes(&mut plot, "", &ruler.label, false)?;
    Ok(raster.colour_bar(plot.plotting_area().get_pixel_range())?)
}

/// One path, whose round ends are the dots.
fn cloud(series: &Series, pixels: BTreeSet<(i32, i32)>) -> String {
    let RGBColor(red, green, blue) = series.colour;
    let dots: String = pixels.iter().map(|(x, y)| format!("M{x} {y}h0")).collect();
    format!(
        "<path stroke=\"rgb({red},{green},{blue})\" stroke-width=\"2.5\" \
         stroke-linecap=\"round\" d=\"{dots}\"/>\n"
    )
}
