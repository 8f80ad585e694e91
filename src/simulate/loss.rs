//! Electrons that fall one packet behind.

use rand::{Rng, RngExt};
use rand_distr::{Binomial, Exp1};

use super::random::Stream;
use crate::error::{Error, Result};

/// If a packet loses fewer than this on average, it is cheaper to draw them one by one.
const FEW: f64 = 20.0;

#[derive(Clone, Copy)]
pub(super) struct Loss {
    share: f64,
    /// The mean of an exponential whose whole part is the number of electrons that keep their
    /// place between two that do not.
    mean_gap: f64,
}

impl Loss {
    /// `None` if nothing is lost.
    pub(super) fn new(share: f64) -> Result<Option<Self>> {
        if !(0.0..=1.0).contains(&share) {
            let reason = format!("must be a number from 0 to 1, not {share:?}");
            return Err(Error::setting("transfer_loss", reason));
        }
        Ok((share > 0.0).then(|| Self { share, mean_gap: -libm::log1p(-share).recip() }))
    }

    /// Moves the late electrons of each packet into the next. The first packet gains none, and
    /// those of the last are returned.
    pub(super) fn transfer(self, stream: Stream, packets: &mut [f64]) -> f64 {
        let (mut rng, mut left) = (stream.rng(), 0.0);
        let mut gap = self.gap(&mut rng);
        // From the right, so that an electron moves only once.
        for place in (0..packets.len()).rev() {
            let late = self.late(packets[place], &mut gap, &mut rng);
            if late > 0.0 {
                packets[place] -= late;
                *packets.get_mut(place + 1).unwrap_or(&mut left) += late;
            }
        }
        left
    }

    /// How many electrons are late, of a packet that shares this loss with no other.
    pub(super) fn of_packet(self, electrons: f64, rng: &mut impl Rng) -> f64 {
        if electrons > 0.0 { self.late(electrons, &mut self.gap(rng), rng) } else { 0.0 }
    }

    /// How many of a packet's electrons are late. `gap` counts down to the next that is.
    fn late(self, mut electrons: f64, gap: &mut f64, rng: &mut impl Rng) -> f64 {
        if electrons * self.share >= FEW
            && let Ok(binomial) = Binomial::new(electrons as u64, self.share)
        {
            return rng.sample(binomial) as f64;
        }
        let mut late = 0.0;
        while *gap < electrons {
            electrons -= *gap + 1.0;
            late += 1.0;
            *gap = self.gap(rng);
        }
        *gap -= electrons;
        late
    }

    fn gap(self, rng: &mut impl Rng) -> f64 {
        // The cast is a `floor` that needs no call.
        (self.mean_gap * rng.sample::<f64, _>(Exp1)) as i64 as f64
    }
}
