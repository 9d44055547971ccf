//! Lays out the factors of a product as the words and heads that `tile` reads.
//!
//! A *line* is a row of the left factor or a column of the right: the terms that go into one sum.

use rayon::prelude::*;

use super::lanes::{Kernel, Lanes, load, store};
use super::level::SimdLevel;
use super::modulus::TERMS_PER_FOLD;
use super::tile::{Depth, PANEL, RUN_STEPS};
use crate::device::Host;
use crate::simd::prefetch_line;

/// Panels that are filled together. Each row is then read in pieces long enough to be prefetched,
/// and the cache lines being written still fit the first-level cache.
const PANELS_AT_ONCE: usize = 32;

/// A rectangle within a row-major matrix.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    /// From the rectangle's first entry to the end of the matrix.
    values: &'a [i16],
    stride: usize,
    pub rows: usize,
    pub columns: usize,
}

impl<'a> View<'a> {
    pub(super) fn of(matrix: &'a Host) -> Self {
        let (rows, columns) = matrix.shape();
        Self {
            values: matrix.padded(),
            stride: columns,
            rows,
            columns,
        }
    }

    /// At most `count` rows, from `first` on.
    pub(super) fn rows_from(self, first: usize, count: usize) -> Self {
        Self {
            values: &self.values[first * self.stride..],
            rows: count.min(self.rows - first),
            ..self
        }
    }

    /// At most `count` columns, from `first` on.
    pub(super) fn columns_from(self, first: usize, count: usize) -> Self {
        Self {
            values: &self.values[first..],
            columns: count.min(self.columns - first),
            ..self
        }
    }

    #[inline(always)]
    pub(super) fn row(self, row: usize) -> &'a [i16] {
        &self.values[row * self.stride..][..self.columns]
    }
}

/// Some lines of a factor, packed.
pub(super) struct Packed {
    words: Host,
    pub depth: Depth,
    /// How many lines lie side by side, and so how far apart the words of one lie.
    pub stride: usize,
}

impl Packed {
    /// Each row is a line. Its entries are in pairs already, so it only gains its heads.
    pub(super) fn rows(level: SimdLevel, matrix: View) -> Self {
        let depth = Depth::of(matrix.columns);
        let mut words = Host::scratch(4, (matrix.rows, depth.words()));
        level.run(PackRows {
            matrix,
            words: words.values_mut(),
        });
        Self {
            words,
            depth,
            stride: 1,
        }
    }

    /// Each column is a line, and `PANEL` of them lie side by side. The lines that fill up the last
    /// panel hold anything, and their sums are dropped.
    pub(super) fn columns(level: SimdLevel, matrix: View, parallel: bool) -> Self {
        let depth = Depth::of(matrix.rows);
        let size = depth.words() * PANEL;
        let mut words = Host::scratch(4, (matrix.columns.div_ceil(PANEL), size));
        let pack = |(index, panels): (usize, &mut [i32])| {
            let count = PANELS_AT_ONCE * PANEL;
            let matrix = matrix.columns_from(index * count, count);
            level.run(PackColumns { matrix, panels });
        };
        let all = words.values_mut();
        let part = PANELS_AT_ONCE * size;
        match parallel {
            true => all.par_chunks_mut(part).enumerate().for_each(pack),
            false => all.chunks_mut(part).enumerate().for_each(pack),
        }
        Self {
            words,
            depth,
            stride: PANEL,
        }
    }

    #[inline(always)]
    pub(super) fn lines(&self) -> Lines<'_> {
        Lines {
            words: self.words.values(),
            length: self.depth.words(),
            // The stride is a power of two.
            within_panel: self.stride - 1,
        }
    }
}

/// Finds the lines of a packed factor.
#[derive(Clone, Copy)]
pub(super) struct Lines<'a> {
    words: &'a [i32],
    length: usize,
    within_panel: usize,
}

impl<'a> Lines<'a> {
    /// The words from the first head of this line on.
    #[inline(always)]
    pub(super) fn at(self, line: usize) -> &'a [i32] {
        let offset = line & self.within_panel;
        &self.words[(line - offset) * self.length + offset..]
    }
}

struct PackRows<'a> {
    matrix: View<'a>,
    words: &'a mut [i32],
}

