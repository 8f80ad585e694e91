//! Subtracting from each amplifier what the others show at the same instant.
//!
//! They then hold other packets, so they tell of the common noise and not of this charge. With K
//! their covariance at that instant, the pixels become `diag(s)·K⁻¹·x`. Which amplifiers are in
//! their window changes along the row, so each stretch of columns has a matrix of its own.

use std::ops::Range;

use nalgebra::DMatrix;
use ndarray::Array2;

use crate::covariance::Layout;
use crate::simd::{VECTOR, vectorized};

/// Columns in which the same lanes are present.
#[derive(Debug)]
pub(super) struct Stretch {
    pub columns: Range<usize>,
    pub lanes: Vec<usize>,
    /// Output lanes × input lanes, both as in `lanes`.
    pub matrix: Array2<f32>,
    /// The share of a pixel that survives being part of the sample that K is fitted to.
    pub unfitted: f64,
}

#[derive(Debug)]
pub(super) struct Mixing {
    /// From left to right.
    pub stretches: Vec<Stretch>,
    /// Each lane's variance once the common noise is out, s; 0 for a lane that takes no part.
    pub variances: Vec<f32>,
}

impl Mixing {
    /// From sample working rows, which stand for so many `rows`, and the lanes that are alive.
    /// `taken` is what earlier steps took from their covariance, and is put back.
    pub fn fit(
        layout: &Layout,
        sample: &[Vec<f32>],
        rows: usize,
        alive: &[usize],
        taken: &Array2<f64>,
    ) -> Option<Self> {
        let window = |lane: usize| &layout.lanes[lane].window;
        let mut edges: Vec<_> =
            alive.iter().flat_map(|&lane| [window(lane).start, window(lane).end]).collect();
        edges.sort_unstable();
        edges.dedup();
        let mut stretches: Vec<_> = (edges.windows(2))
            .map(|edges| {
                let lanes = alive
                    .iter()
                    .copied()
                    .filter(|&lane| window(lane).contains(&edges[0]))
                    .collect();
                Stretch::with_products(layout, sample, edges[0]..edges[1], lanes)
            })
            .filter(|stretch| !stretch.lanes.is_empty())
            .collect();
        let inverses: Vec<_> = stretches
            .iter()
            .map(|stretch| inverse_covariance(stretch, &stretches, sample.len(), taken))
            .collect::<Option<_>>()?;

        let mut variances = vec![0.0f32; layout.lanes.len()];
        for (stretch, (inverse, _)) in stretches.iter().zip(&inverses) {
            for (at, &lane) in stretch.lanes.iter().enumerate() {
                let left = inverse[(at, at)].recip() as f32;
                variances[lane] =
                    if variances[lane] > 0.0 { variances[lane].min(left) } else { left };
            }
        }
        for (stretch, (inverse, columns)) in stretches.iter_mut().zip(inverses) {
            for ((to, from), element) in stretch.matrix.indexed_iter_mut() {
                *element = variances[stretch.lanes[to]] * inverse[(to, from)] as f32;
            }
            stretch.unfitted = 1.0 - (stretch.lanes.len() + 1) as f64 / (rows * columns) as f64;
        }
        Some(Self { stretches, variances })
    }

    /// Mixes a working row that is 0 where it is not valid.
    pub fn apply(&self, layout: &Layout, values: &[f32], valid: &[f32], out: &mut [f32]) {
        let mut inputs = vec![[0.0; VECTOR]; layout.lanes.len()];
        vectorized(
            #[inline(always)]
            || {
                // A vector may run past its stretch: the next one overwrites that, or `valid` clears it.
                for stretch in &self.stretches {
                    let matrix =
                        stretch.matrix.as_slice().expect("the matrix is in standard layout");
                    for column in stretch.columns.clone().step_by(VECTOR) {
                        let slots =
                            || stretch.lanes.iter().map(|&lane| layout.lanes[lane].slot(column));
                        for (input, slot) in inputs.iter_mut().zip(slots()) {
                            input.copy_from_slice(&values[slot..][..VECTOR]);
                        }
                        for (factors, slot) in matrix.chunks_exact(stretch.lanes.len()).zip(slots())
                        {
                            let mut sums = [0.0; VECTOR];
                            for (factor, input) in factors.iter().zip(&inputs) {
                                for at in 0..VECTOR {
                                    sums[at] += factor * input[at];
                                }
                            }
                            out[slot..][..VECTOR].copy_from_slice(&sums);
                        }
                    }
                }
                out.iter_mut().zip(valid).for_each(|(out, valid)| *out *= valid);
            },
        );
    }
}

impl Stretch {
    /// Until it is fitted, its matrix holds the sums of products. Short pieces of a row are centred
    /// first: slow noise is the filter's to remove, and mixing against it would cost precision.
    fn with_products(
        layout: &Layout,
        sample: &[Vec<f32>],
        columns: Range<usize>,
        lanes: Vec<usize>,
    ) -> Self {
        let mut pixels = Vec::with_capacity(lanes.len() * sample.len() * columns.len());
        for &lane in &lanes {
            let first = layout.lanes[lane].slot(columns.start);
            for piece in sample.iter().flat_map(|row| row[first..][..columns.len()].chunks(VECTOR))
            {
                let mean = piece.iter().sum::<f32>() / piece.len() as f32;
                pixels.extend(piece.iter().map(|pixel| pixel - mean));
            }
        }
        let pixels = Array2::from_shape_vec((lanes.len(), sample.len() * columns.len()), pixels)
            .expect("each lane gave the same number of pixels");
        let matrix = pixels.dot(&pixels.t()).as_standard_layout().into_owned();
        Self { columns, lanes, matrix, unfitted: 1.0 }
    }
}

/// `K⁻¹` for a stretch's lanes, from all the columns that have them together, and their degrees of freedom in a row.
fn inverse_covariance(
    stretch: &Stretch,
    all: &[Stretch],
    rows: usize,
    taken: &Array2<f64>,
) -> Option<(DMatrix<f64>, usize)> {
    let size = stretch.lanes.len();
    let (mut products, mut columns) = (DMatrix::<f64>::zeros(size, size), 0);
    for other in all {
        let places: Option<Vec<_>> =
            stretch.lanes.iter().map(|lane| other.lanes.binary_search(lane).ok()).collect();
        if let Some(places) = places {
            products += DMatrix::from_fn(size, size, |a, b| {
                f64::from(other.matrix[[places[a], places[b]]])
            });
            columns += other.columns.len() - other.columns.len().div_ceil(VECTOR);
        }
    }
    if rows * columns < 10 * size {
        return None;
    }
    // The ridge is above the rounding of the products, and keeps a duplicated image solvable.
    products.set_diagonal(&(products.diagonal() * (1.0 + 1e-5)));
    let taken = DMatrix::from_fn(size, size, |a, b| taken[[stretch.lanes[a], stretch.lanes[b]]]);
    Some(((products / (rows * columns) as f64 + taken).cholesky()?.inverse(), columns))
}
