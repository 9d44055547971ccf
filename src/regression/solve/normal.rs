//! The normal solver for tall tables, which fits from the Gram matrix of `[1 X Y]` (a column of
//! ones, the features and the targets).
//!
//! The matrix is held in long floats of about 200 bits, so solving the normal equations does not
//! cost the digits that it would in `f64`. Each column has been divided by a power of two, its
//! *unit*, and results are converted to the user's units at the end. A column's *noise* is the norm
//! of the rounding error that it may hold. The *basis* is the set of independent columns.

use faer::Mat;

use super::accuracy::{self, Coefficient, STANDARD_DEVIATIONS};
use super::cross_validation::{Residuals, Spectrum, ridge_in_user_units};
use super::elimination::{ColumnFit, Elimination, EliminationOptions, FirstColumn};
use super::minimum_norm::Dependencies;
use crate::engine::Warning;
use crate::error::Result;
use crate::field::{LongFloat, exponent_above, times_power_of_two};
use crate::regression::inference::{Anova, Inference};
use crate::regression::model::LinearModel;
use crate::regression::moments::Moments;
use crate::regression::settings::{LinearRegression, Ridge};
use crate::regression::symmetric::Symmetric;

/// A result below this fraction of the target's norm, or of its sum of squares, is taken for the
/// rounding of long floats and set to 0. Refinement stops near 10⁻⁵⁴, which leaves a margin.
const NEGLIGIBLE: f64 = 1e-45;
/// A fit warns if the noise of fixed point exceeds this fraction of a column's distance from the
/// other columns. A lower value would warn of harmless rounding, and a higher one would miss
/// columns that are close to being judged dependent.
const MAX_RELATIVE_NOISE: f64 = 1e-4;

/// Returns the smallest exponent that a feature's unit may have under this ridge.
///
/// Scaling a column up scales its penalty up too, and this bound keeps the penalty far from
/// overflow. It affects only columns that are 10⁶⁰ times smaller than the square root of the ridge.
pub(super) fn min_exponent_for_ridge(ridge: f64) -> i64 {
    match ridge {
        0.0 => i64::MIN,
        _ => exponent_above(ridge.sqrt() * 1e-60).into(),
    }
}

/// The normal equations of one or several targets, and their solution without a ridge.
pub(crate) struct NormalEquations {
    pub moments: Moments,
    pub intercept: bool,
    /// The index of the first target's column. The ones and the features come before it.
    pub first_target: usize,
    pub elimination: Elimination,
}

impl NormalEquations {
    /// Solves the equations, without a ridge, for moments whose last `targets` columns are the
    /// targets.
    pub(crate) fn new(mut moments: Moments, targets: usize, settings: &LinearRegression) -> Self {
        let first_target = moments.units.len() - targets;
        let min_exponent = match settings.ridge {
            Ridge::Given(ridge) => min_exponent_for_ridge(ridge),
            Ridge::CrossValidated => i64::MIN,
        };
        let exponent = |at: usize| match moments.units[at].exponent {
            // Any unit suits a column of zeros, and an extreme one would upset the minimum-norm
            // solution.
            _ if moments.gram.at(at, at).leading() == 0.0 => min_exponent.max(0),
            exponent if (1..first_target).contains(&at) => exponent.max(min_exponent),
            exponent => exponent,
        };
        moments.rescale(&(0..moments.units.len()).map(exponent).collect::<Vec<_>>());
        let intercept = settings.intercept;
        let options = EliminationOptions {
            noise: noise(&moments),
            first_column: if intercept {
                FirstColumn::Intercept
            } else {
                FirstColumn::Ignored
            },
            targets,
            max_rank: moments.rows,
        };
        Self {
            elimination: Elimination::run(&moments.gram, options),
            moments,
            intercept,
            first_target,
        }
    }

