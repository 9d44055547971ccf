//! Weighted sums of blocks that are read where they lie.
//!
//! A dispatch binds two slabs, such as the results of a set and the sums so far. Blocks in further
//! slabs are added by further passes.

use std::ops::Range;

use super::launch::{Arguments, GROUP, Launch, MOVE_WORK, WORK};
use super::resident::{Contents, Extent, Resident, Span, quad_bytes};
use super::source::Kernel;
use super::stream::Stream;
use super::transfer::gather;
use super::weighted::{self, OUTPUTS, Sums};
use crate::device::kernels::Combination;
use crate::device::tensor::Tensor;
use crate::error::Result;

/// The blocks of one binding, so that the weights of a pass fit a submission's table.
const BLOCKS: usize = 2048;

/// Blocks that one binding holds.
struct Cluster<'a> {
    span: Span<'a>,
    blocks: Vec<usize>,
}

fn clusters<'a>(blocks: &'a [Resident], quads: &Range<usize>, binding: usize) -> Vec<Cluster<'a>> {
    let mut clusters: Vec<Cluster> = Vec::new();
    for (index, block) in blocks.iter().enumerate() {
        let span = block.span(quads.clone());
        let mut open = clusters
            .iter_mut()
            .filter(|cluster| cluster.blocks.len() < BLOCKS);
        match open.find_map(|cluster| Some((cluster.span.hull(span, binding)?, cluster))) {
            Some((hull, cluster)) => {
                cluster.span = hull;
                cluster.blocks.push(index);
            }
            None => clusters.push(Cluster {
                span,
                blocks: vec![index],
            }),
        }
    }
    clusters
}

/// The outputs of each of these, of which there is at least one.
pub(super) fn combinations(stream: &Stream, all: &[Combination]) -> Result<Vec<Vec<Tensor>>> {
    let mut gathered = gather(stream, all.iter().flat_map(|one| one.blocks))?.into_iter();
    let blocks: Vec<Vec<_>> = all
        .iter()
        .map(|one| gathered.by_ref().take(one.blocks.len()).collect())
        .collect();
    let extent = Extent::new(all[0].ring.width(), blocks[0][0].shape());
    let counts = all.iter().map(|one| one.weights.nrows());
    let outputs = weighted::allocate(stream, extent, counts, Contents::Other)?;

    let quad = quad_bytes(extent.width);
    let depth = blocks
        .iter()
        .map(Vec::len)
        .fold(1, usize::max)
        .min(2 * BLOCKS);
    let work_per_quad = 4 * (depth * OUTPUTS + (depth + OUTPUTS) * MOVE_WORK);
    let step = (stream.binding / quad).min(WORK / work_per_quad);
    for start in (0..extent.quads()).step_by(step) {
        let quads = start..extent.quads().min(start + step);
        let mut passes: Vec<Vec<_>> = Vec::new();
        for ((one, blocks), outputs) in all.iter().zip(&blocks).zip(&outputs) {
            let sums = Sums {
                ring: one.ring,
                weights: one.weights.view(),
                outputs,
                quads: quads.clone(),
            };
            for (pass, pair) in clusters(blocks, &quads, stream.binding)
                .chunks(2)
                .enumerate()
            {
                let columns: Vec<_> = pair
                    .iter()
                    .flat_map(|cluster| cluster.blocks.clone())
                    .collect();
                let mut words = vec![columns.len() as u32, pair[0].blocks.len() as u32];
                for cluster in pair {
                    let skipped = |&block: &usize| {
                        blocks[block].span(quads.clone()).start - cluster.span.start
                    };
                    words.extend(
                        cluster
                            .blocks
                            .iter()
                            .map(|block| (skipped(block) / quad) as u32),
                    );
                }
                let inputs = [pair[0].span, pair[pair.len() - 1].span];
                passes.resize_with(passes.len().max(pass + 1), Vec::new);
                passes[pass].extend(sums.items(&columns, inputs, &words, stream.binding));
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
                groups: quads.len().div_ceil(GROUP),
                work: quads.len() * work_per_quad,
            };
            stream.launch(&launch, items)?;
        }
    }
    Ok(weighted::tensors(outputs))
}
