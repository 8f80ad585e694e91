//! Files that the program writes: whole or not at all, and never over an input.

use std::io::{self, ErrorKind, Write};
use std::path::Path;

use masccd_cov::draft::Draft;
use serde::Serialize;

use crate::failure::Failure;

/// What a command may not write over.
pub struct Outputs<'a> {
    /// The files that it reads.
    pub inputs: &'a [&'a Path],
    /// Whether other files that exist are replaced.
    pub force: bool,
}

impl Outputs<'_> {
    /// Refuses now what [`write`](Self::write) would refuse after the work, and two names of one file.
    pub fn check(&self, paths: &[impl AsRef<Path>]) -> Result<(), Failure> {
        for (at, path) in paths.iter().map(AsRef::as_ref).enumerate() {
            drop(self.draft(path)?);
            let is_path = |other| same_file::is_same_file(other, path).unwrap_or(false);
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
            let mut draft = self.draft(path)?;
            draft.write_all(contents.as_bytes()).map_err(cannot_write(path))?;
            drafts.push((path, draft));
        }
        (drafts.into_iter())
            .try_for_each(|(path, draft)| draft.finish(self.force).map_err(cannot_write(path)))
    }

    fn draft(&self, path: &Path) -> Result<Draft, Failure> {
        let refused = |reason: &str| Failure::Refused { path: path.into(), reason: reason.into() };
        let draft = Draft::new(path).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => refused("its folder does not exist"),
            _ => cannot_write(path)(error),
        })?;
        // Comparing opens both files, which would wait for ever on a pipe.
        let is_path =
            |input: &&Path| input.is_file() && same_file::is_same_file(input, path).unwrap_or(true);
        if path.exists() && self.inputs.iter().any(is_path) {
            Err(refused("it is an input, which is never replaced: choose another name"))
        } else if path.symlink_metadata().is_ok() && !self.force {
            Err(refused(EXISTS))
        } else {
            Ok(draft)
        }
    }
}

pub const EXISTS: &str = "the file exists: choose another name, or give --force";

pub fn cannot_write(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::Refused { path: path.into(), reason: format!("cannot write it: {error}") }
}

/// A table whose header is the names of the rows' fields. `None` is an empty cell.
pub fn csv(rows: impl IntoIterator<Item = impl Serialize>) -> Result<String, Failure> {
    let mut table = csv::Writer::from_writer(Vec::new());
    rows.into_iter().try_for_each(|row| table.serialize(row)).map_err(Failure::render)?;
    String::from_utf8(table.into_inner().map_err(Failure::render)?).map_err(Failure::render)
}
