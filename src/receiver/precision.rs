//! Estimates the rounding error of a decode in floats.
//!
//! A worker computes on a *share*, which is a weighted sum of blocks of the input and of random
//! *masks*. A block is decoded as a weighted sum of the workers' results. The *power* of some values
//! is their mean square, and `mask_power` is that of the masks over that of the data.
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
use crate::device::{MAX_TERMS_PER_RUN, Ring};
use crate::input::ScaledTable;
use crate::layout::{Decode, Layout};

/// Of the blocks that add up to one result, at most so many are sampled for equal terms. Sampling a
/// block takes longer than its product. Repeats that this misses are in less than an eighth of the
/// blocks in a row, and so in a small part of the sum.
const MAX_SAMPLED_SUMMANDS: usize = 8;

/// Returns the relative rounding error of one worker's result, including its part in a decode from
/// so many `results`.
pub(crate) fn relative_rounding(layout: &Layout, results: usize) -> f64 {
    // Each degree costs one rounding. Errors of a sum grow like a random walk, and `depth` is the
    // length of the program's longest sum. The divisors are those that fit measured errors.
    let walk = |terms: usize| (terms.min(MAX_TERMS_PER_RUN) as f64).sqrt();
    let roundings = layout.degree as f64 + walk(layout.compiled.depth) / 4.0 + walk(results) / 2.0;
    layout.rings[0].roundoff() * roundings
}

/// Returns the relative error that sums of equal terms can give the result of a share that no mask
/// hides.
///
/// The first `exact_columns` columns hold ones, whose sums lose nothing.
pub(crate) fn summation_bias(
    layout: &Layout,
    inputs: &[ScaledTable],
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
        let mut max_equal_terms = 0.0f64;
        for (index, input) in inputs.iter().enumerate() {
            let block = input.block(layout.window(index, number / blocks, number % blocks));
            // The longest sum runs along the sides that are as long as it is.
            let (rows, columns) = block.window.shape;
            if rows == depth {
                max_equal_terms =
                    max_equal_terms.max(block.equal_terms_in_columns(exact_columns, roundoff));
            }
            if columns == depth {
                max_equal_terms = max_equal_terms.max(block.equal_terms_in_rows(roundoff));
            }
        }
        max_equal_terms
    };
    let sampled = sampled_blocks(layout).into_par_iter();
    let equal_terms = sampled.map(of_block).reduce(|| 0.0, f64::max);
    // Each addition is off by up to one roundoff of the sum so far, which averages half the total.
    roundoff * equal_terms / 2.0
}

/// Chooses the blocks to look for equal terms in, numbered through all pieces. Every result gets
/// some, evenly spaced among the blocks whose results add up to it.
fn sampled_blocks(layout: &Layout) -> Vec<usize> {
    let grid = &layout.grid;
    let blocks_per_tile = grid.pieces_per_tile() * grid.blocks;
    let summands = blocks_per_tile / grid.results();
    let step = summands.div_ceil(MAX_SAMPLED_SUMMANDS);
    // The results of a tile take their blocks in turn.
    let is_sampled =
        |number: &usize| (number % blocks_per_tile / grid.results()).is_multiple_of(step);
    (0..grid.pieces() * grid.blocks)
        .filter(is_sampled)
        .collect()
}

/// Returns, for each share, whether its masks are too small to make equal terms round differently.
pub(super) fn unmasked_shares(layout: &Layout, code: Code, mask_power: f64) -> Vec<bool> {
    // This is the spacing of the floats near the longest sum that a kernel forms, relative to one
    // term.
    let spacing =
        2.0 * layout.compiled.depth.min(MAX_TERMS_PER_RUN) as f64 * layout.rings[0].roundoff();
    let is_unmasked = |row: ArrayView1<f64>| {
        let (data, masks) = row.split_at(Axis(0), code.blocks);
        mask_power * masks.dot(&masks) <= spacing.powi(2) * data.dot(&data)
    };
    let encoding = code.encoding(None);
    encoding.rows().into_iter().map(is_unmasked).collect()
}

/// Returns, for each row of decoding weights, the size of its weighted sum of independent errors
/// with these `sizes`. `typical_size` is that of such an error over all shares, whether their
/// results came or not.
pub(super) fn amplified_errors(
    decoding: &Decoding,
    ring: Ring,
    sizes: &[f64],
    typical_size: f64,
) -> Vec<f64> {
    // Weights from a least-squares fit carry the double-precision rounding of the whole
    // polynomial's coefficients. So a row is affected by the far larger values near a mask's point,
    // however small its weights are there.
    let min_size = match decoding.is_fitted {
        true => typical_size * Ring::F64.roundoff() / ring.roundoff(),
        false => 0.0,
    };
    let of_row = |row: ArrayView1<f64>| {
        let term = |(weight, size): (&f64, &f64)| weight * size.max(min_size);
        let norm = row.iter().zip(sizes).map(term).fold(0.0, f64::hypot);
        if norm.is_nan() { f64::INFINITY } else { norm }
    };
    decoding.weights.rows().into_iter().map(of_row).collect()
}

pub(super) fn root_mean_square(sizes: &[f64]) -> f64 {
    sizes.iter().copied().fold(0.0, f64::hypot) / (sizes.len() as f64).sqrt()
}

/// Returns the size to expect of each share's result, for blocks of size 1 and masks of this power.
/// No result is expected to be smaller than that of a block.
pub(super) fn result_sizes(code: Code, degree: usize, mask_power: f64) -> Vec<f64> {
    let size = |row: ArrayView1<f64>| {
        let (data, masks) = row.split_at(Axis(0), code.blocks);
        let power = data.dot(&data) + mask_power * masks.dot(&masks);
        power.max(1.0).powf(degree as f64 / 2.0)
    };
    code.encoding(None).rows().into_iter().map(size).collect()
}
