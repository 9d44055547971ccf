//! Exact arithmetic on floats, in small prime fields.
//!
//! A value is rounded to fixed point, and that integer is reduced modulo several primes. The
//! remainders are its *residues*. In each field, adding a uniformly random *mask* hides a residue
//! perfectly, and sums and products are exact. With enough primes the residues of a result
//! determine its integer, which the Chinese remainder theorem rebuilds.

mod crt;
mod fixed_point;
mod long_float;
mod masks;
#[cfg_attr(
    not(any(feature = "mpi", feature = "study")),
    allow(
        dead_code,
        reason = "only network messages and stored files are packed"
    )
)]
pub(crate) mod packing;
mod prime;

pub(crate) use crt::CrtBasis;
pub use fixed_point::FixedPoint;
pub(crate) use fixed_point::{exponent_above, lowest_bit, odd_and_exponent, times_power_of_two};
pub(crate) use long_float::LongFloat;
pub use masks::Seed;
pub(crate) use masks::rejection_floor;
pub use prime::Prime;
