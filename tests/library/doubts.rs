//! What a result says of itself: the right warning for each fault, and none without one.

use masccd_cov::estimate::{Doubt, Severity, Status};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Error, Estimate, Estimator, Weighting};
use ndarray::{Array3, s};

use crate::cases::{compact, with_noise};
use crate::sampling::{Draw, assert_within, over_frames};

macro_rules! doubts {
    ($estimate:expr, $doubt:pat $(if $guard:expr)?) => {
        $estimate.diagnostics.doubts.iter().any(|doubt| matches!(doubt, $doubt $(if $guard)?))
    };
}

const CHARGE: f64 = 1e-2;

fn charged() -> Simulation {
    compact(6, 200).spurious_charge(CHARGE)
}

fn estimate(simulation: &Simulation, correction: Correction) -> Estimate {
    let estimator = Estimator::new(simulation.sensor()).correction(correction);
    estimator.estimate(&simulation.draw(0)).unwrap()
}

/// Under `auto`, on pixels that are changed first.
fn spoilt(simulation: &Simulation, spoil: impl Fn(&mut Array3<f64>)) -> Result<Estimate, Error> {
    let mut pixels = simulation.draw(0).to_array().unwrap();
    spoil(&mut pixels);
    Estimator::new(simulation.sensor()).estimate(&pixels)
}

#[track_caller]
fn assert_finds_the_charge(found: &Estimate) {
    let charge = found.spurious_charge;
    assert_within("charge", (charge.value, charge.standard_error), CHARGE);
}

#[test]
fn dead_wild_and_quiet_amplifiers_are_named() {
    let simulation = charged().read_noises([4.0, 4.0, 160.0, 4.0, 8.0, 4.0]);
    let found = spoilt(&simulation, |pixels| {
        pixels.slice_mut(s![0, .., ..]).fill(7.0);
        pixels.slice_mut(s![3, .., ..]).mapv_inplace(|pixel| pixel / 30.0);
    })
    .unwrap();
    let statuses: Vec<_> = found.amplifiers.iter().map(|amplifier| amplifier.status).collect();
    use Status::{Dead, Used, Wild};
    assert_eq!(statuses, [Dead, Used, Wild, Wild, Used, Used]);
    assert!(doubts!(found, Doubt::DeadAmplifier { image, .. } if image.index() == 0));
    for wild in [2, 3] {
        assert!(
            doubts!(found, Doubt::WildAmplifier { image, rows: 200, .. } if image.index() == wild)
        );
    }
    assert_finds_the_charge(&found);
    assert!((found.amplifiers[4].read_noise.unwrap() / 8.0 - 1.0).abs() < 0.03);
}

/// Taken for a very quiet amplifier, it would get all the weight.
#[test]
fn a_constant_amplifier_is_dead_under_every_correction() {
    let simulation = charged().rows(300);
    let mut pixels = simulation.draw(0).to_array::<f64>().unwrap();
    for level in [7.0, 12345.0, 0.1, -31234.567, 65534.0] {
        pixels.slice_mut(s![3, .., ..]).fill(level);
        for (gain, correction) in [1.0, 7.3, 50.0]
            .into_iter()
            .flat_map(|gain| Correction::ALL.iter().map(move |&correction| (gain, correction)))
        {
            let sensor = simulation.sensor().to_builder().gain(gain).build().unwrap();
            let found = Estimator::new(&sensor).correction(correction).estimate(&pixels).unwrap();
            assert_eq!(found.amplifiers[3].status, Status::Dead, "{level} {gain} {correction}");
            let scale = (gain / simulation.sensor().amplifiers_in_use()[0].gain()).powi(2);
            let charge = found.spurious_charge;
            assert_within("charge", (charge.value * scale, charge.standard_error * scale), CHARGE);
        }
    }
}

