//! Conjugate gradients and gradient descent, for tables too large for a Gram matrix.
//!
//! Both solve the normal equations A·w = b with a diagonal preconditioner M. In each step the
//! workers multiply one vector by `DᵀD`, where `D = [1 X Y]` holds a column of ones, the features
//! and the targets. Each column is centred and divided by a power of two, as its *scale* says. A
//! *flat* column is one that is then all zeros.
//!
//! A small residual r does not prove the coefficients right. Their error is A⁻¹r, and nearly
//! dependent columns give A an eigenvalue so small that the residual never shows it. So a fit also
//! needs a bound on the norm of A⁻¹. A ridge gives one. Otherwise a *probe* solves for a random
//! right side, which has a component along every eigenvector, and so can't converge before it has
//! found the smallest eigenvalue.

mod descent;
mod system;

use ndarray::Array1;
use rand::prelude::*;

use self::descent::{Descent, Iterate, StopReason};
use self::system::{NormalSystem, Unknowns, leading};
use super::accuracy::{self, Coefficient, STANDARD_DEVIATIONS, rounding_deviation};
use crate::device::Units;
use crate::engine::{Engine, Warning};
use crate::error::{Error, Result};
use crate::field::{LongFloat, times_power_of_two};
use crate::layout::Secrecy;
use crate::regression::model::LinearModel;
use crate::regression::moments::DigitLoss;
use crate::regression::rounds::GramOperator;
use crate::regression::rows::{ColumnRanges, RowBatch, column_sums};
use crate::regression::settings::{LinearRegression, Solver};

/// A *descent* is one run of either solver. Its first goal is no less than this fraction of its
/// first residual. That leaves well-conditioned coefficients with all the digits of an `f64`.
const MIN_RELATIVE_GOAL: f64 = 1e-15;
/// Dependent columns can stall a solver somewhat above its goal. Within this factor of the goal its
/// best iterate is accepted, and beyond it the fit fails.
const MAX_RESIDUAL_OVER_GOAL: f64 = 1e3;
/// The residual that a probe must reach, from about 1 along each eigenvector. It is also about the
/// chance that the probe starts with too small a component along the smallest one, and misses it.
const PROBE_GOAL: f64 = 1e-5;
/// A few more steps shrink a residual by this factor. If that is all that the ridge's bound needs,
/// those steps cost less than a probe.
const CHEAP_RESIDUAL_REDUCTION: f64 = 1e4;
/// The default limit on the steps is this, plus two for each column. In exact arithmetic, conjugate
/// gradients need at most one step for each unknown, and so does the probe. The rest allows for
/// rounding and for gradient descent: more would let slower fits finish, and make hopeless ones
/// fail later.
const DEFAULT_BASE_STEPS: usize = 2000;

/// The result of a probe.
#[derive(Clone, Copy)]
struct Probe {
    /// A bound on the norm of (M⁻¹A)⁻¹. It is infinite unless the probe reached its goal.
    bound: f64,
    stop_reason: StopReason,
}

/// Fits one target after another. The table is encoded for the workers once, for all of them.
struct IterativeSolver<'a> {
    settings: &'a LinearRegression,
    engine: &'a Engine,
    unknowns: Unknowns<'a>,
    system: NormalSystem<'a>,
    /// The probe, once one has run. It depends on the features alone, and so serves all targets.
    probe: Option<Probe>,
    /// Whether the rows are too few to determine the coefficients, so that A has no inverse.
    is_underdetermined: bool,
}

