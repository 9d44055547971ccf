//! The functions that workers compute.
//!
//! A user writes a [`Function`] as an expression in the inputs and in constants. Since it is not an
//! opaque closure, its degree, the size of its results and its [`Structure`] can be read off it. It
//! is compiled to a [`Program`]: a list of kernel calls that can be sent to a worker and run in any
//! *ring*, which here means a prime field, `f32` or `f64`.

mod compile;
mod constant;
mod expression;
mod operators;
mod program;
mod structure;

pub(crate) use compile::{CompileOptions, Compiled, Part, Terms};
pub(crate) use constant::Constant;
pub use expression::Function;
pub(crate) use program::{Program, Step};
pub(crate) use structure::Structure;
