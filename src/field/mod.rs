//! Primes, residues, masks, fixed point and Chinese remaindering.

mod crt;
mod fixed;
mod masks;
#[cfg_attr(not(test), expect(dead_code, reason = "for links and files"))]
pub(crate) mod packing;
mod prime;
mod wide;

pub(crate) use crt::Remainders;
pub use fixed::FixedPoint;
pub(crate) use fixed::{exponent_above, lowest_bit, times_power_of_two};
pub use masks::Seed;
pub use prime::Prime;
pub(crate) use wide::Wide;
