//! Least squares from a Gram matrix that is known to 200 bits.
//!
//! Columns are eliminated in stages. A stage takes all columns that a Cholesky factorization in
//! `f64` can be trusted with, regresses the others on them by iterative refinement, and passes the
//! Gram matrix of the residuals on. Ordinary data needs one stage after the intercept's, so the
//! cubic work is done in `f64`, and only quadratic work in wide numbers. A target is one more
//! column, which is never a pivot.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt_pivoting::factor as pivoted;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Accum, Mat, MatRef, Par};
use rayon::prelude::*;

use super::symmetric::Symmetric;
use crate::field::Wide;

/// The refinement of a column stops once a step moves its fit by this many bits less than its norm.
const REFINED_BITS: i32 = 180;
/// Each step gains at least the 27 bits that a stage leaves of an `f64`, less a few for its size.
const MOST_STEPS: usize = 24;
/// The wide multiply-adds of one refinement step for all dependent columns that take about a second.
const PATIENCE: usize = 100_000_000;

/// What column 0 is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ones {
    /// The ones of an intercept. They are eliminated first, which centres the others.
    Fitted,
    /// Ones that take no part.
    Ignored,
    /// A column like the others.
    Absent,
}

#[derive(Clone)]
pub(super) struct Rules {
    /// For each column, a norm below which differences are rounding.
    pub noise: Vec<f64>,
    pub ones: Ones,
    /// How many of the last columns are regressed on the others.
    pub targets: usize,
    /// The rank can't exceed this, whatever rounding makes it seem.
    pub most_rank: usize,
}

/// A column, and its coefficients on the basis as it was when the column was last regressed.
#[derive(Clone)]
pub(super) struct Regressed {
    pub column: usize,
    pub weights: Vec<Wide>,
    /// The sum of its squared residuals.
    pub squares: Wide,
}

pub(super) struct Elimination {
    pub rules: Rules,
    /// The independent columns.
    pub basis: Vec<usize>,
    /// The diagonal of the inverse of their Gram matrix.
    pub variances: Vec<f64>,
    /// The columns that the basis explains to within rounding.
    pub dependent: Vec<Regressed>,
    /// The columns that are in neither list yet. In the end, the targets alone.
    pending: Vec<Regressed>,
    /// Each stage's rows of [`Self::whitening`].
    bands: Vec<Band>,
}

struct Band {
    /// Under the earlier stages' columns, and with the opposite sign.
    earlier: Mat<f64>,
    /// Under the stage's own.
    own: Mat<f64>,
}

/// The pivots of a stage, as places among the pending columns, and the inverse of their factor.
struct Stage {
    pivots: Vec<usize>,
    /// `L⁻¹` for the pivots' Gram matrix `L Lᵀ`.
    inverse: Mat<f64>,
}

/// Threads make the last bits depend on their number, so small problems do without.
fn parallelism(size: usize) -> Par {
    if size < 1000 { Par::Seq } else { Par::rayon(0) }
}

pub(super) fn product(left: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    let (mut result, par) = (
        Mat::zeros(left.nrows(), right.ncols()),
        parallelism(left.nrows()),
    );
    faer::linalg::matmul::matmul(&mut result, Accum::Replace, left, right, 1.0, par);
    result
}

impl Elimination {
    pub(super) fn run(gram: &Symmetric, rules: Rules) -> Self {
        let Rules {
            ones,
            targets,
            most_rank,
            ..
        } = rules;
        let mut places: Vec<_> = (usize::from(ones == Ones::Ignored)..gram.size()).collect();
        let untouched = |&column: &usize| Regressed {
            column,
            weights: Vec::new(),
            squares: gram.at(column, column),
        };
        let pending = places.iter().map(untouched).collect();
        let mut state = Self {
            rules,
            bands: Vec::new(),
            basis: Vec::new(),
            variances: Vec::new(),
            dependent: Vec::new(),
            pending,
        };
        state.set_aside(&mut places);

        // `places` says where each pending column stands in the current matrix.
        let mut residual: Option<Symmetric> = None;
        while state.pending.len() > targets {
            let matrix = residual.as_ref().unwrap_or(gram);
            let at = |row: usize, column: usize| matrix.at(places[row], places[column]);
            let candidates = if ones == Ones::Fitted && state.basis.is_empty() {
                1
            } else {
                places.len() - targets
            };
            let stage = state.next_stage(&at, candidates, most_rank - state.basis.len());
            let next = state.eliminate(&at, stage);
            places = (0..next.0.len()).collect();
            residual = Some(next);
        }
        state
    }

    pub(super) fn targets(&self) -> &[Regressed] {
        &self.pending
    }

    fn is_target(&self, regressed: &Regressed) -> bool {
        regressed.column + self.rules.targets >= self.rules.noise.len()
    }

    fn is_saturated(&self, more: usize) -> bool {
        self.basis.len() + more == self.rules.most_rank
    }

