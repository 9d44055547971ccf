//! Prepares the outputs and the weights of weighted sums, as `shaders/weighted.wgsl` takes them.
//! Encoding and combining both use this.
//!
//! An *item* is one use of a kernel, and makes up to twelve outputs from the same *blocks*, the
//! matrices that are weighted and added. A *quad* is four entries, and a *ring* is an arithmetic:
//! modulo one prime, or floats.

use std::ops::Range;

use ndarray::ArrayView2;

use super::launch::Item;
use super::matrix::{Contents, Extent, GpuMatrix, Span, quad_bytes};
use super::stream::Stream;
use crate::device::tensor::{Ring, Tensor};
use crate::error::Result;

/// The most outputs of one item, as in the shader. Encoding makes an output for each worker, so the
/// default ten then need one pass over the blocks.
pub(super) const MAX_ITEM_OUTPUTS: usize = 12;

/// Allocates the outputs side by side. `counts` gives their number in each ring.
pub(super) fn allocate(
    stream: &Stream,
    extent: Extent,
    counts: impl Iterator<Item = usize> + Clone,
    contents: Contents,
) -> Result<Vec<Vec<GpuMatrix>>> {
    let mut all = stream
        .allocate(&vec![extent; counts.clone().sum()], contents)?
        .into_iter();
    Ok(counts
        .map(|count| all.by_ref().take(count).collect())
        .collect())
}

/// Wraps the outputs of each ring as tensors.
pub(super) fn tensors(outputs: Vec<Vec<GpuMatrix>>) -> Vec<Vec<Tensor>> {
    let of_ring = |outputs: Vec<_>| outputs.into_iter().map(Tensor::Gpu).collect();
    outputs.into_iter().map(of_ring).collect()
}

/// A range of quads of the weighted sums in one ring.
pub(super) struct WeightedSums<'a> {
    pub ring: Ring,
    /// The weights, with a row for each output and a column for each block.
    pub weights: ArrayView2<'a, f64>,
    pub outputs: &'a [GpuMatrix],
    pub quads: Range<usize>,
}

impl<'a> WeightedSums<'a> {
    /// Returns the items that add the blocks of these columns of the weights. `words` are the
    /// parameters that tell the kernel how to find those blocks in `inputs`. The outputs must lie
    /// as [`allocate`] puts them, since the kernel finds them by a stride.
    pub(super) fn items(
        &self,
        columns: &[usize],
        inputs: [Span<'a>; 2],
        words: &[u32],
        max_binding_bytes: usize,
    ) -> Vec<Item<'a>> {
        let mut items = Vec::new();
        let mut first = 0;
        while let Some(output) = self.outputs.get(first) {
            let mut span = output.span(self.quads.clone());
            let mut count = 1;
            for next in self.outputs[first + 1..].iter().take(MAX_ITEM_OUTPUTS - 1) {
                match span.enclosing(next.span(self.quads.clone()), max_binding_bytes) {
                    Some(enclosing) => {
                        span = enclosing;
                        count += 1;
                    }
                    None => break,
                }
            }
            let mut weights =
                Vec::with_capacity(columns.len() * MAX_ITEM_OUTPUTS * self.ring.entry_bytes());
            for &column in columns {
                // Every block has a full column of weights, with zeros for the outputs that are
                // absent.
                for row in 0..MAX_ITEM_OUTPUTS {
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
            let stride = output.extent.aligned_bytes() / quad_bytes(self.ring.entry_bytes());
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
