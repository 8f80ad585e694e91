//! The checks on a result. Each is a function from a region's solved sums to all the doubts that it finds.
//!
//! They run on the overscan, on the active area, and on the region of a mean charge. The table in
//! [`causes`] then takes out the symptoms.
//!
//! To add a check:
//!
//! 1. Add its [doubt](crate::doubt). List any float in `finite.rs`, and the doubt in the pool's
//!    `is_lost_in_a_pool` if pooled sums would hide it.
//! 2. Put its thresholds in [`thresholds`](super::thresholds).
//! 3. Write its judgement as a function of plain figures, and test that beside it. Call it from [`suspect`].
//! 4. Give it a [`Trouble`] and a rule in [`causes`], if it explains another or is explained by one.
//! 5. Test it on a frame in `tests/library/doubts.rs`.

mod active_area;
mod amplifiers;
mod causes;
mod charge;
mod cleaning;
mod columns;
mod continuity;
mod converter;
mod error_bar;
mod gain;
mod hot_columns;
mod register;
mod shared_noise;

pub(super) use self::active_area::ActiveFigures;
pub(super) use self::causes::Diagnosis;
use self::causes::{Suspicions, Trouble};
pub(super) use self::shared_noise::is_shared_noise_left;
use super::solve::Solved;
use super::thresholds::PEAK;
use crate::doubt::Doubt;
use crate::sums::Misplaced;

const NO_PEAK: &str = "no charge peak shows, so nothing confirmed the spacing, the cabling or the direction of the columns: check them once on a frame with more charge";

/// What the checks know of a frame beyond one region's sums.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    /// What the check of the readout found.
    pub misplaced: Option<&'a Misplaced>,
    pub along_rows: Option<&'a Doubt>,
    /// That of the overscan, if this is another region.
    pub earlier: Option<&'a Diagnosis>,
}

pub(super) fn diagnose(solved: &Solved<'_>, context: Context<'_>) -> Diagnosis {
    suspect(solved, context).diagnose()
}

/// The same for the active area, which has these `figures` besides.
pub(super) fn diagnose_active(
    solved: &Solved<'_>,
    context: Context<'_>,
    figures: &ActiveFigures,
) -> Diagnosis {
    let mut found = suspect(solved, context);
    figures.add_to(&mut found);
    found.diagnose()
}

/// That the charge is too faint to confirm the settings, unless they are known to be wrong.
pub(super) fn note(solved: &Solved<'_>, diagnosis: &Diagnosis) -> Option<String> {
    unconfirmed(solved).filter(|_| diagnosis.has(Trouble::Unconfirmed))
}

/// Runs every check: on the settings, then on single amplifiers, and then on the whole region.
fn suspect(solved: &Solved<'_>, context: Context<'_>) -> Suspicions {
    use Trouble::*;
    let mut found = Suspicions::default();
    for trouble in context.earlier.into_iter().flat_map(Diagnosis::misdescriptions) {
        found.add_without_doubt(trouble);
    }
    found.add(Duplicated, amplifiers::duplicated(solved));
    found.add(
        Slipped,
        context.along_rows.filter(|doubt| matches!(doubt, Doubt::Slip { .. })).cloned(),
    );
    found.add(
        Trouble::Misplaced,
        context.misplaced.into_iter().flat_map(|misplaced| misplaced.doubts.clone()),
    );

    found.add(WrongEdge, columns::wrong_edge(solved));
    found.add(Flushed, continuity::flushed(solved));
    found.add(RowStartDiffers, continuity::row_start_differs(solved));
    if let Some(excess) = columns::excess_charge(solved) {
        found.add(if columns::is_tail(solved, &excess) { Tail } else { Glow }, [excess]);
    }
    found.add(RegisterDiffers, register::register(solved));
    found.add(ColumnsCut, columns::columns_cut(solved));

    found.add(Apart, amplifiers::left_out(solved));
    found.add(ConverterOverflows, converter::overflows(&solved.system.sums.converter));
    found.add(Apart, amplifiers::half_are_wild(solved));
    found.add(Apart, cleaning::invalid_pixels(solved));
    found.add(Apart, cleaning::outliers_removed(solved));
    found.add(Apart, cleaning::crosstalk_removed(solved));
    found.add(Apart, cleaning::outliers_kept(solved));
    match shared_noise::left_in(&solved.system) {
        Some(unheeded @ Doubt::CorrelatedNoise) => found.add(NoiseInValue, [unheeded]),
        widened => found.add(NoiseInError, widened),
    }
    found.add(Apart, shared_noise::common_noise(solved));
    found.add(Apart, shared_noise::too_many_lines(solved));
    found.add(Smeared, charge::smeared(solved));
    found.add(WrongGain, gain::wrong_gain(solved));
    let steady = context.along_rows.filter(|doubt| matches!(doubt, Doubt::ChangesSteadily));
    found.add(
        ChangesWithRow,
        charge::changes_with_row(solved).map(|any| steady.cloned().unwrap_or(any)),
    );
    found.add(NegativeCharge, charge::negative_charge(solved.solution.charge));
    found.add(PairsDisagree, charge::pairs_disagree(solved));
    found.add(Apart, error_bar::no_empirical_weights(solved));
    found.add(Apart, error_bar::few_rows(solved));
    found.add(Apart, cleaning::cleanings_differ(solved));
    if unconfirmed(solved).is_some() {
        found.add_without_doubt(Unconfirmed);
    }
    found
}

fn unconfirmed(solved: &Solved<'_>) -> Option<String> {
    match PEAK.is_above(solved.solution.charge) {
        true => continuity::unconfirmed(solved),
        false => Some(NO_PEAK.to_owned()),
    }
}
