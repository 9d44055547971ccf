//! The model file, which is JSON. Every later release must read what this one writes.
//!
//! Readers ignore keys that they don't know, so a file gets a later version only if an earlier
//! reader would predict wrongly from it. Version 2 is for dates, for several targets, and for
//! levels like `01` or `NA`, which the first reader took for a number or for a missing value.

use std::collections::HashSet;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::summary::Summary;
use crate::io::design::schema::{Input, Schema};
use crate::io::error::{Error, Result, bail, ensure};
use crate::io::infer::cell::{Cell, is_missing_word};
use crate::io::names::quote;
use crate::io::options::DateOrder;
use crate::io::source::Source;
use crate::io::table::column::Reading;
use crate::io::{atomic, limits, source};

const FORMAT: &str = "apcc-linear-model";
const NEWEST_VERSION: u64 = 2;

/// A fitted model that can be saved, opened by any later release, and applied to other tables.
#[derive(Debug, Clone)]
pub struct Model(pub(in crate::io) ModelFile);

/// The contents of a model file. The names of the fields are its keys.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ModelFile {
    format: String,
    version: u64,
    /// The equation of the first target.
    #[serde(flatten)]
    pub first: Equation,
    /// The other targets, whose terms differ from the first's only in their coefficients.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    further: Vec<Equation>,
    pub table: FittedTable,
    /// A record of the fit for people and scripts. Predictions never depend on it.
    #[serde(default)]
    fit: Value,
}

/// The model of one target. A prediction is the intercept plus what each term adds.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Equation {
    target: String,
    pub intercept: f64,
    pub terms: Vec<Term>,
}

/// What one column of a table adds to a prediction.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Term {
    /// Adds the cell times the coefficient.
    Number {
        column: String,
        coefficient: f64,
        #[serde(default, skip_serializing_if = "String::is_empty")]
        unit: String,
    },
    /// Adds the days since 1970-01-01 times the coefficient.
    Date {
        column: String,
        coefficient: f64,
        order: Option<DateOrder>,
    },
    /// Adds the coefficient of the cell's level, which is 0 for the reference.
    Category {
        column: String,
        reference: Option<String>,
        levels: Vec<Level>,
        /// Whether cells must match its levels as text, so that `01` is not `1`. If not, a number
        /// matches however it is spelled.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        as_written: bool,
    },
}

/// One value of a category, and what it adds to a prediction.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Level {
    pub value: String,
    pub coefficient: f64,
}

/// What it takes to read another table like the one that was fitted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FittedTable {
    /// The names of all its columns in order, by which a table with no header is matched.
    pub columns: Vec<String>,
    /// The position of the first target among them, counted from 0.
    pub target_position: Option<usize>,
    /// The positions of the other targets.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub further_positions: Vec<usize>,
    pub decimal_comma: bool,
    /// The user's own marks for a missing value.
    pub missing: Vec<String>,
    /// The words like NA that the user called values.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keep: Vec<String>,
}

impl Term {
    /// Makes the term of an input, and takes its coefficients from `next`.
    fn new(input: &Input, mut next: impl FnMut() -> f64) -> Self {
        let column = input.name.clone();
        let Some(categories) = &input.categories else {
            let coefficient = next();
            return match input.reading.clone() {
                Reading::Dates(order) => Self::Date {
                    column,
                    coefficient,
                    order,
                },
                Reading::Amounts(unit) => Self::Number {
                    column,
                    coefficient,
                    unit,
                },
                _ => Self::Number {
                    column,
                    coefficient,
                    unit: String::new(),
                },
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
        let is_coded = matches!(input.reading, Reading::Codes | Reading::Ids);
        let is_spelling = |level: &String| match Cell::read(level.as_bytes(), &mut Vec::new()) {
            Cell::Word => false,
            Cell::Missing => true,
            _ => is_coded || !is_shortest(level),
        };
        Self::Category {
            column,
            reference: reference.cloned(),
            levels: levels.collect(),
            as_written: categories.levels.iter().any(is_spelling),
        }
    }

    pub fn column(&self) -> &str {
        match self {
            Self::Number { column, .. }
            | Self::Date { column, .. }
            | Self::Category { column, .. } => column,
        }
    }

    /// Returns the levels of a category. Other terms have none.
    pub fn levels(&self) -> &[Level] {
        match self {
            Self::Category { levels, .. } => levels,
            _ => &[],
        }
    }

    /// Whether a reader of version 1 would misread this term.
    fn needs_version_2(&self) -> bool {
        let is_misread = |Level { value, .. }: &Level| {
            let is_number = Cell::read(value.as_bytes(), &mut Vec::new()).is_number();
            is_missing_word(value) || is_number && !is_shortest(value)
        };
        matches!(self, Self::Date { .. }) || self.levels().iter().any(is_misread)
    }

    /// Returns the term with every coefficient 0, so that terms can be compared without them.
    fn without_coefficients(&self) -> Self {
        let mut without_coefficients = self.clone();
        match &mut without_coefficients {
            Self::Number { coefficient, .. } | Self::Date { coefficient, .. } => *coefficient = 0.0,
            Self::Category { levels, .. } => levels.iter_mut().for_each(|it| it.coefficient = 0.0),
        }
        without_coefficients
    }
}

/// Whether a level is a number in its shortest spelling, which is how version 1 names levels.
fn is_shortest(level: &str) -> bool {
    level
        .parse::<f64>()
        .is_ok_and(|number| number.to_string() == level)
}

impl Model {
    /// Makes the model that `summary` describes, which has a coefficient for each feature of
    /// `schema`.
    pub(crate) fn new(schema: &Schema, summary: &Summary) -> Self {
        let mut record = summary.json();
        // Without the run's times, the same data gives the same file. The terms hold the rest.
        let left_out = ["run", "target", "coefficients", "intercept"];
        if let Some(record) = record.as_object_mut() {
            record.retain(|key, _| !left_out.contains(&key.as_str()));
        }
        let equations = summary.models.iter().map(|(model, target)| {
            let intercept = model.intercept().unwrap_or(0.0);
            Equation::new(schema, target, intercept, model.coefficients())
        });
        Self(ModelFile::new(schema, equations.collect(), record))
    }

    /// The names of the targets, which are the columns of a prediction.
    pub fn targets(&self) -> Vec<&str> {
        self.0.equations().map(|it| it.target.as_str()).collect()
    }

    /// Writes the model as JSON, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        atomic::write(path.as_ref(), |out| {
            writeln!(out, "{}", serde_json::to_string_pretty(&self.0)?)
        })
    }

    /// Reads a file that this or an earlier release saved.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        source::read(path.as_ref(), ModelFile::read).map(Self)
    }
}

