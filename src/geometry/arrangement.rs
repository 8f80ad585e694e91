//! Which stored pixels are which amplifier.

use std::fmt;
use std::str::FromStr;

use super::limits::MAX_AMPLIFIERS;
use super::numbers::{check_images, comma_separated};
use crate::error::{Error, Result};

/// The advice for a readout with too few images.
pub(crate) const SEVERAL_IN_ONE: &str = "if an image holds several amplifiers, give `split`";

/// How a readout's amplifiers are stored, where that is not one image each in readout order.
///
/// The HDUs are chosen first, then each image is split, and then the parts are mirrored, flipped and inverted.
/// Those parts are *the images* to everything else: stages, gains and exclusions count them.
/// [`Arranged`](crate::frame::Arranged) applies it to any frame, and with the feature `fits`,
/// `FitsOptions::arrangement` to files. No frame is copied.
///
/// ```
/// use masccd_cov::geometry::{Arrangement, Split};
/// use masccd_cov::{Frame, frame::Arranged, ndarray::Array3};
///
/// // Four quadrants in one image, each of them read from its own corner.
/// let quadrants = Arrangement::new().split(Split::new(2, 2)?).mirror([2, 4]).flip([3, 4]);
/// let frame = Arranged::new(Array3::<u16>::zeros((1, 200, 1800)), &quadrants)?;
/// assert_eq!(frame.extent().to_string(), "4 images of 100 rows × 900 columns");
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Arrangement {
    pub(crate) hdus: Option<Vec<Hdu>>,
    pub(crate) split: Split,
    pub(crate) mirror: Selection,
    pub(crate) flip: Selection,
    pub(crate) invert: Selection,
}

impl Arrangement {
    /// Every image is one amplifier, in readout order.
    pub fn new() -> Self {
        Self::default()
    }

    /// The HDUs of each file that hold amplifiers, which are taken in this order. An array has no
    /// HDUs, so there this does nothing.
    pub fn hdus(self, hdus: impl IntoIterator<Item: Into<Hdu>>) -> Self {
        Self { hdus: Some(hdus.into_iter().map(Into::into).collect()), ..self }
    }

    /// The amplifiers that each stored image holds.
    pub fn split(self, split: Split) -> Self {
        Self { split, ..self }
    }

    /// The images whose columns are stored against the readout order.
    pub fn mirror(self, images: impl Into<Selection>) -> Self {
        Self { mirror: images.into(), ..self }
    }

    /// The images whose rows are stored against the readout order.
    pub fn flip(self, images: impl Into<Selection>) -> Self {
        Self { flip: images.into(), ..self }
    }

    /// The images whose pixels fall as the charge grows. They are negated.
    pub fn invert(self, images: impl Into<Selection>) -> Self {
        Self { invert: images.into(), ..self }
    }

    /// Checks it for a readout that has this many images once it is split.
    pub(crate) fn check(&self, images: usize) -> Result<()> {
        if let Some(hdus) = &self.hdus {
            hdus.iter().try_for_each(Hdu::check)?;
            if hdus.is_empty() {
                return Err(Error::setting("hdus", "must name at least one HDU"));
            }
            if let Some(twice) = (1..hdus.len()).find(|&at| hdus[..at].contains(&hdus[at])) {
                return Err(Error::setting("hdus", format!("names {} twice", hdus[twice])));
            }
        }
        self.mirror.check("mirror", images)?;
        self.flip.check("flip", images)?;
        self.invert.check("invert", images)
    }
}

/// One or more HDUs of a FITS file. A number or a text converts into it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(untagged))]
#[non_exhaustive]
pub enum Hdu {
    /// The one at this place, where the primary HDU is 0.
    Number(usize),
    /// Every image with this `EXTNAME`, in any case.
    Name(String),
}

impl Hdu {
    fn check(&self) -> Result<()> {
        let is_sound = match self {
            Self::Number(number) => u32::try_from(*number).is_ok(),
            Self::Name(name) => {
                let is_text = name.bytes().all(|c| matches!(c, b' '..=b'~')) && name.trim() == name;
                is_text && !name.is_empty() && name.parse::<i128>().is_err()
            }
        };
        let reason = || format!("must be numbers from 0 or EXTNAMEs, not {:?}", self.to_string());
        if is_sound { Ok(()) } else { Err(Error::setting("hdus", reason())) }
    }
}

