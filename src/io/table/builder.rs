//! Builds the table of one file from runs of rows that were parsed independently.
//!
//! Each run numbers the words of a column in its own order. Appending it gives them the numbers that
//! the whole column has for them. A *word* is a text that is not a number, and its cell is a NaN with
//! that index in its payload (see `encoding`).

use super::Table;
use super::column::{Column, ColumnCounts};
use super::encoding::Tagged;
use super::storage::{RowWriter, Spool};
use crate::io::error::{Result, ensure};
use crate::setting::Setting;

/// A run of parsed rows.
pub struct ParsedRows {
    /// The cells, row by row.
    pub cells: Vec<f64>,
    /// What each column holds in these rows.
    pub column_counts: Vec<ColumnCounts>,
    /// Whether a word was not valid UTF-8.
    pub has_invalid_utf8: bool,
}

/// A table to which rows are still being appended.
pub struct TableBuilder<'a> {
    pub columns: Vec<Column>,
    cells: RowWriter<'a>,
    /// The number of rows so far.
    pub count: usize,
    /// Whether any text was not valid UTF-8.
    pub has_invalid_utf8: bool,
}

impl<'a> TableBuilder<'a> {
    pub fn new(columns: Vec<Column>, spool: &'a mut Spool) -> Self {
        Self {
            columns,
            cells: RowWriter::new(spool),
            count: 0,
            has_invalid_utf8: false,
        }
    }

    /// Appends the next run of rows.
    pub fn join(&mut self, mut parsed: ParsedRows) -> Result<()> {
        let width = self.columns.len();
        for (position, counts) in parsed.column_counts.into_iter().enumerate() {
            let indices = self.columns[position].absorb(counts, self.count);
            if !indices.is_empty() {
                for cell in parsed.cells.iter_mut().skip(position).step_by(width) {
                    *cell = Tagged::renumber(*cell, &indices);
                }
            }
        }
        self.has_invalid_utf8 |= parsed.has_invalid_utf8;
        self.count += parsed.cells.len() / width;
        self.cells.extend(&parsed.cells)
    }

    /// Returns the table. Its last `empty` rows have no values, and are not counted as rows.
    pub fn finish(self, empty: usize) -> Result<Table> {
        ensure!(self.count > empty, Format, "it has a header but no rows");
        let cells = self.cells.finish(self.count, self.columns.len());
        let mut table = Table::new(self.columns, cells, self.count - empty);
        table.trailing_empty_rows = empty;
        if self.has_invalid_utf8 {
            table.notes.push(format!(
                "text that is not UTF-8 is read as Windows-1252 ({} names another)",
                Setting::Encoding
            ));
        }
        Ok(table)
    }
}
