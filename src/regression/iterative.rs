//! Conjugate gradients and gradient descent, on one `DᵀDw` of `D = [1 X y]` a step.
//!
//! Both work on centred columns and divide by their squared norms, so the columns' units don't
//! matter, and both take their step lengths from the curvature that each product reveals.

use ndarray::Array1;
use rayon::prelude::*;

use super::{LinearModel, LinearRegression, Problem, Solver};
use crate::engine::{Engine, Scaled, Summed, Warning};
use crate::error::{Error, Result};
use crate::field::times_power_of_two;

/// The gradient, relative to the target's norm, that `f64` can still resolve.
const RESOLUTION: f64 = 1e-15;
/// Dependent columns can stall a solver this far above its goal. Its best step then stands.
const STALL: f64 = 1e3;
/// The estimated relative error of the coefficients that is worth a warning.
const NOTABLE: f64 = 1e-6;

/// The normal equations, as far as the workers' products show them.
struct Equations<'a> {
    summed: Summed<'a>,
    penalties: Array1<f64>,
    /// The squared norm of each column, with its penalty.
    diagonal: Array1<f64>,
    /// The worst estimated relative error of a product.
    rounding: f64,
}

impl Equations<'_> {
    /// The penalized Gram matrix times `direction`, which is rounded to what was sent.
    fn times(&mut self, direction: &mut Array1<f64>) -> Result<Array1<f64>> {
        let mut weights = direction.to_vec();
        let sum = self.summed.normal(&mut weights)?;
        *direction = weights.into();
        let product: Array1<f64> = (0..direction.len())
            .flat_map(|row| sum.row(row, 1))
            .map(|value| value.leading())
            .collect();
        // The product may cancel. What counts is its error beside a product that does not.
        let norm = |vector: &Array1<f64>| vector.dot(vector).sqrt();
        let plain = (&self.diagonal - &self.penalties) * &*direction;
        if sum.error != 0.0 {
            let estimate = sum.error / norm(&product).max(norm(&plain));
            self.summed.accept(estimate)?;
            self.rounding = self.rounding.max(estimate);
        }
        Ok(product + &self.penalties * &*direction)
    }
}

/// The master reads its own data for these: one pass, like the one for the columns' ranges.
fn squared_norms(table: &Scaled) -> Array1<f64> {
    let (rows, columns) = table.shape();
    let band = rows.div_ceil(64);
    let of_band = |index: usize| {
        let (mut sums, mut values) = (Array1::zeros(columns), vec![0.0; columns]);
        for row in index * band..rows.min((index + 1) * band) {
            table.read(row, &mut values);
            sums.iter_mut()
                .zip(&values)
                .for_each(|(sum, value)| *sum += value * value);
        }
        sums
    };
    let bands: Vec<Array1<f64>> = (0..rows.div_ceil(band))
        .into_par_iter()
        .map(of_band)
        .collect();
    bands
        .into_iter()
        .fold(Array1::zeros(columns), |sum, band| sum + band)
}

#[derive(Clone)]
struct Iterate {
    weights: Array1<f64>,
    /// Minus half the gradient.
    descent: Array1<f64>,
    /// Its size for standardized columns, relative to the target's norm.
    residual: f64,
    /// The least curvature met so far, for standardized columns.
    flattest: f64,
}

