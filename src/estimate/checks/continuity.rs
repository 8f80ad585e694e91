//! Rows that were taken as one stream, and are not.

use crate::estimate::report::{Continuity, Doubt};
use crate::estimate::solve::Solved;
use crate::measurement::Measurement;

/// The standard errors from which charge is missing across the break, and from which a part differs
/// in any other way.
const MISSING: f64 = 3.6;
const DIFFERS: f64 = 4.2;
/// The share of the charge by which the parts may differ. The cleaning moves a little between them.
const TOLERANCE: f64 = 0.05;
/// The share of the charge that may seem to cross the break of a flushed register.
const NEXT_TO_NONE: f64 = 0.15;

pub(super) fn not_one_stream(Solved { system, solution, .. }: &Solved<'_>) -> Option<Doubt> {
    // Shared noise that is left in ends at the break too, and has its own warning.
    let found = system.continuity().filter(|_| !system.sums.residual_noise.beside_peak)?;
    let Continuity { overscan, across, row_start } = system.excess_by_part()?;
    let charge = solution.charge.value.abs();
    let beyond = |excess: Option<Measurement>, errors: f64| {
        excess
            .map_or(0.0, |one| one.value / (errors * one.standard_error).hypot(TOLERANCE * charge))
    };
    // A register that is emptied between the rows has little charge at their start either.
    let is_missing = beyond(across, MISSING) < -1.0 || beyond(overscan, DIFFERS) > 1.0;
    let is_none =
        |across: Measurement| across.value < NEXT_TO_NONE * charge + 3.0 * across.standard_error;
    if is_missing && found.across.is_some_and(is_none) {
        return Some(Doubt::Flushed { found });
    }
    let differs = [overscan, across, row_start].iter().any(|&one| beyond(one, DIFFERS).abs() > 1.0);
    differs.then_some(Doubt::RowStartDiffers { found })
}

/// What to tell the user, if the charge is too faint for a flushed register to have shown.
pub(crate) fn unconfirmed(Solved { system, solution, .. }: &Solved<'_>) -> Option<String> {
    let (excess, share) = (system.excess_by_part()?.across, system.share_across()?);
    let lacking = -solution.charge.value / (1.0 - share);
    (share > 0.0 && excess.is_none_or(|excess| excess.pull(lacking) < MISSING)).then(|| {
        format!(
            "the charge is too faint to confirm that the register is continuous, and if it is not, the value is {:.0} % too small: check that once on a frame with more charge",
            100.0 * share
        )
    })
}
