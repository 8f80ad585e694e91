//! What the cleaning gives on stored frames, so that it cannot change without a new revision.

use masccd_cov::estimate::{Doubt, Pool, Sums};
use masccd_cov::fits::FitsFrame;
use masccd_cov::{Correction, Estimator};
use ndarray::s;
use serde_json::Value;

use crate::fits_support::pixels;
use crate::stored::{path, text};

/// `noisy.fz` has two blocks of nine amplifiers, with work for every step: a wild amplifier, holes,
/// tracks, glitches, bursts, a settling curve, drift, lines and a common mode. `frame.fits` is white.
const CASES: [(&str, Correction); 3] = [
    ("noisy.fz", Correction::Auto),
    ("noisy.fz", Correction::Decorrelate),
    ("frame.fits", Correction::Auto),
];

/// For each revision from 1, for each case: the spurious charge, its error, the dark current and its
/// error. Never change a line: raise `clean::REVISION`, and add the one that the failure prints.
const PINNED: &[[[f64; 4]; 3]] = &[
    [
        [2.0543574e-2, 2.9821907e-4, 4.9873014e-1, 5.0447873e-2],
        [1.4448980e-1, 5.2973190e-2, 1.1520249e-2, 1.6377913e0],
        [4.8119198e-2, 1.9993037e-3, 1.7905778e0, 1.7768273e-1],
    ],
    // It differs from the first only on constant rows and amplifiers, which `bad_pixels` and `doubts` test.
    [
        [2.0543574e-2, 2.9821907e-4, 4.9873014e-1, 5.0447873e-2],
        [1.4448980e-1, 5.2973190e-2, 1.1520249e-2, 1.6377913e0],
        [4.8119198e-2, 1.9993037e-3, 1.7905778e0, 1.7768273e-1],
    ],
    [
        [2.03670e-2, 3.027e-4, 5.061002e-1, 5.04907e-2],
        [1.417589e-1, 5.03146e-2, 8.80995e-2, 1.5610879e0],
        [4.79603e-2, 1.7555e-3, 1.7944762e0, 1.760966e-1],
    ],
    // It differs from the third only on frames with crosstalk, which `crosstalk` tests.
    [
        [2.03670e-2, 3.027e-4, 5.061002e-1, 5.04907e-2],
        [1.417589e-1, 5.03146e-2, 8.80995e-2, 1.5610879e0],
        [4.79603e-2, 1.7555e-3, 1.7944762e0, 1.760966e-1],
    ],
];

/// Processors round differently, by under a tenth of this share of a standard error.
const TOLERANCE: f64 = 1e-3;

const REVISIONS: &str = "/frame/overscan/cleaning/revisions";

fn measure((name, correction): (&str, Correction)) -> Sums {
    let frame = FitsFrame::open(path(name)).unwrap();
    let sensor = frame.sensor_builder().unwrap().build().unwrap();
    Estimator::new(&sensor).correction(correction).dark_current(true).measure(&frame).unwrap()
}

fn revisions(sums: &Sums) -> Value {
    serde_json::from_str::<Value>(&sums.to_json()).unwrap().pointer(REVISIONS).unwrap().clone()
}

#[test]
fn the_cleaning_gives_what_its_revision_is_pinned_to() {
    let sums = CASES.map(measure);
    let found = sums.each_ref().map(|sums| {
        let estimate = sums.estimate().unwrap();
        let (spurious, dark) = (estimate.spurious_charge, estimate.dark_current.unwrap());
        [spurious.value, spurious.standard_error, dark.value, dark.standard_error]
    });
    let advice = format!("a changed cleaning needs a new revision, pinned to {found:.7?}");
    let pinned = PINNED.last().unwrap().as_flattened().chunks(2);
    for (found, pinned) in found.as_flattened().chunks(2).zip(pinned) {
        let same = |at: usize| (found[at] - pinned[at]).abs() < TOLERANCE * pinned[1];
        assert!(same(0) && same(1), "{found:?} is not {pinned:?}: {advice}");
    }
    assert!(
        sums.iter().all(|sums| revisions(sums) == serde_json::json!([PINNED.len()])),
        "{advice}"
    );
}

#[test]
fn sums_that_were_not_cleaned_have_no_revision() {
    let old = Sums::from_json(&text("sums-none.json")).unwrap();
    for sums in [old, measure(("frame.fits", Correction::NoisePhase))] {
        assert_eq!(revisions(&sums), serde_json::json!([]));
    }
}

/// The stored sums hold the first block of `noisy.fz`, and the stored pool two frames.
#[test]
fn sums_of_another_revision_join_with_a_warning() {
    let frame = FitsFrame::open(path("noisy.fz")).unwrap();
    let sensor = frame.sensor_builder().unwrap().exclude([5, 6, 8, 9]).build().unwrap();
    let (estimator, pixels) = (Estimator::new(&sensor).dark_current(true), pixels(&frame).unwrap());
    let rest = estimator.measure_part(&pixels.slice(s![.., 256.., ..]), 256).unwrap();
    let (today, stored) = (PINNED.len() as u64, Sums::from_json(&text("sums-noisy.json")).unwrap());
    assert_eq!(revisions(&stored), serde_json::json!([1]));

    let of_today = format!("\"revisions\":[{today}]");
    for revision in [1, today, today + 1] {
        let later = rest.to_json().replace(&of_today, &format!("\"revisions\":[{revision}]"));
        let later = Sums::from_json(&later).unwrap();
        let mut pool = Pool::from_json(&text("pool-noisy.json")).unwrap();
        pool.add(&later).unwrap();
        let (joined, pool) =
            (stored.clone().join(&later).unwrap(), Pool::from_json(&pool.to_json()));
        let (joined, pooled) = (joined.estimate().unwrap(), pool.unwrap().estimate().unwrap());
        assert!(joined.rows > 256 && pooled.frames == 3);
        for estimate in [joined, pooled] {
            let named = estimate.diagnostics.doubts.iter().filter_map(|doubt| match doubt {
                Doubt::CleaningsDiffer { revisions, .. } => Some(revisions.clone()),
                _ => None,
            });
            assert_eq!(
                Vec::from_iter(named),
                Vec::from_iter((revision != 1).then_some([1, revision]))
            );
            let warnings =
                estimate.warnings.iter().filter(|text| text.contains("clean differently"));
            assert_eq!(warnings.count(), usize::from(revision != 1));
        }
    }
}
