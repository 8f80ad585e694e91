//! Frames that reach a pool again.

use masccd_cov::Correction;
use masccd_cov::estimate::{Pool, Sums};

use super::{pool, simulation, sums};

fn frames() -> Vec<Sums> {
    (0..5).map(|seed| sums(&simulation(), Correction::Auto, seed)).collect()
}

fn assert_counted_once(found: &Pool, frames: &[Sums]) {
    let (found, expected) = (found.estimate().unwrap(), pool(frames).0.estimate().unwrap());
    assert_eq!((found.frames, found.spurious_charge), (expected.frames, expected.spurious_charge));
    assert!(found.diagnostics.doubts.iter().any(|doubt| doubt.kind() == "repeated_frame"));
    assert_eq!(found.is_sound(), expected.is_sound());
}

#[test]
fn a_frame_that_is_added_again_is_counted_once() {
    let frames = frames();
    let (mut all, alone) = pool(&frames);
    let again = all.add_named(&frames[1], "copy.fits", &[]).unwrap();
    assert_eq!(again.spurious_charge, alone[1].spurious_charge);
    let words = "copy.fits repeats the pixels of frame 2, which are counted once".to_owned();
    assert!(again.warnings.contains(&words) && all.estimate().unwrap().warnings.contains(&words));
    assert_counted_once(&all, &frames);

    // Nothing grows with the repeats.
    let before = all.clone();
    all.add_named(&frames[1], "copy.fits", &[]).unwrap();
    assert_eq!(all, before);
}

#[test]
fn merged_pools_count_shared_frames_once_or_are_suspect() {
    let frames = frames();
    let merged = |first: &[Sums], second: &[Sums]| {
        let mut all = pool(first).0;
        all.merge(&pool(second).0).unwrap();
        all
    };
    assert_counted_once(&merged(&frames, &frames), &frames);
    assert_counted_once(&merged(&frames, &frames[1..3]), &frames);
    assert_counted_once(&merged(&frames[1..3], &frames), &frames);

    let mut overlapping = Pool::new();
    overlapping.merge(&merged(&frames[..3], &frames[2..])).unwrap();
    let estimate = overlapping.estimate().unwrap();
    assert!(!estimate.is_sound());
    assert!(estimate.warnings.iter().any(|words| words.contains("both held frame 3, so")));
}

#[cfg(feature = "serde")]
#[test]
fn a_callers_own_state_keeps_a_pool_that_knows_its_frames_in_any_format() {
    #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    struct State {
        run: u32,
        pool: Pool,
        unfinished: Option<Sums>,
    }
    let frames = frames();
    let state = State { run: 7, pool: pool(&frames[..4]).0, unfinished: Some(frames[4].clone()) };
    let by_hand = format!(
        r#"{{"run": 7, "pool": {}, "unfinished": {}}}"#,
        state.pool.to_json(),
        frames[4].to_json()
    );
    let restarted: [State; 4] = [
        serde_json::from_str(&serde_json::to_string(&state).unwrap()).unwrap(),
        serde_json::from_str(&by_hand).unwrap(),
        toml::from_str(&toml::to_string(&state).unwrap()).unwrap(),
        postcard::from_bytes(&postcard::to_allocvec(&state).unwrap()).unwrap(),
    ];
    for mut read in restarted {
        assert_eq!(read, state);
        read.pool.add(&frames[3]).unwrap();
        read.pool.add(&read.unfinished.unwrap()).unwrap();
        assert_counted_once(&read.pool, &frames);
    }
    assert_eq!(Pool::from_json(&serde_json::to_string(&state.pool).unwrap()).unwrap(), state.pool);

    let newer = by_hand.replace(r#""format_version":3"#, r#""format_version":99"#);
    let error = serde_json::from_str::<State>(&newer).unwrap_err().to_string();
    assert!(error.contains("update masccd-cov"), "{error}");
}
