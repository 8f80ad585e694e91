//! Hostile numbers and shapes at every public entry: an error or a finite result, never a panic.

#[cfg(all(feature = "fits", feature = "serde"))]
mod files;
mod frames;
mod measuring;
mod settings;
mod together;
mod trial;
