//! One stage of the elimination of a Gram matrix.
//!
//! The matrix is known in *long floats*, of about 200 bits, which are too slow to factorize it in.
//! So a stage runs a pivoted Cholesky factorization in `f64` on the *pending* columns (those not
//! yet eliminated), and keeps as its *pivots* as many as `f64` handles accurately. It then
//! regresses any other column on the pivots, and reaches the precision of long floats by iterative
//! refinement.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt_pivoting::factor as pivoted;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Accum, Mat, MatRef, Par};
use ndarray::aview1;

use crate::field::LongFloat;
use crate::regression::symmetric::{Symmetric, add_matrix_times_vector, normalize};

/// Refinement stops once a step moves a column's fitted values by less than `2^-REFINED_BITS` of
/// the column's norm. That is a little above the rounding of long floats.
const REFINED_BITS: i32 = 180;
/// A stage leaves at least 27 good bits of an `f64`, and each step gains that many, less a few for
/// the stage's size. So this many steps are ample for [`REFINED_BITS`].
const MAX_REFINEMENT_STEPS: usize = 24;
/// With threads, the last bits of a matrix operation depend on their number. So matrices with fewer
/// rows than this, which are quick anyway, do without.
const MIN_PARALLEL_SIZE: usize = 1000;

/// Chooses whether a matrix operation of this size uses threads.
pub(super) fn parallelism(size: usize) -> Par {
    if size < MIN_PARALLEL_SIZE {
        Par::Seq
    } else {
        Par::rayon(0)
    }
}

/// Returns the matrix product `left · right`.
pub(crate) fn product(left: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    let mut result = Mat::zeros(left.nrows(), right.ncols());
    let par = parallelism(left.nrows());
    faer::linalg::matmul::matmul(&mut result, Accum::Replace, left, right, 1.0, par);
    result
}

/// The Gram matrix of the pending columns, after the pivots of earlier stages have been regressed
/// out of them.
#[derive(Clone, Copy)]
pub(super) struct PendingGram<'a> {
    pub matrix: &'a Symmetric,
    /// The index in `matrix` of each pending column, in rising order.
    pub places: &'a [usize],
}

impl PendingGram<'_> {
    #[inline(always)]
    pub(super) fn at(self, row: usize, column: usize) -> LongFloat {
        self.matrix.at(self.places[row], self.places[column])
    }
}

/// A pending column that may become a pivot.
pub(super) struct Candidate {
    /// The norm of the column's residual after the earlier stages.
    pub norm: f64,
    /// The norm of the rounding error that this residual may hold.
    pub noise: f64,
}

/// How accurately a column is regressed on the pivots.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effort {
    /// One solve in `f64` is enough.
    Unrefined,
    /// The solution is refined to [`REFINED_BITS`].
    Refined,
}

/// The pivots of one stage, with the factorization of their Gram matrix.
pub(super) struct Stage<'a> {
    pending: PendingGram<'a>,
    /// The index of each pivot among the pending columns, in the order in which they were chosen.
    pub pivots: Vec<usize>,
    /// The matrix `L⁻¹`, where `L Lᵀ` is the Gram matrix of the pivots.
    pub inverse: Mat<f64>,
    /// The indices into `pivots`, sorted by position in the matrix, so that refinement reads its
    /// rows in memory order.
    sorted: Vec<usize>,
    /// A copy of the pivots' Gram matrix in that order. It is `None` if the pivots are adjacent in
    /// the pending matrix, which is then read directly.
    gathered: Option<Symmetric>,
}

