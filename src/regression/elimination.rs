//! Least squares from a Gram matrix that is known to 200 bits.
//!
//! Columns are eliminated in levels. A level takes all columns that a Cholesky factorization in
//! `f64` can be trusted with, regresses the others on them by iterative refinement, and passes the
//! Gram matrix of the residuals on. Ordinary data needs one level after the intercept's, so the
//! cubic work is done in `f64`, and only quadratic work in wide numbers. The target is one more
//! column, which is never a pivot.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt_pivoting::factor as pivoted;
use faer::{Mat, Par};
use rayon::prelude::*;

use crate::field::Wide;

/// The lower triangle of a symmetric matrix, row by row.
#[derive(Clone)]
pub(super) struct Symmetric(pub Vec<Vec<Wide>>);

impl Symmetric {
    #[inline(always)]
    pub(super) fn at(&self, row: usize, column: usize) -> Wide {
        self.0[row.max(column)][row.min(column)]
    }
}

/// A column, and its coefficients on the basis as it was when the column was last regressed.
#[derive(Clone)]
pub(super) struct Regressed {
    pub column: usize,
    pub weights: Vec<Wide>,
    /// The sum of its squared residuals.
    pub squares: Wide,
}

pub(super) struct Elimination<'a> {
    /// For each column, a norm below which differences are rounding.
    noise: &'a [f64],
    /// The independent columns.
    pub basis: Vec<usize>,
    /// The diagonal of the inverse of their Gram matrix.
    pub variances: Vec<f64>,
    /// The columns that the basis explains to within rounding.
    pub dependent: Vec<Regressed>,
    /// The columns that are in neither list yet. In the end, the target alone.
    pending: Vec<Regressed>,
}

/// The pivots of a level, as places among the pending columns, and the inverse of their factor.
struct Level {
    pivots: Vec<usize>,
    /// `L⁻¹` for the pivots' Gram matrix `L Lᵀ`.
    inverse: Mat<f64>,
}

/// Threads make the last bits depend on their number, so small problems do without.
fn parallelism(size: usize) -> Par {
    if size < 1000 { Par::Seq } else { Par::rayon(0) }
}

impl<'a> Elimination<'a> {
    /// Regresses the last column on the others. Column 0 comes first if `intercept`, and else is
    /// left out. The rank is at most `most`.
    pub(super) fn run(gram: &Symmetric, noise: &'a [f64], intercept: bool, most: usize) -> Self {
        let mut places: Vec<_> = (usize::from(!intercept)..noise.len()).collect();
        let untouched = |&column: &usize| Regressed {
            column,
            weights: Vec::new(),
            squares: gram.at(column, column),
        };
        let pending = places.iter().map(untouched).collect();
        let mut state = Self {
            noise,
            basis: Vec::new(),
            variances: Vec::new(),
            dependent: Vec::new(),
            pending,
        };
        state.set_aside(&mut places, false);

        // `places` says where each pending column stands in the current matrix.
        let mut residual: Option<Symmetric> = None;
        while state.pending.len() > 1 {
            let matrix = residual.as_ref().unwrap_or(gram);
            let at = |row: usize, column: usize| matrix.at(places[row], places[column]);
            let candidates = if intercept && state.basis.is_empty() {
                1
            } else {
                places.len() - 1
            };
            let level = state.factor(&at, candidates, most - state.basis.len());
            let next = state.eliminate(&at, &level, most);
            places = (0..next.0.len()).collect();
            residual = Some(next);
        }
        state
    }

    pub(super) fn target(&self) -> &Regressed {
        &self.pending[0]
    }

    /// The norm of the rounding in a column's residual.
    pub(super) fn noise_of(&self, regressed: &Regressed) -> f64 {
        let terms = regressed
            .weights
            .iter()
            .zip(&self.basis)
            .map(|(weight, &column)| weight.leading() * self.noise[column]);
        (self.noise[regressed.column].powi(2) + terms.map(|term| term * term).sum::<f64>()).sqrt()
    }

