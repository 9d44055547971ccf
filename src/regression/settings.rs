//! The settings of a linear regression: the model, the solver and the kind of standard errors.
//!
//! Costs are counted in *rounds*. In a round, the workers compute one sum over the encoded table.

use crate::error::{Error, Result};

/// How the coefficients are found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Solver {
    /// Solves the normal equations. The workers take one round to sum the Gram matrix of the
    /// columns, or of the rows for a wide table. This solver gives the rank and standard errors.
    #[default]
    Normal,
    /// Uses conjugate gradients, with one round for each step. It suits tables that have too many
    /// rows and too many features for a Gram matrix.
    Cg,
    /// Uses gradient descent, with one round for each step. It chooses its own step lengths.
    Gd,
}

/// What the standard errors assume about the noise. Below, n is the number of rows and k is the
/// rank.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum StandardErrors {
    /// The noise is independent. Its variance is the same in each row, or inversely proportional to
    /// the row's weight.
    #[default]
    Classical,
    /// The noise is independent, and may have any variance. This is White's estimate, times n / (n
    /// − k).
    Hc1,
    /// The noise is independent, and may have any variance. Each residual is divided by 1 − its
    /// row's leverage, which is safer than HC1 for few rows.
    Hc3,
    /// The noise is independent only between the G [clusters](crate::Rows::clusters). The variance
    /// has the factor G / (G − 1) · (n − 1) / (n − k), and tests have G − 1 degrees of freedom.
    Clustered,
}

/// The penalty on the squared coefficients, or the way to choose it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Ridge {
    Given(f64),
    CrossValidated,
}

/// A least-squares fit, which minimizes `‖Xw + b − y‖² + ridge · ‖w‖²`.
///
/// ```
/// use apcc::{Engine, LinearRegression};
/// use ndarray::array;
///
/// let engine = Engine::builder().workers(10).colluders(1).build()?;
/// let x = array![[0.0], [1.0], [2.0]];
/// let y = array![1.0, 3.0, 5.0];
/// let model = LinearRegression::new().fit(&engine, x.view(), y.view())?;
/// assert_eq!((model.intercept(), model.coefficients()), (Some(1.0), &[2.0][..]));
/// # Ok::<(), apcc::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct LinearRegression {
    pub(crate) intercept: bool,
    pub(super) ridge: Ridge,
    pub(crate) solver: Solver,
    pub(crate) errors: StandardErrors,
    pub(super) public_weights: bool,
    pub(super) max_iterations: Option<usize>,
}

impl Default for LinearRegression {
    fn default() -> Self {
        Self {
            intercept: true,
            ridge: Ridge::Given(0.0),
            solver: Solver::Normal,
            errors: StandardErrors::Classical,
            public_weights: false,
            max_iterations: None,
        }
    }
}

impl LinearRegression {
    /// Returns a regression with an intercept, no ridge, the normal solver and classical standard
    /// errors.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets whether to fit the intercept `b`.
    pub fn intercept(mut self, intercept: bool) -> Self {
        self.intercept = intercept;
        self
    }

    /// Sets the penalty on the squared coefficients. The intercept is not penalized.
    pub fn ridge(mut self, ridge: f64) -> Self {
        self.ridge = Ridge::Given(ridge);
        self
    }

    /// Chooses the ridge that minimizes RSS / (n − df)², the error of generalized cross-validation,
    /// where df is the trace of the hat matrix. It costs no further round.
    pub fn auto_ridge(mut self) -> Self {
        self.ridge = Ridge::CrossValidated;
        self
    }

    /// Sets how the coefficients are found.
    pub fn solver(mut self, solver: Solver) -> Self {
        self.solver = solver;
        self
    }

    /// Sets the kind of standard errors. All but the classical ones cost a round for each target.
    pub fn standard_errors(mut self, errors: StandardErrors) -> Self {
        self.errors = errors;
        self
    }

    /// Lets an iterative solver send its vectors of coefficients (not the rows' weights) to the
    /// workers without the random masks that hide them. That lowers the degree of their polynomial
    /// from 3 to 2, so fewer results are needed, but it tells every worker the model.
    pub fn public_weights(mut self, public: bool) -> Self {
        self.public_weights = public;
        self
    }

    /// Sets the number of steps after which an iterative solver fails. The default is 2,000, plus 2
    /// for each feature.
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.max_iterations = Some(iterations);
        self
    }

    #[cfg(feature = "io")]
    pub(crate) fn chooses_ridge(&self) -> bool {
        self.ridge == Ridge::CrossValidated
    }

    /// Refuses settings that contradict each other, whatever the data.
    pub(super) fn check(&self) -> Result<()> {
        let is_iterative = self.solver != Solver::Normal;
        match self.ridge {
            Ridge::Given(ridge) if !(ridge >= 0.0 && ridge.is_finite()) => {
                let remedy = "use 0, or a finite positive number";
                Err(Error::setting("ridge", ridge, remedy))
            }
            Ridge::CrossValidated if is_iterative => {
                let remedy = "cross-validation needs a Gram matrix; use the normal solver";
                Err(Error::setting("ridge", "auto", remedy))
            }
            _ if self.errors == StandardErrors::Classical => Ok(()),
            _ if is_iterative => Err(self.refuse_errors("only the normal solver has any")),
            Ridge::Given(0.0) => Ok(()),
            _ => Err(self.refuse_errors("a ridge is biased and has none; leave one of them out")),
        }
    }

    /// Returns the error that says why this kind of standard errors can't be computed.
    pub(super) fn refuse_errors(&self, remedy: &str) -> Error {
        let kind = format!("{:?}", self.errors).to_lowercase();
        Error::setting("standard_errors", kind, remedy)
    }

    /// Refuses an iterative solver, for the `reason` that the caller gives.
    pub(super) fn require_normal_solver(&self, reason: &str) -> Result<()> {
        if self.solver == Solver::Normal {
            return Ok(());
        }
        let name = format!("{:?}", self.solver).to_lowercase();
        let remedy = format!("{reason}; use the normal solver");
        Err(Error::setting("solver", name, remedy))
    }
}
