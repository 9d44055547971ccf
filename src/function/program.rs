//! A function as straight-line steps, which any device can run in any ring.

use serde::{Deserialize, Serialize};

use super::constant::Constant;
use crate::device::{Elementwise, Form, Shape};
use crate::error::{Error, Result};

/// One kernel call. Its numbers name the earlier steps whose results it takes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Step {
    /// The function's input of this number.
    Input(usize),
    Constant(Constant),
    Product(Form, usize, usize),
    /// `DᵀDw`, in one pass over `D`.
    GramTimes(usize, usize),
    Hadamard(usize, usize),
    /// A sum of multiples.
    Linear(Vec<(f64, usize)>),
    Map(Elementwise, usize),
}

/// The shape of two matrices that are combined entry by entry.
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
    /// The earlier steps that it takes.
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

    /// The shape of the result, given those of the inputs and the earlier steps, if all fit.
    pub(super) fn shape(&self, inputs: &[Shape], earlier: &[Shape]) -> Result<Shape> {
        let of = |step: usize| earlier.get(step).copied().ok_or_else(malformed);
        let inner = "the rows of the right factor of a matrix product";
        let shape = match *self {
            Self::Input(input) => *inputs.get(input).ok_or_else(malformed)?,
            Self::Constant(ref constant) => constant.shape,
            Self::Product(form, left, right) => {
                let (rows, depth) = form.rows_and_depth(of(left)?);
                let right = of(right)?;
                Error::check_size(inner, depth, right.0)?;
                if form == Form::Lower {
                    Error::check_size("the columns of a triangular product", rows, right.1)?;
                }
                (rows, right.1)
            }
            Self::GramTimes(data, weights) => {
                Error::check_size(inner, of(data)?.1, of(weights)?.0)?;
                common_shape((of(data)?.1, 1), of(weights)?)?
            }
            Self::Hadamard(left, right) => common_shape(of(left)?, of(right)?)?,
            Self::Linear(ref terms) => {
                if let Some((factor, _)) = terms.iter().find(|(factor, _)| !factor.is_finite()) {
                    return Err(Error::setting("coefficient", factor, "use finite numbers"));
                }
                let first = of(terms.first().ok_or_else(malformed)?.1)?;
                let mut shapes = terms.iter().map(|&(_, step)| of(step));
                shapes.try_fold(first, |shape, next| common_shape(shape, next?))?
            }
            Self::Map(_, argument) => of(argument)?,
        };
        if shape.0 == 0 || shape.1 == 0 {
            return Err(Error::EmptyInput {
                shape: vec![shape.0, shape.1],
            });
        }
        Ok(shape)
    }
}

/// The steps, and which of their results a worker returns.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Program {
    pub steps: Vec<Step>,
    pub outputs: Vec<usize>,
}

impl Program {
    /// The shapes of the results, if the program is sound for these inputs. It may be a stranger's.
    pub(crate) fn check(&self, inputs: &[Shape]) -> Result<Vec<Shape>> {
        self.constants().try_for_each(Constant::check)?;
        let mut shapes = Vec::new();
        for step in &self.steps {
            shapes.push(step.shape(inputs, &shapes)?);
        }
        let of_output = |&step: &usize| shapes.get(step).copied().ok_or_else(malformed);
        self.outputs.iter().map(of_output).collect()
    }

    /// Whether only the lower triangle of a symmetric result is computed.
    pub(crate) fn is_triangular(&self) -> bool {
        matches!(self.steps.last(), Some(Step::Product(Form::Lower, ..)))
    }

    pub(crate) fn constants(&self) -> impl Iterator<Item = &Constant> {
        self.steps.iter().filter_map(|step| match step {
            Step::Constant(constant) => Some(constant),
            _ => None,
        })
    }

    /// The functions that it applies to entries, which decide the devices that can run it.
    pub(crate) fn maps(&self) -> Vec<&Elementwise> {
        let functions = self.steps.iter().filter_map(|step| match step {
            Step::Map(function, _) => Some(function),
            _ => None,
        });
        functions.collect()
    }
}
