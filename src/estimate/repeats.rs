//! Frames that are given twice.

use std::collections::HashMap;

use crate::doubt::Doubt;
use crate::measurement::Measurement;

/// Knows a frame again, for a mean of your own that must not count it twice. A [`Pool`](super::Pool)
/// does so by itself.
///
/// Only the same pixels give a charge and an error with the same digits. So links and copies,
/// compressed or not, are known by their own result.
///
/// ```
/// use masccd_cov::{Estimator, estimate::Repeats, simulate::Simulation};
///
/// let frame = Simulation::paper().rows(50).frame(1)?;
/// let charge = Estimator::new(frame.sensor()).estimate(&frame)?.spurious_charge;
/// let mut repeats = Repeats::new();
/// assert_eq!(repeats.warning("a.fits", charge), None);
/// repeats.add("a.fits", charge);
/// assert!(repeats.warning("copy.fits", charge).is_some_and(|text| text.contains("a.fits")));
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Repeats {
    names: HashMap<[u64; 2], String>,
}

impl Repeats {
    /// Knows no frame.
    pub fn new() -> Self {
        Self::default()
    }

    /// Remembers a frame that was counted, by its own spurious charge.
    pub fn add(&mut self, name: &str, spurious_charge: Measurement) {
        self.names.entry(digits(spurious_charge)).or_insert_with(|| name.to_owned());
    }

    /// A warning, if this frame repeats one that was added.
    pub fn warning(&self, name: &str, spurious_charge: Measurement) -> Option<String> {
        let twin = self.names.get(&digits(spurious_charge))?.clone();
        Some(Doubt::RepeatedFrame { name: name.to_owned(), twin }.to_string())
    }
}

fn digits(charge: Measurement) -> [u64; 2] {
    [charge.value, charge.standard_error].map(f64::to_bits)
}
