//! The user's values, and the scales under which they are coded.
//!
//! Fixed point has one step for all values in [−1, 1]. So each value is first divided by a power of
//! two, the finer the better, which is exact and can be undone on the result. Scales tell of the
//! values: they go from the owner to the receiver, and never to a worker.

mod exponents;
mod ranges;
mod repeats;
mod sample;
mod scaled;
mod table;

pub(crate) use exponents::{Exponents, column_exponents, row_exponents, typical_row_exponents};
#[cfg(feature = "io")]
pub(crate) use ranges::note_row;
pub(crate) use ranges::{Column, Scale, column_ranges};
pub(crate) use sample::Loss;
pub(crate) use scaled::{Block, Reach, Scaled, Scales};
pub use table::Float;
#[cfg(feature = "study")]
pub(crate) use table::in_bands;
pub(crate) use table::{NotFinite, Table, first_not_finite};
