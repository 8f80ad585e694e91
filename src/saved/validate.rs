//! Whether sums that were read could have come from their settings. Solving relies on that.

use crate::estimate::pool::{Differences, Pooled, Record};
use crate::estimate::{Pool, Sums};
use crate::geometry::MAX_COLUMNS;
use crate::settings::Settings;
use crate::sums::profile::bin_of;
use crate::sums::{FrameSums, RegionSums, Scatter, Totals, covariances::Covariances};

pub(super) fn sums(Sums { settings, rows_seen, frame }: &Sums) -> bool {
    let fits = |sums: &Covariances, zeros: &Covariances| {
        let lengths = |Covariances { channels, charge_phase, noise_phase, responses }: &_| {
            [channels.len(), charge_phase.len(), noise_phase.len(), responses.len()]
        };
        let channels = sums.channels.iter().map(|channel| &channel.moments);
        let mut all = channels.chain(&sums.charge_phase).chain(&sums.noise_phase);
        lengths(sums) == lengths(zeros) && all.all(|moments| moments.count >= 0.0)
    };
    rows_seen.iter().all(|rows| rows.start < rows.end)
        && rows_seen.windows(2).all(|two| two[0].end < two[1].start)
        && regions(settings, frame, fits)
}

pub(super) fn pool(pool: &Pool) -> bool {
    let fits = |Totals { channels, pairs }: &Totals, zeros: &Covariances| {
        let phases = pairs.iter().flat_map(|pair| [pair.charge_phase, pair.noise_phase]);
        let mut products = channels.iter().map(|channel| channel.squares).chain(phases);
        (channels.len(), pairs.len()) == (zeros.channels.len(), zeros.charge_phase.len())
            && channels.iter().all(|channel| channel.working_variance >= 0.0)
            && products.all(|one| one.count >= 0.0 && one.divisor >= 0.0 && one.effective >= 0.0)
    };
    pool.contents.iter().all(|Pooled { settings, totals, frames, records, differences, .. }| {
        let is_sound =
            |pairs: &Differences| settings.dark_current && region(settings, &pairs.active, fits);
        regions(settings, totals, fits)
            && records.len() as u64 <= *frames
            && records.iter().all(Record::is_possible)
            && differences.iter().all(is_sound)
    })
}

/// `fits` judges a region's covariances beside the empty ones of these settings.
fn regions<C>(
    settings: &Settings,
    frame: &FrameSums<C>,
    fits: fn(&C, &Covariances) -> bool,
) -> bool {
    frame.active.is_some() == settings.dark_current
        && settings.regions().all(|region| region.layout_for(frame.columns).is_ok())
        && frame.readout.survey.fits(settings.sensor.amplifiers().len())
        && region(settings, &frame.overscan, fits)
        && frame.active.iter().all(|active| region(settings, active, fits))
}

fn region<C>(
    settings: &Settings,
    sums: &RegionSums<C>,
    fits: fn(&C, &Covariances) -> bool,
) -> bool {
    let zeros = Covariances::zeros(settings);
    let pairs = zeros.charge_phase.len();
    let is_scatter = |scatter: &Scatter| {
        scatter.lower.len() == pairs * (pairs + 1) / 2
            && scatter.freedom >= 0.0
            && (0..pairs).all(|u| scatter.get(u, u) >= 0.0)
    };
    fits(&sums.covariances, &zeros)
        && sums.findings.channels.len() == zeros.channels.len()
        && sums.scatter.is_some() == settings.measures_scatter()
        && sums.scatter.iter().all(is_scatter)
        && [0, pairs].contains(&sums.controls.noise.len())
        && [&sums.profile.used, &sums.profile.cut, &sums.profile.active]
            .iter()
            .all(|bins| bins.len() <= bin_of(4 * MAX_COLUMNS))
}
