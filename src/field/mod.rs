//! Exact arithmetic on floats, in small prime fields.
//!
//! A value is rounded to fixed point, and that integer is reduced modulo several primes. In each
//! field a uniform mask hides it perfectly, and sums and products are exact. With enough primes the
//! residues of a result determine the integer, which Chinese remaindering rebuilds.

mod crt;
mod fixed;
mod long;
mod masks;
#[cfg_attr(
    not(any(feature = "mpi", feature = "study")),
    allow(dead_code, reason = "for links and files")
)]
pub(crate) mod packing;
mod prime;

pub(crate) use crt::Remainders;
pub use fixed::FixedPoint;
pub(crate) use fixed::{exponent_above, lowest_bit, odd_and_exponent, times_power_of_two};
pub(crate) use long::LongFloat;
pub use masks::Seed;
pub(crate) use masks::rejection_floor;
pub use prime::Prime;
