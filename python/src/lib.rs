//! `apcc._native`, the compiled part of the Python package.
//!
//! It lends NumPy's arrays to the library, and hands back plain lists, strings and bytes, so that
//! a fitted estimator pickles as any Python object does. Input is checked and converted on the
//! Python side, and `_native.pyi` there has the types.

mod arrays;
mod error;
mod planning;
mod products;
mod regression;
mod settings;
mod study;
mod threads;

#[pyo3::pymodule(name = "_native")]
mod native {
    use std::ffi::OsString;
    use std::process::ExitCode;

    use pyo3::prelude::*;

    #[pymodule_export]
    use super::planning::{devices, plan, simulate};
    #[pymodule_export]
    use super::products::{evaluate, matmul};
    #[pymodule_export]
    use super::regression::{fit, partial_fit};
    #[pymodule_export]
    use super::study::{create_key, create_study, describe, fit_study, inspect, share, work};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the `apcc` command, and returns its exit status. Only `apcc.__main__` may call this.
    #[pyfunction]
    fn command(arguments: Vec<OsString>) -> u8 {
        // SAFETY: `apcc.__main__` is the whole program, and imports nothing that starts a thread.
        let code = unsafe { apcc::cli::main(arguments) };
        // An `ExitCode` can be compared but not converted to a number, so this searches for it.
        let status = (0..=u8::MAX).find(|&status| ExitCode::from(status) == code);
        status.unwrap_or(1)
    }
}
