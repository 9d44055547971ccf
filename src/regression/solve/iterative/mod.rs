//! Conjugate gradients and gradient descent, on one `DᵀDw` of `D = [1 X Y]` a step.
//!
//! A small residual r does not make the weights right: their error is A⁻¹r, and nearly dependent
//! columns give A a direction so flat that the residual never shows it. So a fit also needs a bound
//! on the norm of A⁻¹. A ridge gives one. Otherwise a *probe* solves for a random right side, which
//! has a part along every direction, and can't converge before it has found the flattest.

mod descent;
mod system;

use ndarray::Array1;
use rand::prelude::*;

use self::descent::{Descent, End, Iterate};
use self::system::{System, Unknowns, leading};
use super::accuracy::{self, Coefficient, DEVIATIONS, rounding_of};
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

/// The part of the first residual that leaves well-conditioned weights with all their digits.
const RESOLUTION: f64 = 1e-15;
/// Dependent columns can stall a solver this far above its goal. Its best step then stands.
const STALL: f64 = 1e3;
/// The residual that a probe must reach, from about 1 along each direction. It is also about the
/// chance that the probe starts with too little along the flattest one, and misses it.
const PROBED: f64 = 1e-5;
/// The factor by which a few more steps shrink a residual. Up to here they cost less than a probe.
const WITHIN_REACH: f64 = 1e4;

/// What is known of the norm of (M⁻¹A)⁻¹.
#[derive(Clone, Copy)]
struct Probe {
    /// Infinite unless the probe reached its goal.
    bound: f64,
    end: End,
}

