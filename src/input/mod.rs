//! Reads the user's arrays, and scales their values into [−1, 1] for encoding.
//!
//! Fixed point rounds all values in [−1, 1] to the same step. So each value is first divided by a
//! power of two, its *scale*, which is exact and can be undone on the result. The closer a scale is
//! to its values, the more digits they keep, so rows, columns or entries get their own where the
//! function allows it. A scaled value is called a *unit*.
//!
//! Scales reveal something of the values. They go from the party that owns the data to the one that
//! receives the results, and never to a worker.

mod exponents;
mod ranges;
mod repeats;
mod sample;
mod scaled;
mod table;

pub(crate) use exponents::{Exponents, column_exponents, row_exponents, typical_row_exponents};
#[cfg(feature = "io")]
pub(crate) use ranges::update_ranges;
pub(crate) use ranges::{ColumnRange, Scale, column_ranges};
pub(crate) use sample::PrecisionLoss;
pub(crate) use scaled::{Block, ResultScaling, ScaledTable, Scales};
pub use table::Float;
#[cfg(feature = "study")]
pub(crate) use table::in_bands;
pub(crate) use table::{NotFinite, RowSource, first_not_finite};
