//! The role that is given results: it decodes, checks and unscales.
//!
//! `decoding` adds each set's results into the sums of a tile, on the device and in whatever order
//! they come. A finished tile is a list of `decoded` matrices: exact integers, or floats with an
//! estimate of their error. Those are tested against the owner's witness before anyone reads them.

mod decoded;
mod decoding;
mod integers;
mod precision;

pub(crate) use decoded::{Decoded, Entries};
pub(crate) use decoding::{Answer, FloatSet, Receiver, Sums};
pub(crate) use precision::{relative_rounding, summation_bias};
