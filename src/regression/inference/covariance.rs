//! The variances and the joint test that follow from a sandwich covariance V M V.
//!
//! V is the inverse of the Gram matrix XᵀX. M is the Gram matrix of the *scores*, which are the
//! rows of X, each times its residual. M is held in long floats, of about 200 bits. The covariance
//! itself is never formed.

use faer::Mat;
use rayon::prelude::*;

use crate::field::LongFloat;
use crate::regression::solve::elimination::{Elimination, Ones, Rules};
use crate::regression::solve::normal::NormalEquations;
use crate::regression::solve::stage::product;
use crate::regression::symmetric::{Symmetric, add_image};

/// A sum in `f64` may cancel by this factor and keep 11 digits. Past it, long floats take over.
const CANCELLATION: f64 = 1e5;

/// vᵀMv for each column v of `vectors`.
pub(super) fn quadratic_forms(matrix: &Symmetric, vectors: &Mat<f64>) -> Vec<f64> {
    let size = matrix.size();
    let rounded = Mat::from_fn(size, size, |row, at| matrix.at(row, at).leading());
    let images = product(rounded.as_ref(), vectors.as_ref());
    let form = |at: usize| {
        let vector = vectors.col_as_slice(at);
        let terms = vector.iter().zip(images.col_as_slice(at));
        let quick: f64 = terms.map(|(a, b)| a * b).sum();
        let uncancelled: f64 = (0..size).map(|k| vector[k].powi(2) * rounded[(k, k)]).sum();
        if uncancelled <= CANCELLATION * quick {
            return quick;
        }
        let mut image = vec![LongFloat::default(); size];
        let mut form = LongFloat::default();
        add_image(&mut image, |row| &matrix.0[row], vector);
        (image.iter().zip(vector)).for_each(|(&it, &factor)| form.add_scaled(it, factor));
        form.to_f64().max(0.0)
    };
    (0..size).into_par_iter().map(form).collect()
}

/// Wald's statistic for all features' coefficients being zero, or NaN if the scores are dependent.
///
/// For centred columns w = Vg, with g = Xᵀy. So wᵀ(VMV)⁻¹w is gᵀM⁻¹g, which is what the elimination
/// takes from a last column that has these products with the others.
pub(super) fn wald(equations: &NormalEquations, mut scores: Symmetric, target: usize) -> f64 {
    let gram = equations.gram();
    let basis = &equations.elimination.basis;
    let with_target = |&column: &usize| match equations.intercept {
        true => gram.centred(column, target),
        false => gram.at(column, target),
    };
    let mut last: Vec<_> = basis.iter().map(with_target).collect();
    let squares: Vec<_> = (0..basis.len())
        .map(|k| scores.at(k, k).leading())
        .collect();
    // Any diagonal entry would do. One of the result's size tells the refinement when to stop.
    let terms = last
        .iter()
        .zip(&squares)
        .filter(|(_, squares)| **squares > 0.0);
    let guess = LongFloat::from(
        terms
            .map(|(it, squares)| it.leading().powi(2) / squares)
            .sum::<f64>(),
    );
    last.push(guess);
    scores.0.push(last);
    // The scores hold residuals, which cancellation leaves with fewer digits than the data.
    let rounding = equations.moments.precision.notable().powi(2);
    let noise = squares.iter().map(|squares| squares.sqrt() * rounding);
    let rules = Rules {
        noise: noise.chain([0.0]).collect(),
        ones: if equations.intercept {
            Ones::Ignored
        } else {
            Ones::Absent
        },
        targets: 1,
        most_rank: usize::MAX,
    };
    let elimination = Elimination::run(&scores, rules);
    match elimination.dependent.is_empty() {
        true => guess.plus(-elimination.targets()[0].squares).to_f64(),
        false => f64::NAN,
    }
}
