//! Turns blocks of input into shares on an adapter. A *share*, which is what one worker receives,
//! is a weighted sum of a *set* of blocks and of random blocks called *masks*.
//!
//! The values are uploaded (*staged*) once, as they are. One kernel then rounds, reduces, masks and
//! encodes them for all rings, that is, modulo each prime or in floats.
//!
//! No share may be written without its masks, so a dispatch (one run of the kernel) must see all
//! blocks of a set at once. The blocks are therefore staged in *bands*. A band has the same *quads*
//! (groups of four entries) of every block, at most as many as one *binding*, the range of a buffer
//! that a kernel sees, can hold.

use std::ops::Range;

use ndarray::{Axis, aview1};
use wgpu::WriteOnly;

use super::launch::{Arguments, Launch, MAX_SUBMISSION_WORK, MEMORY_ACCESS_WORK, WORKGROUP_SIZE};
use super::matrix::{Contents, Extent, GpuMatrix, quad_bytes};
use super::source::Kernel;
use super::stream::Stream;
use super::transfer::ensure_uploaded;
use super::weighted::{self, MAX_ITEM_OUTPUTS, WeightedSums};
use crate::device::encode::{Encoding, Format, Staged, Units};
use crate::device::host::Host;
use crate::device::tensor::{Ring, Tensor};
use crate::error::Result;
use crate::field::rejection_floor;
use crate::limits;

/// The entries that are added to each block in a band. The kernel reads four entries at a time, and
/// so up to this many past the end.
const PADDING_ENTRIES: usize = 4;
/// The number of entries that are read at a time. So many are still in the first-level cache when
/// they are copied to the transfer buffer.
const CHUNK_ENTRIES: usize = 2048;
/// The most blocks and masks in a set. Each takes up to 96 bytes of weights and 32 of key, and all
/// must fit a submission's table of 1 MiB.
const MAX_TERMS: usize = 8000;
/// The multiply-adds that rounding or drawing one entry counts for, when the work of a submission
/// is bounded. This is a rough estimate.
const ENTRY_WORK: usize = 64;
/// The exponents of the powers of two that `shaders/encode_field.wgsl` looks up. At −54 every value
/// rounds to zero, and 76 is the last bit of 1 at the highest precision.
const EXPONENTS: Range<i64> = -54..77;

/// Returns the index of a quad's first entry, counted row by row without the padding.
fn entry_of(quad: usize, columns: usize) -> usize {
    let stride = columns.div_ceil(4);
    quad / stride * columns + quad % stride * 4
}

/// Returns the index of the quad that holds an entry, which undoes [`entry_of`].
fn quad_of(entry: usize, columns: usize) -> usize {
    entry / columns * columns.div_ceil(4) + entry % columns / 4
}

/// Writes some entries of a block to `out`, as `f64` or as `f32`, whichever fills it.
fn copy_entries(block: &dyn Units, entries: Range<usize>, mut out: WriteOnly<[u8]>) {
    let columns = block.shape().1;
    let width = out.len() / entries.len();
    let rows = entries.start / columns..entries.end.div_ceil(columns);
    let chunk_rows = (CHUNK_ENTRIES / columns).max(1);
    let mut doubles = vec![0.0; chunk_rows.min(rows.len()) * columns];
    let mut singles = Vec::new();
    for first in rows.clone().step_by(chunk_rows) {
        let values = &mut doubles[..chunk_rows.min(rows.end - first) * columns];
        block.read(first, values);
        let start = first * columns;
        let from = entries.start.max(start);
        let to = entries.end.min(start + values.len());
        let values = &values[from - start..to - start];
        let mut target = out.slice((from - entries.start) * width..(to - entries.start) * width);
        if width == size_of::<f64>() {
            target.copy_from_slice(bytemuck::cast_slice(values));
        } else {
            singles.clear();
            singles.extend(values.iter().map(|&value| value as f32));
            target.copy_from_slice(bytemuck::cast_slice(&singles));
        }
    }
}

/// Uploads the blocks of a set in bands. A band is a matrix with one row for each block.
pub(super) fn stage(stream: &Stream, blocks: &[&dyn Units], format: Format) -> Result<Staged> {
    let width = if format == Format::F32 {
        size_of::<f32>()
    } else {
        size_of::<f64>()
    };
    let shape @ (_, columns) = blocks[0].shape();
    let quads = Extent::new(width, shape).quads();
    let max_band_quads = stream.max_slab_bytes() / blocks.len() / quad_bytes(width);
    // Two quads are left for the padding and the alignment.
    let step = max_band_quads.saturating_sub(2).max(1);
    let stage_band = |start: usize| {
        let entries = entry_of(start, columns)..entry_of(quads.min(start + step), columns);
        let extent = Extent::new(width, (blocks.len(), entries.len() + PADDING_ENTRIES));
        let band = stream.allocate(&[extent], Contents::Other)?.swap_remove(0);
        stream.write(&band.slab, |offset, mut part| {
            let slots = offset / width..(offset + part.len()) / width;
            for (index, block) in blocks.iter().enumerate() {
                let block_start = index * 4 * extent.stride();
                let from = slots.start.max(block_start);
                let to = slots.end.min(block_start + entries.len());
                if from < to {
                    let out = part.slice((from - slots.start) * width..(to - slots.start) * width);
                    copy_entries(
                        *block,
                        entries.start + from - block_start..entries.start + to - block_start,
                        out,
                    );
                }
            }
        })?;
        Ok(Tensor::Gpu(band))
    };
    let bands = (0..quads)
        .step_by(step)
        .map(stage_band)
        .collect::<Result<_>>()?;
    Ok(Staged {
        format,
        shape,
        parts: vec![bands],
    })
}

