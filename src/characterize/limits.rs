//! Limits on a datasheet's figures, and the choice of the best setting.

use std::fmt;
use std::str::FromStr;

use super::datasheet::Datasheet;
use super::thresholds::TOO_CLOSE;
use crate::choices::choices;
use crate::doubt::{Doubt, Severity};
use crate::error::{Error, Result};
use crate::measurement::Measurement;
use crate::sorting::Order;

choices!(
    /// A figure of a [`Datasheet`], in the unit that it has there.
    Figure, "figure", {
        /// The spurious charge.
        SpuriousCharge = "spurious_charge",
        /// The full well. Its lower bound can keep a least limit too.
        FullWell = "full_well",
        /// That lower bound alone.
        FullWellAtLeast = "full_well_at_least",
        /// The serial CTI.
        SerialCti = "serial_cti",
        /// The loss in every gap.
        StageLoss = "stage_loss",
        /// The dark rate.
        DarkRate = "dark_rate",
        /// The parallel charge.
        ParallelCharge = "parallel_charge",
        /// The total of the stacked image's noise. A limit may call it `noise.total`.
        Noise = "noise",
        /// Its read noise.
        ReadNoise = "noise.read",
        /// The amplifiers' own part of that.
        IndependentNoise = "noise.independent",
        /// The rest of it.
        SharedNoise = "noise.shared",
        /// The shot noise of the spurious charge.
        SpuriousNoise = "noise.spurious_charge",
        /// The gain of every image in use.
        Gain = "gain",
    }
);

impl Figure {
    /// Those that take a sensor to measure.
    pub(super) const MEASURED: [Self; 7] = [
        Self::SpuriousCharge,
        Self::FullWell,
        Self::SerialCti,
        Self::StageLoss,
        Self::DarkRate,
        Self::ParallelCharge,
        Self::Noise,
    ];

    pub(super) fn names(figures: &[Self]) -> Vec<String> {
        figures.iter().map(|figure| figure.name().to_owned()).collect()
    }
}

/// The side of a [`Limit`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bound {
    /// The figure must be at least the number.
    Min,
    /// It must be at most that.
    Max,
}

/// What a setting must keep to pass. It parses from text such as `full_well >= 30000` or `serial_cti <= 1e-5`.
///
/// The figure's value decides, and not its error. A figure that is open, or that a suspect doubt touches, fails.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Limit {
    /// What is limited.
    pub figure: Figure,
    /// On which side.
    pub bound: Bound,
    /// It is finite, and is itself allowed.
    pub number: f64,
}

impl Limit {
    /// From a figure's [name](Figure::name).
    ///
    /// # Errors
    /// [`Error::Setting`] for an unknown name, or a number that is not finite.
    pub fn new(name: &str, bound: Bound, number: f64) -> Result<Self> {
        let setting = if bound == Bound::Min { "min" } else { "max" };
        let name = name.trim().to_ascii_lowercase().replace('-', "_");
        let figure = name.replace("noise.total", "noise").parse().map_err(|_| {
            let known = Figure::names(Figure::ALL).join(", ");
            Error::setting(setting, format!("{name:?} is no figure: choose from {known}"))
        })?;
        match number.is_finite() {
            true => Ok(Self { figure, bound, number }),
            false => Err(Error::setting(setting, format!("must be a finite number, not {number}"))),
        }
    }

    fn is_kept_by(self, value: f64) -> bool {
        match self.bound {
            Bound::Min => value >= self.number,
            Bound::Max => value <= self.number,
        }
    }
}

impl FromStr for Limit {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parted = |(sign, bound)| {
            let (name, number) = text.split_once(sign)?;
            Some(Self::new(name, bound, number.trim().parse().ok()?))
        };
        [(">=", Bound::Min), ("<=", Bound::Max)].into_iter().find_map(parted).unwrap_or_else(|| {
            Err(Error::setting(
                "limit",
                format!("must be NAME >= NUMBER or NAME <= NUMBER, not {text:?}"),
            ))
        })
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.bound == Bound::Min { ">=" } else { "<=" };
        write!(f, "{} {sign} {}", self.figure, crate::cards::Card::Number(self.number))
    }
}

/// One number of a figure, and what a reason calls it.
struct Value {
    name: String,
    found: Option<Measurement>,
}

impl Datasheet {
    /// Whether no suspect doubt touches this figure. Most doubts touch all, as all rest on the same settings and gains.
    pub fn is_sound_in(&self, figure: Figure) -> bool {
        self.doubt_of(figure).is_none()
    }

    fn doubt_of(&self, figure: Figure) -> Option<&Doubt> {
        let touches = |doubt: &&Doubt| match doubt {
            Doubt::DoubtfulFigures { figures, .. } => {
                figures.iter().any(|name| name == figure.name())
            }
            other => other.severity() == Severity::Suspect,
        };
        self.doubts.iter().find(touches)
    }

