//! The normal solver for wide tables, which fits through the Gram matrix of the rows.
//!
//! Let Z be the centred and weighted features. The coefficients are w = Zᵀα, where α solves the
//! dual problem (ZZᵀ + ridge·I)·α = y, which has one unknown for each row. The workers sum ZZᵀ in
//! one *round*, which is one job for them.
//!
//! That sum adds up different columns, so they must share one scale, and small columns lose digits
//! in fixed point. This process wins those digits back by iterative refinement against the table
//! itself. Each step reads the table twice, and the last correction measures the error that is
//! left.

mod centred;
mod inverse;

use faer::Col;
use ndarray::aview1;

use self::centred::CentredTable;
use self::inverse::ApproximateInverse;
use super::accuracy::{self, Coefficient};
use super::cross_validation::{Residuals, Spectrum, ridge_in_user_units};
use super::elimination::{Elimination, EliminationOptions, FirstColumn};
use super::nth_largest;
use crate::engine::{Engine, Warning};
use crate::error::Result;
use crate::field::{LongFloat, times_power_of_two};
use crate::input::{ColumnRange, RowSource, Scale, ScaledTable};
use crate::limits;
use crate::regression::inference::{Anova, Inference};
use crate::regression::model::LinearModel;
use crate::regression::rounds::Gram;
use crate::regression::rows::{ColumnRanges, RowBatch};
use crate::regression::settings::{LinearRegression, Ridge};
use crate::regression::symmetric::Symmetric;

/// Up to this many features, even a table with fewer rows goes through the Gram matrix of its
/// columns. That is quick at this size, and gives each column a scale of its own.
const MAX_PRIMAL_FEATURES: usize = 512;
/// Refinement goes on only while each step at least halves the error, and a step usually gains
/// eight digits or more. So this bound is rarely reached.
const MAX_REFINEMENT_STEPS: usize = 30;
/// A relative correction this small changes only the last digits of the coefficients.
const NEGLIGIBLE_CORRECTION: f64 = 1e-13;

/// Returns whether a table is fitted by this module. Its shape alone decides, so the workers learn
/// nothing about the values from the choice.
pub(crate) fn is_wide(batch: &RowBatch) -> bool {
    batch.features > batch.rows().max(MAX_PRIMAL_FEATURES)
}

/// The Gram matrix of the rows and its factorization, which all targets share.
struct DualProblem<'a> {
    table: CentredTable<'a>,
    ranges: &'a ColumnRanges,
    intercept: bool,
    gram: Gram,
    elimination: Elimination,
    /// The largest distance of each feature's values from its centre, in the unit that the features
    /// share.
    max_deviations: Vec<f64>,
}

/// Returns a model for each target of a wide table.
pub(crate) fn solve(
    settings: &LinearRegression,
    engine: &Engine,
    batch: &RowBatch,
    ranges: &ColumnRanges,
) -> Result<Vec<LinearModel>> {
    let what = "the lesser of rows and features for the normal solver (cg takes more)";
    limits::check(what, batch.rows(), limits::MAX_NORMAL_FEATURES)?;
    let table = CentredTable::new(batch, ranges, settings);
    let dual = DualProblem::new(engine, table, ranges, settings.intercept)?;
    let target_rows = dual.table.map_rows(|_, targets| targets.to_vec());
    let target_column = |target: usize| {
        target_rows
            .iter()
            .map(|row| row[target])
            .collect::<Vec<_>>()
    };
    let observed: Vec<_> = (0..batch.targets).map(target_column).collect();
    let ridges = match settings.ridge {
        Ridge::Given(ridge) => vec![ridge; batch.targets],
        Ridge::CrossValidated => dual.best_ridges(&observed)?,
    };
    let mut models = Vec::new();
    let mut inverse = dual.inverse(ridges[0]);
    for (target, &ridge) in ridges.iter().enumerate() {
        if target > 0 && ridge != ridges[target - 1] {
            inverse = dual.inverse(ridge);
        }
        models.push(dual.model(&inverse, ridge, target, &observed[target]));
    }
    Ok(models)
}

