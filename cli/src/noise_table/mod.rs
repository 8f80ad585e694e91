//! How the corrections fare on simulated frames with each kind of noise.

mod cases;
mod overscan;
mod score;

pub use cases::{Case, cases};
pub use score::Score;
