//! Computes `DᵀDw` on an adapter, for a matrix `D` and a column `w`. This is the left side of the
//! normal equations, and the step of an iterative solver.
//!
//! It is two products with a vector, `Dw` and then `Dᵀ(Dw)`. A vector would fill only an eighth of
//! the 8 × 8 sums of the general product kernels, so these have kernels of their own. To keep the
//! adapter busy, each sum is split into *slices* for several invocations (GPU threads). Rows are
//! stored in *quads* of four entries.

use super::launch::{
    Arguments, Launch, MAX_SUBMISSION_WORK, MEMORY_ACCESS_WORK, TARGET_WORKGROUPS, WORKGROUP_SIZE,
};
use super::matrix::GpuMatrix;
use super::pairs::{FactorPairs, MAX_SLICES};
use super::source::{Kernel, LeftFactor};
use crate::error::Result;

/// The most iterations of an invocation's main loop. Mesa's software adapters silently end an
/// invocation's loops after 65,535 in all, and this leaves a wide margin. On huge matrices it
/// allows longer float sums than the `MAX_TERMS_PER_RUN` that the estimates of rounding error
/// assume.
const MAX_LOOP_ITERATIONS: usize = 1 << 14;

/// Returns whether each of the two products fits one dispatch (run of a kernel), as [`normals`]
/// requires.
pub(super) fn fits(pairs: &FactorPairs) -> bool {
    let data = &pairs.lefts[0];
    let weights = &pairs.rights[0];
    data.whole().bytes().max(weights.whole().bytes()) <= pairs.stream.max_binding_bytes
        && 4 * data.extent.quads() * MEMORY_ACCESS_WORK <= MAX_SUBMISSION_WORK
        && data.extent.stride() <= WORKGROUP_SIZE * MAX_LOOP_ITERATIONS
        && data.extent.rows <= 4 * MAX_SLICES * MAX_LOOP_ITERATIONS
}

/// Returns `DᵀDw` for each pair of `D` and `w`.
pub(super) fn normals(pairs: &FactorPairs) -> Result<Vec<GpuMatrix>> {
    let data = pairs.lefts[0].extent;
    let row_groups = data.rows.div_ceil(4);
    let stride = data.stride();
    let launch_product =
        |side, slices: usize, invocations: usize, vectors: &[GpuMatrix], outputs: &[GpuMatrix]| {
            let launch = Launch {
                kernel: Kernel::Normal(side),
                arguments: Arguments {
                    rows: data.rows as u32,
                    columns: data.columns as u32,
                    slices: slices as u32,
                    left_stride: stride as u32,
                    ..Arguments::default()
                },
                groups: (slices * invocations).div_ceil(WORKGROUP_SIZE),
                work: 4 * data.quads() * MEMORY_ACCESS_WORK,
            };
            let items =
                pairs.items(|index| [&pairs.lefts, vectors, outputs].map(|all| all[index].whole()));
            pairs.stream.launch(&launch, items)
        };

    // Rows are taken in groups of four. Each invocation gets two to four quads of each row of its
    // group, unless the rows are very long or have a single quad.
    let fitted = pairs.allocate((1, data.rows))?;
    let slices_per_row = 1 << (stride / 2).clamp(1, WORKGROUP_SIZE).ilog2();
    launch_product(
        LeftFactor::Plain,
        slices_per_row,
        row_groups,
        &pairs.rights,
        &fitted,
    )?;

    // There are enough slices to keep the adapter busy, and to hold each to about 256 groups of
    // rows, since short sums keep floats accurate. But a slice should read at least two groups for
    // the one row that it writes, and `MAX_SLICES` overrules all this.
    let slices = (TARGET_WORKGROUPS * WORKGROUP_SIZE)
        .div_ceil(fitted.len() * stride)
        .max(row_groups / 256)
        .min(row_groups / 2)
        .clamp(1, MAX_SLICES);
    let partials = pairs.allocate((slices, data.columns))?;
    launch_product(LeftFactor::Transposed, slices, stride, &fitted, &partials)?;

    let outputs = pairs.allocate((data.columns, 1))?;
    let arguments = Arguments {
        rows: data.columns as u32,
        slices: slices as u32,
        length: stride as u32,
        ..Arguments::default()
    };
    pairs.add_slices(&partials, arguments, |index| outputs[index].whole())?;
    Ok(outputs)
}
