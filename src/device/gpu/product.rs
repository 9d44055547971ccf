//! Cuts matrix products into dispatches (runs of a kernel) that keep an adapter busy and stay
//! within its limits.
//!
//! Each invocation (GPU thread) computes a *patch* of 8 × 8 entries. Where the shape allows it, the
//! 64 invocations of a workgroup share their reads for a *tile* of 64 × 64. A large product is done
//! in *bands* of rows, and some terms at a time. A small one has its sums split into *slices*,
//! which are computed side by side and then added. Rows are stored in *quads* of four entries.

use std::collections::HashSet;
use std::ops::Range;

use super::launch::{Arguments, Launch, MAX_SUBMISSION_WORK, TARGET_WORKGROUPS, WORKGROUP_SIZE};
use super::matrix::{GpuMatrix, quad_bytes};
use super::pairs::{FactorPairs, MAX_SLICES};
use super::source::{Kernel, LeftFactor};
use crate::device::kernels::Form;
use crate::error::Result;
use crate::field::Prime;
use crate::limits;

/// The most terms that an invocation sums in one dispatch. A dispatch with half the work that a
/// submission (a batch of commands) may have then has [`TARGET_WORKGROUPS`], and loops stay far
/// below the 65,535 iterations at which Mesa's software adapters end them.
const MAX_INVOCATION_TERMS: usize = 1024;
/// The fewest terms in a slice. Each invocation of a slice writes 64 sums, which fewer terms would
/// not be worth.
const MIN_SLICE_TERMS: usize = 32;
/// The side of a workgroup's tile, as in `shaders/product.wgsl`.
const TILE_SIDE: usize = 64;
/// The side of an invocation's patch, as in `shaders/factors.wgsl`.
const PATCH_SIDE: usize = 8;

/// The way in which an adapter multiplies residues in the tiles of a matrix product.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Multiplier {
    /// Multiplies residues one by one, as 32-bit integers.
    #[default]
    Words,
    /// Uses dot products of four bytes, for which only some adapters have an instruction.
    PackedBytes,
}

/// Some rows of a product.
struct Band {
    form: Form,
    rows: Range<usize>,
    columns: usize,
}

impl Band {
    /// Returns the number of squares of this side that cover the band, as `shaders/factors.wgsl`
    /// counts them.
    fn squares(&self, side: usize) -> usize {
        let down = self.rows.len().div_ceil(side);
        match self.form {
            Form::Lower if self.rows.len() == self.columns => down * (down + 1) / 2,
            _ => down * self.columns.div_ceil(side),
        }
    }

    /// Returns whether tiles pad the band by at most a tenth more than patches do. Tiles read their
    /// factors once into workgroup memory, which is worth that much more work.
    fn suits_tiles(&self) -> bool {
        10 * self.squares(TILE_SIDE) * WORKGROUP_SIZE <= 11 * self.squares(PATCH_SIDE)
    }
}

/// Returns the factors of Horner's rule in `shaders/lines_packed.wgsl`. That shader splits residues
/// in base 128, and sums three kinds of product. Each kind is multiplied by its own factor and the
/// later ones, which gives the weights 128 · 127, −127 and 128 of Karatsuba's rule.
fn packed_factors(prime: Prime) -> Vec<u32> {
    let base = prime.reduce(128);
    let base_less_one = prime.reduce(127);
    let factors = [
        -base,
        prime.multiply(-base_less_one, prime.inverse(base)),
        base,
    ];
    factors.map(|factor| i32::from(factor) as u32).into()
}

/// Returns the product of each pair of factors.
pub(super) fn products(
    pairs: &FactorPairs,
    form: Form,
    multiplier: Multiplier,
) -> Result<Vec<GpuMatrix>> {
    let left = pairs.lefts[0].extent;
    let right = pairs.rights[0].extent;
    let (rows, _) = form.rows_and_depth((left.rows, left.columns));
    let binding_quads = pairs.stream.max_binding_bytes / quad_bytes(left.width);
    let what = "the number of columns in a product on this adapter";
    limits::check(what, left.columns.max(right.columns), binding_quads / 4 * 4)?;
    // A bound range begins at a whole quad, so rows and terms are taken in fours.
    let [left_rows, right_rows] =
        [left, right].map(|factor| binding_quads / factor.stride() / 4 * 4);
    let (height, terms) = match form {
        Form::Plain => (left_rows.min(right_rows), right_rows),
        _ => (right_rows, left_rows.min(right_rows)),
    };
    // A band is low enough for one submission to add about 64 terms to all its sums.
    let height = height.min(
        (MAX_SUBMISSION_WORK / TILE_SIDE / right.columns)
            .next_multiple_of(TILE_SIDE)
            .max(TILE_SIDE),
    );
    let outputs = pairs.allocate((rows, right.columns))?;
    for top in (0..rows).step_by(height) {
        let band = Band {
            form,
            rows: top..rows.min(top + height),
            columns: right.columns,
        };
        multiply_band(pairs, &band, terms, multiplier, &outputs)?;
    }
    Ok(outputs)
}

