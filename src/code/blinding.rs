//! What hides a polynomial of results from a receiver that may learn only its sum over the blocks.

use ndarray::Array2;

use super::{Code, lagrange};
use crate::field::Prime;

impl Code {
    /// A row for each share, with a column for each of `threshold − 1` masks.
    ///
    /// Uniform masks give the values of a polynomial that is uniform among all that have the
    /// results' degree, and whose values at the blocks' points add up to zero. The masks are its
    /// values at the other blocks and the first shares, and the first block's value makes the sum.
    pub(crate) fn blinding(self, prime: Prime, degree: usize) -> Array2<f64> {
        let nodes: Vec<_> = (0..self.threshold(degree)).collect();
        let all: Vec<_> = (0..self.shares()).collect();
        let values = lagrange::modular(prime, &nodes, &self.field_betas(&all));
        Array2::from_shape_fn((all.len(), nodes.len() - 1), |(share, mask)| {
            let first = f64::from(mask + 1 < self.blocks) * values[(share, 0)];
            prime.element(values[(share, mask + 1)] - first).into()
        })
    }
}
