//! The table that a model was fitted on, without its values.

use crate::io::table::column::Reading;

/// What joins a table's columns to a model's coefficients.
#[derive(Debug, Clone, Default)]
pub struct Schema {
    pub targets: Vec<String>,
    /// The names of all its columns.
    pub columns: Vec<String>,
    /// Which of them were targets. Labels from another file have no position.
    pub target_positions: Vec<usize>,
    pub inputs: Vec<Input>,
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

#[derive(Debug, Clone, Default)]
pub struct Categories {
    pub levels: Vec<String>,
    /// Whether the first level is the reference, which has no column in the matrix.
    pub has_reference: bool,
}

impl Schema {
    /// The names of the matrix's columns.
    pub fn features(&self) -> Vec<String> {
        self.inputs.iter().flat_map(Input::features).collect()
    }
}

impl Input {
    /// The names of its columns in the matrix.
    pub fn features(&self) -> Vec<String> {
        let Some(categories) = &self.categories else {
            return vec![self.name.clone()];
        };
        let coded = &categories.levels[usize::from(categories.has_reference)..];
        let name = |level| format!("{}={level}", self.name);
        coded.iter().map(name).collect()
    }
}
