//! Blinding, which lets the receiver of results learn their sum over the blocks and nothing else.
//!
//! The input is cut into *blocks*, which are encoded into a *share* for each worker. The workers'
//! results are values of one polynomial, whose value at each block's point is that block's own
//! result. A receiver that decodes it would learn every one of those. So a random polynomial is
//! added, whose values at the blocks' points sum to zero.

use ndarray::Array2;

use super::{Code, lagrange};
use crate::field::Prime;

impl Code {
    /// Returns the matrix that turns `threshold − 1` uniformly random masks into the blinding value
    /// of each share. It has a row for each share and a column for each mask. The threshold is the
    /// number of results that determine their polynomial.
    ///
    /// The blinding polynomial is uniform among all that have the results' degree and sum to zero
    /// over the blocks' points. The masks are its values at all blocks but the first, and then at
    /// the first shares. Its value at the first block is what makes the sum zero.
    pub(crate) fn blinding(self, prime: Prime, degree: usize) -> Array2<f64> {
        let nodes: Vec<_> = (0..self.threshold(degree)).collect();
        let all: Vec<_> = (0..self.shares()).collect();
        let values = lagrange::modular(prime, &nodes, &self.field_share_points(&all));
        Array2::from_shape_fn((all.len(), nodes.len() - 1), |(share, mask)| {
            let first = f64::from(mask + 1 < self.blocks) * values[(share, 0)];
            prime.element(values[(share, mask + 1)] - first).into()
        })
    }
}
