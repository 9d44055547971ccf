//! Matrix products modulo a prime, cut to fit the caches.
//!
//! A *pass* takes some terms of all sums, and packs the right factor for them (see `pack`). A
//! *band* of the product's rows packs its part of the left factor, which stays in the second-level
//! cache while it is multiplied by the right factor's columns. Threads take a band at a time.
//! Within a band, each *tile* of sums is computed in registers (see `tile`).

use rayon::prelude::*;

use super::lanes::{Kernel, Lanes};
use super::level::SimdLevel;
use super::modulus::Modulus;
use super::pack::{Packed, View};
use super::tile::Tile;
use crate::device::{Form, Host};
use crate::field::Prime;
use crate::simd::prefetch_line;

/// The most terms in a pass. Each pass reduces all sums, which costs as much as some 15 terms, so
/// at this length that cost is small.
const MAX_PASS_TERMS: usize = 1024;
/// The rows of a band are a multiple of this, which the rows of every SIMD level's tile (2, 4, 6 or
/// 8) divide.
const MIN_BAND_ROWS: usize = 24;
/// The size that a band's left factor is cut to, which is half of a small second-level cache.
const MAX_BAND_BYTES: usize = 256 << 10;

/// The settings of one matrix product.
#[derive(Clone, Copy)]
pub(super) struct Product {
    pub level: SimdLevel,
    pub prime: Prime,
    pub form: Form,
    pub parallel: bool,
}

impl Product {
    /// Returns the product of two matrices of residues.
    pub(super) fn compute(self, left: &Host, right: &Host) -> Host {
        let (rows, _) = self.form.rows_and_depth(left.shape());
        let mut out = Host::scratch(2, (rows, right.shape().1));
        let left = (self.form == Form::Plain || !std::ptr::eq(left, right)).then(|| View::of(left));
        self.write(left, View::of(right), out.values_mut());
        out
    }

    /// Writes the product to `out`. `left` is `None` for `BᵀB`, where `B` is `right`, so that this
    /// one factor is packed only once.
    fn write(self, left: Option<View>, right: View, out: &mut [i16]) {
        let level = self.level;
        let columns = right.columns;
        let modulus = Modulus::new(self.prime);
        // The passes have equal lengths, in multiples of the 4 terms that a tile may take at once.
        let terms = (right.rows.div_ceil(right.rows.div_ceil(MAX_PASS_TERMS))).next_multiple_of(4);
        let mut band = MAX_BAND_BYTES / (2 * terms);
        if self.parallel {
            // Each thread gets several bands, since those of a triangle differ in length.
            band = band.min(out.len() / columns / (4 * rayon::current_num_threads()));
        }
        let band = band.max(1).next_multiple_of(MIN_BAND_ROWS);

        for start in (0..right.rows).step_by(terms) {
            let right = Packed::columns(level, right.rows_from(start, terms), self.parallel);
            let fill = |(index, out): (usize, &mut [i16])| {
                let first = index * band;
                let left = left.map(|left| match self.form {
                    Form::Plain => Packed::rows(
                        level,
                        left.rows_from(first, band).columns_from(start, terms),
                    ),
                    Form::Transposed | Form::Lower => {
                        let part = left.rows_from(start, terms).columns_from(first, band);
                        Packed::columns(level, part, false)
                    }
                });
                level.run(Band {
                    prime: self.prime,
                    modulus,
                    left: left.as_ref().unwrap_or(&right),
                    first_line: if left.is_some() { 0 } else { first },
                    right: &right,
                    rows: out.len() / columns,
                    columns,
                    out,
                    diagonal: (self.form == Form::Lower).then_some(first),
                    accumulates: start > 0,
                });
            };
            if self.parallel {
                let bands = out.par_chunks_mut(band * columns).enumerate();
                bands.with_max_len(1).for_each(fill);
            } else {
                out.chunks_mut(band * columns).enumerate().for_each(fill);
            }
        }
        if self.form == Form::Lower {
            for (index, row) in out.chunks_exact_mut(columns).enumerate() {
                row[columns.min(index + 1)..].fill(0);
            }
        }
    }
}

