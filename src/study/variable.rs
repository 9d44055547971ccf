//! The description of one column of a study, without its values.
//!
//! In the matrix that the owners share, a category has a column of zeros and ones for each level.
//! None is left out as the reference: the analyst picks that later, among the levels that turn out
//! to have rows.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::error::{Result, refuse, require};
use crate::io::DateOrder;
use crate::io::design::schema::{Categories, Input};
use crate::io::infer::kind::truth;
use crate::io::names::quote;
use crate::io::table::column::Reading;

/// The widest matrix of a study. Each worker's result grows with the square of the width, and the
/// analyst holds all results at once.
const MAX_COLUMNS: usize = 2000;

/// The name of a column and what it holds. The names of the fields are keys of stored files.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Variable {
    pub name: String,
    pub kind: Kind,
}

/// What a column holds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub(crate) enum Kind {
    Number,
    /// Numbers with this unit.
    Amount(String),
    /// Days since 1970-01-01, with the order of day and month that they were read in.
    Date(Option<DateOrder>),
    Category {
        levels: Vec<String>,
        /// Whether its levels are spellings, so that `01` is not `1`.
        as_written: bool,
    },
}

impl Variable {
    /// Describes a column as the reader found it.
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

    /// Returns how a saved model is to read this column in a new table.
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

    /// Returns the levels, if it is a category.
    pub(crate) fn levels(&self) -> Option<&[String]> {
        match &self.kind {
            Kind::Category { levels, .. } => Some(levels),
            _ => None,
        }
    }

    /// Returns the number of its columns in the shared matrix.
    pub(crate) fn width(&self) -> usize {
        self.levels().map_or(1, <[_]>::len)
    }

    /// Returns which of its columns is fitted when it is the target: its only one, or that of the
    /// level "true". Fails for any other category.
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

    /// Says in words what it holds. Owners' columns can be stacked only if these words are the
    /// same.
    pub(crate) fn describe_kind(&self) -> String {
        match &self.kind {
            Kind::Number => "numbers".into(),
            Kind::Amount(unit) => format!("numbers in {}", quote(unit)),
            Kind::Date(_) => "dates".into(),
            Kind::Category { .. } => "categories".into(),
        }
    }
}

/// Returns the number of columns that these variables take in the shared matrix.
pub(crate) fn total_width(variables: &[Variable]) -> usize {
    variables.iter().map(Variable::width).sum()
}

/// Returns the name of each column of the shared matrix.
pub(crate) fn coded_names(variables: &[Variable]) -> Vec<String> {
    let of_variable = |it: &Variable| match it.levels() {
        Some(levels) => Vec::from_iter(levels.iter().map(|level| format!("{}={level}", it.name))),
        None => vec![it.name.clone()],
    };
    variables.iter().flat_map(of_variable).collect()
}

/// Fails if there are no columns or too many, or if a name or a level stands twice.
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
