//! Between the library's structs and those of the version that is written.

use std::collections::BTreeSet;
use std::ops::Range;

use super::{v2, v3};
use crate::estimate::{self, Correction, Doubt, Line, Weighting, pool};
use crate::geometry::{Sensor, Span};
use crate::{Measurement, block, clean, covariance, discover, settings, sums};

/// Turns a struct of the library into its saved form, or a saved one back.
pub(super) trait Convert {
    type To;
    fn convert(self) -> Self::To;
}

impl<T: Convert> Convert for Vec<T> {
    type To = Vec<T::To>;
    fn convert(self) -> Self::To {
        self.into_iter().map(T::convert).collect()
    }
}

impl<T: Convert> Convert for Option<T> {
    type To = Option<T::To>;
    fn convert(self) -> Self::To {
        self.map(T::convert)
    }
}

macro_rules! saved_as_they_are {
    ($($name:ty),*) => {$(
        impl Convert for $name {
            type To = Self;
            fn convert(self) -> Self {
                self
            }
        }
    )*};
}

/// Converts both ways between two structs with these fields. One that is not listed, on either
/// side, does not compile.
macro_rules! same_fields {
    ($($($a:ident)::+ $(<$c:ident>)? = $($b:ident)::+ { $($field:ident),* })*) => {$(
        same_fields!(@ $($a)::+, $($b)::+, $($c)?, $($field),*);
        same_fields!(@ $($b)::+, $($a)::+, $($c)?, $($field),*);
    )*};
    (@ $($from:ident)::+, $($to:ident)::+, $($c:ident)?, $($field:ident),*) => {
        impl $(<$c: Convert>)? Convert for $($from)::+ $(<$c>)? {
            type To = $($to)::+ $(<$c::To>)?;
            fn convert(self) -> Self::To {
                $($to)::+ { $($field: self.$field.convert()),* }
            }
        }
    };
}

pub(super) use {same_fields, saved_as_they_are};

saved_as_they_are!(
    bool,
    i64,
    u64,
    usize,
    f64,
    String,
    Range<usize>,
    BTreeSet<u64>,
    BTreeSet<usize>
);
saved_as_they_are!(Sensor, Span, Correction, Weighting, Line, Doubt, (Doubt, u64));

same_fields! {
    estimate::Sums = v3::SavedSums { settings, rows_seen, frame }
    estimate::Pool = v3::SavedPool { gains_may_differ, contents }
    pool::Pooled = v3::Pooled { settings, totals, frames, spurious_charge, dark_current, doubts, records, unrecorded, differences, repeats }
    pool::Record = v3::Record { name, spurious_charge, dark_current, noise_variance, weight, light, rows, columns, master_card }
    pool::Differences = v3::Differences { marks, active }
    Measurement = v3::Figure { value, standard_error }
    settings::Settings = v2::Settings { sensor, rows, columns, overscan_columns, correction, weights, dark_current, dark_rows }
    sums::ReadoutFindings = v3::ReadoutFindings { misplaced, along_rows, survey }
    sums::Misplaced = v3::Misplaced { doubts, significance }
    discover::KeptSurvey = v2::KeptSurvey { frames, rows, pulls, same_instant, instant }
    discover::instant::Instant = v2::Instant { own, second, third }
    discover::instant::RowMean = v2::RowMean { sum, weight, variance }
    covariance::Moments = v2::Moments { count, mean_x, mean_y, product }
    clean::CleaningFindings = v3::Findings { rows, rows_removed, rows_decorrelated, rows_filtered, rows_crowded, rows_with_crosstalk, channels, lines }
    clean::ChannelFindings = v2::ChannelFindings { invalid, outliers, wild_rows }
    sums::FrameSums<C> = v3::FrameSums { columns, overscan, active, readout }
    sums::RegionSums<C> = v3::RegionSums { covariances, findings, scatter, even_charge, controls, scan, profile, triples, continuity, residual_noise, trend, cleaning, converter }
    sums::covariances::Covariances = v2::Covariances { channels, charge_phase, noise_phase, responses }
    sums::covariances::ChannelMoments = v2::ChannelMoments { moments, largest, freedom, working_squares }
    sums::response::Response = v2::Response { uniform, serial }
    sums::Totals = v2::Totals { channels, pairs }
    sums::totals::ChannelTotals = v2::ChannelTotals { squares, working_variance, has_outliers }
    sums::totals::PairTotals = v2::PairTotals { charge_phase, noise_phase, serial }
    sums::totals::Products = v2::Products { count, sum, divisor, effective }
    sums::Scatter = v2::Scatter { lower, controls, freedom }
    sums::controls::Controls = v2::Controls { noise }
    sums::even_charge::EvenCharge = v2::EvenCharge { beyond_divisor }
    sums::scan::Scan = v2::Scan { points, weight, filtered, spread, in_controls }
    sums::scan::ScanPoint = v2::ScanPoint { pairs, controls, of_pairs, of_controls, of_both }
    sums::profile::Profile = v2::Profile { used, cut, active }
    sums::profile::Bin = v2::Bin { sum, weight, variance, packets }
    sums::triples::Triples = v2::Triples { tilts, middles }
    sums::triples::Cumulants = v2::Cumulants { third, second, noise, of_third, of_second, of_both }
    sums::continuity::Continuity = v2::Continuity { charges, excesses }
    sums::continuity::Weighted = v2::Weighted { sum, noise, weight, variance }
    sums::residual_noise::ResidualNoise = v2::Unremoved { beside_peak, same_instant }
    sums::trend::Trend = v2::Trend { blocks }
    sums::WeightedMean = v2::Spread { count, moments }
    sums::cleaning::Cleaning = v2::Cleaning { revisions }
    block::Converter = v2::Converter { clipped, wrapped }
}