/// The kernel that computes one pass over one band.
struct Band<'a> {
    prime: Prime,
    modulus: Modulus,
    left: &'a Packed,
    /// The line (packed row or column) of `left` that belongs to the band's first row.
    first_line: usize,
    right: &'a Packed,
    rows: usize,
    columns: usize,
    out: &'a mut [i16],
    /// The column where the band's first row meets the diagonal, if only the lower triangle is
    /// wanted. Above the diagonal, `out` is left with arbitrary values.
    diagonal: Option<usize>,
    /// Whether `out` holds the sums of earlier passes.
    accumulates: bool,
}

impl Kernel for Band<'_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(mut self, lanes: L) {
        for column in (0..self.end_column(self.rows - 1)).step_by(VECTORS * L::WORDS) {
            for row in (0..self.rows).step_by(ROWS) {
                let end = self.end_column(self.rows.min(row + ROWS) - 1);
                match end.saturating_sub(column).div_ceil(L::WORDS) {
                    0 => {}
                    1 => self.fill_tile::<L, ROWS, 1>(lanes, row, column),
                    2 if VECTORS > 2 => self.fill_tile::<L, ROWS, 2>(lanes, row, column),
                    3 if VECTORS > 3 => self.fill_tile::<L, ROWS, 3>(lanes, row, column),
                    _ => self.fill_tile::<L, ROWS, VECTORS>(lanes, row, column),
                }
            }
        }
    }
}

impl Band<'_> {
    /// Returns the end of the range of columns that are wanted in a row.
    #[inline(always)]
    fn end_column(&self, row: usize) -> usize {
        let end = self.diagonal.map_or(usize::MAX, |first| first + row + 1);
        end.min(self.columns)
    }

    /// Computes the tile whose first entry is at `row` and `column`, and writes or adds it to
    /// `out`.
    #[inline(always)]
    fn fill_tile<L: Lanes, const ROWS: usize, const VECTORS: usize>(
        &mut self,
        lanes: L,
        row: usize,
        column: usize,
    ) {
        let left = self.left.lines();
        let right = self.right.lines();
        let mut tile = Tile::<ROWS, VECTORS> {
            rows: [&[]; ROWS],
            stride: self.left.stride,
            vectors: [&[]; VECTORS],
            depth: self.right.depth,
        };
        for (index, words) in tile.rows.iter_mut().enumerate() {
            // A tile that reaches past the band repeats the band's last row.
            let row = (row + index).min(self.rows - 1);
            *words = left.at(self.first_line + row);
            prefetch_line(self.out, row * self.columns + column);
            prefetch_line(
                self.out,
                row * self.columns + column + VECTORS * L::WORDS - 1,
            );
        }
        for (index, words) in tile.vectors.iter_mut().enumerate() {
            *words = right.at(column + index * L::WORDS);
        }
        let mut sums = tile.sums(lanes, self.modulus);

        // Two vectors of sums give one of residues, so the residues fill the first half of the same
        // array.
        const { assert!(ROWS.is_multiple_of(2)) };
        let sums = sums.as_flattened_mut();
        for at in 0..ROWS * VECTORS / 2 {
            sums[at] = lanes.separate(self.modulus.reduce(lanes, sums[2 * at], sums[2 * at + 1]));
        }
        let residues: &[i16] = bytemuck::cast_slice(sums);
        for (row, residues) in (row..self.rows).zip(residues.chunks(VECTORS * L::WORDS).take(ROWS))
        {
            let out = &mut self.out[row * self.columns..][column..self.columns];
            // A whole tile has a length that the compiler knows, and so no scalar tail.
            match (out.get_mut(..VECTORS * L::WORDS), self.accumulates) {
                (Some(whole), false) => whole.copy_from_slice(residues),
                (Some(whole), true) => self.prime.add_to(whole, residues),
                (None, false) => out.copy_from_slice(&residues[..out.len()]),
                (None, true) => self.prime.add_to(out, residues),
            }
        }
    }
}
