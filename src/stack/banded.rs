//! A symmetric matrix whose only elements lie a multiple of the spacing from its diagonal, and near it.
//!
//! Packets meet in `AᵀK⁻¹A` only if they are read at the same instant, so it is of that kind: `N_p`
//! banded matrices that are interleaved.

use crate::simd::{VECTOR, vectorized};

/// One value for each of several rows, which are solved together.
pub(super) type Lanes = [f32; VECTOR];

pub(super) struct Banded {
    spacing: usize,
    /// The diagonal and the bands beside it.
    bands: usize,
    /// For each packet p, the elements `(p, p + k·spacing)` from k = 0 on.
    elements: Vec<f64>,
}

/// `L·D·Lᵀ`. It is stored as the matrix is, with 1/D on the diagonal and Lᵀ beside it.
pub(super) struct Factor {
    spacing: usize,
    bands: usize,
    elements: Vec<f32>,
    /// The diagonal of the inverse. It is 0 for a packet that nothing was added to.
    pub variances: Vec<f32>,
}

impl Banded {
    pub fn zeros(packets: usize, spacing: usize, bands: usize) -> Self {
        Self { spacing, bands, elements: vec![0.0; packets * bands] }
    }

    /// Adds to the elements of some `packets` in one `band`.
    pub fn add(&mut self, packets: std::ops::Range<usize>, band: usize, value: f64) {
        packets.for_each(|packet| self.elements[packet * self.bands + band] += value);
    }

    pub fn factor(mut self) -> Factor {
        self.decompose();
        Factor {
            spacing: self.spacing,
            bands: self.bands,
            variances: self.diagonal_of_inverse(),
            elements: self.elements.iter().map(|&element| element as f32).collect(),
        }
    }

    fn packets(&self) -> usize {
        self.elements.len() / self.bands
    }

    /// How many of a packet's bands lie inside the matrix.
    fn bands_of(&self, packet: usize) -> usize {
        self.bands.min((self.packets() - packet).div_ceil(self.spacing))
    }

    /// The Cholesky decomposition `L·D·Lᵀ`, in place. A packet that nothing was added to gets 0 for 1/D.
    fn decompose(&mut self) {
        let (spacing, bands) = (self.spacing, self.bands);
        for packet in 0..self.packets() {
            let inside = self.bands_of(packet);
            let (own, later) = self.elements[packet * bands..].split_at_mut(bands);
            own[0] = if own[0] > 0.0 { own[0].recip() } else { 0.0 };
            for k in 1..inside {
                let multiplier = own[k] * own[0];
                let later_row = &mut later[(k * spacing - 1) * bands..];
                for (element, own) in later_row.iter_mut().zip(&own[k..]) {
                    *element -= multiplier * own;
                }
                own[k] = multiplier;
            }
        }
    }

    /// Takahashi's recursion, which gives the inverse within the bands from the decomposed matrix, from the
    /// last packet back.
    fn diagonal_of_inverse(&self) -> Vec<f32> {
        let (spacing, bands) = (self.spacing, self.bands);
        let mut inverse = vec![0.0; self.elements.len()];
        for (packet, own) in self.elements.chunks_exact(bands).enumerate().rev() {
            let inside = self.bands_of(packet);
            for k in (0..inside).rev() {
                // The element between the packets that lie j and k spacings on.
                let known =
                    |j: usize| inverse[(packet + j.min(k) * spacing) * bands + j.abs_diff(k)];
                let sum: f64 = (1..inside).map(|j| own[j] * known(j)).sum();
                inverse[packet * bands + k] = if k == 0 { own[0] - sum } else { -sum };
            }
        }
        inverse.iter().step_by(bands).map(|&variance| variance as f32).collect()
    }
}

impl Factor {
    /// Multiplies by the inverse, in place.
    pub fn solve(&self, values: &mut [Lanes]) {
        vectorized(
            #[inline(always)]
            || {
                self.substitute_forward(values);
                self.substitute_back(values);
            },
        );
    }

    /// Multiplies by L⁻¹.
    #[inline(always)]
    fn substitute_forward(&self, values: &mut [Lanes]) {
        for (packet, row) in self.elements.chunks_exact(self.bands).enumerate() {
            let own = values[packet];
            let in_bands = values[packet..].iter_mut().step_by(self.spacing);
            for (later, multiplier) in in_bands.zip(row).skip(1) {
                (0..VECTOR).for_each(|lane| later[lane] -= multiplier * own[lane]);
            }
        }
    }

    /// Multiplies by (D·Lᵀ)⁻¹.
    #[inline(always)]
    fn substitute_back(&self, values: &mut [Lanes]) {
        for (packet, row) in self.elements.chunks_exact(self.bands).enumerate().rev() {
            let mut own = values[packet].map(|value| value * row[0]);
            let in_bands = values[packet..].iter().step_by(self.spacing);
            for (later, multiplier) in in_bands.zip(row).skip(1) {
                (0..VECTOR).for_each(|lane| own[lane] -= multiplier * later[lane]);
            }
            values[packet] = own;
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;

    #[test]
    fn it_inverts_as_a_dense_matrix_does() {
        let (packets, spacing, bands) = (29, 3, 4);
        let mut banded = Banded::zeros(packets, spacing, bands);
        let mut dense = DMatrix::zeros(packets, packets);
        for packet in 0..packets {
            for (band, other) in (packet..packets).step_by(spacing).take(bands).enumerate() {
                // A large diagonal makes the matrix positive definite.
                let value =
                    f64::from(band == 0) * 7.0 + ((packet * 5 + band) % 7) as f64 / 6.0 - 0.5;
                banded.add(packet..packet + 1, band, value);
                dense[(packet, other)] = value;
                dense[(other, packet)] = value;
            }
        }
        let (factor, inverse) = (banded.factor(), dense.try_inverse().unwrap());
        let mut units: Vec<Lanes> = (0..packets)
            .map(|packet| std::array::from_fn(|lane| f32::from(lane == packet)))
            .collect();
        factor.solve(&mut units);
        for packet in 0..packets {
            assert!((f64::from(factor.variances[packet]) - inverse[(packet, packet)]).abs() < 1e-6);
            assert!((0..VECTOR).all(|lane| {
                (f64::from(units[packet][lane]) - inverse[(packet, lane)]).abs() < 1e-6
            }));
        }
    }
}