/// Returns the kernel's parameters for one ring, as `shaders/encode.wgsl` lists them: the bits of
/// fixed point, the rejection floor, the powers of two, and the key of each mask. Random words
/// below that floor are drawn again (see `field/masks.rs`). In floats, all but the keys are zeros.
fn encoding_parameters(encoding: &Encoding, format: Format) -> Vec<u32> {
    let mut words = Vec::new();
    if let (Ring::Field(prime), Format::Fixed(fixed)) = (encoding.ring, format) {
        let floor = rejection_floor(prime);
        words.extend([fixed.bits, floor as u32, (floor >> 32) as u32]);
        let doubled = |&power: &i16| Some(prime.multiply(power, 2));
        let powers = std::iter::successors(Some(prime.power(2, EXPONENTS.start)), doubled);
        words.extend(
            powers
                .take(EXPONENTS.count())
                .map(|power| i32::from(power) as u32),
        );
    }
    words.resize(3 + EXPONENTS.count(), 0);
    for seed in encoding.seeds {
        words.extend(
            seed.generator()
                .get_seed()
                .as_chunks()
                .0
                .iter()
                .map(|&bytes| u32::from_le_bytes(bytes)),
        );
    }
    words
}

/// Returns the number of runs of 64 quads that a workgroup encodes. It is as many as can be masked
/// when each of its invocations computes one 64-byte block of the ChaCha generator.
fn runs_per_group(ring: Ring, blocks: usize, masks: usize) -> usize {
    // Mesa's software adapters silently end an invocation's loops after 65,535 iterations in all.
    // Each run loops over all blocks, so a set with very many takes one run.
    if masks == 0 || blocks > 1024 {
        return 1;
    }
    let chacha_blocks = WORKGROUP_SIZE * quad_bytes(ring.entry_bytes()) / 64;
    // One generator block of each mask is kept spare, since the runs need not begin where a block
    // does.
    ((WORKGROUP_SIZE / masks).saturating_sub(1) / chacha_blocks).max(1)
}

/// Returns the shares for each encoding. There must be at least one encoding, and all must have the
/// same number of masks.
pub(super) fn encode(
    stream: &Stream,
    staged: &Staged,
    encodings: &[Encoding],
) -> Result<Vec<Vec<Tensor>>> {
    let bands = ensure_uploaded(stream, &staged.parts[0])?;
    let ring = encodings[0].ring;
    let blocks = bands[0].extent.rows;
    let masks = encodings[0].seeds.len();
    limits::check(
        "the number of blocks and masks of a set on an adapter",
        blocks + masks,
        MAX_TERMS,
    )?;
    let extent = Extent::new(ring.entry_bytes(), staged.shape);
    let bytes_per_quad = quad_bytes(ring.entry_bytes());
    let columns = extent.columns;
    let ranges: Vec<Tensor> = (encodings
        .iter()
        .filter(|_| ring.prime().is_none() && masks > 0))
    .map(|encoding| Host::from_array(ring, aview1(encoding.ranges).insert_axis(Axis(0))).into())
    .collect();
    let ranges = ensure_uploaded(stream, &ranges)?;
    let counts = encodings.iter().map(|encoding| encoding.weights.nrows());
    let shares = weighted::allocate(stream, extent, counts, Contents::Shares)?;

    let words: Vec<_> = encodings
        .iter()
        .map(|encoding| encoding_parameters(encoding, staged.format))
        .collect();
    let terms: Vec<_> = (0..blocks + masks).collect();
    let runs = runs_per_group(ring, blocks, masks);
    let work_per_quad =
        4 * (terms.len() * (ENTRY_WORK + MAX_ITEM_OUTPUTS) + MAX_ITEM_OUTPUTS * MEMORY_ACCESS_WORK);
    let step = (stream.max_binding_bytes / bytes_per_quad).min(MAX_SUBMISSION_WORK / work_per_quad);
    let mut first_entry = 0;
    for band in &bands {
        let next_entry = first_entry + band.extent.columns - PADDING_ENTRIES;
        let end = quad_of(next_entry, columns);
        for start in (quad_of(first_entry, columns)..end).step_by(step) {
            let quads = start..end.min(start + step);
            let mut items = Vec::new();
            for (index, encoding) in encodings.iter().enumerate() {
                let sums = WeightedSums {
                    ring: encoding.ring,
                    weights: encoding.weights.view(),
                    outputs: &shares[index],
                    quads: quads.clone(),
                };
                // Only float masks have ranges. Otherwise the band fills the second binding too.
                let inputs = [band, ranges.get(index).unwrap_or(band)].map(GpuMatrix::whole);
                let words = [&[first_entry as u32], &words[index][..]].concat();
                items.extend(sums.items(&terms, inputs, &words, stream.max_binding_bytes));
            }
            let launch = Launch {
                // `shaders/encode.wgsl` gives `rows`, `depth` and `slices` meanings of its own.
                kernel: Kernel::Encode,
                arguments: Arguments {
                    rows: masks as u32,
                    columns: columns as u32,
                    depth: blocks as u32,
                    slices: runs as u32,
                    left_stride: (band.extent.stride() * quad_bytes(band.extent.width)
                        / bytes_per_quad) as u32,
                    first: start as u32,
                    length: quads.len() as u32,
                    ..Arguments::default()
                },
                groups: quads.len().div_ceil(WORKGROUP_SIZE * runs),
                work: quads.len() * work_per_quad,
            };
            stream.launch(&launch, items)?;
        }
        first_entry = next_entry;
    }
    Ok(weighted::tensors(shares))
}