impl From<usize> for Hdu {
    fn from(number: usize) -> Self {
        Self::Number(number)
    }
}

impl From<&str> for Hdu {
    fn from(text: &str) -> Self {
        text.trim().parse().map_or_else(|_| Self::Name(text.trim().to_owned()), Self::Number)
    }
}

impl fmt::Display for Hdu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

/// The amplifiers that lie across one stored image, and down it. They are counted along the first
/// stored rows first. It parses from, and prints as, `4x1`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(try_from = "String", into = "String"))]
pub struct Split {
    across: usize,
    down: usize,
}

impl Split {
    /// This many amplifiers side by side, in this many bands of rows.
    ///
    /// # Errors
    /// [`Error::Setting`] unless that makes 1 to [`MAX_AMPLIFIERS`].
    pub fn new(across: usize, down: usize) -> Result<Self> {
        if (1..=MAX_AMPLIFIERS).contains(&across.saturating_mul(down)) {
            return Ok(Self { across, down });
        }
        let reason = format!("must make 1 to {MAX_AMPLIFIERS} amplifiers, not {across}x{down}");
        Err(Error::setting("split", reason))
    }

    /// The amplifiers side by side.
    pub fn across(self) -> usize {
        self.across
    }

    /// The bands of rows.
    pub fn down(self) -> usize {
        self.down
    }

    pub(crate) fn parts(self) -> usize {
        self.across * self.down
    }
}

impl Default for Split {
    fn default() -> Self {
        Self { across: 1, down: 1 }
    }
}

impl FromStr for Split {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let count = |part: &str| part.trim().parse().ok();
        let counts = text.split_once(['x', 'X', '×']).and_then(|(a, b)| count(a).zip(count(b)));
        let (across, down) = counts.ok_or_else(|| {
            let wanted = "must be the amplifiers across and down, as in 4x1";
            Error::setting("split", format!("{wanted}, not {text:?}"))
        })?;
        Self::new(across, down)
    }
}

impl TryFrom<String> for Split {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Split> for String {
    fn from(split: Split) -> Self {
        split.to_string()
    }
}

impl fmt::Display for Split {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}", self.across, self.down)
    }
}

/// Some of a readout's images. It parses from `all`, `none` or `2,4`, and is none by default.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Selection {
    /// Every image.
    All,
    /// Those with these numbers, from 1.
    #[cfg_attr(feature = "serde", serde(untagged))]
    Only(Vec<usize>),
}

impl Selection {
    pub(crate) fn contains(&self, index: usize) -> bool {
        match self {
            Self::All => true,
            Self::Only(numbers) => numbers.contains(&(index + 1)),
        }
    }

    fn check(&self, setting: &'static str, images: usize) -> Result<()> {
        let Self::Only(numbers) = self else { return Ok(()) };
        check_images(setting, numbers, images)
    }
}

impl Default for Selection {
    fn default() -> Self {
        Self::Only(Vec::new())
    }
}

impl<const N: usize> From<[usize; N]> for Selection {
    fn from(numbers: [usize; N]) -> Self {
        Self::Only(numbers.into())
    }
}

impl FromStr for Selection {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = |part: &str| part.trim().parse().ok();
        match text.trim().to_ascii_lowercase().as_str() {
            "all" => Ok(Self::All),
            "none" => Ok(Self::default()),
            list => list.split(',').map(number).collect::<Option<_>>().map(Self::Only).ok_or_else(
                || {
                    let wanted = "must be all, none, or images from 1 with commas between them";
                    Error::setting("images", format!("{wanted}, not {text:?}"))
                },
            ),
        }
    }
}

impl fmt::Display for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => f.write_str("all"),
            Self::Only(numbers) if numbers.is_empty() => f.write_str("none"),
            Self::Only(numbers) => f.write_str(&comma_separated(numbers)),
        }
    }
}
