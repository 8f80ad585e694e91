//! Pairs of stages, and the index u that orders them.

use std::fmt;

use super::limits::MAX_AMPLIFIERS;
use super::numbers::{PairIndex, Stage};
use crate::error::{Error, Result};

/// Two stages i < j.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(try_from = "(Stage, Stage)", into = "(Stage, Stage)"))]
pub struct Pair {
    i: Stage,
    j: Stage,
}

impl Pair {
    /// The pair of two stages, given in either order.
    ///
    /// # Errors
    /// [`Error::Setting`] if they are the same stage.
    pub fn new(a: Stage, b: Stage) -> Result<Self> {
        if a == b {
            return Err(Error::setting("pair", format!("needs two stages, not stage {a} twice")));
        }
        Ok(Self::ordered(a.min(b), a.max(b)))
    }

    pub(crate) fn ordered(i: Stage, j: Stage) -> Self {
        Self { i, j }
    }

    /// The stage that sees a packet first.
    pub fn i(self) -> Stage {
        self.i
    }

    /// The stage that sees it later.
    pub fn j(self) -> Stage {
        self.j
    }
}

impl TryFrom<(Stage, Stage)> for Pair {
    type Error = Error;

    fn try_from((a, b): (Stage, Stage)) -> Result<Self> {
        Self::new(a, b)
    }
}

impl From<Pair> for (Stage, Stage) {
    fn from(pair: Pair) -> Self {
        (pair.i, pair.j)
    }
}

impl fmt::Display for Pair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({}, {})", self.i, self.j)
    }
}

/// The `N_c = N_a(N_a − 1)/2` pairs of `N_a` stages, and the map u ↔ (i, j).
///
/// It counts every stage. Results leave out excluded ones, and u is then no index into their pairs.
/// The module [`pairs`](crate::pairs) has an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Pairs {
    stages: usize,
}

impl Pairs {
    /// The pairs of this many stages.
    ///
    /// # Errors
    /// [`Error::Setting`] unless there are 2 to [`MAX_AMPLIFIERS`].
    pub fn new(stages: usize) -> Result<Self> {
        if (2..=MAX_AMPLIFIERS).contains(&stages) {
            Ok(Self { stages })
        } else {
            Err(Error::setting(
                "amplifiers",
                format!("the method takes 2 to {MAX_AMPLIFIERS}, not {stages}"),
            ))
        }
    }

    /// `N_c`.
    pub fn count(self) -> usize {
        self.stages * (self.stages - 1) / 2
    }

    /// `u = j − i + Σ_{z<i} (N_a − z)`: Eq. (20). It is `None` if j is past the last stage.
    pub fn index(self, pair: Pair) -> Option<PairIndex> {
        let (i, j) = (pair.i.index(), pair.j.index());
        (j < self.stages)
            .then(|| PairIndex::from_index(i * (2 * self.stages - i - 1) / 2 + j - i - 1))
    }

    /// The pair at u, or `None` if u is past `N_c`.
    pub fn pair(self, u: PairIndex) -> Option<Pair> {
        self.iter().nth(u.index())
    }

    /// Every pair, in u order.
    pub fn iter(self) -> impl Iterator<Item = Pair> + Clone {
        Self::indices(self.stages)
            .map(|(i, j)| Pair::ordered(Stage::from_index(i), Stage::from_index(j)))
    }

    /// The same order for any `count` things, from 0.
    pub(crate) fn indices(count: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
        (0..count).flat_map(move |i| (i + 1..count).map(move |j| (i, j)))
    }
}
