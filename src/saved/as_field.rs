//! Sums and pools within a caller's own `serde` state.
//!
//! They are one string, which holds their JSON. So every format can store them, whether it has no nulls, as TOML, or
//! no names, as `postcard`; and they keep their digits and their version in all.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use crate::estimate::{Pool, Sums};

macro_rules! as_field {
    ($($saved:ty),*) => {$(
        /// As one string, in any format, which holds what [`to_json`](Self::to_json) gives.
        impl Serialize for $saved {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(&self.to_json())
            }
        }

        /// From that string, or from the JSON object itself, under the terms of [`from_json`](Self::from_json).
        impl<'de> Deserialize<'de> for $saved {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Self::from_json(&json(deserializer)?).map_err(D::Error::custom)
            }
        }
    )*};
}

as_field!(Sums, Pool);

fn json<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    // A binary format may be unable to say what it holds.
    if !deserializer.is_human_readable() {
        return String::deserialize(deserializer);
    }
    Ok(match Value::deserialize(deserializer)? {
        Value::String(text) => text,
        object => object.to_string(),
    })
}