pub(super) fn solve(
    settings: &LinearRegression,
    engine: &Engine,
    problem: &Problem,
    summed: Summed,
) -> Result<LinearModel> {
    let (target, scales) = (problem.target(), &problem.scales);
    let is_feature = |at: usize| (1..target).contains(&at) && !scales[at].is_flat();
    let penalty = |at: usize| match is_feature(at) {
        true => times_power_of_two(settings.ridge, -2 * i64::from(scales[at].exponent)).min(1e150),
        false => 0.0,
    };
    let penalties = Array1::from_shape_fn(target + 1, penalty);
    let diagonal = squared_norms(summed.table()) + &penalties;
    let is_unknown = |at: usize| is_feature(at) || (at == 0 && settings.intercept);
    let inverse = Array1::from_shape_fn(target + 1, |at| {
        if is_unknown(at) {
            diagonal[at].recip()
        } else {
            0.0
        }
    });
    let mut equations = Equations {
        summed,
        penalties,
        diagonal,
        rounding: 0.0,
    };

    // The first round, on the target alone, gives the right-hand side and the target's squares.
    let right = equations.times(&mut Array1::from_shape_fn(target + 1, |at| {
        f64::from(at == target)
    }))?;
    let total = equations.diagonal[target];
    let (best, iterations) = match scales[target].is_flat() {
        true => (Iterate::start(Array1::zeros(target + 1), &inverse, 1.0), 0),
        false => descend(
            settings,
            engine,
            problem,
            &mut equations,
            &inverse,
            Iterate::start(right.clone(), &inverse, total),
        )?,
    };

    let mut report = equations.summed.report();
    let estimate = best.residual.max(equations.rounding).max(f64::EPSILON) / best.flattest;
    if estimate
        > NOTABLE.max(if problem.fixed_bits.is_some() {
            0.0
        } else {
            equations.summed.tolerance()
        })
    {
        report.warnings.push(Warning::IllConditioned { estimate });
    }
    let unknowns = target - usize::from(!settings.intercept);
    let flat: Vec<_> = (1..target)
        .filter(|&at| !is_feature(at))
        .map(|at| at - 1)
        .collect();
    if settings.ridge == 0.0 && unknowns > problem.rows {
        report.warnings.push(Warning::Underdetermined {
            rows: problem.rows,
            unknowns,
        });
    } else if settings.ridge == 0.0 && !flat.is_empty() {
        report
            .warnings
            .push(Warning::RankDeficient { columns: flat });
    }

    let Iterate {
        weights, descent, ..
    } = best;
    let in_units = |at: usize| {
        times_power_of_two(
            weights[at],
            i64::from(scales[target].exponent - scales[at].exponent),
        )
    };
    let shift: f64 = (1..target).map(|at| in_units(at) * scales[at].centre).sum();
    let unexplained =
        right[target] - weights.dot(&(&right + &descent + &equations.penalties * &weights));
    let about_mean = right[target]
        - if settings.intercept {
            right[0] * right[0] / problem.rows as f64
        } else {
            0.0
        };
    Ok(LinearModel {
        coefficients: (1..target).map(in_units).collect(),
        intercept: settings
            .intercept
            .then(|| scales[target].centre + in_units(0) - shift),
        standard_errors: None,
        r_squared: problem.r_squared(settings.intercept, 1.0 - unexplained / about_mean),
        rank: None,
        rows: problem.rows,
        iterations,
        report,
    })
}

impl Iterate {
    fn start(descent: Array1<f64>, inverse: &Array1<f64>, total: f64) -> Self {
        let residual = (descent.dot(&(inverse * &descent)) / total).sqrt();
        Self {
            weights: Array1::zeros(descent.len()),
            descent,
            residual,
            flattest: 1.0,
        }
    }
}

/// The best iterate, and the steps taken.
fn descend(
    settings: &LinearRegression,
    engine: &Engine,
    problem: &Problem,
    equations: &mut Equations,
    inverse: &Array1<f64>,
    mut current: Iterate,
) -> Result<(Iterate, usize)> {
    let limit = settings
        .max_iterations
        .unwrap_or(2000 + 2 * problem.columns.len());
    let total = equations.diagonal[problem.target()];
    // There is no sense in resolving much less than the data's or the products' own rounding.
    let floor = problem
        .fixed_bits
        .map_or(equations.rounding / 10.0, |bits| {
            2f64.powi(-10 - bits as i32)
        });
    let goal = floor.max(RESOLUTION);

    let (mut best, mut steps) = (current.clone(), 0);
    let mut last: Option<(Array1<f64>, Array1<f64>, f64)> = None;
    while best.residual > goal && steps < limit {
        let mut direction = inverse * &current.descent;
        if let Some((earlier, product, _)) = last.as_ref().filter(|_| settings.solver == Solver::Cg)
        {
            let overlap = direction.dot(product) / earlier.dot(product);
            direction.scaled_add(-overlap, earlier);
        }
        let product = equations.times(&mut direction)?;
        steps += 1;
        let curvature = direction.dot(&product);
        let flatness = curvature / direction.dot(&(&equations.diagonal * &direction));
        // A direction that is flat to the last digit lies along a dependency among the columns.
        if flatness.is_nan() || flatness < RESOLUTION {
            break;
        }
        let exact = direction.dot(&current.descent) / curvature;
        // Gradient descent takes the step that was exact one round ago (Barzilai and Borwein),
        // which avoids the zigzag of steepest descent.
        let step = last
            .as_ref()
            .filter(|_| settings.solver == Solver::Gd)
            .map_or(exact, |last| last.2);
        current.weights.scaled_add(step, &direction);
        current.descent.scaled_add(-step, &product);
        current.residual = (current.descent.dot(&(inverse * &current.descent)) / total).sqrt();
        current.flattest = current.flattest.min(flatness);
        last = Some((direction, product, exact));
        if current.residual < best.residual {
            best = current.clone();
            engine.report_progress((best.residual.ln() / goal.ln()).clamp(0.0, 1.0));
        }
    }
    if best.residual > goal * STALL {
        return Err(Error::NotConverged {
            iterations: steps,
            residual: best.residual,
            goal,
        });
    }
    Ok((best, steps))
}
