//! Files that the program writes: whole or not at all, and never over an input.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use masccd_cov::draft::Draft;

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
        let (inputs, mut outputs) = (self.identities(), HashSet::new());
        for path in paths.iter().map(AsRef::as_ref) {
            drop(self.draft(path, &inputs)?);
            if Identity::of(path).is_some_and(|file| !outputs.insert(file)) {
                let reason = "it is the same file as another output: choose another name".into();
                return Err(Failure::Refused { path: path.into(), reason });
            }
        }
        Ok(())
    }

    /// Writes each file beside its path, and names them once all are whole.
    pub fn write(&self, files: &[(impl AsRef<Path>, String)]) -> Result<(), Failure> {
        let (inputs, mut drafts) = (self.identities(), Vec::new());
        for (path, contents) in files {
            let path = path.as_ref();
            let mut draft = self.draft(path, &inputs)?;
            draft.write_all(contents.as_bytes()).map_err(cannot_write(path))?;
            drafts.push((path, draft));
        }
        (drafts.into_iter())
            .try_for_each(|(path, draft)| draft.finish(self.force).map_err(cannot_write(path)))
    }

    fn identities(&self) -> HashSet<Identity> {
        self.inputs.iter().copied().filter_map(Identity::of).collect()
    }

    fn draft(&self, path: &Path, inputs: &HashSet<Identity>) -> Result<Draft, Failure> {
        let refused = |reason: &str| Failure::Refused { path: path.into(), reason: reason.into() };
        let draft = Draft::new(path).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => refused("its folder does not exist"),
            _ => cannot_write(path)(error),
        })?;
        if Identity::of(path).is_some_and(|file| inputs.contains(&file)) {
            Err(refused("it is an input, which is never replaced: choose another name"))
        } else if path.symlink_metadata().is_ok() && !self.force {
            Err(refused(EXISTS))
        } else {
            Ok(draft)
        }
    }
}

/// What all names of one file share. It is a hash, since a `Handle` keeps its file open, and a
/// folder may hold more files than a process may open.
#[derive(PartialEq, Eq, Hash)]
struct Identity(u64);

impl Identity {
    /// `None` unless it is a regular file: opening a pipe would wait for ever.
    fn of(path: &Path) -> Option<Self> {
        let mut hasher = DefaultHasher::new();
        match path.is_file().then(|| same_file::Handle::from_path(path))? {
            Ok(handle) => handle.hash(&mut hasher),
            // An input that cannot be read must not be replaced either.
            Err(_) => path.canonicalize().ok()?.hash(&mut hasher),
        }
        Some(Self(hasher.finish()))
    }
}

pub const EXISTS: &str = "the file exists: choose another name, or give --force";

pub fn cannot_write(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::Refused { path: path.into(), reason: format!("cannot write it: {error}") }
}
