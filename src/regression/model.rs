//! A fitted model.

use ndarray::{Array1, ArrayView2};

use crate::engine::{Float, Report};
use crate::error::{Error, Result};

/// The result of [`LinearRegression::fit`](super::LinearRegression::fit).
#[derive(Debug, Clone)]
pub struct LinearModel {
    pub(super) coefficients: Vec<f64>,
    pub(super) intercept: Option<f64>,
    pub(super) standard_errors: Option<Vec<f64>>,
    pub(super) r_squared: f64,
    pub(super) rank: Option<usize>,
    pub(super) rows: usize,
    pub(super) iterations: usize,
    pub(super) report: Report,
}

impl LinearModel {
    /// One for each column of `x`.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// The intercept, if one was fitted.
    pub fn intercept(&self) -> Option<f64> {
        self.intercept
    }

    /// The standard errors, the intercept's first. Only the normal solver without a ridge has them.
    ///
    /// One is NaN where the data can't tell it: for dependent columns, with no rows to spare, or
    /// with residuals below the rounding of a float run.
    pub fn standard_errors(&self) -> Option<&[f64]> {
        self.standard_errors.as_deref()
    }

    /// The explained part of the squares of `y`: about its mean with an intercept, and else about
    /// zero. NaN if there are none to explain.
    pub fn r_squared(&self) -> f64 {
        self.r_squared
    }

    /// The rank of the columns, the intercept's included. Only the normal solver finds it.
    pub fn rank(&self) -> Option<usize> {
        self.rank
    }

    /// The rows that were fitted.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The steps of an iterative solver, or 1 for the normal solver.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// How the fit ran, with its warnings.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The fitted value of each row, computed here and not by the workers.
    pub fn predict<T: Float>(&self, x: ArrayView2<T>) -> Result<Array1<f64>> {
        if x.ncols() != self.coefficients.len() {
            return Err(Error::ShapeMismatch {
                what: "the columns of x",
                expected: self.coefficients.len(),
                found: x.ncols(),
            });
        }
        let predict = |row: ndarray::ArrayView1<T>| {
            let terms = row
                .iter()
                .zip(&self.coefficients)
                .map(|(&value, weight)| value.into() * weight);
            terms.sum::<f64>() + self.intercept.unwrap_or(0.0)
        };
        Ok(x.rows().into_iter().map(predict).collect())
    }
}
