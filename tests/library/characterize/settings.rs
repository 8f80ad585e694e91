//! One geometry for each sensor, and gains for each setting.

use masccd_cov::Error;
use masccd_cov::campaign::Choice;

use super::*;

pub fn at(volts: f64, readouts: Vec<Readout<'static>>) -> impl Iterator<Item = Readout<'static>> {
    readouts.into_iter().map(move |readout| readout.card("VH", volts))
}

fn scan(readouts: impl IntoIterator<Item = Readout<'static>>) -> Vec<Datasheet> {
    let campaign = Campaign::new(readouts).group_by(["VH"]).calibrate(true);
    campaign.roster().unwrap().characterize(&[]).unwrap()
}

fn bench_of_gain(number: u64, factor: f64) -> Bench {
    Bench::new(number).with(|all| all.with_sensor(&sensor(factor)))
}

#[test]
fn each_setting_has_its_own_gains_or_borrows_them_with_the_error_of_their_drift() {
    const FACTORS: [f64; 3] = [0.94, 1.0, 1.06];
    let lit = (0..3).flat_map(|place| {
        at(place as f64, bench_of_gain(place as u64, FACTORS[place]).flats(&[0.03, 0.03, 0.2]))
    });
    // Its flats are all past the well, and its biases hold too little charge for gains.
    let faint = bench_of_gain(3, 1.03).with(|all| all.spurious_charge(3e-4));
    let biases = [(); 2].map(|()| faint.readout(even(0.0)));
    let sheets = scan(lit.chain(at(9.0, faint.flats(&[1.4]).into_iter().chain(biases).collect())));

    for (sheet, factor) in sheets.iter().zip(FACTORS) {
        assert_measures(sheet.calibration.gain.as_ref().unwrap()[0], GAINS[0] * factor, 0.012);
        assert_eq!(sheet.gain_error, Some(0.0));
        assert!(!kinds(sheet).contains(&"gains_borrowed"));
    }
    let borrower = &sheets[3];
    assert_eq!((borrower.calibration.prescan, borrower.calibration.files.len()), (Some(7), 4));
    assert!(
        kinds(borrower).contains(&"gains_borrowed") && borrower.gain_error > Some(0.0),
        "{borrower}"
    );
    let gain = borrower.calibration.mean_gain().unwrap();
    assert!((0.04..0.08).contains(&(gain.standard_error / gain.value)), "{gain}");
    assert_measures(borrower.full_well, WELL, 0.08);
}

#[test]
fn settings_that_are_all_faint_share_the_gains_of_all_their_frames() {
    let settings = (0..3).flat_map(|number| {
        let bench = Bench::new(number).with(|all| all.read_noise(3.0));
        at(number as f64, [0.25; 2].map(|hours| bench.dark(hours)).into())
    });
    let sheets = scan(settings);
    for sheet in &sheets {
        assert_eq!(sheet.calibration.gain, sheets[0].calibration.gain);
        assert!(
            sheet.gain_error > Some(0.0) && sheet.notes.iter().any(|note| note.contains("borrows")),
            "{sheet}"
        );
        assert_measures(sheet.spurious_charge, CHARGE, 0.3);
    }
}

#[test]
fn a_batch_of_sensors_may_differ_in_cabling_edges_and_amplifiers() {
    let sensors = [
        sensor(1.0),
        sensor(1.0).to_builder().stages([1, 3, 2, 4]).build().unwrap(),
        sensor(1.0).to_builder().prescan(8).build().unwrap(),
        Sensor::builder(3)
            .spacing(11)
            .prescan(7)
            .active_columns(ACTIVE)
            .gain(20.0)
            .build()
            .unwrap(),
    ];
    let batch = sensors.iter().zip(0..).flat_map(|(sensor, number)| {
        let bench = Bench::new(number).with(|all| all.with_sensor(sensor).transfer_loss(1e-4));
        at(number as f64, bench.night())
    });
    let sheets = scan(batch);
    assert_eq!(sheets.len(), sensors.len());
    let places = |sensor: &Sensor| {
        Vec::from_iter(sensor.amplifiers().iter().map(|one| (one.image(), one.active())))
    };
    for (sheet, sensor) in sheets.iter().zip(&sensors) {
        assert_eq!(places(&sheet.calibration.sensor().unwrap()), places(sensor));
        assert_measures(sheet.spurious_charge, CHARGE, 0.1);
    }
}

#[test]
fn frames_are_chosen_by_text_in_any_case_and_by_the_value_of_numbers() {
    let bench = Bench::new(1);
    let cards = [("Bias", "2.0"), ("DARK", "2"), ("flat", "2"), ("dark", "2.5")];
    let chosen = |choices: &[&str]| {
        let readouts =
            cards.map(|(kind, volts)| bench.dark(0.0).card("IMAGETYP", kind).card("VH", volts));
        let choices = choices.iter().map(|text| text.parse::<Choice>().unwrap());
        let campaign = choices.fold(
            Campaign::new(readouts.into_iter().chain([bench.dark(0.0)])),
            Campaign::only_where,
        );
        campaign.roster().map(|roster| roster.groups[0].readouts.clone())
    };
    assert_eq!(chosen(&["imagetyp=BIAS,dark"]).unwrap(), [0, 1, 3]);
    assert_eq!(chosen(&["IMAGETYP=bias,'dark'", "VH=2e0"]).unwrap(), [0, 1]);
    assert!(matches!(chosen(&["VH=3"]), Err(Error::Shape { .. })));
    for text in ["VH", "VH=", "=2", "VH=1,,2"] {
        assert!(text.parse::<Choice>().is_err(), "{text}");
    }
}

#[test]
fn the_noise_stands_for_all_frames_whichever_comes_first() {
    let noises = [true, false].map(|is_first| {
        let (bench, noisy) = (Bench::new(1), Bench::new(2).with(|all| all.read_noise(1.3 * NOISE)));
        let mut readouts = bench.night();
        readouts.insert(if is_first { 0 } else { readouts.len() }, noisy.dark(0.0));
        characterize(readouts).noise.unwrap().read
    });
    assert!(
        (noises[0] / noises[1] - 1.0).abs() < 0.01
            && (noises[0] / (NOISE / 2.0) - 1.0).abs() < 0.05,
        "{noises:?}"
    );
}
