//! The fit and its statistics, from the Gram matrix of `[1 X y]`.

use rayon::prelude::*;

use super::elimination::{Elimination, Symmetric};
use super::minimum_norm::Dependencies;
use super::{LinearModel, LinearRegression, Problem};
use crate::engine::{Sum, Summed, Warning};
use crate::error::Result;
use crate::field::{Wide, exponent_above, times_power_of_two};

/// Below this part of the target's norm, a result is the rounding of the wide numbers.
const NEGLIGIBLE: f64 = 1e-45;
/// The relative error of the coefficients from which fixed point is worth a warning.
const NOTABLE: f64 = 1e-4;

/// The solver's memory: two triangles of wide numbers, and two squares of floats.
pub(super) fn bytes(features: usize) -> f64 {
    48.0 * (features as f64 + 2.0).powi(2)
}

/// The normal equations, with each column divided by a power of two that brings it into [−1, 1].
struct Equations {
    gram: Symmetric,
    exponents: Vec<i64>,
    /// For each column, the norm of what the engine's arithmetic may have changed in it.
    engine_noise: Vec<f64>,
    /// The same with the rounding that the data came with.
    noise: Vec<f64>,
}

impl Equations {
    fn new(problem: &Problem, sum: Sum, ridge: f64) -> Self {
        let (size, rows) = (problem.columns.len(), problem.rows as f64);
        let exponent = |at: usize| {
            let penalty = if (1..problem.target()).contains(&at) {
                ridge.sqrt() * 1e-60
            } else {
                0.0
            };
            i64::from(exponent_above(problem.columns[at].magnitude().max(penalty)))
        };
        let exponents: Vec<_> = (0..size).map(exponent).collect();
        // A column is `centre + 2^shift · unit`, and the engine has summed the units.
        let shifts: Vec<_> = (0..size)
            .map(|at| i64::from(problem.scales[at].exponent) - exponents[at])
            .collect();
        let centres: Vec<_> = (0..size)
            .map(|at| times_power_of_two(problem.scales[at].centre, -exponents[at]))
            .collect();
        let scaled = |row: usize, count| {
            let shifts = &shifts;
            let factor = move |column: usize| match problem.scales[row].is_flat()
                || problem.scales[column].is_flat()
            {
                true => i64::MIN,
                false => shifts[row] + shifts[column],
            };
            sum.row(row, count)
                .enumerate()
                .map(move |(column, value)| value.times_power_of_two(factor(column)))
        };
        let offsets: Vec<Wide> = (0..size).flat_map(|row| scaled(row, 1)).collect();
        let total = |at: usize| {
            let mut total = offsets[at];
            total.add_scaled(offsets[0], centres[at]);
            total.normalized()
        };
        let totals: Vec<_> = (0..size).map(total).collect();
        let row = |row: usize| {
            let entry = |(column, mut value): (usize, Wide)| {
                value.add_scaled(totals[column], centres[row]);
                value.add_scaled(offsets[row], centres[column]);
                value.normalized()
            };
            scaled(row, row + 1).enumerate().map(entry).collect()
        };
        let gram = Symmetric(
            (0..size)
                .into_par_iter()
                .with_max_len(16)
                .map(row)
                .collect(),
        );

        let unit_noise = match problem.fixed_bits {
            Some(bits) => times_power_of_two(rows.sqrt(), -i64::from(bits)),
            None => (sum.error / (size as f64).sqrt()).sqrt(),
        };
        let engine_noise = |at: usize| {
            if at == 0 {
                0.0
            } else {
                times_power_of_two(unit_noise, shifts[at])
            }
        };
        let engine_noise: Vec<_> = (0..size).map(engine_noise).collect();
        // Several roundings of the type. Doubles may also have been printed to 15 digits.
        let rounding = if problem.input_bits < 53 {
            2f64.powi(-22)
        } else {
            2f64.powi(-48)
        };
        let data_noise = |at: usize| {
            if at == 0 {
                0.0
            } else {
                rounding * gram.at(at, at).leading().abs().sqrt()
            }
        };
        let noise = (0..size)
            .map(|at| engine_noise[at].hypot(data_noise(at)))
            .collect();
        Self {
            gram,
            exponents,
            engine_noise,
            noise,
        }
    }

    /// The ridge of a feature, in these units.
    fn penalty(&self, ridge: f64, column: usize) -> f64 {
        times_power_of_two(ridge, -2 * self.exponents[column])
    }

