//! Files that are written whole or not at all.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, TempPath};

/// As many symbolic links as Linux follows.
const MOST_LINKS: usize = 40;

/// A file that gets its name only once it is whole, as every file of this crate does. One that is
/// dropped unfinished leaves nothing.
///
/// On Linux's local file systems it has no name at all until then, so even a process that is killed
/// leaves nothing. Elsewhere it is a hidden file. If it replaces a file, it keeps that file's
/// permissions, and a symbolic link to that file stays a link.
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
    file: File,
    hidden: Option<TempPath>,
    path: PathBuf,
    /// Where `path` leads, if it is a symbolic link.
    target: PathBuf,
}

impl Draft {
    /// Starts an empty file in the folder of `path`.
    ///
    /// # Errors
    /// If `path` is a folder, a pipe or a device, or its folder takes no file.
    pub fn new(path: impl AsRef<Path>) -> io::Result<Self> {
        let (path, target) = (path.as_ref().to_owned(), follow_links(path.as_ref())?);
        let replaced = match path.metadata() {
            // The system refuses to follow a stranger's link in a shared folder, and so must we.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Err(error),
            found => found.ok(),
        };
        if replaced.as_ref().is_some_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is not a regular file: choose another name"));
        }
        let (file, hidden) = match unnamed::create(folder(&target)) {
            Some(file) => (file, None),
            None => {
                // Created by us, since a temporary file's own permissions would be its owner's alone.
                let (file, name) = hide(&target, |path| File::create_new(path))?.into_parts();
                (file, Some(name))
            }
        };
        if let Some(replaced) = replaced {
            // Only root may give a file away, and some file systems have no permissions.
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                let _ = fchown(&file, None, Some(replaced.gid()));
                let _ = fchown(&file, Some(replaced.uid()), None);
            }
            let _ = file.set_permissions(replaced.permissions());
        }
        Ok(Self { file, hidden, path, target })
    }

    /// Waits until it is on the disk, and gives it its name.
    ///
    /// # Errors
    /// [`AlreadyExists`](io::ErrorKind::AlreadyExists) if the name is taken and `overwrite` is
    /// false, and whatever the disk gives.
    pub fn finish(self, overwrite: bool) -> io::Result<()> {
        let Self { file, hidden, path, target } = self;
        if !overwrite && path != target {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        file.sync_data()?;
        let hidden = match hidden {
            Some(hidden) => hidden,
            None if !overwrite => return unnamed::link(&file, &target),
            // Only a file with a name can take another's place in one step.
            None => hide(&target, |name| unnamed::link(&file, name))?.into_temp_path(),
        };
        drop(file);
        let named =
            if overwrite { hidden.persist(target) } else { hidden.persist_noclobber(target) };
        named.map_err(|failure| failure.error)
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }
}

/// The end of a chain of symbolic links, which need not exist.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let Ok(next) = path.read_link() else { return Ok(path) };
        path = folder(&path).join(next);
    }
    Err(io::Error::other("it is a symbolic link that leads in a circle"))
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}

/// Makes a hidden file beside `path`, which is deleted when it is dropped.
fn hide<T>(path: &Path, make: impl FnMut(&Path) -> io::Result<T>) -> io::Result<NamedTempFile<T>> {
    tempfile::Builder::new().prefix(".masccd-cov-").make_in(folder(path), make)
}

/// Files that have no name yet.
#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};

    use super::{File, Path, PathBuf, io};

    /// `None` where the file system has none, or where one could not be named later.
    pub fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
        handle(&file).exists().then_some(file)
    }

    pub fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(linkat(CWD, handle(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }

    fn handle(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::{File, Path, io};

    pub fn create(_: &Path) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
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
