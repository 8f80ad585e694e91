//! `calibrate` and `estimate --calibrate`, on frames whose headers tell nothing.

use masccd_cov::Sensor;
use masccd_cov::fits::FitsWriter;
use masccd_cov::ndarray::{Array3, s};
use masccd_cov::simulate::Simulation;
use serde_json::{Value, json};

use crate::support::{DARK, Folder, assert_measures, column, number};

const CHARGE: f64 = 2e-3;

/// Four darks in the folder `night`, two at each value of the card `V`. Two alone tell the gains too
/// vaguely, so both values share those of all four.
fn night() -> Folder {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("night")).unwrap();
    for run in 1..=4 {
        let dark = DARK.replace("--read-noise 2", "--read-noise 3");
        let flags = format!("{dark} --bare --format rice --seed {run} --card V={}", run % 2);
        folder.result(&format!("simulate night/{run}.fz {flags} --card NP=9"));
    }
    folder
}

/// A frame whose active area is as dark as its overscan, so that it shows no edges.
fn with_bias(folder: &Folder, flags: &str) {
    let bias = DARK.replace("--dark-current 2", "");
    folder.result(&format!("simulate bias.fits {bias} {flags}"));
}

fn text(folder: &Folder, name: &str) -> String {
    String::from_utf8(folder.read(name)).unwrap()
}

fn error(result: &Value) -> f64 {
    number(&result["spurious_charge"]["standard_error"])
}

#[test]
fn a_bare_folder_gives_every_setting_with_the_same_digits_on_any_threads() {
    let folder = night();
    let found = folder.result("calibrate night --threads 3");
    let geometry = ["spacing", "stages", "prescan", "active_columns"].map(|name| &found[name]);
    assert_eq!(json!(geometry), json!([9, [2, 4, 6, 1, 3, 5], 7, 200]));
    for (image, truth) in [46.0, 48.0, 50.0, 52.0, 54.0, 56.0].into_iter().enumerate() {
        let [value, error] =
            ["value", "standard_error"].map(|name| number(&found["gain"][image][name]));
        assert!((value - truth).abs() < 4.0 * error && error < 0.05 * truth, "{found}");
    }
    assert_eq!(found, folder.result("calibrate night --threads 1"));
    assert_eq!(folder.result("calibrate night --rows 100:")["rows"], 800);
}

#[test]
fn the_sensor_file_gives_the_same_value_and_calibrate_adds_the_gains_error() {
    let folder = night();
    let unit = "--gain-unit electrons-per-adu";
    folder.result(&format!(
        "calibrate night --out s.toml {unit} --spacing-keyword NP --flip 1,2,3,4,5,6"
    ));
    let file = text(&folder, "s.toml");
    assert!(file.contains("spacing_keyword = \"NP\"") && file.contains("flip = [1, 2"), "{file}");
    for (flags, results) in [("", 4), ("--combine", 1), ("--group-by V", 2)] {
        let lines = |how: &str| {
            folder.run(&format!("estimate night --json {flags} {how}")).expect_status(0).lines()
        };
        let (typed, found) =
            (lines("--sensor s.toml"), lines(&format!("--calibrate {unit} --flip all")));
        assert_eq!((typed.len(), found.len()), (results, results));
        for (typed, found) in typed.iter().zip(&found) {
            assert_measures(found, CHARGE);
            assert_eq!(typed["spurious_charge"]["value"], found["spurious_charge"]["value"]);
            let common = number(&found["gain_error"]);
            assert!(
                common > 0.0 && (error(typed).hypot(common) / error(found) - 1.0).abs() < 1e-12
            );
            assert_eq!(typed["each_frame"], found["each_frame"]);
            assert_eq!(found["calibration"]["frames"], 4);
            assert!(typed["gain_error"].is_null() && typed.get("calibration").is_none());
        }
    }
}

#[test]
fn a_scan_tells_the_common_error_apart_and_draws_its_bars_without_it() {
    let folder = night();
    let scan = "estimate night --group-by V";
    let run = folder.run(&format!("{scan} --calibrate --csv a.csv --plot a.svg --report a.html"));
    let (printed, page) = (run.expect_status(0).stdout, text(&folder, "a.html"));
    assert!(
        printed.starts_with("all 2 results: spacing 9")
            && printed.matches(", borrowed").count() == 2
    );
    assert!(printed.contains("common error") && page.contains("<th>common error</th>"));
    assert!(page.contains("<h2>The calibration</h2>") && page.contains("2,4,6,1,3,5"));
    for row in folder.table("a.csv") {
        let share = number(&row["gain_error"]) / number(&row["spurious_charge_error"]);
        assert!(0.0 < share && share < 1.0, "{row}");
    }
    folder.result("calibrate night --out s.toml");
    folder.run(&format!("{scan} --sensor s.toml --plot b.svg")).expect_status(0);
    let plot = text(&folder, "a.svg");
    assert!(plot.contains("Scan of V, bars without") && plot.contains("line "));
    let lines = |svg: &str| {
        Vec::from_iter(svg.lines().filter(|line| line.contains("line ")).map(String::from))
    };
    assert_eq!(lines(&plot), lines(&text(&folder, "b.svg")));
}