impl<'a> Stage<'a> {
    /// Picks at least one pivot and at most `max_pivots` from the `candidates`, which are the first
    /// pending columns.
    pub(super) fn new(
        pending: PendingGram<'a>,
        candidates: &[Candidate],
        max_pivots: usize,
    ) -> Self {
        // This bounds the variance inflation among the pivots (the factor by which near dependence
        // magnifies their errors), and the inverse loses as many bits. A large problem accepts more
        // loss, because each further stage costs it much work in long floats.
        let max_inflation = 2f64.powi(if candidates.len() <= 64 { 14 } else { 26 });
        let count = candidates.len();
        let par = parallelism(candidates.len());
        let inverse_norms: Vec<_> = candidates.iter().map(|it| it.norm.recip()).collect();
        let mut factor = correlations(pending, &inverse_norms);
        let mut pivots = vec![0usize; count];
        let mut inverse_permutation = vec![0; count];
        let scratch =
            pivoted::cholesky_in_place_scratch::<usize, f64>(count, par, Default::default());
        let mut memory = MemBuffer::new(scratch);
        let stack = MemStack::new(&mut memory);
        let rank = pivoted::cholesky_in_place(
            factor.as_mut(),
            &mut pivots,
            &mut inverse_permutation,
            par,
            stack,
            Default::default(),
        )
        .map_or(1, |(info, _)| info.rank.clamp(1, max_pivots));
        let size = (1..rank)
            .find(|&k| factor[(k, k)].powi(2) * max_inflation < 1.0)
            .unwrap_or(rank);

        let mut inverse = Mat::zeros(size, size);
        invert_lower_triangular(inverse.as_mut(), factor.get(..size, ..size), par);
        drop(factor);
        // Row k of the inverse makes pivot k's residual, of norm 1, from the pivots before it.
        let mut inflations = vec![0.0; size];
        let mut noises = vec![0.0; size];
        for (k, &pivot) in pivots[..size].iter().enumerate() {
            let sums = inflations[k..].iter_mut().zip(&mut noises[k..]);
            for (entry, (inflation, noise)) in inverse.col_as_slice_mut(k)[k..].iter_mut().zip(sums)
            {
                *inflation += entry.powi(2);
                *entry *= inverse_norms[pivot];
                *noise += (*entry * candidates[pivot].noise).powi(2);
            }
        }
        let size = (1..size)
            .find(|&k| inflations[k] > max_inflation || noises[k] >= 1.0)
            .unwrap_or(size);
        pivots.truncate(size);
        inverse.truncate(size, size);

        let mut sorted: Vec<_> = (0..size).collect();
        sorted.sort_by_key(|&k| pivots[k]);
        let places: Vec<_> = sorted.iter().map(|&k| pending.places[pivots[k]]).collect();
        let is_scattered = places[size - 1] - places[0] >= size;
        Self {
            pending,
            pivots,
            inverse,
            sorted,
            gathered: is_scattered.then(|| pending.matrix.select(&places)),
        }
    }

    /// Returns a row of the sorted pivots' Gram matrix, up to and including its diagonal.
    fn lower(&self, row: usize) -> &[LongFloat] {
        let first = self.pending.places[self.pivots[self.sorted[0]]];
        match &self.gathered {
            Some(gathered) => &gathered.0[row],
            None => &self.pending.matrix.0[first + row][first..],
        }
    }

    /// Regresses the pending column at `place` on the pivots, and returns its coefficients.
    pub(super) fn solve(&self, place: usize, effort: Effort) -> Vec<LongFloat> {
        let Self {
            pending,
            pivots,
            inverse,
            sorted,
            ..
        } = self;
        let column = |k: usize| aview1(&inverse.col_as_slice(k)[k..]);
        let mut coefficients = vec![LongFloat::default(); pivots.len()];
        // This holds the residual of each pivot's normal equation, in sorted order.
        let mut residual: Vec<_> = sorted
            .iter()
            .map(|&k| pending.at(pivots[k], place))
            .collect();
        let goal = pending.at(place, place).leading().abs() * 2f64.powi(-2 * REFINED_BITS);
        for _ in 0..MAX_REFINEMENT_STEPS {
            let mut whitened = vec![0.0; pivots.len()];
            for (&k, residual) in sorted.iter().zip(&residual) {
                ndarray::aview_mut1(&mut whitened[k..]).scaled_add(residual.leading(), &column(k));
            }
            let change: Vec<_> = (0..pivots.len())
                .map(|k| column(k).dot(&aview1(&whitened[k..])))
                .collect();
            coefficients
                .iter_mut()
                .zip(&change)
                .for_each(|(coefficient, &change)| coefficient.add(change));
            // The norm of `whitened` is the distance by which the change moved the fitted values.
            if effort == Effort::Unrefined || aview1(&whitened).dot(&aview1(&whitened)) <= goal {
                break;
            }
            let negated_change: Vec<_> = sorted.iter().map(|&k| -change[k]).collect();
            add_matrix_times_vector(&mut residual, |row| self.lower(row), &negated_change);
        }
        normalize(&mut coefficients);
        coefficients
    }
}

/// Returns the lower triangle of the Gram matrix that the first pending columns have once each is
/// scaled to norm 1.
fn correlations(pending: PendingGram, inverse_norms: &[f64]) -> Mat<f64> {
    /// The source is stored by rows and the result by columns. Copying a few rows at a time keeps
    /// both in the cache.
    const BLOCK_ROWS: usize = 16;
    let mut matrix = Mat::identity(inverse_norms.len(), inverse_norms.len());
    for first in (0..inverse_norms.len()).step_by(BLOCK_ROWS) {
        let end = inverse_norms.len().min(first + BLOCK_ROWS);
        for column in 0..end {
            let entries = matrix.col_as_slice_mut(column);
            for row in first.max(column + 1)..end {
                entries[row] =
                    pending.at(row, column).leading() * inverse_norms[row] * inverse_norms[column];
            }
        }
    }
    matrix
}
