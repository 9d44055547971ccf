//! The fit and its statistics, from the Gram matrix of `[1 X Y]`.

use faer::Mat;

use super::accuracy::{self, Coefficient, DEVIATIONS};
use super::cross_validation::{Spectrum, Unexplained, in_users_units};
use super::elimination::{Elimination, Ones, Regressed, Rules};
use super::minimum_norm::Dependencies;
use crate::engine::Warning;
use crate::error::Result;
use crate::field::{LongFloat, exponent_above, times_power_of_two};
use crate::regression::inference::{Anova, Inference};
use crate::regression::model::LinearModel;
use crate::regression::moments::Moments;
use crate::regression::settings::{LinearRegression, Ridge};
use crate::regression::symmetric::Symmetric;

/// Below this part of the target's norm, or of its squares, a result is the rounding of the wide
/// numbers.
const NEGLIGIBLE: f64 = 1e-45;
/// The part of a column's distance from the others that fixed point may take without a warning.
const NOTABLE_BLUR: f64 = 1e-4;

/// The exponent below which a column is scaled up no further, so that its ridge stays far inside
/// the floats. Such a column is 10⁶⁰ times smaller than the ridge's root.
pub(super) fn least_exponent(ridge: f64) -> i64 {
    match ridge {
        0.0 => i64::MIN,
        _ => exponent_above(ridge.sqrt() * 1e-60).into(),
    }
}

/// The normal equations of one target or several, without their ridge, and their solution.
pub(crate) struct NormalEquations {
    pub moments: Moments,
    pub intercept: bool,
    /// The place of the first target. The ones and the features come before it.
    pub first_target: usize,
    pub elimination: Elimination,
}

impl NormalEquations {
    /// For moments whose last `targets` columns are the targets.
    pub(crate) fn new(mut moments: Moments, targets: usize, settings: &LinearRegression) -> Self {
        let first_target = moments.units.len() - targets;
        let least = match settings.ridge {
            Ridge::Given(ridge) => least_exponent(ridge),
            Ridge::CrossValidated => i64::MIN,
        };
        let exponent = |at: usize| match moments.units[at].exponent {
            // Any unit measures zeros, and an extreme one would upset the minimum norm.
            _ if moments.gram.at(at, at).leading() == 0.0 => least.max(0),
            exponent if (1..first_target).contains(&at) => exponent.max(least),
            exponent => exponent,
        };
        moments.rescale(&(0..moments.units.len()).map(exponent).collect::<Vec<_>>());
        let intercept = settings.intercept;
        let rules = Rules {
            noise: noise(&moments),
            ones: if intercept {
                Ones::Fitted
            } else {
                Ones::Ignored
            },
            targets,
            most_rank: moments.rows,
        };
        Self {
            elimination: Elimination::run(&moments.gram, rules),
            moments,
            intercept,
            first_target,
        }
    }

    /// A model for each target.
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

    pub(crate) fn exponent(&self, column: usize) -> i64 {
        self.moments.units[column].exponent
    }

    /// The ridge of a feature, in its unit. One that drowns the column need not grow further.
    fn penalty(&self, ridge: f64, column: usize) -> f64 {
        times_power_of_two(ridge, -2 * self.exponent(column)).min(1e150)
    }

