//! Axes: their scales, limits, ticks and labels.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;

use crate::text;

const MOST_TICKS: usize = 9;
/// The letters that the names along one axis share.
const NAME_LETTERS: usize = 56;
const FEWEST_NAMES: usize = 5;
/// The share of the data's span that is left free at each end.
const PADDING: f64 = 0.04;

#[derive(Clone, Copy, PartialEq)]
enum Scale {
    Linear,
    Log,
    SignedLog,
}

impl Scale {
    fn forward(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Log => value.log10(),
            Self::SignedLog => value.asinh(),
        }
    }
}

/// A quantity and how it is laid out.
#[derive(Clone)]
pub struct Axis {
    name: String,
    unit: String,
    scale: Scale,
    limits: Option<Range<f64>>,
    names: Vec<String>,
}

impl Axis {
    /// A linear axis that fits the data. The unit may be empty.
    pub fn new(name: &str, unit: &str) -> Self {
        let (name, unit) = (name.into(), unit.into());
        Self { name, unit, scale: Scale::Linear, limits: None, names: Vec::new() }
    }

    /// Logarithmic: values that are not positive are not drawn.
    pub fn log(self) -> Self {
        Self { scale: Scale::Log, ..self }
    }

    /// Linear within ±1, and logarithmic beyond.
    pub fn signed_log(self) -> Self {
        Self { scale: Scale::SignedLog, ..self }
    }

    pub fn limits(self, limits: Range<f64>) -> Self {
        Self { limits: Some(limits), ..self }
    }

    /// Places 1, 2, … that bear these names, which may be a user's.
    pub fn named(self, names: impl IntoIterator<Item = String>) -> Self {
        let names: Vec<_> = names.into_iter().collect();
        Self { limits: Some(0.5..names.len() as f64 + 0.5), names, ..self }
    }

    pub(super) fn fit(&self, values: impl Iterator<Item = f64>) -> Ruler {
        let scale = self.scale;
        let (low, high) = match &self.limits {
            Some(limits) => (scale.forward(limits.start), scale.forward(limits.end)),
            None => {
                let places = values.map(|value| scale.forward(value)).filter(|at| at.is_finite());
                let ends = places.map(|at| (at, at)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
                let (low, high) = ends.unwrap_or_default();
                (low - PADDING * (high - low), high + PADDING * (high - low))
            }
        };
        let size = low.abs().max(high.abs());
        let room = match high - low {
            span if span > 1e-9 * size => 0.0,
            _ if size > 0.0 => size / 2.0,
            _ => 1.0,
        };
        let order = (size + room).log10().floor() as i32;
        let is_plain =
            scale != Scale::Linear || !self.names.is_empty() || (-2..=4).contains(&order);
        let exponent = if is_plain { 0 } else { order };
        let power = if exponent == 0 { String::new() } else { power_of_ten(exponent) };
        let label = match format!("{power} {}", self.unit).trim() {
            "" => self.name.clone(),
            unit => format!("{} ({unit})", self.name),
        };
        Ruler {
            label,
            scale,
            low: low - room,
            high: high + room,
            exponent,
            names: self.names.clone(),
        }
    }
}

/// An axis whose limits are settled.
#[derive(Clone)]
pub(super) struct Ruler {
    pub label: String,
    scale: Scale,
    /// The ends, after the scale.
    low: f64,
    high: f64,
    /// The power of ten that the label takes out of the ticks.
    exponent: i32,
    names: Vec<String>,
}

impl Ruler {
    /// From 0 at one end to 1 at the other.
    pub fn share(&self, value: f64) -> f64 {
        (self.scale.forward(value) - self.low) / (self.high - self.low)
    }

    pub fn holds(&self, value: f64) -> bool {
        (-1e-9..=1.0 + 1e-9).contains(&self.share(value))
    }

    /// The places whose names are shown: fewer, if they are long.
    fn named_places(&self) -> impl ExactSizeIterator<Item = usize> {
        let longest = self.names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
        let most = (NAME_LETTERS / (longest + 1)).max(FEWEST_NAMES);
        (1..self.names.len() + 1).step_by(self.names.len().div_ceil(most).max(1))
    }

    fn ticks(&self) -> Vec<f64> {
        if !self.names.is_empty() {
            return self.named_places().map(|place| place as f64).collect();
        }
        let decades = |decades: Range<i32>, steps: &[f64]| -> Vec<f64> {
            let ticks = decades.flat_map(|n| steps.iter().map(move |step| step * 10f64.powi(n)));
            ticks.filter(|&tick| self.holds(tick)).collect()
        };
        match self.scale {
            Scale::Linear => RangedCoordf64::from(self.low..self.high).key_points(MOST_TICKS),
            Scale::Log => {
                let steps: &[f64] = if self.high - self.low < 1.5 { &[1., 2., 5.] } else { &[1.] };
                decades(self.low.floor() as i32..self.high.ceil() as i32 + 1, steps)
            }
            Scale::SignedLog => [decades(0..1, &[0.0]), decades(0..16, &[-1.0, 1.0])].concat(),
        }
    }
}

impl Ranged for Ruler {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let share = self.share(*value);
        let share = if share.is_nan() { 0.0 } else { share.clamp(0.0, 1.0) };
        from + (share * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks() }
    }

    fn range(&self) -> Range<f64> {
        match self.scale {
            Scale::Linear => self.low..self.high,
            Scale::Log => 10f64.powf(self.low)..10f64.powf(self.high),
            Scale::SignedLog => self.low.sinh()..self.high.sinh(),
        }
    }
}

impl ValueFormatter<f64> for Ruler {
    fn format_ext(&self, value: &f64) -> String {
        if let Some(name) = self.names.get((*value as usize).wrapping_sub(1)) {
            return text::label(name, NAME_LETTERS / self.named_places().len());
        }
        if self.scale == Scale::Log && !(0.09..1001.0).contains(value) {
            return scientific(*value);
        }
        // Adding 0 turns −0 into 0.
        let rounded = (value / 10f64.powi(self.exponent) * 1e9).round() / 1e9 + 0.0;
        rounded.to_string().replace('-', "−")
    }
}

/// A positive number to three digits: `10⁻⁴`, or `2.5·10⁻⁴`.
pub fn scientific(value: f64) -> String {
    let exponent = (value * 1.0005).log10().floor() as i32;
    match (value / 10f64.powi(exponent) * 100.0).round() / 100.0 {
        1.0 => power_of_ten(exponent),
        digits => format!("{digits}·{}", power_of_ten(exponent)),
    }
}

fn power_of_ten(exponent: i32) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise = |c: char| c.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    "10".chars().chain(exponent.to_string().chars().map(raise)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_power_of_ten_moves_from_the_ticks_to_the_label() {
        let ruler = Axis::new("charge", "e⁻").fit([-1e-4, f64::NAN, 3e-4].into_iter());
        assert_eq!(ruler.label, "charge (10⁻⁴ e⁻)");
        assert_eq!(ruler.format_ext(&-0.5e-4), "−0.5");
        assert_eq!(scientific(2.5e-12), "2.5·10⁻¹²");
    }

    #[test]
    fn one_value_or_none_still_gives_ticks() {
        for axis in [Axis::new("", ""), Axis::new("", "").log()] {
            for values in [vec![], vec![0.0], vec![3e-7; 2], vec![f64::INFINITY]] {
                assert!(!axis.fit(values.iter().copied()).ticks().is_empty(), "{values:?}");
            }
        }
    }
}
