//! Sensor files as people save and mistype them, and the layers over them.

use masccd_cov::geometry::{Arrangement, Layers, Selection, SensorSettings, Source, Split};
use masccd_cov::{Error, FileFault, Result, Sensor, sensor_file};

const FULL: &str = "# Señal, 140 K\nformat_version = 1\namplifiers = 4\nspacing = 15\nprescan = 27\n\
    active_columns = 512\ngain = [48.5, 50, 5.1e1, 54]\nstages = [1, 4, 2, 3]\nexclude = [3]\n\
    saturation = 1_600_000\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<SensorSettings> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    sensor_file::read(&file)
}

fn keys(lines: &str) -> Result<SensorSettings> {
    read(format!("format_version = 1\n{lines}\n"))
}

#[track_caller]
fn assert_refused(result: Result<SensorSettings>, kind: FileFault, words: &[&str]) {
    let Err(Error::File { fault, reason, .. }) = result else { panic!("{result:?} for {words:?}") };
    assert!(fault == kind && words.iter().all(|word| reason.contains(word)), "{fault:?}: {reason}");
}

#[test]
fn every_encoding_and_line_end_gives_the_same_sensor() {
    let expected = Sensor::builder(4).spacing(15).prescan(27).active_columns(512).saturation(1.6e6);
    let expected = expected.gains([48.5, 50.0, 51.0, 54.0]).stages([1, 4, 2, 3]).exclude([3]);
    let mut forms = vec![FULL.chars().map(|latin_1| latin_1 as u8).collect()];
    for mark in ["", "\u{feff}"] {
        for end in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", FULL.replace('\n', end));
            forms.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            forms.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
            forms.push(text.into_bytes());
        }
    }
    for bytes in forms {
        let layers = Layers::default().file("a.toml", read(bytes).unwrap());
        assert_eq!(layers.sensor(4).unwrap().0, expected.clone().build().unwrap());
    }
}

#[test]
fn an_arrangement_may_be_written_as_lists_or_as_its_flags_take_it() {
    let arrangement = Arrangement::new().hdus(["1", "SCI"]).split(Split::new(4, 2).unwrap());
    let expected = arrangement.mirror(Selection::All).flip([3, 4]).invert([2]);
    for lines in [
        "hdus = [1, 'SCI']\nsplit = [4, 2]\nmirror = 'all'\nflip = [3, 4]\ninvert = [2]",
        "hdus = '1, SCI'\nsplit = '4 × 2'\nmirror = 'ALL'\nflip = '3,4'\ninvert = '2'",
    ] {
        let settings = keys(&format!("{lines}\ngain_unit = 'electrons-per-adu'")).unwrap();
        assert_eq!(Layers::default().file("a.toml", settings.clone()).arrangement(), expected);
        let file = tempfile::NamedTempFile::new().unwrap();
        sensor_file::write(&file, &settings, true).unwrap();
        assert_eq!(sensor_file::read(&file).unwrap(), settings);
    }
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (lines, words) in [
        ("spacng = 15", ["line 2", "did you mean spacing?"]),
        ("\nactive-columns = 5", ["line 3", "did you mean active_columns?"]),
        ("Gains = 50", ["line 2", "did you mean gain?"]),
        ("zzz = 1", ["line 2", "the keys are"]),
        ("[sensor]\nspacing = 15", ["line 2", "no sections"]),
        ("gain = 48,5", ["line 2", "decimal comma"]),
        ("gain = \"48,5\"", ["line 2", "decimal comma"]),
        ("gain = [48,5]", ["line 2", "decimal comma"]),
        ("gain = [48,5, 50,2]", ["line 2", "decimal comma"]),
        ("gain = [48,5,50,2]", ["line 2", "decimal comma"]),
        ("gain = [48,05, 50,02]", ["line 2", "decimal comma"]),
        ("gain = [\n48.5,\n50,25,\n51]", ["line 4", "50,25"]),
        ("saturation = 1,6e6", ["line 2", "decimal comma"]),
        ("spacing = 15.5", ["line 2", "whole number"]),
        ("spacing = \"15\"", ["line 2", "quotes"]),
        ("spacing = \"\"", ["line 2", "give a value"]),
        ("spacing = -15", ["line 2", "not negative"]),
        ("spacing = 0", ["line 2", "must be 1 to"]),
        ("spacing =", ["line 2", "missing"]),
        ("spacing\u{a0}= 15", ["line 2", "U+00A0"]),
        ("spacing = 1\nspacing = 2", ["line 3", "duplicate"]),
        ("gain = nan", ["line 2", "positive"]),
        ("gain = []", ["line 2", "missing"]),
        ("stages = [1, 2, 2]", ["line 2", "3 is missing"]),
        ("gain = [50, 51]\namplifiers = 4", ["line 2", "2 gains"]),
        ("amplifiers = 4\nexclude = [5]", ["line 3", "image 5"]),
        ("split = 2x2", ["line 2", "in quotes"]),
        ("split = 4", ["line 2", "4x1"]),
        ("split = [0, 1]", ["line 2", "1 to 64"]),
        ("mirror = all", ["line 2", "in quotes"]),
        ("mirror = true", ["line 2", "whole number"]),
        ("flip = 'some'", ["line 2", "all, none"]),
        ("amplifiers = 4\nflip = [5]", ["line 3", "image 5"]),
        ("amplifiers = 4\ninvert = [5]", ["line 3", "image 5"]),
        ("hdus = []", ["line 2", "at least one"]),
        ("hdus = [1, -2]", ["line 2", "not negative"]),
        ("gain_unit = 'e/ADU'", ["line 2", "electrons-per-adu"]),
        ("gain_keyword = 5", ["line 2", "in quotes"]),
        ("gain_keyword = \"\"", ["line 2", "header card"]),
    ] {
        assert_refused(keys(lines), FileFault::Malformed, &words);
    }
}

