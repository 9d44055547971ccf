//! A fitted model, as JSON and as a table.

use std::fmt;

use serde_json::{Value, json};
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::names::{count, printable, quote};
use super::report;
use super::show::{align, significant};
use crate::regression::LinearModel;

/// A fitted model with the names of its columns. It displays as the table that `apcc fit` prints.
#[derive(Debug, Clone)]
#[must_use]
pub struct Summary<'a> {
    pub(super) model: &'a LinearModel,
    target: &'a str,
    features: Vec<String>,
    rows_dropped: usize,
}

/// The test of whether one coefficient is zero. NaN stands for what the data can't tell.
struct Test {
    error: f64,
    t: f64,
    /// Two-sided.
    p: f64,
}

impl<'a> Summary<'a> {
    /// Names a model's columns. Features beyond the names given are called `x1`, `x2` and so on.
    pub fn new(model: &'a LinearModel, target: &'a str, features: &[impl AsRef<str>]) -> Self {
        let name = |feature: usize| match features.get(feature) {
            Some(name) => name.as_ref().to_owned(),
            None => format!("x{}", feature + 1),
        };
        Self {
            model,
            target,
            features: (0..model.coefficients().len()).map(name).collect(),
            rows_dropped: 0,
        }
    }

    /// How many rows were left out before the fit.
    pub fn rows_dropped(mut self, rows: usize) -> Self {
        self.rows_dropped = rows;
        self
    }

    /// The fit's warnings, with the columns' names in them.
    pub fn warnings(&self) -> Vec<String> {
        let name = |column: usize| quote(self.features.get(column).map_or(self.target, |it| it));
        let warnings = self.model.report().warnings.iter();
        warnings.map(|warning| warning.describe(name)).collect()
    }

    /// The intercept, if there is one, and then the coefficients.
    fn estimates(&self) -> impl Iterator<Item = f64> {
        let coefficients = self.model.coefficients().iter().copied();
        self.model.intercept().into_iter().chain(coefficients)
    }

    fn degrees_of_freedom(&self) -> Option<usize> {
        self.model.rows().checked_sub(self.model.rank()?)
    }

    fn tests(&self) -> Option<Vec<Test>> {
        let errors = self.model.standard_errors()?;
        let student = StudentsT::new(0.0, 1.0, self.degrees_of_freedom()? as f64).ok();
        let test = |(estimate, &error): (f64, &f64)| {
            let t = estimate / error;
            let student = student.filter(|_| !t.is_nan());
            let p = student.map_or(f64::NAN, |student| 2.0 * student.sf(t.abs()));
            Test { error, t, p }
        };
        Some(self.estimates().zip(errors).map(test).collect())
    }

    /// The object of `apcc fit --json`, with null for a number that is not finite.
    pub fn json(&self) -> Value {
        let (model, tests) = (self.model, self.tests());
        let each = |part: fn(&Test) -> f64| {
            let tests = tests.as_ref()?;
            Some(tests.iter().map(part).collect::<Vec<_>>())
        };
        json!({
            "target": self.target,
            "features": self.features,
            "coefficients": model.coefficients(),
            "intercept": model.intercept().unwrap_or(0.0),
            "standard_errors": model.standard_errors(),
            "t_values": each(|test| test.t),
            "p_values": each(|test| test.p),
            "r_squared": model.r_squared(),
            "rank": model.rank(),
            "rows": model.rows(),
            "rows_dropped": self.rows_dropped,
            "iterations": model.iterations(),
            "warnings": self.warnings(),
            "run": report::json(model.report()),
        })
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let model = self.model;
        let intercept = model.intercept().map(|_| "(intercept)".to_owned());
        let names = intercept
            .into_iter()
            .chain(self.features.iter().map(|it| printable(it)));
        let mut rows = vec![vec![printable(self.target), "estimate".to_owned()]];
        rows.extend(
            names
                .zip(self.estimates())
                .map(|(name, it)| vec![name, shown(it, 6)]),
        );
        if let Some(tests) = self.tests() {
            rows[0].extend(["std. error", "t", "p"].map(String::from));
            for (row, Test { error, t, p }) in rows[1..].iter_mut().zip(tests) {
                let p = if p < 1e-300 {
                    "<1e-300".to_owned()
                } else {
                    shown(p, 3)
                };
                row.extend([shown(error, 4), shown(t, 4), p]);
            }
        }
        let uncentred = if model.intercept().is_some() {
            ""
        } else {
            " (about zero)"
        };
        let solution = match model.rank() {
            Some(rank) => format!("rank {rank} of {}", rows.len() - 1),
            None => count(model.iterations(), "iteration"),
        };
        write!(
            f,
            "{}\n\nR² {}{uncentred} on {} ({} dropped), {solution}.\n{}",
            align(&rows),
            shown(model.r_squared(), 6),
            count(model.rows(), "row"),
            self.rows_dropped,
            report::describe(model.report())
        )
    }
}

fn shown(number: f64, digits: usize) -> String {
    if number.is_nan() {
        "NA".to_owned()
    } else {
        significant(number, digits)
    }
}
