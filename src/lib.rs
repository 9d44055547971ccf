//! Private, straggler-proof coded computing.
//!
//! An [`Engine`] hands matrix work to N workers, so that slow or dead ones don't matter and no L
//! of them learn the data. [`LinearRegression`] fits a model on it, [`Engine::eval`] computes a
//! [`Function`] of each of some blocks, and [`plan`] predicts delays without computing anything.
//!
//! ```
//! use apcc::{Engine, LinearRegression, Privacy};
//! use ndarray::{Array1, Array2};
//!
//! let x = Array2::from_shape_fn((100, 2), |(row, column)| (row * (row + column) % 17) as f64);
//! let y = Array1::from_shape_fn(100, |row| 4.0 + 2.0 * x[(row, 0)] - x[(row, 1)]);
//!
//! // Any 2 of 20 workers may pool what they see, and any 3 may die.
//! let engine = Engine::builder().workers(20).colluders(2).tolerate(3).dead([0, 7, 8]).build()?;
//! let model = LinearRegression::new().fit(&engine, x.view(), y.view())?;
//! assert_eq!(model.coefficients(), [2.0, -1.0]);
//! assert_eq!(model.report().privacy, Privacy::Perfect);
//! # Ok::<(), apcc::Error>(())
//! ```
//!
//! The method is that of *Adaptive Privacy-Preserving Coded Computing With Hierarchical Task
//! Partitioning*, by Qicheng Zeng, Zhaojun Nan and Sheng Zhou.

mod code;
mod device;
mod engine;
mod error;
mod field;
mod function;
#[cfg(feature = "io")]
pub mod io;
mod limits;
pub mod plan;
mod regression;
mod schedule;
mod workers;

pub use code::{Decoder, Scheme, berrut_error_bound};
pub use device::{Device, DeviceInfo, devices};
pub use engine::{
    Arithmetic, Engine, EngineBuilder, Float, Privacy, Report, Share, Shared, Warning,
};
pub use error::{Error, Result};
pub use function::Function;
/// The version of `ndarray` whose arrays this crate takes and returns.
pub use ndarray;
pub use regression::{
    LinearModel, LinearRegression, Moments, Rows, Solver, StandardErrors, TakeRows,
};
pub use schedule::{DelayModel, Delays, Outcome, Subtask};
pub use workers::{Transport, serve_if_worker};

/// The kernels, for this crate's benchmarks. Any release may change them.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::device::cpu::{Cpu, Level, Peak};
    pub use crate::device::gpu::Gpu;
    pub use crate::device::{Activation, Elementwise, Form, Host, Kernels, Ring, Tensor};
    pub use crate::field::Prime;

    /// The real time of a job without that of its workers.
    pub fn master_seconds(report: &crate::Report) -> f64 {
        report.wall_seconds - report.worker_seconds
    }
}

/// The manual's code is compiled and run with the tests.
#[cfg(all(doctest, feature = "io"))]
#[doc = include_str!("../docs/library.md")]
#[doc = include_str!("../docs/regression.md")]
struct Manual;
