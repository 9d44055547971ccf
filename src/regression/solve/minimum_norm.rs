//! Chooses, among the equally good fits of linearly dependent columns, the one of minimum norm.
//!
//! Elimination splits the columns into an independent *basis* and *dependent* columns, and fits the
//! basis alone. Each dependent column is a combination of the basis, which gives a direction in
//! which the coefficients can move without changing the fit. A small least-squares problem finds
//! the move that makes them shortest in the user's units. Column 0 is the intercept's, and is not
//! part of the norm.

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;

use super::elimination::{ColumnFit, Elimination};
use crate::field::{exponent_above, times_power_of_two};

/// Each dependent column, with the combination of the basis that equals it. Terms that rounding
/// alone could explain are left out.
pub(super) struct Dependencies(Vec<(usize, Combination)>);

/// A linear combination of columns, as pairs of a column and its coefficient.
type Combination = Vec<(usize, f64)>;

impl Dependencies {
    /// Keeps the terms whose coefficients exceed the error that rounding could give them.
    pub(super) fn new(elimination: &Elimination) -> Self {
        let relation = |fit: &ColumnFit| {
            let noise = elimination.residual_noise(fit);
            let terms = fit
                .coefficients
                .iter()
                .zip(&elimination.basis)
                .zip(&elimination.variances);
            let significant = terms.filter(|((coefficient, _), variance)| {
                coefficient.leading().abs() > noise * variance.sqrt()
            });
            (
                fit.column,
                significant
                    .map(|((coefficient, &column), _)| (column, coefficient.leading()))
                    .collect(),
            )
        };
        Self(elimination.dependent.iter().map(relation).collect())
    }

    /// Returns the columns whose coefficients the data does not determine, in rising order.
    ///
    /// A constant column is among them, but the intercept is not on that account: the column gets
    /// the coefficient 0, and the intercept is what it would be without the column.
    pub(super) fn columns(&self) -> Vec<usize> {
        let mut columns = Vec::new();
        for (column, terms) in &self.0 {
            columns.push(*column);
            if terms.iter().any(|&(column, _)| column != 0) {
                columns.extend(terms.iter().map(|&(column, _)| column));
            }
        }
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// Moves `coefficients` along the dependencies until those of the features have minimum norm in
    /// the user's units. There, the coefficient of column `j` is proportional to
    /// `coefficients[j] / 2^exponents[j]`.
    pub(super) fn minimize(&self, coefficients: &mut [f64], exponents: &[i64]) {
        let count = self.0.len();
        // The problem has a row for each feature that takes part in a dependency. The dependent
        // columns come first, so that the factorization never mixes unrelated groups of columns.
        let mut rows: Vec<_> = self.0.iter().map(|&(column, _)| column).collect();
        let mut row_of = vec![None; coefficients.len()];
        for &(column, _) in self
            .0
            .iter()
            .flat_map(|(_, terms)| terms)
            .filter(|term| term.0 != 0)
        {
            row_of[column].get_or_insert_with(|| {
                rows.push(column);
                rows.len() - 1
            });
        }
        if rows.len() == count {
            return;
        }
        let log_size = |column: usize, coefficient: f64| {
            i64::from(exponent_above(coefficient)) - exponents[column]
        };
        let mut directions = Mat::zeros(rows.len(), count);
        let mut shifts = Vec::new();
        for (index, (dependent, terms)) in self.0.iter().enumerate() {
            let features = || {
                terms.iter().filter_map(|&(column, coefficient)| {
                    Some((row_of[column]?, column, coefficient))
                })
            };
            let shift = features()
                .map(|(_, column, coefficient)| log_size(column, coefficient))
                .fold(-exponents[*dependent], i64::max);
            // The floor keeps two directions apart that differ only in far smaller coefficients.
            directions[(index, index)] =
                times_power_of_two(1.0, -exponents[*dependent] - shift).max(1e-12);
            for (row, column, coefficient) in features() {
                directions[(row, index)] =
                    times_power_of_two(-coefficient, -exponents[column] - shift);
            }
            shifts.push(shift);
        }
        // The largest coefficient is scaled to 2⁵⁰⁰. Its square is then still finite, and far
        // smaller coefficients don't underflow.
        let unit = rows
            .iter()
            .map(|&column| log_size(column, coefficients[column]))
            .max()
            .unwrap_or(0)
            - 500;
        let start = Mat::from_fn(rows.len(), 1, |row, _| {
            times_power_of_two(-coefficients[rows[row]], -exponents[rows[row]] - unit)
        });
        let steps = directions.qr().solve_lstsq(start);
        for (index, (dependent, terms)) in self.0.iter().enumerate() {
            let step = times_power_of_two(steps[(index, 0)], unit - shifts[index]);
            coefficients[*dependent] += step;
            terms
                .iter()
                .for_each(|&(column, coefficient)| coefficients[column] -= step * coefficient);
        }
    }
}
