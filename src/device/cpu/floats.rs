//! The CPU's kernels for `f32` and `f64`. Matrix products are faer's. Weighted sums and `DᵀDw` are
//! limited by memory, so they are written to read each entry once.

use bytemuck::Pod;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};
use ndarray::ArrayView2;
use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::lanes::prefetch_strip;
use super::level::SimdLevel;
use crate::device::host::STRIP_BYTES;
use crate::device::{Form, Host};
use crate::simd::prefetch_line;

/// `f32` or `f64`, with its SIMD operations.
pub(super) trait Real:
    Pod + Into<f64> + std::ops::AddAssign + faer::traits::RealField
{
    /// A SIMD vector of this type in the instruction set `S`.
    type Vector<S: Simd>: Pod;

    fn round_from(value: f64) -> Self;
    fn splat<S: Simd>(self, simd: S) -> Self::Vector<S>;
    /// Returns `a · b + c` for the terms `[a, b, c]`, fused where the processor can.
    fn multiply_add<S: Simd>(simd: S, terms: [Self::Vector<S>; 3]) -> Self::Vector<S>;
    /// Returns the sum of the vector's lanes.
    fn total<S: Simd>(simd: S, vector: Self::Vector<S>) -> Self;
    /// Loads the first values of the slice, and pads them with zeros if it has too few.
    fn load_partial<S: Simd>(simd: S, values: &[Self]) -> Self::Vector<S>;
}

macro_rules! real {
    ($float:ty, $vector:ident, $splat:ident, $multiply_add:ident, $total:ident, $load:ident) => {
        impl Real for $float {
            type Vector<S: Simd> = S::$vector;

            #[inline(always)]
            fn round_from(value: f64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn splat<S: Simd>(self, simd: S) -> S::$vector {
                simd.$splat(self)
            }
            #[inline(always)]
            fn multiply_add<S: Simd>(simd: S, [a, b, c]: [S::$vector; 3]) -> S::$vector {
                simd.$multiply_add(a, b, c)
            }
            #[inline(always)]
            fn total<S: Simd>(simd: S, vector: S::$vector) -> Self {
                simd.$total(vector)
            }
            #[inline(always)]
            fn load_partial<S: Simd>(simd: S, values: &[Self]) -> S::$vector {
                simd.$load(values)
            }
        }
    };
}
real!(
    f32,
    f32s,
    splat_f32s,
    mul_add_e_f32s,
    reduce_sum_f32s,
    partial_load_f32s
);
real!(
    f64,
    f64s,
    splat_f64s,
    mul_add_e_f64s,
    reduce_sum_f64s,
    partial_load_f64s
);

/// Returns the matrix product of the given form, on all threads if `parallel` is set.
pub(super) fn multiply<T: Real>(form: Form, left: &Host, right: &Host, parallel: bool) -> Host {
    fn view<T: Real>(matrix: &Host) -> MatRef<'_, T> {
        MatRef::from_row_major_slice(matrix.values(), matrix.shape().0, matrix.shape().1)
    }
    let rows = form.rows_and_depth(left.shape()).0;
    let columns = right.shape().1;
    let mut out = Host::zeros(size_of::<T>(), (rows, columns));
    let left = if form == Form::Plain {
        view::<T>(left)
    } else {
        view(left).transpose()
    };
    let right = view::<T>(right);
    let product = |out: &mut Host, first: usize, terms: usize, par: Par| {
        let full = BlockStructure::Rectangular;
        triangular::matmul(
            MatMut::from_row_major_slice_mut(out.values_mut::<T>(), rows, columns),
            if form == Form::Lower {
                BlockStructure::TriangularLower
            } else {
                full
            },
            Accum::Replace,
            left.subcols(first, terms),
            full,
            right.subrows(first, terms),
            full,
            T::round_from(1.0),
            par,
        );
    };
    // The sums can be split into parts, four for each thread, so that one that is held up delays
    // little. A part zeroes and adds a whole result, which pays only if it has several times as
    // many terms as the result has rows or columns.
    let depth = right.nrows();
    let parts = 4 * rayon::current_num_threads();
    if !parallel || depth < 4 * parts * rows.max(columns) {
        let threads = if parallel { Par::rayon(0) } else { Par::Seq };
        product(&mut out, 0, depth, threads);
        return out;
    }
    // A small product with long sums is split along them, so that threads never wait for each other.
    let partial = |part: usize| {
        let mut sums = Host::zeros(size_of::<T>(), (rows, columns));
        let first = part * depth / parts;
        product(
            &mut sums,
            first,
            (part + 1) * depth / parts - first,
            Par::Seq,
        );
        sums
    };
    for sums in (0..parts).into_par_iter().map(partial).collect::<Vec<_>>() {
        for (total, &sum) in out.values_mut::<T>().iter_mut().zip(sums.values::<T>()) {
            *total += sum;
        }
    }
    out
}

/// Fills one band (a range of entries) of each output with a weighted sum of the same band of the
/// inputs. `weights` has a row for each output. A band must be a multiple of [`STRIP_BYTES`] long.
pub(super) fn combine<T: Real>(
    level: SimdLevel,
    weights: ArrayView2<f64>,
    inputs: &[&[T]],
    outputs: &mut [&mut [T]],
) {
    let weights = weights
        .iter()
        .map(|&weight| T::round_from(weight))
        .collect();
    level.run_floats(Combine {
        weights,
        inputs,
        outputs,
    });
}

/// The kernel of [`combine`]. Its weights are stored row by row.
struct Combine<'a, 'b, T> {
    weights: Vec<T>,
    inputs: &'a [&'a [T]],
    outputs: &'a mut [&'b mut [T]],
}

