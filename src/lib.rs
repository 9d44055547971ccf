//! Private, straggler-proof coded computing.
//!
//! An [`Engine`] hands matrix work to N workers, so that no L of them learn the data and a set number
//! may be slow or dead. [`LinearRegression`] fits a model on it, [`Engine::matmul`] multiplies
//! two private matrices, [`Engine::eval`] computes a [`Function`] of each of some blocks, and [`plan`]
//! predicts delays without computing anything. An engine checks each result against the input.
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

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

mod check;
#[cfg(feature = "cli")]
pub mod cli;
mod code;
mod device;
mod engine;
mod error;
mod field;
#[cfg(feature = "io")]
mod frontend;
mod function;
mod input;
#[cfg(feature = "io")]
pub mod io;
#[cfg(any(feature = "mpi", feature = "study"))]
#[cfg_attr(
    not(feature = "study"),
    allow(dead_code, reason = "links only read keys")
)]
mod keys;
mod layout;
mod limits;
mod memo;
mod memory;
mod owner;
pub mod plan;
mod pool;
mod receiver;
mod regression;
mod schedule;
#[cfg_attr(
    not(feature = "cli"),
    allow(
        dead_code,
        reason = "the readers, studies and the command use most of it"
    )
)]
mod setting;
mod simd;
#[cfg(feature = "study")]
pub mod study;
mod worker;

pub use code::{Decoder, Scheme, berrut_error_bound};
pub use device::{Device, DeviceInfo, devices};
pub use engine::{Checked, Engine, EngineBuilder, Privacy, Report, Share, Shared, Warning};
pub use error::{Error, Result};
#[cfg(feature = "io")]
pub use frontend::PlanRequest;
pub use function::Function;
pub use input::Float;
pub use layout::Arithmetic;
/// The version of `ndarray` whose arrays this crate takes and returns.
pub use ndarray;
#[cfg(feature = "mpi")]
pub use pool::MpiOptions;
pub use pool::{Transport, serve_if_worker};
pub use regression::{
    LinearModel, LinearRegression, Moments, Rows, Solver, StandardErrors, TakeRows,
};
pub use schedule::{DelayModel, Delays, Outcome, Subtask};

/// The kernels, for this crate's benchmarks. Any release may change them.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::device::cpu::{Cpu, Peak, SimdLevel};
    pub use crate::device::gpu::{Gpu, Multiplier};
    pub use crate::device::trial::{Step, Timing, Trial};
    pub use crate::device::{Activation, Elementwise, Form, Host, Kernels, Ring, Tensor};
    pub use crate::device::{Combination, Encoding, Factors, Format, Grain, Staged, Units};
    pub use crate::field::{FixedPoint, Prime, Seed};

    /// Returns the wall-clock seconds that a job's checks took.
    pub fn check_seconds(report: &crate::Report) -> f64 {
        report.check_seconds
    }

    /// Opens the adapter at this index of [`devices`](crate::devices).
    pub fn adapter(index: usize) -> crate::Result<Gpu> {
        let backends = crate::device::gpu::adapter::chosen_backends();
        Gpu::open_adapter(&Gpu::find_adapter(backends, index)?, None)
    }

    /// Makes an engine use the adapter at this index of [`devices`](crate::devices).
    pub fn on_adapter(builder: crate::EngineBuilder, index: usize) -> crate::EngineBuilder {
        builder.adapter(index)
    }

    /// Returns the wall-clock seconds of a job, less those of its workers.
    pub fn master_seconds(report: &crate::Report) -> f64 {
        report.wall_seconds - report.worker_seconds
    }
}

/// The manual's code is compiled and run with the tests.
#[cfg(all(doctest, feature = "io"))]
#[doc = include_str!("../docs/library.md")]
#[doc = include_str!("../docs/regression.md")]
struct Manual;
