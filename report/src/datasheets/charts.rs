//! The pictures of datasheets.

use masccd_cov::Measurement;
use masccd_cov::calibrate::CurvePoint;
use masccd_cov::characterize::{DarkPoint, Datasheet, Figure, FlatPoint};

use super::sheet::{Decision, Sheet};
use crate::CannotDraw;
use crate::plot::{
    self, Axis, BLACK, BLUE, Chart, GREEN, GREY, Mark, ORANGE, PER_TRANSFER, RED, Series,
};

const SECONDS_A_DAY: f64 = 86_400.0;
/// More points than these are drawn small and without bars, which keeps a page small.
const MOST_BARS: usize = 60;
/// The spurious charges get a logarithmic axis if they span this factor.
const DECADES_FROM: f64 = 10.0;

/// A setting's place in the trade.
struct Place<'a> {
    sheet: &'a Sheet,
    well: f64,
    charge: Measurement,
}

impl<'a> Place<'a> {
    fn of(sheet: &'a Sheet) -> Option<Self> {
        let well =
            sheet.figures.full_well.map(|well| well.value).or(sheet.figures.full_well_at_least)?;
        Some(Self { sheet, well, charge: sheet.figures.spurious_charge? })
    }

    fn is_a_bound(&self) -> bool {
        self.sheet.figures.full_well.is_none()
    }

    fn tag(&self) -> String {
        let cards = self.sheet.figures.setting.cards();
        Vec::from_iter(cards.iter().map(|(_, value)| value.to_string())).join(", ")
    }
}

/// The settings that the picture of the trade cannot show.
pub fn missing_from_the_trade(decision: &Decision) -> usize {
    decision.sheets.iter().filter(|sheet| Place::of(sheet).is_none()).count()
}

/// Spurious charge against full well, with the limits on both.
pub fn trade(decision: &Decision) -> Result<String, CannotDraw> {
    let places = Vec::from_iter(decision.sheets.iter().filter_map(Place::of));
    let limits = |figure: Figure| {
        decision.limits.iter().filter(move |limit| limit.figure == figure).map(|limit| limit.number)
    };
    let wells = Span::of(places.iter().map(|place| place.well).chain(limits(Figure::FullWell)));
    let bars = places.iter().flat_map(|place| {
        [-1.0, 1.0].map(|side| place.charge.value + side * place.charge.standard_error)
    });
    let charges = Span::of(bars.chain(limits(Figure::SpuriousCharge)));
    let is_logarithmic = charges.low > 0.0 && charges.high > DECADES_FROM * charges.low;
    let (wells, charges) = (wells.padded(false), charges.padded(is_logarithmic));

    let y = Axis::new("spurious charge", PER_TRANSFER).limits(charges.low..charges.high);
    let x = Axis::new("full well", "e⁻").limits(wells.low..wells.high);
    let cards = decision.sheets[0].figures.setting.cards();
    let keywords = Vec::from_iter(cards.iter().map(|(keyword, _)| keyword.as_str())).join(", ");
    let title =
        if keywords.is_empty() { keywords } else { format!("Beside each point: {keywords}") };
    let mut chart = Chart::new(title, x, if is_logarithmic { y.log() } else { y });
    let of_wells = limits(Figure::FullWell).map(|well| [(well, charges.low), (well, charges.high)]);
    let of_charges =
        limits(Figure::SpuriousCharge).map(|charge| [(wells.low, charge), (wells.high, charge)]);
    for (at, line) in of_wells.chain(of_charges).enumerate() {
        chart = chart.with(
            Series::new(if at == 0 { "limit" } else { "" }, Mark::Dashes, BLACK).points(line),
        );
    }

    let passes = if decision.limits.is_empty() { "measured" } else { "passes" };
    for (label, passing, colour) in [(passes, true, BLUE), ("fails", false, RED)] {
        for (is_a_bound, mark, more) in
            [(false, Mark::Dots, ""), (true, Mark::Rightwards, ", with at least this well")]
        {
            let own = || {
                places.iter().filter(|place| {
                    (place.sheet.figures.passes, place.is_a_bound()) == (passing, is_a_bound)
                })
            };
            let series = Series::new(format!("{label}{more}"), mark, colour)
                .measurements(own().map(|place| (place.well, place.charge)));
            chart = chart.with_any(series.tags(own().map(Place::tag)));
        }
    }
    let best = places.iter().filter(|place| place.sheet.figures.best && decision.sheets.len() > 1);
    chart = chart.with_any(
        Series::new("best", Mark::Halos, GREEN)
            .points(best.map(|place| (place.well, place.charge.value))),
    );
    plot::figure("The trade: spurious charge against full well", &[chart])
}

/// The ends of an axis.
#[derive(Clone, Copy)]
struct Span {
    low: f64,
    high: f64,
}

impl Span {
    fn of(values: impl Iterator<Item = f64> + Clone) -> Self {
        Self {
            low: values.clone().reduce(f64::min).unwrap_or(0.0),
            high: values.reduce(f64::max).unwrap_or(1.0),
        }
    }

