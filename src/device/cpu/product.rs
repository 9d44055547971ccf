//! Matrix products modulo a prime, on packed panels.

use std::ops::Range;

use rayon::prelude::*;

use super::lanes::{Kernel, Lanes, Level, PAIRS_PER_FOLD, Steps, tile, word};
use crate::device::{Form, Host};
use crate::field::Prime;

/// The columns of a panel: a multiple of every level's tile, in both directions.
const PANEL: usize = 48;
/// Terms summed in one pass. Two panels of this depth, 200 KB, stay in the second-level cache.
const DEPTH: usize = 2 * 9 * PAIRS_PER_FOLD;

/// Adds the product to `out`.
pub(super) fn multiply(
    level: Level,
    prime: Prime,
    form: Form,
    left: &Host,
    right: &Host,
    out: &mut Host,
    parallel: bool,
) {
    let (depth, columns) = right.shape();
    for start in (0..depth).step_by(DEPTH) {
        let terms = start..depth.min(start + DEPTH);
        let steps = terms.len().div_ceil(2);
        let pack = |matrix: &Host, across: bool| {
            let lanes = if across {
                matrix.shape().0
            } else {
                matrix.shape().1
            };
            let mut panels = Host::scratch(4, (lanes.div_ceil(PANEL), steps * PANEL));
            level.run(Pack {
                matrix,
                across,
                terms: terms.clone(),
                panels: panels.values_mut(),
            });
            panels
        };
        let right_panels = pack(right, false);
        let is_gram = form != Form::Plain && std::ptr::eq(left, right);
        let own_panels = (!is_gram).then(|| pack(left, form == Form::Plain));
        let left_panels = own_panels.as_ref().unwrap_or(&right_panels).values::<i32>();
        let add_band = |(index, out): (usize, &mut [i16])| {
            level.run(Band {
                prime,
                steps,
                left: &left_panels[index * steps * PANEL..],
                right: right_panels.values(),
                out,
                columns,
                diagonal: (form == Form::Lower).then_some(index * PANEL),
            });
        };
        let out = out.values_mut::<i16>();
        if parallel {
            out.par_chunks_mut(PANEL * columns)
                .enumerate()
                .with_max_len(1)
                .for_each(add_band);
        } else {
            out.chunks_mut(PANEL * columns)
                .enumerate()
                .for_each(add_band);
        }
    }
}

/// Lays out `terms` of a factor as panels of words: two terms to a word, `PANEL` words to a step.
///
/// The unused lanes of the last panel keep whatever they held, and their sums are dropped.
struct Pack<'a> {
    matrix: &'a Host,
    /// Whether the terms run across the columns, not down the rows.
    across: bool,
    terms: Range<usize>,
    panels: &'a mut [i32],
}

impl Kernel for Pack<'_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, _: L) {
        let Self {
            matrix,
            across,
            terms,
            panels,
        } = self;
        let (values, columns) = (matrix.values::<i16>(), matrix.shape().1);
        let size = terms.len().div_ceil(2) * PANEL;
        if across {
            for (index, row) in values.chunks_exact(columns).enumerate() {
                let slots = panels[index / PANEL * size + index % PANEL..].iter_mut();
                for (slot, pair) in slots.step_by(PANEL).zip(row[terms.clone()].chunks(2)) {
                    *slot = word(pair[0], pair.get(1).copied().unwrap_or(0));
                }
            }
            return;
        }
        let zeros = vec![0; columns * (terms.len() % 2)];
        let pairs = values[terms.start * columns..terms.end * columns].chunks(2 * columns);
        for (step, pair) in pairs.enumerate() {
            let (low, high) = pair.split_at(columns);
            let high = if high.is_empty() { &zeros } else { high };
            let ((lows, low_tail), (highs, high_tail)) =
                (low.as_chunks::<PANEL>(), high.as_chunks::<PANEL>());
            for (panel, (low, high)) in lows.iter().zip(highs).enumerate() {
                interleave(
                    &mut panels[panel * size + step * PANEL..][..PANEL],
                    low,
                    high,
                );
            }
            if !low_tail.is_empty() {
                interleave(
                    &mut panels[lows.len() * size + step * PANEL..],
                    low_tail,
                    high_tail,
                );
            }
        }
    }
}

#[inline(always)]
fn interleave(words: &mut [i32], low: &[i16], high: &[i16]) {
    for (slot, (&low, &high)) in words.iter_mut().zip(low.iter().zip(high)) {
        *slot = word(low, high);
    }
}

/// One panel of the left factor times all panels of the right: `PANEL` rows of the product.
struct Band<'a> {
    prime: Prime,
    steps: usize,
    left: &'a [i32],
    right: &'a [i32],
    out: &'a mut [i16],
    columns: usize,
    /// The column where the band's first row meets the diagonal, if only the triangle is wanted.
    diagonal: Option<usize>,
}

impl Kernel for Band<'_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(mut self, lanes: L) {
        let rows = self.out.len() / self.columns;
        for column in (0..self.end_of(rows - 1)).step_by(VECTORS * L::WORDS) {
            for row in (0..rows).step_by(ROWS) {
                let wanted = self.end_of(rows.min(row + ROWS) - 1).saturating_sub(column);
                match wanted.div_ceil(L::WORDS) {
                    0 => {}
                    1 => self.add_tile::<L, ROWS, 1>(lanes, row, column),
                    2 => self.add_tile::<L, ROWS, 2>(lanes, row, column),
                    _ => self.add_tile::<L, ROWS, VECTORS>(lanes, row, column),
                }
            }
        }
    }
}

impl Band<'_> {
    /// The end of the columns wanted in a row.
    #[inline(always)]
    fn end_of(&self, row: usize) -> usize {
        self.diagonal.map_or(self.columns, |first| first + row + 1)
    }

    #[inline(always)]
    fn add_tile<L: Lanes, const ROWS: usize, const VECTORS: usize>(
        &mut self,
        lanes: L,
        row: usize,
        column: usize,
    ) {
        let prime = self.prime;
        let first = column / PANEL * self.steps * PANEL + column % PANEL;
        let left = Steps {
            words: &self.left[row..],
            stride: PANEL,
        };
        let right = Steps {
            words: &self.right[first..],
            stride: PANEL,
        };
        let folding = (PAIRS_PER_FOLD, prime.folding_factor());
        let sums = tile::<L, ROWS, VECTORS>(lanes, (left, right), self.steps, folding);
        for (row, sums) in (row..self.out.len() / self.columns).zip(&sums) {
            let wanted = self.end_of(row).saturating_sub(column);
            let out = &mut self.out[row * self.columns + column..];
            let sums: &[i32] = bytemuck::cast_slice(sums);
            // A whole tile has a length that the compiler knows, and so no scalar tail.
            if wanted >= sums.len() {
                add_reduced(prime, &mut out[..sums.len()], sums);
            } else {
                add_reduced(prime, &mut out[..wanted], sums);
            }
        }
    }
}

#[inline(always)]
fn add_reduced(prime: Prime, out: &mut [i16], sums: &[i32]) {
    for (slot, &sum) in out.iter_mut().zip(sums) {
        *slot = prime.reduce_word(sum.wrapping_add(i32::from(*slot)));
    }
}
