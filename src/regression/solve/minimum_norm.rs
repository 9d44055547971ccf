//! Of all the equally good fits of dependent columns, the one of least norm.

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;

use super::elimination::{Elimination, Regressed};
use crate::field::{exponent_above, times_power_of_two};

/// For each dependent column, the weights by which the basis makes it, without those that rounding
/// alone could explain.
pub(super) struct Dependencies(Vec<(usize, Vec<(usize, f64)>)>);

impl Dependencies {
    pub(super) fn new(elimination: &Elimination) -> Self {
        let relation = |regressed: &Regressed| {
            let noise = elimination.noise_of(regressed);
            let terms = regressed
                .weights
                .iter()
                .zip(&elimination.basis)
                .zip(&elimination.variances);
            let real = terms
                .filter(|((weight, _), variance)| weight.leading().abs() > noise * variance.sqrt());
            (
                regressed.column,
                real.map(|((weight, &column), _)| (column, weight.leading()))
                    .collect(),
            )
        };
        Self(elimination.dependent.iter().map(relation).collect())
    }

    /// The columns whose coefficients the data does not determine, in order.
    ///
    /// A constant column gets 0, and leaves the intercept (column 0) as it is without that column.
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

    /// Moves `weights` along the dependencies to where the features' coefficients are least. A
    /// coefficient is its weight over `2^exponent`, for its column's exponent.
    pub(super) fn minimize(&self, weights: &mut [f64], exponents: &[i64]) {
        let count = self.0.len();
        // With each column's own row first, the factorization never mixes unrelated groups.
        let mut rows: Vec<_> = self.0.iter().map(|&(column, _)| column).collect();
        let mut row_of = vec![None; weights.len()];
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
        let size =
            |column: usize, weight: f64| i64::from(exponent_above(weight)) - exponents[column];
        let mut directions = Mat::zeros(rows.len(), count);
        let mut shifts = Vec::new();
        for (index, (own, terms)) in self.0.iter().enumerate() {
            let features = || {
                terms
                    .iter()
                    .filter_map(|&(column, weight)| Some((row_of[column]?, column, weight)))
            };
            let shift = features()
                .map(|(_, column, weight)| size(column, weight))
                .fold(-exponents[*own], i64::max);
            // The floor keeps directions apart that differ only in far smaller coefficients.
            directions[(index, index)] =
                times_power_of_two(1.0, -exponents[*own] - shift).max(1e-12);
            for (row, column, weight) in features() {
                directions[(row, index)] = times_power_of_two(-weight, -exponents[column] - shift);
            }
            shifts.push(shift);
        }
        // The largest coefficient becomes 2⁵⁰⁰: its square is a float, and far smaller ones survive.
        let unit = rows
            .iter()
            .map(|&column| size(column, weights[column]))
            .max()
            .unwrap_or(0)
            - 500;
        let start = Mat::from_fn(rows.len(), 1, |row, _| {
            times_power_of_two(-weights[rows[row]], -exponents[rows[row]] - unit)
        });
        let steps = directions.qr().solve_lstsq(start);
        for (index, (own, terms)) in self.0.iter().enumerate() {
            let step = times_power_of_two(steps[(index, 0)], unit - shifts[index]);
            weights[*own] += step;
            terms
                .iter()
                .for_each(|&(column, weight)| weights[column] -= step * weight);
        }
    }
}
