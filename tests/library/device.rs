//! What a real device adds to the paper's: other charge in the overscan, shared noise of any spectrum,
//! and a register with figures of its own. The value must be right, or a warning must name the cause.

use masccd_cov::estimate::{Doubt, Pool, Register};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Estimate, Estimator, Measurement, Sensor};
use rayon::prelude::*;

use crate::cases::{compact, with_noise};
use crate::sampling::{Draw, Pulls, assert_mean, assert_within, mean_and_error, over_frames};

const CHARGE: f64 = 2e-3;

/// Eight stages, cabled out of order, with an edge at column 109 and an overscan of 200 to 130 columns.
fn sensor(prescan: usize) -> Sensor {
    let geometry = Sensor::builder(8).spacing(10).prescan(prescan).active_columns(100);
    geometry.gain(50.0).stages([1, 6, 8, 3, 2, 7, 5, 4]).build().unwrap()
}

fn device(rows: usize) -> Simulation {
    Simulation::new(&sensor(9), rows, 309).spurious_charge(CHARGE).read_noise(2.0)
}

fn estimate(simulation: &Simulation, estimator: &Estimator) -> Estimate {
    estimator.estimate(&simulation.draw(0)).unwrap()
}

#[track_caller]
fn assert_is(what: &str, found: Measurement, truth: f64) {
    assert_within(what, (found.value, found.standard_error), truth);
}

#[test]
fn other_charge_is_cut_without_bias() {
    let (estimator, mut pulls) = (Estimator::new(&sensor(9)), Pulls::default());
    let cases = [
        ("an exponential tail", with_noise(device(64), "tail:charge=6,length=4")),
        ("a flat tail", with_noise(device(64), "tail:charge=1.5,length=20,shape=flat")),
        ("a bright column", with_noise(device(64), "tail:charge=200,length=1,shape=flat")),
        ("glow", with_noise(device(64), "glow:charge=4,packet=70,width=3")),
        ("a tail under common noise", with_noise(device(64), "tail:charge=6,length=4 common")),
    ];
    for (what, simulation) in cases {
        let found = pulls.over_frames(&simulation, 200, |frame| estimator.estimate(frame).unwrap());
        pulls.add(what, &Vec::from_iter(found.iter().map(|one| one.spurious_charge)), CHARGE);
        for one in &found {
            let doubts = &one.diagnostics.doubts;
            assert!(
                doubts.iter().any(|doubt| matches!(doubt, Doubt::ColumnsCut { .. })),
                "{what}: {one}"
            );
        }
        let plain = estimate(&simulation, &estimator.clone().correction(Correction::None));
        assert!(plain.spurious_charge.pull(CHARGE) > 6.0, "{what} does no harm");
    }
}

#[test]
fn the_profile_says_which_columns_went() {
    let simulation = with_noise(device(300), "glow:charge=4,packet=70,width=3");
    let found = estimate(&simulation, &Estimator::new(&sensor(9)));
    let [Doubt::ColumnsCut { start, end, rows: 300, .. }] = found.diagnostics.doubts[..] else {
        panic!("{found}")
    };
    assert!((150..173).contains(&start) && (186..210).contains(&end), "{found}");
    assert!(found.warnings[0].contains("glow"));
    let at = |column| found.diagnostics.profile.iter().find(|bin| bin.column == column).unwrap();
    assert_eq!((at(179).rows, at(179).cut_rows, at(120).rows, at(120).cut_rows), (0, 300, 300, 0));
    assert!((at(179).cut_charge.unwrap().value - 4.2).abs() < 2.0);
    let used = found.diagnostics.profile.iter().filter_map(|bin| bin.charge);
    let level = mean_and_error(used.clone().take(40).map(|charge| charge.value)).0;
    assert!((level / (CHARGE * 132.0) - 1.0).abs() < 0.3, "{level}");
    assert_mean("squared pull of a column", used.map(|charge| charge.pull(level).powi(2)), 1.0);
    assert_eq!(found.amplifiers.iter().map(|one| one.invalid + one.outliers).sum::<u64>(), 0);
}

