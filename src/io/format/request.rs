//! What a fit or a model asks of the reader, beside the user's options.

use crate::io::options::ReadOptions;
use crate::io::table::column::{Column, Reading};

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub options: &'a ReadOptions,
    /// How each of a file's columns is to be read. It is asked once their names are known, and
    /// again once their cells are.
    pub readings: &'a dyn Fn(&[Column]) -> Vec<Reading>,
    /// Whether a column is known to be of no use, so that every row may end before it.
    pub is_spare: &'a dyn Fn(&str) -> bool,
    /// Whether a line with nothing on it is a row, in a table of one column.
    pub counts_blank_lines: bool,
}

impl<'a> Request<'a> {
    /// Leaves every column to the reader.
    pub fn open(options: &'a ReadOptions) -> Self {
        Self {
            options,
            readings: &|columns| vec![Reading::Open; columns.len()],
            is_spare: &|_| false,
            counts_blank_lines: true,
        }
    }

    /// Empty columns with these names, each with its reading.
    pub fn columns(&self, names: &[String]) -> Vec<Column> {
        let mut columns = Column::all(names);
        let readings = (self.readings)(&columns);
        for (column, reading) in columns.iter_mut().zip(readings) {
            column.reading = reading;
        }
        columns
    }
}
