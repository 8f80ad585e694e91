//! From files and folders to readouts.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::readout::{Readout, file_name};
use crate::error::{Error, FileFault, Result};
use crate::fits::FitsFrame;
use crate::natural;
use crate::sorting::Order;

const FITS_ENDINGS: [&str; 4] = [".fits", ".fit", ".fts", ".fz"];
const PACKED_ENDINGS: [&str; 6] = [".gz", ".bz2", ".xz", ".zip", ".z", ".zst"];

/// The readouts of some files and folders.
///
/// A folder gives its FITS files as people number them, `run2` before `run10`. They are known by their contents or by
/// their ending. Stacked images, hidden files and the folders within it are passed over.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Listing {
    /// In the order given. A folder that gives none stands for itself, to fail in its turn.
    pub readouts: Vec<Readout<'static>>,
    /// What the folders held besides.
    pub notes: Vec<String>,
}

impl Listing {
    /// Takes so many files in a row as one readout. None reaches into a folder or out of it.
    ///
    /// # Errors
    /// [`Error::Setting`] if that number does not divide the files of a folder, or those between two folders.
    pub fn of(paths: &[impl AsRef<Path>], files_per_readout: usize) -> Result<Self> {
        let (mut listing, paths) =
            (Self::default(), Vec::from_iter(paths.iter().map(|path| path.as_ref().to_owned())));
        for run in paths.chunk_by(|a, b| !a.is_dir() && !b.is_dir()) {
            let files = if run[0].is_dir() { listing.look_into(&run[0]) } else { run.to_vec() };
            if files_per_readout == 0 || !files.len().is_multiple_of(files_per_readout) {
                let reason = format!(
                    "is {files_per_readout}, which does not divide the number of files, {}",
                    files.len()
                );
                return Err(Error::setting("files_per_readout", reason));
            }
            listing.readouts.extend(files.chunks(files_per_readout).map(Readout::of_files));
            listing.readouts.extend(files.is_empty().then(|| Readout::of_files(run)));
        }
        Ok(listing)
    }

    /// A file's name without the endings of FITS and of packing, by which a folder's frames are known.
    #[doc(hidden)]
    pub fn stem(path: &Path) -> &OsStr {
        let mut name = Path::new(path.file_name().unwrap_or_default());
        let is_known = |ending: &OsStr| {
            FITS_ENDINGS
                .iter()
                .chain(&PACKED_ENDINGS)
                .any(|one| ending.eq_ignore_ascii_case(&one[1..]))
        };
        while name.extension().is_some_and(is_known) {
            name = Path::new(name.file_stem().unwrap_or_default());
        }
        name.as_os_str()
    }

    fn look_into(&mut self, folder: &Path) -> Vec<PathBuf> {
        let mut entries = entries(folder).unwrap_or_default();
        entries.order_by(|a, b| natural::order(name(a), name(b)));
        let all = entries.len();
        let (files, others): (Vec<_>, Vec<_>) =
            entries.into_iter().partition(|path| self.is_frame(path));
        // In parallel, since a header in bzip2 costs a whole block of 900 kB.
        let (readouts, stacked): (Vec<_>, Vec<_>) =
            files.into_par_iter().partition(|path| FitsFrame::refuse_stacked(path).is_ok());
        for (passed, kind) in [(others, "hidden, folders or not FITS"), (stacked, "stacked images")]
        {
            if !passed.is_empty() {
                let (folder, count) = (file_name(folder), passed.len());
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
                self.notes.push(format!("{} is passed over: {reason}", file_name(path)));
                false
            }
            _ => false,
        }
    }
}

/// Refuses a folder that stands for itself, with the reason that it gave no readout.
pub(super) fn refuse_folder(path: &Path) -> Result<()> {
    if !path.is_dir() {
        return Ok(());
    }
    let (fault, reason) = match entries(path) {
        Ok(_) => (
            FileFault::Foreign,
            "the folder holds no FITS file of a readout (folders within it are not searched)"
                .into(),
        ),
        Err(error) => (FileFault::Io(error.kind()), format!("cannot list the folder: {error}")),
    };
    Err(Error::File { path: path.into(), hdu: None, fault, setting: None, reason })
}

fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    folder.read_dir()?.map(|entry| Ok(entry?.path())).collect()
}

fn name(path: &Path) -> &[u8] {
    path.file_name().unwrap_or_default().as_encoded_bytes()
}