impl<'a> DualProblem<'a> {
    /// Has the workers sum ZZᵀ, and factorizes it without a ridge.
    fn new(
        engine: &Engine,
        table: CentredTable<'a>,
        ranges: &'a ColumnRanges,
        intercept: bool,
    ) -> Result<Self> {
        let (features, rows) = table.shape();
        // The workers are given Zᵀ, so each row of Z gets a scale.
        let scales = table.map_rows(|values, _| {
            let greatest = values.iter().fold(0.0, |largest, it| it.abs().max(largest));
            let range = ColumnRange {
                least: -greatest,
                greatest,
                mean: 0.0,
            };
            range.scale_around(0.0)
        });
        let shifts: Vec<_> = scales.iter().map(|it| i64::from(it.exponent)).collect();
        // The fit holds this triangle of long floats (four `f64` for each entry), another for the
        // elimination, and three square matrices of `f64` that each take half as much.
        let bytes = 3.5 * Symmetric::bytes(rows);
        let scaled = ScaledTable::new(&table, &scales);
        let public_columns = 0;
        let mut gram = Gram::compute(engine, scaled, table.bits(), public_columns, bytes)?;
        gram.precision.input_bits = ranges.input_bits;
        gram.entries.rescale(&shifts);
        if intercept {
            // Centred rows are linearly dependent. Adding the ones as one more feature, of about
            // the size of the others, mends that and makes the rank count the intercept. The ones
            // explain nothing of a centred target, so the fit stays the same.
            let trace: f64 = (0..rows).map(|at| gram.entries.at(at, at).leading()).sum();
            let normalizer =
                aview1(&table.weight_roots).dot(&aview1(&table.weight_roots)) * rows as f64;
            let size = if trace > 0.0 {
                (trace / normalizer).sqrt()
            } else {
                1.0
            };
            gram.entries.update(|row, column, mut entry| {
                entry.add_scaled(
                    (size * table.weight_roots[row]).into(),
                    size * table.weight_roots[column],
                );
                entry.normalized()
            });
        }

        // Estimate each row's noise, the rounding error below which it counts as dependent on
        // others.
        let columns = (ranges.columns.iter().zip(&table.scales))
            .skip(1)
            .take(features);
        // Column 1 is the first feature, and all features share its power of two.
        let factor = table.factors[1];
        let max_deviation = |(it, scale): (&ColumnRange, &Scale)| {
            (it.greatest - scale.centre).max(scale.centre - it.least) * factor
        };
        let max_deviations: Vec<_> = columns.clone().map(max_deviation).collect();
        let varying = columns
            .zip(&max_deviations)
            .filter(|(_, max_deviation)| **max_deviation > 0.0);
        let sizes: Vec<_> = varying
            .map(|((it, _), _)| it.magnitude() * factor)
            .collect();
        // A row's residual is orthogonal to the few largest columns, and so to their rounding too.
        let cap = nth_largest(&sizes, rows);
        let size = sizes
            .iter()
            .map(|it| it.min(cap).powi(2))
            .sum::<f64>()
            .sqrt();
        let noise = |(&shift, root): (&i64, &f64)| {
            let given = gram.precision.input_rounding() * size * root;
            times_power_of_two(gram.noise(), shift).hypot(given)
        };
        let options = EliminationOptions {
            noise: shifts.iter().zip(&table.weight_roots).map(noise).collect(),
            first_column: FirstColumn::Ordinary,
            targets: 0,
            max_rank: usize::MAX,
        };
        Ok(Self {
            elimination: Elimination::run(&gram.entries, options),
            table,
            ranges,
            intercept,
            gram,
            max_deviations,
        })
    }

    /// Returns the exponent of the power of two by which the user's weighted features were divided
    /// to give Z.
    fn exponent(&self) -> i64 {
        i64::from(self.table.scales[1].exponent) + self.ranges.weight_root_exponent()
    }

    /// Returns the ridge in the unit of Z.
    fn penalty(&self, ridge: f64) -> f64 {
        times_power_of_two(ridge, -2 * self.exponent())
    }

    /// Factorizes ZZᵀ with this ridge on its diagonal.
    fn inverse(&self, ridge: f64) -> ApproximateInverse {
        let rows = self.gram.entries.size();
        if ridge == 0.0 {
            return ApproximateInverse::new(&self.elimination, rows);
        }
        let mut penalized = self.gram.entries.clone();
        let penalty = self.penalty(ridge);
        (0..rows).for_each(|row| penalized.add_to_diagonal(row, penalty));
        let options = self.elimination.options.clone();
        ApproximateInverse::new(&Elimination::run(&penalized, options), rows)
    }

    /// Returns the ridge that generalized cross-validation chooses for each target. `observed` has
    /// the centred and weighted values of each.
    fn best_ridges(&self, observed: &[Vec<f64>]) -> Result<Vec<f64>> {
        let mut factor = self.elimination.factor().transpose().to_owned();
        let (rows, rank) = factor.shape();
        if self.intercept {
            // Project the ones out again, since a ridge does not shrink the intercept.
            let ones = Col::from_fn(rows, |row| self.table.weight_roots[row]);
            let projections = ones.transpose() * &factor / ones.squared_norm_l2();
            factor -= ones * projections;
        }
        let spectrum = Spectrum::of(factor.as_ref(), rank - usize::from(self.intercept))?;
        let best = |observed: &Vec<f64>| {
            let coordinates = spectrum.coordinates(observed);
            let outside = sum_of_squares(observed) - sum_of_squares(&coordinates);
            let residuals = Residuals {
                squares: if rank < rows { outside.max(0.0) } else { 0.0 },
                freedom: rows - rank,
            };
            ridge_in_user_units(
                spectrum.best_ridge(&coordinates, residuals),
                self.exponent(),
            )
        };
        observed.iter().map(best).collect()
    }