impl Kernel for PackRows<'_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L) {
        let Self { matrix, words } = self;
        let depth = Depth::of(matrix.columns);
        for (row, line) in words.chunks_exact_mut(depth.words()).enumerate() {
            let runs = line.chunks_mut(1 + RUN_STEPS);
            for (run, (words, terms)) in
                runs.zip(matrix.row(row).chunks(TERMS_PER_FOLD)).enumerate()
            {
                let mut padded;
                let terms: &[i16; TERMS_PER_FOLD] = match terms.try_into() {
                    Ok(whole) => whole,
                    Err(_) => {
                        padded = [0; TERMS_PER_FOLD];
                        padded[..terms.len()].copy_from_slice(terms);
                        &padded
                    }
                };
                let surplus = if L::CROSSED {
                    surplus_of(lanes, terms)
                } else {
                    0
                };
                words[0] = depth.bias_in(run).wrapping_sub(surplus);
                let steps: &mut [i16] = bytemuck::cast_slice_mut(&mut words[1..]);
                match steps.len() {
                    TERMS_PER_FOLD => steps.copy_from_slice(terms),
                    count => steps.copy_from_slice(&terms[..count]),
                }
            }
        }
    }
}

/// What crossing adds to the sums of one run of a row: each even word times the next.
#[inline(always)]
fn surplus_of<L: Lanes>(lanes: L, terms: &[i16; TERMS_PER_FOLD]) -> i32 {
    let mut sums = lanes.splat(0);
    for part in terms.chunks_exact(2 * L::WORDS) {
        let words: L::Vector = load(part);
        // Zeros are shifted into the odd lanes, which so add nothing.
        let mut next = [words];
        for pair in bytemuck::cast_slice_mut::<_, u64>(&mut next) {
            *pair >>= 32;
        }
        sums = lanes.multiply_add(sums, words, next[0]);
    }
    lanes.total(sums)
}

struct PackColumns<'a> {
    matrix: View<'a>,
    panels: &'a mut [i32],
}

impl Kernel for PackColumns<'_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L) {
        const ZEROS: &[i16] = &[0; PANELS_AT_ONCE * PANEL];
        let Self { matrix, panels } = self;
        let depth = Depth::of(matrix.rows);
        let (panels, _) = panels.as_chunks_mut::<PANEL>();
        let count = matrix.columns.div_ceil(PANEL);
        let mut spare = [[0; PANELS_AT_ONCE * PANEL]; 4];
        let mut surplus = [[0; PANEL]; PANELS_AT_ONCE];
        for run in 0..depth.runs() {
            let head = run * (1 + RUN_STEPS);
            for step in (0..depth.steps_in(run)).step_by(2) {
                let first = run * TERMS_PER_FOLD + 2 * step;
                let mut rows: [&[[i16; PANEL]]; 4] = [&[]; 4];
                for (index, (row, spare)) in rows.iter_mut().zip(&mut spare).enumerate() {
                    let start = (first + index) * matrix.stride;
                    // A ragged row reads on into the next, where there is one.
                    let values = match matrix.values.get(start..start + count * PANEL) {
                        _ if first + index >= matrix.rows => ZEROS,
                        Some(values) => values,
                        None => {
                            spare[..matrix.columns].copy_from_slice(matrix.row(first + index));
                            spare
                        }
                    };
                    *row = &values.as_chunks().0[..count];
                }
                for (panel, surplus) in surplus[..count].iter_mut().enumerate() {
                    let at = panel * depth.words() + head + 1 + step;
                    let steps = &mut panels[at..at + 2];
                    for row in [panel % 2, 2 + panel % 2] {
                        prefetch_line(
                            matrix.values,
                            (first + 8 + row) * matrix.stride + panel * PANEL,
                        );
                    }
                    for lane in (0..PANEL).step_by(L::WORDS) {
                        let even =
                            lanes.interleave(&rows[0][panel][lane..], &rows[1][panel][lane..]);
                        let odd =
                            lanes.interleave(&rows[2][panel][lane..], &rows[3][panel][lane..]);
                        store(&mut steps[0][lane..], even);
                        store(&mut steps[1][lane..], odd);
                        if L::CROSSED {
                            let sums = lanes.multiply_add(load(&surplus[lane..]), even, odd);
                            store::<_, i32>(&mut surplus[lane..], sums);
                        }
                    }
                }
            }
            for (panel, surplus) in surplus[..count].iter_mut().enumerate() {
                let heads = &mut panels[panel * depth.words() + head];
                for (head, surplus) in heads.iter_mut().zip(surplus) {
                    *head = depth.bias_in(run).wrapping_sub(std::mem::take(surplus));
                }
            }
        }
    }
}
