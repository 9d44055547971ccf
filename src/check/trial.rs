//! One trial of a check: a pair of secret vectors u and v, and both sides of `uᵀRv = uᵀf(X)v`.
//!
//! R is the result under test, f the function, and X its inputs.

use super::evaluator::{Evaluator, Rows, Side, StoredRows};
use super::numbers::Numbers;
use crate::function::Compiled;

/// The vectors u and v, in one kind of number.
pub(super) struct Trial<N: Numbers> {
    pub numbers: N,
    /// The vector u.
    left: Vec<N::Value>,
    /// The vector v, or `None` if u stands on both sides.
    right: Option<Vec<N::Value>>,
    /// Whether only the lower triangle of the result is computed.
    is_symmetric: bool,
}

/// Whether a symmetric result may have the same vector on both sides, which halves the work. In
/// floats it may not, since errors on the diagonal would then add up instead of cancelling.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Vectors {
    MayCoincide,
    Independent,
}

impl<N: Numbers> Trial<N> {
    /// Makes vectors that suit the function's result, with each entry from `draw`.
    pub(super) fn new(
        numbers: N,
        compiled: &Compiled,
        vectors: Vectors,
        mut draw: impl FnMut(&N) -> N::Value,
    ) -> Self {
        let (rows, columns) = compiled.shape();
        let is_symmetric = compiled.program.is_triangular();
        let mut vector = |length| (0..length).map(|_| draw(&numbers)).collect();
        Self {
            left: vector(rows),
            right: (!is_symmetric || vectors == Vectors::Independent).then(|| vector(columns)),
            is_symmetric,
            numbers,
        }
    }

    fn right(&self) -> &[N::Value] {
        self.right.as_ref().unwrap_or(&self.left)
    }

    /// Computes `uᵀf(X)v` from the inputs, for each output of the program.
    pub(super) fn expected(
        &self,
        compiled: &Compiled,
        inputs: &[&dyn Rows<N::Value>],
    ) -> Vec<N::Value> {
        let mut evaluator = Evaluator::new(&self.numbers, compiled, inputs);
        let of_output = |&output: &usize| evaluator.form(output, &self.left, self.right());
        compiled.program.outputs.iter().map(of_output).collect()
    }

    /// For the function `DᵀDw`, computes the vector whose dot product with any `w` is the expected
    /// value. An iterative solver can then test each step without another pass over D.
    pub(super) fn prepared(&self, compiled: &Compiled, data: &dyn Rows<N::Value>) -> Vec<N::Value> {
        // `DᵀD` is symmetric, and v has one entry, so `uᵀ(DᵀDw)v` is `(DᵀDuv)·w`.
        let u = StoredRows {
            values: self.left.clone(),
            columns: 1,
        };
        let inputs = [data, &u];
        let output = compiled.program.outputs[0];
        Evaluator::new(&self.numbers, compiled, &inputs).times(output, Side::Right, self.right())
    }

    /// Computes `uᵀRv` from the result. Of a symmetric result only the lower triangle is read.
    pub(super) fn found(&self, result: &dyn Rows<N::Value>) -> N::Value {
        let numbers = &self.numbers;
        let u = &self.left;
        let v = self.right();
        let mut with_v = Vec::with_capacity(u.len());
        let mut with_u = Vec::new();
        result.each(&mut |index, row| {
            if self.is_symmetric {
                with_v.push(numbers.dot(&row[..=index], &v[..=index]));
                with_u.push(numbers.dot(&row[..index], &u[..index]));
            } else {
                with_v.push(numbers.dot(row, v));
            }
        });
        // The entries above the diagonal mirror those below. If R is not symmetric, this sum is empty.
        let mirrored = numbers.dot(&with_u, &v[..with_u.len()]);
        numbers.add(numbers.dot(&with_v, u), mirrored)
    }
}
