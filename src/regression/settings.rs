//! What is to be fitted, and how.

use crate::error::{Error, Result};

/// How the coefficients are found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Solver {
    /// One round for a Gram matrix, which the master solves: that of the columns, or of the rows
    /// if they are fewer. It gives rank and standard errors.
    #[default]
    Normal,
    /// Conjugate gradients, one round a step. For tables too large both ways for a Gram matrix.
    Cg,
    /// Gradient descent, the paper's example, with steps that it chooses itself.
    Gd,
}

/// What the standard errors assume of the noise. Below, n counts the rows and k is the rank.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum StandardErrors {
    /// It is independent, and its variance is the same in each row, or inverse to the row's weight.
    #[default]
    Classical,
    /// It is independent, of any variance: White's estimate, times n / (n − k).
    Hc1,
    /// The same, with each residual over 1 − its leverage, which is safer for few rows.
    Hc3,
    /// It is independent only between the G [clusters](crate::Rows::clusters). The variance has
    /// the factor G / (G − 1) · (n − 1) / (n − k), and tests have G − 1 degrees of freedom.
    Clustered,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Ridge {
    Given(f64),
    CrossValidated,
}

/// Least squares: minimizes `‖Xw + b − y‖² + ridge · ‖w‖²`.
///
/// ```
/// use apcc::{Engine, LinearRegression};
/// use ndarray::array;
///
/// let engine = Engine::builder().workers(10).colluders(1).build()?;
/// let (x, y) = (array![[0.0], [1.0], [2.0]], array![1.0, 3.0, 5.0]);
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
    /// With an intercept, no ridge, the normal solver and classical standard errors.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to fit `b`.
    pub fn intercept(mut self, intercept: bool) -> Self {
        self.intercept = intercept;
        self
    }

    /// The penalty on the squared coefficients. The intercept is not penalized.
    pub fn ridge(mut self, ridge: f64) -> Self {
        self.ridge = Ridge::Given(ridge);
        self
    }

    /// Takes the ridge that minimizes RSS / (n − df)², the error of generalized cross-validation,
    /// where df is the trace of the hat matrix. It costs no further round.
    pub fn auto_ridge(mut self) -> Self {
        self.ridge = Ridge::CrossValidated;
        self
    }

    /// How the coefficients are found.
    pub fn solver(mut self, solver: Solver) -> Self {
        self.solver = solver;
        self
    }

    /// The kind of standard errors. All but the classical ones cost a round for each target.
    pub fn standard_errors(mut self, errors: StandardErrors) -> Self {
        self.errors = errors;
        self
    }

    /// Has an iterative solver send its weights in the clear, as the paper does. That lowers the
    /// degree from 3 to 2, and tells every worker the model.
    pub fn public_weights(mut self, public: bool) -> Self {
        self.public_weights = public;
        self
    }

    /// The steps after which an iterative solver fails. By default 2,000, and 2 for each feature.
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

    pub(super) fn refuse_errors(&self, remedy: &str) -> Error {
        let kind = format!("{:?}", self.errors).to_lowercase();
        Error::setting("standard_errors", kind, remedy)
    }

    /// Refuses an iterative solver, for the `reason` that the caller gives.
    pub(super) fn need_normal(&self, reason: &str) -> Result<()> {
        if self.solver == Solver::Normal {
            return Ok(());
        }
        let name = format!("{:?}", self.solver).to_lowercase();
        let remedy = format!("{reason}; use the normal solver");
        Err(Error::setting("solver", name, remedy))
    }
}
