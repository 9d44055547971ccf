//! The solvers, which find the coefficients from the sums that the workers return.
//!
//! | Table | Solver | The workers compute |
//! |---|---|---|
//! | tall (more rows than features) | [`normal`] | `DᵀD` for `D = [1 X Y]`, once |
//! | wide (more features than rows) | [`dual`] | `XXᵀ`, once |
//! | large both ways | [`iterative`] | `DᵀDw` for a vector `w`, once in each step |
//!
//! A wide table of up to 512 features is treated as a tall one, and the iterative solvers run only
//! if the user asks for them. The first two factorize their matrix with [`elimination`], and choose
//! a ridge with [`cross_validation`]. All three judge their result with [`accuracy`].

pub(super) mod accuracy;
mod cross_validation;
pub(super) mod dual;
pub(super) mod elimination;
pub(super) mod iterative;
mod minimum_norm;
pub(super) mod normal;
pub(super) mod stage;

/// Returns the `n`-th largest value, counting from 1. If there are fewer than `n` values it returns
/// the smallest, and if there are none, 0.
fn nth_largest(values: &[f64], n: usize) -> f64 {
    let mut values = values.to_vec();
    match n.min(values.len()).checked_sub(1) {
        Some(at) => *values.select_nth_unstable_by(at, |a, b| b.total_cmp(a)).1,
        None => 0.0,
    }
}
