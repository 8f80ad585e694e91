//! A folder to run the program in, and what a run leaves.

use std::path::PathBuf;
use std::process::Command;

use masccd_cov::fits::FitsWriter;
use masccd_cov::{Sensor, simulate::Simulation};
use serde_json::Value;
use tempfile::TempDir;

/// The flags that describe the frame of [`Folder::write_bare_frame`].
pub const GEOMETRY: &str = "--spacing 5 --active-columns 40 --gain 50";

/// `simulate` flags for a frame that takes milliseconds, and whose charge is many errors from 0.
pub const SMALL: &str = "--amplifiers 4 --spacing 5 --active-columns 40 --rows 200 --columns 160 \
                         --spurious-charge 0.02 --read-noise 1";

/// `simulate` flags for a dark that tells every setting.
pub const DARK: &str = "--spacing 9 --prescan 7 --active-columns 200 --stages 2,4,6,1,3,5 \
                        --gain 46,48,50,52,54,56 --rows 300 --columns 400 --read-noise 2 \
                        --dark-current 2 --spurious-charge 2e-3";

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// A folder with a [`SMALL`] frame, `a.fits`.
    pub fn with_frame() -> Self {
        let folder = Self::new();
        folder.run(&format!("simulate a.fits {SMALL}")).expect_status(0);
        folder
    }

    /// Writes a frame whose header says nothing of the sensor, as a controller's does not.
    pub fn write_bare_frame(&self, name: &str) {
        let sensor = Sensor::builder(4).spacing(5).active_columns(40).gain(50.0).build().unwrap();
        let frame = Simulation::new(&sensor, 50, 160).frame(1).unwrap();
        FitsWriter::new().write(self.path(name), &frame).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    /// The texts of a picture, which must be well-formed SVG.
    pub fn picture_texts(&self, name: &str) -> Vec<String> {
        let svg = String::from_utf8(self.read(name)).unwrap();
        let document = roxmltree::Document::parse(&svg).unwrap();
        assert!(document.root_element().has_tag_name("svg"));
        let texts = document.descendants().filter(|node| node.has_tag_name("text"));
        texts.filter_map(|node| Some(node.text()?.trim().to_owned())).collect()
    }

    /// The rows of a CSV file as objects, in which an empty cell is null.
    pub fn table(&self, name: &str) -> Vec<Value> {
        let mut table = csv::Reader::from_path(self.path(name)).unwrap();
        let header = table.headers().unwrap().clone();
        let cell = |text: &str| match text {
            "" => Value::Null,
            _ => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
        };
        let object = |row: csv::StringRecord| header.iter().zip(row.iter().map(cell)).collect();
        table.records().map(Result::unwrap).map(object).collect()
    }

    /// Puts another card in place of a file's first card with this key.
    pub fn replace_card(&self, name: &str, key: &str, card: &str) {
        let mut bytes = self.read(name);
        let old = bytes.chunks_mut(80).find(|old| old.starts_with(key.as_bytes())).expect(key);
        old.fill(b' ');
        old[..card.len()].copy_from_slice(card.as_bytes());
        self.write(name, bytes);
    }

    /// The program, with arguments that are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_masccd-cov"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, arguments: &str) -> Run {
        Run::of(&mut self.command(arguments))
    }

    /// The one JSON line of a run that must succeed.
    #[track_caller]
    pub fn result(&self, arguments: &str) -> Value {
        self.run(&format!("{arguments} --json")).expect_status(0).line()
    }
}

#[derive(Debug)]
pub struct Run {
    status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    pub fn expect_status(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{self:#?}");
        self
    }

    #[track_caller]
    pub fn expect_complaint(self, words: &[&str]) -> Self {
        for word in words {
            assert!(self.stderr.contains(word), "no {word:?} in {self:#?}");
        }
        self
    }

    /// Standard output, all of which must be JSON objects, one to a line.
    #[track_caller]
    pub fn lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| Value::Object(serde_json::from_str(line).unwrap())).collect()
    }

    #[track_caller]
    pub fn line(&self) -> Value {
        let [line] = self.lines().try_into().expect("one line");
        line
    }
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

/// How many of its standard errors a result lies above the truth.
#[track_caller]
pub fn pull(result: &Value, truth: f64) -> f64 {
    let charge = &result["spurious_charge"];
    (number(&charge["value"]) - truth) / number(&charge["standard_error"])
}

/// Asserts that a result agrees with the truth, and is precise enough for that to mean something.
#[track_caller]
pub fn assert_measures(result: &Value, truth: f64) {
    let charge = &result["spurious_charge"];
    assert!(pull(result, truth).abs() < 4.0, "{charge} is not {truth}");
    assert!(pull(result, 0.0) > 10.0, "{charge} is too vague to test");
}

/// One field of each entry of a list in a result.
#[track_caller]
pub fn column(list: &Value, field: &str) -> Vec<Value> {
    list.as_array().unwrap().iter().map(|entry| entry[field].clone()).collect()
}
