//! A row after the cleaning, and the two factors that it gives to a product.

use super::filter::Filter;
use super::mask::Mask;
use crate::simd::{Buffer, add_products};

/// A working row that has lost its baseline, and is 0 where it is not valid. It is not filtered.
#[derive(Clone, Copy)]
pub(crate) struct CleanRow<'r> {
    /// The row with the common mode still in.
    pub(super) plain: &'r [f32],
    /// The row less the common mode, if the block has one.
    pub(super) decorrelated: Option<&'r [f32]>,
    pub mask: &'r Mask,
}

impl<'r> CleanRow<'r> {
    /// The pixels without any common mode.
    pub fn pixels(self) -> &'r [f32] {
        self.decorrelated.unwrap_or(self.plain)
    }
}

/// A row that is ready to be multiplied, with itself or with another.
pub(crate) struct RowFactor<'r> {
    plain: Sides<'r>,
    decorrelated: Option<Sides<'r>>,
}

/// A row for each side of a product. Only the right factor passes the filter.
struct Sides<'r> {
    row: &'r [f32],
    filtered: Option<Buffer>,
}

/// The left factor of a product and the right one.
#[derive(Clone, Copy)]
pub(crate) struct Factors<'r> {
    /// With the common mode still in, as the control pairs need them.
    pub plain: [&'r [f32]; 2],
    /// Less the common mode, if the block has one.
    pub decorrelated: Option<[&'r [f32]; 2]>,
}

impl<'r> RowFactor<'r> {
    pub(super) fn new(row: CleanRow<'r>, filter: &Filter) -> Self {
        let sides = |pixels| Sides::new(pixels, row.mask, filter);
        Self { plain: sides(row.plain), decorrelated: row.decorrelated.map(sides) }
    }

    /// A row of couplings, for noise that has a covariance at one lag alone. The filter subtracts nothing of
    /// that from the neighbours, and passes each pixel's own share.
    pub(super) fn at_one_lag(row: CleanRow<'r>) -> Self {
        let sides = |pixels: &'r [f32]| {
            let mut passed = Buffer::zeros(pixels.len());
            add_products(&mut passed, 1.0, pixels, &row.mask.own);
            Sides { row: pixels, filtered: Some(passed) }
        };
        Self { plain: sides(row.plain), decorrelated: row.decorrelated.map(sides) }
    }

    /// This row on the left, and another on the `right`.
    pub fn times<'s>(&'s self, right: &'s RowFactor<'_>) -> Factors<'s> {
        let decorrelated = self.decorrelated.as_ref().zip(right.decorrelated.as_ref());
        Factors {
            plain: [self.plain.row, right.plain.right()],
            decorrelated: decorrelated.map(|(left, right)| [left.row, right.right()]),
        }
    }
}

impl<'r> Sides<'r> {
    fn new(row: &'r [f32], mask: &Mask, filter: &Filter) -> Self {
        let filtered = filter.is_on().then(|| {
            let mut out = Buffer::zeros(row.len());
            filter.apply([row, &mask.own, &mask.valid], &mut out);
            out
        });
        Self { row, filtered }
    }

    fn right(&self) -> &[f32] {
        self.filtered.as_deref().unwrap_or(self.row)
    }
}

impl<'r> Factors<'r> {
    /// The factors of the pairs' products, which are without any common mode.
    pub fn of_pairs(self) -> [&'r [f32]; 2] {
        self.decorrelated.unwrap_or(self.plain)
    }
}
