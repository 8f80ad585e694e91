//! The instruction set, chosen once at run time.

use std::sync::LazyLock;

pub(crate) static ARCH: LazyLock<pulp::Arch> = LazyLock::new(pulp::Arch::new);

/// Runs `work` compiled for the best instruction set of this processor.
///
/// Only what is inlined gains: mark the closure `#[inline(always)]` and keep to plain loops.
#[inline(always)]
pub(crate) fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    ARCH.dispatch(work)
}
