//! The inner loop of products: a tile of sums that stays in registers.
//!
//! A *step* is one word of each factor, and so two terms of a sum. A *run* is the steps between two
//! folds. Before each run the factors hold one more word, its *head*, and a sum starts the run from
//! the heads of its row and its column.
//!
//! Where adders are idle, two steps are *crossed* into one multiplication (Winograd, 1968):
//!
//! ```text
//! a₀b₀ + a₁b₁ = (a₀ + b₁)(a₁ + b₀) − a₀a₁ − b₀b₁
//! ```
//!
//! The last two products each belong to one factor, so the heads take them off for a whole run. The
//! sums may wrap around on the way: they are right modulo 2³², and what is left at the end fits.

use super::lanes::Lanes;
use super::modulus::{FOLDING_BIAS, Modulus, TERMS_PER_FOLD};

/// The steps of a whole run.
pub(super) const RUN_STEPS: usize = TERMS_PER_FOLD / 2;
/// The words of a step of the right factor lie this far apart: one cache line.
pub(super) const PANEL: usize = 16;

/// The length of the sums of a product, padded with zeros to an even number of steps.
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

    /// The words of one row or column: its steps and its heads.
    #[inline(always)]
    pub(super) fn words(self) -> usize {
        self.steps + self.runs()
    }

    #[inline(always)]
    pub(super) fn steps_in(self, run: usize) -> usize {
        RUN_STEPS.min(self.steps - run * RUN_STEPS)
    }

    /// Each factor's part of the bias that the fold after this run needs. None follows the last.
    #[inline(always)]
    pub(super) fn bias_in(self, run: usize) -> i32 {
        match run + 1 < self.runs() {
            true => FOLDING_BIAS / 2,
            false => 0,
        }
    }
}

/// The packed factors of one tile. Each slice starts at its first head.
pub(super) struct Tile<'a, const ROWS: usize, const VECTORS: usize> {
    pub rows: [&'a [i32]; ROWS],
    /// How far apart the words of a row lie.
    pub stride: usize,
    pub vectors: [&'a [i32]; VECTORS],
    pub depth: Depth,
}

impl<const ROWS: usize, const VECTORS: usize> Tile<'_, ROWS, VECTORS> {
    /// Numbers with the residues of the tile's entries.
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
            assert!(last * PANEL + L::WORDS <= vector.len());
            assert!(vector.as_ptr().cast::<L::Vector>().is_aligned());
        }
        let mut sums = [[lanes.splat(0); VECTORS]; ROWS];
        // SAFETY: the runs and their heads take up words 0 to `last`, which were just found there.
        // A run has an even number of steps.
        unsafe {
            let heads = self.right::<L>(0);
            for (row, sums) in sums.iter_mut().enumerate() {
                for (sum, head) in sums.iter_mut().zip(heads) {
                    *sum = lanes.add(self.left(lanes, row, 0), head);
                }
            }
            let mut at = 1;
            loop {
                let end = (at + RUN_STEPS).min(last + 1);
                while at < end {
                    if L::CROSSED {
                        self.add_crossed_steps(lanes, at, &mut sums);
                        at += 2;
                    } else {
                        self.add_step(lanes, at, &mut sums);
                        at += 1;
                    }
                }
                if at > last {
                    return sums;
                }
                let heads = self.right::<L>(at);
                for (row, sums) in sums.iter_mut().enumerate() {
                    for (sum, head) in sums.iter_mut().zip(heads) {
                        let start = lanes.add(self.left(lanes, row, at), head);
                        *sum = modulus.fold(lanes, *sum, start);
                    }
                }
                at += 1;
            }
        }
    }

    /// # Safety
    /// All rows and vectors have a word `at`.
    #[inline(always)]
    unsafe fn add_step<L: Lanes>(
        &self,
        lanes: L,
        at: usize,
        sums: &mut [[L::Vector; VECTORS]; ROWS],
    ) {
        // SAFETY: the caller's promise.
        let right = unsafe { self.right::<L>(at) };
        for (row, sums) in sums.iter_mut().enumerate() {
            // SAFETY: the same.
            let left = unsafe { self.left(lanes, row, at) };
            for index in 0..VECTORS {
                sums[index] = lanes.multiply_add(sums[index], left, right[index]);
            }
        }
    }

    /// # Safety
    /// All rows and vectors have a word `at + 1`.
    #[inline(always)]
    unsafe fn add_crossed_steps<L: Lanes>(
        &self,
        lanes: L,
        at: usize,
        sums: &mut [[L::Vector; VECTORS]; ROWS],
    ) {
        // SAFETY: the caller's promise.
        let right = unsafe { [self.right::<L>(at), self.right::<L>(at + 1)] };
        for (row, sums) in sums.iter_mut().enumerate() {
            // SAFETY: the same.
            let left = unsafe { [self.left(lanes, row, at), self.left(lanes, row, at + 1)] };
            for index in 0..VECTORS {
                let right = match ROWS >= VECTORS {
                    true => [right[0][index], right[1][index]],
                    // SAFETY: the same, and `sums` has found the vectors aligned.
                    false => unsafe {
                        [self.afresh::<L>(index, at), self.afresh::<L>(index, at + 1)]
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

    /// # Safety
    /// The row has a word `at`.
    #[inline(always)]
    unsafe fn left<L: Lanes>(&self, lanes: L, row: usize, at: usize) -> L::Vector {
        // SAFETY: the caller's promise.
        lanes.splat(unsafe { *self.rows[row].as_ptr().add(at * self.stride) })
    }

    /// # Safety
    /// All vectors have a word `at`.
    #[inline(always)]
    unsafe fn right<L: Lanes>(&self, at: usize) -> [L::Vector; VECTORS] {
        let mut vectors = [bytemuck::Zeroable::zeroed(); VECTORS];
        for (vector, words) in vectors.iter_mut().zip(self.vectors) {
            // SAFETY: the caller's promise.
            *vector = unsafe {
                words
                    .as_ptr()
                    .add(at * PANEL)
                    .cast::<L::Vector>()
                    .read_unaligned()
            };
        }
        vectors
    }

    /// One of [`Self::right`], read again for each use. It is then an operand in memory, which takes
    /// neither a register nor an instruction of its own.
    ///
    /// # Safety
    /// The vector is aligned, and has a word `at`.
    #[inline(always)]
    unsafe fn afresh<L: Lanes>(&self, index: usize, at: usize) -> L::Vector {
        let words = self.vectors[index].as_ptr();
        // SAFETY: the caller's promise.
        unsafe { words.add(at * PANEL).cast::<L::Vector>().read_volatile() }
    }
}
