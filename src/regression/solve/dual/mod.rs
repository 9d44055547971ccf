//! A table with more columns than rows, fitted through the Gram matrix of its rows.
//!
//! The coefficients are w = Zᵀα with (ZZᵀ + ridge)·α = y, for the centred and weighted table Z.
//! The workers sum ZZᵀ in one round. That sum mixes the columns, so they share one scale, and small
//! ones lose digits. The master wins those back by iterative refinement against the table itself,
//! at two passes a step, and the last step measures the error that is left.

mod centred;
mod inverse;

use faer::Col;
use ndarray::aview1;

use self::centred::Centred;
use self::inverse::Inverse;
use super::accuracy::{self, Coefficient};
use super::cross_validation::{Spectrum, Unexplained, in_users_units};
use super::elimination::{Elimination, Ones, Rules};
use super::nth_largest;
use crate::engine::{Engine, Warning};
use crate::error::Result;
use crate::field::{LongFloat, times_power_of_two};
use crate::input::{Column, Scale, Scaled, Table};
use crate::limits;
use crate::regression::inference::{Anova, Inference};
use crate::regression::model::LinearModel;
use crate::regression::rounds::Gram;
use crate::regression::rows::{ColumnRanges, RowBatch};
use crate::regression::settings::{LinearRegression, Ridge};
use crate::regression::symmetric::Symmetric;

/// Up to here the columns' own Gram matrix is quick, and gives each column a scale of its own.
const FEW_FEATURES: usize = 512;
/// A step that helps at least halves the error, and usually gains eight digits or more.
const MOST_STEPS: usize = 30;
/// A correction this small changes only the last digits of the coefficients.
const SETTLED: f64 = 1e-13;

/// Whether a table is fitted here. The shape alone decides, so workers learn nothing from it.
pub(crate) fn suits(batch: &RowBatch) -> bool {
    batch.features > batch.rows().max(FEW_FEATURES)
}

/// The rows' Gram matrix, and all that the targets share.
struct Dual<'a> {
    table: Centred<'a>,
    ranges: &'a ColumnRanges,
    intercept: bool,
    gram: Gram,
    elimination: Elimination,
    /// The reach of each feature about its centre, in the shared unit.
    reaches: Vec<f64>,
}

pub(crate) fn solve(
    settings: &LinearRegression,
    engine: &Engine,
    batch: &RowBatch,
    ranges: &ColumnRanges,
) -> Result<Vec<LinearModel>> {
    let what = "the lesser of rows and features for the normal solver (cg takes more)";
    limits::check(what, batch.rows(), limits::NORMAL_FEATURES)?;
    let table = Centred::new(batch, ranges, settings);
    let dual = Dual::new(engine, table, ranges, settings.intercept)?;
    let labels = dual.table.each_row(|_, targets| targets.to_vec());
    let labels = |target: usize| labels.iter().map(|row| row[target]).collect::<Vec<_>>();
    let labels: Vec<_> = (0..batch.targets).map(labels).collect();
    let ridges = match settings.ridge {
        Ridge::Given(ridge) => vec![ridge; batch.targets],
        Ridge::CrossValidated => dual.best_ridges(&labels)?,
    };
    let mut models = Vec::new();
    let mut inverse = dual.inverse(ridges[0]);
    for (target, &ridge) in ridges.iter().enumerate() {
        if target > 0 && ridge != ridges[target - 1] {
            inverse = dual.inverse(ridge);
        }
        models.push(dual.model(&inverse, ridge, target, &labels[target]));
    }
    Ok(models)
}

impl<'a> Dual<'a> {
    fn new(
        engine: &Engine,
        table: Centred<'a>,
        ranges: &'a ColumnRanges,
        intercept: bool,
    ) -> Result<Self> {
        let (features, rows) = table.shape();
        let scales = table.each_row(|values, _| {
            let greatest = values.iter().fold(0.0, |most, it| it.abs().max(most));
            let range = Column {
                least: -greatest,
                greatest,
                mean: 0.0,
            };
            range.around(0.0)
        });
        let shifts: Vec<_> = scales.iter().map(|it| i64::from(it.exponent)).collect();
        // The triangle, another for the elimination, and three squares of floats.
        let bytes = 3.5 * Symmetric::bytes(rows);
        let scaled = Scaled::new(&table, &scales);
        let public_columns = 0;
        let mut gram = Gram::compute(engine, scaled, table.bits(), public_columns, bytes)?;
        gram.precision.input_bits = ranges.input_bits;
        gram.entries.rescale(&shifts);
        if intercept {
            // Centred rows depend on each other. The ones, as one more feature, mend that and
            // make the rank count the intercept. They explain nothing of a centred target.
            let trace: f64 = (0..rows).map(|at| gram.entries.at(at, at).leading()).sum();
            let weight = aview1(&table.roots).dot(&aview1(&table.roots)) * rows as f64;
            let size = if trace > 0.0 {
                (trace / weight).sqrt()
            } else {
                1.0
            };
            gram.entries.update(|row, column, mut entry| {
                entry.add_scaled((size * table.roots[row]).into(), size * table.roots[column]);
                entry.normalized()
            });
        }

        let columns = (ranges.columns.iter().zip(&table.scales))
            .skip(1)
            .take(features);
        let factor = table.factors[1];
        let reach = |(it, scale): (&Column, &Scale)| {
            (it.greatest - scale.centre).max(scale.centre - it.least) * factor
        };
        let reaches: Vec<_> = columns.clone().map(reach).collect();
        let varying = columns.zip(&reaches).filter(|(_, reach)| **reach > 0.0);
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
        let rules = Rules {
            noise: shifts.iter().zip(&table.roots).map(noise).collect(),
            ones: Ones::Absent,
            targets: 0,
            most_rank: usize::MAX,
        };
        Ok(Self {
            elimination: Elimination::run(&gram.entries, rules),
            table,
            ranges,
            intercept,
            gram,
            reaches,
        })
    }

