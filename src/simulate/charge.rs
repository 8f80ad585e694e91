//! Poisson charge on a run of packets.

use rand::RngExt;
use rand_distr::weighted::WeightedAliasIndex;
use rand_distr::{Exp1, Poisson};

use super::random::Stream;
use crate::error::{Error, Result};

/// Below this mean it is cheaper to draw the electrons than the packets.
const RARE_BELOW: f64 = 0.5;
/// From this mean on, [`Poisson`] takes constant time.
const TABLE_BELOW: f64 = 12.0;
/// At a mean of 12, less than 10⁻²⁴ of the probability lies past the table.
const TABLE_LENGTH: u32 = 64;

/// Independent Poisson counts of one mean, drawn in the way that is fastest for it.
#[derive(Debug, Clone)]
pub(super) enum Charge {
    Nothing,
    Rare { mean_gap: f64 },
    Table(WeightedAliasIndex<f64>),
    Plenty(Poisson<f64>),
}

impl Charge {
    pub(super) fn new(setting: &'static str, mean: f64) -> Result<Self> {
        let charge = if mean < f64::MIN_POSITIVE {
            Some(Self::Nothing)
        } else if mean < RARE_BELOW {
            Some(Self::Rare { mean_gap: mean.recip() })
        } else if mean < TABLE_BELOW {
            let odds = (1..=TABLE_LENGTH).scan(1.0, |odds, count| {
                Some(std::mem::replace(odds, *odds * mean / f64::from(count)))
            });
            WeightedAliasIndex::new(odds.collect()).ok().map(Self::Table)
        } else {
            Poisson::new(mean).ok().map(Self::Plenty)
        };
        charge.ok_or_else(|| {
            Error::setting(setting, format!("gives {mean:e} e⁻ a packet, too many to count"))
        })
    }

    /// Adds the charge to packets that end `skip` packets before the stream's run does.
    pub(super) fn add(&self, stream: Stream, skip: usize, packets: &mut [f64]) {
        match self {
            Self::Nothing => {}
            Self::Rare { mean_gap } => {
                let mut rng = stream.rng();
                let end = (skip + packets.len()) as f64;
                let mut place = mean_gap * rng.sample::<f64, _>(Exp1);
                while place < end {
                    if let Some(from_right) = (place as u32 as usize).checked_sub(skip) {
                        packets[packets.len() - 1 - from_right] += 1.0;
                    }
                    place += mean_gap * rng.sample::<f64, _>(Exp1);
                }
            }
            Self::Table(table) => stream.draw_leftwards(table, skip, packets, |packet, count| {
                *packet += f64::from(count as u32);
            }),
            Self::Plenty(poisson) => {
                stream.draw_leftwards(poisson, skip, packets, |packet, count| *packet += count);
            }
        }
    }
}
