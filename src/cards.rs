//! The header cards by which frames are chosen and grouped.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result};
use crate::natural;

/// Whole numbers from here on would share a float with their neighbours, and so are kept as text.
const INEXACT: u128 = 1 << 53;

/// The value of a card. Numbers come first and by size, then texts as people number them: `run2` before `run10`.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(untagged))]
#[non_exhaustive]
pub enum Card {
    /// A finite number, quoted or not.
    Number(f64),
    /// Anything else.
    Text(String),
}

impl Card {
    /// Its number, if it is one.
    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Text(_) => None,
        }
    }

    fn matches(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Text(a), Self::Text(b)) => a.to_lowercase() == b.to_lowercase(),
            _ => self == other,
        }
    }
}

/// Text that spells a number is that number, so `1`, `1.0` and `1D0` are one value.
impl From<&str> for Card {
    fn from(text: &str) -> Self {
        let text = text.trim();
        let is_inexact = text.parse().is_ok_and(|whole: i128| whole.unsigned_abs() >= INEXACT);
        match text.replace(['d', 'D'], "e").parse::<f64>() {
            Ok(number) if number.is_finite() && !is_inexact => number.into(),
            _ => Self::Text(text.to_owned()),
        }
    }
}

impl From<f64> for Card {
    fn from(number: f64) -> Self {
        // Adding 0 turns −0 into 0.
        if number.is_finite() { Self::Number(number + 0.0) } else { Self::Text(number.to_string()) }
    }
}

impl fmt::Display for Card {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(n) if *n == 0.0 || (1e-4..1e16).contains(&n.abs()) => write!(f, "{n}"),
            Self::Number(n) => write!(f, "{n:e}"),
            Self::Text(text) => f.write_str(text),
        }
    }
}

impl Ord for Card {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.total_cmp(b),
            (Self::Number(_), Self::Text(_)) => Ordering::Less,
            (Self::Text(_), Self::Number(_)) => Ordering::Greater,
            (Self::Text(a), Self::Text(b)) => natural::order(a.as_bytes(), b.as_bytes()),
        }
    }
}

impl PartialOrd for Card {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Card {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Card {}

/// The cards that the frames of a group share, in the order of the keywords. It prints as `VH = 2, VL = -3`, or as
/// `all frames` if it has none. In JSON it is an object.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Setting(pub(crate) Vec<(String, Card)>);

impl Setting {
    /// Each keyword as it was given, with its value.
    pub fn cards(&self) -> &[(String, Card)] {
        &self.0
    }

    /// Whether the frames were not grouped.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cards =
            Vec::from_iter(self.0.iter().map(|(keyword, value)| format!("{keyword} = {value}")));
        f.write_str(&if cards.is_empty() { "all frames".to_owned() } else { cards.join(", ") })
    }
}

#[cfg(feature = "serde")]
mod as_an_object {
    use serde::de::{MapAccess, Visitor};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::{Setting, fmt};

    impl Serialize for Setting {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            serializer.collect_map(self.0.iter().map(|(keyword, value)| (keyword, value)))
        }
    }

    impl<'de> Deserialize<'de> for Setting {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            deserializer.deserialize_map(InOrder)
        }
    }

    struct InOrder;

    impl<'de> Visitor<'de> for InOrder {
        type Value = Setting;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object of cards")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Setting, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose())
                .collect::<Result<_, _>>()
                .map(Setting)
        }
    }
}

/// The values that a card must have one of, for its frame to be chosen. It parses from `KEY=VALUE[,VALUE...]`.
/// Keywords and texts match in any case, and numbers by their value.
#[derive(Debug, Clone, PartialEq)]
pub struct Choice {
    pub(crate) keyword: String,
    values: Vec<Card>,
}

impl Choice {
    /// Of frames whose card `keyword` has one of these `values`.
    ///
    /// # Errors
    /// [`Error::Setting`] for an empty keyword, no value or an empty one.
    pub fn new(keyword: &str, values: impl IntoIterator<Item: Into<Card>>) -> Result<Self> {
        let values = Vec::from_iter(values.into_iter().map(Into::into));
        if keyword.trim().is_empty() || values.is_empty() || values.contains(&Card::from("")) {
            return Err(Error::setting(
                "where",
                "must be KEY=VALUE[,VALUE...], with none of them empty",
            ));
        }
        Ok(Self { keyword: keyword.trim().to_owned(), values })
    }

    pub(crate) fn takes(&self, card: &Card) -> bool {
        self.values.iter().any(|value| value.matches(card))
    }
}

impl FromStr for Choice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (keyword, values) = text.split_once('=').unwrap_or((text, ""));
        // A value may be pasted from a header with its quotes.
        Self::new(keyword, values.split(',').map(|value| value.trim().trim_matches('\'')))
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = Vec::from_iter(self.values.iter().map(Card::to_string));
        write!(f, "{}={}", self.keyword, values.join(","))
    }
}
