//! An owner's rows as they stand in the study's matrix.

use super::error::{Error, Result};
use super::levels;
use super::table::Table;
use super::terms::StudyTerms;
use super::variable::{Variable, total_width};
use crate::device::Shape;
use crate::io::names::quote;

/// Where one of the owner's cells goes.
enum Place {
    Number(usize),
    /// The column that each of the owner's levels sets to 1.
    Levels(Vec<usize>),
}

/// The study's rows of an owner's table, with a column for each level.
pub(crate) struct Placed<'a> {
    table: &'a Table,
    /// The table's rows, in the study's order.
    pub rows: Vec<usize>,
    /// The study's columns that it fills.
    pub variables: &'a [Variable],
    width: usize,
    places: Vec<Place>,
    /// Whether each cell is a number that stays where it is.
    is_plain: bool,
}

impl<'a> Placed<'a> {
    /// For a table that is as its owner described it.
    pub(crate) fn new(terms: &'a StudyTerms, owner: usize, table: &'a Table) -> Result<Self> {
        let pooled = terms.column_places(owner)?;
        let own = terms.protocol().filled_columns(terms, owner);
        let place = |(variable, &at): (&Variable, &usize)| {
            let first = total_width(&terms.columns[own.start..at]);
            if variable.levels().is_none() {
                return Place::Number(first);
            }
            let levels = levels::places(variable, &terms.columns[at]);
            let levels = levels.expect("a study has a place for every described level");
            Place::Levels(levels.into_iter().map(|level| first + level).collect())
        };
        let places: Vec<_> = table.variables.iter().zip(&pooled).map(place).collect();

        let row_of = |id: &String| {
            let found = table.ids.as_deref().unwrap_or_default().binary_search(id);
            found.map(|at| table.order[at]).map_err(|_| {
                let id = quote(id);
                let name = terms.owners[owner].facts.name();
                Error::Mismatch(format!("the study has the id {id}, and {name} does not. Ask the analyst for a study file as `create` writes it"))
            })
        };
        let stays = |(at, place): (usize, &Place)| matches!(place, Place::Number(to) if *to == at);
        Ok(Self {
            table,
            rows: match &terms.ids {
                Some(ids) => ids.iter().map(row_of).collect::<Result<_>>()?,
                None => table.order.clone(),
            },
            width: total_width(&terms.columns[own.clone()]),
            variables: &terms.columns[own],
            is_plain: places.iter().enumerate().all(stays),
            places,
        })
    }
}

impl crate::input::Table for Placed<'_> {
    fn shape(&self) -> Shape {
        (self.rows.len(), self.width)
    }

    fn bits(&self) -> u32 {
        self.table.input_bits
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        let cells = self.table.row(self.rows[row]);
        if self.is_plain {
            return out.copy_from_slice(cells);
        }
        out.fill(0.0);
        for (place, &cell) in self.places.iter().zip(cells) {
            match place {
                Place::Number(column) => out[*column] = cell,
                Place::Levels(columns) => out[columns[cell as usize]] = 1.0,
            }
        }
    }
}
