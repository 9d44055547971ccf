//! The model file. Every later release must read what this one writes.
//!
//! Readers ignore keys that they don't know, so the version rises only with a change that would
//! make an older reader predict wrongly.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::design::Schema;
use super::names::quote;
use super::source::{self, Source};
use super::{atomic, limits, text};

const FORMAT: &str = "apcc-linear-model";
const VERSION: u64 = 1;

/// A prediction is the intercept plus what each term adds.
#[derive(Debug, Serialize, Deserialize)]
pub struct Model {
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

#[derive(Debug, Serialize, Deserialize)]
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

#[derive(Debug, Serialize, Deserialize)]
pub struct Level {
    pub value: String,
    pub coefficient: f64,
}

/// What it takes to read another table like the one that was fitted.
#[derive(Debug, Serialize, Deserialize)]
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
    /// A model with one of `coefficients` for each feature of `schema`.
    pub fn new(
        schema: &Schema,
        options: &text::Options,
        intercept: f64,
        coefficients: &[f64],
        fit: Value,
    ) -> Self {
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
            target: schema.target.clone(),
            intercept,
            terms: terms.collect(),
            table: Origin {
                columns: schema.columns.clone(),
                target_position: schema.target_position,
                decimal_comma: schema.decimal_comma,
                missing: options.missing.clone(),
            },
            fit,
        }
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        atomic::write(path, |out| {
            Ok(writeln!(out, "{}", serde_json::to_string_pretty(self)?)?)
        })
    }

    pub fn open(path: &Path) -> Result<Self> {
        source::read(path, Self::read)
    }

    pub fn read(source: Source) -> Result<Self> {
        const FOREIGN: &str = "it is not a whole model file, as `apcc fit --output` writes";
        let text = source.into_text(limits::MODEL_BYTES)?;
        let json: Value = serde_json::from_str(&text).context(FOREIGN)?;
        ensure!(json["format"] == FORMAT, FOREIGN);
        let version = json["version"].as_u64().filter(|&version| version > 0);
        let version = version.context("the model is damaged: its version is not a whole number")?;
        ensure!(
            version <= VERSION,
            "it has version {version}, and this apcc reads up to version {VERSION}: use a newer apcc"
        );
        let model: Self = serde_json::from_str(&text).context("the model is damaged")?;
        model.check().context("the model is damaged")?;
        Ok(model)
    }

    fn check(&self) -> Result<()> {
        ensure!(!self.terms.is_empty(), "it has no terms");
        let mut columns = HashSet::new();
        for term in &self.terms {
            let name = quote(term.column());
            ensure!(columns.insert(term.column()), "{name} has two terms");
            if let Term::Category { levels, .. } = term {
                let values: HashSet<_> = levels.iter().map(|level| &level.value).collect();
                ensure!(!levels.is_empty(), "{name} has no levels");
                ensure!(values.len() == levels.len(), "{name} has a level twice");
            }
        }
        Ok(())
    }
}
