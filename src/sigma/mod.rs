//! Σ: how the pairs' covariances scatter, and how they scatter together.
//!
//! For one packet, and the [pairs](crate::pairs) u = (i, j) and v = (k, l), the element `s_uv` is
//! the covariance of the two products `C_u` and `C_v` (Eqs. 29 and 30). A frame averages many packets.
//!
//! ```text
//! s_uv = K_ik·K_jl + K_il·K_jk + λ_min(i,j,k,l)        PixelModel::sigma
//! Σ_uv = s_uv · n_uv / (n_u·n_v)                       Sigma::matrix
//! ```
//!
//! | Symbol | Is | Unit |
//! | --- | --- | --- |
//! | `K_ab` | `σ_a²·δ_ab + λ_min(a,b)`: the covariance of two readings of a packet, from the [model](crate::model) | e⁻² |
//! | `σ_a`, `λ_a` | the read noise and the mean charge at stage a | e⁻ |
//! | `n_u` | the packets in the window of pair u: the paper's `N_pix`, but each pair has its own | |
//! | `n_uv` | the packets that lie in the windows of both pairs | |
//!
//! # Why this is not the printed formula
//!
//! The paper's Eq. (31) first sorts the four stages into `h_1 ≤ h_2 ≤ h_3 ≤ h_4`, and that forgets
//! which of them were paired. On the diagonal it makes (i, j, i, j) into (i, i, j, j), where
//! `δ(h_1 − h_3)` is 0. So the largest term, `σ_i²·σ_j²`, is lost: for the paper's sensor Eq. (31)
//! gives `s_11` = 0.0565, where the paper's own Eq. (18) gives 257.72. The printed matrix is not
//! positive definite either.
//!
//! The formula here follows from the paper's model. The mean of four centred readings' product is
//! the sum over their three pairings, plus their fourth cumulant. One pairing is `c_u·c_v`, which a
//! covariance takes off. Gaussian noise has no fourth cumulant, and that of the Poisson charge which
//! all four share is its mean. Its diagonal is Eq. (18), and the tests hold it against simulated
//! products.
//!
//! # Example
//!
//! ```
//! use masccd_cov::{Correction, Estimator, Sensor, model::PixelModel};
//!
//! let sensor = Sensor::paper();
//! let model = PixelModel::new(&sensor, &[4.0], 1e-4)?;
//! let of_packet = model.sigma();
//! assert!((of_packet[[0, 0]] - 257.72).abs() < 0.005);
//!
//! // In 100 rows of 900 columns, stages 1 and 2 share 900 − 527 overscan packets a row.
//! let of_frame = Estimator::new(&sensor).correction(Correction::None).sigma(&model, 100, 900)?;
//! assert!((of_frame.matrix[[0, 0]] - of_packet[[0, 0]] / 37_300.0).abs() < 1e-12);
//! # Ok::<(), masccd_cov::Error>(())
//! ```
//!
//! [`Estimator::sigma`](crate::Estimator::sigma) gives Σ for a planned frame, as here, and
//! [`Sums::sigma`](crate::estimate::Sums::sigma) for a measured one. Under
//! [`Correction::Auto`](crate::Correction::Auto) the matrix is a little larger than the formula,
//! since the cleaning spends some of the pixels.

mod frame;
mod packet;
mod sinusoid;

pub use frame::Sigma;
pub(crate) use frame::{Sample, frame_sigma};
