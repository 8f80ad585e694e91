//! Files that are written whole or not at all.

use std::fs::File;
use std::io;
use std::path::Path;

use tempfile::NamedTempFile;

/// An empty file beside `path`, which vanishes unless it is [finished](finish).
pub(crate) fn beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    // Created by us, since a temporary file's own permissions would be its owner's alone.
    tempfile::Builder::new().prefix(".masccd-cov-").make_in(folder, |path| File::create_new(path))
}

/// Gives the draft its name, once it is on the disk.
pub(crate) fn finish(draft: NamedTempFile, path: &Path, overwrite: bool) -> io::Result<()> {
    draft.as_file().sync_data()?;
    let named = if overwrite { draft.persist(path) } else { draft.persist_noclobber(path) };
    named.map(drop).map_err(|failure| failure.error)
}