    /// Fits the `observed` values of one target by iterative refinement.
    fn refine(&self, inverse: &ApproximateInverse, penalty: f64, observed: &[f64]) -> RefinedFit {
        let mut alpha = vec![0.0; observed.len()];
        let target_norm = sum_of_squares(observed).sqrt();
        let mut fit = RefinedFit {
            coefficients: vec![0.0; self.max_deviations.len()],
            residuals: observed.to_vec(),
            error: f64::INFINITY,
        };
        for _ in 0..MAX_REFINEMENT_STEPS {
            let pairs = fit.residuals.iter().zip(&alpha);
            let step = inverse.times(
                &pairs
                    .map(|(it, alpha)| it - penalty * alpha)
                    .collect::<Vec<_>>(),
            );
            alpha.iter_mut().zip(&step).for_each(|(sum, it)| *sum += it);
            let change = self.table.transpose_times(&step);
            fit.coefficients
                .iter_mut()
                .zip(&change)
                .for_each(|(sum, it)| *sum += it);
            let fitted = self
                .table
                .map_rows(|row, _| aview1(row).dot(&aview1(&fit.coefficients)));
            fit.residuals = observed
                .iter()
                .zip(fitted)
                .map(|(actual, it)| actual - it)
                .collect();

            let with_error = |at: usize| Coefficient {
                value: fit.coefficients[at],
                error: change[at].abs(),
                norm: (self.max_deviations[at].powi(2) * observed.len() as f64 + penalty).sqrt(),
                exponent: 0,
            };
            let varying = (0..change.len()).filter(|&at| self.max_deviations[at] > 0.0);
            let error = accuracy::relative_error(
                &varying.map(with_error).collect::<Vec<_>>(),
                None,
                target_norm,
            );
            let is_stuck = error > fit.error / 2.0;
            fit.error = error;
            if error <= NEGLIGIBLE_CORRECTION || is_stuck {
                break;
            }
        }
        fit
    }

    /// Fits the target with the index `target`, and converts the result to the user's units.
    fn model(
        &self,
        inverse: &ApproximateInverse,
        ridge: f64,
        target: usize,
        observed: &[f64],
    ) -> LinearModel {
        let table = &self.table;
        let rows = observed.len();
        let features = table.batch.features;
        let target = 1 + features + target;
        let rank = self.elimination.basis.len();
        let fit = self.refine(inverse, self.penalty(ridge), observed);
        let shift = i64::from(table.scales[target].exponent - table.scales[1].exponent);
        let in_user_units = |&coefficient: &f64| times_power_of_two(coefficient, shift);
        let coefficients: Vec<_> = fit.coefficients.iter().map(in_user_units).collect();
        let mean = |at: usize| {
            LongFloat::from(table.scales[at].centre)
                .plus((table.offsets[at] / table.factors[at]).into())
        };
        let mut intercept = mean(target);
        for (feature, coefficient) in coefficients.iter().enumerate() {
            intercept.add_scaled(mean(1 + feature), -coefficient);
        }

        // Rows that only the smaller columns tell apart look dependent once those columns have lost
        // their bits. Refinement can't measure that error, so it is estimated here.
        let rounding_step = self.gram.noise() / (features as f64).sqrt();
        let typical_deviation = nth_largest(&self.max_deviations, rows);
        let has_lost_rows = inverse.is_singular() && typical_deviation > 0.0;
        let error = match has_lost_rows {
            // A ridge makes all rows independent, unless it is below their rounding. Then the true
            // fit may have a component of any size along the rows that were left out.
            true if ridge > 0.0 => f64::INFINITY,
            true => fit.error.max(rounding_step / typical_deviation),
            false => fit.error,
        };
        let mut report = self.gram.report.clone();
        if error > self.gram.precision.warning_threshold() {
            let variances = self
                .elimination
                .variances
                .iter()
                .zip(&self.elimination.basis);
            let inflations =
                variances.map(|(it, &row)| it * self.gram.entries.at(row, row).leading());
            report
                .warnings
                .push(accuracy::warning(error, inflations.fold(1.0, f64::max)));
        }
        if ridge == 0.0 {
            let columns = (0..features).collect();
            report.warnings.push(Warning::RankDeficient { columns });
        }
        let unexplained = sum_of_squares(&fit.residuals);
        let total = sum_of_squares(observed);
        let inference = (ridge == 0.0).then(|| {
            let exponent = i64::from(table.scales[target].exponent);
            let anova = Anova {
                explained_squares: total - unexplained,
                residual_squares: unexplained,
                target_exponent: exponent + self.ranges.weight_root_exponent(),
                rows,
                rank,
                intercept: self.intercept,
            };
            // The rows don't determine the coefficients, so none has a standard error.
            let estimates = features + usize::from(self.intercept);
            Inference::classical(anova, |_| vec![f64::NAN; estimates])
        });
        LinearModel {
            coefficients,
            intercept: self.intercept.then(|| intercept.to_f64()),
            ridge,
            inference,
            r_squared: (1.0 - unexplained / total).clamp(0.0, 1.0),
            rank: Some(rank),
            rows,
            iterations: 1,
            report,
        }
    }
}

/// The fit of one target, in the units of [`CentredTable`].
struct RefinedFit {
    coefficients: Vec<f64>,
    residuals: Vec<f64>,
    /// The relative size of the last correction, which estimates the error that is left.
    error: f64,
}

fn sum_of_squares(values: &[f64]) -> f64 {
    aview1(values).dot(&aview1(values))
}
