//! Weighted sums of *blocks* (matrices of one shape) on a graphics adapter, as decoding needs them.
//! The blocks are read where they lie, and not copied together first.
//!
//! Matrices lie in *slabs* (large buffers), in *quads* of four entries. A *dispatch* (one run of a
//! kernel) sees two ranges of slabs as inputs, its *bindings*. They hold blocks such as the
//! workers' results and the sums so far. Blocks in further slabs are added by further passes.

use std::ops::Range;

use super::launch::{Arguments, Launch, MAX_SUBMISSION_WORK, MEMORY_ACCESS_WORK, WORKGROUP_SIZE};
use super::matrix::{Contents, Extent, GpuMatrix, Span, quad_bytes};
use super::source::Kernel;
use super::stream::Stream;
use super::transfer::ensure_uploaded;
use super::weighted::{self, MAX_ITEM_OUTPUTS, WeightedSums};
use crate::device::kernels::Combination;
use crate::device::tensor::Tensor;
use crate::error::Result;

/// The most blocks that one binding holds, so that the weights of a pass fit a submission's table
/// of arguments.
const MAX_BLOCKS_PER_BINDING: usize = 2048;

/// Some blocks that lie in one slab, close enough for one binding to hold them.
struct BlockGroup<'a> {
    span: Span<'a>,
    /// The indices of the blocks.
    blocks: Vec<usize>,
}

/// Sorts the blocks into groups, so that one binding holds the given quads of all blocks in a
/// group.
fn block_groups<'a>(
    blocks: &'a [GpuMatrix],
    quads: &Range<usize>,
    max_binding_bytes: usize,
) -> Vec<BlockGroup<'a>> {
    let mut block_groups: Vec<BlockGroup> = Vec::new();
    for (index, block) in blocks.iter().enumerate() {
        let span = block.span(quads.clone());
        let mut open = block_groups
            .iter_mut()
            .filter(|group| group.blocks.len() < MAX_BLOCKS_PER_BINDING);
        match open.find_map(|group| Some((group.span.enclosing(span, max_binding_bytes)?, group))) {
            Some((enclosing, group)) => {
                group.span = enclosing;
                group.blocks.push(index);
            }
            None => block_groups.push(BlockGroup {
                span,
                blocks: vec![index],
            }),
        }
    }
    block_groups
}

/// Returns the outputs of each combination. There must be at least one combination, and all must
/// have the same shape of block and size of entry.
pub(super) fn combinations(stream: &Stream, all: &[Combination]) -> Result<Vec<Vec<Tensor>>> {
    let mut gathered = ensure_uploaded(stream, all.iter().flat_map(|one| one.blocks))?.into_iter();
    let blocks: Vec<Vec<_>> = all
        .iter()
        .map(|one| gathered.by_ref().take(one.blocks.len()).collect())
        .collect();
    let extent = Extent::new(all[0].ring.entry_bytes(), blocks[0][0].shape());
    let counts = all.iter().map(|one| one.weights.nrows());
    let outputs = weighted::allocate(stream, extent, counts, Contents::Other)?;

    let bytes_per_quad = quad_bytes(extent.width);
    let depth = blocks
        .iter()
        .map(Vec::len)
        .fold(1, usize::max)
        .min(2 * MAX_BLOCKS_PER_BINDING);
    // Each of the four entries of a quad takes a multiply-add for every block and output, and a
    // read or a write of each of those.
    let work_per_quad =
        4 * (depth * MAX_ITEM_OUTPUTS + (depth + MAX_ITEM_OUTPUTS) * MEMORY_ACCESS_WORK);
    let step = (stream.max_binding_bytes / bytes_per_quad).min(MAX_SUBMISSION_WORK / work_per_quad);
    for start in (0..extent.quads()).step_by(step) {
        let quads = start..extent.quads().min(start + step);
        let mut passes: Vec<Vec<_>> = Vec::new();
        for ((one, blocks), outputs) in all.iter().zip(&blocks).zip(&outputs) {
            let sums = WeightedSums {
                ring: one.ring,
                weights: one.weights.view(),
                outputs,
                quads: quads.clone(),
            };
            for (pass, pair) in block_groups(blocks, &quads, stream.max_binding_bytes)
                .chunks(2)
                .enumerate()
            {
                let columns: Vec<_> = pair.iter().flat_map(|group| group.blocks.clone()).collect();
                // These are the parameters that `shaders/combine.wgsl` lists.
                let mut words = vec![columns.len() as u32, pair[0].blocks.len() as u32];
                for group in pair {
                    let skipped =
                        |&block: &usize| blocks[block].span(quads.clone()).start - group.span.start;
                    words.extend(
                        group
                            .blocks
                            .iter()
                            .map(|block| (skipped(block) / bytes_per_quad) as u32),
                    );
                }
                // A lone last group is bound as both inputs.
                let inputs = [pair[0].span, pair[pair.len() - 1].span];
                passes.resize_with(passes.len().max(pass + 1), Vec::new);
                passes[pass].extend(sums.items(&columns, inputs, &words, stream.max_binding_bytes));
            }
        }
        for (pass, items) in passes.into_iter().enumerate() {
            let launch = Launch {
                kernel: Kernel::Combine,
                arguments: Arguments {
                    length: quads.len() as u32,
                    accumulate: u32::from(pass > 0),
                    ..Arguments::default()
                },
                groups: quads.len().div_ceil(WORKGROUP_SIZE),
                work: quads.len() * work_per_quad,
            };
            stream.launch(&launch, items)?;
        }
    }
    Ok(weighted::tensors(outputs))
}
