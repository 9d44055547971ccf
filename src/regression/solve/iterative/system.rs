//! The normal equations A·w = b, as far as the workers' products show them.

use ndarray::Array1;

use crate::engine::Report;
use crate::error::Result;
use crate::field::{LongFloat, exponent_above, times_power_of_two};
use crate::input::Scale;
use crate::regression::rounds::{GramOperator, GramProduct, Precision};
use crate::regression::solve::nth_largest;

/// A penalty or a metric that drowns its column need not grow further, and its square stays finite.
const LARGEST: f64 = 1e150;
/// How far a column's squares may exceed a shared metric. A direction's rounding grows with that.
const OUTSIZED: f64 = 1e6;

/// All vectors have an entry for each column of `[1 X Y]`.
pub(super) struct System<'a> {
    products: GramOperator<'a>,
    pub precision: Precision,
    /// The squared norm of each column.
    pub squares: Array1<f64>,
    pub penalties: Array1<f64>,
    /// The inverse of the preconditioner M, which is diagonal. It is 0 for all but the unknowns.
    pub inverse_metric: Array1<f64>,
    /// The worst estimated relative error of a product so far.
    pub rounding: f64,
}

/// The columns of a table, and which of them have a coefficient.
pub(super) struct Unknowns<'a> {
    pub scales: &'a [Scale],
    /// The places of the features that vary.
    pub features: Vec<usize>,
    pub intercept: bool,
    pub rows: usize,
    /// The rows are multiplied by the roots of their weights, over 2 to this power.
    pub weight_root_exponent: i64,
}

impl<'a> System<'a> {
    pub(super) fn new(
        products: GramOperator<'a>,
        squares: Array1<f64>,
        unknowns: &Unknowns,
        ridge: f64,
    ) -> Self {
        let exponent = |at: usize| {
            2 * (i64::from(unknowns.scales[at].exponent) + unknowns.weight_root_exponent)
        };
        let mut penalties = Array1::zeros(squares.len());
        for &at in &unknowns.features {
            penalties[at] = times_power_of_two(ridge, -exponent(at)).min(LARGEST);
        }
        // Standardizing the columns makes their units irrelevant, and is the best diagonal metric
        // to within a factor. But a wide table's matrix has the ridge as most of its eigenvalues,
        // and a metric that differs from column to column smears that one point over a range, far
        // below the rest. So there all features share one metric in the user's units.
        let mut metric = &squares + &penalties;
        if ridge > 0.0 && unknowns.features.len() >= unknowns.rows {
            let size = |&at: &usize| (i64::from(exponent_above(metric[at])) + exponent(at)) as f64;
            let sizes: Vec<_> = unknowns.features.iter().map(size).collect();
            let shared = nth_largest(&sizes, unknowns.rows) as i64;
            for &at in &unknowns.features {
                let even = times_power_of_two(1.0, shared - exponent(at));
                metric[at] = even.min(LARGEST).max(metric[at] / OUTSIZED);
            }
        }
        let mut inverse_metric = Array1::zeros(squares.len());
        for &at in unknowns
            .features
            .iter()
            .chain(unknowns.intercept.then_some(&0))
        {
            inverse_metric[at] = metric[at].recip();
        }
        Self {
            precision: products.precision,
            products,
            squares,
            penalties,
            inverse_metric,
            rounding: 0.0,
        }
    }

    /// A times `direction`, which is first rounded to what the workers can be sent.
    pub(super) fn times(&mut self, direction: &mut Array1<f64>) -> Result<GramProduct> {
        let mut sent = direction.to_vec();
        let mut product = self.products.times(&mut sent)?;
        *direction = sent.into();
        if product.error != 0.0 {
            // The product may cancel. What counts is its error beside a product that does not.
            let norm = |vector: Array1<f64>| vector.dot(&vector).sqrt();
            let size = norm(leading(&product.values)).max(norm(&self.squares * &*direction));
            self.products.accept(product.error / size)?;
            self.rounding = self.rounding.max(product.error / size);
        }
        let terms = product
            .values
            .iter_mut()
            .zip(&self.penalties)
            .zip(&*direction);
        for ((value, &penalty), &weight) in terms.filter(|((_, penalty), _)| **penalty > 0.0) {
            value.add_scaled(penalty.into(), weight);
            *value = value.normalized();
        }
        Ok(product)
    }

    /// The norm of a residual under M⁻¹.
    pub(super) fn size(&self, residual: &Array1<f64>) -> f64 {
        residual.dot(&(&self.inverse_metric * residual)).sqrt()
    }

    /// The same for the error of a product, which spreads over all its entries.
    pub(super) fn error_size(&self, product: &GramProduct) -> f64 {
        product.error * self.inverse_metric.mean().unwrap_or(0.0).sqrt()
    }

    /// What the ridge alone proves of the norm of (M⁻¹A)⁻¹. Without one it is infinite.
    pub(super) fn ridge_bound(&self) -> f64 {
        let features = self.penalties.iter().zip(&self.inverse_metric).skip(1);
        let least = features
            .filter(|(_, inverse)| **inverse > 0.0)
            .fold(1.0, |least, (penalty, inverse)| {
                (penalty * inverse).min(least)
            });
        // The ones are orthogonal to centred columns, but for the rounding of the means.
        2.0 / least
    }

    pub(super) fn report(self) -> Report {
        self.products.report()
    }
}

pub(super) fn leading(values: &[LongFloat]) -> Array1<f64> {
    values.iter().map(|value| value.leading()).collect()
}
