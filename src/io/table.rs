//! A table as it was read: named columns of numbers, words and missing values.

use std::collections::HashMap;

use rayon::prelude::*;

use super::array::{Array, Dense, Value, typed};
use super::column::{Column, is_infinite, key};
use super::error::{Error, Result, bail, ensure};
use super::limits;
use super::names::{Index, quote};

pub struct Table {
    /// Rows by columns. A missing value is NaN, and a word is a tagged NaN.
    pub cells: Array,
    pub columns: Vec<Column>,
    /// Row and line, wherever lines do not simply count on. Empty for an array.
    pub lines: Vec<(usize, usize)>,
    /// Whether its numbers were read with a decimal comma.
    pub decimal_comma: bool,
    /// What the reader decided that the user should know.
    pub notes: Vec<String>,
}

impl Table {
    pub fn from_array(cells: Array) -> Result<Self> {
        let (numbers, width) = match *cells.shape() {
            [rows] => (rows, 1),
            [rows, width] => (rows, width),
            ref shape => bail!(
                Format,
                "its shape is {shape:?}, and a table has only rows and columns"
            ),
        };
        let limit = limits::COLUMNS;
        ensure!(
            width <= limit,
            Limit,
            "it has {width} columns, and the limit is {limit}"
        );
        let column = |position| Column {
            numbers,
            ..Column::unnamed(position)
        };
        Ok(Self {
            cells,
            columns: (0..width).map(column).collect(),
            lines: Vec::new(),
            decimal_comma: false,
            notes: Vec::new(),
        })
    }

    /// Makes every cell that equals `code` a missing one.
    pub fn blank_out(&mut self, code: f64) {
        typed!(&mut self.cells, dense => blank_out(dense, code));
    }

    pub fn rows(&self) -> usize {
        self.cells.shape()[0]
    }

    pub fn has_header(&self) -> bool {
        self.columns.iter().any(|column| column.named)
    }

    pub fn index(&self) -> Index<'_> {
        Index::new(self.columns.iter().map(|column| column.name.as_str()))
    }

    /// The positions of all columns but the blank ones.
    pub fn positions(&self) -> Vec<usize> {
        let is_real = |&position: &usize| !self.columns[position].is_blank();
        (0..self.columns.len()).filter(is_real).collect()
    }

    /// Where a cell stands in the file, counted from 1 as an editor does.
    pub fn place(&self, row: usize, column: usize) -> String {
        let name = quote(&self.columns[column].name);
        format!("{}, column {} ({name})", self.line(row), column + 1)
    }

    pub fn line(&self, row: usize) -> String {
        let before = self.lines.partition_point(|&(start, _)| start <= row);
        match self.lines[..before].last() {
            Some((start, line)) => format!("line {}", line + row - start),
            None => format!("row {}", row + 1),
        }
    }

    /// Fails unless the numbers in a column were read beyond doubt.
    pub fn check_numbers(&self, column: usize) -> Result<()> {
        match &self.columns[column].fault {
            Some((row, reason)) => bail!(Ambiguous, "{}: {reason}", self.place(*row, column)),
            None => Ok(()),
        }
    }

    /// Fails unless a column holds only numbers and missing values. `remedy` ends the message.
    pub fn check_numeric(&self, column: usize, remedy: &str) -> Result<()> {
        let Some(word) = self.columns[column].words.first() else {
            return self.check_numbers(column);
        };
        if is_infinite(&word.text) {
            return Err(self.infinity(word.row, column, &word.text));
        }
        let heading = match word.row {
            0 => " If the heading has several lines, keep only the one with the names (--skip).",
            _ => "",
        };
        bail!(
            Value,
            "{}: {word} is not a number.{heading} Correct it, or pass --missing {word} if it \
             marks a missing value{remedy}",
            self.place(word.row, column),
            word = quote(&word.text),
        )
    }

    fn infinity(&self, row: usize, column: usize, text: &str) -> Error {
        Error::Value(format!(
            "{}: {} is infinite. Correct it, or make it a missing value",
            self.place(row, column),
            quote(text)
        ))
    }

    /// For each row, whether it has a value in all of `columns`. Fails on an infinity there.
    pub fn complete_rows(&self, columns: &[usize]) -> Result<Vec<bool>> {
        typed!(&self.cells, dense => self.scan(dense, columns))
    }

    fn scan<T: Value>(&self, dense: &Dense<T>, columns: &[usize]) -> Result<Vec<bool>> {
        let mut complete = vec![true; self.rows()];
        if dense.is_finite() {
            return Ok(complete);
        }
        let matrix = dense.matrix();
        let rows = complete.par_iter_mut().enumerate();
        let infinite = rows.find_map_first(|(row, complete)| {
            columns.iter().find_map(|&column| {
                let cell: f64 = matrix[[row, column]].into();
                *complete &= !self.columns[column].is_missing(cell);
                cell.is_infinite().then_some((row, column, cell))
            })
        });
        match infinite {
            Some((row, column, cell)) => Err(self.infinity(row, column, &cell.to_string())),
            None => Ok(complete),
        }
    }

    /// The distinct cells of a column in the rows to `keep`, each with its first row.
    ///
    /// Numbers come first, by size, and then words in the order of their code points.
    pub fn levels(&self, position: usize, keep: &[bool]) -> Result<Vec<(f64, usize)>> {
        let (column, limit) = (&self.columns[position], limits::LEVELS);
        let mut first_rows = HashMap::new();
        for (row, cell) in self.cells.column(position).into_iter().enumerate() {
            if keep[row] && !column.is_missing(cell) {
                first_rows.entry(key(cell)).or_insert(row);
            }
            ensure!(
                first_rows.len() <= limit && !column.crowded,
                Limit,
                "column {} has more than {limit} distinct values, the limit for categories",
                quote(&column.name)
            );
        }
        let levels = first_rows.into_iter();
        let mut levels: Vec<_> = levels
            .map(|(key, row)| (f64::from_bits(key), row))
            .collect();
        let text = |cell| column.word(cell).map(|word| &word.text);
        levels.sort_by(|a, b| text(a.0).cmp(&text(b.0)).then(a.0.total_cmp(&b.0)));
        Ok(levels)
    }
}

fn blank_out<T: Value>(dense: &mut Dense<T>, code: f64) {
    let code: f64 = T::nearest(code).into();
    let cells = dense.values_mut().par_iter_mut();
    cells
        .filter(|cell| (**cell).into() == code)
        .for_each(|cell| *cell = T::nearest(f64::NAN));
}
