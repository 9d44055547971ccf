//! `matmul` and `evaluate`: the product of two private matrices, and a function of private
//! matrices.

use apcc::ndarray::{ArrayD, Ix2, Ix3};
use apcc::{Function, Report};
use numpy::{IntoPyArray, PyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Floats, typed};
use crate::threads;

/// The result of a job, which Python receives as a dictionary.
#[derive(IntoPyObject)]
pub struct Computed<'py> {
    /// The result. NumPy takes over the library's allocation, so nothing is copied.
    values: Bound<'py, PyArrayDyn<f64>>,
    /// The engine's report of the run, as JSON.
    run: String,
    warnings: Vec<String>,
}

impl<'py> Computed<'py> {
    fn new(py: Python<'py>, values: ArrayD<f64>, report: &Report) -> Self {
        Self {
            values: values.into_pyarray(py),
            run: report.json().to_string(),
            warnings: report.warnings.iter().map(ToString::to_string).collect(),
        }
    }
}

#[pyfunction]
pub fn matmul<'py>(
    engine: &Bound<'py, PyDict>,
    left: Floats<'py, Ix2>,
    right: Floats<'py, Ix2>,
) -> PyResult<Computed<'py>> {
    let left = left.view();
    let right = right.view();
    let (product, report) = threads::run_on_engine(
        engine,
        |engine| typed!(left, left => typed!(right, right => engine.matmul(left, right))),
    )?;
    Ok(Computed::new(engine.py(), product.into_dyn(), &report))
}

/// The data of `evaluate`: a stack of matrices (blocks) that are each evaluated, or a single
/// matrix.
#[derive(FromPyObject)]
pub enum Input<'py> {
    Blocks(Floats<'py, Ix3>),
    Matrix(Floats<'py, Ix2>),
}

/// The function of `evaluate`, in either of the forms that Python may give.
#[derive(FromPyObject)]
pub enum FunctionArgument<'py> {
    /// A name such as `gram` or `power:3`, as the command's `--function` takes it.
    Named(String),
    /// The product with this matrix, which the workers see.
    Times(Floats<'py, Ix2>),
}

#[pyfunction]
pub fn evaluate<'py>(
    engine: &Bound<'py, PyDict>,
    input: Input<'py>,
    function: FunctionArgument<'py>,
) -> PyResult<Computed<'py>> {
    let function = match function {
        FunctionArgument::Named(text) => {
            Function::from_name(&text).map_err(|error| PyValueError::new_err(error.to_string()))?
        }
        FunctionArgument::Times(matrix) => {
            let matrix = typed!(matrix.view(), it => it.mapv(Into::<f64>::into));
            Function::block() * Function::constant(matrix.view())
        }
    };
    let (values, report) = match &input {
        Input::Blocks(blocks) => {
            let blocks = blocks.view();
            let (values, report) = threads::run_on_engine(
                engine,
                |engine| typed!(blocks, it => engine.eval(it, &function)),
            )?;
            (values.into_dyn(), report)
        }
        Input::Matrix(matrix) => {
            let matrix = matrix.view();
            let (values, report) = threads::run_on_engine(
                engine,
                |engine| typed!(matrix, it => engine.eval_matrix(it, &function)),
            )?;
            (values.into_dyn(), report)
        }
    };
    Ok(Computed::new(engine.py(), values, &report))
}
