//! The matrix kernels, behind one small trait, [`Kernels`], and the devices that implement it:
//! `cpu`, `gpu` for graphics adapters, and `naive` as the tests' reference. `choice` picks one for
//! a job.
//!
//! A device must implement four operations: a weighted sum of matrices, a matrix product, a product
//! entry by entry, and a function of each entry. The rest of the trait takes many matrices at once,
//! and by default does them one by one. An adapter overrides that, since it is only fast when it is
//! given much work at a time.

mod choice;
#[cfg(test)]
mod conformance;
pub(crate) mod cpu;
mod elementwise;
mod encode;
pub(crate) mod gpu;
mod host;
mod kernels;
#[cfg(test)]
mod naive;
mod rates;
mod tensor;
pub(crate) mod trial;

pub(crate) use choice::DeviceSettings;
pub use choice::{Device, DeviceInfo, devices};
pub(crate) use elementwise::UserShader;
pub use elementwise::{Activation, Elementwise};
pub use encode::{Encoding, Format, Staged, Units};
pub use host::Host;
pub use kernels::{Combination, Factors, Form, Grain, Kernels};
pub(crate) use rates::Load;
pub use tensor::{Ring, Tensor};

/// The number of terms that the estimates of rounding error take a kernel to add one after another
/// into one float (a *run*), before it starts a new partial sum.
///
/// No kernel enforces it, and some runs are longer. `combine` adds all its blocks in one run, the
/// CPU's `DᵀDw` gives each SIMD lane its part of a whole row, and `gpu/normal.rs` allows loops of
/// 16,384 iterations on huge matrices. The estimates may then be too low.
pub(crate) const MAX_TERMS_PER_RUN: usize = 4096;

/// The numbers of rows and columns of a matrix.
pub type Shape = (usize, usize);
