//! Groups the same work on many matrices into as few dispatches as an adapter's limits allow.
//!
//! A *launch* applies one kernel to many *items*, each of which has two inputs and an output. A
//! *dispatch* is one run of the kernel on the adapter, for the items whose matrices lie in the same
//! buffers. The kernel finds each item's offsets, prime and weights in a *table* that this file
//! writes. Offsets count *quads*, which are groups of four entries. A *binding* is the range of a
//! buffer that a dispatch sees, and a *submission* is a batch of dispatches that the adapter is
//! given at once.

use bytemuck::{Pod, Zeroable};

use super::matrix::{MATRIX_ALIGNMENT, Span, quad_bytes};
use super::source::Kernel;
use crate::device::tensor::Ring;

/// The number of invocations (GPU threads) in a workgroup, as `shaders/common.wgsl` declares it.
pub(super) const WORKGROUP_SIZE: usize = 64;
/// The number of workgroups that keeps a large card busy. A product with fewer has its sums split
/// into partial sums, which are computed side by side.
pub(super) const TARGET_WORKGROUPS: usize = 1024;
/// The most multiply-adds in one submission. Windows resets an adapter that spends 2 s on one, and
/// macOS may abort it. This takes a third of a second at 25 G a second, which is a slow laptop's
/// rate.
pub(super) const MAX_SUBMISSION_WORK: usize = 1 << 33;
/// The multiply-adds that reading or writing one entry counts for. Adapters compute much faster
/// than they reach memory, and this is a rough ratio.
pub(super) const MEMORY_ACCESS_WORK: usize = 16;
/// The size of the table that holds the arguments, items and weights of one submission. It comes
/// out of the job's memory budget, and a smaller one would force more submissions.
pub(super) const TABLE_BYTES: usize = 1 << 20;
/// Every adapter can begin a binding at a multiple of this.
pub(super) const BINDING_ALIGNMENT: usize = 256;

/// The arguments of a dispatch. This mirrors `Arguments` in `shaders/common.wgsl`, which explains
/// the fields.
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Arguments {
    pub first_item: u32,
    pub items: u32,
    pub groups: u32,
    pub rows: u32,
    pub columns: u32,
    pub depth: u32,
    pub slices: u32,
    pub left_stride: u32,
    pub right_stride: u32,
    pub first: u32,
    pub length: u32,
    pub lower: u32,
    pub accumulate: u32,
    pub activation: u32,
}

/// An item's entry in the table. This mirrors `Item` in `shaders/common.wgsl`. In floats, the last
/// three fields are 0.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct ItemHeader {
    starts: [u32; 3],
    words: u32,
    weights: u32,
    prime: i32,
    folding_factor: i32,
    inverse_prime: f32,
}

/// What all items of a launch have in common.
pub(super) struct Launch {
    pub kernel: Kernel,
    /// The kernel's arguments. `first_item`, `items` and `groups` are filled in for each dispatch.
    pub arguments: Arguments,
    /// The number of workgroups for one item.
    pub groups: usize,
    /// The multiply-adds of one item, padding included.
    pub work: usize,
}

/// One use of a kernel: its matrices, and the parameters that are its own.
pub(super) struct Item<'a> {
    /// The arithmetic. The items of a launch may differ in their primes, but not in entry size.
    pub ring: Ring,
    /// The ranges of memory that the kernel sees as `left`, `right` and `out`.
    pub spans: [Span<'a>; 3],
    /// Further parameters, whose meaning each kernel defines.
    pub words: Vec<u32>,
    /// The bytes of the weights of a weighted sum, as quads of the ring's elements. Other kernels
    /// leave it empty.
    pub weights: Vec<u8>,
}

impl<'a> Item<'a> {
    pub(super) fn new(ring: Ring, spans: [Span<'a>; 3]) -> Self {
        Self {
            ring,
            spans,
            words: Vec::new(),
            weights: Vec::new(),
        }
    }

    /// Returns the bytes that the item takes in the table.
    fn table_bytes(&self) -> usize {
        size_of::<ItemHeader>()
            + (self.weights.len() + 4 * self.words.len()).next_multiple_of(MATRIX_ALIGNMENT)
    }
}

/// The items that one run of a kernel covers.
pub(super) struct Dispatch<'a> {
    pub launch: &'a Launch,
    pub items: &'a [Item<'a>],
    /// The three bindings, which hold the spans of all these items.
    pub spans: [Span<'a>; 3],
}

