//! Copies the factors of a product modulo a prime into the order in which `tile` reads them.
//!
//! A *line* is a row of the left factor or a column of the right: the terms that go into one sum.
//! Its terms are packed two to a 32-bit *word*, in *runs* of 128 terms. Each run begins with a
//! *header* word, from which the run's sums start. It holds the bias that the next fold needs, less
//! the correction for Winograd's inner product. (A *fold* makes a sum smaller and keeps its
//! residue; `tile` explains both.) A *panel* is 16 lines whose words are interleaved, so that one
//! vector loads a word of each.

use rayon::prelude::*;

use super::lanes::{Kernel, Lanes, load, store};
use super::level::SimdLevel;
use super::modulus::TERMS_PER_FOLD;
use super::tile::{Depth, PANEL_LINES, RUN_STEPS};
use crate::device::Host;
use crate::simd::prefetch_line;

/// The number of panels that are filled together. Each row is then read in stretches long enough to
/// be prefetched, and the cache lines being written still fit the first-level cache.
const PANELS_AT_ONCE: usize = 32;

/// A rectangle within a row-major matrix.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    /// The entries from the rectangle's first to the end of the matrix.
    values: &'a [i16],
    /// The number of entries from one row to the next.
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

    /// Returns the view of at most `count` rows, from `first` on.
    pub(super) fn rows_from(self, first: usize, count: usize) -> Self {
        Self {
            values: &self.values[first * self.stride..],
            rows: count.min(self.rows - first),
            ..self
        }
    }

    /// Returns the view of at most `count` columns, from `first` on.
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

/// Some lines of a factor, packed into words and headers.
pub(super) struct Packed {
    words: Host,
    pub depth: Depth,
    /// How many lines lie side by side, and so how far apart the words of one lie.
    pub stride: usize,
}

impl Packed {
    /// Packs each row as a line. Its entries lie in pairs already, so it only gains its headers.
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

    /// Packs each column as a line, in panels. The lines that fill up the last panel hold arbitrary
    /// values, and their sums are dropped.
    pub(super) fn columns(level: SimdLevel, matrix: View, parallel: bool) -> Self {
        let depth = Depth::of(matrix.rows);
        let size = depth.words() * PANEL_LINES;
        let mut words = Host::scratch(4, (matrix.columns.div_ceil(PANEL_LINES), size));
        let pack = |(index, panels): (usize, &mut [i32])| {
            let count = PANELS_AT_ONCE * PANEL_LINES;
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
            stride: PANEL_LINES,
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

/// A view of a packed factor, in which a line can be found by its number.
#[derive(Clone, Copy)]
pub(super) struct Lines<'a> {
    words: &'a [i32],
    /// The number of words in a line.
    length: usize,
    /// The bit mask that gives a line's place within its panel. It is 0 for packed rows, which have
    /// no panels.
    within_panel: usize,
}

impl<'a> Lines<'a> {
    /// Returns the words from the first header of this line on.
    #[inline(always)]
    pub(super) fn at(self, line: usize) -> &'a [i32] {
        let offset = line & self.within_panel;
        &self.words[(line - offset) * self.length + offset..]
    }
}

/// The kernel of [`Packed::rows`].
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
                let correction = if L::USES_WINOGRAD {
                    winograd_correction(lanes, terms)
                } else {
                    0
                };
                words[0] = depth.bias_in(run).wrapping_sub(correction);
                let steps: &mut [i16] = bytemuck::cast_slice_mut(&mut words[1..]);
                match steps.len() {
                    TERMS_PER_FOLD => steps.copy_from_slice(terms),
                    count => steps.copy_from_slice(&terms[..count]),
                }
            }
        }
    }
}

/// Returns what Winograd's inner product adds in excess to the sums of one run of a row: each even
/// word times the next.
#[inline(always)]
fn winograd_correction<L: Lanes>(lanes: L, terms: &[i16; TERMS_PER_FOLD]) -> i32 {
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

/// The kernel of [`Packed::columns`], for up to [`PANELS_AT_ONCE`] panels.
struct PackColumns<'a> {
    matrix: View<'a>,
    panels: &'a mut [i32],
}

impl Kernel for PackColumns<'_> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, lanes: L) {
        const ZEROS: &[i16] = &[0; PANELS_AT_ONCE * PANEL_LINES];
        let Self { matrix, panels } = self;
        let depth = Depth::of(matrix.rows);
        let (panels, _) = panels.as_chunks_mut::<PANEL_LINES>();
        let count = matrix.columns.div_ceil(PANEL_LINES);
        let mut spare = [[0; PANELS_AT_ONCE * PANEL_LINES]; 4];
        let mut correction = [[0; PANEL_LINES]; PANELS_AT_ONCE];
        for run in 0..depth.runs() {
            let header = run * (1 + RUN_STEPS);
            for step in (0..depth.steps_in(run)).step_by(2) {
                let first = run * TERMS_PER_FOLD + 2 * step;
                let mut rows: [&[[i16; PANEL_LINES]]; 4] = [&[]; 4];
                for (index, (row, spare)) in rows.iter_mut().zip(&mut spare).enumerate() {
                    let start = (first + index) * matrix.stride;
                    // A row that does not fill its last panel reads on into the next row. At the
                    // end of the matrix it is copied instead.
                    let values = match matrix.values.get(start..start + count * PANEL_LINES) {
                        _ if first + index >= matrix.rows => ZEROS,
                        Some(values) => values,
                        None => {
                            spare[..matrix.columns].copy_from_slice(matrix.row(first + index));
                            spare
                        }
                    };
                    *row = &values.as_chunks().0[..count];
                }
                for (panel, correction) in correction[..count].iter_mut().enumerate() {
                    let at = panel * depth.words() + header + 1 + step;
                    let steps = &mut panels[at..at + 2];
                    // This prefetches the rows of the pass after next through the `step` loop. A
                    // cache line spans two panels, so each panel takes two of the four rows.
                    for row in [panel % 2, 2 + panel % 2] {
                        prefetch_line(
                            matrix.values,
                            (first + 8 + row) * matrix.stride + panel * PANEL_LINES,
                        );
                    }
                    for lane in (0..PANEL_LINES).step_by(L::WORDS) {
                        let even =
                            lanes.interleave(&rows[0][panel][lane..], &rows[1][panel][lane..]);
                        let odd =
                            lanes.interleave(&rows[2][panel][lane..], &rows[3][panel][lane..]);
                        store(&mut steps[0][lane..], even);
                        store(&mut steps[1][lane..], odd);
                        if L::USES_WINOGRAD {
                            let sums = lanes.multiply_add(load(&correction[lane..]), even, odd);
                            store::<_, i32>(&mut correction[lane..], sums);
                        }
                    }
                }
            }
            for (panel, correction) in correction[..count].iter_mut().enumerate() {
                let headers = &mut panels[panel * depth.words() + header];
                for (header, correction) in headers.iter_mut().zip(correction) {
                    *header = depth.bias_in(run).wrapping_sub(std::mem::take(correction));
                }
            }
        }
    }
}
