//! Frames in FITS files.