/// Returns a model for each target, found by the iterative solver that `settings` names.
pub(crate) fn solve(
    settings: &LinearRegression,
    ridge: f64,
    engine: &Engine,
    batch: &RowBatch,
    ranges: &ColumnRanges,
) -> Result<Vec<LinearModel>> {
    let intercept = settings.intercept;
    let features = batch.features;
    let mut scales = ranges.scales_about_mean_or_zero(intercept);
    if intercept && ranges.is_weighted() {
        // Only about their weighted means are the columns orthogonal to the ones.
        let offsets = batch.mean_offsets(&scales, ranges);
        for at in 1..scales.len() {
            scales[at] = ranges.columns[at].scale_around(scales[at].centre + offsets[at]);
        }
    }
    let table = batch.scaled_and_weighted(&scales, ranges);
    // The squared norms are computed in this process, in one pass over the table.
    let whole = table.whole();
    let squared_norms = column_sums(table.shape(), |row, values| {
        whole.read(row, values);
        values.iter_mut().for_each(|value| *value *= *value);
    });
    let secrecy = match settings.public_weights {
        true => Secrecy::Public,
        false => Secrecy::Private,
    };
    let operator = GramOperator::new(
        engine,
        table,
        ranges.input_bits,
        ranges.public_columns(),
        secrecy,
        &squared_norms,
    )?;
    let losses = match operator.precision.fixed_bits {
        Some(bits) => DigitLoss::find(batch, &scales, bits, intercept),
        None => Vec::new(),
    };
    let (varying, flat): (Vec<_>, Vec<_>) = (1..=features).partition(|&at| !scales[at].is_flat());
    let unknowns = Unknowns {
        scales: &scales,
        features: varying,
        intercept,
        rows: ranges.rows,
        weight_root_exponent: ranges.weight_root_exponent(),
    };
    let unknown_count = features + usize::from(intercept);
    let mut solver = IterativeSolver {
        settings,
        engine,
        system: NormalSystem::new(operator, squared_norms.into(), &unknowns, ridge),
        unknowns,
        probe: None,
        is_underdetermined: ridge == 0.0 && unknown_count > ranges.rows,
    };
    let shape_warning = match solver.is_underdetermined {
        true => Some(Warning::Underdetermined {
            rows: ranges.rows,
            unknowns: unknown_count,
        }),
        false => (ridge == 0.0 && !flat.is_empty()).then(|| Warning::RankDeficient {
            columns: flat.iter().map(|at| at - 1).collect(),
        }),
    };

    let fits = (1 + features..batch.width()).map(|target| solver.fit(target, features));
    let fits = fits.collect::<Result<Vec<_>>>()?;
    let report = solver.system.report();
    let model = |(index, fit): (usize, TargetFit)| {
        let mut report = report.clone();
        let losses = losses
            .iter()
            .filter_map(|it| it.warning(features, features + index));
        (report.warnings).extend(
            fit.accuracy_warning
                .into_iter()
                .chain(shape_warning.clone())
                .chain(losses),
        );
        LinearModel {
            coefficients: fit.coefficients,
            intercept: intercept.then_some(fit.intercept),
            ridge,
            inference: None,
            r_squared: fit.r_squared,
            rank: None,
            rows: ranges.rows,
            iterations: fit.steps,
            report,
        }
    };
    Ok(fits.into_iter().enumerate().map(model).collect())
}

/// The result for one target, in the user's units.
struct TargetFit {
    coefficients: Vec<f64>,
    intercept: f64,
    r_squared: f64,
    steps: usize,
    accuracy_warning: Option<Warning>,
}

