//! The two inputs and the output of each of many products, on the adapter.

use super::launch::{Arguments, GROUP, Item, Launch, MOVE_WORK};
use super::resident::{Contents, Extent, Resident, Span};
use super::source::Kernel;
use super::stream::Stream;
use super::transfer::gather;
use crate::device::kernels::Factors;
use crate::device::tensor::Ring;
use crate::error::Result;

/// The most slices of a sum. One invocation adds them up, one after another.
pub(super) const SLICES: usize = 1024;

/// At least one pair of factors, all of the same shapes.
pub(super) struct Pairs<'a> {
    pub stream: &'a Stream,
    pub rings: Vec<Ring>,
    pub lefts: Vec<Resident>,
    pub rights: Vec<Resident>,
}

impl<'a> Pairs<'a> {
    pub(super) fn gather(stream: &'a Stream, all: &[Factors]) -> Result<Self> {
        let both = all
            .iter()
            .map(|one| one.left)
            .chain(all.iter().map(|one| one.right));
        let mut lefts = gather(stream, both)?;
        let rights = lefts.split_off(all.len());
        Ok(Self {
            stream,
            rings: all.iter().map(|one| one.ring).collect(),
            lefts,
            rights,
        })
    }

    /// A matrix of this shape for each pair.
    pub(super) fn allocate(&self, shape: (usize, usize)) -> Result<Vec<Resident>> {
        let extent = Extent::new(self.rings[0].width(), shape);
        self.stream
            .allocate(&vec![extent; self.rings.len()], Contents::Other)
    }

    /// An item for each pair, with the spans that `spans` gives for its index.
    pub(super) fn items<'b>(&self, spans: impl Fn(usize) -> [Span<'b>; 3]) -> Vec<Item<'b>> {
        let item = |(index, &ring)| Item::new(ring, spans(index));
        self.rings.iter().enumerate().map(item).collect()
    }

    /// Adds up the slices in each of `partials`, as `arguments` says, to the span that `target` gives.
    pub(super) fn add_slices<'b>(
        &self,
        partials: &'b [Resident],
        arguments: Arguments,
        target: impl Fn(usize) -> Span<'b>,
    ) -> Result<()> {
        let launch = Launch {
            kernel: Kernel::Sum,
            arguments,
            groups: (arguments.length as usize).div_ceil(GROUP),
            work: 4 * partials[0].extent.quads() * MOVE_WORK,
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
