//! Linear regression on the engine.

mod elimination;
mod iterative;
mod minimum_norm;
mod model;
mod normal;

use std::time::Instant;

use ndarray::{ArrayView1, ArrayView2};

pub use model::LinearModel;

use crate::engine::{Column, Engine, Float, Scale, Scaled, Summed, Table, Workload, survey};
use crate::error::{Error, Result};
use crate::limits;

/// How the coefficients are found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Solver {
    /// One round for the Gram matrix, which the master solves. It gives rank and standard errors.
    #[default]
    Normal,
    /// Conjugate gradients, one round a step. For tables too wide for a Gram matrix.
    Cg,
    /// Gradient descent, the paper's example, with steps that it chooses itself.
    Gd,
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
    intercept: bool,
    ridge: f64,
    solver: Solver,
    public_weights: bool,
    max_iterations: Option<usize>,
}

impl Default for LinearRegression {
    fn default() -> Self {
        Self {
            intercept: true,
            ridge: 0.0,
            solver: Solver::Normal,
            public_weights: false,
            max_iterations: None,
        }
    }
}

/// `[1 X y]`, without a copy.
struct Design<'a, X, Y> {
    x: ArrayView2<'a, X>,
    y: ArrayView1<'a, Y>,
}

impl<X: Float, Y: Float> Table for Design<'_, X, Y> {
    fn shape(&self) -> (usize, usize) {
        (self.x.nrows(), self.x.ncols() + 2)
    }

    fn bits(&self) -> u32 {
        self.x.bits()
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        let last = self.x.ncols() + 1;
        out[0] = 1.0;
        self.x.read(row, &mut out[1..last]);
        out[last] = self.y[row].into();
    }
}

/// What the solvers know of `[1 X y]` beside its sums.
struct Problem {
    rows: usize,
    columns: Vec<Column>,
    scales: Vec<Scale>,
    input_bits: u32,
    /// The bits of fixed point, or `None` in floats.
    fixed_bits: Option<u32>,
}

impl Problem {
    /// The index of `y`.
    fn target(&self) -> usize {
        self.columns.len() - 1
    }

    /// The explained part of the target's squares, unless it has none and `ratio` is just rounding.
    fn r_squared(&self, intercept: bool, ratio: f64) -> f64 {
        let target = self.columns[self.target()];
        let origin = if intercept { target.least } else { 0.0 };
        if target.around(origin).is_flat() {
            f64::NAN
        } else {
            ratio.clamp(0.0, 1.0)
        }
    }
}

impl LinearRegression {
    /// With an intercept, no ridge and the normal solver.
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
        self.ridge = ridge;
        self
    }

    /// How the coefficients are found.
    pub fn solver(mut self, solver: Solver) -> Self {
        self.solver = solver;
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

    /// Fits `y` to the columns of `x`. Both may have any strides, and are not copied.
    ///
    /// The type of `x` sets the default precision.
    pub fn fit<X: Float, Y: Float>(
        &self,
        engine: &Engine,
        x: ArrayView2<X>,
        y: ArrayView1<Y>,
    ) -> Result<LinearModel> {
        let began = Instant::now();
        let (rows, features) = x.dim();
        if !(self.ridge >= 0.0 && self.ridge.is_finite()) {
            return Err(Error::setting(
                "ridge",
                self.ridge,
                "use 0, or a finite positive number",
            ));
        }
        if y.len() != rows {
            return Err(Error::ShapeMismatch {
                what: "the length of y, which must be that of x",
                expected: rows,
                found: y.len(),
            });
        }
        if rows == 0 || (features == 0 && !self.intercept) {
            return Err(Error::EmptyInput {
                shape: vec![rows, features],
            });
        }
        let (workload, solver_bytes) = match self.solver {
            Solver::Normal => {
                limits::check(
                    "the number of features for the normal solver (cg takes more)",
                    features,
                    limits::NORMAL_FEATURES,
                )?;
                (Workload::Gram, normal::bytes(features))
            }
            _ => (
                Workload::Normal {
                    secret: !self.public_weights && engine.has_colluders(),
                },
                0.0,
            ),
        };
        let design = Design {
            x: x.view(),
            y: y.view(),
        };
        let problem = self.survey(engine, &design)?;
        let table = Scaled::new(design, problem.scales.clone());
        let losses = problem
            .fixed_bits
            .map(|bits| table.lost_digits(1, bits, self.intercept));
        let summed = Summed::new(engine, table, problem.input_bits, workload, solver_bytes)?;
        let mut model = match self.solver {
            Solver::Normal => normal::solve(self, &problem, summed)?,
            _ => iterative::solve(self, engine, &problem, summed)?,
        };
        if !model
            .coefficients
            .iter()
            .chain(&model.intercept)
            .all(|value| value.is_finite())
        {
            return Err(Error::Overflow {
                what: "a coefficient",
                float: "f64",
            });
        }
        model.report.warnings.extend(losses.into_iter().flatten());
        model.report.wall_seconds = began.elapsed().as_secs_f64();
        Ok(model)
    }

    fn survey(&self, engine: &Engine, design: &dyn Table) -> Result<Problem> {
        let ((rows, width), input_bits) = (design.shape(), design.bits());
        let fixed_bits = engine.regression_bits(input_bits)?;
        let columns = survey(design).map_err(|(row, column, value)| match column == width - 1 {
            true => Error::NotFinite {
                array: "y",
                index: vec![row],
                value,
            },
            false => Error::NotFinite {
                array: "x",
                index: vec![row, column - 1],
                value,
            },
        })?;
        let scale = |column: &Column| match fixed_bits {
            // Exact sums can be moved back to any origin, so only the bits matter.
            Some(bits) if self.solver == Solver::Normal => column.tightest(bits),
            _ if self.intercept => column.around(column.mean),
            _ => column.around(0.0),
        };
        let scales = std::iter::once(Scale::IDENTITY)
            .chain(columns[1..].iter().map(scale))
            .collect();
        Ok(Problem {
            rows,
            columns,
            scales,
            input_bits,
            fixed_bits,
        })
    }
}
