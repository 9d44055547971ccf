//! Standard errors and tests for fitted coefficients.
//!
//! Classical errors assume noise of one variance, and follow from the fit's sums of squares. Robust
//! and clustered errors replace them afterwards, in [`robust`], at the cost of another pass over
//! the rows. [`student`] turns either kind into p values and confidence intervals.

mod covariance;
pub(super) mod robust;
mod scores;
pub(super) mod student;

use crate::field::times_power_of_two;

/// The statistics that only the normal solver gives, and only without a ridge.
#[derive(Debug, Clone)]
pub(super) struct Inference {
    /// The standard error of the intercept, if there is one, and then of each coefficient.
    pub standard_errors: Vec<f64>,
    /// The degrees of freedom of the t tests.
    pub degrees_of_freedom: usize,
    pub residual_standard_error: f64,
    pub f_statistic: f64,
}

/// The analysis of variance of one target. A sum of squares that is unknown is NaN.
pub(super) struct Anova {
    pub explained_squares: f64,
    pub residual_squares: f64,
    /// The sums are those of the weighted target divided by 2 to this power.
    pub target_exponent: i64,
    pub rows: usize,
    /// The rank of the columns, including the intercept's.
    pub rank: usize,
    pub intercept: bool,
}

impl Inference {
    /// Computes the classical statistics. `standard_errors` is given the estimated variance of the
    /// noise, in the unit of the sums of squares.
    pub(super) fn classical(anova: Anova, standard_errors: impl FnOnce(f64) -> Vec<f64>) -> Self {
        let degrees_of_freedom = anova.rows - anova.rank;
        let variance = match degrees_of_freedom {
            0 => f64::NAN,
            _ => anova.residual_squares / degrees_of_freedom as f64,
        };
        let tested = (anova.rank - usize::from(anova.intercept)) as f64;
        Self {
            standard_errors: standard_errors(variance),
            degrees_of_freedom,
            residual_standard_error: times_power_of_two(variance.sqrt(), anova.target_exponent),
            f_statistic: anova.explained_squares / tested / variance,
        }
    }
}