#[test]
fn lists_without_spaces_are_no_decimal_commas() {
    for list in ["[48,50,51,54]", "[48.0,50.0, 51.0,54.0]", "[48, 50,\n51, 54,]"] {
        assert_eq!(keys(&format!("gain = {list}")).unwrap().gain.unwrap(), [48., 50., 51., 54.]);
    }
}

#[test]
fn a_file_that_is_not_ours_to_read_is_refused() {
    assert_refused(read("format_version = 2\nnew = 1"), FileFault::Unsupported, &["update"]);
    assert_refused(read("spacing = 15"), FileFault::Foreign, &["format_version = 1"]);
    assert_refused(read(""), FileFault::Foreign, &["format_version = 1"]);
    assert_refused(read("SIMPLE  =  T"), FileFault::Foreign, &["FITS"]);
    let utf_32: Vec<_> = FULL.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    assert_refused(read(utf_32), FileFault::Foreign, &["UTF-8"]);
    assert_refused(keys(&"#".repeat(256 << 10)), FileFault::TooLarge, &["256 KiB"]);
}

#[test]
fn what_is_written_reads_back_and_replaces_nothing_unasked() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sensor.toml");
    let mut full = read(FULL).unwrap();
    full.gain_keyword = Some("LTA \"G\" it's\\".into());
    (full.prescan, full.prescan_keyword) = (None, Some("PRESCAN".into()));
    full.saturation = Some(1e-7);
    sensor_file::write(&path, &full, false).unwrap();
    let mut other = SensorSettings::default();
    assert!(sensor_file::write(&path, &other, false).is_err());
    other.spacing = Some(0);
    assert!(sensor_file::write(&path, &other, true).is_err());
    assert_eq!(sensor_file::read(&path).unwrap(), full);

    sensor_file::write(&path, &SensorSettings::default(), true).unwrap();
    assert_eq!(sensor_file::read(&path).unwrap(), SensorSettings::default());
    assert!(std::fs::read_to_string(&path).unwrap().contains("\n# gain =\n"));
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn the_shipped_sensor_has_the_cabling_and_assumes_no_gain() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/sensors/mas-16.toml");
    let file = sensor_file::read(path).unwrap();
    let error = Layers::default().file("mas.toml", file.clone()).sensor(16).unwrap_err();
    assert!(error.to_string().contains("set gain in \"mas.toml\""), "{error}");

    let (sensor, sources) =
        Layers::new(keys("gain = 50").unwrap()).file(path, file).sensor(16).unwrap();
    let stages = [1, 14, 16, 15, 13, 11, 12, 10, 5, 2, 4, 3, 9, 6, 8, 7];
    let expected = Sensor::laboratory().to_builder().stages(stages).saturation(1.6e6);
    assert_eq!(sensor, expected.build().unwrap());
    assert_eq!((sources.gain.source, sources.exclude.source), (Source::Given, Source::Default));
}

#[test]
fn a_calibration_fills_what_is_not_stated_and_leaves_no_default() {
    let mut given = SensorSettings::default();
    given.spacing = Some(14);
    let file =
        "spacing_keyword = 'NP'\nexclude = [3]\nmirror = []\ngain_unit = 'electrons-per-adu'";
    let layers = Layers::new(given).file("a.toml", keys(file).unwrap());
    let stated = "spacing = 14\nexclude = [3]\nmirror = []\ngain_unit = 'electrons-per-adu'";
    assert_eq!(layers.stated().unwrap(), keys(stated).unwrap());

    let mut found = read(FULL).unwrap();
    (found.exclude, found.mirror, found.invert) =
        (Some(vec![1, 3]), Some([1].into()), Some([2].into()));
    let calibrated = layers.clone().calibration(&found);
    assert_eq!(calibrated.stated().unwrap(), layers.stated().unwrap());
    assert_eq!(calibrated.arrangement(), Arrangement::new().invert([2]));
    assert!(layers.gains_from_headers() && !calibrated.gains_from_headers());
    let (sensor, sources) = calibrated.sensor(4).unwrap();
    assert_eq!((sensor.spacing(), sensor.prescan()), (14, 27));
    assert_eq!(
        (sources.gain.value, sources.gain.source),
        (found.gain.clone(), Source::Calibration)
    );
    assert_eq!(sources.exclude.value, found.exclude);

    let open = |found| layers.clone().calibration(found).sensor(4).unwrap_err().setting_name();
    let (mut no_prescan, mut no_stages) = (found.clone(), found);
    (no_prescan.prescan, no_stages.stages) = (None, None);
    assert_eq!((open(&no_prescan), open(&no_stages)), (Some("prescan"), Some("stages")));
}

