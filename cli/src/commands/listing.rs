//! From the files and folders of the call to its readouts.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};

use masccd_cov::fits::FitsFrame;
use masccd_cov::{Error, FileFault};
use rayon::prelude::*;

use super::fault::Fault;
use super::natural;
use crate::failure::Failure;
use crate::input::Readout;
use crate::text;

const FITS_ENDINGS: [&str; 4] = [".fits", ".fit", ".fts", ".fz"];
const PACKED_ENDINGS: [&str; 6] = [".gz", ".bz2", ".xz", ".zip", ".z", ".zst"];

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
        let mut entries = entries(folder).unwrap_or_default();
        entries.sort_by(|a, b| natural::order(name(a), name(b)));
        let all = entries.len();
        let (files, others): (Vec<_>, Vec<_>) =
            entries.into_iter().partition(|path| self.is_frame(path));
        // In parallel, since a header in bzip2 costs a whole block of 900 kB.
        let (readouts, stacked): (Vec<_>, Vec<_>) =
            files.into_par_iter().partition(|path| FitsFrame::refuse_stacked(path).is_ok());
        for (passed, kind) in [(others, "hidden, folders or not FITS"), (stacked, "stacked images")]
        {
            if !passed.is_empty() {
                let (folder, count) = (text::file_name(folder), passed.len());
                self.notes
                    .push(format!("{folder}: passed over {count} of {all} entries as {kind}"));
            }
        }
        readouts
    }

    /// The name counts too, so that a frame that is empty, ruined or packed otherwise is reported.
    fn is_frame(&mut self, path: &Path) -> bool {
        let name = name(path).to_ascii_lowercase();
        // Hidden files are unfinished copies, or the `._` companions that macOS leaves.
        if name.starts_with(b".") || path.is_dir() {
            return false;
        }
        let unpacked =
            PACKED_ENDINGS.iter().find_map(|ending| name.strip_suffix(ending.as_bytes()));
        if FITS_ENDINGS.iter().any(|ending| unpacked.unwrap_or(&name).ends_with(ending.as_bytes()))
        {
            return true;
        }
        match path.is_file().then(|| FitsFrame::probe(path)) {
            // A file that cannot be read may be a frame.
            Some(Ok(()) | Err(Error::File { fault: FileFault::Io(_), .. })) => true,
            Some(Err(Error::File { fault: FileFault::Unsupported, reason, .. })) => {
                self.notes.push(format!("{} is passed over: {reason}", text::file_name(path)));
                false
            }
            _ => false,
        }
    }
}

/// Refuses a folder that stands for itself, with the reason that it gave no readout.
pub fn check(files: &[PathBuf]) -> Result<(), Fault> {
    if !files[0].is_dir() {
        return Ok(());
    }
    Err(Fault::Own(match entries(&files[0]) {
        Ok(_) => {
            "the folder holds no FITS file of a readout (folders within it are not searched)".into()
        }
        Err(error) => format!("cannot list the folder: {error}"),
    }))
}

/// A file's name without the endings of FITS and of packing.
pub fn stem(path: &Path) -> &OsStr {
    let mut name = Path::new(path.file_name().unwrap_or_default());
    let is_known = |ending: &OsStr| {
        FITS_ENDINGS.iter().chain(&PACKED_ENDINGS).any(|one| ending.eq_ignore_ascii_case(&one[1..]))
    };
    while name.extension().is_some_and(is_known) {
        name = Path::new(name.file_stem().unwrap_or_default());
    }
    name.as_os_str()
}

fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    folder.read_dir()?.map(|entry| Ok(entry?.path())).collect()
}

fn name(path: &Path) -> &[u8] {
    path.file_name().unwrap_or_default().as_encoded_bytes()
}