/// Returns the number of slices into which to split sums of `depth` terms, so that a dispatch
/// reaches [`TARGET_WORKGROUPS`]. One slice has `invocations` invocations, and writes `bytes`.
fn slice_count(pairs: &FactorPairs, invocations: usize, depth: usize, bytes: usize) -> usize {
    // Only factors in the same slabs (buffers) share a dispatch, and only as many as the bound on
    // work allows.
    let slabs = |(left, right): (&GpuMatrix, &GpuMatrix)| (left.slab.id, right.slab.id);
    let distinct_slabs: HashSet<_> = pairs.lefts.iter().zip(&pairs.rights).map(slabs).collect();
    let affordable_items = MAX_SUBMISSION_WORK
        / (invocations * PATCH_SIDE * PATCH_SIDE * depth.min(MAX_INVOCATION_TERMS));
    let items_per_dispatch = (pairs.lefts.len() / distinct_slabs.len())
        .min(affordable_items.div_ceil(2))
        .max(1);
    (TARGET_WORKGROUPS * WORKGROUP_SIZE)
        .div_ceil(items_per_dispatch * invocations)
        .min(depth / MIN_SLICE_TERMS)
        .min(pairs.stream.max_slab_bytes() / bytes)
        .clamp(1, MAX_SLICES)
}

/// Computes one band of every product. `max_bound_terms` is the most terms of each factor that a
/// kernel can see at once.
fn multiply_band(
    pairs: &FactorPairs,
    band: &Band,
    max_bound_terms: usize,
    multiplier: Multiplier,
    outputs: &[GpuMatrix],
) -> Result<()> {
    let left = pairs.lefts[0].extent;
    let right = pairs.rights[0].extent;
    let (_, depth) = band.form.rows_and_depth((left.rows, left.columns));
    let left_factor = if band.form == Form::Plain {
        LeftFactor::Plain
    } else {
        LeftFactor::Transposed
    };
    let is_packed = multiplier == Multiplier::PackedBytes && pairs.rings[0].prime().is_some();
    let (kernel, invocations) = match band.suits_tiles() {
        true if is_packed => (
            Kernel::PackedTiles(left_factor),
            band.squares(TILE_SIDE) * WORKGROUP_SIZE,
        ),
        true => (
            Kernel::Tiles(left_factor),
            band.squares(TILE_SIDE) * WORKGROUP_SIZE,
        ),
        false => (Kernel::Patches(left_factor), band.squares(PATCH_SIDE)),
    };
    let target = |index: usize| outputs[index].window(band.rows.clone(), 0..band.columns);
    let slices = slice_count(pairs, invocations, depth, target(0).bytes());
    let partials = (slices > 1).then(|| pairs.allocate((slices * band.rows.len(), band.columns)));
    let partials = partials.transpose()?;
    let affordable_terms =
        (MAX_SUBMISSION_WORK / (invocations * PATCH_SIDE * PATCH_SIDE) / 4 * 4).max(4);
    // The terms are taken in even steps, which are multiples of 64 where the limits allow it.
    let max_terms = max_bound_terms
        .min(slices * MAX_INVOCATION_TERMS)
        .min(affordable_terms);
    let step = depth
        .div_ceil(depth.div_ceil(max_terms))
        .next_multiple_of(TILE_SIDE)
        .min(max_terms);

    for start in (0..depth).step_by(step) {
        let terms = start..depth.min(start + step);
        let groups = (slices * invocations).div_ceil(WORKGROUP_SIZE);
        let launch = Launch {
            kernel: kernel.clone(),
            arguments: Arguments {
                rows: band.rows.len() as u32,
                columns: band.columns as u32,
                depth: terms.len() as u32,
                slices: slices as u32,
                left_stride: left.stride() as u32,
                right_stride: right.stride() as u32,
                first: band.rows.start as u32,
                lower: u32::from(band.form == Form::Lower),
                accumulate: u32::from(start > 0),
                ..Arguments::default()
            },
            groups,
            work: invocations * PATCH_SIDE * PATCH_SIDE * terms.len().next_multiple_of(4),
        };
        let mut items = pairs.items(|index| {
            [
                match band.form {
                    Form::Plain => pairs.lefts[index].window(band.rows.clone(), terms.clone()),
                    _ => pairs.lefts[index].window(terms.clone(), band.rows.clone()),
                },
                pairs.rights[index].window(terms.clone(), 0..band.columns),
                partials
                    .as_ref()
                    .map_or(target(index), |partials| partials[index].whole()),
            ]
        });
        for item in items.iter_mut().filter(|_| is_packed) {
            item.words = item.ring.prime().map(packed_factors).unwrap_or_default();
        }
        pairs.stream.launch(&launch, items)?;
    }
    let Some(partials) = &partials else {
        return Ok(());
    };
    let arguments = Arguments {
        slices: slices as u32,
        length: (band.rows.len() * right.stride()) as u32,
        ..Arguments::default()
    };
    pairs.add_slices(partials, arguments, target)
}
