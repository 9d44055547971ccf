//! The receiver, which decodes the workers' results, checks them and undoes the scaling.
//!
//! The result of a job is built in *tiles*, which are rectangles of it. `decoding` adds the results
//! for each set of blocks to the sums of a tile, in whatever order they come. A finished tile is a
//! list of [`Decoded`] matrices, which hold exact `integers`, or floats with the estimate of their
//! error that `precision` gives. If the function is a polynomial that is decoded exactly, they are
//! then tested against a *witness*, which is computed from the inputs.

mod decoded;
mod decoding;
mod floats;
mod integers;
mod precision;

pub(crate) use decoded::{Decoded, Entries};
pub(crate) use decoding::{Answer, Receiver, Sums};
pub(crate) use floats::FloatSet;
pub(crate) use precision::{relative_rounding, summation_bias};