#[test]
fn an_even_split_of_the_amplifiers_warns() {
    let warns = |noises: [f64; 4]| {
        let found = estimate(&compact(4, 100).read_noises(noises), Correction::Auto);
        doubts!(found, Doubt::HalfAreWild { amplifiers: 2, .. })
    };
    assert!(warns([4.0, 4.0, 0.4, 0.4]) && !warns([4.0, 4.0, 4.0, 0.4]));
}

#[test]
fn fewer_than_two_amplifiers_are_an_error() {
    for dead in [7.0, f64::NAN] {
        let found = spoilt(&charged(), |pixels| pixels.slice_mut(s![1.., .., ..]).fill(dead));
        assert!(matches!(found, Err(Error::TooLittleData { .. })), "{found:?}");
    }
    let found = spoilt(&compact(2, 100).read_noises([4.0, 400.0]), |_| ());
    assert!(matches!(found, Err(Error::TooLittleData { .. })), "{found:?}");
}

#[test]
fn tracks_go_with_their_neighbouring_rows_and_glitches_alone() {
    let first = charged().sensor().amplifiers()[0].transfers();
    let tracked = spoilt(&charged(), |pixels| {
        for (row, stage) in
            [30, 120].into_iter().flat_map(|row| (0..6).map(move |stage| (row, stage)))
        {
            let start = first + 10 + 15 * stage;
            pixels.slice_mut(s![stage, row, start..start + 5]).mapv_inplace(|pixel| pixel + 1e4);
        }
    })
    .unwrap();
    assert_eq!((tracked.diagnostics.rows_removed, tracked.rows), (6, 194));
    assert!(doubts!(tracked, Doubt::OutliersRemoved { rows: 6, .. }));
    assert_finds_the_charge(&tracked);

    let glitched = spoilt(&charged(), |pixels| {
        pixels[[2, 50, first + 60]] += 8e6;
        pixels[[2, 90, first + 70]] -= 5e3;
    })
    .unwrap();
    // Each goes with the pixel on either side.
    let outliers: Vec<_> = glitched.amplifiers.iter().map(|amplifier| amplifier.outliers).collect();
    assert_eq!((outliers, glitched.rows), (vec![0, 0, 6, 0, 0, 0], 200));
    assert_finds_the_charge(&glitched);
}

#[test]
fn lines_are_reported_with_their_frequencies() {
    let noise = "sine:frequency=0.11 delayed:frequency=0.23 sine:frequency=0.37,phase=frame";
    let found = estimate(&with_noise(charged(), noise), Correction::Auto);
    let lines = &found.diagnostics.lines;
    assert_eq!(lines.len(), 3, "{lines:?}");
    for (line, frequency) in lines.iter().zip([0.11, 0.23, 0.37]) {
        assert!((line.frequency - frequency).abs() < 1e-3 && line.rows == 200, "{line:?}");
    }
    assert_eq!(estimate(&charged(), Correction::Auto).diagnostics.lines, []);
}

#[test]
fn chi_square_names_the_amplifier_with_a_wrong_gain() {
    for (wrong, factor) in [(0, 1.4), (3, 0.6), (5, 1.5)] {
        let scale = |pixels: &mut Array3<f64>| {
            pixels.slice_mut(s![wrong, .., ..]).mapv_inplace(|pixel| pixel * factor)
        };
        let found = spoilt(&charged().read_noise(2.0), scale).unwrap();
        let named = doubts!(found, Doubt::PairsDisagree { image: Some(image), .. } if image.index() == wrong);
        assert!(named, "{:?}", found.warnings);
        assert_eq!(found.diagnostics.degrees_of_freedom, 14);
    }
}

#[test]
fn few_rows_warn() {
    let warns =
        |rows| doubts!(estimate(&charged().rows(rows), Correction::Auto), Doubt::FewRows { .. });
    assert!(warns(8) && !warns(40));
}

#[test]
fn under_one_in_a_hundred_clean_frames_warn() {
    const FRAMES: u64 = 500;
    for charge in [0.0, CHARGE] {
        let simulation = compact(4, 40).spurious_charge(charge);
        for &correction in Correction::ALL {
            let estimator = Estimator::new(simulation.sensor()).correction(correction);
            let mut warned = over_frames(&simulation, FRAMES, |frame| {
                estimator.estimate(frame).unwrap().warnings
            });
            warned.retain(|warnings| !warnings.is_empty());
            assert!(100 * (warned.len() as u64) < FRAMES, "{correction} at {charge}: {warned:?}");
        }
    }
}