/// The fit of each target in turn, on the same shares.
struct Fitting<'a> {
    settings: &'a LinearRegression,
    engine: &'a Engine,
    unknowns: Unknowns<'a>,
    system: System<'a>,
    /// It depends on the features alone, and so serves all targets.
    probe: Option<Probe>,
    /// Whether the rows are too few to determine the weights, so that no bound exists.
    is_underdetermined: bool,
}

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
            scales[at] = ranges.columns[at].around(scales[at].centre + offsets[at]);
        }
    }
    let table = batch.scaled_and_weighted(&scales, ranges);
    // The master reads its own data for these: one pass, like the one for the columns' ranges.
    let whole = table.whole();
    let squares = column_sums(table.shape(), |row, values| {
        whole.read(row, values);
        values.iter_mut().for_each(|value| *value *= *value);
    });
    let weights = match settings.public_weights {
        true => Secrecy::Public,
        false => Secrecy::Private,
    };
    let products = GramOperator::new(
        engine,
        table,
        ranges.input_bits,
        ranges.public_columns(),
        weights,
        &squares,
    )?;
    let losses = match products.precision.fixed_bits {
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
    let count = features + usize::from(intercept);
    let mut fitting = Fitting {
        settings,
        engine,
        system: System::new(products, squares.into(), &unknowns, ridge),
        unknowns,
        probe: None,
        is_underdetermined: ridge == 0.0 && count > ranges.rows,
    };
    let shape_warning = match fitting.is_underdetermined {
        true => Some(Warning::Underdetermined {
            rows: ranges.rows,
            unknowns: count,
        }),
        false => (ridge == 0.0 && !flat.is_empty()).then(|| Warning::RankDeficient {
            columns: flat.iter().map(|at| at - 1).collect(),
        }),
    };

    let fits = (1 + features..batch.width()).map(|target| fitting.fit(target, features));
    let fits = fits.collect::<Result<Vec<_>>>()?;
    let report = fitting.system.report();
    let model = |(index, fit): (usize, Fit)| {
        let mut report = report.clone();
        let losses = losses
            .iter()
            .filter_map(|it| it.warning(features, features + index));
        (report.warnings).extend(
            fit.doubt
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

/// One target's result, in the user's units.
struct Fit {
    coefficients: Vec<f64>,
    intercept: f64,
    r_squared: f64,
    steps: usize,
    doubt: Option<Warning>,
}

impl Fitting<'_> {
    fn fit(&mut self, target: usize, features: usize) -> Result<Fit> {
        let system = &mut self.system;
        let scales = self.unknowns.scales;
        // The first round, on the target alone, gives the right side and the target's squares.
        let mut alone = Array1::from_shape_fn(scales.len(), |at| f64::from(at == target));
        let mut right = system.times(&mut alone)?;
        let mut drift = system.error_size(&right);
        if scales[target].is_flat() {
            // What floats decode for a column of zeros is their rounding.
            right.values.fill(LongFloat::default());
            drift = 0.0;
        }
        let right = right.values;
        let mut descent = Descent::new(self.settings.solver, system, right.clone(), drift);

        let limit = (self.settings.max_iterations).unwrap_or(2000 + 2 * (features + 2));
        let mut steps_left = limit;
        // There is no sense in resolving much less than the data's or the products' own rounding.
        let floor = system
            .precision
            .fixed_bits
            .map_or(system.rounding / 10.0, |bits| 2f64.powi(-10 - bits as i32));
        let goal = floor.max(RESOLUTION);
        let start = descent.best.size;
        let progress = |size: f64| {
            let fraction = (size / start).ln() / goal.ln();
            self.engine.report_progress(fraction.clamp(0.0, 1.0));
        };
        let end = descent.run(system, goal * start, &mut steps_left, progress)?;
        if descent.best.size > STALL * goal * start.max(system.squares[target].sqrt()) {
            let iterations = limit - steps_left;
            let residual = descent.best.size / start;
            return Err(match end {
                End::OutOfSteps => Error::NotConverged {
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
        let doubt = match self.is_underdetermined || scales[target].is_flat() {
            true => None,
            false => self.verify(&mut descent, target, &mut steps_left)?,
        };

        let best = &descent.best;
        let shift = |at: usize| i64::from(scales[target].exponent - scales[at].exponent);
        let coefficient = |at: usize| times_power_of_two(best.weights[at].to_f64(), shift(at));
        let mut total = right[target];
        if self.unknowns.intercept {
            total.add(-right[0].leading().powi(2) / self.system.squares[0]);
        }
        Ok(Fit {
            coefficients: (1..=features).map(coefficient).collect(),
            intercept: self.intercept(best, target),
            r_squared: (1.0 - self.unexplained(best, target) / total.to_f64()).clamp(0.0, 1.0),
            steps: limit - steps_left,
            doubt,
        })
    }

    /// Bounds the error of the descent's weights, with more steps where they help, and gives a
    /// warning if the bound stays notable.
    fn verify(
        &mut self,
        descent: &mut Descent,
        target: usize,
        steps_left: &mut usize,
    ) -> Result<Option<Warning>> {
        let notable = self.system.precision.notable();
        let mut bound = self.system.ridge_bound();
        let mut least_error = 0.0;
        let nearby = descent.best.size / WITHIN_REACH;
        if self.error(&descent.best, target, bound, nearby) > notable {
            let probe = match self.probe {
                Some(probe) if probe.end != End::OutOfSteps => probe,
                _ => self.run_probe(steps_left)?,
            };
            self.probe = Some(probe);
            if probe.end == End::OutOfSteps {
                return Ok(Some(Warning::Unverified));
            }
            if probe.bound < bound {
                // The probe's own directions are floats, and resolve no more than this.
                bound = probe.bound;
                least_error = f64::EPSILON * probe.bound;
            }
        }
        let error = |fitting: &Self, best: &Iterate, size: f64| {
            fitting.error(best, target, bound, size).max(least_error)
        };
        let now = error(self, &descent.best, descent.best.size);
        let at_best = error(self, &descent.best, 0.0);
        if now > notable && at_best < notable {
            // The error is linear in the residual. Half of the room is left for the weights to move.
            let goal = descent.best.size * (notable - at_best) / (2.0 * now);
            if descent.run(&mut self.system, goal, steps_left, |_| ())? == End::OutOfSteps {
                return Ok(Some(Warning::Unverified));
            }
        }
        let estimate = error(self, &descent.best, descent.best.size);
        Ok((estimate > notable).then(|| accuracy::warning(estimate, bound)))
    }

    fn run_probe(&mut self, steps_left: &mut usize) -> Result<Probe> {
        // The data owes nothing to this seed, and a fixed one keeps a fit repeatable.
        let mut random = StdRng::seed_from_u64(0);
        let entry = |&inverse: &f64| match inverse {
            0.0 => LongFloat::default(),
            _ => (random.random_range(-2.0..2.0) / inverse.sqrt()).into(),
        };
        let right = self.system.inverse_metric.iter().map(entry).collect();
        let mut descent = Descent::new(Solver::Cg, &self.system, right, 0.0);
        let end = descent.run(&mut self.system, PROBED, steps_left, |_| ())?;
        let bound = match end {
            End::Reached => 2.0 * descent.best.gain,
            _ => f64::INFINITY,
        };
        Ok(Probe { bound, end })
    }

    /// The relative error of weights whose residual has this `size`, if the norm of (M⁻¹A)⁻¹ is at
    /// most `bound`.
    fn error(&self, iterate: &Iterate, target: usize, bound: f64, size: f64) -> f64 {
        let system = &self.system;
        let Unknowns {
            scales, features, ..
        } = &self.unknowns;
        let weights: Array1<f64> = iterate.weights.iter().map(|it| it.to_f64()).collect();
        // Rounding the table by E moves the weights by A⁻¹(Eᵀr − XᵀEw), for the residuals r.
        let bits = system.precision.fixed_bits.unwrap_or(u32::MAX);
        let rounding = DEVIATIONS * rounding_of(bits.min(f64::MANTISSA_DIGITS));
        let thinnest = system.inverse_metric.fold(0.0, |most, it| it.max(most));
        let through_fit = (bound * (1.0 + weights.dot(&weights))).sqrt();
        let through_residuals = bound * (self.unexplained(iterate, target).abs() * thinnest).sqrt();
        // This bounds the error of any combination of the weights that has norm 1 under M⁻¹.
        let reach = bound * (size + iterate.drift) + rounding * (through_fit + through_residuals);

        let coefficient = |&at: &usize| Coefficient {
            value: weights[at],
            error: reach * system.inverse_metric[at].sqrt(),
            norm: (system.squares[at] + system.penalties[at]).sqrt(),
            exponent: scales[at].exponent.into(),
        };
        let intercept = self.unknowns.intercept.then(|| {
            let lever = |&at: &usize| {
                let centre = times_power_of_two(scales[at].centre, (-scales[at].exponent).into());
                centre.powi(2) * system.inverse_metric[at]
            };
            let levers = system.inverse_metric[0] + features.iter().map(lever).sum::<f64>();
            let value = self.intercept(iterate, target);
            Coefficient {
                value: times_power_of_two(value, (-scales[target].exponent).into()),
                error: reach * levers.sqrt(),
                ..coefficient(&0)
            }
        });
        let features: Vec<_> = features.iter().map(coefficient).collect();
        accuracy::relative_error(&features, intercept, system.squares[target].sqrt())
    }

    /// In the user's units. Large centres cancel here, so the sum is a long float.
    fn intercept(&self, iterate: &Iterate, target: usize) -> f64 {
        let scales = self.unknowns.scales;
        let mut sum = iterate.weights[0];
        for &at in &self.unknowns.features {
            let centre = times_power_of_two(scales[at].centre, (-scales[at].exponent).into());
            sum.add_scaled(iterate.weights[at].normalized(), -centre);
        }
        let mut sum = sum.times_power_of_two(scales[target].exponent.into());
        sum.add(scales[target].centre);
        sum.to_f64()
    }

    /// The residuals' squares. The target's entry of the residual is yᵀy − wᵀb.
    fn unexplained(&self, iterate: &Iterate, target: usize) -> f64 {
        let weights: Array1<f64> = iterate.weights.iter().map(|it| it.to_f64()).collect();
        let pull = leading(&iterate.residual) + &self.system.penalties * &weights;
        iterate.residual[target].leading() - weights.dot(&pull)
    }
}
