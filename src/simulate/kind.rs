//! What describes a kind of noise.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::random::Stream;
use crate::error::{Error, Result};
use crate::geometry::{MAX_AMPLIFIERS, Sensor};

/// The frame that a noise is prepared for.
#[derive(Clone, Copy)]
pub(super) struct Scene<'a> {
    pub sensor: &'a Sensor,
    pub columns: usize,
    /// This noise's own.
    pub stream: Stream,
}

/// Some columns of one row of one amplifier.
pub(super) struct RowPart {
    pub row: usize,
    /// From 0.
    pub stage: usize,
    /// Those of a source [in the packets](Source::is_in_packets) may run on into the next row.
    pub columns: Range<usize>,
}

/// A noise that is prepared for one frame.
pub(super) trait Source: Send + Sync {
    /// Adds it, in electrons. A pixel's share must not depend on which columns are asked for.
    fn add(&self, part: &RowPart, pixels: &mut [f64]);

    /// Whether it is whole electrons that are made before stage 1, and so undergo transfer loss.
    fn is_charge(&self) -> bool {
        false
    }

    /// Whether it travels with the packets, and so reaches the later stages of a stream in the next row.
    fn is_in_packets(&self) -> bool {
        false
    }
}

impl<F: Fn(&RowPart, &mut [f64]) + Send + Sync> Source for F {
    fn add(&self, part: &RowPart, pixels: &mut [f64]) {
        self(part, pixels);
    }
}

/// Marks a source that [is charge](Source::is_charge).
pub(super) struct AsCharge<S>(pub S);

impl<S: Source> Source for AsCharge<S> {
    fn add(&self, part: &RowPart, pixels: &mut [f64]) {
        self.0.add(part, pixels);
    }

    fn is_charge(&self) -> bool {
        true
    }
}

/// Marks a source that [is in the packets](Source::is_in_packets), and undergoes no loss.
pub(super) struct InPackets<S>(pub S);

impl<S: Source> Source for InPackets<S> {
    fn add(&self, part: &RowPart, pixels: &mut [f64]) {
        self.0.add(part, pixels);
    }

    fn is_in_packets(&self) -> bool {
        true
    }
}

/// The values that a setting takes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Domain {
    Between(f64, f64),
    WholeUpTo(usize),
    /// A stage of the sensor, or 0.
    Stage,
    /// A number of equal groups of the sensor's amplifiers.
    Groups,
    /// One of these words, held as its index.
    Words(&'static [&'static str]),
}

/// A setting of a [`Noise`](super::Noise). It displays as `key=value`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct NoiseSetting {
    key: &'static str,
    value: f64,
    domain: Domain,
    help: &'static str,
}

impl NoiseSetting {
    pub(super) const fn new(
        key: &'static str,
        value: f64,
        domain: Domain,
        help: &'static str,
    ) -> Self {
        Self { key, value, domain, help }
    }

    pub(super) fn key(&self) -> &'static str {
        self.key
    }

    /// Its meaning and unit, in a few words.
    pub fn help(&self) -> &'static str {
        self.help
    }

    pub(super) fn value(&self) -> f64 {
        self.value
    }

    pub(super) fn check_against(&self, sensor: &Sensor) -> Result<()> {
        let stages = sensor.amplifiers().len();
        if self.domain == Domain::Stage && self.value > stages as f64 {
            return Err(wrong(format!("{self} is past the sensor's last stage, {stages}")));
        }
        if self.domain == Domain::Groups && !stages.is_multiple_of(self.value as usize) {
            return Err(wrong(format!("{self} does not divide the sensor's {stages} amplifiers")));
        }
        Ok(())
    }

    pub(super) fn set(&mut self, text: &str) -> Result<()> {
        let whole = |least: usize, most: usize| {
            let value = text.parse().ok().filter(|n| (least..=most).contains(n));
            (value.map(|n: usize| n as f64), format!("a whole number from {least} to {most}"))
        };
        let (value, wanted) = match self.domain {
            Domain::Between(low, high) => (
                text.parse().ok().filter(|value| (low..=high).contains(value)),
                format!("a number from {low:?} to {high:?}"),
            ),
            Domain::WholeUpTo(most) => whole(0, most),
            Domain::Stage => whole(0, MAX_AMPLIFIERS),
            Domain::Groups => whole(1, MAX_AMPLIFIERS),
            Domain::Words(words) => {
                (words.iter().position(|&word| word == text).map(|n| n as f64), words.join(" or "))
            }
        };
        self.value =
            value.ok_or_else(|| wrong(format!("{} must be {wanted}, not {text:?}", self.key)))?;
        Ok(())
    }
}

impl fmt::Display for NoiseSetting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.domain {
            Domain::Words(words) => write!(f, "{}={}", self.key, words[self.value as usize]),
            _ => write!(f, "{}={}", self.key, self.value),
        }
    }
}

/// A kind of noise.
pub(super) struct Kind {
    pub name: &'static str,
    pub help: &'static str,
    pub defaults: &'static [NoiseSetting],
    /// Takes the values in the order of `defaults`.
    pub prepare: fn(&[f64], Scene<'_>) -> Arc<dyn Source>,
}

pub(super) fn wrong(reason: String) -> Error {
    Error::setting("noise", reason)
}