    /// Returns a model for each target.
    pub(in crate::regression) fn solve(&mut self, ridge: Ridge) -> Result<Vec<LinearModel>> {
        let targets = 0..self.elimination.targets().len();
        match ridge {
            Ridge::Given(0.0) => {
                let model = |target| self.model(&self.elimination, target, 0.0);
                Ok(targets.map(model).collect())
            }
            Ridge::Given(ridge) => {
                let penalized = self.penalized(ridge);
                let model = |target| self.model(&penalized, target, ridge);
                Ok(targets.map(model).collect())
            }
            Ridge::CrossValidated => {
                let ridges = self.best_ridges()?;
                let model = |(target, ridge)| {
                    let penalized = self.penalized(ridge);
                    self.model(&penalized, target, ridge)
                };
                Ok(targets.zip(ridges).map(model).collect())
            }
        }
    }

    /// Returns the exponent of a column's unit.
    pub(crate) fn exponent(&self, column: usize) -> i64 {
        self.moments.units[column].exponent
    }

    /// Returns the ridge in the unit of a feature. It is capped where it already outweighs the
    /// column completely, so that its square stays finite.
    fn penalty(&self, ridge: f64, column: usize) -> f64 {
        times_power_of_two(ridge, -2 * self.exponent(column)).min(1e150)
    }

    /// Solves the equations with a ridge. The ridge is added to the Gram matrix in place, to spare
    /// a copy, and is taken off again.
    fn penalized(&mut self, ridge: f64) -> Elimination {
        let features = 1..self.first_target;
        let diagonal = |column| self.moments.gram.at(column, column);
        let saved_diagonal: Vec<_> = features.clone().map(diagonal).collect();
        for column in features.clone() {
            let penalty = self.penalty(ridge, column);
            self.moments.gram.add_to_diagonal(column, penalty);
        }
        let options = EliminationOptions {
            max_rank: usize::MAX,
            ..self.elimination.options.clone()
        };
        let elimination = Elimination::run(&self.moments.gram, options);
        for (column, entry) in features.zip(saved_diagonal) {
            self.moments.gram.0[column][column] = entry;
        }
        elimination
    }

    /// Returns the ridge that generalized cross-validation chooses for each target.
    fn best_ridges(&self) -> Result<Vec<f64>> {
        // Without the intercept's row and column, the factor is that of the centred table.
        let factor = self.elimination.factor();
        let first = usize::from(self.intercept);
        let rank = factor.nrows() - first;
        let is_used = |&column: &usize| (first..factor.nrows()).any(|k| factor[(k, column)] != 0.0);
        let used = (1..self.first_target).filter(is_used);
        // A ridge treats all features alike, so they need one unit.
        let unit = used.map(|at| self.exponent(at)).max().unwrap_or(0);
        let features = Mat::from_fn(rank, self.first_target - 1, |k, at| {
            times_power_of_two(factor[(first + k, 1 + at)], self.exponent(1 + at) - unit)
        });
        let spectrum = Spectrum::of(features.as_ref(), rank)?;
        let best = |target: &ColumnFit| {
            let residuals = Residuals {
                squares: target.squares.leading().max(0.0),
                freedom: self.moments.rows - factor.nrows(),
            };
            let coordinates = spectrum.coordinates(&factor.col_as_slice(target.column)[first..]);
            ridge_in_user_units(spectrum.best_ridge(&coordinates, residuals), unit)
        };
        self.elimination.targets().iter().map(best).collect()
    }

    /// Returns a column's sum of squares, about its mean if there is an intercept.
    fn total_squares(&self, column: usize) -> LongFloat {
        match self.intercept && column > 0 {
            true => self.moments.gram.centred(column, column),
            false => self.moments.gram.at(column, column),
        }
    }

    /// Converts the coefficient of `column` for `target`, or its standard error, to the user's
    /// units.
    pub(crate) fn in_user_units(&self, column: usize, target: usize, value: f64) -> f64 {
        times_power_of_two(value, self.exponent(target) - self.exponent(column))
    }

