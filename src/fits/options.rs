//! From file names to a [`FitsFrame`].

use std::path::Path;

use super::contents::Contents;
use super::packing;
use super::reader::{File, FitsFrame};
use crate::error::{Error, Result};
use crate::geometry::{Arrangement, MAX_AMPLIFIERS};

/// How to open a [`FitsFrame`].
///
/// ```no_run
/// # use masccd_cov::fits::FitsOptions;
/// let frame = FitsOptions::new().skip_samples(2).open_all(["board1.fz", "board2.fz"])?;
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct FitsOptions {
    samples: Option<usize>,
    skip_samples: usize,
    arrangement: Arrangement,
}

impl FitsOptions {
    /// Takes the Skipper samples from the header, and averages all of them.
    pub fn new() -> Self {
        Self::default()
    }

    /// The Skipper samples that lie side by side for each pixel, whatever the header says.
    /// 1 reads the columns as they are stored.
    pub fn samples(self, samples: usize) -> Self {
        Self { samples: Some(samples), ..self }
    }

    /// Leaves the first samples of each pixel of a raw Skipper frame out of its average.
    pub fn skip_samples(self, samples: usize) -> Self {
        Self { skip_samples: samples, ..self }
    }

    /// Which pixels are which amplifier. A raw Skipper frame is arranged before its samples are
    /// averaged, so the first samples of a mirrored image are the last ones stored.
    pub fn arrangement(self, arrangement: Arrangement) -> Self {
        Self { arrangement, ..self }
    }

    /// Opens a readout that is in one file.
    ///
    /// # Errors
    /// As [`open_all`](Self::open_all).
    pub fn open(&self, path: impl AsRef<Path>) -> Result<FitsFrame> {
        self.open_all([path])
    }

    /// Opens a readout that is in several files. Their images follow each other in this order.
    ///
    /// # Errors
    /// As [`FitsFrame::open`]; [`Error::Setting`] for no file, one file twice or 0 samples;
    /// [`Error::Shape`] if every sample would be skipped, or the arrangement names an image too many.
    pub fn open_all(&self, paths: impl IntoIterator<Item: AsRef<Path>>) -> Result<FitsFrame> {
        if self.samples == Some(0) {
            return Err(Error::setting("samples", "must be 1 or more, not 0"));
        }
        self.arrangement.check(MAX_AMPLIFIERS)?;
        let mut contents = Contents::new(&self.arrangement, self.samples);
        let (mut files, mut seen) = (Vec::new(), Vec::new());
        for path in paths {
            let path = path.as_ref().to_owned();
            // The same noise in two amplifiers would pass for charge.
            let real_path = path.canonicalize().unwrap_or_else(|_| path.clone());
            if seen.contains(&real_path) {
                return Err(Error::setting("files", format!("{} is given twice", path.display())));
            }
            seen.push(real_path);
            let (source, primary) =
                packing::load(&path, |stream| contents.add_file(files.len(), stream))
                    .map_err(|fault| fault.in_file(&path))?;
            files.push(File { path, source, primary });
        }
        if files.is_empty() {
            return Err(Error::setting("files", "none is given"));
        }
        self.note_samples(&mut contents, &files)?;
        FitsFrame::new(files, contents, &self.arrangement, self.skip_samples)
    }

    fn note_samples(&self, contents: &mut Contents<'_>, files: &[File]) -> Result<()> {
        let skipped = self.skip_samples;
        for index in 0..contents.hdus.len() {
            let (samples, file) = (contents.hdus[index].samples, contents.hdus[index].file);
            contents.note(match samples {
                1 if skipped == 0 => continue,
                1 => "no samples are skipped: the frame has one value for each pixel".to_owned(),
                _ if skipped < samples => format!(
                    "raw Skipper frame: each pixel is the mean of samples {} to {samples}",
                    skipped + 1
                ),
                _ => {
                    return Err(Error::misfit("skip_samples", format!(
                        "{} has {samples} samples a pixel: to skip samples 1 to {skipped} leaves none",
                        files[file].path.display()
                    )));
                }
            });
        }
        Ok(())
    }
}

impl FitsFrame {
    /// Opens a file with the default [`FitsOptions`]. Its contents tell its form, not its name.
    ///
    /// # Errors
    /// [`Error::File`] if it is unreadable, not FITS, cut, contradictory or past a limit that the
    /// message names, or if its images differ in shape. A damaged tile may only show when it is read.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        FitsOptions::new().open(path)
    }

    /// Checks that a file begins as FITS does, compressed or not, and reads no further.
    ///
    /// # Errors
    /// [`Error::File`] if it does not. The fault is [`Unsupported`](crate::FileFault::Unsupported) for a
    /// compression that is not read, such as xz, and [`Foreign`](crate::FileFault::Foreign) for other contents.
    pub fn probe(path: impl AsRef<Path>) -> Result<()> {
        packing::probe(path.as_ref()).map_err(|fault| fault.in_file(path.as_ref()))
    }
}
