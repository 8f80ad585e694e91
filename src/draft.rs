//! Files that are written whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, PathPersistError, TempPath};

/// As many symbolic links as Linux follows.
const MOST_LINKS: usize = 40;

/// A file that gets its name only once it is whole, as every file of this crate does. One that is
/// dropped unfinished leaves nothing.
///
/// On Linux's local file systems it has no name at all until then, so even a process that is killed
/// leaves nothing. Elsewhere, as on NFS, it is a hidden file. If it replaces a file, it keeps that
/// file's permissions, and a symbolic link to that file stays a link. Other hard links keep the old file.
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

    /// Waits until it is on the disk, where the file system can tell, and gives it its name.
    ///
    /// Some file systems, such as SMB on macOS, cannot refuse a taken name and give a free one in one
    /// step. Without `overwrite`, an empty file holds the name there for an instant.
    ///
    /// # Errors
    /// [`AlreadyExists`](io::ErrorKind::AlreadyExists) if the name is taken and `overwrite` is
    /// false, and whatever the disk gives.
    pub fn finish(self, overwrite: bool) -> io::Result<()> {
        self.finish_by(Calls::SYSTEM, overwrite)
    }

    fn finish_by(self, calls: Calls, overwrite: bool) -> io::Result<()> {
        let Self { file, hidden, path, target } = self;
        if !overwrite && path != target {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        sync(&file, calls.sync)?;
        let hidden = match hidden {
            Some(hidden) => hidden,
            None if !overwrite => return unnamed::link(&file, &target),
            // Only a file with a name can take another's place in one step.
            None => hide(&target, |name| unnamed::link(&file, name))?.into_temp_path(),
        };
        drop(file);
        if overwrite {
            return Ok(hidden.persist(target)?);
        }
        match (calls.rename_unless_taken)(hidden, &target) {
            Err(failure) if is_not_offered(&failure.error) => claim(failure.path, &target),
            named => Ok(named?),
        }
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }
}

/// The calls that some file systems lack. Tests put refusals in their place.
struct Calls {
    sync: fn(&File) -> io::Result<()>,
    rename_unless_taken: fn(TempPath, &Path) -> Result<(), PathPersistError>,
}

impl Calls {
    const SYSTEM: Self = Self {
        sync: File::sync_data,
        rename_unless_taken: |hidden, name| hidden.persist_noclobber(name),
    };
}

/// Syncs by `fully`, or else as well as the file system can. On macOS the standard library asks the
/// drive to empty its cache too, which a network share refuses.
fn sync(file: &File, fully: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    let synced = match fully(file) {
        #[cfg(unix)]
        Err(error) if is_not_offered(&error) => rustix::fs::fsync(file).map_err(io::Error::from),
        synced => synced,
    };
    synced.or_else(|error| if is_not_offered(&error) { Ok(()) } else { Err(error) })
}

/// Gives a file a name that must be free, with the two calls that every file system has.
fn claim(hidden: TempPath, name: &Path) -> io::Result<()> {
    // This fails if the name is taken, so the rename replaces only our own empty file.
    drop(File::create_new(name)?);
    hidden.persist(name).map_err(|failure| {
        let _ = fs::remove_file(name);
        failure.error
    })
}

/// Whether the file system lacks the call, as against having failed in it.
fn is_not_offered(error: &io::Error) -> bool {
    #[cfg(unix)]
    if let Some(number) = rustix::io::Errno::from_io_error(error) {
        use rustix::io::Errno;

        // The first two differ on macOS. Linux answers INVAL to a sync that a file system lacks, and
        // PERM to a hard link.
        let lacking = [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOSYS, Errno::NOTTY, Errno::INVAL];
        return lacking.contains(&number) || number == Errno::PERM;
    }
    error.kind() == io::ErrorKind::Unsupported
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

#[cfg(all(test, unix))]
mod tests {
    use rustix::io::Errno;

    use super::*;

    /// As macOS answers on an SMB share.
    const SHARE: Calls = Calls {
        sync: |_| Err(Errno::NOTSUP.into()),
        rename_unless_taken: |path, _| Err(PathPersistError { error: Errno::NOTSUP.into(), path }),
    };

    /// A draft with a hidden name, as all are on a share.
    fn draft(path: &Path, contents: &str) -> Draft {
        let (file, hidden) = hide(path, |path| File::create_new(path)).unwrap().into_parts();
        let mut draft = Draft { file, hidden: Some(hidden), ..Draft::new(path).unwrap() };
        draft.write_all(contents.as_bytes()).unwrap();
        draft
    }

    #[test]
    fn a_share_takes_a_new_file_and_replaces_one_only_with_leave() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let [first, second, third] = ["first", "second", "third"].map(|text| draft(&path, text));
        first.finish_by(SHARE, false).unwrap();
        let refusal = second.finish_by(SHARE, false).unwrap_err();
        assert_eq!(refusal.kind(), io::ErrorKind::AlreadyExists);
        assert_eq!(fs::read_to_string(&path).unwrap(), "first");
        third.finish_by(SHARE, true).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "third");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }

    #[test]
    fn a_real_failure_on_a_share_is_reported_and_leaves_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let full = Calls { sync: |_| Err(Errno::NOSPC.into()), ..SHARE };
        let failure = draft(&path, "text").finish_by(full, false).unwrap_err();
        assert_eq!(failure.kind(), io::ErrorKind::StorageFull);

        let lost = draft(&path, "text");
        fs::remove_file(lost.hidden.as_ref().unwrap()).unwrap();
        assert_eq!(lost.finish_by(SHARE, false).unwrap_err().kind(), io::ErrorKind::NotFound);
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}