#[test]
fn the_papers_estimators_warn_of_what_they_leave_in() {
    let under = |noise, correction| {
        estimate(&with_noise(compact(6, 200).spurious_charge(1e-3), noise), correction)
    };
    for noise in ["sine:amplitude=2", "delayed", "drift", "transient"] {
        assert!(doubts!(under(noise, Correction::None), Doubt::CorrelatedNoise { .. }), "{noise}");
    }
    for noise in ["delayed", "transient"] {
        assert!(
            doubts!(under(noise, Correction::NoisePhase), Doubt::CorrelatedNoise { .. }),
            "{noise}"
        );
    }
    for correction in [Correction::None, Correction::NoisePhase] {
        assert!(doubts!(under("hits:rate=0.05", correction), Doubt::OutliersKept { .. }));
        assert!(doubts!(under("common:rms=4", correction), Doubt::CommonNoise { .. }));
    }
    assert_eq!(under("sine", Correction::NoisePhase).warnings, [""; 0]);
}

#[test]
fn common_noise_is_named_whenever_the_error_is_the_models() {
    let frame = with_noise(compact(6, 200), "common:rms=4").draw(0);
    let estimator = Estimator::new(frame.sensor()).correction(Correction::None);
    let sums = estimator.weights(Weighting::Empirical).measure(&frame).unwrap();
    let warns = |weights| doubts!(sums.estimate_with(weights).unwrap(), Doubt::CommonNoise { .. });
    assert!(warns(Weighting::Optimal) && !warns(Weighting::Empirical));
}

#[test]
fn dark_rows_that_begin_with_a_scrap_are_still_probed() {
    let frame = with_noise(compact(6, 300), "delayed").draw(0);
    let estimator = Estimator::new(frame.sensor()).correction(Correction::None);
    // Two rows show no noise, so the overscan does not raise the doubt first.
    let found = estimator.rows(2..4).dark_rows(..).estimate(&frame).unwrap();
    let probed = doubts!(found, Doubt::InActiveArea { doubt, .. } if matches!(**doubt, Doubt::CorrelatedNoise { .. }));
    assert!(probed, "{:?}", found.warnings);
}

#[test]
fn dark_rows_mixed_with_empty_rows_warn() {
    let frame = compact(6, 1024).dark_current(2.0).active_rows(512).draw(0);
    let estimator = Estimator::new(frame.sensor()).dark_current(true);
    let mixed = estimator.estimate(&frame).unwrap();
    assert!(
        doubts!(mixed, Doubt::InActiveArea { doubt, .. } if matches!(**doubt, Doubt::ChangesWithRow { .. }))
    );
    assert_eq!(estimator.dark_rows(..512).estimate(&frame).unwrap().warnings, [""; 0]);
}

fn kinds(estimate: &Estimate) -> Vec<&str> {
    estimate.diagnostics.doubts.iter().map(Doubt::kind).collect()
}

/// With two amplifiers there is no group to tell an inverted one by.
#[test]
fn a_negative_charge_is_suspect() {
    let simulation = compact(2, 400).spurious_charge(0.05);
    let found =
        spoilt(&simulation, |pixels| pixels.slice_mut(s![1, .., ..]).mapv_inplace(|pixel| -pixel))
            .unwrap();
    let pull = found.spurious_charge.pull(0.0);
    assert!(
        doubts!(found, Doubt::NegativeCharge { significance, .. } if *significance == -pull),
        "{found}"
    );
    assert!(!found.is_sound());
}

