//! The role that has an input: it scales, masks and encodes.
//!
//! `scaling` picks the finest scales that the function allows, and tells the receiver how to undo
//! them. `sharing` makes the shares of one piece at a time. An owner needs nothing but the layout
//! and its own input, so several can feed the same workers without meeting.

mod scaling;
mod sharing;

pub(crate) use scaling::{Purpose, exponents, scale};
pub(crate) use sharing::{Owner, StagedSet};
