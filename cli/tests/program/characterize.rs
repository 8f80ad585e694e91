//! `characterize`, and choosing and grouping frames in every command that takes a folder.

use serde_json::{Value, json};

use crate::support::{Folder, column, number};

const SENSOR: &str = "--spacing 9 --prescan 7 --active-columns 120 --stages 2,4,1,3 --rows 150 --columns 240 \
                      --read-noise 2 --serial-cti 2e-5 --transfer-loss 3e-4 --bare";
/// The label, the seconds and the e⁻ of each pair of frames.
const FRAMES: [(&str, u32, f64); 4] =
    [("BIAS", 0, 0.2), ("DARK", 3600, 3.2), ("FLAT", 2, 3000.0), ("FLAT", 2, 60e3)];

/// Adds the frames of one setting to the folder `night`, with these further flags.
pub fn add_setting(folder: &Folder, number: usize, flags: &str) {
    std::fs::create_dir_all(folder.path("night")).unwrap();
    for (seed, (label, seconds, light)) in
        (100 * number..).zip(FRAMES.iter().flat_map(|pair| [pair; 2]))
    {
        let cards = format!(
            "--card IMAGETYP={label} --card EXPTIME={seconds} --card DATE-OBS=2026-03-0{number}T20:{:02}",
            seed % 100
        );
        folder.result(&format!("simulate night/{seed}.fits {SENSOR} {cards} --dark-current {light} --seed {seed} {flags}"));
    }
}

/// The well and the charge both grow with V, and so do the gains.
fn scan() -> Folder {
    let folder = Folder::new();
    for (volts, well, charge, gain) in
        [(1, 20e3, 1e-3, 47), (2, 30e3, 4e-3, 50), (3, 40e3, 9e-3, 53)]
    {
        let flags = format!(
            "--card V={volts} --card MODE=a --full-well {well} --spurious-charge {charge} --gain {gain}"
        );
        add_setting(&folder, volts, &flags);
    }
    folder
}

fn field(lines: &[Value], name: &str) -> Value {
    column(&json!(lines), name).into()
}

#[test]
fn the_decision_is_in_the_terminal_the_json_the_csv_and_the_page() {
    let folder = scan();
    let call = "characterize night --group-by V,MODE --min full_well=25000 --max serial_cti=1e-4";
    let lines = folder
        .run(&format!("{call} --json --csv a.csv --report a.html --plot a.svg"))
        .expect_status(0)
        .lines();
    assert_eq!(
        (field(&lines, "passes"), field(&lines, "best")),
        (json!([false, true, true]), json!([false, true, false]))
    );
    assert_eq!(lines[1]["setting"], json!({"V": 2.0, "MODE": "a"}));
    assert_eq!(lines[1]["dates"], json!(["2026-03-02T20:00", "2026-03-02T20:07"]));
    assert!(lines[0]["reasons"][0].as_str().unwrap().starts_with("full_well >= 25000 fails"));

    for (line, row) in lines.iter().zip(folder.table("a.csv")) {
        for name in ["spurious_charge", "full_well", "serial_cti", "dark_rate", "parallel_charge"] {
            assert_eq!(
                (&row[name], &row[format!("{name}_error")]),
                (&line[name]["value"], &line[name]["standard_error"])
            );
        }
        assert_eq!(row["stage_loss_3"], line["stage_loss"][2]["value"]);
        assert_eq!(
            (&row["noise"], &row["best"], &row["V"]),
            (&line["noise"]["total"], &line["best"], &line["value"])
        );
    }
    let table = String::from_utf8(folder.read("a.csv")).unwrap();
    assert!(table.lines().next().unwrap().ends_with(",V,MODE"));

    let headline = "The best setting is V = 2, MODE = a";
    assert!(folder.run(call).expect_status(0).stdout.lines().last().unwrap().starts_with(headline));
    let page = String::from_utf8(folder.read("a.html")).unwrap();
    assert!(page.find(headline).unwrap() < page.find("<svg").unwrap());
    assert_eq!(
        ["Photon transfer", "Dark charge", "Loss by gap"].map(|title| page.matches(title).count()),
        [3; 3]
    );
    for recorded in [
        "night/307.fits",
        "2026-03-01T20:00 to 2026-03-03T20:07",
        "masccd-cov characterize night --group-by",
        env!("CARGO_PKG_VERSION"),
    ] {
        assert!(page.contains(recorded), "{recorded}");
    }
    assert!(
        ["limit", "best", "fails"]
            .iter()
            .all(|word| folder.picture_texts("a.svg").contains(&word.to_string()))
    );
}

