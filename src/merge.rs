//! Adding up sums: those of blocks, of parts of a frame, and of frames.

/// A sum that can take in another of its kind. The order changes the result only by rounding.
pub(crate) trait Merge {
    fn merge(&mut self, other: &Self);
}

/// Implements [`Merge`] for a struct whose fields each merge on their own.
macro_rules! merge_fields {
    ($name:ty: $($field:ident),*) => {
        impl $crate::merge::Merge for $name {
            fn merge(&mut self, other: &Self) {
                let Self { $($field),* } = self;
                $($field.merge(&other.$field);)*
            }
        }
    };
}
pub(crate) use merge_fields;

impl Merge for f64 {
    fn merge(&mut self, other: &Self) {
        *self += other;
    }
}

/// A count. It saturates, since a damaged file may hold any number.
impl Merge for u64 {
    fn merge(&mut self, other: &Self) {
        *self = self.saturating_add(*other);
    }
}

impl Merge for i64 {
    fn merge(&mut self, other: &Self) {
        *self = self.saturating_add(*other);
    }
}

/// Whether something was seen in either part.
impl Merge for bool {
    fn merge(&mut self, other: &Self) {
        *self |= other;
    }
}

impl Merge for () {
    fn merge(&mut self, (): &Self) {}
}

impl<A: Merge, B: Merge> Merge for (A, B) {
    fn merge(&mut self, other: &Self) {
        self.0.merge(&other.0);
        self.1.merge(&other.1);
    }
}

/// What was seen in either part.
impl<T: Ord + Copy> Merge for std::collections::BTreeSet<T> {
    fn merge(&mut self, other: &Self) {
        self.extend(other);
    }
}

/// The shorter list counts as zeros from its end on.
impl<T: Merge + Clone> Merge for Vec<T> {
    fn merge(&mut self, other: &Self) {
        self.iter_mut().zip(other).for_each(|(mine, theirs)| mine.merge(theirs));
        self.extend(other.iter().skip(self.len()).cloned());
    }
}

/// A sum that either part lacks is lost, as it would not describe the whole.
impl<T: Merge> Merge for Option<T> {
    fn merge(&mut self, other: &Self) {
        match (self.as_mut(), other) {
            (Some(mine), Some(theirs)) => mine.merge(theirs),
            _ => *self = None,
        }
    }
}