    /// Builds the model of one target from the `solution` for this `ridge`.
    fn model(&self, solution: &Elimination, target_index: usize, ridge: f64) -> LinearModel {
        let Moments { rows, gram, .. } = &self.moments;
        let fit = &solution.targets()[target_index];
        let unknowns = self.first_target;
        let target = fit.column;
        let norm = |column: usize| gram.at(column, column).leading().abs().sqrt();

        let mut coefficients = vec![0.0; unknowns];
        // A variance stays NaN if the data does not determine that coefficient.
        let mut variances = vec![f64::NAN; unknowns];
        let mut squares = fit.squares;
        for (k, (&column, &coefficient)) in solution.basis.iter().zip(&fit.coefficients).enumerate()
        {
            let penalty = if column > 0 {
                self.penalty(ridge, column)
            } else {
                0.0
            };
            let effect = coefficient.leading().abs() * norm(column).hypot(penalty.sqrt());
            if effect > NEGLIGIBLE * norm(target) {
                coefficients[column] = coefficient.leading();
            }
            variances[column] = solution.variances[k];
            // The sum that was minimized includes the penalty, and the residual sum of squares must
            // not.
            let mut scaled = LongFloat::default();
            scaled.add_scaled(coefficient, penalty);
            squares.add_product(scaled.normalized(), -coefficient);
        }
        let is_negligible =
            |squares: LongFloat| squares.to_f64() <= NEGLIGIBLE * norm(target).powi(2);
        let squares = match is_negligible(squares) {
            true => LongFloat::default(),
            false => squares.normalized(),
        };

        let losses = self.moments.losses.iter();
        let losses: Vec<_> = (losses.filter(|loss| loss.centred == self.intercept))
            .filter_map(|loss| loss.warning(unknowns - 1, target - 1))
            .collect();
        let mut report = self.moments.report.clone();
        let inaccuracy =
            self.accuracy_warning(solution, fit, squares.leading(), !losses.is_empty());
        report.warnings.extend(inaccuracy);
        let dependencies = Dependencies::new(solution);
        let exponents: Vec<_> = (0..unknowns).map(|at| self.exponent(at)).collect();
        dependencies.minimize(&mut coefficients, &exponents);
        let undetermined = dependencies.columns();
        if !undetermined.is_empty() {
            undetermined.iter().for_each(|&at| variances[at] = f64::NAN);
            let features = undetermined.iter().filter_map(|at| at.checked_sub(1));
            let columns = features.collect();
            report.warnings.push(Warning::RankDeficient { columns });
        }
        report.warnings.extend(losses);

        let total = self.total_squares(target);
        let explained = match is_negligible(total) {
            true => f64::NAN,
            false => total.plus(-squares).to_f64(),
        };
        let rank = self.elimination.basis.len();
        let inference = (ridge == 0.0).then(|| {
            // In floats, residuals within a few times the arithmetic's own error measure that
            // error, and say nothing of the variance of the data.
            let is_below_rounding = self.moments.precision.fixed_bits.is_none()
                && squares.leading() < 10.0 * solution.residual_noise(fit).powi(2);
            let has_features = rank > usize::from(self.intercept);
            let anova = Anova {
                explained_squares: if has_features { explained } else { f64::NAN },
                residual_squares: if is_below_rounding {
                    f64::NAN
                } else {
                    squares.leading()
                },
                target_exponent: self.exponent(target),
                rows: *rows,
                rank,
                intercept: self.intercept,
            };
            Inference::classical(anova, |variance| {
                let error =
                    |at: usize| self.in_user_units(at, target, (variance * variances[at]).sqrt());
                (usize::from(!self.intercept)..unknowns)
                    .map(error)
                    .collect()
            })
        });
        let in_user_units =
            |column: usize| self.in_user_units(column, target, coefficients[column]);
        LinearModel {
            coefficients: (1..unknowns).map(in_user_units).collect(),
            intercept: self.intercept.then(|| in_user_units(0)),
            ridge,
            inference,
            r_squared: (explained / total.leading()).clamp(0.0, 1.0),
            rank: Some(rank),
            rows: *rows,
            iterations: 1,
            report,
        }
    }

