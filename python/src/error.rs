//! Turns the library's errors into Python's built-in exceptions, with the same messages.

use apcc::Error;
use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyOverflowError, PyRuntimeError, PyValueError};

/// Returns a `ValueError` for bad input or settings, and for a failed job a `MemoryError`, an
/// `OverflowError` or a `RuntimeError`.
pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::InvalidSetting { name, .. } => {
            PyValueError::new_err(message.replacen(name, python_name(name), 1))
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

/// Returns Python's name for a setting of the library. Where scikit-learn has a name, that one is
/// used.
fn python_name(setting: &str) -> &str {
    match setting {
        "ridge" => "alpha",
        "max_iterations" => "max_iter",
        "standard_errors" => "errors",
        same => same,
    }
}
