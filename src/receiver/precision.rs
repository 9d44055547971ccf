//! How much rounding a float decode has.
//!
//! Each result is off by some roundings of its own size, independently of the others. A row of
//! decoding weights adds these errors up in squares, and the farther its point lies from the results
//! that came, the larger its weights are.
//!
//! The roundings of a sum of equal terms are not independent. They give a result a bias, which may
//! be the same in every result and every piece, and so adds up in magnitudes instead of squares.

use ndarray::{ArrayView1, Axis};
use rayon::prelude::*;

use crate::code::{Code, Decoding};
use crate::device::{LONGEST_RUN, Ring};
use crate::input::Scaled;
use crate::layout::{Decode, Layout};

/// The relative rounding error of a worker's result and its part in a decode from so many.
pub(crate) fn relative_rounding(layout: &Layout, results: usize) -> f64 {
    // Errors of a sum grow like a random walk. The divisors are those that fit measured errors.
    let walk = |terms: usize| (terms.min(LONGEST_RUN) as f64).sqrt();
    let roundings = layout.degree as f64 + walk(layout.compiled.depth) / 4.0 + walk(results) / 2.0;
    layout.rings[0].roundoff() * roundings
}

/// The relative error that sums of equal terms can give the result of a share that no mask hides.
///
/// The first `exact_columns` columns hold ones, whose sums lose nothing.
pub(crate) fn summation_bias(
    layout: &Layout,
    inputs: &[Scaled],
    exact_columns: usize,
    mask_power: f64,
) -> f64 {
    let depth = layout.compiled.depth;
    if layout.coding.bits().is_some() || layout.coding.decode != Decode::Exact || depth < 2 {
        return 0.0;
    }
    let has_unmasked = |&code: &Code| unmasked_shares(layout, code, mask_power).contains(&true);
    if !layout.coding.codes.iter().any(has_unmasked) {
        return 0.0;
    }
    let roundoff = layout.rings[0].roundoff();
    let blocks = layout.grid.blocks;
    let of_block = |number: usize| {
        let mut most = 0.0f64;
        for (index, input) in inputs.iter().enumerate() {
            let block = input.block(layout.window(index, number / blocks, number % blocks));
            // The longest sum runs along the sides that are as long as it is.
            let (rows, columns) = block.window.shape;
            if rows == depth {
                most = most.max(block.equal_terms_in_columns(exact_columns, roundoff));
            }
            if columns == depth {
                most = most.max(block.equal_terms_in_rows(roundoff));
            }
        }
        most
    };
    let all_blocks = (0..layout.grid.pieces() * blocks).into_par_iter();
    let equal_terms = all_blocks.map(of_block).reduce(|| 0.0, f64::max);
    // Each addition is off by up to one roundoff of the sum so far, which averages half the total.
    roundoff * equal_terms / 2.0
}

/// For each share, whether its masks are too small to make equal terms round differently.
pub(super) fn unmasked_shares(layout: &Layout, code: Code, mask_power: f64) -> Vec<bool> {
    // This is the spacing of the floats near a run's sum, relative to one term.
    let spacing = 2.0 * layout.compiled.depth.min(LONGEST_RUN) as f64 * layout.rings[0].roundoff();
    let is_unmasked = |row: ArrayView1<f64>| {
        let (data, masks) = row.split_at(Axis(0), code.blocks);
        mask_power * masks.dot(&masks) <= spacing.powi(2) * data.dot(&data)
    };
    let encoding = code.encoding(None);
    encoding.rows().into_iter().map(is_unmasked).collect()
}

/// For each row of weights, the size of its sum of independent errors of these sizes. `usual` is the
/// size of such an error over all shares, whether their results came or not.
pub(super) fn amplified(decoding: &Decoding, ring: Ring, sizes: &[f64], usual: f64) -> Vec<f64> {
    // A fit rounds, in double precision, the coefficients of the whole polynomial. So a row feels
    // the far larger values near a mask's point, however small its weights are there.
    let least = match decoding.is_fitted {
        true => usual * Ring::F64.roundoff() / ring.roundoff(),
        false => 0.0,
    };
    let of_row = |row: ArrayView1<f64>| {
        let term = |(weight, size): (&f64, &f64)| weight * size.max(least);
        let norm = row.iter().zip(sizes).map(term).fold(0.0, f64::hypot);
        if norm.is_nan() { f64::INFINITY } else { norm }
    };
    decoding.weights.rows().into_iter().map(of_row).collect()
}

pub(super) fn root_mean_square(sizes: &[f64]) -> f64 {
    sizes.iter().copied().fold(0.0, f64::hypot) / (sizes.len() as f64).sqrt()
}

/// The size to expect of each share's result, for blocks of size 1 and masks of this power.
pub(super) fn result_sizes(code: Code, degree: usize, mask_power: f64) -> Vec<f64> {
    let size = |row: ArrayView1<f64>| {
        let (data, masks) = row.split_at(Axis(0), code.blocks);
        let power = data.dot(&data) + mask_power * masks.dot(&masks);
        power.max(1.0).powf(degree as f64 / 2.0)
    };
    code.encoding(None).rows().into_iter().map(size).collect()
}