impl Equation {
    /// Makes the equation that has one of `coefficients` for each feature of `schema`.
    pub fn new(schema: &Schema, target: &str, intercept: f64, coefficients: &[f64]) -> Self {
        let mut coefficients = coefficients.iter().copied();
        let mut next = || coefficients.next().expect("one coefficient a feature");
        Self {
            target: target.to_owned(),
            intercept,
            terms: schema
                .inputs
                .iter()
                .map(|it| Term::new(it, &mut next))
                .collect(),
        }
    }
}

impl ModelFile {
    /// Makes a file of the lowest version that can hold these equations, of which there must be at
    /// least one.
    pub fn new(schema: &Schema, mut equations: Vec<Equation>, fit: Value) -> Self {
        let first = equations.remove(0);
        let is_plain = equations.is_empty() && !first.terms.iter().any(Term::needs_version_2);
        Self {
            format: FORMAT.to_owned(),
            version: if is_plain { 1 } else { 2 },
            first,
            further: equations,
            table: FittedTable {
                columns: schema.columns.clone(),
                target_position: schema.target_positions.first().copied(),
                further_positions: schema.target_positions.iter().skip(1).copied().collect(),
                decimal_comma: schema.decimal_comma,
                missing: schema.missing.clone(),
                keep: schema.keep.clone(),
            },
            fit,
        }
    }

    /// Returns the equation of each target.
    pub fn equations(&self) -> impl Iterator<Item = &Equation> + Clone {
        std::iter::once(&self.first).chain(&self.further)
    }

    /// Parses and checks a model file.
    pub fn read(source: Source) -> Result<Self> {
        const NOT_A_MODEL: &str = "it is not a whole model file, as a fit saves it";
        const DAMAGED: &str = "the model is damaged";
        let text = source.into_text(limits::MAX_MODEL_BYTES)?;
        let json = serde_json::from_str(&text);
        let json: Value = json.map_err(|cause| Error::Format(format!("{NOT_A_MODEL}: {cause}")))?;
        ensure!(json["format"] == FORMAT, Format, "{NOT_A_MODEL}");
        let Some(version @ 1..) = json["version"].as_u64() else {
            bail!(Format, "{DAMAGED}: its version is not a whole number");
        };
        ensure!(
            version <= NEWEST_VERSION,
            Format,
            "it has version {version}, and this apcc reads up to version {NEWEST_VERSION}: use a \
             newer apcc"
        );
        let model = serde_json::from_str(&text);
        let model: Self = model.map_err(|cause| Error::Format(format!("{DAMAGED}: {cause}")))?;
        model.check().map_err(|error| error.during(DAMAGED))?;
        Ok(model)
    }

    /// Fails if a column or a level stands twice, or the targets differ in their terms.
    fn check(&self) -> Result<()> {
        let terms = &self.first.terms;
        ensure!(!terms.is_empty(), Format, "it has no terms");
        let mut columns = HashSet::new();
        for term in terms {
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
        for Equation {
            target, terms: own, ..
        } in &self.further
        {
            let is_alike = own
                .iter()
                .map(Term::without_coefficients)
                .eq(terms.iter().map(Term::without_coefficients));
            ensure!(
                is_alike,
                Format,
                "the terms of {} are not those of the first target",
                quote(target)
            );
        }
        Ok(())
    }
}