#[test]
fn the_pixels_show_where_a_lit_area_ends() {
    for (light, prescan) in [(3.0, 0), (40.0, 8), (3000.0, 4), (20.0, 9), (20.0, 15), (500.0, 60)] {
        let found = estimate(&device(256).dark_current(light), &Estimator::new(&sensor(prescan)));
        assert_eq!(found.diagnostics.edge, Some(109), "{light} e⁻, prescan {prescan}: {found}");
        let given = 100 + prescan;
        let named = |doubt: &Doubt| matches!(doubt, Doubt::WrongEdge { found: 109, given: theirs, .. } if *theirs == given);
        assert_eq!(found.diagnostics.doubts.iter().any(named), given != 109, "{found}");
        // Only the count of the transfers is still wrong.
        assert_is("charge", found.spurious_charge, CHARGE * 132.0 / (23 + given) as f64);
        assert!(found.diagnostics.rows_removed == 0);
    }
    let dark = estimate(&device(256), &Estimator::new(&sensor(9)));
    assert_eq!(dark.diagnostics.edge, None);
}

#[test]
fn deferred_charge_and_tails_are_not_taken_for_an_edge() {
    let lit = || device(256).dark_current(300.0);
    let dim = with_noise(device(256).dark_current(1.5), "tail:charge=6,length=6");
    for simulation in [lit().transfer_loss(0.003), with_noise(lit(), "tail:charge=20"), dim] {
        let found = estimate(&simulation, &Estimator::new(&sensor(9)));
        let [Doubt::ColumnsCut { start: 109, edge: Some(109), .. }] = found.diagnostics.doubts[..]
        else {
            panic!("{found}")
        };
        assert_is("charge", found.spurious_charge, CHARGE);
    }
}

#[test]
fn an_excess_that_only_a_pool_shows_comes_with_the_columns_to_use() {
    let simulation = with_noise(device(20), "tail:charge=0.1,length=25,shape=flat");
    let pooled = |estimator: &Estimator| {
        let mut pool = Pool::new();
        (0..150).for_each(|seed| {
            _ = pool.add(&estimator.measure(&simulation.draw(seed)).unwrap()).unwrap()
        });
        pool.estimate().unwrap()
    };
    let first = pooled(&Estimator::new(&sensor(9)));
    let advice = |doubt: &Doubt| {
        if let Doubt::ExcessCharge { keep, .. } = doubt { Some(*keep) } else { None }
    };
    let keep =
        first.diagnostics.doubts.iter().find_map(advice).unwrap_or_else(|| panic!("{first}"));
    assert!(first.spurious_charge.pull(CHARGE) > 3.0);
    assert!(first.warnings.iter().any(|text| text.contains(&format!("overscan's columns {keep}"))));
    let second = pooled(&Estimator::new(&sensor(9)).overscan_columns(keep));
    assert!(second.diagnostics.doubts.iter().find_map(advice).is_none(), "{second}");
    assert_is("charge", second.spurious_charge, CHARGE);
    assert!(second.spurious_charge.standard_error < 1.4 * first.spurious_charge.standard_error);
}

#[test]
fn shared_noise_of_any_spectrum_leaves_no_bias() {
    let (estimator, mut pulls) = (Estimator::new(&sensor(9)), Pulls::default());
    for noise in [
        "hump:frequency=0.2",
        "hump:frequency=0.4,spread=0.8",
        "hump:frequency=0.3,boards=2",
        "echo",
        "echo:rms=2,boards=2,spread=0.5",
        "echo:share=-0.7,boards=8 common",
    ] {
        let simulation = with_noise(device(64), noise);
        let found = pulls.over_frames(&simulation, 200, |frame| estimator.estimate(frame).unwrap());
        pulls.add(noise, &Vec::from_iter(found.iter().map(|one| one.spurious_charge)), CHARGE);
    }
}

