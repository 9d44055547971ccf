//! A column as its owner knows it, without its values.
//!
//! In the shared matrix a category has a column of zeros and ones for each level, with no reference.
//! The analyst picks that later, among the levels that turn out to have rows.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::error::{Result, refuse, require};
use crate::io::names::quote;
use crate::io::schema::{Categories, Input};
use crate::io::{DateOrder, Reading, truth};

/// A result has the square of this many entries in each prime, and the analyst holds all results.
const MAX_COLUMNS: usize = 2000;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Variable {
    pub name: String,
    pub kind: Kind,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub(crate) enum Kind {
    Number,
    /// Numbers with this unit.
    Amount(String),
    Date(Option<DateOrder>),
    Category {
        levels: Vec<String>,
        /// Whether its levels are spellings, so that `01` is not `1`.
        as_written: bool,
    },
}

impl Variable {
    pub(crate) fn of_input(input: &Input) -> Self {
        let kind = match (&input.categories, &input.reading) {
            (Some(Categories { levels, .. }), reading) => Kind::Category {
                levels: levels.clone(),
                as_written: matches!(reading, Reading::Codes | Reading::Ids),
            },
            (_, Reading::Amounts(unit)) if !unit.is_empty() => Kind::Amount(unit.clone()),
            (_, Reading::Dates(order)) => Kind::Date(*order),
            _ => Kind::Number,
        };
        let name = input.name.clone();
        Self { name, kind }
    }

    /// How a model is to read its cells.
    pub(crate) fn reading(&self) -> Reading {
        match &self.kind {
            Kind::Amount(unit) => Reading::Amounts(unit.clone()),
            Kind::Date(order) => Reading::Dates(*order),
            Kind::Category {
                as_written: true, ..
            } => Reading::Codes,
            _ => Reading::Plain,
        }
    }

    pub(crate) fn levels(&self) -> Option<&[String]> {
        match &self.kind {
            Kind::Category { levels, .. } => Some(levels),
            _ => None,
        }
    }

    /// Its columns in the shared matrix.
    pub(crate) fn width(&self) -> usize {
        self.levels().map_or(1, <[_]>::len)
    }

    /// Which of its columns a fit explains: its numbers, or the level "true".
    pub(crate) fn as_target(&self) -> Result<usize> {
        let Some(levels) = self.levels() else {
            return Ok(0);
        };
        match levels.iter().map(|level| truth(level)).collect::<Vec<_>>()[..] {
            [Some(0.0), Some(1.0)] => Ok(1),
            [Some(1.0), Some(0.0)] => Ok(0),
            _ => refuse!(
                Mismatch,
                "the target {} holds categories, and must hold numbers, or true and false",
                quote(&self.name)
            ),
        }
    }

    /// What it holds, in words. Columns can stand one below the other if these are the same.
    pub(crate) fn holds(&self) -> String {
        match &self.kind {
            Kind::Number => "numbers".into(),
            Kind::Amount(unit) => format!("numbers in {}", quote(unit)),
            Kind::Date(_) => "dates".into(),
            Kind::Category { .. } => "categories".into(),
        }
    }
}

pub(crate) fn total_width(variables: &[Variable]) -> usize {
    variables.iter().map(Variable::width).sum()
}

/// The name of each column of the shared matrix.
pub(crate) fn coded_names(variables: &[Variable]) -> Vec<String> {
    let of_variable = |it: &Variable| match it.levels() {
        Some(levels) => Vec::from_iter(levels.iter().map(|level| format!("{}={level}", it.name))),
        None => vec![it.name.clone()],
    };
    variables.iter().flat_map(of_variable).collect()
}

/// Refuses no columns, too many, and a name or a level that stands twice.
pub(crate) fn check(variables: &[Variable]) -> Result<()> {
    let width = total_width(variables);
    require!(
        (1..=MAX_COLUMNS).contains(&width),
        Mismatch,
        "there are {width} columns, with one for each level, and a study takes 1 to {MAX_COLUMNS}"
    );
    let mut names = HashSet::new();
    for variable in variables {
        let name = quote(&variable.name);
        let is_new = names.insert(&variable.name);
        require!(is_new, Mismatch, "two columns are named {name}: rename one");
        if let Some(levels) = variable.levels() {
            let is_sound = HashSet::<_>::from_iter(levels).len().max(1) == levels.len();
            require!(is_sound, Mismatch, "{name} has no level, or one twice");
        }
    }
    Ok(())
}
