//! The three things that count from 1.

use std::fmt;
use std::num::NonZeroUsize;

use crate::error::{Error, Result};

macro_rules! counted_from_one {
    ($(#[$doc:meta])* $name:ident, $setting:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        pub struct $name(NonZeroUsize);

        impl $name {
            /// The one with this number, from 1.
            ///
            /// # Errors
            /// [`Error::Setting`] for 0.
            pub fn new(number: usize) -> Result<Self> {
                NonZeroUsize::new(number)
                    .map(Self)
                    .ok_or_else(|| Error::setting($setting, "counts from 1, not from 0"))
            }

            /// The one at this array index, from 0.
            pub const fn from_index(index: usize) -> Self {
                Self(NonZeroUsize::MIN.saturating_add(index))
            }

            /// Its number, from 1.
            pub const fn number(self) -> usize {
                self.0.get()
            }

            /// Its array index, from 0.
            pub const fn index(self) -> usize {
                self.0.get() - 1
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

counted_from_one!(
    /// An amplifier's place along the serial register: the paper's i. Stage 1 sees a packet first.
    Stage,
    "stages"
);
counted_from_one!(
    /// An amplifier's place in a file, or along the first axis of an array.
    Image,
    "image"
);
counted_from_one!(
    /// A pair's place in the order (1, 2), (1, 3), … (2, 3), …: the paper's u.
    PairIndex,
    "pair"
);

/// A list of stages or images, as a user would type it.
pub(crate) fn comma_separated(numbers: &[impl fmt::Display]) -> String {
    numbers.iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
}

/// Checks that each number of a setting, from 1, is one of this many images.
pub(super) fn check_images(setting: &'static str, numbers: &[usize], images: usize) -> Result<()> {
    match numbers.iter().find(|number| !(1..=images).contains(number)) {
        None => Ok(()),
        Some(0) => Err(Error::setting(setting, "counts from 1, not from 0")),
        Some(number) => Err(Error::misfit(
            setting,
            format!("{setting} names image {number}, but there are {images} images"),
        )),
    }
}

/// A value for each image, from a list that holds one for all or one for each.
pub(crate) fn for_each_image(
    setting: &'static str,
    values: &[f64],
    images: usize,
) -> Result<Vec<f64>> {
    match *values {
        [for_all] => Ok(vec![for_all; images]),
        _ if values.len() == images => Ok(values.to_vec()),
        _ => {
            let (given, what) = (values.len(), setting.replace('_', " "));
            let advice = "give one for all, or one for each";
            Err(Error::misfit(
                setting,
                format!("{given} {what}s are given for {images} images: {advice}"),
            ))
        }
    }
}
