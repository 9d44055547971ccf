//! The solver inside the refinement: good to a few digits at the least, and quick to apply again.

use faer::linalg::solvers::{Qr, SolveLstsq};
use faer::{Col, Mat};

use crate::regression::solve::elimination::Elimination;

/// An approximate inverse of the rows' Gram matrix, with its ridge.
pub(super) struct Inverse {
    basis: Vec<usize>,
    whitening: Mat<f64>,
    /// If some rows depend on the basis: the matrix that makes all rows from it.
    dependence: Option<Qr<f64>>,
}

impl Inverse {
    pub(super) fn new(elimination: &Elimination, rows: usize) -> Self {
        let dependence = (!elimination.dependent.is_empty()).then(|| {
            let mut matrix = Mat::zeros(rows, elimination.basis.len());
            (elimination.basis.iter().enumerate()).for_each(|(k, &row)| matrix[(row, k)] = 1.0);
            for regressed in &elimination.dependent {
                for (k, weight) in regressed.weights.iter().enumerate() {
                    matrix[(regressed.column, k)] = weight.leading();
                }
            }
            matrix.qr()
        });
        Self {
            basis: elimination.basis.clone(),
            whitening: elimination.whitening(),
            dependence,
        }
    }

    /// Whether some rows were left out, as combinations of the others.
    pub(super) fn is_singular(&self) -> bool {
        self.dependence.is_some()
    }

    /// The α that fits `residuals` as well as any does, and is 0 outside the basis.
    pub(super) fn times(&self, residuals: &[f64]) -> Vec<f64> {
        let reachable = match &self.dependence {
            Some(qr) => qr.solve_lstsq(Col::from_fn(residuals.len(), |row| residuals[row])),
            None => Col::from_fn(self.basis.len(), |k| residuals[self.basis[k]]),
        };
        let whitening = &self.whitening;
        let mut alpha = vec![0.0; residuals.len()];
        let solved = whitening.transpose() * (whitening * reachable);
        (self.basis.iter().zip(solved.iter())).for_each(|(&row, &value)| alpha[row] = value);
        alpha
    }
}
