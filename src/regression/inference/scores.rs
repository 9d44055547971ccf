//! The changes to each row that robust standard errors need.
//!
//! A row's *score* is its features times its residual. The Gram matrix of the scores estimates how
//! much noise reaches each coefficient.

use crate::field::times_power_of_two;
use crate::regression::rows::{ColumnRanges, RowBatch, RowChange};
use crate::regression::solve::normal::NormalEquations;
use crate::regression::symmetric::float_parts;

/// Converts a row to the form that the normal equations were summed in: each column divided by its
/// power of two, centred on its exact mean if there is an intercept, and weighted.
///
/// Centring keeps a column's large offset from costing the scores any digits.
pub(super) struct ToEquationUnits<'a> {
    ranges: &'a ColumnRanges,
    /// The power of two that each column is multiplied by.
    factors: Vec<f64>,
    /// The high and the low part of each column's mean, which one float would not hold exactly.
    means: [Vec<f64>; 2],
}

impl<'a> ToEquationUnits<'a> {
    pub(super) fn new(equations: &NormalEquations, ranges: &'a ColumnRanges) -> Self {
        let columns = 0..equations.gram().size();
        let factor = |at| times_power_of_two(1.0, equations.exponent(0) - equations.exponent(at));
        let mean = |at: usize| match equations.intercept && at > 0 {
            true => float_parts(equations.gram().mean(at)),
            false => [0.0; 4],
        };
        let means: Vec<_> = columns.clone().map(mean).collect();
        Self {
            ranges,
            factors: columns.map(factor).collect(),
            means: [0, 1].map(|part| means.iter().map(|mean| mean[part]).collect()),
        }
    }
}

impl RowChange for ToEquationUnits<'_> {
    fn apply(&self, batch: &RowBatch, row: usize, values: &mut [f64]) {
        let root = batch.weight_root(row, self.ranges);
        let means = self.means[0].iter().zip(&self.means[1]);
        for ((value, factor), (high, low)) in values.iter_mut().zip(&self.factors).zip(means) {
            *value = (*value * factor - high - low) * root;
        }
    }
}

/// Converts a row of `[1 X]` (the ones and the features) to its score.
pub(super) struct ToScores<'a> {
    pub to_equation_units: &'a ToEquationUnits<'a>,
    /// The residual of each row of the batch. For HC3 it has been divided by 1 − leverage.
    pub residuals: &'a [f64],
}

impl RowChange for ToScores<'_> {
    const KEEPS_TARGETS: bool = false;

    fn apply(&self, batch: &RowBatch, row: usize, values: &mut [f64]) {
        self.to_equation_units.apply(batch, row, values);
        (values.iter_mut()).for_each(|value| *value *= self.residuals[row]);
    }
}