    /// The target's squares, about its mean if there is an intercept.
    fn total_squares(&self, problem: &Problem, intercept: bool) -> Wide {
        let target = problem.target();
        let Symmetric(rows) = &self.gram;
        let small = Symmetric(vec![
            rows[0].clone(),
            vec![rows[target][0], rows[target][target]],
        ]);
        Elimination::run(&small, &[0.0, 0.0], intercept, 1)
            .target()
            .squares
    }
}

pub(super) fn solve(
    settings: &LinearRegression,
    problem: &Problem,
    mut summed: Summed,
) -> Result<LinearModel> {
    let LinearRegression {
        intercept, ridge, ..
    } = *settings;
    let target = problem.target();
    let mut equations = Equations::new(problem, summed.gram()?, ridge);
    let mut report = summed.report();
    let noise = equations.noise.clone();
    let total = equations.total_squares(problem, intercept);
    let negligible = NEGLIGIBLE * equations.gram.at(target, target).leading().abs().sqrt();

    let mut elimination = Elimination::run(&equations.gram, &noise, intercept, problem.rows);
    let rank = elimination.basis.len();
    if ridge > 0.0 {
        for column in 1..target {
            let penalty = equations.penalty(ridge, column);
            let entry = &mut equations.gram.0[column][column];
            *entry = entry.plus(penalty.into()).normalized();
        }
        elimination = Elimination::run(&equations.gram, &noise, intercept, usize::MAX);
    }

    let (mut weights, mut variances) = (vec![0.0; target], vec![f64::NAN; target]);
    let (mut squares, mut estimate) = (elimination.target().squares, 0.0f64);
    for ((&column, &weight), &variance) in elimination
        .basis
        .iter()
        .zip(&elimination.target().weights)
        .zip(&elimination.variances)
    {
        let effect = weight.leading().abs() * equations.gram.at(column, column).leading().sqrt();
        weights[column] = if effect > negligible {
            weight.leading()
        } else {
            0.0
        };
        variances[column] = variance;
        if column > 0 && ridge > 0.0 {
            let mut scaled = Wide::default();
            scaled.add_scaled(weight, equations.penalty(ridge, column));
            squares.add_product(scaled.normalized(), -weight);
        }
        // Fixed point perturbs the columns, and floats their Gram matrix.
        let inflated = equations.engine_noise[column] * variance.sqrt();
        estimate = estimate.max(if problem.fixed_bits.is_some() {
            inflated
        } else {
            inflated * inflated
        });
    }
    if estimate
        > if problem.fixed_bits.is_some() {
            NOTABLE
        } else {
            summed.tolerance()
        }
    {
        report.warnings.push(Warning::IllConditioned { estimate });
    }
    let dependencies = Dependencies::new(&elimination);
    dependencies.minimize(&mut weights, &equations.exponents);
    let undetermined = dependencies.columns();
    if !undetermined.is_empty() {
        undetermined
            .iter()
            .for_each(|&column| variances[column] = f64::NAN);
        let columns = undetermined
            .iter()
            .filter_map(|column| column.checked_sub(1))
            .collect();
        report.warnings.push(Warning::RankDeficient { columns });
    }

    let is_perfect = squares.to_f64() <= negligible * negligible / NEGLIGIBLE;
    let squares = if is_perfect {
        Wide::default()
    } else {
        squares.normalized()
    };
    let is_drowned = problem.fixed_bits.is_none()
        && squares.leading() < 10.0 * elimination.noise_of(elimination.target()).powi(2);
    let residual_variance = match problem.rows - rank {
        freedom if freedom == 0 || is_drowned => f64::NAN,
        freedom => squares.leading() / freedom as f64,
    };
    let in_units = |column: usize, value: f64| {
        times_power_of_two(
            value,
            equations.exponents[target] - equations.exponents[column],
        )
    };
    let standard_error =
        |column: usize| in_units(column, (residual_variance * variances[column]).sqrt());
    Ok(LinearModel {
        coefficients: (1..target)
            .map(|column| in_units(column, weights[column]))
            .collect(),
        intercept: intercept.then(|| in_units(0, weights[0])),
        standard_errors: (ridge == 0.0).then(|| {
            (usize::from(!intercept)..target)
                .map(standard_error)
                .collect()
        }),
        r_squared: problem.r_squared(intercept, total.plus(-squares).to_f64() / total.leading()),
        rank: Some(rank),
        rows: problem.rows,
        iterations: 1,
        report,
    })
}
