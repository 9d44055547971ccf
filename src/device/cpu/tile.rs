//! The inner loop of products modulo a prime: a *tile* of sums that stays in registers.
//!
//! The factors are packed two residues to a 32-bit *word* (see `pack`). A *step* takes one word of
//! each factor, and so adds two terms to a sum. A *fold* makes a sum smaller and keeps its residue
//! (see `modulus`), and a *run* is the steps between two folds. Before each run the factors hold one
//! more word, its *header*, and a sum starts the run from the headers of its row and its column.
//!
//! On processors whose adders would be idle, two steps share one multiplication (Winograd, 1968):
//!
//! ```text
//! a₀b₀ + a₁b₁ = (a₀ + b₁)(a₁ + b₀) − a₀a₁ − b₀b₁
//! ```
//!
//! The last two products each belong to one factor, so the headers subtract them for a whole run.
//! The sums may wrap around on the way: they are right modulo 2³², and what is left at the end fits.

use super::lanes::Lanes;
use super::modulus::{FOLDING_BIAS, Modulus, TERMS_PER_FOLD};

/// The number of steps in a whole run.
pub(super) const RUN_STEPS: usize = TERMS_PER_FOLD / 2;
/// The number of columns of the right factor whose words lie side by side. One step of them fills a
/// cache line, and the widest vector.
pub(super) const PANEL_LINES: usize = 16;

/// The length of the sums of a product. It is padded with zeros to an even number of steps, since
/// Winograd's form takes two at a time.
#[derive(Clone, Copy)]
pub(super) struct Depth {
    steps: usize,
}

impl Depth {
    pub(super) fn of(terms: usize) -> Self {
        Self {
            steps: 2 * terms.div_ceil(4),
        }
    }

    #[inline(always)]
    pub(super) fn runs(self) -> usize {
        self.steps.div_ceil(RUN_STEPS)
    }

    /// Returns the number of words in one packed row or column: its steps and its headers.
    #[inline(always)]
    pub(super) fn words(self) -> usize {
        self.steps + self.runs()
    }

    #[inline(always)]
    pub(super) fn steps_in(self, run: usize) -> usize {
        RUN_STEPS.min(self.steps - run * RUN_STEPS)
    }

    /// Returns each factor's half of the bias that the fold after this run needs. No fold follows
    /// the last run.
    #[inline(always)]
    pub(super) fn bias_in(self, run: usize) -> i32 {
        match run + 1 < self.runs() {
            true => FOLDING_BIAS / 2,
            false => 0,
        }
    }
}

