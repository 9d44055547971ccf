//! Shows a fitted model as JSON and as a table of coefficients.

use std::fmt;

use serde_json::{Map, Value, json};

use super::report;
use super::show::{align, significant};
use crate::io::names::{count, printable, quote};
use crate::regression::{LinearModel, LinearRegression, Solver, StandardErrors};

/// A fitted model with the names of its columns. It displays as the table that `apcc fit` prints.
#[derive(Debug, Clone)]
#[must_use]
pub struct Summary<'a> {
    /// Each target's model and name. There is at least one.
    pub(super) models: Vec<(&'a LinearModel, &'a str)>,
    features: Vec<String>,
    rows_dropped: usize,
    rows_unmatched: Option<usize>,
    regression: LinearRegression,
}

impl<'a> Summary<'a> {
    /// Names a model's columns. Features beyond the names given are called `x1`, `x2` and so on.
    pub fn new(model: &'a LinearModel, target: &'a str, features: &[impl AsRef<str>]) -> Self {
        Self::of_several(vec![(model, target)], features)
    }

    /// Names the columns of one fit's models, each given with the name of its target.
    ///
    /// # Panics
    ///
    /// If there is no model.
    pub fn of_several(
        models: Vec<(&'a LinearModel, &'a str)>,
        features: &[impl AsRef<str>],
    ) -> Self {
        let name = |feature: usize| match features.get(feature) {
            Some(name) => name.as_ref().to_owned(),
            None => format!("x{}", feature + 1),
        };
        Self {
            features: (0..models[0].0.coefficients().len()).map(name).collect(),
            models,
            rows_dropped: 0,
            rows_unmatched: None,
            regression: LinearRegression::new(),
        }
    }

    /// Records the settings of the fit, so that the table can say which standard errors it has.
    pub fn made_by(mut self, regression: &LinearRegression) -> Self {
        self.regression = regression.clone();
        self
    }

    /// Records how many rows were left out before the fit.
    pub fn rows_dropped(mut self, rows: usize) -> Self {
        self.rows_dropped = rows;
        self.rows_unmatched = None;
        self
    }

    /// Records, for a study that joins several owners' tables, how many of the dropped rows were
    /// complete but had an id that another owner lacks.
    pub(super) fn rows_unmatched(mut self, rows: Option<usize>) -> Self {
        self.rows_unmatched = rows;
        self
    }

