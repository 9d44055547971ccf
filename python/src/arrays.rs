//! NumPy's arrays of either float type, borrowed in place with whatever strides they have.

use apcc::ndarray::{ArrayView, Dimension};
use numpy::PyReadonlyArray;
use pyo3::prelude::*;

/// An array that the Python side has made aligned, and of one of these types.
pub enum Floats<'py, D: Dimension> {
    Double(PyReadonlyArray<'py, f64, D>),
    Single(PyReadonlyArray<'py, f32, D>),
}

// The derive would ask that `D` itself can come from Python.
impl<'a, 'py, D: Dimension + 'a> FromPyObject<'a, 'py> for Floats<'py, D> {
    type Error = PyErr;

    fn extract(array: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        match array.extract() {
            Ok(doubles) => Ok(Self::Double(doubles)),
            Err(_) => Ok(Self::Single(array.extract()?)),
        }
    }
}

/// The same, in a form that may go to another thread.
pub enum View<'a, D> {
    Double(ArrayView<'a, f64, D>),
    Single(ArrayView<'a, f32, D>),
}

impl<D: Dimension> Floats<'_, D> {
    pub fn view(&self) -> View<'_, D> {
        match self {
            Self::Double(array) => View::Double(array.as_array()),
            Self::Single(array) => View::Single(array.as_array()),
        }
    }
}

/// Evaluates `$body` with `$name` as the array of a [`View`], whichever type it has.
macro_rules! typed {
    ($view:expr, $name:ident => $body:expr) => {
        match $view {
            $crate::arrays::View::Double($name) => $body,
            $crate::arrays::View::Single($name) => $body,
        }
    };
}
pub(crate) use typed;
