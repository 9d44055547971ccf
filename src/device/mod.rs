//! The kernels, behind one small trait.
//!
//! A device must do four things to single matrices: combine them, multiply them in two ways, and
//! map their entries. The rest of the trait takes many matrices at once, and by default does them
//! one by one. An adapter overrides that, since it is only fast in few, large dispatches.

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

pub(crate) use choice::Choice;
pub use choice::{Device, DeviceInfo, devices};
pub(crate) use elementwise::UserShader;
pub use elementwise::{Activation, Elementwise};
pub use encode::{Encoding, Format, Staged, Units};
pub use host::Host;
pub use kernels::{Combination, Factors, Form, Grain, Kernels};
pub(crate) use rates::Load;
pub use tensor::{Ring, Tensor};

/// No kernel sums more terms than this in a row.
pub(crate) const LONGEST_RUN: usize = 4096;

/// Rows and columns.
pub type Shape = (usize, usize);
