//! What the windows of a block hold, which sets what an outlier costs.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ground {
    /// Empty packets. A track costs its whole row, and a bright column goes.
    Overscan,
    /// An even charge, with too many tracks to give up a row for each.
    Even,
    /// Both, as whole rows do, so some columns may be far brighter than most. One that is brighter
    /// still goes.
    PartlyLit,
}
