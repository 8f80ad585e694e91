//! The names that scripts rely on, against their lists in `cli/tests/promises`.

use std::collections::BTreeSet;
use std::path::Path;

use masccd_cov::estimate::{Doubt, Status};
use masccd_cov::geometry::Source;
use masccd_cov::histogram::Method;
use masccd_cov::simulate::Noise;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::support::{DARK, Folder, SMALL};

type Names = BTreeSet<String>;

#[track_caller]
fn assert_kept(list: &str, found: &Names) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/promises").join(list);
    if std::env::var_os("MASCCD_COV_BLESS").is_some_and(|bless| bless == "1") {
        let text: String = found.iter().map(|name| format!("{name}\n")).collect();
        std::fs::write(&path, text).unwrap();
    }
    let kept: Names = std::fs::read_to_string(&path).unwrap().lines().map(String::from).collect();
    let gone = kept.difference(found).map(|name| format!("- {name}\n"));
    let new = found.difference(&kept).map(|name| format!("+ {name}\n"));
    let changes: String = gone.chain(new).collect();
    assert!(
        changes.is_empty(),
        "the program differs from {}:\n{changes}After a release, only additions are allowed. To \
         rewrite the list, run MASCCD_COV_BLESS=1 cargo test --test program promises",
        path.display()
    );
}

#[test]
fn commands_flags_choices_and_defaults() {
    let folder = Folder::new();
    let help = |command: &str| folder.run(&format!("{command} -h")).expect_status(0).stdout;
    let general = help("");
    let mut names: Names = flags(&general).map(|flag| format!("masccd-cov: {flag}")).collect();
    let listed = general.lines().skip_while(|&line| line != "Commands:").skip(1);
    for command in listed.map_while(|line| line.split_whitespace().next()) {
        if command != "help" {
            names.extend(flags(&help(command)).map(|flag| format!("{command}: {flag}")));
        }
    }
    for noise in Noise::kinds() {
        let entry = |setting| format!("simulate: --noise {}:{setting}", noise.kind());
        names.extend(noise.settings().iter().map(entry));
    }
    let refusal = folder.run("noise-table --case ?").expect_status(2).stderr;
    let cases = refusal.split('"').skip(1).step_by(2);
    names.extend(cases.map(|case| format!("noise-table: --case {case:?}")));
    assert_kept("flags.txt", &names);
}

/// A help's usage, and each argument with its default, and once for each choice and alias.
fn flags(help: &str) -> impl Iterator<Item = String> {
    let usage = help.lines().find(|line| line.starts_with("Usage:")).unwrap();
    let mut entries: Vec<String> = Vec::new();
    for line in help.lines().filter(|line| line.starts_with("  ")).map(str::trim) {
        match entries.last_mut() {
            _ if line.starts_with(['-', '<']) => entries.push(line.to_owned()),
            Some(entry) => *entry += &format!("  {line}"),
            None => (),
        }
    }
    let mut found = vec![usage.to_owned()];
    for entry in entries {
        let (flag, about) = entry.split_once("  ").unwrap_or((&entry, ""));
        let remarks = about.split('[').skip(1).filter_map(|rest| rest.split_once(']'));
        for (label, values) in remarks.filter_map(|(remark, _)| remark.split_once(": ")) {
            let each = |kind| values.split(", ").map(move |value| format!("{flag} {kind} {value}"));
            match label {
                "default" => found.push(format!("{flag} defaults to {values}")),
                "possible values" => found.extend(each("takes")),
                "alias" | "aliases" => found.extend(each("is also")),
                other => panic!("{flag} has a remark that this test does not know: {other}"),
            }
        }
        found.push(flag.to_owned());
    }
    found.into_iter()
}