impl IterativeSolver<'_> {
    /// Fits the column `target` of `[1 X Y]`.
    fn fit(&mut self, target: usize, features: usize) -> Result<TargetFit> {
        let system = &mut self.system;
        let scales = self.unknowns.scales;
        // The first round multiplies by the target's unit vector, which gives the right side b and
        // the target's sum of squares.
        let mut unit_vector = Array1::from_shape_fn(scales.len(), |at| f64::from(at == target));
        let mut right_side = system.times(&mut unit_vector)?;
        let mut residual_error = system.error_norm(&right_side);
        if scales[target].is_flat() {
            // Whatever floats decode for a column of zeros is only their rounding.
            right_side.values.fill(LongFloat::default());
            residual_error = 0.0;
        }
        let right_side = right_side.values;
        let mut descent = Descent::new(
            self.settings.solver,
            system,
            right_side.clone(),
            residual_error,
        );

        let limit =
            (self.settings.max_iterations).unwrap_or(DEFAULT_BASE_STEPS + 2 * (features + 2));
        let mut steps_left = limit;
        // There is no sense in resolving much less than the data's or the products' own rounding.
        // The floor is a tenth of the error of a product in floats, or ten bits below a step of
        // fixed point.
        let floor = system
            .precision
            .fixed_bits
            .map_or(system.max_product_error / 10.0, |bits| {
                2f64.powi(-10 - bits as i32)
            });
        let goal = floor.max(MIN_RELATIVE_GOAL);
        let start = descent.best.residual_norm;
        let progress = |residual_norm: f64| {
            let fraction = (residual_norm / start).ln() / goal.ln();
            self.engine.report_progress(fraction.clamp(0.0, 1.0));
        };
        let stop_reason = descent.run(system, goal * start, &mut steps_left, progress)?;
        if descent.best.residual_norm
            > MAX_RESIDUAL_OVER_GOAL * goal * start.max(system.squared_norms[target].sqrt())
        {
            let iterations = limit - steps_left;
            let residual = descent.best.residual_norm / start;
            return Err(match stop_reason {
                StopReason::OutOfSteps => Error::NotConverged {
                    iterations,
                    residual,
                    goal,
                },
                _ => Error::Stalled {
                    iterations,
                    residual,
                },
            });
        }
        let accuracy_warning = match self.is_underdetermined || scales[target].is_flat() {
            true => None,
            false => self.verify(&mut descent, target, &mut steps_left)?,
        };

        let best = &descent.best;
        let shift = |at: usize| i64::from(scales[target].exponent - scales[at].exponent);
        let in_user_units =
            |at: usize| times_power_of_two(best.coefficients[at].to_f64(), shift(at));
        let mut total = right_side[target];
        if self.unknowns.intercept {
            total.add(-right_side[0].leading().powi(2) / self.system.squared_norms[0]);
        }
        Ok(TargetFit {
            coefficients: (1..=features).map(in_user_units).collect(),
            intercept: self.intercept(best, target),
            r_squared: (1.0 - self.residual_squares(best, target) / total.to_f64()).clamp(0.0, 1.0),
            steps: limit - steps_left,
            accuracy_warning,
        })
    }

    /// Bounds the error of the descent's coefficients, and takes more steps where those help.
    /// Returns a warning if the bound stays above the threshold, or if the steps run out.
    fn verify(
        &mut self,
        descent: &mut Descent,
        target: usize,
        steps_left: &mut usize,
    ) -> Result<Option<Warning>> {
        let threshold = self.system.precision.warning_threshold();
        let mut bound = self.system.inverse_norm_bound_from_ridge();
        let mut min_error = 0.0;
        let reachable_norm = descent.best.residual_norm / CHEAP_RESIDUAL_REDUCTION;
        if self.relative_error(&descent.best, target, bound, reachable_norm) > threshold {
            let probe = match self.probe {
                Some(probe) if probe.stop_reason != StopReason::OutOfSteps => probe,
                _ => self.run_probe(steps_left)?,
            };
            self.probe = Some(probe);
            if probe.stop_reason == StopReason::OutOfSteps {
                return Ok(Some(Warning::Unverified));
            }
            if probe.bound < bound {
                // The probe's own directions are floats, and resolve no more than this.
                bound = probe.bound;
                min_error = f64::EPSILON * probe.bound;
            }
        }
        let error = |solver: &Self, best: &Iterate, residual_norm: f64| {
            solver
                .relative_error(best, target, bound, residual_norm)
                .max(min_error)
        };
        let current_error = error(self, &descent.best, descent.best.residual_norm);
        let error_at_zero_residual = error(self, &descent.best, 0.0);
        if current_error > threshold && error_at_zero_residual < threshold {
            // The error is linear in the residual. Aim at half of the room below the threshold,
            // since the coefficients will move too.
            let goal = descent.best.residual_norm * (threshold - error_at_zero_residual)
                / (2.0 * current_error);
            if descent.run(&mut self.system, goal, steps_left, |_| ())? == StopReason::OutOfSteps {
                return Ok(Some(Warning::Unverified));
            }
        }
        let estimate = error(self, &descent.best, descent.best.residual_norm);
        Ok((estimate > threshold).then(|| accuracy::warning(estimate, bound)))
    }

    /// Solves for a random right side by conjugate gradients, to bound the norm of (M⁻¹A)⁻¹.
    fn run_probe(&mut self, steps_left: &mut usize) -> Result<Probe> {
        // The data is independent of this seed, and a fixed seed keeps a fit repeatable.
        let mut random = StdRng::seed_from_u64(0);
        let entry = |&inverse: &f64| match inverse {
            0.0 => LongFloat::default(),
            _ => (random.random_range(-2.0..2.0) / inverse.sqrt()).into(),
        };
        let right_side = self
            .system
            .inverse_preconditioner
            .iter()
            .map(entry)
            .collect();
        let mut descent = Descent::new(Solver::Cg, &self.system, right_side, 0.0);
        let stop_reason = descent.run(&mut self.system, PROBE_GOAL, steps_left, |_| ())?;
        let bound = match stop_reason {
            // An eigenvalue below half the reciprocal of the estimate would have kept half of its
            // residual, and the probe would not have converged.
            StopReason::Converged => 2.0 * descent.best.inverse_norm_estimate,
            _ => f64::INFINITY,
        };
        Ok(Probe { bound, stop_reason })
    }

    /// Estimates the relative error of an iterate's coefficients, if their residual had the norm
    /// `residual_norm` and the norm of (M⁻¹A)⁻¹ is at most `bound`.
    fn relative_error(
        &self,
        iterate: &Iterate,
        target: usize,
        bound: f64,
        residual_norm: f64,
    ) -> f64 {
        let system = &self.system;
        let Unknowns {
            scales, features, ..
        } = &self.unknowns;
        let coefficients: Array1<f64> = iterate.coefficients.iter().map(|it| it.to_f64()).collect();
        // Rounding the table by E moves the coefficients w by A⁻¹(Eᵀr − XᵀEw), where r is y − Xw.
        let bits = system.precision.fixed_bits.unwrap_or(u32::MAX);
        let rounding = STANDARD_DEVIATIONS * rounding_deviation(bits.min(f64::MANTISSA_DIGITS));
        let max_inverse_diagonal = system
            .inverse_preconditioner
            .fold(0.0, |largest, it| it.max(largest));
        let through_fit = (bound * (1.0 + coefficients.dot(&coefficients))).sqrt();
        let through_residuals =
            bound * (self.residual_squares(iterate, target).abs() * max_inverse_diagonal).sqrt();
        // This bounds the error of any linear combination of the coefficients that has norm 1 under
        // M⁻¹.
        let error_bound = bound * (residual_norm + iterate.residual_error)
            + rounding * (through_fit + through_residuals);

        let with_error = |&at: &usize| Coefficient {
            value: coefficients[at],
            error: error_bound * system.inverse_preconditioner[at].sqrt(),
            norm: (system.squared_norms[at] + system.penalties[at]).sqrt(),
            exponent: scales[at].exponent.into(),
        };
        let intercept = self.unknowns.intercept.then(|| {
            let variance_term = |&at: &usize| {
                let centre = times_power_of_two(scales[at].centre, (-scales[at].exponent).into());
                centre.powi(2) * system.inverse_preconditioner[at]
            };
            let intercept_variance =
                system.inverse_preconditioner[0] + features.iter().map(variance_term).sum::<f64>();
            let value = self.intercept(iterate, target);
            Coefficient {
                value: times_power_of_two(value, (-scales[target].exponent).into()),
                error: error_bound * intercept_variance.sqrt(),
                ..with_error(&0)
            }
        });
        let features: Vec<_> = features.iter().map(with_error).collect();
        accuracy::relative_error(&features, intercept, system.squared_norms[target].sqrt())
    }

    /// Returns the intercept in the user's units. Large centres cancel here, so the sum is a long
    /// float, of about 200 bits.
    fn intercept(&self, iterate: &Iterate, target: usize) -> f64 {
        let scales = self.unknowns.scales;
        let mut sum = iterate.coefficients[0];
        for &at in &self.unknowns.features {
            let centre = times_power_of_two(scales[at].centre, (-scales[at].exponent).into());
            sum.add_scaled(iterate.coefficients[at].normalized(), -centre);
        }
        let mut sum = sum.times_power_of_two(scales[target].exponent.into());
        sum.add(scales[target].centre);
        sum.to_f64()
    }

    /// Returns the residual sum of squares ‖y − Xw‖². It needs no pass over the table, because the
    /// target's entry of the iterate's residual is yᵀy − wᵀb.
    fn residual_squares(&self, iterate: &Iterate, target: usize) -> f64 {
        let coefficients: Array1<f64> = iterate.coefficients.iter().map(|it| it.to_f64()).collect();
        let gradient = leading(&iterate.residual) + &self.system.penalties * &coefficients;
        iterate.residual[target].leading() - coefficients.dot(&gradient)
    }
}
