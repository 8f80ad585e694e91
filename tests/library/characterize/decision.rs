//! Limits, and the best setting.

use masccd_cov::characterize::Limit;

use super::settings::at;
use super::*;

/// The quietest has a small well, the next no flat that reaches its well, and the last the most charge.
fn judged(limits: &[&str], change: fn(&mut Array3<f64>)) -> Vec<Datasheet> {
    let bench = |number, charge| Bench::new(number).with(|all| all.spurious_charge(charge));
    let (small, unfilled) =
        (bench(1, 1e-3).with(|all| all.full_well(0.6 * WELL)), Bench { change, ..bench(2, 3e-3) });
    let settings = [small.night(), unfilled.flats(&[0.03, 0.8]), bench(3, 8e-3).night()];
    let readouts = (1..).zip(settings).flat_map(|(volts, readouts)| at(f64::from(volts), readouts));
    let limits = Vec::from_iter(limits.iter().map(|text| text.parse::<Limit>().unwrap()));
    Campaign::new(readouts)
        .group_by(["VH"])
        .calibrate(true)
        .roster()
        .unwrap()
        .characterize(&limits)
        .unwrap()
}

/// `B` for the best, `p` for one that passes, and `-` for one that fails.
fn outcomes(sheets: &[Datasheet]) -> String {
    assert!(sheets.iter().all(|sheet| sheet.passes == sheet.reasons.is_empty()));
    sheets
        .iter()
        .map(|sheet| {
            if sheet.best {
                'B'
            } else if sheet.passes {
                'p'
            } else {
                '-'
            }
        })
        .collect()
}

#[test]
fn the_quietest_that_passes_is_the_best_and_a_lower_bound_counts() {
    for (limits, expected, reason) in [
        (&[][..], "Bpp", ""),
        (&["full_well >= 21000"], "-Bp", ""),
        (&["full_well >= 27000"], "--B", "only known to be"),
        (&["full_well <= 40000"], "B-p", "do not tell full_well"),
        (&["dark_rate <= 100", "noise.total >= 1.2"], "--B", "do not tell dark_rate"),
        (&["stage_loss <= 1e-3"], "---", "from stage 2 to 3"),
    ] {
        let sheets = judged(limits, |_| {});
        assert_eq!(outcomes(&sheets), expected, "{limits:?}");
        assert!(sheets[1].reasons.join("; ").contains(reason), "{:?}", sheets[1].reasons);
    }
}

#[test]
fn a_suspect_figure_does_not_pass() {
    // The converter cuts off the noise.
    let sheets = judged(&["full_well >= 21000"], |pixels| pixels.mapv_inplace(|adu| adu.max(1e4)));
    assert_eq!(outcomes(&sheets), "--B");
    assert!(sheets[1].reasons[0].contains("suspect"), "{}", sheets[1]);
}

#[test]
fn a_limit_names_a_figure_and_a_finite_number() {
    for text in ["well >= 1", "full_well = 1", "full_well >= many", "noise <= NaN", "noise <= inf"]
    {
        assert!(text.parse::<Limit>().is_err(), "{text}");
    }
    assert_eq!("Serial-CTI<=1e-5".parse::<Limit>().unwrap().to_string(), "serial_cti <= 1e-5");
}
