//! Solves least squares from a Gram matrix that is known to 200 bits, and finds its rank.
//!
//! The matrix is held in *long floats*, each the sum of four `f64`. Columns are eliminated in
//! *stages*. A stage picks as *pivots* all columns that a Cholesky factorization in `f64` handles
//! accurately. It regresses the other columns on them by iterative refinement, and passes on the
//! Gram matrix of the residuals. The pivots of all stages form the *basis*. A column whose residual
//! is no larger than its *noise*, the rounding error that it may hold, is *dependent*.
//!
//! Ordinary data needs one stage after the intercept's. So the cubic work is done in `f64`, and
//! only quadratic work in long floats. A target is one more column, which is never a pivot.

use faer::Mat;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use rayon::prelude::*;

use super::stage::{Candidate, Effort, PendingGram, Stage, parallelism, product};
use crate::field::LongFloat;
use crate::regression::symmetric::{Symmetric, add_multiple, float_parts, normalize};
use crate::simd::vectorized;

/// The most multiply-adds of long floats that one refinement step may take for all dependent
/// columns together. This many take about a second.
const MAX_REFINEMENT_WORK: usize = 100_000_000;

/// The role of column 0 of the Gram matrix.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FirstColumn {
    /// It is the ones of an intercept. They are eliminated first, which centres the other columns.
    Intercept,
    /// It is a column of ones that takes no part in the fit.
    Ignored,
    /// It is a column like the others.
    Ordinary,
}

/// What an elimination needs to know besides the Gram matrix.
#[derive(Clone)]
pub(crate) struct EliminationOptions {
    /// For each column, the norm of the rounding error that it may hold.
    pub noise: Vec<f64>,
    pub first_column: FirstColumn,
    /// How many of the last columns are targets, which are only regressed on the others.
    pub targets: usize,
    /// A known bound on the rank, such as the number of rows. Rounding could make the rank seem
    /// higher.
    pub max_rank: usize,
}

/// The regression of one column on the basis.
#[derive(Clone)]
pub(crate) struct ColumnFit {
    pub column: usize,
    /// The coefficients on the first columns of the basis. Columns that joined the basis after this
    /// one was found dependent have none.
    pub coefficients: Vec<LongFloat>,
    /// The sum of the squared residuals.
    pub squares: LongFloat,
}

/// The state of an elimination, and in the end its result.
pub(crate) struct Elimination {
    pub options: EliminationOptions,
    /// The independent columns, in the order in which they were eliminated.
    pub basis: Vec<usize>,
    /// The diagonal of the inverse of the basis's Gram matrix. Times the variance of the noise in a
    /// target, these are the variances of its coefficients.
    pub variances: Vec<f64>,
    /// The columns that the basis explains to within rounding.
    pub dependent: Vec<ColumnFit>,
    /// The columns that are neither in the basis nor dependent yet. In the end only the targets are
    /// left.
    pending: Vec<ColumnFit>,
    /// The rows of [`Self::whitening`] that each stage contributed.
    whitening_rows: Vec<WhiteningRows>,
}

/// One stage's rows of [`Elimination::whitening`].
struct WhiteningRows {
    /// The entries in the columns of earlier stages, negated.
    earlier: Mat<f64>,
    /// The entries in the stage's own columns.
    own: Mat<f64>,
}