    /// The lower triangular T whose rows make orthonormal columns from those of the basis. So TᵀT
    /// is the inverse of their Gram matrix.
    pub(super) fn whitening(&self) -> Mat<f64> {
        let mut whitening = Mat::zeros(self.basis.len(), self.basis.len());
        for Band { earlier, own } in &self.bands {
            let (size, first) = earlier.shape();
            whitening
                .submatrix_mut(first, 0, size, first)
                .copy_from(-earlier);
            whitening
                .submatrix_mut(first, first, size, size)
                .copy_from(own);
        }
        whitening
    }

    /// The coordinates of every column along those orthonormal ones: the R of a QR factorization.
    pub(super) fn factor(&self) -> Mat<f64> {
        let rank = self.basis.len();
        let mut lower = Mat::zeros(rank, rank);
        invert_lower_triangular(lower.as_mut(), self.whitening().as_ref(), parallelism(rank));
        let mut weights = Mat::zeros(rank, self.rules.noise.len());
        (self.basis.iter().enumerate()).for_each(|(k, &column)| weights[(k, column)] = 1.0);
        for regressed in self.dependent.iter().chain(&self.pending) {
            for (k, weight) in regressed.weights.iter().enumerate() {
                weights[(k, regressed.column)] = weight.leading();
            }
        }
        product(lower.transpose(), weights.as_ref())
    }

    /// The norm of the rounding in a column's residual.
    pub(super) fn noise_of(&self, regressed: &Regressed) -> f64 {
        let terms = regressed
            .weights
            .iter()
            .zip(&self.basis)
            .map(|(weight, &column)| weight.leading() * self.rules.noise[column]);
        (self.rules.noise[regressed.column].powi(2) + terms.map(|term| term * term).sum::<f64>())
            .sqrt()
    }

    /// Moves the pending columns that are only rounding, or all once the rank is full, to the
    /// dependent ones. What `beside` holds for them is dropped.
    fn set_aside<T>(&mut self, beside: &mut Vec<T>) {
        let pending = std::mem::take(&mut self.pending);
        for (regressed, item) in pending.into_iter().zip(std::mem::take(beside)) {
            let is_rounding = self.is_saturated(0)
                || regressed.squares.leading() <= self.noise_of(&regressed).powi(2);
            if is_rounding && !self.is_target(&regressed) {
                self.dependent.push(regressed);
            } else {
                self.pending.push(regressed);
                beside.push(item);
            }
        }
    }