/// The packed factors of one tile. Each slice starts at its first header.
pub(super) struct Tile<'a, const ROWS: usize, const VECTORS: usize> {
    /// The rows of the left factor.
    pub rows: [&'a [i32]; ROWS],
    /// How far apart the words of a row lie.
    pub stride: usize,
    /// The columns of the right factor, a vector's width of them to each slice.
    pub vectors: [&'a [i32]; VECTORS],
    pub depth: Depth,
}

impl<const ROWS: usize, const VECTORS: usize> Tile<'_, ROWS, VECTORS> {
    /// Returns the tile's sums. They have the right residues, but are not yet reduced.
    #[inline(always)]
    pub(super) fn sums<L: Lanes>(
        &self,
        lanes: L,
        modulus: Modulus,
    ) -> [[L::Vector; VECTORS]; ROWS] {
        let last = self.depth.words() - 1;
        for row in self.rows {
            assert!(last * self.stride < row.len());
        }
        for vector in self.vectors {
            assert!(last * PANEL_LINES + L::WORDS <= vector.len());
            assert!(vector.as_ptr().cast::<L::Vector>().is_aligned());
        }
        let mut sums = [[lanes.splat(0); VECTORS]; ROWS];
        // SAFETY: the runs and their headers take up words 0 to `last`, and the assertions above
        // show that every row and vector has those words, and that the vectors are aligned. A run
        // has an even number of steps, so two steps at once never pass its end.
        unsafe {
            let headers = self.right::<L>(0);
            for (row, sums) in sums.iter_mut().enumerate() {
                for (sum, header) in sums.iter_mut().zip(headers) {
                    *sum = lanes.add(self.left(lanes, row, 0), header);
                }
            }
            let mut at = 1;
            loop {
                let end = (at + RUN_STEPS).min(last + 1);
                while at < end {
                    if L::USES_WINOGRAD {
                        self.add_winograd_steps(lanes, at, &mut sums);
                        at += 2;
                    } else {
                        self.add_step(lanes, at, &mut sums);
                        at += 1;
                    }
                }
                if at > last {
                    return sums;
                }
                let headers = self.right::<L>(at);
                for (row, sums) in sums.iter_mut().enumerate() {
                    for (sum, header) in sums.iter_mut().zip(headers) {
                        let start = lanes.add(self.left(lanes, row, at), header);
                        *sum = modulus.fold(lanes, *sum, start);
                    }
                }
                at += 1;
            }
        }
    }

    /// Adds the step at word `at` to the sums.
    ///
    /// # Safety
    /// All rows and vectors must have a word `at`.
    #[inline(always)]
    unsafe fn add_step<L: Lanes>(
        &self,
        lanes: L,
        at: usize,
        sums: &mut [[L::Vector; VECTORS]; ROWS],
    ) {
        // SAFETY: the caller guarantees that all vectors have a word `at`.
        let right = unsafe { self.right::<L>(at) };
        for (row, sums) in sums.iter_mut().enumerate() {
            // SAFETY: the caller guarantees that all rows have a word `at`.
            let left = unsafe { self.left(lanes, row, at) };
            for index in 0..VECTORS {
                sums[index] = lanes.multiply_add(sums[index], left, right[index]);
            }
        }
    }

    /// Adds the steps at words `at` and `at + 1` to the sums, with one multiplication.
    ///
    /// # Safety
    /// All rows and vectors must have a word `at + 1`, and the vectors must be aligned.
    #[inline(always)]
    unsafe fn add_winograd_steps<L: Lanes>(
        &self,
        lanes: L,
        at: usize,
        sums: &mut [[L::Vector; VECTORS]; ROWS],
    ) {
        // SAFETY: the caller guarantees that all vectors have the words `at` and `at + 1`.
        let right = unsafe { [self.right::<L>(at), self.right::<L>(at + 1)] };
        for (row, sums) in sums.iter_mut().enumerate() {
            // SAFETY: the caller guarantees that all rows have the words `at` and `at + 1`.
            let left = unsafe { [self.left(lanes, row, at), self.left(lanes, row, at + 1)] };
            for index in 0..VECTORS {
                let right = match ROWS >= VECTORS {
                    true => [right[0][index], right[1][index]],
                    // SAFETY: the caller guarantees that the vector is aligned, and has both words.
                    false => unsafe {
                        [
                            self.reload_right::<L>(index, at),
                            self.reload_right::<L>(index, at + 1),
                        ]
                    },
                };
                sums[index] = lanes.multiply_add(
                    sums[index],
                    lanes.add_halves(left[0], right[1]),
                    lanes.add_halves(left[1], right[0]),
                );
            }
        }
    }

    /// Returns word `at` of a row of the left factor, in every lane.
    ///
    /// # Safety
    /// The row must have a word `at`.
    #[inline(always)]
    unsafe fn left<L: Lanes>(&self, lanes: L, row: usize, at: usize) -> L::Vector {
        // SAFETY: the caller guarantees that this word lies within the row's slice.
        lanes.splat(unsafe { *self.rows[row].as_ptr().add(at * self.stride) })
    }

    /// Returns word `at` of all the tile's columns of the right factor.
    ///
    /// # Safety
    /// All vectors must have a word `at`.
    #[inline(always)]
    unsafe fn right<L: Lanes>(&self, at: usize) -> [L::Vector; VECTORS] {
        let mut vectors = [bytemuck::Zeroable::zeroed(); VECTORS];
        for (vector, words) in vectors.iter_mut().zip(self.vectors) {
            // SAFETY: the caller guarantees that the slice has a whole vector at this offset.
            *vector = unsafe {
                words
                    .as_ptr()
                    .add(at * PANEL_LINES)
                    .cast::<L::Vector>()
                    .read_unaligned()
            };
        }
        vectors
    }

    /// Returns one vector of [`Self::right`], by a volatile read that is repeated for each use. It
    /// is then an operand in memory, which takes neither a register nor an instruction of its own.
    ///
    /// # Safety
    /// The vector must be aligned, and have a word `at`.
    #[inline(always)]
    unsafe fn reload_right<L: Lanes>(&self, index: usize, at: usize) -> L::Vector {
        let words = self.vectors[index].as_ptr();
        // SAFETY: the caller guarantees that the slice has a whole, aligned vector at this offset.
        unsafe {
            words
                .add(at * PANEL_LINES)
                .cast::<L::Vector>()
                .read_volatile()
        }
    }
}
