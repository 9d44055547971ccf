//! The normal equations A·w = b of an iterative fit, where A = DᵀD + ridge for the scaled table
//! `D = [1 X Y]` (ones, features and targets).
//!
//! A is never formed. The workers multiply `DᵀD` by one vector in each *round*, which is one job
//! for them. This module adds the ridge to their product, and chooses the diagonal preconditioner
//! M.

use ndarray::Array1;

use crate::engine::Report;
use crate::error::Result;
use crate::field::{LongFloat, exponent_above, times_power_of_two};
use crate::input::Scale;
use crate::regression::rounds::{GramOperator, GramProduct, Precision};
use crate::regression::solve::nth_largest;

/// The cap on an entry of the ridge or of the preconditioner. At this size it outweighs its column
/// completely, and its square is still finite.
const MAX_DIAGONAL: f64 = 1e150;
/// The most that a column's squared norm may exceed its entry in a uniform preconditioner. The
/// rounding error of a search direction grows with this ratio.
const MAX_NORM_OVER_PRECONDITIONER: f64 = 1e6;

/// The matrix A and its preconditioner. Every vector has an entry for each column of `[1 X Y]`,
/// though only the intercept and the varying features are unknowns.
pub(super) struct NormalSystem<'a> {
    operator: GramOperator<'a>,
    pub precision: Precision,
    /// The squared norm of each column.
    pub squared_norms: Array1<f64>,
    /// The ridge of each column, in that column's scaled unit.
    pub penalties: Array1<f64>,
    /// The diagonal of M⁻¹. It is 0 for columns that are not unknowns, so that no step changes
    /// them.
    pub inverse_preconditioner: Array1<f64>,
    /// The largest estimated relative error of a product so far. It stays 0 in exact arithmetic.
    pub max_product_error: f64,
}

/// The scales of a table's columns, and which of those columns have a coefficient to solve for.
pub(super) struct Unknowns<'a> {
    pub scales: &'a [Scale],
    /// The column indices of the features that are not all zero once scaled.
    pub features: Vec<usize>,
    pub intercept: bool,
    pub rows: usize,
    /// Each row was multiplied by the square root of its weight, and divided by 2 to this power.
    pub weight_root_exponent: i64,
}

impl<'a> NormalSystem<'a> {
    pub(super) fn new(
        operator: GramOperator<'a>,
        squared_norms: Array1<f64>,
        unknowns: &Unknowns,
        ridge: f64,
    ) -> Self {
        let exponent = |at: usize| {
            2 * (i64::from(unknowns.scales[at].exponent) + unknowns.weight_root_exponent)
        };
        let mut penalties = Array1::zeros(squared_norms.len());
        for &at in &unknowns.features {
            penalties[at] = times_power_of_two(ridge, -exponent(at)).min(MAX_DIAGONAL);
        }
        // Standardizing the columns makes their units irrelevant, and is close to the best diagonal
        // preconditioner. But for a wide table, most eigenvalues of A equal the ridge. A
        // preconditioner that differs from column to column would spread that one value over a
        // range far below the rest. So there all features get the same entry, in the user's units.
        let mut preconditioner = &squared_norms + &penalties;
        if ridge > 0.0 && unknowns.features.len() >= unknowns.rows {
            let size =
                |&at: &usize| (i64::from(exponent_above(preconditioner[at])) + exponent(at)) as f64;
            let sizes: Vec<_> = unknowns.features.iter().map(size).collect();
            let shared = nth_largest(&sizes, unknowns.rows) as i64;
            for &at in &unknowns.features {
                let uniform = times_power_of_two(1.0, shared - exponent(at));
                preconditioner[at] = uniform
                    .min(MAX_DIAGONAL)
                    .max(preconditioner[at] / MAX_NORM_OVER_PRECONDITIONER);
            }
        }
        let mut inverse_preconditioner = Array1::zeros(squared_norms.len());
        for &at in unknowns
            .features
            .iter()
            .chain(unknowns.intercept.then_some(&0))
        {
            inverse_preconditioner[at] = preconditioner[at].recip();
        }
        Self {
            precision: operator.precision,
            operator,
            squared_norms,
            penalties,
            inverse_preconditioner,
            max_product_error: 0.0,
        }
    }

    /// Returns A times `direction`, in one round. The direction is first rounded, in place, to the
    /// precision that the workers can be sent.
    pub(super) fn times(&mut self, direction: &mut Array1<f64>) -> Result<GramProduct> {
        let mut sent = direction.to_vec();
        let mut product = self.operator.times(&mut sent)?;
        *direction = sent.into();
        if product.error != 0.0 {
            // The product may cancel to almost nothing. So its error is compared with the size that
            // it would have without cancellation, if that is larger.
            let norm = |vector: Array1<f64>| vector.dot(&vector).sqrt();
            let size = norm(leading(&product.values)).max(norm(&self.squared_norms * &*direction));
            self.operator.accept(product.error / size)?;
            self.max_product_error = self.max_product_error.max(product.error / size);
        }
        let terms = product
            .values
            .iter_mut()
            .zip(&self.penalties)
            .zip(&*direction);
        for ((value, &penalty), &coefficient) in terms.filter(|((_, penalty), _)| **penalty > 0.0) {
            value.add_scaled(penalty.into(), coefficient);
            *value = value.normalized();
        }
        Ok(product)
    }

    /// Returns the preconditioned norm √(rᵀM⁻¹r) of a residual r.
    pub(super) fn norm(&self, residual: &Array1<f64>) -> f64 {
        residual
            .dot(&(&self.inverse_preconditioner * residual))
            .sqrt()
    }

    /// Returns the preconditioned norm of a product's error, which is taken to be spread evenly
    /// over its entries.
    pub(super) fn error_norm(&self, product: &GramProduct) -> f64 {
        product.error * self.inverse_preconditioner.mean().unwrap_or(0.0).sqrt()
    }

    /// Returns the bound on the norm of (M⁻¹A)⁻¹ that the ridge alone proves. Without a ridge it is
    /// infinite.
    pub(super) fn inverse_norm_bound_from_ridge(&self) -> f64 {
        let features = self
            .penalties
            .iter()
            .zip(&self.inverse_preconditioner)
            .skip(1);
        let smallest = features
            .filter(|(_, inverse)| **inverse > 0.0)
            .fold(1.0, |smallest, (penalty, inverse)| {
                (penalty * inverse).min(smallest)
            });
        // The ones are orthogonal to centred columns, except for the rounding of the means, which
        // the factor 2 covers.
        2.0 / smallest
    }

    pub(super) fn report(self) -> Report {
        self.operator.report()
    }
}

/// Rounds normalized long floats (sums of four `f64`) to one `f64` each.
pub(super) fn leading(values: &[LongFloat]) -> Array1<f64> {
    values.iter().map(|value| value.leading()).collect()
}
