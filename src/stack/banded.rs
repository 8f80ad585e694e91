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
        let (spacing, bands, packets) =
            (self.spacing, self.bands, self.elements.len() / self.bands);
        let reach = |packet: usize| bands.min((packets - packet).div_ceil(spacing));
        for packet in 0..packets {
            let (own, later) = self.elements[packet * bands..].split_at_mut(bands);
            own[0] = if own[0] > 0.0 { own[0].recip() } else { 0.0 };
            for k in 1..reach(packet) {
                let (share, row) = (own[k] * own[0], &mut later[(k * spacing - 1) * bands..]);
                row.iter_mut().zip(&own[k..]).for_each(|(element, own)| *element -= share * own);
                own[k] = share;
            }
        }
        // Takahashi's recursion gives the inverse within the bands, from the last packet back.
        let mut inverse = vec![0.0; self.elements.len()];
        for (packet, own) in self.elements.chunks_exact(bands).enumerate().rev() {
            for k in (0..reach(packet)).rev() {
                let known =
                    |j: usize| inverse[(packet + j.min(k) * spacing) * bands + j.abs_diff(k)];
                let sum: f64 = (1..reach(packet)).map(|j| own[j] * known(j)).sum();
                inverse[packet * bands + k] = if k == 0 { own[0] - sum } else { -sum };
            }
        }
        let variances = inverse.iter().step_by(bands).map(|&variance| variance as f32).collect();
        Factor {
            spacing,
            bands,
            elements: self.elements.iter().map(|&one| one as f32).collect(),
            variances,
        }
    }
}

impl Factor {
    /// Multiplies by the inverse, in place.
    pub fn solve(&self, values: &mut [Lanes]) {
        let rows = || self.elements.chunks_exact(self.bands).enumerate();
        vectorized(
            #[inline(always)]
            || {
                for (packet, row) in rows() {
                    let own = values[packet];
                    for (later, share) in
                        values[packet..].iter_mut().step_by(self.spacing).zip(row).skip(1)
                    {
                        (0..VECTOR).for_each(|lane| later[lane] -= share * own[lane]);
                    }
                }
                for (packet, row) in rows().rev() {
                    let mut own = values[packet].map(|value| value * row[0]);
                    for (later, share) in
                        values[packet..].iter().step_by(self.spacing).zip(row).skip(1)
                    {
                        (0..VECTOR).for_each(|lane| own[lane] -= share * later[lane]);
                    }
                    values[packet] = own;
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;

    #[test]
    fn it_inverts_as_a_dense_matrix_does() {
        let (packets, spacing, bands) = (29, 3, 4);
        let (mut banded, mut dense) =
            (Banded::zeros(packets, spacing, bands), DMatrix::zeros(packets, packets));
        for (packet, band) in
            (0..packets).flat_map(|packet| (0..bands).map(move |band| (packet, band)))
        {
            let (other, value) = (
                packet + band * spacing,
                f64::from(band == 0) * 7.0 + ((packet * 5 + band) % 7) as f64 / 6.0 - 0.5,
            );
            if other < packets {
                banded.add(packet..packet + 1, band, value);
                (dense[(packet, other)], dense[(other, packet)]) = (value, value);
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