    fn total_noise(&self) -> Option<Measurement> {
        Some(Measurement { value: self.noise?.total, standard_error: self.noise_error? })
    }

    fn values(&self, figure: Figure) -> Vec<Value> {
        let plain =
            |value: Option<f64>| value.map(|value| Measurement { value, standard_error: 0.0 });
        let found = match figure {
            Figure::SpuriousCharge => self.spurious_charge,
            Figure::FullWell => self.full_well,
            Figure::FullWellAtLeast => plain(self.full_well_at_least),
            Figure::SerialCti => self.serial_cti,
            Figure::DarkRate => self.dark_rate,
            Figure::ParallelCharge => self.parallel_charge,
            Figure::Noise => self.total_noise(),
            Figure::ReadNoise => plain(self.noise.map(|noise| noise.read)),
            Figure::IndependentNoise => plain(self.noise.map(|noise| noise.independent)),
            Figure::SharedNoise => plain(self.noise.map(|noise| noise.shared)),
            Figure::SpuriousNoise => plain(self.noise.map(|noise| noise.spurious_charge)),
            Figure::StageLoss => {
                let gap = |(stage, &found)| Value {
                    name: format!("stage_loss from stage {stage} to {}", stage + 1),
                    found,
                };
                return (1_usize..).zip(&self.stage_loss).map(gap).collect();
            }
            Figure::Gain => match &self.calibration.gain {
                Some(gains) => {
                    let image =
                        |(image, &found)| Value { name: format!("gain of image {image}"), found };
                    return (1..)
                        .zip(gains)
                        .map(image)
                        .filter(|gain| gain.found.is_some())
                        .collect();
                }
                None => None,
            },
        };
        vec![Value { name: figure.name().to_owned(), found }]
    }

    /// Why it does not keep a limit, if it does not.
    fn why_not(&self, limit: Limit) -> Option<String> {
        let mut values = self.values(limit.figure);
        let is_open = |value: &Value| value.found.is_none();
        if (limit.figure, limit.bound) == (Figure::FullWell, Bound::Min) && is_open(&values[0]) {
            match self.full_well_at_least {
                Some(least) if limit.is_kept_by(least) => values.clear(),
                Some(least) => {
                    return Some(format!(
                        "{limit} is not shown: it is only known to be {least:.0} or more"
                    ));
                }
                None => {}
            }
        }
        let is_off =
            |value: &&Value| value.found.is_some_and(|found| !limit.is_kept_by(found.value));
        let distance =
            |value: &Value| value.found.map_or(0.0, |found| (found.value - limit.number).abs());
        let worst = values.iter().filter(is_off).max_by(|a, b| distance(a).total_cmp(&distance(b)));
        if let Some(Value { name, found: Some(found) }) = worst {
            return Some(match found.standard_error {
                0.0 => format!("{limit} fails: {name} is {:.4}", found.value),
                _ => format!("{limit} fails: {name} is {found}"),
            });
        }
        if let Some(Value { name, .. }) = values.iter().find(|value| is_open(value)) {
            return Some(format!("{limit} is not shown: the frames do not tell {name}"));
        }
        self.doubt_of(limit.figure)
            .map(|doubt| format!("{limit} is not shown: the figure is suspect ({})", doubt.kind()))
    }

    fn judge(&mut self, limits: &[Limit]) {
        self.reasons = limits.iter().filter_map(|&limit| self.why_not(limit)).collect();
        self.passes = self.reasons.is_empty();
        for limit in limits {
            let is_close = |found: Measurement| found.pull(limit.number).abs() < TOO_CLOSE;
            if self.values(limit.figure).iter().any(|value| value.found.is_some_and(is_close)) {
                self.notes
                    .push(format!("{limit} is decided by less than {TOO_CLOSE} standard errors"));
            }
        }
    }
}

/// Judges every datasheet, and marks the best.
pub(crate) fn decide(sheets: &mut [Datasheet], limits: &[Limit]) {
    sheets.iter_mut().for_each(|sheet| sheet.judge(limits));
    let noise = |(at, sheet): (usize, &Datasheet)| {
        Some((
            at,
            sheet.total_noise().filter(|_| sheet.passes && sheet.is_sound_in(Figure::Noise))?,
        ))
    };
    let mut ranked = Vec::from_iter(sheets.iter().enumerate().filter_map(noise));
    ranked.order_by(|a, b| a.1.value.total_cmp(&b.1.value));
    let [(best, least), others @ ..] = &ranked[..] else { return };
    sheets[*best].best = true;
    let is_close = |(_, noise): &&(usize, Measurement)| noise.less(*least).pull(0.0) < TOO_CLOSE;
    if let Some(&(rival, _)) = others.iter().find(is_close) {
        let note = format!(
            "{} passes too, and its noise is within {TOO_CLOSE} standard errors of this one's",
            sheets[rival].setting
        );
        sheets[*best].notes.push(note);
    }
}