impl Elimination {
    /// Eliminates all columns but the targets.
    pub(crate) fn run(gram: &Symmetric, options: EliminationOptions) -> Self {
        let EliminationOptions {
            first_column,
            targets,
            max_rank,
            ..
        } = options;
        let mut places: Vec<_> =
            (usize::from(first_column == FirstColumn::Ignored)..gram.size()).collect();
        let initial_fit = |&column: &usize| ColumnFit {
            column,
            coefficients: Vec::new(),
            squares: gram.at(column, column),
        };
        let pending = places.iter().map(initial_fit).collect();
        let mut state = Self {
            options,
            whitening_rows: Vec::new(),
            basis: Vec::new(),
            variances: Vec::new(),
            dependent: Vec::new(),
            pending,
        };
        state.remove_dependent(&mut places);

        // From here on, `places` holds the index of each pending column in the current matrix.
        let mut residual: Option<Symmetric> = None;
        while state.pending.len() > targets {
            let matrix = PendingGram {
                matrix: residual.as_ref().unwrap_or(gram),
                places: &places,
            };
            let candidates = if first_column == FirstColumn::Intercept && state.basis.is_empty() {
                1
            } else {
                places.len() - targets
            };
            let candidate = |fit: &ColumnFit| Candidate {
                norm: fit.squares.leading().sqrt(),
                noise: state.residual_noise(fit),
            };
            let candidates: Vec<_> = state.pending[..candidates].iter().map(candidate).collect();
            let stage = Stage::new(matrix, &candidates, max_rank - state.basis.len());
            let next = state.eliminate(matrix, stage);
            places = (0..next.0.len()).collect();
            residual = Some(next);
        }
        state
    }

    /// Returns the regression of each target on the whole basis.
    pub(crate) fn targets(&self) -> &[ColumnFit] {
        &self.pending
    }

    fn is_target(&self, fit: &ColumnFit) -> bool {
        fit.column + self.options.targets >= self.options.noise.len()
    }

    /// Returns whether `more` further pivots would bring the basis to the highest possible rank.
    fn reaches_max_rank(&self, more: usize) -> bool {
        self.basis.len() + more == self.options.max_rank
    }

