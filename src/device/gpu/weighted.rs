//! What encoding and combining share: the outputs of weighted sums, and their weights, as
//! `shaders/weighted.wgsl` takes them.

use std::ops::Range;

use ndarray::ArrayView2;

use super::launch::Item;
use super::resident::{Contents, Extent, Resident, Span, quad_bytes};
use super::stream::Stream;
use crate::device::tensor::{Ring, Tensor};
use crate::error::Result;

/// The outputs of one item. The default ten workers then need one pass over the blocks.
pub(super) const OUTPUTS: usize = 12;

/// So many matrices for each ring, all side by side.
pub(super) fn allocate(
    stream: &Stream,
    extent: Extent,
    counts: impl Iterator<Item = usize> + Clone,
    contents: Contents,
) -> Result<Vec<Vec<Resident>>> {
    let mut all = stream
        .allocate(&vec![extent; counts.clone().sum()], contents)?
        .into_iter();
    Ok(counts
        .map(|count| all.by_ref().take(count).collect())
        .collect())
}

pub(super) fn tensors(outputs: Vec<Vec<Resident>>) -> Vec<Vec<Tensor>> {
    let of_ring = |outputs: Vec<_>| outputs.into_iter().map(Tensor::Gpu).collect();
    outputs.into_iter().map(of_ring).collect()
}

/// Some quads of the weighted sums in one ring.
pub(super) struct Sums<'a> {
    pub ring: Ring,
    /// A row for each output.
    pub weights: ArrayView2<'a, f64>,
    pub outputs: &'a [Resident],
    pub quads: Range<usize>,
}

impl<'a> Sums<'a> {
    /// The items that add these columns' terms. `words` tell the kernel how to find them in `inputs`.
    pub(super) fn items(
        &self,
        columns: &[usize],
        inputs: [Span<'a>; 2],
        words: &[u32],
        binding: usize,
    ) -> Vec<Item<'a>> {
        let mut items = Vec::new();
        let mut first = 0;
        while let Some(output) = self.outputs.get(first) {
            let mut span = output.span(self.quads.clone());
            let mut count = 1;
            for next in self.outputs[first + 1..].iter().take(OUTPUTS - 1) {
                match span.hull(next.span(self.quads.clone()), binding) {
                    Some(hull) => (span, count) = (hull, count + 1),
                    None => break,
                }
            }
            let mut weights = Vec::with_capacity(columns.len() * OUTPUTS * self.ring.width());
            for &column in columns {
                for row in 0..OUTPUTS {
                    let weight = if row < count {
                        self.weights[(first + row, column)]
                    } else {
                        0.0
                    };
                    match self.ring {
                        Ring::Field(_) => weights.extend((weight as i16).to_le_bytes()),
                        Ring::F32 => weights.extend((weight as f32).to_le_bytes()),
                        Ring::F64 => weights.extend(weight.to_le_bytes()),
                    }
                }
            }
            let stride = output.extent.room() / quad_bytes(self.ring.width());
            items.push(Item {
                ring: self.ring,
                spans: [inputs[0], inputs[1], span],
                words: [&[count as u32, stride as u32], words].concat(),
                weights,
            });
            first += count;
        }
        items
    }
}
