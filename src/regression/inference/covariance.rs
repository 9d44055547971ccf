//! The variances and the joint test that follow from a sandwich covariance V M V.
//!
//! V is the inverse of the Gram matrix XᵀX. M is the Gram matrix of the *scores*, which are the
//! rows of X, each times its residual. M is held in long floats, of about 200 bits. The covariance
//! itself is never formed.

use faer::Mat;
use rayon::prelude::*;

use crate::field::LongFloat;
use crate::regression::solve::elimination::{Elimination, EliminationOptions, FirstColumn};
use crate::regression::solve::normal::NormalEquations;
use crate::regression::solve::stage::product;
use crate::regression::symmetric::{Symmetric, add_matrix_times_vector};

/// A sum in `f64` may cancel by this factor and keep 11 digits. Beyond it, the sum is done again in
/// long floats.
const MAX_F64_CANCELLATION: f64 = 1e5;

/// Returns vᵀMv for each column v of `vectors`, where M is `matrix`. `vectors` must be square.
pub(super) fn quadratic_forms(matrix: &Symmetric, vectors: &Mat<f64>) -> Vec<f64> {
    let size = matrix.size();
    let rounded = Mat::from_fn(size, size, |row, at| matrix.at(row, at).leading());
    let products = product(rounded.as_ref(), vectors.as_ref());
    let quadratic_form = |at: usize| {
        let vector = vectors.col_as_slice(at);
        let terms = vector.iter().zip(products.col_as_slice(at));
        let in_f64: f64 = terms.map(|(a, b)| a * b).sum();
        let diagonal_terms: f64 = (0..size).map(|k| vector[k].powi(2) * rounded[(k, k)]).sum();
        if diagonal_terms <= MAX_F64_CANCELLATION * in_f64 {
            return in_f64;
        }
        let mut exact_product = vec![LongFloat::default(); size];
        let mut sum = LongFloat::default();
        add_matrix_times_vector(&mut exact_product, |row| &matrix.0[row], vector);
        (exact_product.iter().zip(vector)).for_each(|(&it, &factor)| sum.add_scaled(it, factor));
        sum.to_f64().max(0.0)
    };
    (0..size).into_par_iter().map(quadratic_form).collect()
}

/// Returns Wald's statistic for the hypothesis that the coefficients of all features are zero, or
/// NaN if the scores are linearly dependent. `scores` is M for the independent columns.
///
/// For centred columns the coefficients are w = Vg, with g = Xᵀy. So the statistic wᵀ(VMV)⁻¹w
/// equals gᵀM⁻¹g. If M is given g as a last row and column, that is the amount by which elimination
/// reduces the last diagonal entry.
pub(super) fn wald_statistic(
    equations: &NormalEquations,
    mut scores: Symmetric,
    target: usize,
) -> f64 {
    let gram = equations.gram();
    let basis = &equations.elimination.basis;
    let with_target = |&column: &usize| match equations.intercept {
        true => gram.centred(column, target),
        false => gram.at(column, target),
    };
    let mut last_row: Vec<_> = basis.iter().map(with_target).collect();
    let squares: Vec<_> = (0..basis.len())
        .map(|k| scores.at(k, k).leading())
        .collect();
    // Any diagonal entry would do. One of about the result's size tells the refinement when to
    // stop.
    let terms = last_row
        .iter()
        .zip(&squares)
        .filter(|(_, squares)| **squares > 0.0);
    let last_diagonal = LongFloat::from(
        terms
            .map(|(it, squares)| it.leading().powi(2) / squares)
            .sum::<f64>(),
    );
    last_row.push(last_diagonal);
    scores.0.push(last_row);
    // The scores hold residuals, which cancellation leaves with fewer digits than the data.
    let rounding = equations.moments.precision.warning_threshold().powi(2);
    let noise = squares.iter().map(|squares| squares.sqrt() * rounding);
    let options = EliminationOptions {
        noise: noise.chain([0.0]).collect(),
        first_column: if equations.intercept {
            FirstColumn::Ignored
        } else {
            FirstColumn::Ordinary
        },
        targets: 1,
        max_rank: usize::MAX,
    };
    let elimination = Elimination::run(&scores, options);
    match elimination.dependent.is_empty() {
        true => last_diagonal
            .plus(-elimination.targets()[0].squares)
            .to_f64(),
        false => f64::NAN,
    }
}