    /// Returns the lower triangular T for which the columns of B·Tᵀ are orthonormal, where B is the
    /// table of the basis's columns. So TᵀT is the inverse of their Gram matrix.
    pub(crate) fn whitening(&self) -> Mat<f64> {
        let mut whitening = Mat::zeros(self.basis.len(), self.basis.len());
        for WhiteningRows { earlier, own } in &self.whitening_rows {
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

    /// Returns the coordinates of every column along the orthonormal columns that
    /// [`Self::whitening`] makes. This is the R of a QR factorization of the table.
    pub(crate) fn factor(&self) -> Mat<f64> {
        let rank = self.basis.len();
        let mut lower = Mat::zeros(rank, rank);
        invert_lower_triangular(lower.as_mut(), self.whitening().as_ref(), parallelism(rank));
        let mut coefficients = Mat::zeros(rank, self.options.noise.len());
        (self.basis.iter().enumerate()).for_each(|(k, &column)| coefficients[(k, column)] = 1.0);
        for fit in self.dependent.iter().chain(&self.pending) {
            for (k, coefficient) in fit.coefficients.iter().enumerate() {
                coefficients[(k, fit.column)] = coefficient.leading();
            }
        }
        product(lower.transpose(), coefficients.as_ref())
    }

    /// Returns the norm of the rounding error that a column's residual may hold.
    pub(crate) fn residual_noise(&self, fit: &ColumnFit) -> f64 {
        let terms = fit
            .coefficients
            .iter()
            .zip(&self.basis)
            .map(|(coefficient, &column)| coefficient.leading() * self.options.noise[column]);
        (self.options.noise[fit.column].powi(2) + terms.map(|term| term * term).sum::<f64>()).sqrt()
    }

    /// Moves a pending column to the dependent ones if its residual is only noise, or if the rank
    /// can grow no further. Targets stay. `companions` has an item for each pending column, and
    /// loses those of the columns that are moved.
    fn remove_dependent<T>(&mut self, companions: &mut Vec<T>) {
        let pending = std::mem::take(&mut self.pending);
        for (fit, item) in pending.into_iter().zip(std::mem::take(companions)) {
            let is_dependent = self.reaches_max_rank(0)
                || fit.squares.leading() <= self.residual_noise(&fit).powi(2);
            if is_dependent && !self.is_target(&fit) {
                self.dependent.push(fit);
            } else {
                self.pending.push(fit);
                companions.push(item);
            }
        }
    }

    /// Moves a stage's pivots to the basis, and returns the Gram matrix of what stays pending.
    fn eliminate(&mut self, matrix: PendingGram, stage: Stage) -> Symmetric {
        let pivots = &stage.pivots;
        let mut is_pivot = vec![false; self.pending.len()];
        pivots.iter().for_each(|&pivot| is_pivot[pivot] = true);
        let others: Vec<_> = (0..self.pending.len())
            .filter(|&place| !is_pivot[place])
            .collect();
        // With as many pivots as rows, all other columns depend on them. The coefficients of those
        // columns only choose among equally good fits, so if there are many they are left
        // unrefined.
        let skips_refinement = self.reaches_max_rank(pivots.len())
            && others.len() * pivots.len().pow(2) > MAX_REFINEMENT_WORK;

        let regress = |&place: &usize| {
            let effort = match skips_refinement && !self.is_target(&self.pending[place]) {
                true => Effort::Unrefined,
                false => Effort::Refined,
            };
            let coefficients = stage.solve(place, effort);
            let mut fit = self.pending[place].clone();
            for (&pivot, &coefficient) in pivots.iter().zip(&coefficients) {
                let earlier = fit
                    .coefficients
                    .iter_mut()
                    .zip(&self.pending[pivot].coefficients);
                earlier.for_each(|(sum, &theirs)| sum.add_product(theirs, -coefficient));
            }
            normalize(&mut fit.coefficients);
            fit.coefficients.extend(&coefficients);
            let mut squares = matrix.at(place, place);
            for (&pivot, &coefficient) in pivots.iter().zip(&coefficients) {
                squares.add_product(matrix.at(place, pivot), -coefficient);
            }
            fit.squares = squares.normalized();
            (fit, (place, coefficients))
        };
        let (pending, mut solved): (Vec<_>, Vec<_>) = others.par_iter().map(regress).unzip();

        self.add_whitening_rows(pivots, stage.inverse);
        self.basis
            .extend(pivots.iter().map(|&pivot| self.pending[pivot].column));
        self.pending = pending;
        self.remove_dependent(&mut solved);
        let (places, coefficients): (Vec<_>, Vec<_>) = solved.into_iter().unzip();
        let on_pivot = |k: usize| {
            coefficients
                .iter()
                .map(|coefficients| coefficients[k])
                .collect()
        };
        let on_pivots: Vec<Vec<_>> = (0..pivots.len()).map(on_pivot).collect();
        Symmetric::from_rows(places.len(), |index| {
            let row = places[index];
            let mut entries: Vec<_> = places[..=index]
                .iter()
                .map(|&at| matrix.at(row, at))
                .collect();
            vectorized(
                #[inline(always)]
                || {
                    for (&pivot, coefficients) in pivots.iter().zip(&on_pivots) {
                        for part in float_parts(matrix.at(row, pivot)) {
                            if part != 0.0 {
                                add_multiple(&mut entries, coefficients, -part);
                            }
                        }
                    }
                    normalize(&mut entries);
                },
            );
            entries
        })
    }

    /// Records a stage's rows of [`Self::whitening`], and updates the variances. Each stage adds a
    /// positive term to those, so nothing cancels.
    fn add_whitening_rows(&mut self, pivots: &[usize], own: Mat<f64>) {
        let coefficients = Mat::from_fn(pivots.len(), self.basis.len(), |k, earlier| {
            self.pending[pivots[k]].coefficients[earlier].leading()
        });
        let earlier = product(own.as_ref(), coefficients.as_ref());
        self.variances
            .iter_mut()
            .zip(earlier.col_iter())
            .for_each(|(sum, column)| *sum += column.squared_norm_l2());
        self.variances
            .extend(own.col_iter().map(|column| column.squared_norm_l2()));
        self.whitening_rows.push(WhiteningRows { earlier, own });
    }
}
