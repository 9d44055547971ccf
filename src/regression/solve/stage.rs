//! One stage of an elimination: the columns that `f64` can be trusted with, and regression on them.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt_pivoting::factor as pivoted;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Accum, Mat, MatRef, Par};
use ndarray::aview1;

use crate::field::LongFloat;
use crate::regression::symmetric::{Symmetric, add_image, normalize};

/// The refinement of a column stops once a step moves its fit by this many bits less than its norm.
const REFINED_BITS: i32 = 180;
/// Each step gains at least the 27 bits that a stage leaves of an `f64`, less a few for its size.
const MOST_STEPS: usize = 24;

/// Threads make the last bits depend on their number, so small problems do without.
pub(super) fn parallelism(size: usize) -> Par {
    if size < 1000 { Par::Seq } else { Par::rayon(0) }
}

pub(crate) fn product(left: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    let mut result = Mat::zeros(left.nrows(), right.ncols());
    let par = parallelism(left.nrows());
    faer::linalg::matmul::matmul(&mut result, Accum::Replace, left, right, 1.0, par);
    result
}

/// The Gram matrix of what earlier stages have left of the pending columns.
#[derive(Clone, Copy)]
pub(super) struct Pending<'a> {
    pub matrix: &'a Symmetric,
    /// Where each pending column stands in the matrix, in rising order.
    pub places: &'a [usize],
}

impl Pending<'_> {
    #[inline(always)]
    pub(super) fn at(self, row: usize, column: usize) -> LongFloat {
        self.matrix.at(self.places[row], self.places[column])
    }
}

/// A pending column that may become a pivot.
pub(super) struct Candidate {
    pub norm: f64,
    /// The norm of the rounding in it.
    pub noise: f64,
}

/// How far a regression on the pivots is taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effort {
    Floats,
    Refined,
}

pub(super) struct Stage<'a> {
    pending: Pending<'a>,
    /// Places among the pending columns.
    pub pivots: Vec<usize>,
    /// `L⁻¹` for the pivots' Gram matrix `L Lᵀ`.
    pub inverse: Mat<f64>,
    /// The pivots' numbers in the order of the matrix, whose rows refinement reads as they lie.
    sorted: Vec<usize>,
    /// Their Gram matrix in that order, unless they stand side by side in the pending one.
    gathered: Option<Symmetric>,
}

impl<'a> Stage<'a> {
    /// Picks up to `most` of the `candidates`, which are the first pending columns, and at least one.
    pub(super) fn new(pending: Pending<'a>, candidates: &[Candidate], most: usize) -> Self {
        // How far a stage may inflate a variance. The inverse loses as many bits, and each further
        // stage costs a large problem much work in long floats.
        let inflation = 2f64.powi(if candidates.len() <= 64 { 14 } else { 26 });
        let count = candidates.len();
        let par = parallelism(candidates.len());
        let units: Vec<_> = candidates.iter().map(|it| it.norm.recip()).collect();
        let mut factor = correlations(pending, &units);
        let mut pivots = vec![0usize; count];
        let mut back = vec![0; count];
        let scratch =
            pivoted::cholesky_in_place_scratch::<usize, f64>(count, par, Default::default());
        let mut memory = MemBuffer::new(scratch);
        let stack = MemStack::new(&mut memory);
        let rank = pivoted::cholesky_in_place(
            factor.as_mut(),
            &mut pivots,
            &mut back,
            par,
            stack,
            Default::default(),
        )
        .map_or(1, |(info, _)| info.rank.clamp(1, most));
        let size = (1..rank)
            .find(|&k| factor[(k, k)].powi(2) * inflation < 1.0)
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
                *entry *= units[pivot];
                *noise += (*entry * candidates[pivot].noise).powi(2);
            }
        }
        let size = (1..size)
            .find(|&k| inflations[k] > inflation || noises[k] >= 1.0)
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

    /// A row of the sorted pivots' Gram matrix, up to its diagonal.
    fn lower(&self, row: usize) -> &[LongFloat] {
        let first = self.pending.places[self.pivots[self.sorted[0]]];
        match &self.gathered {
            Some(gathered) => &gathered.0[row],
            None => &self.pending.matrix.0[first + row][first..],
        }
    }

    /// The coefficients of the pending column at `place` on the pivots.
    pub(super) fn solve(&self, place: usize, effort: Effort) -> Vec<LongFloat> {
        let Self {
            pending,
            pivots,
            inverse,
            sorted,
            ..
        } = self;
        let column = |k: usize| aview1(&inverse.col_as_slice(k)[k..]);
        let mut weights = vec![LongFloat::default(); pivots.len()];
        // What is left of each pivot's equation.
        let mut rest: Vec<_> = sorted
            .iter()
            .map(|&k| pending.at(pivots[k], place))
            .collect();
        let goal = pending.at(place, place).leading().abs() * 2f64.powi(-2 * REFINED_BITS);
        for _ in 0..MOST_STEPS {
            let mut half = vec![0.0; pivots.len()];
            for (&k, rest) in sorted.iter().zip(&rest) {
                ndarray::aview_mut1(&mut half[k..]).scaled_add(rest.leading(), &column(k));
            }
            let change: Vec<_> = (0..pivots.len())
                .map(|k| column(k).dot(&aview1(&half[k..])))
                .collect();
            weights
                .iter_mut()
                .zip(&change)
                .for_each(|(weight, &change)| weight.add(change));
            // The squares of `half` are those by which the change moved the fitted values.
            if effort == Effort::Floats || aview1(&half).dot(&aview1(&half)) <= goal {
                break;
            }
            let back: Vec<_> = sorted.iter().map(|&k| -change[k]).collect();
            add_image(&mut rest, |row| self.lower(row), &back);
        }
        normalize(&mut weights);
        weights
    }
}

/// The lower triangle of the first pending columns' Gram matrix, with each times its unit.
fn correlations(pending: Pending, units: &[f64]) -> Mat<f64> {
    /// The source lies by rows and the result by columns, so a few rows go across together.
    const BAND: usize = 16;
    let mut matrix = Mat::identity(units.len(), units.len());
    for first in (0..units.len()).step_by(BAND) {
        let end = units.len().min(first + BAND);
        for column in 0..end {
            let entries = matrix.col_as_slice_mut(column);
            for row in first.max(column + 1)..end {
                entries[row] = pending.at(row, column).leading() * units[row] * units[column];
            }
        }
    }
    matrix
}
