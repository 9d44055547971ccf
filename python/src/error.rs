//! The library's errors as Python's own exceptions, with the library's words.

use apcc::Error;
use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyOverflowError, PyRuntimeError, PyValueError};

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::InvalidSetting { name, .. } => {
            PyValueError::new_err(message.replacen(name, parameter(name), 1))
        }
        Error::LimitExceeded { .. }
        | Error::TooManyColluders { .. }
        | Error::TooFewWorkers { .. }
        | Error::EmptyInput { .. }
        | Error::NotFinite { .. }
        | Error::ShapeMismatch { .. }
        | Error::InvalidWeight { .. }
        | Error::SingleCluster
        | Error::Unreadable(_)
        | Error::Shader(_) => PyValueError::new_err(message),
        Error::OutOfMemory { .. } => PyMemoryError::new_err(message),
        Error::Overflow { .. } => PyOverflowError::new_err(message),
        _ => PyRuntimeError::new_err(message),
    }
}

/// What Python calls a setting. Where scikit-learn has a name, that one is used.
fn parameter(setting: &str) -> &str {
    match setting {
        "ridge" => "alpha",
        "max_iterations" => "max_iter",
        "standard_errors" => "errors",
        same => same,
    }
}
