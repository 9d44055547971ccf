//! Tests of a result against its inputs, at far less than the cost of computing it.
//!
//! This is Freivalds' idea. If `R = f(X)`, then `uᵀRv = uᵀf(X)v` for any vectors, and the right side
//! needs only products of matrices with vectors. A wrong `R` fails for nearly all `u` and `v`, so
//! these are drawn at random and kept from the workers.
//!
//! One pair of vectors is a *trial*, and the right sides of a check's trials are its *witness*.
//!
//! Decoded integers are tested modulo a secret prime q of 61 bits. An error of up to 11,000 bits has
//! at most 183 such factors, among more than 2⁵⁴ primes, and if q is none of them the two sides are
//! different polynomials of degree 2 in `u` and `v`. So a wrong result passes with a chance below
//! 2⁻⁴⁶, whatever its maker knows.
//!
//! Nothing here calls a kernel or uses a device's copy of anything. So one test covers workers,
//! links, drivers and the kernels themselves.

mod evaluator;
mod numbers;
mod residues;
mod rounding;
#[cfg(test)]
mod tests;
mod trial;
mod witness;

#[cfg(feature = "study")]
pub(crate) use residues::ResidueCheck;
pub(crate) use rounding::{Rounding, worst_loss};
pub(crate) use witness::{Check, Witness, accepts_subtask};
