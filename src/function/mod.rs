//! What a worker computes.
//!
//! A user writes an `expression` in the inputs and in constants. Since it is no opaque closure, its
//! degree, the size of its results and its `structure` can be read off it. `compile` turns it into
//! a `program`: a list of kernel calls that can be sent to a worker and run in any ring.

mod compile;
mod constant;
mod expression;
mod operators;
mod program;
mod structure;

pub(crate) use compile::{Compiled, Part, Request, Terms};
pub(crate) use constant::Constant;
pub use expression::Function;
pub(crate) use program::{Program, Step};
pub(crate) use structure::Structure;
