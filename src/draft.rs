//! Files that are written whole or not at all.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// A file that gets its name only once it is whole, as every file of this crate does. One that is
/// dropped unfinished leaves nothing.
///
/// ```
/// use std::io::Write;
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("pool.json");
/// let mut draft = masccd_cov::draft::Draft::new(&path)?;
/// draft.write_all(b"{}")?;
/// assert!(!path.exists());
/// draft.finish(false)?;
/// assert_eq!(std::fs::read(&path)?, b"{}");
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Draft {
    file: NamedTempFile,
    path: PathBuf,
}

impl Draft {
    /// Starts an empty, hidden file in the folder of `path`.
    ///
    /// # Errors
    /// If `path` is a folder, a pipe or a device, or its folder takes no file.
    pub fn new(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is not a regular file: choose another name"));
        }
        let folder = path.parent().filter(|folder| *folder != Path::new(""));
        // Created by us, since a temporary file's own permissions would be its owner's alone.
        let file = (tempfile::Builder::new().prefix(".masccd-cov-"))
            .make_in(folder.unwrap_or(Path::new(".")), |path| File::create_new(path))?;
        Ok(Self { file, path: path.to_owned() })
    }

    /// Waits until it is on the disk, and gives it its name.
    ///
    /// # Errors
    /// [`AlreadyExists`](io::ErrorKind::AlreadyExists) if the name is taken and `overwrite` is
    /// false, and whatever the disk gives.
    pub fn finish(self, overwrite: bool) -> io::Result<()> {
        self.file().sync_data()?;
        let Self { file, path } = self;
        let named = if overwrite { file.persist(path) } else { file.persist_noclobber(path) };
        named.map(drop).map_err(|failure| failure.error)
    }

    pub(crate) fn file(&self) -> &File {
        self.file.as_file()
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file().flush()
    }
}
