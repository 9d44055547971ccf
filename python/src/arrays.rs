//! Borrows NumPy arrays of either float type in place, whatever their strides.

use apcc::ndarray::{ArrayView, Dimension};
use numpy::PyReadonlyArray;
use pyo3::prelude::*;

/// A NumPy array of `float64` or `float32`. The Python side has converted and aligned it if need
/// be.
pub enum Floats<'py, D: Dimension> {
    Double(PyReadonlyArray<'py, f64, D>),
    Single(PyReadonlyArray<'py, f32, D>),
}

// This is written by hand, since the derive would require `D` itself to implement the trait.
impl<'a, 'py, D: Dimension + 'a> FromPyObject<'a, 'py> for Floats<'py, D> {
    type Error = PyErr;

    fn extract(array: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        match array.extract() {
            Ok(doubles) => Ok(Self::Double(doubles)),
            Err(_) => Ok(Self::Single(array.extract()?)),
        }
    }
}

/// A view of [`Floats`] that needs no interpreter lock, and so may go to another thread.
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