    /// Returns a warning if the engine's rounding shows in the coefficients of `fit`, whose
    /// residual sum of squares is `squares`.
    ///
    /// If the fit already warns of an outlier, which is then the cause, only columns that are too
    /// noisy get this second warning.
    fn accuracy_warning(
        &self,
        solution: &Elimination,
        fit: &ColumnFit,
        squares: f64,
        has_outlier_warning: bool,
    ) -> Option<Warning> {
        let Moments {
            units, precision, ..
        } = &self.moments;
        let is_fixed_point = precision.fixed_bits.is_some();
        let rounding = |at: usize| {
            if is_fixed_point {
                units[at].rounding
            } else {
                units[at].noise
            }
        };
        let terms = || (solution.basis.iter().zip(&fit.coefficients)).zip(&solution.variances);

        // An error E in the columns moves the coefficients w by V(Eᵀr − XᵀEw), where V is the
        // inverse Gram matrix and r the residuals. `in_fit` estimates ‖Ew‖², and `in_inverse` the
        // squared size of E as V magnifies it. Floats instead change the Gram matrix itself, by
        // products of two noises.
        let mut in_fit = rounding(fit.column).powi(2);
        let mut in_inverse = 0.0;
        let mut relative_noise = 0.0f64;
        for ((&column, coefficient), variance) in terms() {
            in_fit += (rounding(column) * coefficient.leading()).powi(2);
            in_inverse += rounding(column).powi(2) * variance;
            relative_noise = relative_noise.max(units[column].noise * variance.sqrt());
        }
        let size = match is_fixed_point {
            true => STANDARD_DEVIATIONS * (in_fit + squares * in_inverse).sqrt(),
            false => (in_fit * in_inverse).sqrt(),
        };
        let with_error =
            |((&column, coefficient), variance): ((&usize, &LongFloat), &f64)| Coefficient {
                value: coefficient.leading(),
                error: size * variance.sqrt(),
                // Under a ridge, a column counts with its penalty.
                norm: self
                    .total_squares(column)
                    .leading()
                    .max(variance.recip())
                    .sqrt(),
                exponent: self.exponent(column),
            };
        let mut features: Vec<_> = terms().map(with_error).collect();
        let inflations = features.iter().zip(&solution.variances);
        let inflation = inflations
            .skip(usize::from(self.intercept))
            .fold(1.0, |largest, (it, variance)| {
                (it.norm.powi(2) * variance).max(largest)
            });
        let intercept = self.intercept.then(|| features.remove(0));
        let target_norm = self.total_squares(fit.column).leading().abs().sqrt();
        let error = accuracy::relative_error(&features, intercept, target_norm);

        let (relative_noise, is_too_noisy) = match is_fixed_point {
            true => (relative_noise, relative_noise > MAX_RELATIVE_NOISE),
            false => (
                relative_noise * relative_noise,
                relative_noise * relative_noise > precision.tolerance,
            ),
        };
        (is_too_noisy || (error > precision.warning_threshold() && !has_outlier_warning))
            .then(|| accuracy::warning(error.max(relative_noise), inflation))
    }

    pub(crate) fn gram(&self) -> &Symmetric {
        &self.moments.gram
    }
}

/// Returns the noise of each column: the engine's rounding, together with the rounding that the
/// data came with. The ones have none.
fn noise(moments: &Moments) -> Vec<f64> {
    let of_column = |at: usize| {
        let norm = moments.gram.at(at, at).leading().abs().sqrt();
        (moments.units[at].noise).hypot(moments.precision.input_rounding() * norm)
    };
    let others = (1..moments.units.len()).map(of_column);
    std::iter::once(0.0).chain(others).collect()
}
