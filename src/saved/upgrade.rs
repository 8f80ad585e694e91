//! From each version to the next.

use super::{v1, v2, v3};
use crate::discover::Cabling;
use crate::doubt::Doubt;
use crate::options::Correction;

pub(super) fn sums_of_version_1(old: v1::SavedSums) -> v2::SavedSums {
    let v1::SavedSums { settings, columns, rows_seen, overscan, active, elsewhere } = old;
    let region = |old: v1::RegionSums| {
        let channel = |lane: v1::LaneSums| {
            let v1::LaneSums { moments, largest, freedom, working_squares, .. } = lane;
            let moments = v2::ChannelMoments { moments, largest, freedom, working_squares };
            (moments, channel_findings(lane.invalid, lane.findings))
        };
        let (channels, lanes) = old.lanes.into_iter().map(channel).unzip();
        let v1::RegionSums { charge_phase, noise_phase, responses, .. } = old;
        let covariances = v2::Covariances { channels, charge_phase, noise_phase, responses };
        let findings = findings(old.rows, old.findings, lanes);
        region(&settings, covariances, findings, (old.scatter, old.unremoved, old.trend))
    };
    let (overscan, active) = (region(overscan), active.map(region));
    let frame = frame(columns, overscan, active, elsewhere);
    v2::SavedSums { settings: with_whole_overscan(settings), rows_seen, frame }
}

pub(super) fn sums_of_version_2(old: v2::SavedSums) -> v3::SavedSums {
    let v2::SavedSums { settings, rows_seen, frame } = old;
    v3::SavedSums { frame: frame_of_version_2(frame, &settings), settings, rows_seen }
}

fn frame_of_version_2<C>(old: v2::FrameSums<C>, settings: &v2::Settings) -> v3::FrameSums<C> {
    let v2::FrameSums { columns, overscan, active, misplaced_peak, survey } = old;
    let misplaced = misplaced_peak.map(|peak| misplaced(peak, &Cabling::of(&settings.sensor)));
    let readout = v3::ReadoutFindings { misplaced, along_rows: None, survey };
    v3::FrameSums {
        columns,
        overscan: region_of_version_2(overscan),
        active: active.map(region_of_version_2),
        readout,
    }
}

fn misplaced(old: v2::MisplacedPeak, given: &Cabling) -> v3::Misplaced {
    let v2::MisplacedPeak {
        spacing,
        stages,
        significance,
        ambiguous,
        mirrored,
        aligned,
        may_be_mirrored,
    } = old;
    let is_recabled = spacing != given.spacing || stages != given.numbers();
    let doubts = [
        (!mirrored.is_empty()).then_some(Doubt::Mirrored { images: mirrored, stages: None }),
        (!aligned.is_empty()).then_some(Doubt::Aligned { images: aligned }),
        is_recabled.then_some(Doubt::PeakElsewhere {
            spacing,
            stages,
            significance,
            ambiguous,
            may_be_mirrored,
        }),
    ];
    v3::Misplaced { doubts: doubts.into_iter().flatten().collect(), significance }
}

fn region_of_version_2<C>(old: v2::RegionSums<C>) -> v3::RegionSums<C> {
    let v2::Findings {
        rows,
        rows_removed,
        rows_decorrelated,
        rows_filtered,
        rows_crowded,
        channels,
        lines,
    } = old.findings;
    v3::RegionSums {
        covariances: old.covariances,
        findings: v3::Findings {
            rows,
            rows_removed,
            rows_decorrelated,
            rows_filtered,
            rows_crowded,
            rows_with_crosstalk: 0,
            channels,
            lines,
        },
        scatter: old.scatter,
        even_charge: old.even_charge,
        controls: old.controls,
        scan: old.scan,
        profile: old.profile,
        triples: old.triples,
        continuity: old.continuity,
        residual_noise: old.residual_noise,
        trend: old.trend,
        cleaning: old.cleaning,
        converter: old.converter,
    }
}

/// The frames of a pool of version 2 stay unknown, but for their mean.
pub(super) fn pool_of_version_2(old: v2::SavedPool) -> v3::SavedPool {
    let pooled = |old: v2::Pooled| {
        let v2::Pooled { settings, totals, frames, spurious_charge, dark_current, doubts } = old;
        v3::Pooled {
            totals: frame_of_version_2(totals, &settings),
            settings,
            frames,
            unrecorded: spurious_charge.clone(),
            spurious_charge,
            dark_current,
            doubts,
            records: Vec::new(),
            differences: None,
            repeats: Vec::new(),
        }
    };
    v3::SavedPool { gains_may_differ: old.gains_may_differ, contents: old.contents.map(pooled) }
}

