//! The approximate solver that iterative refinement applies in each step of a wide fit.
//!
//! It solves (ZZᵀ + ridge·I)·α = r in `f64`, for the table Z of features. A few correct digits are
//! enough, because the next step corrects the rest.

use faer::linalg::solvers::{Qr, SolveLstsq};
use faer::{Col, Mat};

use crate::regression::solve::elimination::Elimination;

/// An approximate inverse of the Gram matrix of a table's rows, including its ridge.
pub(super) struct ApproximateInverse {
    /// The *basis*: the indices of the linearly independent rows.
    basis: Vec<usize>,
    /// The matrix T for which TᵀT is the inverse of those rows' Gram matrix.
    whitening: Mat<f64>,
    /// The QR factorization of the matrix that expresses every row in the basis, or `None` if all
    /// rows are in the basis.
    dependence: Option<Qr<f64>>,
}

impl ApproximateInverse {
    pub(super) fn new(elimination: &Elimination, rows: usize) -> Self {
        let dependence = (!elimination.dependent.is_empty()).then(|| {
            let mut matrix = Mat::zeros(rows, elimination.basis.len());
            (elimination.basis.iter().enumerate()).for_each(|(k, &row)| matrix[(row, k)] = 1.0);
            for fit in &elimination.dependent {
                for (k, coefficient) in fit.coefficients.iter().enumerate() {
                    matrix[(fit.column, k)] = coefficient.leading();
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

    /// Returns whether some rows were left out of the basis, as combinations of the others.
    pub(super) fn is_singular(&self) -> bool {
        self.dependence.is_some()
    }

    /// Returns an α that fits `residuals` in the least-squares sense, and is 0 outside the basis.
    pub(super) fn times(&self, residuals: &[f64]) -> Vec<f64> {
        let on_basis = match &self.dependence {
            Some(qr) => qr.solve_lstsq(Col::from_fn(residuals.len(), |row| residuals[row])),
            None => Col::from_fn(self.basis.len(), |k| residuals[self.basis[k]]),
        };
        let whitening = &self.whitening;
        let mut alpha = vec![0.0; residuals.len()];
        let solved = whitening.transpose() * (whitening * on_basis);
        (self.basis.iter().zip(solved.iter())).for_each(|(&row, &value)| alpha[row] = value);
        alpha
    }
}
