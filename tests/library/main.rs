//! The library, through its public interface.

mod active_area;
mod agreement;
mod arrangement;
mod bad_pixels;
mod calibrate;
mod cases;
mod characterize;
mod cleaning;
#[cfg(all(feature = "fits", feature = "serde"))]
mod cleaning_revision;
#[cfg(feature = "fits")]
mod counted;
mod crosstalk;
mod dark_current;
mod device;
mod discover;
mod doubts;
mod embedding;
mod empirical;
#[cfg(feature = "fits")]
mod fits_cards;
#[cfg(feature = "fits")]
mod fits_changes;
#[cfg(feature = "fits")]
mod fits_faults;
#[cfg(feature = "fits")]
mod fits_forms;
#[cfg(feature = "fits")]
mod fits_stack;
#[cfg(feature = "fits")]
mod fits_stack_cards;
#[cfg(feature = "fits")]
mod fits_support;
#[cfg(feature = "fits")]
mod fits_write;
mod gain;
mod histogram;
mod hostile;
mod invariance;
mod lag_scan;
mod low_noise;
mod misplaced;
mod monte_carlo;
mod nights;
mod oracle;
mod placement;
mod pool;
mod precision;
#[cfg(feature = "fits")]
mod real_noise;
mod refusals;
mod sampling;
#[cfg(feature = "serde")]
mod saved;
mod scene;
#[cfg(feature = "serde")]
mod sensor_file;
mod simulate;
mod simulate_device;
mod simulate_flats;
mod sinusoid;
mod stack;
mod stack_troubles;
#[cfg(all(feature = "fits", feature = "serde"))]
mod stored;
mod stream;
mod theory;
mod watch;