#[test]
fn json_names_and_csv_columns() {
    let folder = Folder::new();
    let resolved = SMALL.replace("--read-noise 1", "--read-noise 0.4");
    folder.result(&format!("simulate resolved.fits {resolved}"));
    folder.result(&format!("simulate b.fits {SMALL} --seed 1 --card V=1 --noise sine:amplitude=3"));
    folder.result(&format!("simulate tail.fits {SMALL} --noise tail:charge=20"));
    folder.result(&format!("simulate dark.fits {DARK} --bare --card V=1"));
    crate::characterize::add_setting(&folder, 1, "--card V=1 --full-well 30000");
    // From a file, each setting's source has a name too.
    let settings = "format_version = 1\nspacing = 5\nprescan = 0\nactive_columns = 40\ngain = 50\n\
                    stages = [1, 2, 3, 4]\nexclude = []\nsaturation = 1e6\nhdus = [1, 2, 3, 4]\n\
                    split = '1x1'\nmirror = []\nflip = []\ninvert = []\n\
                    gain_unit = 'adu-per-electron'";
    folder.write("s.toml", settings);

    let mut names = Names::new();
    let device = "--amplifiers 4 --spacing 5 --active-columns 40";
    let each = "estimate a.fits b.fits --sensor s.toml --dark-current";
    for (label, call, status) in [
        ("simulate", format!("simulate a.fits {SMALL} --card V=1"), 0),
        ("estimate", format!("{each} --csv estimate.csv"), 0),
        ("estimate", "estimate tail.fits".into(), 0),
        ("estimate", "estimate a.fits --sensor s.toml --continuous".into(), 0),
        ("estimate --combine", format!("{each} --combine --csv estimate--combine.csv"), 0),
        ("estimate --group-by", format!("{each} --group-by V --csv estimate--group-by.csv"), 0),
        ("a failed file", "estimate gone.fits".into(), 1),
        ("calibrate", "calibrate dark.fits --out found.toml".into(), 0),
        ("calibrate", "calibrate dark.fits --rows :4".into(), 1),
        ("estimate --calibrate", "estimate dark.fits --calibrate".into(), 0),
        ("calibrate --group-by", "calibrate dark.fits --group-by V".into(), 0),
        ("characterize", "characterize night --group-by V --csv characterize.csv".into(), 0),
        ("characterize", "characterize dark.fits --min full_well=1".into(), 3),
        ("discover", "discover a.fits".into(), 0),
        ("mean-charge", "mean-charge a.fits --sensor s.toml --columns :40".into(), 0),
        ("lag-scan", "lag-scan a.fits --sensor s.toml --csv lag-scan.csv".into(), 0),
        ("histogram", "histogram resolved.fits --sensor s.toml".into(), 0),
        ("plan", format!("plan {device} --noise 4 --precision 1e-4"), 0),
        ("plan", format!("plan {device} --noise 4 --rows 100 --columns 160"), 0),
        ("stack", "stack a.fits --sensor s.toml --out stacked.fits".into(), 0),
        ("demo", "demo".into(), 0),
        ("reproduce", "reproduce --quick --out .".into(), 0),
        ("noise-table", "noise-table --frames 1 --case white".into(), 0),
    ] {
        for line in folder.run(&format!("{call} --json")).expect_status(status).lines() {
            add_paths(&mut names, &format!("{label}: "), &line);
        }
    }
    for entry in std::fs::read_dir(folder.path(".")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        if name.ends_with(".csv") {
            let table = String::from_utf8(folder.read(&name)).unwrap();
            let columns = (1..).zip(table.lines().next().unwrap().split(','));
            names.extend(columns.map(|(at, column)| format!("{name}: column {at:02} {column}")));
        }
    }
    for kind in variants::<Doubt>(json!({"kind": "?"})) {
        add_paths(&mut names, &format!("doubts[] of kind {kind}: "), &doubt_of_kind(&kind));
    }
    for (field, values) in [
        ("amplifiers[].status", variants::<Status>(json!("?"))),
        ("fits[].method", variants::<Method>(json!("?"))),
        ("sources.*.source", variants::<Source>(json!({"source": "?"}))),
    ] {
        names.extend(values.iter().map(|value| format!("values of {field}: {value}")));
    }
    assert_kept("output.txt", &names);
}

fn add_paths(names: &mut Names, prefix: &str, object: &Value) {
    for (key, mut value) in object.as_object().into_iter().flatten() {
        let mut path = format!("{prefix}{key}");
        while let Some(list) = value.as_array() {
            path += "[]";
            // Which doubts a frame raises is no promise; their kinds are listed apart.
            for item in list.iter().filter(|_| key != "doubts") {
                add_paths(names, &format!("{path}."), item);
            }
            value = list.first().unwrap_or(&Value::Null);
        }
        if key != "doubts" && key != "doubt" {
            add_paths(names, &format!("{path}."), value);
        }
        names.insert(path);
    }
}

/// The names between backticks in serde's refusal of a value, which are the ones it expected.
fn named_in_refusal<T: DeserializeOwned>(value: Value) -> Vec<String> {
    let refusal = serde_json::from_value::<T>(value).err().map(|error| error.to_string());
    refusal.iter().flat_map(|text| text.split('`').skip(1).step_by(2)).map(String::from).collect()
}

/// All of them, so that a new one cannot be forgotten here.
fn variants<T: DeserializeOwned>(unknown: Value) -> Vec<String> {
    named_in_refusal::<T>(unknown).split_off(1)
}

/// A doubt with all its fields, found by giving serde each one that it misses.
fn doubt_of_kind(kind: &str) -> Value {
    // It serves as a doubt, a span or a measurement.
    let object = json!({"kind": "few_rows", "rows": 1, "start": 1, "end": 2,
                        "value": 1, "standard_error": 1});
    let fillers = [
        json!(1),
        json!([1]),
        json!(true),
        json!("a"),
        json!(["a"]),
        json!([["a"]]),
        json!([[1]]),
        json!([object]),
        object,
    ];
    let parse = |value: &Value| serde_json::from_value::<Doubt>(value.clone());
    let mut doubt = json!({ "kind": kind });
    while let [field] = &named_in_refusal::<Doubt>(doubt.clone())[..] {
        assert!(doubt.get(field).is_none(), "{kind} needs a filler that holds {field}");
        let fits = |filler: &Value| {
            doubt[field] = filler.clone();
            parse(&doubt).err().is_none_or(|error| error.to_string().starts_with("missing field"))
        };
        assert!(fillers.iter().any(fits), "{kind} needs a filler for {field}");
    }
    serde_json::to_value(parse(&doubt).unwrap()).unwrap()
}

/// The manual's tables are what users go by, so the library is held to them.
#[test]
fn every_doubt_has_the_kind_and_the_severity_that_the_manual_gives_and_names_no_flag() {
    let manual = include_str!("../../../docs/warnings.md");
    for kind in variants::<Doubt>(json!({"kind": "?"})) {
        let doubt: Doubt = serde_json::from_value(doubt_of_kind(&kind)).unwrap();
        assert_eq!(doubt.kind(), kind);
        assert!(!doubt.to_string().contains("--"), "{doubt}");
        let lists_it = |line: &str| {
            line.split('|').nth(1).is_some_and(|cell| cell.contains(&format!("`{kind}`")))
        };
        let section = manual.split("\n## ").find(|section| section.lines().any(lists_it));
        let heading = section.and_then(|section| section.lines().next());
        let severity = format!("{:?}", doubt.severity());
        let is_wrapper = kind.starts_with("in_") && manual.contains(&format!("`{kind}`"));
        assert!(
            is_wrapper || heading == Some(&severity),
            "{kind} is {severity}, and stands under {heading:?}"
        );
    }
}
