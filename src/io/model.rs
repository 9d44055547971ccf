//! The model file. Every later release must read what this one writes.
//!
//! Readers ignore keys that they don't know, so the version rises only with a change that would
//! make an older reader predict wrongly.

use std::collections::HashSet;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::error::{Error, Result, bail, ensure};
use super::names::quote;
use super::schema::Schema;
use super::source::{self, Source};
use super::summary::Summary;
use super::{atomic, limits};

const FORMAT: &str = "apcc-linear-model";
const VERSION: u64 = 1;

/// A fitted model that can be saved, opened by any later release, and applied to other tables.
#[derive(Debug, Clone)]
pub struct Model(pub(super) Stored);

/// A prediction is the intercept plus what each term adds.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Stored {
    format: String,
    version: u64,
    pub target: String,
    pub intercept: f64,
    pub terms: Vec<Term>,
    pub table: Origin,
    /// A record of the fit for people and scripts. Predictions never depend on it.
    #[serde(default)]
    fit: Value,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Term {
    /// Adds the cell times the coefficient.
    Number { column: String, coefficient: f64 },
    /// Adds the coefficient of the cell's level, which is 0 for the reference.
    Category {
        column: String,
        reference: Option<String>,
        levels: Vec<Level>,
    },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Level {
    pub value: String,
    pub coefficient: f64,
}

/// What it takes to read another table like the one that was fitted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Origin {
    /// All its columns in order, by which a table with no header is matched.
    pub columns: Vec<String>,
    /// Which of them was the target, from 0.
    pub target_position: Option<usize>,
    pub decimal_comma: bool,
    /// The user's own marks for a missing value.
    pub missing: Vec<String>,
}

impl Term {
    pub fn column(&self) -> &str {
        match self {
            Self::Number { column, .. } | Self::Category { column, .. } => column,
        }
    }
}

impl Model {
    /// The model that `summary` tells of, which has a coefficient for each feature of `schema`.
    pub(crate) fn new(schema: &Schema, summary: &Summary) -> Self {
        let mut record = summary.json();
        // Without the run's times, the same data gives the same file. The terms hold the rest.
        let left_out = ["run", "target", "coefficients", "intercept"];
        if let Some(record) = record.as_object_mut() {
            record.retain(|key, _| !left_out.contains(&key.as_str()));
        }
        let model = summary.model;
        let intercept = model.intercept().unwrap_or(0.0);
        Self(Stored::new(schema, intercept, model.coefficients(), record))
    }

    /// Adds to the record of the fit, on which no prediction depends.
    #[doc(hidden)]
    pub fn record(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.fit[key] = value.into();
        self
    }

    /// Writes the model as JSON, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        atomic::write(path.as_ref(), |out| {
            writeln!(out, "{}", serde_json::to_string_pretty(&self.0)?)
        })
    }

    /// Reads a file that this or an earlier release saved.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        source::read(path.as_ref(), Stored::read).map(Self)
    }
}

impl Stored {
    /// A model with one of `coefficients` for each feature of `schema`.
    pub fn new(schema: &Schema, intercept: f64, coefficients: &[f64], fit: Value) -> Self {
        let mut coefficients = coefficients.iter().copied();
        let mut next = || coefficients.next().expect("one coefficient a feature");
        let terms = schema.inputs.iter().map(|input| {
            let column = input.name.clone();
            let Some(categories) = &input.categories else {
                let coefficient = next();
                return Term::Number {
                    column,
                    coefficient,
                };
            };
            let reference = categories
                .levels
                .first()
                .filter(|_| categories.has_reference);
            let levels = categories.levels.iter().map(|value| Level {
                value: value.clone(),
                coefficient: if Some(value) == reference {
                    0.0
                } else {
                    next()
                },
            });
            Term::Category {
                column,
                reference: reference.cloned(),
                levels: levels.collect(),
            }
        });
        Self {
            format: FORMAT.to_owned(),
            version: VERSION,
            target: schema.targets[0].clone(),
            intercept,
            terms: terms.collect(),
            table: Origin {
                columns: schema.columns.clone(),
                target_position: schema.target_positions.first().copied(),
                decimal_comma: schema.decimal_comma,
                missing: schema.missing.clone(),
            },
            fit,
        }
    }

    pub fn read(source: Source) -> Result<Self> {
        const FOREIGN: &str = "it is not a whole model file, as `apcc fit --output` writes";
        const DAMAGED: &str = "the model is damaged";
        let text = source.into_text(limits::MODEL_BYTES)?;
        let json: Value = serde_json::from_str(&text)
            .map_err(|cause| Error::Format(format!("{FOREIGN}: {cause}")))?;
        ensure!(json["format"] == FORMAT, Format, "{FOREIGN}");
        let Some(version @ 1..) = json["version"].as_u64() else {
            bail!(Format, "{DAMAGED}: its version is not a whole number");
        };
        ensure!(
            version <= VERSION,
            Format,
            "it has version {version}, and this apcc reads up to version {VERSION}: use a newer apcc"
        );
        let model: Self = serde_json::from_str(&text)
            .map_err(|cause| Error::Format(format!("{DAMAGED}: {cause}")))?;
        model.check().map_err(|error| error.during(DAMAGED))?;
        Ok(model)
    }

    fn check(&self) -> Result<()> {
        ensure!(!self.terms.is_empty(), Format, "it has no terms");
        let mut columns = HashSet::new();
        for term in &self.terms {
            let name = quote(term.column());
            ensure!(
                columns.insert(term.column()),
                Format,
                "{name} has two terms"
            );
            if let Term::Category { levels, .. } = term {
                let values: HashSet<_> = levels.iter().map(|level| &level.value).collect();
                ensure!(!levels.is_empty(), Format, "{name} has no levels");
                ensure!(
                    values.len() == levels.len(),
                    Format,
                    "{name} has a level twice"
                );
            }
        }
        Ok(())
    }
}
