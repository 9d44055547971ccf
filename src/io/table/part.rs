//! The rows that one file gives a table.
//!
//! Cells are stored once, as they were parsed. What was learnt later, such as a column's decimal mark
//! or that a row is a total, is applied each time that they are fetched.
//!
//! A missing value is a plain NaN. A word, or a number like 1.234 whose decimal mark was in doubt, is
//! held in the payload of a NaN (see `encoding`).

use std::ops::Range;

use ndarray::{Array2, ArrayViewMut2, Axis};

use super::encoding::Tagged;
use super::storage::{CellStore, WholeArray};
use crate::io::error::{Error, Result};
use crate::io::options::Mark;
use crate::simd::vectorized;

/// The stored cells of one file, and the corrections that are applied when they are read.
pub struct FilePart {
    /// The name by which messages call the file.
    pub label: String,
    pub cells: CellStore,
    /// The number of stored rows that count. Those after them are not data.
    pub rows: usize,
    /// A row and its line in the file, for each row that is not on the line after the row before
    /// it. A line of 0 means that lines are unknown from that row on.
    pub lines: Vec<(usize, usize)>,
    /// The position and the decimal mark of each column that has cells like 1.234.
    pub decimal_marks: Vec<(usize, Mark)>,
    /// The numbers that the user has declared to be missing values.
    pub missing_numbers: Vec<f64>,
    /// The rows, in order, that are not data and are read as empty ones.
    pub blanked: Vec<usize>,
    /// For each column of the table, its position in this file, if it has one. The list is absent if
    /// the orders are the same.
    pub order: Option<Vec<Option<usize>>>,
    /// For each of the table's columns of words, its position and the table's index for each of
    /// this file's words.
    pub renumbered: Vec<(usize, Vec<u32>)>,
    /// Whether the file is a binary array. Its NaNs may then have any bits, and must not be taken
    /// for words.
    pub is_array: bool,
}

impl FilePart {
    pub fn new(cells: CellStore, rows: usize) -> Self {
        Self {
            label: String::new(),
            cells,
            rows,
            lines: Vec::new(),
            decimal_marks: Vec::new(),
            missing_numbers: Vec::new(),
            blanked: Vec::new(),
            order: None,
            renumbered: Vec::new(),
            is_array: false,
        }
    }

    /// Returns the numbers as one array, if they are stored just as they are to be used: in memory,
    /// or in a file of at most `bytes` that can be mapped. Missing values are not marked in it.
    pub fn as_array(&self, bytes: usize) -> Result<Option<WholeArray<'_>>> {
        match self.decimal_marks.is_empty() {
            true => self
                .cells
                .whole(bytes)
                .map_err(|error| self.with_file_name(error)),
            false => Ok(None),
        }
    }

    /// Fails if its file is read in place, and has changed.
    pub fn check(&self) -> Result<()> {
        self.cells
            .check()
            .map_err(|error| self.with_file_name(error))
    }

    /// Adds the file's name to an error.
    fn with_file_name(&self, error: Error) -> Error {
        error.during(format!("reading {}", self.label))
    }

    /// Returns the line of a row, counted from 1 as an editor does.
    pub fn line(&self, row: usize) -> Option<usize> {
        let before = self.lines.partition_point(|&(start, _)| start <= row);
        let &(start, line) = self.lines[..before].last()?;
        (line > 0).then(|| line + row - start)
    }

    /// Copies these rows into `out`, which has the table's columns.
    pub fn read(&self, rows: Range<usize>, mut out: ArrayViewMut2<f64>) -> Result<()> {
        if let Some(order) = &self.order {
            let width = self.cells.shape().get(1).copied().unwrap_or(1);
            let mut stored = Array2::zeros((rows.len(), width));
            self.read_stored(rows, stored.view_mut())?;
            for (mut column, from) in out.axis_iter_mut(Axis(1)).zip(order) {
                match *from {
                    Some(from) => column.assign(&stored.column(from)),
                    None => column.fill(f64::NAN),
                }
            }
        } else {
            self.read_stored(rows, out.view_mut())?;
        }
        for (position, indices) in &self.renumbered {
            let mut column = out.column_mut(*position);
            column.mapv_inplace(|cell| Tagged::renumber(cell, indices));
        }
        Ok(())
    }

    /// Gives each cell like 1.234 its value, and makes every NaN of a binary array a missing value.
    fn resolve_nans(&self, mut cells: ArrayViewMut2<f64>) {
        let mut marks = vec![None; cells.ncols()];
        self.decimal_marks
            .iter()
            .for_each(|&(position, mark)| marks[position] = Some(mark));
        for mut row in cells.rows_mut() {
            let row = row.as_slice_mut().expect("a batch is stored by rows");
            for (cell, &mark) in row.iter_mut().zip(&marks).filter(|it| it.0.is_nan()) {
                *cell = match Tagged::of(*cell) {
                    _ if self.is_array => f64::NAN,
                    // Both operands are exact, so the quotient is rounded as parsing would round.
                    Some(Tagged::Ambiguous { digits, separator }) => {
                        f64::from(digits) / if Some(separator) == mark { 1000.0 } else { 1.0 }
                    }
                    _ => *cell,
                };
            }
        }
    }

    /// Copies these rows into `out` in the file's own order of columns, and corrects them.
    fn read_stored(&self, rows: Range<usize>, mut out: ArrayViewMut2<f64>) -> Result<()> {
        let fetched = self.cells.read(rows.clone(), out.view_mut());
        fetched.map_err(|error| self.with_file_name(error))?;
        let has_nan = || {
            out.as_slice()
                .map_or_else(|| out.iter().any(|it| it.is_nan()), any_nan)
        };
        if (self.is_array || !self.decimal_marks.is_empty()) && has_nan() {
            self.resolve_nans(out.view_mut());
        }
        for &code in &self.missing_numbers {
            // A file of floats holds the float that is nearest to the code.
            let narrow = self.cells.is_single().then_some(code as f32);
            let code = narrow.map_or(code, f64::from);
            out.mapv_inplace(|cell| if cell == code { f64::NAN } else { cell });
        }
        let first = self.blanked.partition_point(|&row| row < rows.start);
        for row in self.blanked[first..]
            .iter()
            .take_while(|&&row| row < rows.end)
        {
            out.row_mut(row - rows.start).fill(f64::NAN);
        }
        Ok(())
    }
}

fn any_nan(cells: &[f64]) -> bool {
    // The loop has no early exit, and keeps 64 bits for each cell, so that it vectorizes.
    let mark = |found: u64, cell: &f64| found | u64::from(cell.is_nan()).wrapping_neg();
    vectorized(
        #[inline(always)]
        || cells.iter().fold(0, mark) != 0,
    )
}
