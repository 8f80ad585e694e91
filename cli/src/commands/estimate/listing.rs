//! From the files and folders of the call to its readouts.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use flate2::read::GzDecoder;

use super::natural;
use crate::failure::Failure;
use crate::input::Readout;
use crate::text;

const FITS_ENDINGS: [&str; 4] = [".fits", ".fit", ".fts", ".fz"];
const FITS_START: &[u8] = b"SIMPLE  =";
const GZIP_START: &[u8] = &[0x1f, 0x8b];

#[derive(Default)]
pub struct Listing {
    /// The files of each readout. A folder that gives none stands for itself, to fail in its turn.
    pub readouts: Vec<Vec<PathBuf>>,
    /// What the folders held besides.
    pub notes: Vec<String>,
}

impl Listing {
    /// No readout reaches into a folder or out of it.
    pub fn of(paths: &[PathBuf], readout: &Readout) -> Result<Self, Failure> {
        let mut listing = Self::default();
        for run in paths.chunk_by(|a, b| !a.is_dir() && !b.is_dir()) {
            let files = if run[0].is_dir() { listing.look_into(&run[0]) } else { run.to_vec() };
            listing.readouts.extend(readout.readouts(&files)?);
            if files.is_empty() {
                listing.readouts.push(run.to_vec());
            }
        }
        Ok(listing)
    }

    fn look_into(&mut self, folder: &Path) -> Vec<PathBuf> {
        let (mut files, others): (Vec<_>, Vec<_>) =
            entries(folder).unwrap_or_default().into_iter().partition(|path| is_frame(path));
        files.sort_by(|a, b| natural::order(name(a), name(b)));
        if !others.is_empty() {
            self.notes.push(format!(
                "{}: passed over {} of {} entries as hidden, folders or not FITS",
                text::file_name(folder),
                others.len(),
                files.len() + others.len()
            ));
        }
        files
    }
}

/// Why a folder gave no readout.
pub fn fault_of(folder: &Path) -> String {
    match entries(folder) {
        Ok(_) => "the folder holds no FITS file (folders within it are not searched)".into(),
        Err(error) => format!("cannot list the folder: {error}"),
    }
}

fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    folder.read_dir()?.map(|entry| Ok(entry?.path())).collect()
}

fn name(path: &Path) -> &[u8] {
    path.file_name().unwrap_or_default().as_encoded_bytes()
}

/// The name counts too, so that a frame that is empty or ruined is reported.
fn is_frame(path: &Path) -> bool {
    let name = name(path).to_ascii_lowercase();
    // Hidden files are unfinished copies, or the `._` companions that macOS leaves.
    if name.starts_with(b".") || path.is_dir() {
        return false;
    }
    let name = name.strip_suffix(b".gz").unwrap_or(&name);
    FITS_ENDINGS.iter().any(|ending| name.ends_with(ending.as_bytes()))
        // Opening a pipe would wait. A file that cannot be read may be a frame: it is reported.
        || path.is_file() && starts_as_fits(path).unwrap_or(true)
}

fn starts_as_fits(path: &Path) -> io::Result<bool> {
    let first = start(File::open(path)?)?;
    Ok(first == FITS_START
        || first.starts_with(GZIP_START)
            && start(GzDecoder::new(File::open(path)?)).is_ok_and(|first| first == FITS_START))
}

fn start(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(FITS_START.len() as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}
