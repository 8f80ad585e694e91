//! Σ for one packet.

use ndarray::Array2;

use crate::geometry::Pairs;
use crate::linalg::symmetric;
use crate::model::PixelModel;

impl PixelModel {
    /// Σ for one packet, in e⁻⁴: Eqs. (29) and (30). For u = (i, j) and v = (k, l), it is
    /// `s_uv = K_ik·K_jl + K_il·K_jk + λ_min(i,j,k,l)`. Its diagonal is `Var[C_ij]`, Eq. (18).
    ///
    /// This differs from the printed Eq. (31), which loses the pairing of the stages: the module
    /// [`sigma`](crate::sigma) says why. For `N_pix` packets, divide it by `N_pix`.
    pub fn sigma(&self) -> Array2<f64> {
        let pairs: Vec<_> = Pairs::indices(self.charge().len()).collect();
        symmetric(pairs.len(), |u, v| self.s(pairs[u], pairs[v]))
    }

    /// `s_uv`, in place of Eq. (31).
    pub(super) fn s(&self, (i, j): (usize, usize), (k, l): (usize, usize)) -> f64 {
        self.k(i, k) * self.k(j, l) + self.k(i, l) * self.k(j, k) + self.charge()[i.min(k)]
    }
}