    /// Picks up to `most` of the first `candidates` pending columns, and always at least one.
    fn next_stage(
        &self,
        at: &(impl Fn(usize, usize) -> Wide + Sync),
        candidates: usize,
        most: usize,
    ) -> Stage {
        // How far a stage may inflate a variance. The inverse loses as many bits, and each further
        // stage costs a large problem much work in wide numbers.
        let inflation = if candidates <= 64 {
            2f64.powi(14)
        } else {
            2f64.powi(26)
        };
        let par = parallelism(candidates);
        let units: Vec<_> = self
            .pending
            .iter()
            .map(|column| column.squares.leading().sqrt().recip())
            .collect();
        let mut factor = Mat::<f64>::identity(candidates, candidates);
        for row in 0..candidates {
            (0..row).for_each(|column| {
                factor[(row, column)] = at(row, column).leading() * units[row] * units[column]
            });
        }
        let (mut order, mut back) = (vec![0usize; candidates], vec![0; candidates]);
        let mut memory = MemBuffer::new(pivoted::cholesky_in_place_scratch::<usize, f64>(
            candidates,
            par,
            Default::default(),
        ));
        let stack = MemStack::new(&mut memory);
        let rank = pivoted::cholesky_in_place(
            factor.as_mut(),
            &mut order,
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
        // Row k of the inverse makes pivot k's residual, of norm 1, from the pivots before it.
        let (mut inflations, mut noises) = (vec![0.0; size], vec![0.0; size]);
        for (k, &pivot) in order[..size].iter().enumerate() {
            let noise = self.noise_of(&self.pending[pivot]);
            for row in k..size {
                inflations[row] += inverse[(row, k)].powi(2);
                inverse[(row, k)] *= units[pivot];
                noises[row] += (inverse[(row, k)] * noise).powi(2);
            }
        }
        let size = (1..size)
            .find(|&k| inflations[k] > inflation || noises[k] >= 1.0)
            .unwrap_or(size);
        order.truncate(size);
        inverse.truncate(size, size);
        Stage {
            pivots: order,
            inverse,
        }
    }

    /// Moves a stage's pivots to the basis, and returns the Gram matrix of what stays pending.
    fn eliminate(
        &mut self,
        at: &(impl Fn(usize, usize) -> Wide + Sync),
        stage: Stage,
    ) -> Symmetric {
        let pivots = &stage.pivots;
        let mut is_pivot = vec![false; self.pending.len()];
        pivots.iter().for_each(|&pivot| is_pivot[pivot] = true);
        let others: Vec<_> = (0..self.pending.len())
            .filter(|&place| !is_pivot[place])
            .collect();
        // With as many pivots as rows all other columns depend on them. If they are many, their
        // weights, which only choose among equally good fits, are left unrefined.
        let is_hurried =
            self.is_saturated(pivots.len()) && others.len() * pivots.len().pow(2) > PATIENCE;

        let residual = |row: usize, column: usize, weights: &[Wide]| {
            let mut sum = at(row, column);
            pivots
                .iter()
                .zip(weights)
                .for_each(|(&pivot, &weight)| sum.add_product(at(row, pivot), -weight));
            sum.normalized()
        };
        let regress = |&place: &usize| {
            let steps = if is_hurried && !self.is_target(&self.pending[place]) {
                1
            } else {
                MOST_STEPS
            };
            let weights = stage.solve(at, place, steps);
            let mut regressed = self.pending[place].clone();
            for (&pivot, &weight) in pivots.iter().zip(&weights) {
                let earlier = regressed
                    .weights
                    .iter_mut()
                    .zip(&self.pending[pivot].weights);
                earlier.for_each(|(sum, &theirs)| sum.add_product(theirs, -weight));
            }
            regressed
                .weights
                .iter_mut()
                .for_each(|weight| *weight = weight.normalized());
            regressed.weights.extend(&weights);
            regressed.squares = residual(place, place, &weights);
            (regressed, (place, weights))
        };
        let (pending, mut solved): (Vec<_>, Vec<_>) = others.par_iter().map(regress).unzip();

        self.add_band(pivots, stage.inverse);
        self.basis
            .extend(pivots.iter().map(|&pivot| self.pending[pivot].column));
        self.pending = pending;
        self.set_aside(&mut solved);
        let row = |(index, (row, _)): (usize, &(usize, _))| {
            solved[..=index]
                .iter()
                .map(|(column, weights)| residual(*row, *column, weights))
                .collect()
        };
        Symmetric(solved.par_iter().enumerate().map(row).collect())
    }

    /// The inverse Gram matrix is a sum of one positive term for each stage, so nothing cancels.
    fn add_band(&mut self, pivots: &[usize], own: Mat<f64>) {
        let weights = Mat::from_fn(pivots.len(), self.basis.len(), |k, earlier| {
            self.pending[pivots[k]].weights[earlier].leading()
        });
        let earlier = product(own.as_ref(), weights.as_ref());
        self.variances
            .iter_mut()
            .zip(earlier.col_iter())
            .for_each(|(sum, column)| *sum += column.squared_norm_l2());
        self.variances
            .extend(own.col_iter().map(|column| column.squared_norm_l2()));
        self.bands.push(Band { earlier, own });
    }
}

impl Stage {
    /// The coefficients of a pending column on the pivots, refined for up to `steps` steps.
    fn solve(
        &self,
        at: &(impl Fn(usize, usize) -> Wide + Sync),
        place: usize,
        steps: usize,
    ) -> Vec<Wide> {
        let Self { pivots, inverse } = self;
        let mut weights = vec![Wide::default(); pivots.len()];
        // What is left of each pivot's equation, in the order of the matrix.
        let mut sorted: Vec<_> = (0..pivots.len()).collect();
        sorted.sort_by_key(|&k| pivots[k]);
        let mut rest: Vec<_> = sorted.iter().map(|&k| at(pivots[k], place)).collect();
        let goal = at(place, place).leading().abs() * 2f64.powi(-2 * REFINED_BITS);
        for step in 1..=steps {
            let mut half = vec![0.0; pivots.len()];
            for (&k, rest) in sorted.iter().zip(&rest) {
                let (rest, column) = (rest.leading(), &inverse.col_as_slice(k)[k..]);
                half[k..]
                    .iter_mut()
                    .zip(column)
                    .for_each(|(sum, entry)| *sum += entry * rest);
            }
            let back = |k: usize| {
                inverse.col_as_slice(k)[k..]
                    .iter()
                    .zip(&half[k..])
                    .map(|(a, b)| a * b)
                    .sum::<f64>()
            };
            let change: Vec<_> = (0..pivots.len()).map(back).collect();
            weights
                .iter_mut()
                .zip(&change)
                .for_each(|(weight, &change)| weight.add(change));
            // The squares of `half` are those by which the change moved the fitted values.
            if step == steps || half.iter().map(|x| x * x).sum::<f64>() <= goal {
                break;
            }
            // A band of rows reads either triangle in runs.
            let steps_back: Vec<_> = sorted.iter().map(|&k| -change[k]).collect();
            let bands = rest
                .par_chunks_mut(Wide::LANES)
                .zip(sorted.par_chunks(Wide::LANES));
            bands.for_each(|(rest, band)| {
                let term = |row: usize, k: usize| at(pivots[band[row]], pivots[sorted[k]]);
                Wide::add_dot_products(rest, term, &steps_back);
            });
        }
        weights.into_iter().map(Wide::normalized).collect()
    }
}