/// Short frames, whose single blocks hide a faint line.
fn pooled_with(noise: &str, frames: u64) -> Estimate {
    let (simulation, estimator) =
        (with_noise(device(32).spurious_charge(1e-4), noise), Estimator::new(&sensor(9)));
    let mut pool = Pool::new();
    over_frames(&simulation, frames, |frame| estimator.measure(frame).unwrap())
        .iter()
        .for_each(|sums| _ = pool.add(sums).unwrap());
    pool.estimate().unwrap()
}

#[test]
fn a_line_that_is_too_faint_for_one_block_is_subtracted_from_all() {
    let (clean, found) = (
        pooled_with("", 300).spurious_charge,
        pooled_with("sine:amplitude=0.08,frequency=0.3", 300),
    );
    assert!(found.diagnostics.lines.iter().all(|line| line.rows < 500), "{found}");
    // A sinusoid that keeps step with the packets adds half its squared amplitude to every pair.
    let bias = 0.08f64.powi(2) / 2.0 / 129.0;
    assert!(bias > 4.0 * clean.standard_error);
    assert_within("noise", (found.diagnostics.shared_noise, 0.4 * clean.standard_error), bias);
    assert!((found.spurious_charge.value - clean.value).abs() < clean.standard_error, "{found}");
    assert_eq!(found.warnings, [""; 0]);
}

/// The controls cannot see a line that is delayed so as to keep step with the packets.
#[test]
fn noise_that_is_left_widens_the_error() {
    let found = pooled_with("delayed:amplitude=0.085,frequency=0.175,delay=1.5708", 500);
    let (charge, widening) = (found.spurious_charge, found.diagnostics.widening);
    assert!(charge.pull(1e-4) * widening > 3.5 && charge.pull(1e-4) < 3.0, "{found}");
    assert!(matches!(found.diagnostics.doubts[..], [Doubt::SharedNoiseLeft { .. }]), "{found}");
}

#[test]
fn the_lag_scan_after_cleaning_is_flat_beside_its_peak() {
    for noise in ["", "echo coloured delayed"] {
        let estimator = Estimator::new(&sensor(9));
        let scans = over_frames(&with_noise(device(128), noise), 12, |frame| {
            estimator.estimate(frame).unwrap().diagnostics.lag_scan
        });
        let points = || scans.iter().flatten();
        let beside = points().filter(|point| point.offset != 0);
        assert_mean(noise, beside.map(|point| point.covariance.pull(0.0).powi(2)), 1.0);
        let peaks = points().filter(|point| point.offset == 0);
        assert_mean(noise, peaks.map(|point| point.covariance.value), CHARGE * 129.0);
    }
}

#[test]
fn the_registers_figures_have_honest_errors() {
    let (first, mut pulls) = (0.02 * 109.0, [(); 3].map(|()| Pulls::default()));
    for (correction, noise, stage, loss) in [
        (Correction::Auto, "", 0.2, 0.0),
        (Correction::Auto, "", 0.6, 0.03),
        (Correction::Auto, "common", 0.6, 0.03),
        (Correction::Auto, "coloured:source=private", 0.05, 0.05),
        (Correction::None, "", 0.2, 0.0),
    ] {
        let simulation = with_noise(device(64).spurious_charge(0.02), noise)
            .stage_charge(stage)
            .transfer_loss(loss);
        let estimator = Estimator::new(&sensor(9)).correction(correction);
        let found = pulls[0].over_frames(&simulation, 200, |frame| {
            estimator.estimate(frame).unwrap().register.unwrap()
        });
        let figures =
            |one: &Register| [one.first_stage_charge, one.stage_charge, one.transfer_loss];
        for (at, truth) in [first, stage, loss].into_iter().enumerate() {
            let what = format!("figure {at} under {correction} {noise}, {stage} e⁻ and {loss}");
            pulls[at].add(&what, &Vec::from_iter(found.iter().map(|one| figures(one)[at])), truth);
        }
    }
}

