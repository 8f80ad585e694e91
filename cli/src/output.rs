//! Files that the program writes: whole or not at all, and never over an input.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;
use tempfile::NamedTempFile;

use crate::failure::Failure;

/// What a command may not write over.
pub struct Outputs<'a> {
    /// The files that it reads.
    pub inputs: &'a [&'a Path],
    /// Whether other files that exist are replaced.
    pub force: bool,
}

impl Outputs<'_> {
    /// Refuses now what [`write`](Self::write) would refuse after the work.
    pub fn check(&self, path: &Path) -> Result<(), Failure> {
        // Comparing opens both files, which would wait for ever on a pipe.
        let is_path =
            |input: &&Path| input.is_file() && same_file::is_same_file(input, path).unwrap_or(true);
        let reason = if !folder(path).is_dir() {
            "its folder does not exist"
        } else if path.exists() && !path.is_file() {
            "it is not a regular file: choose another name"
        } else if path.exists() && self.inputs.iter().any(is_path) {
            "it is an input, which is never replaced: choose another name"
        } else if path.symlink_metadata().is_ok() && !self.force {
            EXISTS
        } else {
            return Ok(());
        };
        Err(Failure::Refused { path: path.into(), reason: reason.into() })
    }

    /// As [`check`](Self::check), and refuses a folder that takes no file, and two names of one file.
    pub fn check_all(&self, paths: &[&Path]) -> Result<(), Failure> {
        for (at, &path) in paths.iter().enumerate() {
            self.check(path)?;
            draft(path, "").map_err(cannot_write(path))?;
            let is_path = |other: &&Path| same_file::is_same_file(other, path).unwrap_or(false);
            if paths[..at].iter().any(is_path) {
                let reason = "it is the same file as another output: choose another name".into();
                return Err(Failure::Refused { path: path.into(), reason });
            }
        }
        Ok(())
    }

    /// Writes each file beside its path, and names them once all are whole.
    pub fn write(&self, files: &[(impl AsRef<Path>, String)]) -> Result<(), Failure> {
        let mut drafts = Vec::new();
        for (path, contents) in files {
            let path = path.as_ref();
            self.check(path)?;
            drafts.push((path, draft(path, contents).map_err(cannot_write(path))?));
        }
        for (path, draft) in drafts {
            let named =
                if self.force { draft.persist(path) } else { draft.persist_noclobber(path) };
            named.map_err(|failure| cannot_write(path)(failure.error))?;
        }
        Ok(())
    }
}

pub const EXISTS: &str = "the file exists: choose another name, or give --force";

pub fn cannot_write(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::Refused { path: path.into(), reason: format!("cannot write it: {error}") }
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn draft(path: &Path, contents: &str) -> io::Result<NamedTempFile> {
    // Created by us, since a temporary file's own permissions would be its owner's alone.
    let mut draft = tempfile::Builder::new()
        .prefix(".masccd-cov-")
        .make_in(folder(path), |path| File::create_new(path))?;
    draft.write_all(contents.as_bytes())?;
    draft.as_file().sync_data()?;
    Ok(draft)
}

/// A table whose header is the names of the rows' fields. `None` is an empty cell.
pub fn csv(rows: impl IntoIterator<Item = impl Serialize>) -> Result<String, Failure> {
    let mut table = csv::Writer::from_writer(Vec::new());
    rows.into_iter().try_for_each(|row| table.serialize(row)).map_err(Failure::render)?;
    String::from_utf8(table.into_inner().map_err(Failure::render)?).map_err(Failure::render)
}
