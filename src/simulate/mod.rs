//! A seeded simulator of the pixel model.