#[test]
fn a_keyword_is_not_passed_over_where_there_is_no_header() {
    let layers = Layers::new(keys("gain_keyword = 'G'").unwrap()).file("a", read(FULL).unwrap());
    assert!(layers.sensor(4).unwrap_err().to_string().contains("no header"));
}

#[cfg(feature = "fits")]
mod keywords {
    use masccd_cov::fits::FitsWriter;
    use masccd_cov::geometry::Sources;
    use masccd_cov::ndarray::Array3;

    use super::*;
    use crate::fits_support::{edited, fixture, open};

    fn layered(file: &[u8], given: &str, sensor_file: &str) -> Result<(Sensor, Sources)> {
        open(file)?.layered_sensor(&Layers::new(keys(given)?).file("a.toml", keys(sensor_file)?))
    }

    /// Two extensions that astropy wrote, with cards as an LTA controller spells them.
    fn with_cards(second: &[&str]) -> Vec<u8> {
        let primary = ["GAIN    = '48.5    '", "HIERARCH LTA NP = '15'", "NACT    = 512.0"];
        edited(&edited(&fixture("astropy_i4"), 0, &primary), 2, second)
    }

    const NAMED: &str = "gain_keyword = 'gain'\nspacing_keyword = 'HIERARCH LTA NP'\nactive_columns_keyword = 'NACT'";

    #[test]
    fn each_image_has_its_own_gain_or_the_primary_headers() {
        let (sensor, _) = layered(&with_cards(&["GAIN    = 5.2D1"]), NAMED, "").unwrap();
        let expected = Sensor::builder(2).spacing(15).active_columns(512).gains([48.5, 52.0]);
        assert_eq!(sensor, expected.build().unwrap());
    }

    #[test]
    fn the_first_amplifiers_gain_does_not_stand_in_for_a_lost_one() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.fits");
        FitsWriter::new().write(&path, &Array3::<f32>::zeros((2, 2, 2))).unwrap();
        let extensions = std::fs::read(path).unwrap().split_off(2880);
        let cards = [
            "SIMPLE  = T",
            "BITPIX  = 8",
            "NAXIS   = 2",
            "NAXIS1  = 2",
            "NAXIS2  = 2",
            "GAIN    = 48",
            "END",
        ];
        let header = format!("{:2880}", cards.map(|card| format!("{card:80}")).concat());
        let file = [header.into_bytes(), vec![0; 2880], extensions].concat();
        let given = "gain_keyword = 'GAIN'\nspacing = 1\nactive_columns = 1";
        assert_eq!(layered(&file, given, "").unwrap().0.amplifiers()[2].gain(), 48.0);
        let error = layered(&edited(&file, 1, &["GAIN    = 52"]), given, "").unwrap_err();
        assert!(error.to_string().contains("image 3 has no card GAIN"), "{error}");
    }

    #[test]
    fn a_card_that_is_missing_wrong_or_contradicted_is_an_error() {
        for (card, further, cause) in [
            ("NACT    = 511", "", "HDU 2: NACT is 511 here, but 512 for image 1"),
            ("GAIN    = 0", "", "HDU 2: the card gain holds \"0\", which is not a positive gain"),
            ("GAIN    = '48,5'", "", "not a finite number"),
            ("PRE     = 27", "prescan_keyword = 'PRE'", "HDU 1: the card PRE"),
        ] {
            let error = layered(&with_cards(&[card]), NAMED, further).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }

    #[test]
    fn each_layer_overrides_those_below_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.fits");
        let own = Sensor::builder(2).spacing(1).active_columns(9).gain(50.0).build().unwrap();
        let writer = FitsWriter::new().sensor(&own).card("A", 3).unwrap().card("B", 4).unwrap();
        writer.write(&path, &Array3::<f32>::zeros((2, 2, 20))).unwrap();
        let frame = std::fs::read(path).unwrap();
        let both = "spacing = 2\nspacing_keyword = 'A'";
        for (given, file, spacing, source) in [
            ("", "", 1, Source::OwnCards),
            ("", "spacing = 2", 2, Source::SensorFile("a.toml".into())),
            ("", both, 3, Source::Keyword("A".into())),
            ("spacing_keyword = 'B'", both, 4, Source::Keyword("B".into())),
            ("spacing = 5\nspacing_keyword = 'ABSENT'", both, 5, Source::Given),
        ] {
            let (sensor, sources) = layered(&frame, given, file).unwrap();
            assert_eq!((sensor.spacing(), sources.spacing.source), (spacing, source));
            assert_eq!(sources.gain.source, Source::OwnCards);
        }
    }
}
