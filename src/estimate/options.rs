//! The choices of an estimator.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result};

macro_rules! choices {
    ($(#[$doc:meta])* $name:ident, $setting:literal, { $($(#[$about:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$about])* #[cfg_attr(feature = "serde", serde(rename = $text))] $variant,)*
        }

        impl $name {
            /// Every choice.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in flags, JSON and Python.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                Self::ALL.iter().copied().find(|choice| choice.name() == text).ok_or_else(|| {
                    Error::setting($setting, format!("{text:?} is none of {}", [$($text),*].join(", ")))
                })
            }
        }
    };
}

choices!(
    /// What is done about noise that the amplifiers share.
    Correction, "correction", {
        /// Cleans each block of rows of tracks, glitches, wild amplifiers, fixed patterns, drifts,
        /// lines, common and smooth noise, with nothing to tune. The error comes from the scatter
        /// between rows, and is about 7 % above the least that white noise allows.
        #[default]
        Auto = "auto",
        /// Nothing: the paper's plain estimator, with the error that Σ gives.
        None = "none",
        /// The paper's correction: each pair's covariance at the opposite lag is subtracted. It
        /// removes stationary noise that reaches all amplifiers in the same phase, and costs √2
        /// or more in error.
        NoisePhase = "noise-phase",
        /// One step of [`Auto`](Self::Auto) alone: from each amplifier is subtracted what the others
        /// show at the same instant. The error comes from the scatter between rows.
        Decorrelate = "decorrelate",
    }
);

choices!(
    /// How the pairs are combined.
    Weighting, "weights", {
        /// The least variance under the pixel model, whose noise and charge come from the frame.
        #[default]
        Optimal = "optimal",
        /// `1/(N_c·D_u)`.
        Simple = "simple",
        /// The least variance under the Σ that the scatter between rows shows, for noise that the
        /// model lacks. The fit needs about four rows for each pair; with fewer, optimal weights
        /// are used and a warning says so. Either way the error comes from that scatter.
        Empirical = "empirical",
    }
);
