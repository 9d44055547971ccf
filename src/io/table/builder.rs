//! Joins the pieces of one file, in their order, into a table.

use super::Table;
use super::column::{Column, Tally};
use super::encoding::Tagged;
use super::storage::{Filling, Spool};
use crate::io::error::{Result, ensure};
use crate::setting::Setting;

/// Some rows, with what each column holds in them.
pub struct Piece {
    pub cells: Vec<f64>,
    pub tallies: Vec<Tally>,
    /// Whether a word was not valid UTF-8.
    pub legacy: bool,
}

/// The rows read so far.
pub struct Rows<'a> {
    pub columns: Vec<Column>,
    cells: Filling<'a>,
    pub count: usize,
    /// Whether any text was not valid UTF-8.
    pub legacy: bool,
}

impl<'a> Rows<'a> {
    pub fn new(columns: Vec<Column>, spool: &'a mut Spool) -> Self {
        Self {
            columns,
            cells: Filling::new(spool),
            count: 0,
            legacy: false,
        }
    }

    pub fn join(&mut self, mut piece: Piece) -> Result<()> {
        let width = self.columns.len();
        for (position, tally) in piece.tallies.into_iter().enumerate() {
            let indices = self.columns[position].absorb(tally, self.count);
            if !indices.is_empty() {
                for cell in piece.cells.iter_mut().skip(position).step_by(width) {
                    *cell = Tagged::renumber(*cell, &indices);
                }
            }
        }
        self.legacy |= piece.legacy;
        self.count += piece.cells.len() / width;
        self.cells.extend(&piece.cells)
    }

    /// The table, without the last `empty` rows.
    pub fn finish(self, empty: usize) -> Result<Table> {
        ensure!(self.count > empty, Format, "it has a header but no rows");
        let cells = self.cells.finish(self.count, self.columns.len());
        let mut table = Table::new(self.columns, cells, self.count - empty);
        table.spare_rows = empty;
        if self.legacy {
            table.notes.push(format!(
                "text that is not UTF-8 is read as Windows-1252 ({} names another)",
                Setting::Encoding
            ));
        }
        Ok(table)
    }
}
