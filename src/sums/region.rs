//! The list of all that is kept of one region.

use super::cleaning::Cleaning;
use super::continuity::Continuity;
use super::controls::Controls;
use super::covariances::Covariances;
use super::even_charge::EvenCharge;
use super::findings;
use super::measured_block::MeasuredBlock;
use super::profile::Profile;
use super::residual_noise::ResidualNoise;
use super::scan::Scan;
use super::scatter::Scatter;
use super::sum::Sum;
use super::totals::Totals;
use super::trend::Trend;
use super::triples::Triples;
use crate::block::{Converter, Layout};
use crate::clean::CleaningFindings;
use crate::merge::Merge;

/// Declares [`RegionSums`] with a field for each [`Sum`], and passes each call on to all of them.
macro_rules! region_sums {
    ($($name:ident: $sum:ty,)*) => {
        /// The sums of one region. `C` is [`Covariances`] while rows may still be added to its
        /// frame, and [`Totals`] afterwards.
        #[derive(Debug, Clone, PartialEq)]
        pub(crate) struct RegionSums<C = Covariances> {
            pub covariances: C,
            $(pub $name: $sum,)*
        }

        impl RegionSums {
            /// The sums of a complete frame, whose windows lie as in `layout`.
            pub fn close(&self, layout: &Layout) -> RegionSums<Totals> {
                let covariances = Totals::of(&self.covariances, layout);
                RegionSums { covariances, $($name: self.$name.clone(),)* }
            }
        }

        impl RegionSums<Totals> {
            /// Gives one frame the weight that it has in a pool, and returns that.
            pub fn weigh(&mut self) -> f64 {
                let weight = self.covariances.weigh();
                $(self.$name.weigh(weight);)*
                weight
            }
        }

        impl<C: Merge> Merge for RegionSums<C> {
            fn merge(&mut self, other: &Self) {
                self.covariances.merge(&other.covariances);
                $(self.$name.merge(&other.$name);)*
            }
        }
    };
}

region_sums! {
    findings: CleaningFindings,
    scatter: Option<Scatter>,
    even_charge: EvenCharge,
    controls: Controls,
    scan: Scan,
    profile: Profile,
    triples: Triples,
    continuity: Continuity,
    residual_noise: ResidualNoise,
    trend: Trend,
    cleaning: Cleaning,
    converter: Converter,
}

impl RegionSums {
    /// The sums of one block.
    pub(super) fn of(block: MeasuredBlock<'_>) -> Self {
        Self {
            findings: findings::of(&block),
            scatter: Scatter::of(&block),
            continuity: Continuity::of(&block),
            residual_noise: ResidualNoise::of(&block),
            trend: Trend::of(&block),
            cleaning: Cleaning::of(&block),
            // These were found while the products were taken.
            covariances: block.covariances,
            even_charge: block.even_charge,
            controls: block.controls,
            scan: block.scan,
            profile: block.profile,
            triples: block.triples,
            converter: block.converter,
        }
    }
}
