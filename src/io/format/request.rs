//! What a fit or a model asks of the reader, beside the user's options.

use crate::io::options::ReadOptions;
use crate::io::table::column::{Column, Reading};

/// The instructions that the reader of a format is given.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub options: &'a ReadOptions,
    /// Returns how each of a file's columns is to be read. It is called once their names are known,
    /// and again once their cells are.
    pub readings: &'a dyn Fn(&[Column]) -> Vec<Reading>,
    /// Tells whether the column with this name is surely unused, so that a header may name it though
    /// no row has a field for it.
    pub is_unused: &'a dyn Fn(&str) -> bool,
    /// Whether a line with nothing on it is a row, in a table of one column.
    pub counts_blank_lines: bool,
}

impl<'a> Request<'a> {
    /// Returns a request that leaves the reading of every column to inference.
    pub fn new(options: &'a ReadOptions) -> Self {
        Self {
            options,
            readings: &|columns| vec![Reading::Undecided; columns.len()],
            is_unused: &|_| false,
            counts_blank_lines: true,
        }
    }

    /// Returns empty columns with these names, each with the reading that is asked for.
    pub fn columns(&self, names: &[String]) -> Vec<Column> {
        let mut columns = Column::all(names);
        let readings = (self.readings)(&columns);
        for (column, reading) in columns.iter_mut().zip(readings) {
            column.reading = reading;
        }
        columns
    }
}