    /// The fit's warnings, with the columns' names in them.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (model, target) in &self.models {
            // A warning numbers the features first, and then the targets.
            let name = |column: usize| match column.checked_sub(self.features.len()) {
                None => quote(&self.features[column]),
                Some(rank) => quote(self.models.get(rank).map_or(target, |it| it.1)),
            };
            for warning in model.report().warnings.iter().map(|it| it.describe(name)) {
                if !warnings.contains(&warning) {
                    warnings.push(warning);
                }
            }
        }
        warnings
    }

    /// Returns the object of `apcc fit --json`, with null for a number that is not finite.
    pub fn json(&self) -> Value {
        let first = self.models[0].0;
        let one_or_array = |mut values: Vec<Value>| match values.len() {
            1 => values.remove(0),
            _ => Value::Array(values),
        };
        let per_target = |value: fn(&LinearModel) -> Value| {
            one_or_array(self.models.iter().map(|it| value(it.0)).collect())
        };
        let per_target_if = |differs: bool, value: fn(&LinearModel) -> Value| match differs {
            true => per_target(value),
            false => value(first),
        };
        let is_iterative = self.regression.solver != Solver::Normal;
        let entries = [
            (
                "target",
                one_or_array(self.models.iter().map(|it| json!(it.1)).collect()),
            ),
            ("features", json!(self.features)),
            ("coefficients", per_target(|it| json!(it.coefficients()))),
            (
                "intercept",
                per_target(|it| json!(it.intercept().unwrap_or(0.0))),
            ),
            (
                "standard_errors",
                per_target(|it| json!(it.standard_errors())),
            ),
            ("t_values", per_target(|it| json!(it.t_values()))),
            ("p_values", per_target(|it| json!(it.p_values()))),
            (
                "confidence_intervals",
                per_target(|it| json!(it.confidence_intervals())),
            ),
            ("degrees_of_freedom", json!(first.degrees_of_freedom())),
            ("r_squared", per_target(|it| json!(it.r_squared()))),
            (
                "adjusted_r_squared",
                per_target(|it| json!(it.adjusted_r_squared())),
            ),
            (
                "residual_standard_error",
                per_target(|it| json!(it.residual_standard_error())),
            ),
            ("f_statistic", per_target(|it| json!(it.f_statistic()))),
            (
                "ridge",
                per_target_if(self.regression.chooses_ridge(), |it| json!(it.ridge())),
            ),
            ("rank", json!(first.rank())),
            ("rows", json!(first.rows())),
            ("rows_dropped", json!(self.rows_dropped)),
            (
                "iterations",
                per_target_if(is_iterative, |it| json!(it.iterations())),
            ),
            ("warnings", json!(self.warnings())),
            ("run", report::json(first.report())),
        ];
        let mut object = Map::from_iter(entries.map(|(key, value)| (key.to_owned(), value)));
        if let Some(unmatched) = self.rows_unmatched {
            object.insert(
                "rows_incomplete".into(),
                json!(self.rows_dropped - unmatched),
            );
            object.insert("rows_unmatched".into(), json!(unmatched));
        }
        Value::Object(object)
    }

    /// Returns the table of one target's coefficients, with their inference if the fit has any.
    fn table(&self, model: &LinearModel, target: &str) -> String {
        let intercept = model.intercept().map(|it| ("(intercept)".to_owned(), it));
        let names = self.features.iter().map(|name| printable(name));
        let estimates = intercept
            .into_iter()
            .chain(names.zip(model.coefficients().iter().copied()));
        let mut rows = vec![vec![printable(target), "estimate".to_owned()]];
        rows.extend(estimates.map(|(name, estimate)| vec![name, shown(estimate, 6)]));
        if let (Some(errors), Some(t), Some(p), Some(intervals)) = (
            model.standard_errors(),
            model.t_values(),
            model.p_values(),
            model.confidence_intervals(),
        ) {
            rows[0].extend(["std. error", "t", "p", "2.5%", "97.5%"].map(String::from));
            for (at, row) in rows[1..].iter_mut().enumerate() {
                // Not far below this, a float loses its digits and then becomes 0.
                let p = match p[at] {
                    ..1e-300 => "<1e-300".to_owned(),
                    p => shown(p, 3),
                };
                row.extend([shown(errors[at], 4), shown(t[at], 4), p]);
                row.extend(intervals[at].map(|end| shown(end, 4)));
            }
        }
        align(&rows)
    }

    /// Returns the lines below the table, which give R², the rows and the rank.
    fn statistics(&self, model: &LinearModel) -> String {
        let unknowns = self.features.len() + usize::from(model.intercept().is_some());
        let mut text = format!(
            "R² {}{} on {} ({} dropped{}), {}.",
            shown(model.r_squared(), 6),
            model.intercept().map_or(" (about zero)", |_| ""),
            count(model.rows(), "row"),
            self.rows_dropped,
            match self.rows_unmatched {
                None | Some(0) => String::new(),
                Some(unmatched) => format!(
                    ": {} incomplete, {unmatched} unmatched",
                    self.rows_dropped - unmatched
                ),
            },
            match model.rank() {
                Some(rank) => format!("rank {rank} of {unknowns}"),
                None => count(model.iterations(), "iteration"),
            }
        );
        if self.regression.chooses_ridge() {
            text += &format!(
                " Cross-validation chose a ridge of {}.",
                shown(model.ridge(), 4)
            );
        }
        if let (Some(adjusted), Some(error), Some(f), Some(freedom)) = (
            model.adjusted_r_squared(),
            model.residual_standard_error(),
            model.f_statistic(),
            model.degrees_of_freedom(),
        ) {
            let [adjusted, error, f] = [shown(adjusted, 6), shown(error, 4), shown(f, 4)];
            text += &format!("\nAdjusted R² {adjusted}, residual standard error {error}, F {f}.");
            text += &match self.regression.errors {
                StandardErrors::Classical => String::new(),
                StandardErrors::Hc1 => " The errors are HC1.".to_owned(),
                StandardErrors::Hc3 => " The errors are HC3.".to_owned(),
                StandardErrors::Clustered => {
                    // Clustered errors have one degree of freedom fewer than there are clusters.
                    format!(" The errors are for {} clusters.", freedom + 1)
                }
            };
        }
        text
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = |&(model, target): &(_, _)| {
            format!(
                "{}\n\n{}",
                self.table(model, target),
                self.statistics(model)
            )
        };
        let parts: Vec<_> = self.models.iter().map(part).collect();
        write!(
            f,
            "{}\n{}",
            parts.join("\n\n"),
            report::describe(self.models[0].0.report())
        )
    }
}

/// Formats a number to this many significant digits, and NaN as "NA".
fn shown(number: f64, digits: usize) -> String {
    if number.is_nan() {
        "NA".to_owned()
    } else {
        significant(number, digits)
    }
}