    /// The solution with a ridge. The Gram matrix ends as it began.
    fn penalized(&mut self, ridge: f64) -> Elimination {
        let features = 1..self.first_target;
        let diagonal = |column| self.moments.gram.at(column, column);
        let plain: Vec<_> = features.clone().map(diagonal).collect();
        for column in features.clone() {
            let penalty = self.penalty(ridge, column);
            self.moments.gram.add_to_diagonal(column, penalty);
        }
        let rules = Rules {
            most_rank: usize::MAX,
            ..self.elimination.rules.clone()
        };
        let elimination = Elimination::run(&self.moments.gram, rules);
        for (column, entry) in features.zip(plain) {
            self.moments.gram.0[column][column] = entry;
        }
        elimination
    }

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
        let best = |target: &Regressed| {
            let rest = Unexplained {
                squares: target.squares.leading().max(0.0),
                freedom: self.moments.rows - factor.nrows(),
            };
            let coordinates = spectrum.coordinates(&factor.col_as_slice(target.column)[first..]);
            in_users_units(spectrum.best_ridge(&coordinates, rest), unit)
        };
        self.elimination.targets().iter().map(best).collect()
    }

    /// A column's squares, about its mean if there is an intercept.
    fn spread(&self, column: usize) -> LongFloat {
        match self.intercept && column > 0 {
            true => self.moments.gram.centred(column, column),
            false => self.moments.gram.at(column, column),
        }
    }

    /// What a weight or its error is in the user's units.
    pub(crate) fn in_units(&self, column: usize, target: usize, value: f64) -> f64 {
        times_power_of_two(value, self.exponent(target) - self.exponent(column))
    }

    /// The model of one target, from the `solution` for this `ridge`.
    fn model(&self, solution: &Elimination, target: usize, ridge: f64) -> LinearModel {
        let Moments { rows, gram, .. } = &self.moments;
        let fit = &solution.targets()[target];
        let unknowns = self.first_target;
        let target = fit.column;
        let norm = |column: usize| gram.at(column, column).leading().abs().sqrt();

        let mut weights = vec![0.0; unknowns];
        let mut variances = vec![f64::NAN; unknowns];
        let mut squares = fit.squares;
        for (k, (&column, &weight)) in solution.basis.iter().zip(&fit.weights).enumerate() {
            let penalty = if column > 0 {
                self.penalty(ridge, column)
            } else {
                0.0
            };
            let effect = weight.leading().abs() * norm(column).hypot(penalty.sqrt());
            if effect > NEGLIGIBLE * norm(target) {
                weights[column] = weight.leading();
            }
            variances[column] = solution.variances[k];
            // What was minimized includes the penalty, and the residuals' squares don't.
            let mut scaled = LongFloat::default();
            scaled.add_scaled(weight, penalty);
            squares.add_product(scaled.normalized(), -weight);
        }
        let is_nothing = |squares: LongFloat| squares.to_f64() <= NEGLIGIBLE * norm(target).powi(2);
        let squares = match is_nothing(squares) {
            true => LongFloat::default(),
            false => squares.normalized(),
        };

        let losses = self.moments.losses.iter();
        let losses: Vec<_> = (losses.filter(|loss| loss.centred == self.intercept))
            .filter_map(|loss| loss.warning(unknowns - 1, target - 1))
            .collect();
        let mut report = self.moments.report.clone();
        let doubt = self.doubt(solution, fit, squares.leading(), !losses.is_empty());
        report.warnings.extend(doubt);
        let dependencies = Dependencies::new(solution);
        let exponents: Vec<_> = (0..unknowns).map(|at| self.exponent(at)).collect();
        dependencies.minimize(&mut weights, &exponents);
        let undetermined = dependencies.columns();
        if !undetermined.is_empty() {
            undetermined.iter().for_each(|&at| variances[at] = f64::NAN);
            let features = undetermined.iter().filter_map(|at| at.checked_sub(1));
            let columns = features.collect();
            report.warnings.push(Warning::RankDeficient { columns });
        }
        report.warnings.extend(losses);

        let total = self.spread(target);
        let explained = match is_nothing(total) {
            true => f64::NAN,
            false => total.plus(-squares).to_f64(),
        };
        let rank = self.elimination.basis.len();
        let inference = (ridge == 0.0).then(|| {
            // Residuals within a few times a float run's own error measure that error, not the noise.
            let is_drowned = self.moments.precision.fixed_bits.is_none()
                && squares.leading() < 10.0 * solution.noise_of(fit).powi(2);
            let has_features = rank > usize::from(self.intercept);
            let anova = Anova {
                explained_squares: if has_features { explained } else { f64::NAN },
                residual_squares: if is_drowned {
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
                    |at: usize| self.in_units(at, target, (variance * variances[at]).sqrt());
                (usize::from(!self.intercept)..unknowns)
                    .map(error)
                    .collect()
            })
        });
        let in_units = |column: usize| self.in_units(column, target, weights[column]);
        LinearModel {
            coefficients: (1..unknowns).map(in_units).collect(),
            intercept: self.intercept.then(|| in_units(0)),
            ridge,
            inference,
            r_squared: (explained / total.leading()).clamp(0.0, 1.0),
            rank: Some(rank),
            rows: *rows,
            iterations: 1,
            report,
        }
    }

    /// A warning, if the engine's rounding shows in the coefficients of `fit`, whose residuals have
    /// these `squares`. Where an outlier `is_named` as the cause, only a gross error gets a second.
    fn doubt(
        &self,
        solution: &Elimination,
        fit: &Regressed,
        squares: f64,
        is_named: bool,
    ) -> Option<Warning> {
        let Moments {
            units, precision, ..
        } = &self.moments;
        let is_exact = precision.fixed_bits.is_some();
        let change = |at: usize| {
            if is_exact {
                units[at].rounding
            } else {
                units[at].noise
            }
        };
        let terms = || (solution.basis.iter().zip(&fit.weights)).zip(&solution.variances);

        // A change E of the columns moves the weights by V(Eᵀr − XᵀEw), for the inverse Gram matrix
        // V and the residuals r. Floats change the Gram matrix itself, by products of two noises.
        let mut in_fit = change(fit.column).powi(2);
        let mut in_inverse = 0.0;
        let mut blur = 0.0f64;
        for ((&column, weight), variance) in terms() {
            in_fit += (change(column) * weight.leading()).powi(2);
            in_inverse += change(column).powi(2) * variance;
            blur = blur.max(units[column].noise * variance.sqrt());
        }
        let size = match is_exact {
            true => DEVIATIONS * (in_fit + squares * in_inverse).sqrt(),
            false => (in_fit * in_inverse).sqrt(),
        };
        let coefficient =
            |((&column, weight), variance): ((&usize, &LongFloat), &f64)| Coefficient {
                value: weight.leading(),
                error: size * variance.sqrt(),
                // Under a ridge, a column counts with its penalty.
                norm: self.spread(column).leading().max(variance.recip()).sqrt(),
                exponent: self.exponent(column),
            };
        let mut features: Vec<_> = terms().map(coefficient).collect();
        let inflations = features.iter().zip(&solution.variances);
        let inflation = inflations
            .skip(usize::from(self.intercept))
            .fold(1.0, |most, (it, variance)| {
                (it.norm.powi(2) * variance).max(most)
            });
        let intercept = self.intercept.then(|| features.remove(0));
        let spread = self.spread(fit.column).leading().abs().sqrt();
        let error = accuracy::relative_error(&features, intercept, spread);

        let (blur, is_blurred) = match is_exact {
            true => (blur, blur > NOTABLE_BLUR),
            false => (blur * blur, blur * blur > precision.tolerance),
        };
        (is_blurred || (error > precision.notable() && !is_named))
            .then(|| accuracy::warning(error.max(blur), inflation))
    }

    pub(crate) fn gram(&self) -> &Symmetric {
        &self.moments.gram
    }
}

/// For each column, the norm of the engine's rounding and of that which the data came with.
fn noise(moments: &Moments) -> Vec<f64> {
    let of_column = |at: usize| {
        let norm = moments.gram.at(at, at).leading().abs().sqrt();
        (moments.units[at].noise).hypot(moments.precision.input_rounding() * norm)
    };
    let others = (1..moments.units.len()).map(of_column);
    std::iter::once(0.0).chain(others).collect()
}