#[test]
fn the_register_needs_three_amplifiers_and_no_charge() {
    let register = |stages| {
        let simulation = compact(stages, 40);
        estimate(&simulation, &Estimator::new(simulation.sensor())).register
    };
    assert_eq!(register(2), None);
    let register = register(3).unwrap();
    assert_is("charge", register.first_stage_charge, 0.0);
    assert!(register.transfer_loss.standard_error > 0.3);
}

#[test]
fn a_register_that_is_not_the_papers_is_named_alone() {
    let strong = || device(1000).spurious_charge(0.02);
    let doubts = |simulation: Simulation| {
        estimate(&simulation, &Estimator::new(&sensor(9))).diagnostics.doubts
    };
    let found = doubts(strong().stage_charge(0.6));
    assert!(
        matches!(found[..], [Doubt::StageCharge { found, expected, .. }] if (found / expected - 3.0).abs() < 0.3),
        "{found:?}"
    );
    let found = doubts(strong().transfer_loss(0.03));
    assert!(
        matches!(found[..], [Doubt::TransferLoss { share, .. }] if (share - 0.03).abs() < 0.006),
        "{found:?}"
    );
    let with_gains = |gain: fn(usize) -> f64| {
        let gains = [1, 6, 8, 3, 2, 7, 5, 4].map(gain);
        doubts(strong().with_sensor(&sensor(9).to_builder().gains(gains).build().unwrap()))
    };
    let found = with_gains(|stage| 50.0 - stage as f64);
    assert!(
        matches!(found[..], [Doubt::GainTrend { per_stage, .. }, Doubt::WrongGain { .. }] if (per_stage + 0.02).abs() < 0.008),
        "{found:?}"
    );
    let found = with_gains(|stage| if stage == 8 { 35.0 } else { 50.0 });
    assert!(matches!(found[..], [Doubt::PairsDisagree { stage: Some(_), .. }]), "{found:?}");
    // These are far beyond chance, and too small to matter.
    assert_eq!(doubts(strong().rows(4000).transfer_loss(0.006).stage_charge(0.22)), []);
}

#[test]
fn sound_frames_are_seldom_warned_of() {
    let (mut warned, mut frames) = (Vec::new(), 0);
    for (charge, light, noise) in
        [(0.0, 0.0, 6.0), (0.0, 0.5, 0.2), (1e-4, 0.0, 0.2), (2e-3, 3e4, 2.0), (0.03, 5.0, 0.5)]
    {
        let simulation = device(64).spurious_charge(charge).dark_current(light).read_noise(noise);
        let warnings =
            |seed| Estimator::new(&sensor(9)).estimate(&simulation.draw(seed)).unwrap().warnings;
        let found: Vec<_> = (frames..frames + 200).into_par_iter().map(warnings).collect();
        warned.extend(found.into_iter().filter(|warnings| !warnings.is_empty()));
        frames += 200;
    }
    println!("{} of {frames}: {warned:?}", warned.len());
    // Three are expected, and ten come once in a thousand seeds.
    assert!(warned.len() < 10, "{warned:?}");
}

#[test]
fn three_amplifiers_cannot_tell_a_wrong_gain_from_the_register() {
    let simulation = compact(3, 2000).spurious_charge(0.1).read_noise(1.0);
    let told = simulation.sensor().to_builder().gains([50.0, 42.0, 50.0]).build().unwrap();
    let found = estimate(&simulation, &Estimator::new(&told));
    assert!(
        matches!(
            found.diagnostics.doubts[..],
            [Doubt::WrongGain { .. }, Doubt::PairsDisagree { .. }]
        ),
        "{found}"
    );
}

#[test]
fn a_cut_on_the_overscan_hides_no_edge_that_comes_early() {
    let edge = |prescan| {
        let estimator = Estimator::new(&sensor(prescan)).overscan_columns(150..);
        estimate(&device(64).dark_current(20.0), &estimator).diagnostics.edge
    };
    assert_eq!([edge(9), edge(30)], [None, Some(109)]);
}
