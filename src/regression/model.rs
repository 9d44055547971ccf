//! A fitted model, and the statistics that follow from its standard errors.
//!
//! The *normal solver* solves the normal equations directly, and the others iterate. By default the
//! sums are exact, in prime fields; a fit can also be run in floats, whose sums are rounded.

use ndarray::{Array1, ArrayView2};

use super::inference::{Inference, student};
use crate::engine::Report;
use crate::error::{Error, Result};
use crate::input::Float;

/// The result of [`LinearRegression::fit`](crate::LinearRegression::fit).
///
/// Only the [normal solver](crate::Solver::Normal) without a ridge gives standard errors and the
/// statistics that follow from them. Otherwise those methods return `None`. Their lists begin with
/// the intercept, if there is one.
#[derive(Debug, Clone)]
pub struct LinearModel {
    pub(super) coefficients: Vec<f64>,
    pub(super) intercept: Option<f64>,
    pub(super) ridge: f64,
    pub(super) inference: Option<Inference>,
    pub(super) r_squared: f64,
    pub(super) rank: Option<usize>,
    pub(super) rows: usize,
    pub(super) iterations: usize,
    pub(super) report: Report,
}

impl LinearModel {
    /// Returns the coefficient of each column of `x`.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// Returns the intercept, if one was fitted.
    pub fn intercept(&self) -> Option<f64> {
        self.intercept
    }

    /// Returns the ridge penalty that was given, or that cross-validation chose.
    pub fn ridge(&self) -> f64 {
        self.ridge
    }

    /// Yields the intercept, if there is one, and then the coefficients.
    pub(super) fn estimates(&self) -> impl Iterator<Item = f64> {
        self.intercept.iter().chain(&self.coefficients).copied()
    }

    /// Returns the standard errors, of the [kind](crate::StandardErrors) that was asked for.
    ///
    /// An error is NaN where the data can't determine it: for dependent columns, with no residual
    /// degrees of freedom, or when the residuals are below the rounding of a run in floats.
    pub fn standard_errors(&self) -> Option<&[f64]> {
        Some(&self.inference.as_ref()?.standard_errors)
    }

    /// Returns each estimate divided by its standard error.
    pub fn t_values(&self) -> Option<Vec<f64>> {
        let pairs = self.estimates().zip(self.standard_errors()?);
        Some(pairs.map(|(estimate, error)| estimate / error).collect())
    }

    /// Returns the two-sided p value of each estimate, for the hypothesis that its true value is 0.
    pub fn p_values(&self) -> Option<Vec<f64>> {
        let freedom = self.degrees_of_freedom()?;
        let p_value = |t| student::two_sided_p_value(t, freedom);
        Some(self.t_values()?.into_iter().map(p_value).collect())
    }

    /// Returns the lower and upper end of each estimate's 95% confidence interval.
    pub fn confidence_intervals(&self) -> Option<Vec<[f64; 2]>> {
        let critical = student::critical_value(self.degrees_of_freedom()?);
        let ends = |(it, error): (f64, &f64)| [it - critical * error, it + critical * error];
        Some(
            self.estimates()
                .zip(self.standard_errors()?)
                .map(ends)
                .collect(),
        )
    }

    /// Returns the degrees of freedom of the p values and intervals: the rows minus the rank, or
    /// with clustered errors the clusters minus 1.
    pub fn degrees_of_freedom(&self) -> Option<usize> {
        Some(self.inference.as_ref()?.degrees_of_freedom)
    }

    /// Returns √(RSS / (rows − rank)), where RSS is the weighted sum of squared residuals.
    pub fn residual_standard_error(&self) -> Option<f64> {
        Some(self.inference.as_ref()?.residual_standard_error)
    }

    /// Returns the F statistic for the hypothesis that all coefficients but the intercept are 0.
    ///
    /// With robust errors it is Wald's. It is then NaN if those can't test so many coefficients at
    /// once, as with too few clusters.
    pub fn f_statistic(&self) -> Option<f64> {
        Some(self.inference.as_ref()?.f_statistic)
    }

    /// Returns R² with both sums of squares divided by their degrees of freedom. It is NaN if the
    /// rank equals the number of rows.
    pub fn adjusted_r_squared(&self) -> Option<f64> {
        self.inference.as_ref()?;
        let total_freedom = self.rows - usize::from(self.intercept.is_some());
        Some(match self.rows - self.rank? {
            0 => f64::NAN,
            residual_freedom => {
                1.0 - (1.0 - self.r_squared) * total_freedom as f64 / residual_freedom as f64
            }
        })
    }

    /// Returns the fraction of the sum of squares of `y` that the model explains. The sum is about
    /// the mean if there is an intercept, and else about zero. R² is NaN if that sum is 0.
    pub fn r_squared(&self) -> f64 {
        self.r_squared
    }

    /// Returns the rank of the columns, including the intercept's. Only the normal solver finds it.
    pub fn rank(&self) -> Option<usize> {
        self.rank
    }

    /// Returns the number of rows that were fitted, without those of weight 0.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Returns the number of steps of an iterative solver, including those that bound its error. It
    /// is 1 for the normal solver.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// Returns how the fit ran, with its warnings.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Returns the fitted value of each row. It is computed in this process, not by the workers.
    pub fn predict<T: Float>(&self, x: ArrayView2<T>) -> Result<Array1<f64>> {
        Error::check_size("the columns of x", self.coefficients.len(), x.ncols())?;
        let predict = |row: ndarray::ArrayView1<T>| {
            let terms = row
                .iter()
                .zip(&self.coefficients)
                .map(|(&value, coefficient)| value.into() * coefficient);
            terms.sum::<f64>() + self.intercept.unwrap_or(0.0)
        };
        Ok(x.rows().into_iter().map(predict).collect())
    }
}