    /// Moves the pending columns that are only rounding, or `all`, to the dependent ones. What
    /// `beside` holds for them is dropped.
    fn set_aside<T>(&mut self, beside: &mut Vec<T>, all: bool) {
        let pending = std::mem::take(&mut self.pending);
        for (regressed, item) in pending.into_iter().zip(std::mem::take(beside)) {
            let is_rounding =
                all || regressed.squares.leading() <= self.noise_of(&regressed).powi(2);
            if is_rounding && regressed.column + 1 < self.noise.len() {
                self.dependent.push(regressed);
            } else {
                self.pending.push(regressed);
                beside.push(item);
            }
        }
    }

    /// Picks up to `most` of the first `candidates` pending columns, and always at least one.
    fn factor(
        &self,
        at: &(impl Fn(usize, usize) -> Wide + Sync),
        candidates: usize,
        most: usize,
    ) -> Level {
        // How far a level may inflate a variance. The inverse loses as many bits, and each further
        // level costs a large problem much work in wide numbers.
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
        faer::linalg::triangular_inverse::invert_lower_triangular(
            inverse.as_mut(),
            factor.get(..size, ..size),
            par,
        );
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
        Level {
            pivots: order,
            inverse,
        }
    }

    /// Moves a level's pivots to the basis, and returns the Gram matrix of what stays pending.
    fn eliminate(
        &mut self,
        at: &(impl Fn(usize, usize) -> Wide + Sync),
        level: &Level,
        most: usize,
    ) -> Symmetric {
        let pivots = &level.pivots;
        let mut is_pivot = vec![false; self.pending.len()];
        pivots.iter().for_each(|&pivot| is_pivot[pivot] = true);
        let others: Vec<_> = (0..self.pending.len())
            .filter(|&place| !is_pivot[place])
            .collect();
        // With as many pivots as rows all other columns depend on them. If they are many, their
        // weights, which only choose among equally good fits, are left unrefined.
        let is_saturated = self.basis.len() + pivots.len() == most;
        let is_hurried = is_saturated && others.len() * pivots.len().pow(2) > 100_000_000;

        let residual = |row: usize, column: usize, weights: &[Wide]| {
            let mut sum = at(row, column);
            pivots
                .iter()
                .zip(weights)
                .for_each(|(&pivot, &weight)| sum.add_product(at(row, pivot), -weight));
            sum.normalized()
        };
        let regress = |&place: &usize| {
            let steps = if is_hurried && place + 1 < self.pending.len() {
                1
            } else {
                24
            };
            let weights = level.solve(at, place, steps);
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

        self.add_variances(level);
        self.basis
            .extend(pivots.iter().map(|&pivot| self.pending[pivot].column));
        self.pending = pending;
        self.set_aside(&mut solved, is_saturated);
        let row = |(index, (row, _)): (usize, &(usize, _))| {
            solved[..=index]
                .iter()
                .map(|(column, weights)| residual(*row, *column, weights))
                .collect()
        };
        Symmetric(solved.par_iter().enumerate().map(row).collect())
    }

    /// The inverse Gram matrix is a sum of one positive term for each level, so nothing cancels.
    fn add_variances(&mut self, Level { pivots, inverse }: &Level) {
        let weights = Mat::from_fn(pivots.len(), self.basis.len(), |k, earlier| {
            self.pending[pivots[k]].weights[earlier].leading()
        });
        let mut spread = Mat::zeros(pivots.len(), self.basis.len());
        faer::linalg::matmul::matmul(
            &mut spread,
            faer::Accum::Replace,
            inverse,
            weights,
            1.0,
            parallelism(pivots.len()),
        );
        self.variances
            .iter_mut()
            .zip(spread.col_iter())
            .for_each(|(sum, column)| *sum += column.squared_norm_l2());
        self.variances
            .extend(inverse.col_iter().map(|column| column.squared_norm_l2()));
    }
}

impl Level {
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
        let goal = at(place, place).leading().abs() * 2f64.powi(-2 * 180);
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