#[test]
fn mirrored_inverted_and_dead_images_are_found_and_measured_as_such() {
    let sensor = Sensor::builder(6).spacing(9).prescan(7).active_columns(200).gain(50.0);
    let darks = Simulation::new(&sensor.build().unwrap(), 900, 400).read_noise(2.0);
    let darks = darks.dark_current(2.0).spurious_charge(CHARGE);
    let mut pixels: Array3<f32> = darks.frame(1).unwrap().to_array().unwrap();
    let mirrored = pixels.slice(s![1, .., ..;-1]).to_owned();
    pixels.slice_mut(s![1, .., ..]).assign(&mirrored);
    pixels.slice_mut(s![2, .., ..]).mapv_inplace(|pixel| -pixel);
    pixels.slice_mut(s![3, .., ..]).fill(100.0);
    let folder = Folder::new();
    FitsWriter::new().write(folder.path("a.fits"), &pixels).unwrap();

    let result = folder.result("estimate a.fits --calibrate");
    assert_measures(&result, CHARGE);
    for (setting, image) in [("mirror", 2), ("invert", 3), ("exclude", 4)] {
        assert_eq!(result["sources"][setting], json!({"value": [image], "source": "calibration"}));
    }
    assert!(result["warnings"].to_string().contains("image 4 is dead"), "{result}");
}

#[test]
fn what_is_open_is_null_and_gives_no_estimate() {
    let folder = Folder::new();
    with_bias(&folder, "--bare");
    let run = folder.run("calibrate bias.fits --json --out s.toml").expect_status(1);
    let found = run.expect_complaint(&["do not tell prescan", "flat"]).line();
    assert!(found["spacing"] == 9 && found["prescan"].is_null(), "{found}");
    assert!(found["warnings"].to_string().contains("prescan is taken as 0"), "{found}");
    let file = text(&folder, "s.toml");
    assert!(file.contains("\nspacing = 9") && file.contains("# prescan ="), "{file}");

    let call = "estimate bias.fits --calibrate --active-columns 200 --gain 46,48,50,52,54,56";
    let run = folder.run(&format!("{call} --json --csv a.csv")).expect_status(1);
    assert!(run.expect_complaint(&["do not tell prescan"]).line()["error"].is_string());
    assert!(!folder.path("a.csv").exists());
    let given = folder.result(&format!("{call} --prescan 7"));
    assert_measures(&given, CHARGE);
    assert!(given["gain_error"].is_null());
    folder.run("estimate bias.fits").expect_status(1).expect_complaint(&["missing", "--calibrate"]);
}

#[test]
fn a_frames_own_cards_are_not_given_and_fill_only_what_is_open() {
    let folder = Folder::new();
    with_bias(&folder, "");
    assert!(folder.run("calibrate bias.fits --json").expect_status(1).line()["prescan"].is_null());
    let sources = &folder.result("estimate bias.fits --calibrate")["sources"];
    assert_eq!(sources["spacing"]["source"], "calibration");
    assert_eq!(sources["prescan"], json!({"value": 7, "source": "own_cards"}));
}

#[test]
fn damaged_and_foreign_files_are_reported_once_and_change_nothing() {
    let folder = night();
    let clean = folder.result("calibrate night");
    folder.write_bare_frame("night/0.fits");
    let whole = folder.read("night/1.fz");
    folder.write("night/cut.fz", &whole[..whole.len() / 2]);
    let mut ruined = whole.clone();
    ruined[whole.len() - 40_000..].fill(0);
    folder.write("night/ruined.fz", ruined);
    let failed = ["night/0.fits", "night/cut.fz", "night/ruined.fz"];

    let run = folder.run("calibrate night --json").expect_status(1).expect_complaint(&["4 images"]);
    let lines = run.lines();
    // The stray file comes first, and so moves the places of the rest.
    let mut moved = clean.clone();
    for file in moved["files"].as_array_mut().unwrap() {
        file["index"] = json!(file["index"].as_u64().unwrap() + 1);
    }
    assert_eq!((&lines[0], run.stderr.lines().count()), (&moved, 3));
    assert_eq!(column(&json!(lines[1..]), "file"), failed);
    let run = folder.run("estimate night --calibrate --combine --json").expect_status(1);
    let lines = run.lines();
    assert_eq!((lines.len(), run.stderr.lines().count()), (4, 3));
    assert_eq!(lines[3]["calibration"]["gain"], clean["gain"]);
    for call in ["calibrate", "estimate --calibrate"] {
        let run = folder.run(&format!("{call} night/cut.fz --json")).expect_status(1);
        assert_eq!(run.line()["file"], "night/cut.fz");
    }
}

#[test]
fn no_input_is_replaced_and_no_other_file_unasked() {
    let folder = night();
    folder.write("s.toml", "format_version = 1\n");
    let before = [folder.read("s.toml"), folder.read("night/1.fz")];
    for (flags, word) in [
        ("--out s.toml", "--force"),
        ("--out night/1.fz --force", "input"),
        ("--sensor s.toml --out s.toml --force", "input"),
    ] {
        folder.run(&format!("calibrate night {flags}")).expect_status(1).expect_complaint(&[word]);
    }
    assert!(before == [folder.read("s.toml"), folder.read("night/1.fz")]);
    folder.result("calibrate night --out s.toml --force");
    assert!(text(&folder, "s.toml").contains("prescan = 7"));
}

#[test]
fn frames_of_another_readout_mode_are_not_measured_with_the_gains_of_the_rest() {
    let folder = night();
    let flat = DARK.replace("--dark-current 2", "--dark-current 900");
    let flat = flat.replace("--read-noise 2", "--read-noise 3");
    let other = flat.replace("46,48,50,52,54,56", "69,72,75,78,81,84");
    for (seed, flags) in (5..).zip([&flat, &flat, &other, &other]) {
        folder.result(&format!("simulate night/{seed}.fits {flags} --bare --seed {seed}"));
    }
    let all = folder.result("estimate night --calibrate --combine");
    assert_eq!((&all["frames"], &all["sound"]), (&json!(6), &json!(true)), "{all}");
    assert!(all["warnings"].to_string().contains("night/8.fits"), "{all}");
    assert_measures(&all, CHARGE);
    let each = folder.run("estimate night --calibrate --json").expect_status(1);
    each.expect_complaint(&["night/7.fits", "another readout mode"]);
}
