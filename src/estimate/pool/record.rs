//! The little that a pool keeps of each frame by itself.

use crate::clean::median;
use crate::doubt::Doubt;
use crate::estimate::report::Estimate;
use crate::measurement::Measurement;
use crate::sums::{FrameSums, Totals};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Record {
    pub name: Option<String>,
    pub spurious_charge: Measurement,
    pub dark_current: Option<Measurement>,
    /// The square of the read noise in e⁻², as the mean over the amplifiers.
    pub noise_variance: Measurement,
    /// Its part in the pooled charge is proportional to this.
    pub weight: f64,
    /// The variance of an active pixel's charge, in e⁻². It is 0 where that was not measured.
    pub light: f64,
    pub rows: usize,
    pub columns: usize,
    /// The card that says it is combined from several frames.
    pub master_card: Option<String>,
}

impl Record {
    /// Of an unnamed frame of so many `rows`, from its own result and its sums as they enter the pool.
    pub(super) fn new(alone: &Estimate, weighed: &FrameSums<Totals>, rows: usize) -> Self {
        let outline = weighed.overscan.profile.active.iter().filter_map(|bin| bin.charge());
        Self {
            name: None,
            spurious_charge: alone.spurious_charge,
            dark_current: alone.dark_current,
            noise_variance: noise_variance(alone),
            weight: weighed.overscan.covariances.pairs.iter().map(|pair| pair.serial).sum(),
            light: median(outline.map(|charge| charge.value as f32)).clamp(0.0, f32::MAX).into(),
            rows,
            columns: weighed.columns,
            master_card: None,
        }
    }

    /// With what its file tells.
    pub(super) fn named(self, name: &str, doubts: &[Doubt]) -> Self {
        let master_card = doubts.iter().find_map(|doubt| match doubt {
            Doubt::MasterFrame { card, .. } => Some(card.clone()),
            _ => None,
        });
        Self { name: Some(name.to_owned()), master_card, ..self }
    }

    /// Whether a frame could have given it.
    #[cfg(feature = "serde")]
    pub fn is_possible(&self) -> bool {
        let measurements = [self.spurious_charge, self.noise_variance].into_iter();
        measurements.chain(self.dark_current).all(|one| one.standard_error >= 0.0)
            && self.noise_variance.value >= 0.0
            && self.weight >= 0.0
    }
}

fn noise_variance(alone: &Estimate) -> Measurement {
    let (mut squares, mut amplifiers, mut pixels) = (0.0, 0.0, 0.0);
    for amplifier in &alone.amplifiers {
        if let Some(noise) = amplifier.read_noise {
            squares += noise * noise;
            amplifiers += 1.0;
            pixels += amplifier.pixels as f64;
        }
    }
    let value = squares / f64::max(amplifiers, 1.0);
    // The read noise is what the charge leaves of a pixel's variance, so it has the charge's error too.
    let transfers: f64 = alone.pairs.iter().map(|pair| pair.transfers).sum();
    let of_charge = alone.spurious_charge.standard_error * transfers / alone.pairs.len() as f64;
    let standard_error = of_charge.hypot(value * (2.0 / f64::max(pixels, 1.0)).sqrt());
    Measurement { value, standard_error }
}