pub(super) fn pool_of_version_1(old: v1::SavedPool) -> v2::SavedPool {
    v2::SavedPool { gains_may_differ: old.gains_may_differ, contents: old.contents.map(pooled) }
}

fn pooled(old: v1::Contents) -> v2::Pooled {
    let v1::Contents { settings, closed, frames, spurious_charge, dark_current, doubts } = old;
    let region = |old: v1::Totals| {
        let channel = |lane: v1::LaneTotals| {
            let v1::LaneTotals { squares, working_variance, has_outliers, .. } = lane;
            let totals = v2::ChannelTotals { squares, working_variance, has_outliers };
            (totals, channel_findings(lane.invalid, lane.findings))
        };
        let (channels, lanes) = old.lanes.into_iter().map(channel).unzip();
        let totals = v2::Totals { channels, pairs: old.pairs };
        let findings = findings(old.rows, old.findings, lanes);
        region(&settings, totals, findings, (old.scatter, old.unremoved, old.trend))
    };
    let v1::Closed { columns, overscan, active, elsewhere } = closed;
    let (overscan, active) = (region(overscan), active.map(region));
    let (settings, totals) =
        (with_whole_overscan(settings), frame(columns, overscan, active, elsewhere));
    v2::Pooled { settings, totals, frames, spurious_charge, dark_current, doubts }
}

fn with_whole_overscan(old: v1::Settings) -> v2::Settings {
    let v1::Settings { sensor, rows, columns, correction, weights, dark_current, dark_rows } = old;
    let overscan_columns = Default::default();
    v2::Settings {
        sensor,
        rows,
        columns,
        overscan_columns,
        correction,
        weights,
        dark_current,
        dark_rows,
    }
}

fn frame<C>(
    columns: usize,
    overscan: v2::RegionSums<C>,
    active: Option<v2::RegionSums<C>>,
    elsewhere: Option<v1::Elsewhere>,
) -> v2::FrameSums<C> {
    let misplaced_peak =
        elsewhere.map(|v1::Elsewhere { spacing, stages, significance, ambiguous }| {
            let (mirrored, aligned, may_be_mirrored) = Default::default();
            v2::MisplacedPeak {
                spacing,
                stages,
                significance,
                ambiguous,
                mirrored,
                aligned,
                may_be_mirrored,
            }
        });
    v2::FrameSums { columns, overscan, active, misplaced_peak, survey: Default::default() }
}

fn region<C>(
    settings: &v1::Settings,
    covariances: C,
    mut findings: v2::Findings,
    (scatter, residual_noise, blocks): (Option<v1::Scatter>, v1::Unremoved, v1::Spread),
) -> v2::RegionSums<C> {
    // The one release that wrote version 1 had revision 1 of the cleaning.
    let cleans = matches!(settings.correction, Correction::Auto | Correction::Decorrelate);
    let revisions = (cleans && findings.rows > 0).then_some(1).into_iter().collect();
    let (trend, cleaning) = (v2::Trend { blocks }, v2::Cleaning { revisions });
    // It filtered every row.
    findings.rows_filtered =
        if settings.correction == Correction::Auto { findings.rows } else { 0 };
    let scatter = scatter.map(|v1::Scatter { lower, freedom }| v2::Scatter {
        lower,
        controls: Vec::new(),
        freedom,
    });
    // These are empty, so they hold only the frames that are added later.
    let (even_charge, controls, scan, profile, triples, continuity, converter) = Default::default();
    v2::RegionSums {
        covariances,
        findings,
        scatter,
        even_charge,
        controls,
        scan,
        profile,
        triples,
        continuity,
        residual_noise,
        trend,
        cleaning,
        converter,
    }
}

fn findings(rows: u64, old: v1::Findings, channels: Vec<v2::ChannelFindings>) -> v2::Findings {
    let v1::Findings { rows_removed, rows_decorrelated, rows_crowded, lines } = old;
    v2::Findings {
        rows,
        rows_removed,
        rows_decorrelated,
        rows_filtered: 0,
        rows_crowded,
        channels,
        lines,
    }
}

fn channel_findings(invalid: u64, old: v1::LaneFindings) -> v2::ChannelFindings {
    v2::ChannelFindings { invalid, outliers: old.outliers, wild_rows: old.wild_rows }
}