    /// Z is the user's weighted features over 2 to this power.
    fn exponent(&self) -> i64 {
        i64::from(self.table.scales[1].exponent) + self.ranges.weight_root_exponent()
    }

    fn penalty(&self, ridge: f64) -> f64 {
        times_power_of_two(ridge, -2 * self.exponent())
    }

    fn inverse(&self, ridge: f64) -> Inverse {
        let rows = self.gram.entries.size();
        if ridge == 0.0 {
            return Inverse::new(&self.elimination, rows);
        }
        let mut penalized = self.gram.entries.clone();
        let penalty = self.penalty(ridge);
        (0..rows).for_each(|row| penalized.add_to_diagonal(row, penalty));
        let rules = self.elimination.rules.clone();
        Inverse::new(&Elimination::run(&penalized, rules), rows)
    }

    fn best_ridges(&self, labels: &[Vec<f64>]) -> Result<Vec<f64>> {
        let mut factor = self.elimination.factor().transpose().to_owned();
        let (rows, rank) = factor.shape();
        if self.intercept {
            // Take the ones out again: a ridge does not shrink them.
            let ones = Col::from_fn(rows, |row| self.table.roots[row]);
            let shares = ones.transpose() * &factor / ones.squared_norm_l2();
            factor -= ones * shares;
        }
        let spectrum = Spectrum::of(factor.as_ref(), rank - usize::from(self.intercept))?;
        let best = |labels: &Vec<f64>| {
            let coordinates = spectrum.coordinates(labels);
            let outside = squares(labels) - squares(&coordinates);
            let rest = Unexplained {
                squares: if rank < rows { outside.max(0.0) } else { 0.0 },
                freedom: rows - rank,
            };
            in_users_units(spectrum.best_ridge(&coordinates, rest), self.exponent())
        };
        labels.iter().map(best).collect()
    }

    /// The weights for one target's `labels`, their residuals, and their measured relative error.
    fn refine(&self, inverse: &Inverse, penalty: f64, labels: &[f64]) -> Refined {
        let mut alpha = vec![0.0; labels.len()];
        let spread = squares(labels).sqrt();
        let mut fit = Refined {
            weights: vec![0.0; self.reaches.len()],
            residuals: labels.to_vec(),
            error: f64::INFINITY,
        };
        for _ in 0..MOST_STEPS {
            let pairs = fit.residuals.iter().zip(&alpha);
            let step = inverse.times(
                &pairs
                    .map(|(it, alpha)| it - penalty * alpha)
                    .collect::<Vec<_>>(),
            );
            alpha.iter_mut().zip(&step).for_each(|(sum, it)| *sum += it);
            let change = self.table.combine_rows(&step);
            fit.weights
                .iter_mut()
                .zip(&change)
                .for_each(|(sum, it)| *sum += it);
            let fitted = self
                .table
                .each_row(|row, _| aview1(row).dot(&aview1(&fit.weights)));
            fit.residuals = labels
                .iter()
                .zip(fitted)
                .map(|(label, it)| label - it)
                .collect();

            let coefficient = |at: usize| Coefficient {
                value: fit.weights[at],
                error: change[at].abs(),
                norm: (self.reaches[at].powi(2) * labels.len() as f64 + penalty).sqrt(),
                exponent: 0,
            };
            let varying = (0..change.len()).filter(|&at| self.reaches[at] > 0.0);
            let error = accuracy::relative_error(
                &varying.map(coefficient).collect::<Vec<_>>(),
                None,
                spread,
            );
            let is_stuck = error > fit.error / 2.0;
            fit.error = error;
            if error <= SETTLED || is_stuck {
                break;
            }
        }
        fit
    }

    fn model(&self, inverse: &Inverse, ridge: f64, target: usize, labels: &[f64]) -> LinearModel {
        let table = &self.table;
        let rows = labels.len();
        let features = table.batch.features;
        let target = 1 + features + target;
        let rank = self.elimination.basis.len();
        let fit = self.refine(inverse, self.penalty(ridge), labels);
        let shift = i64::from(table.scales[target].exponent - table.scales[1].exponent);
        let in_units = |&weight: &f64| times_power_of_two(weight, shift);
        let coefficients: Vec<_> = fit.weights.iter().map(in_units).collect();
        let mean = |at: usize| {
            LongFloat::from(table.scales[at].centre)
                .plus((table.offsets[at] / table.factors[at]).into())
        };
        let mut intercept = mean(target);
        for (feature, coefficient) in coefficients.iter().enumerate() {
            intercept.add_scaled(mean(1 + feature), -coefficient);
        }

        // Rows that only the smaller columns tell apart look dependent once those lose their bits.
        let step = self.gram.noise() / (features as f64).sqrt();
        let usual = nth_largest(&self.reaches, rows);
        let is_lost = inverse.is_singular() && usual > 0.0;
        let error = match is_lost {
            // A ridge keeps all rows apart, unless it is below their rounding. Then the true fit
            // may have any part along what was left out.
            true if ridge > 0.0 => f64::INFINITY,
            true => fit.error.max(step / usual),
            false => fit.error,
        };
        let mut report = self.gram.report.clone();
        if error > self.gram.precision.notable() {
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
        let unexplained = squares(&fit.residuals);
        let total = squares(labels);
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

struct Refined {
    weights: Vec<f64>,
    residuals: Vec<f64>,
    error: f64,
}

fn squares(values: &[f64]) -> f64 {
    aview1(values).dot(&aview1(values))
}
