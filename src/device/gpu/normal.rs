//! `DᵀDw`, the step of an iterative solver. Its factors are vectors, which would fill an eighth of
//! a patch, so it has kernels of its own.

use super::launch::{Arguments, GROUP, Launch, MOVE_WORK, OCCUPANCY, WORK};
use super::pairs::{Pairs, SLICES};
use super::resident::Resident;
use super::source::{Kernel, Left};
use crate::error::Result;

/// The iterations of an invocation. Mesa's software adapters silently end its loops after 65,535.
const ITERATIONS: usize = 1 << 14;

/// Whether each half is one dispatch within the adapter's limits, as [`normals`] needs.
pub(super) fn fits(pairs: &Pairs) -> bool {
    let data = &pairs.lefts[0];
    let weights = &pairs.rights[0];
    data.whole().bytes().max(weights.whole().bytes()) <= pairs.stream.binding
        && 4 * data.extent.quads() * MOVE_WORK <= WORK
        && data.extent.stride() <= GROUP * ITERATIONS
        && data.extent.rows <= 4 * SLICES * ITERATIONS
}

pub(super) fn normals(pairs: &Pairs) -> Result<Vec<Resident>> {
    let data = pairs.lefts[0].extent;
    let fours = data.rows.div_ceil(4);
    let stride = data.stride();
    let half =
        |side, slices: usize, invocations: usize, vectors: &[Resident], outs: &[Resident]| {
            let launch = Launch {
                kernel: Kernel::Normal(side),
                arguments: Arguments {
                    rows: data.rows as u32,
                    columns: data.columns as u32,
                    slices: slices as u32,
                    left_stride: stride as u32,
                    ..Arguments::default()
                },
                groups: (slices * invocations).div_ceil(GROUP),
                work: 4 * data.quads() * MOVE_WORK,
            };
            let items =
                pairs.items(|index| [&pairs.lefts, vectors, outs].map(|all| all[index].whole()));
            pairs.stream.launch(&launch, items)
        };

    // Each invocation gets two to four quads of its rows, unless they are very long.
    let fitted = pairs.allocate((1, data.rows))?;
    let neighbours = 1 << (stride / 2).clamp(1, GROUP).ilog2();
    half(Left::Plain, neighbours, fours, &pairs.rights, &fitted)?;

    // Short sums keep floats accurate, and a slice reads at least eight rows for the one it writes.
    let slices = (OCCUPANCY * GROUP)
        .div_ceil(fitted.len() * stride)
        .max(fours / 256)
        .min(fours / 2)
        .clamp(1, SLICES);
    let partials = pairs.allocate((slices, data.columns))?;
    half(Left::Transposed, slices, stride, &fitted, &partials)?;

    let outs = pairs.allocate((data.columns, 1))?;
    let arguments = Arguments {
        rows: data.columns as u32,
        slices: slices as u32,
        length: stride as u32,
        ..Arguments::default()
    };
    pairs.add_slices(&partials, arguments, |index| outs[index].whole())?;
    Ok(outs)
}
