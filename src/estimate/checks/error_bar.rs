//! Whether there were enough rows for the weights and the error.

use crate::doubt::Doubt;
use crate::estimate::solve::{ErrorFrom, Solved};

pub(super) fn no_empirical_weights(solved: &Solved<'_>) -> Option<Doubt> {
    let (rows, needed) = (solved.system.sums.findings.rows, solved.system.rows_to_fit() as u64);
    (solved.wanted != solved.solution.weighting)
        .then_some(Doubt::NoEmpiricalWeights { rows, needed })
}

pub(super) fn few_rows(Solved { system, solution, .. }: &Solved<'_>) -> Option<Doubt> {
    let rows = system.sums.findings.rows;
    (solution.error_from == ErrorFrom::FewRows).then_some(Doubt::FewRows { rows })
}
