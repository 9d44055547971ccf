//! The owner of an input, which turns it into a share for each worker. It scales the values, and
//! encodes them together with random masks.
//!
//! `scaling` picks the finest scales that the function allows, and tells the receiver how to undo
//! them. `sharing` makes the shares of one piece of the input at a time. An owner needs nothing but
//! the job's public layout and its own input, so several can feed the same workers without meeting.

#[cfg(feature = "study")]
mod residues;
mod scaling;
mod sharing;

#[cfg(feature = "study")]
pub(crate) use residues::{blinding, share_residues};
pub(crate) use scaling::{Purpose, exponents, scale};
pub(crate) use sharing::{Owner, StagedSet};