#[test]
fn an_amplifier_with_no_window_is_left_out_and_the_value_stands() {
    let simulation = charged();
    let last = simulation.sensor().amplifiers()[5];
    for &correction in Correction::ALL {
        let estimator = Estimator::new(simulation.sensor()).correction(correction);
        let found = estimator.columns(..last.transfers()).estimate(&simulation.draw(0)).unwrap();
        assert_eq!(kinds(&found), ["no_window"], "{correction}");
        assert!(doubts!(found, Doubt::NoWindow { image, .. } if *image == last.image()));
        assert!(found.amplifiers[5].status == Status::NoWindow && found.is_sound());
        assert_finds_the_charge(&found);
    }
}

#[test]
fn invalid_pixels_are_counted_with_their_images() {
    let column = charged().sensor().amplifiers()[5].transfers() + 10;
    let found = spoilt(&charged(), |pixels| {
        pixels.slice_mut(s![1, 20..27, column]).fill(f64::NAN);
        pixels[[4, 150, column]] = f64::INFINITY;
        // The active area is not measured.
        pixels[[0, 3, 20]] = f64::NAN;
    })
    .unwrap();
    assert_eq!(kinds(&found), ["invalid_pixels"]);
    assert!(
        doubts!(found, Doubt::InvalidPixels { pixels: 8, images, .. } if *images == [2, 5]),
        "{found}"
    );
    assert!(found.is_sound());
    assert_finds_the_charge(&found);
}

#[test]
fn tracks_and_a_tail_are_handled_and_what_is_left_in_is_suspect() {
    for (noise, kind) in [("hits:rate=0.05", "outliers_removed"), ("tail:charge=20", "columns_cut")]
    {
        let simulation = with_noise(charged(), noise);
        let found = estimate(&simulation, Correction::Auto);
        assert!(kinds(&found).contains(&kind) && found.is_sound(), "{found}");
        assert!(
            found.to_string().contains("\nhandled: ") && !found.to_string().contains("warning: ")
        );
        assert_finds_the_charge(&found);
    }
    let kept = estimate(&with_noise(charged(), "hits:rate=0.05"), Correction::None);
    assert!(
        doubts!(kept, doubt @ Doubt::OutliersKept { .. } if doubt.severity() == Severity::Suspect)
    );
    assert!(!kept.is_sound());
}

#[cfg(feature = "serde")]
#[test]
fn json_has_each_severity_and_whether_the_result_is_sound() {
    let found = estimate(&with_noise(charged().rows(12), "hits:rate=0.2"), Correction::Auto);
    let json: serde_json::Value = serde_json::from_str(&found.to_json()).unwrap();
    let rated = json["diagnostics"]["doubts"].as_array().unwrap().iter();
    let rated = Vec::from_iter(rated.map(|doubt| [&doubt["kind"], &doubt["severity"]]));
    assert_eq!(rated, [["outliers_removed", "handled"], ["few_rows", "suspect"]]);
    assert_eq!(json["sound"], false);
    assert_eq!(Estimate::from_json(&found.to_json()).unwrap(), found);
}

/// Bright light in inverted or misplaced images fails every check of the active area.
#[test]
fn images_that_are_not_as_described_are_told_once_for_both_regions() {
    let simulation = charged().dark_current(300.0);
    let mut inverted = simulation.draw(0).to_array::<f64>().unwrap();
    let mut swapped = inverted.clone();
    inverted.slice_mut(s![1, .., ..]).mapv_inplace(|pixel| -pixel);
    let (first, third) = swapped.multi_slice_mut((s![0, .., ..], s![2, .., ..]));
    ndarray::Zip::from(first).and(third).for_each(std::mem::swap);
    let estimator = Estimator::new(simulation.sensor()).dark_current(true);
    for (pixels, kind) in [(inverted, "inverted"), (swapped, "peak_elsewhere")] {
        // A misplaced image has light in its window, which the cleaning takes out as well.
        let mut doubts = estimator.estimate(&pixels).unwrap().diagnostics.doubts;
        doubts.retain(|doubt| doubt.severity() == Severity::Suspect);
        assert_eq!(Vec::from_iter(doubts.iter().map(Doubt::kind)), [kind]);
    }
}