#[test]
fn the_exit_status_accepts_or_rejects_a_sensor() {
    let folder = Folder::new();
    add_setting(&folder, 1, "--full-well 30000");
    folder.result("simulate night/test.fits --amplifiers 4 --active-columns 40 --rows 20 --columns 100 --bare");
    let run = |flags: &str| folder.run(&format!("characterize night {flags}"));
    let sheet = run("--json").expect_status(0).line();
    assert!(
        sheet["sound"] == true && sheet["warnings"].to_string().contains("test.fits is left out"),
        "{sheet}"
    );
    assert!(run("--min full_well=25000").expect_status(0).stdout.ends_with("The sensor passes.\n"));
    assert!(
        run("--min full_well=25000 --max serial_cti=1e-5")
            .expect_status(3)
            .stdout
            .ends_with("The sensor FAILS.\n")
    );
    run("--exposure-keyword NONE --max dark_rate=1e9").expect_status(3);
    for wrong in ["--min well=1", "--max noise", "--max noise=nan", "--where V", "--group-by V,,W"]
    {
        run(wrong).expect_status(2);
    }
    run("--where IMAGETYP=arc")
        .expect_status(1)
        .expect_complaint(&["none of the 9 readouts", "--where"]);

    folder.write("night/cut.fits", &folder.read("night/100.fits")[..9000]);
    let lines = run("--max serial_cti=1e-5 --json")
        .expect_status(1)
        .expect_complaint(&["cut.fits"])
        .lines();
    assert_eq!(
        (&lines[0]["full_well"], &lines[1]["file"]),
        (&sheet["full_well"], &json!("night/cut.fits"))
    );
}

#[test]
fn every_command_chooses_and_groups_and_gives_each_setting_its_own_gains() {
    let folder = scan();
    let lines = |call: &str| folder.run(&format!("{call} --json")).expect_status(0).lines();
    let gain = |calibration: &Value| number(&calibration["gain"][0]["value"]);
    let calibrations = lines("calibrate night --group-by V --where V=1,3.0");
    assert_eq!(field(&calibrations, "setting"), json!([{"V": 1.0}, {"V": 3.0}]));
    for (calibration, truth) in calibrations.iter().zip([47.0, 53.0]) {
        assert!(
            (gain(calibration) - truth).abs()
                < 5.0 * number(&calibration["gain"][0]["standard_error"])
        );
    }
    folder
        .run("calibrate night --group-by V --out s.toml")
        .expect_status(2)
        .expect_complaint(&["--where"]);

    let scan = lines("estimate night --calibrate --group-by V,MODE --where v=1,3 --csv a.csv");
    let sheets = lines("characterize night --group-by V --where v=1,3");
    for (((line, row), sheet), calibration) in
        scan.iter().zip(folder.table("a.csv")).zip(&sheets).zip(&calibrations)
    {
        assert_eq!(
            (&line["keyword"], &line["gain_error"], &row["MODE"]),
            (&json!("V"), &json!(0.0), &json!("a"))
        );
        assert_eq!(
            [gain(&line["calibration"]), gain(&sheet["calibration"])],
            [gain(calibration); 2]
        );
        assert_eq!(
            (&line["spurious_charge"], &line["noise"]),
            (&sheet["spurious_charge"], &sheet["noise"])
        );
        assert_eq!(row["noise"], line["noise"]["total"]);
    }
    let printed = folder.run("estimate night --calibrate --group-by V").expect_status(0).stdout;
    assert!(
        printed.contains("stacked noise") && printed.matches(", own").count() == 3,
        "{printed}"
    );

    let stacked = lines(
        "stack night --calibrate --group-by V --where imagetyp=flat,bias --where V=2 --out images",
    );
    assert_eq!(field(&stacked, "setting"), json!(vec![json!({"V": 2.0}); 6]));
    assert_eq!(std::fs::read_dir(folder.path("images")).unwrap().count(), 6);
    let biases = lines(
        "estimate night --where IMAGETYP=bias --spacing 9 --prescan 7 --active-columns 120 --gain 50",
    );
    assert_eq!(biases.len(), 6);
}

#[test]
fn a_cards_text_stays_text_and_takes_no_columns_place() {
    let folder = Folder::new();
    add_setting(&folder, 1, "--card SOUND==1+1");
    let call = "characterize night --group-by sound --csv a.csv";
    folder.run(call).expect_status(0);
    let row = &folder.table("a.csv")[0];
    assert_eq!((&row["setting.sound"], &row["sound"]), (&json!("'=1+1"), &json!(true)));
}
