//! Whether an image must be mirrored or inverted to fit the others.

/// How an image must be taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) struct Way {
    pub mirrored: bool,
    pub inverted: bool,
}

impl Way {
    pub(super) const COUNT: usize = 4;

    /// The first is as it is stored.
    pub(super) fn number(number: usize) -> Self {
        Self { mirrored: number & 1 == 1, inverted: number & 2 == 2 }
    }
}