impl<T: Real> WithSimd for Combine<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self {
            weights,
            inputs,
            outputs,
        } = self;
        let strip = STRIP_BYTES / size_of::<T>();
        // Eight sums at once hide the latency of the multiply-add.
        let groups = STRIP_BYTES / size_of::<[T::Vector<S>; 8]>();
        // Blocks start at equal offsets in their pages, and would evict each other from the cache.
        // So a strip (512 bytes) of each is first copied to one compact buffer.
        let mut packed = Host::scratch(size_of::<T>(), (inputs.len(), strip));
        for start in (0..inputs[0].len()).step_by(strip) {
            for (copy, input) in packed.values_mut().chunks_exact_mut(strip).zip(inputs) {
                prefetch_strip(input, start + 2 * strip);
                copy.copy_from_slice(&input[start..][..strip]);
            }
            let packed = packed.values::<[T::Vector<S>; 8]>();
            for (output, weights) in outputs.iter_mut().zip(weights.chunks_exact(inputs.len())) {
                prefetch_strip(output, start + strip);
                let output: &mut [[T::Vector<S>; 8]] =
                    bytemuck::cast_slice_mut(&mut output[start..][..strip]);
                for (group, slot) in output.iter_mut().enumerate() {
                    let mut sums = [T::round_from(0.0).splat(simd); 8];
                    for (weight, vectors) in weights.iter().zip(packed.chunks_exact(groups)) {
                        let weight = weight.splat(simd);
                        for (sum, &vector) in sums.iter_mut().zip(&vectors[group]) {
                            *sum = T::multiply_add(simd, [weight, vector, *sum]);
                        }
                    }
                    *slot = sums;
                }
            }
        }
    }
}

/// Adds `DᵀDw` to `sums`, where `D` is `rows` and `w` is `weights`. Each row is read from memory
/// once.
pub(super) fn normal<T: Real>(level: SimdLevel, rows: &[T], weights: &[T], sums: &mut [f64]) {
    level.run_floats(Normal {
        rows,
        weights,
        sums,
    });
}

/// The kernel of [`normal`], which is named after the normal equations of least squares.
struct Normal<'a, T> {
    rows: &'a [T],
    weights: &'a [T],
    sums: &'a mut [f64],
}

impl<T: Real> WithSimd for Normal<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // So many rows are summed in `T` before the sum moves to `f64`. Fewer would round less in
        // `f32`, but convert more often.
        const ROWS_PER_PARTIAL_SUM: usize = 256;
        let Self {
            rows,
            weights,
            sums,
        } = self;
        let columns = weights.len();
        let lanes = size_of::<T::Vector<S>>() / size_of::<T>();
        let weights: Vec<_> = weights
            .chunks(lanes)
            .map(|part| T::load_partial(simd, part))
            .collect();
        let mut partial = weights.clone();
        for run in rows.chunks(ROWS_PER_PARTIAL_SUM * columns) {
            partial.fill(T::round_from(0.0).splat(simd));
            let mut groups_of_four = run.chunks_exact(4 * columns);
            for four_rows in &mut groups_of_four {
                add_rows::<T, S, 4>(simd, four_rows, &weights, &mut partial);
            }
            for row in groups_of_four.remainder().chunks_exact(columns) {
                add_rows::<T, S, 1>(simd, row, &weights, &mut partial);
            }
            for (sum, &value) in sums.iter_mut().zip(bytemuck::cast_slice::<_, T>(&partial)) {
                *sum += value.into();
            }
        }
    }
}

/// Multiplies each of `ROWS` rows by the weights, and adds the row times that number to `sums`.
#[inline(always)]
fn add_rows<T: Real, S: Simd, const ROWS: usize>(
    simd: S,
    rows: &[T],
    weights: &[T::Vector<S>],
    sums: &mut [T::Vector<S>],
) {
    let columns = rows.len() / ROWS;
    let lanes = size_of::<T::Vector<S>>() / size_of::<T>();
    // Memory is kept busy with later rows, half of them in each of the two loops.
    // 8 KiB take about as long to use as memory takes to answer.
    let ahead = rows.len().max(8192 / size_of::<T>());
    let mut fitted = [T::round_from(0.0).splat(simd); ROWS];
    for (index, &weight) in weights.iter().enumerate() {
        for (row, dot) in fitted.iter_mut().enumerate() {
            if row % 2 == 0 {
                prefetch_line(rows, ahead + (index * ROWS + row) / 2 * lanes);
            }
            let values = vector_of(simd, &rows[row * columns..][..columns], index);
            *dot = T::multiply_add(simd, [values, weight, *dot]);
        }
    }
    for dot in &mut fitted {
        *dot = T::total(simd, *dot).splat(simd);
    }
    for (index, sum) in sums.iter_mut().enumerate() {
        for (row, &dot) in fitted.iter().enumerate() {
            if row % 2 == 0 {
                prefetch_line(
                    rows,
                    ahead + rows.len() / 2 + (index * ROWS + row) / 2 * lanes,
                );
            }
            let values = vector_of(simd, &rows[row * columns..][..columns], index);
            *sum = T::multiply_add(simd, [values, dot, *sum]);
        }
    }
}

/// Loads vector number `index` of a row, padded with zeros at the row's end.
#[inline(always)]
fn vector_of<T: Real, S: Simd>(simd: S, row: &[T], index: usize) -> T::Vector<S> {
    let lanes = size_of::<T::Vector<S>>() / size_of::<T>();
    match row.get(index * lanes..(index + 1) * lanes) {
        Some(values) => bytemuck::pod_read_unaligned(bytemuck::cast_slice(values)),
        None => T::load_partial(simd, &row[index * lanes..]),
    }
}
