//! Presents one owner's table as its part of the study's matrix.
//!
//! The study fixes which rows are used, the order of rows and columns, and the levels of each
//! category over all owners. A category becomes a column of zeros and ones for each of those
//! levels.

use super::error::{Error, Result};
use super::levels;
use super::table::Table;
use super::terms::StudyTerms;
use super::variable::Variable;
use crate::device::Shape;
use crate::io::design::coder::Coder;
use crate::io::design::levels::LevelLookup;
use crate::io::names::quote;

/// A view of an owner's table, in the study's order and with a column for each level.
pub(crate) struct OwnerMatrix<'a> {
    table: &'a Table,
    /// The indices of the table's rows that the study uses, in the study's order.
    pub rows: Vec<usize>,
    /// The study's variables that this owner fills.
    pub variables: &'a [Variable],
    /// Turns a row of the table into a row of the matrix.
    coder: Coder,
}

impl<'a> OwnerMatrix<'a> {
    /// Makes the view for the owner with this index. `table` must be as that owner described it.
    pub(crate) fn new(terms: &'a StudyTerms, owner: usize, table: &'a Table) -> Result<Self> {
        let study_positions = terms.column_places(owner)?;
        let filled = terms.protocol().filled_columns(terms, owner);
        // The owner's columns are coded in the study's order, which may differ from its own.
        let mut positions: Vec<_> = (0..study_positions.len()).collect();
        positions.sort_by_key(|&position| study_positions[position]);
        let mut coder = Coder::default();
        for position in positions {
            let variable = &table.variables[position];
            let in_study = &terms.columns[study_positions[position]];
            if variable.levels().is_none() {
                coder.add_number(position);
                continue;
            }
            let levels = levels::places(variable, in_study);
            let levels = levels.expect("a study has a place for every described level");
            coder.add_indicators(position, LevelLookup::of_words(levels), 0..in_study.width());
        }

        let row_of = |id: &String| {
            let found = table.ids.as_deref().unwrap_or_default().binary_search(id);
            found.map(|at| table.order[at]).map_err(|_| {
                let id = quote(id);
                let name = terms.owners[owner].facts.name();
                Error::Mismatch(format!(
                    "the study has the id {id}, and {name} does not. Ask the analyst for a study \
                     file as `create` writes it"
                ))
            })
        };
        Ok(Self {
            table,
            rows: match &terms.ids {
                Some(ids) => ids.iter().map(row_of).collect::<Result<_>>()?,
                None => table.order.clone(),
            },
            variables: &terms.columns[filled],
            coder,
        })
    }
}

impl crate::input::RowSource for OwnerMatrix<'_> {
    fn shape(&self) -> Shape {
        (self.rows.len(), self.coder.width)
    }

    fn bits(&self) -> u32 {
        self.table.input_bits
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        self.coder.code_row(self.table.row(self.rows[row]), out);
    }
}
