//! The factors of many products of the same shapes, on an adapter, and the steps that the kernels
//! for such products share.

use super::launch::{Arguments, Item, Launch, MEMORY_ACCESS_WORK, WORKGROUP_SIZE};
use super::matrix::{Contents, Extent, GpuMatrix, Span};
use super::source::Kernel;
use super::stream::Stream;
use super::transfer::ensure_uploaded;
use crate::device::kernels::Factors;
use crate::device::tensor::Ring;
use crate::error::Result;

/// The most *slices* (partial sums) into which a sum is split. One GPU thread adds them up one
/// after another, so more would make that step slow and less accurate.
pub(super) const MAX_SLICES: usize = 1024;

/// At least one pair of factors, all of the same shapes.
pub(super) struct FactorPairs<'a> {
    pub stream: &'a Stream,
    /// The arithmetic of each pair.
    pub rings: Vec<Ring>,
    pub lefts: Vec<GpuMatrix>,
    pub rights: Vec<GpuMatrix>,
}

impl<'a> FactorPairs<'a> {
    /// Collects the factors, and uploads those that are on the host.
    pub(super) fn ensure_uploaded(stream: &'a Stream, all: &[Factors]) -> Result<Self> {
        let both = all
            .iter()
            .map(|one| one.left)
            .chain(all.iter().map(|one| one.right));
        let mut lefts = ensure_uploaded(stream, both)?;
        let rights = lefts.split_off(all.len());
        Ok(Self {
            stream,
            rings: all.iter().map(|one| one.ring).collect(),
            lefts,
            rights,
        })
    }

    /// Allocates a matrix of this shape for each pair.
    pub(super) fn allocate(&self, shape: (usize, usize)) -> Result<Vec<GpuMatrix>> {
        let extent = Extent::new(self.rings[0].entry_bytes(), shape);
        self.stream
            .allocate(&vec![extent; self.rings.len()], Contents::Other)
    }

    /// Returns a work item for each pair. `spans` gives its two inputs and its output, from its
    /// index.
    pub(super) fn items<'b>(&self, spans: impl Fn(usize) -> [Span<'b>; 3]) -> Vec<Item<'b>> {
        let item = |(index, &ring)| Item::new(ring, spans(index));
        self.rings.iter().enumerate().map(item).collect()
    }

    /// Adds up the slices in each of `partials`, and writes the sum to the span that `target` gives
    /// for its index. `arguments` are those of `shaders/sum.wgsl`.
    pub(super) fn add_slices<'b>(
        &self,
        partials: &'b [GpuMatrix],
        arguments: Arguments,
        target: impl Fn(usize) -> Span<'b>,
    ) -> Result<()> {
        let launch = Launch {
            kernel: Kernel::Sum,
            arguments,
            groups: (arguments.length as usize).div_ceil(WORKGROUP_SIZE),
            work: 4 * partials[0].extent.quads() * MEMORY_ACCESS_WORK,
        };
        let items = self.items(|index| {
            [
                partials[index].whole(),
                partials[index].whole(),
                target(index),
            ]
        });
        self.stream.launch(&launch, items)
    }
}
