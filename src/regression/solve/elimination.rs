//! Least squares from a Gram matrix that is known to 200 bits.
//!
//! Columns are eliminated in stages. A stage takes all columns that a Cholesky factorization in
//! `f64` can be trusted with, regresses the others on them by iterative refinement, and passes the
//! Gram matrix of the residuals on. Ordinary data needs one stage after the intercept's, so the
//! cubic work is done in `f64`, and only quadratic work in long floats. A target is one more
//! column, which is never a pivot.

use faer::Mat;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use rayon::prelude::*;

use super::stage::{Candidate, Effort, Pending, Stage, parallelism, product};
use crate::field::LongFloat;
use crate::regression::symmetric::{Symmetric, add_multiple, normalize, parts};
use crate::simd::vectorized;

/// The multiply-adds of long floats of one refinement step for all dependent columns that take about a second.
const PATIENCE: usize = 100_000_000;

/// What column 0 is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ones {
    /// The ones of an intercept. They are eliminated first, which centres the others.
    Fitted,
    /// Ones that take no part.
    Ignored,
    /// A column like the others.
    Absent,
}

#[derive(Clone)]
pub(crate) struct Rules {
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
pub(crate) struct Regressed {
    pub column: usize,
    pub weights: Vec<LongFloat>,
    /// The sum of its squared residuals.
    pub squares: LongFloat,
}

pub(crate) struct Elimination {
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

impl Elimination {
    pub(crate) fn run(gram: &Symmetric, rules: Rules) -> Self {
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
            let matrix = Pending {
                matrix: residual.as_ref().unwrap_or(gram),
                places: &places,
            };
            let candidates = if ones == Ones::Fitted && state.basis.is_empty() {
                1
            } else {
                places.len() - targets
            };
            let candidate = |regressed: &Regressed| Candidate {
                norm: regressed.squares.leading().sqrt(),
                noise: state.noise_of(regressed),
            };
            let candidates: Vec<_> = state.pending[..candidates].iter().map(candidate).collect();
            let stage = Stage::new(matrix, &candidates, most_rank - state.basis.len());
            let next = state.eliminate(matrix, stage);
            places = (0..next.0.len()).collect();
            residual = Some(next);
        }
        state
    }

    pub(crate) fn targets(&self) -> &[Regressed] {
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
    pub(crate) fn whitening(&self) -> Mat<f64> {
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
    pub(crate) fn factor(&self) -> Mat<f64> {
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
    pub(crate) fn noise_of(&self, regressed: &Regressed) -> f64 {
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

    /// Moves a stage's pivots to the basis, and returns the Gram matrix of what stays pending.
    fn eliminate(&mut self, matrix: Pending, stage: Stage) -> Symmetric {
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

        let regress = |&place: &usize| {
            let effort = match is_hurried && !self.is_target(&self.pending[place]) {
                true => Effort::Floats,
                false => Effort::Refined,
            };
            let weights = stage.solve(place, effort);
            let mut regressed = self.pending[place].clone();
            for (&pivot, &weight) in pivots.iter().zip(&weights) {
                let earlier = regressed
                    .weights
                    .iter_mut()
                    .zip(&self.pending[pivot].weights);
                earlier.for_each(|(sum, &theirs)| sum.add_product(theirs, -weight));
            }
            normalize(&mut regressed.weights);
            regressed.weights.extend(&weights);
            let mut squares = matrix.at(place, place);
            for (&pivot, &weight) in pivots.iter().zip(&weights) {
                squares.add_product(matrix.at(place, pivot), -weight);
            }
            regressed.squares = squares.normalized();
            (regressed, (place, weights))
        };
        let (pending, mut solved): (Vec<_>, Vec<_>) = others.par_iter().map(regress).unzip();

        self.add_band(pivots, stage.inverse);
        self.basis
            .extend(pivots.iter().map(|&pivot| self.pending[pivot].column));
        self.pending = pending;
        self.set_aside(&mut solved);
        let (places, weights): (Vec<_>, Vec<_>) = solved.into_iter().unzip();
        let on_pivot = |k: usize| weights.iter().map(|weights| weights[k]).collect();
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
                    for (&pivot, weights) in pivots.iter().zip(&on_pivots) {
                        for part in parts(matrix.at(row, pivot)) {
                            if part != 0.0 {
                                add_multiple(&mut entries, weights, -part);
                            }
                        }
                    }
                    normalize(&mut entries);
                },
            );
            entries
        })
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
