//! A compiled function: a list of matrix operations without branches, which a worker runs in order.
//!
//! The same program runs on any device, and in a prime field as well as in floats. It can arrive
//! over the network, so it is checked before it is run.

use serde::{Deserialize, Serialize};

use super::constant::Constant;
use crate::device::{Elementwise, Form, Shape};
use crate::error::{Error, Result};

/// One matrix operation, or the loading of an input or a constant. Its `usize` operands are the
/// indices of the earlier steps whose results it takes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Step {
    /// The function's input with this index.
    Input(usize),
    Constant(Constant),
    /// A matrix product. The form says whether the left factor is transposed, and whether only the
    /// lower triangle is needed.
    Product(Form, usize, usize),
    /// `DᵀDw` for a matrix `D` and a column `w`, in one pass over `D`.
    GramTimes(usize, usize),
    /// The product of two matrices, entry by entry.
    Hadamard(usize, usize),
    /// A linear combination, as pairs of a factor and a step.
    Linear(Vec<(f64, usize)>),
    /// A function such as `tanh`, applied to each entry.
    Map(Elementwise, usize),
}

/// Returns the shape of two matrices that are combined entry by entry, or fails if they differ.
pub(super) fn common_shape(left: Shape, right: Shape) -> Result<Shape> {
    let rows = "the rows of two matrices that are combined entry by entry";
    let columns = "the columns of two matrices that are combined entry by entry";
    Error::check_size(rows, left.0, right.0)?;
    Error::check_size(columns, left.1, right.1)?;
    Ok(left)
}

fn malformed() -> Error {
    Error::Transport("a program refers to a matrix that it does not have".into())
}

impl Step {
    /// Returns the indices of the earlier steps whose results this step takes.
    pub(crate) fn arguments(&self) -> Vec<usize> {
        match *self {
            Self::Input(_) | Self::Constant(_) => Vec::new(),
            Self::Product(_, left, right)
            | Self::GramTimes(left, right)
            | Self::Hadamard(left, right) => vec![left, right],
            Self::Linear(ref terms) => terms.iter().map(|&(_, step)| step).collect(),
            Self::Map(_, argument) => vec![argument],
        }
    }

    /// Returns the shape of the result, given those of the inputs and the earlier steps. It fails
    /// if they don't fit.
    pub(super) fn shape(&self, inputs: &[Shape], earlier: &[Shape]) -> Result<Shape> {
        let shape_of = |step: usize| earlier.get(step).copied().ok_or_else(malformed);
        let inner = "the rows of the right factor of a matrix product";
        let shape = match *self {
            Self::Input(input) => *inputs.get(input).ok_or_else(malformed)?,
            Self::Constant(ref constant) => constant.shape,
            Self::Product(form, left, right) => {
                let (rows, depth) = form.rows_and_depth(shape_of(left)?);
                let right = shape_of(right)?;
                Error::check_size(inner, depth, right.0)?;
                if form == Form::Lower {
                    Error::check_size("the columns of a triangular product", rows, right.1)?;
                }
                (rows, right.1)
            }
            Self::GramTimes(data, weights) => {
                Error::check_size(inner, shape_of(data)?.1, shape_of(weights)?.0)?;
                common_shape((shape_of(data)?.1, 1), shape_of(weights)?)?
            }
            Self::Hadamard(left, right) => common_shape(shape_of(left)?, shape_of(right)?)?,
            Self::Linear(ref terms) => {
                if let Some((factor, _)) = terms.iter().find(|(factor, _)| !factor.is_finite()) {
                    return Err(Error::setting("coefficient", factor, "use finite numbers"));
                }
                let first = shape_of(terms.first().ok_or_else(malformed)?.1)?;
                let mut shapes = terms.iter().map(|&(_, step)| shape_of(step));
                shapes.try_fold(first, |shape, next| common_shape(shape, next?))?
            }
            Self::Map(_, argument) => shape_of(argument)?,
        };
        if shape.0 == 0 || shape.1 == 0 {
            return Err(Error::EmptyInput {
                shape: vec![shape.0, shape.1],
            });
        }
        Ok(shape)
    }
}

/// The steps that a worker runs, and the results that it returns.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Program {
    pub steps: Vec<Step>,
    /// The indices of the steps whose results are returned.
    pub outputs: Vec<usize>,
}

impl Program {
    /// Checks that the program is valid for inputs of these shapes, and returns the shapes of its
    /// outputs. The program may be untrusted.
    pub(crate) fn check(&self, inputs: &[Shape]) -> Result<Vec<Shape>> {
        self.constants().try_for_each(Constant::check)?;
        let mut shapes = Vec::new();
        for step in &self.steps {
            shapes.push(step.shape(inputs, &shapes)?);
        }
        let of_output = |&step: &usize| shapes.get(step).copied().ok_or_else(malformed);
        self.outputs.iter().map(of_output).collect()
    }

    /// Returns whether only the lower triangle of a symmetric result is computed.
    pub(crate) fn is_triangular(&self) -> bool {
        matches!(self.steps.last(), Some(Step::Product(Form::Lower, ..)))
    }

    pub(crate) fn constants(&self) -> impl Iterator<Item = &Constant> {
        self.steps.iter().filter_map(|step| match step {
            Step::Constant(constant) => Some(constant),
            _ => None,
        })
    }

    /// Returns the functions that the program applies to each entry. They decide which devices can
    /// run it.
    pub(crate) fn maps(&self) -> Vec<&Elementwise> {
        let functions = self.steps.iter().filter_map(|step| match step {
            Step::Map(function, _) => Some(function),
            _ => None,
        });
        functions.collect()
    }
}