    /// With room for the tags.
    fn padded(self, is_logarithmic: bool) -> Self {
        const PADDING: f64 = 0.1;
        if is_logarithmic {
            let factor = (self.high / self.low).powf(PADDING / 2.0);
            return Self { low: self.low / factor, high: self.high * factor };
        }
        let room = PADDING * (self.high - self.low).max(0.5 * self.high.abs());
        Self { low: self.low - room, high: self.high + room }
    }
}

/// Those of one setting that have any points.
pub fn of_setting(figures: &Datasheet) -> Vec<Chart> {
    [photon_transfer(figures), dark_charge(figures), loss_by_gap(figures)]
        .into_iter()
        .flatten()
        .collect()
}

fn photon_transfer(figures: &Datasheet) -> Option<Chart> {
    let curve = &figures.calibration.curve;
    let highest = curve.iter().map(|point| point.level).reduce(f64::max)?;
    let top = 1.1 * highest;
    // Frames of different scenes have any variance, which would flatten the rest.
    let place = |point: &CurvePoint| (point.level, point.variance.value.clamp(0.0, top));
    let those =
        |is_used: bool| curve.iter().filter(move |point| point.is_used == is_used).map(place);
    let marks =
        if curve.len() > MOST_BARS { [Mark::Cloud; 2] } else { [Mark::Dots, Mark::Crosses] };
    let well = figures.full_well.iter().flat_map(|well| [(well.value, 0.0), (well.value, top)]);
    let (x, y) = (
        Axis::new("level", "e⁻").limits(0.0..top),
        Axis::new("variance", "e⁻²").limits(-0.03 * top..top),
    );
    let chart = Chart::new("Photon transfer", x, y)
        .with(Series::new("shot noise", Mark::Line, GREY).points([(0.0, 0.0), (top, top)]))
        .with_any(Series::new("full well", Mark::Dashes, GREY).points(well));
    Some(
        chart
            .with_any(Series::new("used for gains", marks[0], BLUE).points(those(true)))
            .with_any(Series::new("left out", marks[1], RED).points(those(false))),
    )
}

fn dark_charge(figures: &Datasheet) -> Option<Chart> {
    let used = || figures.darks.iter().filter(|dark| dark.is_used);
    let longest = figures.darks.iter().map(|dark| dark.seconds).reduce(f64::max)?;
    let bars = used().flat_map(|dark| {
        [-1.0, 1.0].map(|side| dark.charge.value + side * dark.charge.standard_error)
    });
    let span = Span::of(bars.chain([0.0])).padded(false);
    let those = |frames: usize| {
        used()
            .filter(move |dark| dark.names.len() == frames)
            .map(|dark| (dark.seconds, dark.charge))
    };
    let left_out = figures.darks.iter().filter(|dark| !dark.is_used);
    let at_most = |dark: &DarkPoint| (dark.seconds, dark.charge.value.clamp(span.low, span.high));
    let line =
        figures.dark_rate.zip(figures.parallel_charge).into_iter().flat_map(|(rate, charge)| {
            [0.0, longest].map(|seconds| {
                (
                    seconds,
                    (charge.value + rate.value * seconds / SECONDS_A_DAY)
                        .clamp(span.low, span.high),
                )
            })
        });
    let y = Axis::new("charge", "e⁻/pixel").limits(span.low..span.high);
    Some(
        Chart::new("Dark charge", Axis::new("exposure", "s"), y)
            .with_any(Series::new("fit", Mark::Line, GREY).points(line))
            .with_any(Series::new("a frame's level", Mark::Dots, BLUE).measurements(those(1)))
            .with_any(Series::new("a pair's noise", Mark::Rings, ORANGE).measurements(those(2)))
            .with_any(Series::new("left out", Mark::Crosses, RED).points(left_out.map(at_most))),
    )
}

fn loss_by_gap(figures: &Datasheet) -> Option<Chart> {
    let places = |losses: &[Option<Measurement>]| {
        Vec::from_iter(
            (1..).map(f64::from).zip(losses).filter_map(|(gap, loss)| Some((gap, (*loss)?))),
        )
    };
    let of_flats = |is_used: bool| {
        let flats =
            figures.flats.iter().filter(move |flat: &&FlatPoint| flat.remark.is_none() == is_used);
        flats.flat_map(|flat| places(&flat.stage_loss)).map(|(gap, loss)| (gap, loss.value))
    };
    let means = places(&figures.stage_loss);
    means.first()?;
    let bars = means
        .iter()
        .flat_map(|(_, loss)| [-2.0, 2.0].map(|side| loss.value + side * loss.standard_error));
    let span = Span::of(bars.chain([0.0])).padded(false);
    let within = |(gap, loss): (f64, f64)| (gap, loss.clamp(span.low, span.high));
    let x = Axis::new("gap after stage", "")
        .named((1..=figures.stage_loss.len()).map(|stage| stage.to_string()));
    Some(
        Chart::new(
            "Loss by gap",
            x,
            Axis::new("share left behind", "").limits(span.low..span.high),
        )
        .with_any(Series::new("one flat", Mark::Cloud, GREY).points(of_flats(true).map(within)))
        .with_any(Series::new("left out", Mark::Crosses, RED).points(of_flats(false).map(within)))
        .with(Series::new("mean, ±1 error", Mark::Dots, BLUE).measurements(means)),
    )
}
