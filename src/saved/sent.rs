//! Sums that a campaign's workers send to their client, for `#[serde(with)]`.
//!
//! They take the shape of the newest saved format. Only the release that wrote them reads them.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::convert::{Convert, same_fields};
use super::v2::{Settings, Totals};
use super::v3::RegionSums;
use crate::estimate;

#[derive(Serialize, Deserialize)]
pub(super) struct DarkPair {
    settings: Settings,
    active: RegionSums<Totals>,
}

same_fields! {
    estimate::DarkPair = DarkPair { settings, active }
}

/// Something that has a saved form.
pub(crate) trait Sent: Sized {
    fn send<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error>;
    fn receive<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error>;
}

macro_rules! sent {
    ($($name:ty),*) => {$(
        impl Sent for Box<$name> {
            fn send<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                <$name>::clone(self).convert().serialize(serializer)
            }

            fn receive<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Ok(Box::new(<$name as Convert>::To::deserialize(deserializer)?.convert()))
            }
        }
    )*};
}

sent!(crate::calibrate::Evidence, estimate::DarkPair, estimate::Pool);

pub(crate) fn serialize<S: Serializer>(sums: &impl Sent, serializer: S) -> Result<S::Ok, S::Error> {
    sums.send(serializer)
}

pub(crate) fn deserialize<'de, T: Sent, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<T, D::Error> {
    T::receive(deserializer)
}
