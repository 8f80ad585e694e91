//! The value of the header card by which frames are grouped.

use std::cmp::Ordering;
use std::fmt;

use masccd_cov::Frame;
use masccd_cov::fits::{FitsFrame, Keyword};
use masccd_cov::geometry::Image;
use serde::Serialize;

use crate::commands::fault::Fault;
use crate::commands::natural;

/// Whole numbers from here on would share a float with their neighbours, and so are kept as text.
const INEXACT: u128 = 1 << 53;

/// Numbers come first and by size, then texts in natural order.
#[derive(Clone, Serialize)]
#[serde(untagged)]
pub enum Setting {
    Number(f64),
    Text(String),
}

pub fn keyword(text: &str) -> Result<String, &'static str> {
    match text.trim() {
        name if name.is_empty() || name.starts_with("--") => Err("must name a header card"),
        name => Ok(name.to_owned()),
    }
}

impl Setting {
    /// The value on which all images that have the card agree.
    pub fn read(frame: &FitsFrame, keyword: &str) -> Result<Self, Fault> {
        let images = (0..frame.extent().images).map(Image::from_index);
        let cards = images.filter_map(|image| frame.image_keyword(image, keyword));
        let values = cards.map(|card| Self::of(&card)).collect::<Result<Vec<_>, _>>()?;
        let reason = match values.first() {
            None => format!("the header has no card {keyword}"),
            Some(Self::Text(text)) if text.is_empty() => format!("the card {keyword} has no value"),
            Some(first) => match values.iter().find(|&other| other != first) {
                Some(other) => format!("the images disagree on {keyword}: {first} and {other}"),
                None => return Ok(first.clone()),
            },
        };
        Err(Fault::Own(format!("{reason} (see --group-by)")))
    }

    fn of(card: &Keyword) -> masccd_cov::Result<Self> {
        let text = card.text()?.trim();
        let is_inexact = text.parse().is_ok_and(|whole: i128| whole.unsigned_abs() >= INEXACT);
        Ok(match card.number() {
            // Adding 0 turns −0 into 0.
            Ok(number) if !is_inexact => Self::Number(number + 0.0),
            _ => Self::Text(text.to_owned()),
        })
    }

    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Text(_) => None,
        }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(n) if *n == 0.0 || (1e-5..1e16).contains(&n.abs()) => write!(f, "{n}"),
            Self::Number(n) => write!(f, "{n:e}"),
            Self::Text(text) => f.write_str(text),
        }
    }
}

impl Ord for Setting {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.total_cmp(b),
            (Self::Number(_), Self::Text(_)) => Ordering::Less,
            (Self::Text(_), Self::Number(_)) => Ordering::Greater,
            (Self::Text(a), Self::Text(b)) => natural::order(a.as_bytes(), b.as_bytes()),
        }
    }
}

impl PartialOrd for Setting {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Setting {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Setting {}
