//! The pixel model and its moments.
//!
//! Stage a reads a packet as `P_a = Q_a + W_a`. The read noise `W_a` is Gaussian, of width `σ_a`,
//! and its own. The charge `Q_a` is Poisson, of mean `λ_a`, and is all passed on to the next stage.

mod pixel;
mod sinusoid;

pub use pixel::PixelModel;
