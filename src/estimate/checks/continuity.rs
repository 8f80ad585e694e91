//! Rows that were taken as one stream, and are not.

use crate::doubt::{Continuity, Doubt};
use crate::estimate::solve::Solved;
use crate::estimate::thresholds::{
    FLUSHED_REMAINDER, MISFIT_ON_ONE_SIDE, STREAM_BROKEN, STREAM_UNEVEN,
};
use crate::measurement::Measurement;

/// The three parts of a stream's products.
struct Parts {
    /// The spurious charge of all together.
    common: f64,
    charges: Continuity,
    /// What each has more than the other two.
    excesses: Continuity,
}

impl Parts {
    fn of(Solved { system, solution, .. }: &Solved<'_>) -> Option<Self> {
        let (charges, excesses) = (system.continuity()?, system.excess_by_part()?);
        Some(Self { common: solution.charge.value, charges, excesses })
    }

    fn is_uneven(&self, excess: Measurement) -> bool {
        STREAM_UNEVEN.relative_to(self.common).is_off(excess)
    }

    fn is_flushed(&self) -> bool {
        let Continuity { overscan, across, .. } = self.excesses;
        let lacks_across =
            across.is_some_and(|excess| STREAM_BROKEN.relative_to(self.common).is_below(excess));
        // A register that is emptied between the rows has little charge at their start either.
        let overscan_has_more =
            overscan.is_some_and(|excess| excess.value > 0.0 && self.is_uneven(excess));
        let remainder = FLUSHED_REMAINDER * self.common.abs();
        let none_crosses = self
            .charges
            .across
            .is_some_and(|charge| !MISFIT_ON_ONE_SIDE.is_above(charge.over(remainder)));
        (lacks_across || overscan_has_more) && none_crosses
    }

    fn differ(&self) -> bool {
        let Continuity { overscan, across, row_start } = self.excesses;
        [overscan, across, row_start].into_iter().flatten().any(|excess| self.is_uneven(excess))
    }
}

pub(super) fn flushed(solved: &Solved<'_>) -> Option<Doubt> {
    Parts::of(solved).filter(Parts::is_flushed).map(|parts| Doubt::Flushed { found: parts.charges })
}

pub(super) fn row_start_differs(solved: &Solved<'_>) -> Option<Doubt> {
    let parts = Parts::of(solved).filter(Parts::differ)?;
    Some(Doubt::RowStartDiffers { found: parts.charges })
}

/// What to tell the user, if the charge is too faint for a flushed register to have shown.
pub(super) fn unconfirmed(Solved { system, solution, .. }: &Solved<'_>) -> Option<String> {
    let (excess, share) = (system.excess_by_part()?.across, system.share_across()?);
    // The other two parts would then hold all the charge, and the part across the break would lack theirs.
    let if_flushed = -solution.charge.value / (1.0 - share);
    let is_ruled_out =
        excess.is_some_and(|excess| excess.pull(if_flushed) >= STREAM_BROKEN.errors());
    (share > 0.0 && !is_ruled_out).then(|| {
        format!(
            "the charge is too faint to confirm that the register is continuous, and if it is not, the value is {:.0} % too small: check that once on a frame with more charge",
            100.0 * share
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Parts of equal weight, each with a standard error of 1.
    fn parts(charges: [f64; 3]) -> Parts {
        let all: f64 = charges.iter().sum();
        let of = |values: [f64; 3], variance: f64| {
            let [overscan, across, row_start] =
                values.map(|value| Some(Measurement::from_variance(value, variance)));
            Continuity { overscan, across, row_start }
        };
        let excesses = charges.map(|own| own - (all - own) / 2.0);
        Parts { common: all / 3.0, charges: of(charges, 1.0), excesses: of(excesses, 1.5) }
    }

    #[test]
    fn a_register_is_flushed_if_next_to_no_charge_crosses() {
        assert!(parts([10.0, 0.0, 10.0]).is_flushed());
        assert!(parts([6.0, 0.0, 0.0]).is_flushed(), "the overscan alone has charge");
        assert!(!parts([3.0, 0.0, 3.0]).is_flushed(), "that may be chance");
        assert!(!parts([40.0, 20.0, 40.0]).is_flushed(), "half of it crosses");
    }

    #[test]
    fn parts_differ_beyond_chance_and_what_the_cleaning_moves() {
        assert!(parts([40.0, 20.0, 40.0]).differ() && parts([10.0, 10.0, 16.0]).differ());
        assert!(!parts([10.0, 10.0, 14.0]).differ() && !parts([1000.0, 1000.0, 1030.0]).differ());
    }
}
