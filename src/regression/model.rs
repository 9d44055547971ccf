//! A fitted model, and the statistics that follow from its standard errors.

use ndarray::{Array1, ArrayView2};

use super::inference::{Inference, student};
use crate::engine::Report;
use crate::error::{Error, Result};
use crate::input::Float;

/// The result of [`LinearRegression::fit`](crate::LinearRegression::fit).
///
/// Only the normal solver without a ridge has standard errors and what follows from them; else
/// they are `None`. Lists of them begin with the intercept, if there is one.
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
    /// One for each column of `x`.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// The intercept, if one was fitted.
    pub fn intercept(&self) -> Option<f64> {
        self.intercept
    }

    /// The ridge that was given, or that cross-validation chose.
    pub fn ridge(&self) -> f64 {
        self.ridge
    }

    /// The intercept, if there is one, and then the coefficients.
    pub(super) fn estimates(&self) -> impl Iterator<Item = f64> {
        self.intercept.iter().chain(&self.coefficients).copied()
    }

    /// The standard errors, of the [kind](crate::StandardErrors) that was asked for.
    ///
    /// One is NaN where the data can't tell it: for dependent columns, with no rows to spare, or
    /// with residuals below the rounding of a float run.
    pub fn standard_errors(&self) -> Option<&[f64]> {
        Some(&self.inference.as_ref()?.standard_errors)
    }

    /// Each estimate over its standard error.
    pub fn t_values(&self) -> Option<Vec<f64>> {
        let pairs = self.estimates().zip(self.standard_errors()?);
        Some(pairs.map(|(estimate, error)| estimate / error).collect())
    }

    /// For each estimate, the chance of a t this far from 0 on either side, were the truth 0.
    pub fn p_values(&self) -> Option<Vec<f64>> {
        let freedom = self.degrees_of_freedom()?;
        let chance = |t| student::two_sided(t, freedom);
        Some(self.t_values()?.into_iter().map(chance).collect())
    }

    /// The lower and upper end of each estimate's 95% confidence interval.
    pub fn confidence_intervals(&self) -> Option<Vec<[f64; 2]>> {
        let critical = student::critical(self.degrees_of_freedom()?);
        let ends = |(it, error): (f64, &f64)| [it - critical * error, it + critical * error];
        Some(
            self.estimates()
                .zip(self.standard_errors()?)
                .map(ends)
                .collect(),
        )
    }

    /// Those of p values and intervals: the rows less the rank, or the clusters less 1.
    pub fn degrees_of_freedom(&self) -> Option<usize> {
        Some(self.inference.as_ref()?.degrees_of_freedom)
    }

    /// The root of the residuals' weighted squares over the rows less the rank.
    pub fn residual_standard_error(&self) -> Option<f64> {
        Some(self.inference.as_ref()?.residual_standard_error)
    }

    /// The F statistic for all coefficients but the intercept being 0. With robust errors it is
    /// Wald's, and NaN where those can't test so many at once, as with too few clusters.
    pub fn f_statistic(&self) -> Option<f64> {
        Some(self.inference.as_ref()?.f_statistic)
    }

    /// R², with both sums of squares over their degrees of freedom. NaN with no rows to spare.
    pub fn adjusted_r_squared(&self) -> Option<f64> {
        self.inference.as_ref()?;
        let total = self.rows - usize::from(self.intercept.is_some());
        Some(match self.rows - self.rank? {
            0 => f64::NAN,
            spare => 1.0 - (1.0 - self.r_squared) * total as f64 / spare as f64,
        })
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

    /// The rows that were fitted, without those of weight 0.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The steps of an iterative solver, with those that bound its error, or 1 for the normal solver.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// How the fit ran, with its warnings.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The fitted value of each row, computed here and not by the workers.
    pub fn predict<T: Float>(&self, x: ArrayView2<T>) -> Result<Array1<f64>> {
        Error::check_size("the columns of x", self.coefficients.len(), x.ncols())?;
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