impl Launch {
    /// Splits the items into dispatches. Consecutive items share one as long as their spans fit the
    /// same three bindings, their parameters fit the table, and their work fits a submission. The
    /// caller must keep the work of a single item within that bound, and above 0.
    pub(super) fn dispatches<'a>(
        &'a self,
        mut items: &'a [Item<'a>],
        max_binding_bytes: usize,
    ) -> Vec<Dispatch<'a>> {
        let mut dispatches = Vec::new();
        while let Some((first, rest)) = items.split_first() {
            let mut spans = first.spans;
            let mut count = 1usize;
            let mut bytes = BINDING_ALIGNMENT + first.table_bytes();
            for item in rest {
                bytes += item.table_bytes();
                match [0, 1, 2]
                    .map(|side| spans[side].enclosing(item.spans[side], max_binding_bytes))
                {
                    [Some(left), Some(right), Some(out)] if bytes <= TABLE_BYTES => {
                        spans = [left, right, out];
                        count += 1;
                    }
                    _ => break,
                }
            }
            spans
                .iter_mut()
                .for_each(|span| span.start -= span.start % BINDING_ALIGNMENT);
            // The parts are even, so that the last one does not leave most of the adapter idle.
            let parts = count.div_ceil((MAX_SUBMISSION_WORK / self.work).max(1));
            dispatches.extend((0..parts).map(|part| Dispatch {
                launch: self,
                items: &items[part * count / parts..(part + 1) * count / parts],
                spans,
            }));
            items = &items[count..];
        }
        dispatches
    }
}

impl Dispatch<'_> {
    pub(super) fn groups(&self) -> usize {
        self.items.len() * self.launch.groups
    }

    pub(super) fn work(&self) -> usize {
        self.items.len() * self.launch.work
    }

    pub(super) fn table_bytes(&self) -> usize {
        let items: usize = self.items.iter().map(Item::table_bytes).sum();
        (BINDING_ALIGNMENT + items).next_multiple_of(BINDING_ALIGNMENT)
    }

    /// Appends to the table the arguments, the items' headers, and the weights and words of each
    /// item.
    pub(super) fn write(&self, table: &mut Vec<u8>) {
        let start = table.len();
        let quad = quad_bytes(self.items[0].ring.entry_bytes());
        let headers = start + BINDING_ALIGNMENT;
        table.extend(bytemuck::bytes_of(&Arguments {
            first_item: (headers / 4) as u32,
            items: self.items.len() as u32,
            groups: self.launch.groups as u32,
            ..self.launch.arguments
        }));
        table.resize(headers + self.items.len() * size_of::<ItemHeader>(), 0);
        for (index, item) in self.items.iter().enumerate() {
            let prime = item.ring.prime();
            let skipped = |side: usize| item.spans[side].start - self.spans[side].start;
            let header = ItemHeader {
                starts: [0, 1, 2].map(|side| (skipped(side) / quad) as u32),
                words: ((table.len() + item.weights.len()) / 4) as u32,
                weights: (table.len() / quad) as u32,
                prime: prime.map_or(0, |prime| prime.value()),
                folding_factor: prime.map_or(0, |prime| prime.folding_factor()),
                inverse_prime: prime.map_or(0.0, |prime| 1.0 / prime.value() as f32),
            };
            table[headers + index * size_of::<ItemHeader>()..][..size_of::<ItemHeader>()]
                .copy_from_slice(bytemuck::bytes_of(&header));
            table.extend(&item.weights);
            table.extend(bytemuck::cast_slice::<_, u8>(&item.words));
            table.resize(table.len().next_multiple_of(MATRIX_ALIGNMENT), 0);
        }
        table.resize(start + self.table_bytes(), 0);
    }
}
