//! A description of the table that a model was fitted on, without its values.
//!
//! An *input* is a column of the table, and a *feature* is a column of the design matrix. A numeric
//! input gives one feature, and a category gives one for each level (distinct value), except the
//! reference level if it has one.

use std::ops::Range;

use crate::io::table::column::Reading;

/// What joins a table's columns to a model's coefficients.
#[derive(Debug, Clone, Default)]
pub struct Schema {
    pub targets: Vec<String>,
    /// The names of all the table's columns.
    pub columns: Vec<String>,
    /// The positions of the targets among `columns`. Labels from another file have none.
    pub target_positions: Vec<usize>,
    pub inputs: Vec<Input>,
    /// Whether the table's numbers had decimal commas.
    pub decimal_comma: bool,
    /// The user's own marks for a missing value.
    pub missing: Vec<String>,
    /// The words like NA that the user called values.
    pub keep: Vec<String>,
}

/// A column of the table, and how it enters the matrix.
#[derive(Debug, Clone, Default)]
pub struct Input {
    pub name: String,
    pub categories: Option<Categories>,
    /// How its cells were read, which tells its unit, or that it holds dates or codes.
    pub reading: Reading,
}

/// The levels of a categorical input, in order.
#[derive(Debug, Clone, Default)]
pub struct Categories {
    pub levels: Vec<String>,
    /// Whether the first level is the reference, which has no column in the matrix.
    pub has_reference: bool,
}

impl Categories {
    /// Returns the indices of the levels that have a column in the matrix.
    pub fn coded_levels(&self) -> Range<usize> {
        usize::from(self.has_reference)..self.levels.len()
    }
}

impl Schema {
    /// Returns the names of the matrix's columns.
    pub fn features(&self) -> Vec<String> {
        self.inputs.iter().flat_map(Input::features).collect()
    }
}

impl Input {
    /// Returns the names of this input's columns in the matrix.
    pub fn features(&self) -> Vec<String> {
        let Some(categories) = &self.categories else {
            return vec![self.name.clone()];
        };
        let coded = &categories.levels[categories.coded_levels()];
        let name = |level| format!("{}={level}", self.name);
        coded.iter().map(name).collect()
    }
}
