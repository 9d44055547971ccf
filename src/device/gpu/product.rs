//! Matrix products as dispatches that fill an adapter and keep to its limits.

use std::collections::HashSet;
use std::ops::Range;

use super::launch::{Arguments, GROUP, Launch, OCCUPANCY, WORK};
use super::pairs::{Pairs, SLICES};
use super::resident::{Resident, quad_bytes};
use super::source::{Kernel, Left};
use crate::device::kernels::Form;
use crate::error::Result;
use crate::field::Prime;
use crate::limits;

/// The most terms that an invocation sums in one dispatch. A dispatch with half the work of a
/// submission then has [`OCCUPANCY`] workgroups, and loops stay far from the limit of Mesa's.
const MOST_TERMS: usize = 1024;
/// The fewest that are worth a slice, which has 64 sums to write.
const LEAST_TERMS: usize = 32;
/// The side of a workgroup's tile, and of an invocation's patch.
const TILE: usize = 64;
const PATCH: usize = 8;

/// How residues are multiplied in tiles.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Multiplier {
    /// One by one, in 32 bits.
    #[default]
    Words,
    /// By dot products of four bytes, which only some adapters have an instruction for.
    PackedBytes,
}

/// Some rows of a product.
struct Band {
    form: Form,
    rows: Range<usize>,
    columns: usize,
}

impl Band {
    /// The squares of this side that cover it, as `shaders/factors.wgsl` counts them.
    fn squares(&self, side: usize) -> usize {
        let down = self.rows.len().div_ceil(side);
        match self.form {
            Form::Lower if self.rows.len() == self.columns => down * (down + 1) / 2,
            _ => down * self.columns.div_ceil(side),
        }
    }

    /// Tiles read their factors once into workgroup memory, which is worth a tenth more work.
    fn suits_tiles(&self) -> bool {
        10 * self.squares(TILE) * GROUP <= 11 * self.squares(PATCH)
    }
}

/// The factors of Horner's rule in `shaders/lines_packed.wgsl`.
fn packed_factors(prime: Prime) -> Vec<u32> {
    let base = prime.reduce(128);
    let less_one = prime.reduce(127);
    let factors = [-base, prime.multiply(-less_one, prime.inverse(base)), base];
    factors.map(|factor| i32::from(factor) as u32).into()
}

pub(super) fn products(pairs: &Pairs, form: Form, multiplier: Multiplier) -> Result<Vec<Resident>> {
    let left = pairs.lefts[0].extent;
    let right = pairs.rights[0].extent;
    let (rows, _) = form.rows_and_depth((left.rows, left.columns));
    let room = pairs.stream.binding / quad_bytes(left.width);
    let what = "the number of columns in a product on this adapter";
    limits::check(what, left.columns.max(right.columns), room / 4 * 4)?;
    // Windows begin at whole quads, so rows and terms are taken in fours.
    let [left_rows, right_rows] = [left, right].map(|factor| room / factor.stride() / 4 * 4);
    let (height, terms) = match form {
        Form::Plain => (left_rows.min(right_rows), right_rows),
        _ => (right_rows, left_rows.min(right_rows)),
    };
    // A band must be able to afford a slab of terms.
    let height = height.min(
        (WORK / TILE / right.columns)
            .next_multiple_of(TILE)
            .max(TILE),
    );
    let outs = pairs.allocate((rows, right.columns))?;
    for top in (0..rows).step_by(height) {
        let band = Band {
            form,
            rows: top..rows.min(top + height),
            columns: right.columns,
        };
        multiply_band(pairs, &band, terms, multiplier, &outs)?;
    }
    Ok(outs)
}

/// Into how many slices to deal the sums, if one has so many invocations and writes so many bytes.
fn slices(pairs: &Pairs, invocations: usize, depth: usize, bytes: usize) -> usize {
    // Only factors in the same slabs share a dispatch, and only as many as the bound of work allows.
    let slabs = |(left, right): (&Resident, &Resident)| (left.slab.id, right.slab.id);
    let apart: HashSet<_> = pairs.lefts.iter().zip(&pairs.rights).map(slabs).collect();
    let affordable = WORK / (invocations * PATCH * PATCH * depth.min(MOST_TERMS));
    let together = (pairs.lefts.len() / apart.len())
        .min(affordable.div_ceil(2))
        .max(1);
    (OCCUPANCY * GROUP)
        .div_ceil(together * invocations)
        .min(depth / LEAST_TERMS)
        .min(pairs.stream.slab_bytes() / bytes)
        .clamp(1, SLICES)
}

/// `fitting` is the number of terms that the bindings hold.
fn multiply_band(
    pairs: &Pairs,
    band: &Band,
    fitting: usize,
    multiplier: Multiplier,
    outs: &[Resident],
) -> Result<()> {
    let left = pairs.lefts[0].extent;
    let right = pairs.rights[0].extent;
    let (_, depth) = band.form.rows_and_depth((left.rows, left.columns));
    let side = if band.form == Form::Plain {
        Left::Plain
    } else {
        Left::Transposed
    };
    let is_packed = multiplier == Multiplier::PackedBytes && pairs.rings[0].prime().is_some();
    let (kernel, invocations) = match band.suits_tiles() {
        true if is_packed => (Kernel::PackedTiles(side), band.squares(TILE) * GROUP),
        true => (Kernel::Tiles(side), band.squares(TILE) * GROUP),
        false => (Kernel::Patches(side), band.squares(PATCH)),
    };
    let target = |index: usize| outs[index].window(band.rows.clone(), 0..band.columns);
    let slices = slices(pairs, invocations, depth, target(0).bytes());
    let partials = (slices > 1).then(|| pairs.allocate((slices * band.rows.len(), band.columns)));
    let partials = partials.transpose()?;
    let affordable = (WORK / (invocations * PATCH * PATCH) / 4 * 4).max(4);
    // Even steps, of whole slabs where the bindings allow it.
    let most = fitting.min(slices * MOST_TERMS).min(affordable);
    let step = depth
        .div_ceil(depth.div_ceil(most))
        .next_multiple_of(TILE)
        .min(most);

    for start in (0..depth).step_by(step) {
        let terms = start..depth.min(start + step);
        let groups = (slices * invocations).div_ceil(GROUP);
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
            work: invocations * PATCH * PATCH * terms.len().next_multiple_of(4),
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
