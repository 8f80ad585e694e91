//! What the fuzz targets share. `fuzz/run` starts one.

pub mod fits;

use std::fmt::Debug;
use std::path::{Path, PathBuf};

use masccd_cov::geometry::SensorSettings;
use masccd_cov::{Result, Sensor};
use tempfile::NamedTempFile;

/// Puts inputs to start from into the corpus that `fuzz/run` names.
pub fn sow(seeds: impl IntoIterator<Item: AsRef<[u8]>>) {
    let corpus = PathBuf::from(std::env::var_os("MASCCD_COV_CORPUS").expect("use fuzz/run"));
    for (number, seed) in seeds.into_iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{number}")), seed).unwrap();
    }
}

/// The contents of the repository's files in one folder that end so, in the order of their names.
pub fn files(folder: &str, extension: &str) -> Vec<Vec<u8>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder);
    let mut paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|found| found == extension));
    paths.sort();
    paths.into_iter().map(|path| std::fs::read(path).unwrap()).collect()
}

/// A temporary file that holds these bytes.
pub fn file_of(bytes: &[u8]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

/// The bytes that a writer leaves at the path that it is given.
pub fn written(write: impl FnOnce(&Path) -> Result<()>) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("seed");
    write(&path).unwrap();
    std::fs::read(path).unwrap()
}

/// Settings of three amplifiers in which every value is given.
pub fn settings() -> SensorSettings {
    let mut all = SensorSettings::default();
    (all.amplifiers, all.spacing, all.prescan) = (Some(3), Some(4), Some(2));
    (all.active_columns, all.saturation) = (Some(20), Some(1e6));
    (all.gain, all.stages) = (Some(vec![48.5, 50.0, 51.0]), Some(vec![1, 3, 2]));
    all.exclude = Some(vec![2]);
    all
}

/// The sensor of those [`settings`].
pub fn sensor() -> Sensor {
    settings().apply(Sensor::builder(3)).build().unwrap()
}

/// Settings that take from a header all that can come from one.
pub fn keywords() -> SensorSettings {
    let (mut all, name) = (SensorSettings::default(), |name: &str| Some(name.to_owned()));
    (all.spacing_keyword, all.prescan_keyword) = (name("MASSPACE"), name("NAXIS"));
    (all.active_columns_keyword, all.gain_keyword) = (name("NAXIS2"), name("MASGAIN"));
    all.saturation_keyword = name("ESO DET SATURATION");
    all
}

/// The value, if there is one. An error must have words.
pub fn or_told<T>(result: Result<T>) -> Option<T> {
    result.map_err(|error| assert!(!error.to_string().is_empty())).ok()
}

/// Looks at every number in a value, private or not.
pub fn assert_finite(value: &impl Debug) {
    let text = format!("{value:?}");
    let mut words = text.split(|c: char| !c.is_ascii_alphabetic());
    assert!(!words.any(|word| word == "NaN" || word == "inf"), "{text}");
}
