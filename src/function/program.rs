//! A function as straight-line steps, which any device can run in any ring.

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::Shapes;
use crate::device::{Elementwise, Form, Host, Kernels, Ring, Tensor};
use crate::error::{Error, Result};

type Shape = (usize, usize);

/// One kernel call. The numbers name the earlier steps whose results it takes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Step {
    Block,
    Operand,
    Constant(Shape, Vec<f64>),
    Product(Form, usize, usize),
    Normal(usize, usize),
    Hadamard(usize, usize),
    Linear(Vec<(f64, usize)>),
    Map(Elementwise, usize),
}

pub(super) fn agree(what: &'static str, expected: usize, found: usize) -> Result<()> {
    match expected == found {
        true => Ok(()),
        false => Err(Error::ShapeMismatch {
            what,
            expected,
            found,
        }),
    }
}

impl Step {
    /// The shape of the result, given those of the earlier steps, if all of them fit.
    pub(super) fn shape(&self, inputs: Shapes, earlier: &[Shape]) -> Result<Shape> {
        let malformed =
            || Error::Transport("a program refers to a matrix that it does not have".into());
        let of = |step: usize| earlier.get(step).copied().ok_or_else(malformed);
        let same = |a: Shape, b: Shape| {
            agree(
                "the rows of two matrices that are combined entry by entry",
                a.0,
                b.0,
            )?;
            agree(
                "the columns of two matrices that are combined entry by entry",
                a.1,
                b.1,
            )
            .map(|()| a)
        };
        let inner = "the rows of the right factor of a matrix product";
        let shape = match *self {
            Self::Block => inputs.block,
            Self::Operand => inputs.operand.ok_or_else(malformed)?,
            Self::Constant(shape, ref values) => {
                agree(
                    "the entries of a constant",
                    shape.0.saturating_mul(shape.1),
                    values.len(),
                )?;
                if let Some(at) = values.iter().position(|value| !value.is_finite()) {
                    let index = vec![at / shape.1, at % shape.1];
                    return Err(Error::NotFinite {
                        array: "a constant of the function",
                        index,
                        value: values[at],
                    });
                }
                shape
            }
            Self::Product(form, left, right) => {
                let ((rows, depth), right) = (form.rows_and_depth(of(left)?), of(right)?);
                agree(inner, depth, right.0)?;
                if form == Form::Lower {
                    agree("the columns of a triangular product", rows, right.1)?;
                }
                (rows, right.1)
            }
            Self::Normal(data, weights) => {
                agree(inner, of(data)?.1, of(weights)?.0)?;
                same((of(data)?.1, 1), of(weights)?)?
            }
            Self::Hadamard(left, right) => same(of(left)?, of(right)?)?,
            Self::Linear(ref terms) => {
                if let Some(index) = terms.iter().position(|(factor, _)| !factor.is_finite()) {
                    return Err(Error::setting(
                        "coefficient",
                        terms[index].0,
                        "use finite numbers",
                    ));
                }
                let first = of(terms.first().ok_or_else(malformed)?.1)?;
                terms
                    .iter()
                    .try_fold(first, |shape, &(_, step)| same(shape, of(step)?))?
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
    pub(super) steps: Vec<Step>,
    pub(super) outputs: Vec<usize>,
}

/// A program whose constants are on a device.
pub(crate) struct Loaded<'a> {
    program: &'a Program,
    device: &'a dyn Kernels,
    ring: Ring,
    constants: Vec<Option<Tensor>>,
}

impl Program {
    /// The shapes of the results, if the program is sound for these inputs.
    #[cfg(feature = "mpi")]
    pub(crate) fn output_shapes(&self, inputs: Shapes) -> Result<Vec<Shape>> {
        let mut shapes = Vec::new();
        for step in &self.steps {
            shapes.push(step.shape(inputs, &shapes)?);
        }
        let outputs: Option<Vec<_>> = self
            .outputs
            .iter()
            .map(|&step| shapes.get(step).copied())
            .collect();
        outputs.ok_or_else(|| {
            Error::Transport("a program returns a step that it does not have".into())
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

    pub(crate) fn load<'a>(&'a self, device: &'a dyn Kernels, ring: Ring) -> Result<Loaded<'a>> {
        let upload = |step: &Step| match step {
            Step::Constant(shape, values) => match ArrayView2::from_shape(*shape, values) {
                Ok(matrix) => device
                    .upload(Host::from_array(ring, matrix).into())
                    .map(Some),
                Err(error) => Err(Error::Transport(format!(
                    "a constant is malformed: {error}"
                ))),
            },
            _ => Ok(None),
        };
        let constants = self.steps.iter().map(upload).collect::<Result<_>>()?;
        Ok(Loaded {
            program: self,
            device,
            ring,
            constants,
        })
    }
}

impl Loaded<'_> {
    /// One subtask: the program on one share.
    pub(crate) fn run(&self, share: &Tensor, operand: Option<&Tensor>) -> Result<Vec<Tensor>> {
        let Self {
            program,
            device,
            ring,
            ..
        } = *self;
        let mut results: Vec<Tensor> = Vec::with_capacity(program.steps.len());
        for (step, constant) in program.steps.iter().zip(&self.constants) {
            let given = |matrix: Option<&Tensor>| {
                matrix
                    .cloned()
                    .ok_or_else(|| Error::Transport("a subtask lacks its operand".into()))
            };
            results.push(match *step {
                Step::Block => share.clone(),
                Step::Operand => given(operand)?,
                Step::Constant(..) => given(constant.as_ref())?,
                Step::Product(form, left, right) => {
                    device.product(ring, form, &results[left], &results[right])?
                }
                Step::Normal(data, weights) => {
                    device.normal(ring, &results[data], &results[weights])?
                }
                Step::Hadamard(left, right) => {
                    device.hadamard(ring, &results[left], &results[right])?
                }
                Step::Linear(ref terms) => {
                    let weights = Array2::from_shape_fn((1, terms.len()), |(_, at)| {
                        ring.element(terms[at].0)
                    });
                    let blocks: Vec<_> = terms
                        .iter()
                        .map(|&(_, step)| results[step].clone())
                        .collect();
                    device
                        .combine(ring, weights.view(), &blocks)?
                        .swap_remove(0)
                }
                Step::Map(ref function, argument) => {
                    device.map(ring, function, &results[argument])?
                }
            });
        }
        Ok(program
            .outputs
            .iter()
            .map(|&step| results[step].clone())
            .collect())
    }
}
