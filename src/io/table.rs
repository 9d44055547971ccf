//! A table as it was read: named columns of numbers, words and missing values.

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use rayon::prelude::*;

use super::array::{Array, Dense, Value, typed};
use super::names::{Index, quote};
use super::source::{self, Source};
use super::text::{self, Options, Tagged};
use super::{limits, npy};

/// A distinct text in a column.
pub struct Word {
    pub text: String,
    /// The cells that hold it.
    pub count: usize,
    /// The first row that holds it.
    pub row: usize,
}

#[derive(Default)]
pub struct Column {
    pub name: String,
    /// Whether the name is the file's own.
    pub named: bool,
    /// The cells that hold a number.
    pub numbers: usize,
    /// The cells that hold a word.
    pub texts: usize,
    /// The distinct words in order of appearance, up to the limit.
    pub words: Vec<Word>,
    /// Whether there are more distinct words than those kept.
    pub crowded: bool,
    /// The row and the reason, if its numbers can't be trusted. Only matters if it is used.
    pub fault: Option<(usize, String)>,
}

impl Column {
    /// A column that the file gives no name, at `position` from 0.
    pub fn unnamed(position: usize) -> Self {
        Self {
            name: format!("x{}", position + 1),
            ..Self::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.numbers + self.texts == 0
    }

    /// Whether only a spare separator made this column.
    pub fn is_blank(&self) -> bool {
        self.is_empty() && !self.named
    }

    /// The word that a cell of this column stands for.
    pub fn word(&self, cell: f64) -> Option<&Word> {
        match Tagged::of(cell)? {
            Tagged::Word(index) => self.words.get(index as usize),
            Tagged::Doubtful { .. } => None,
        }
    }

    pub fn is_missing(&self, cell: f64) -> bool {
        cell.is_nan() && self.word(cell).is_none()
    }

    /// The name of a cell's category. A number has one name however it was spelled.
    pub fn level(&self, cell: f64) -> Cow<'_, str> {
        match self.word(cell) {
            Some(word) => Cow::Borrowed(&word.text),
            None => Cow::Owned(f64::from_bits(key(cell)).to_string()),
        }
    }
}

/// What equal cells have in common. Words are NaNs, so cells can't be compared as floats.
pub fn key(cell: f64) -> u64 {
    if cell == 0.0 { 0 } else { cell.to_bits() }
}

pub struct Table {
    /// Rows by columns. A missing value is NaN, and a word is a [`Tagged`] NaN.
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
    /// Reads a text table or a `.npy` file, whichever `path` holds.
    pub fn open(path: &Path, options: &Options) -> Result<Self> {
        source::read(path, |source| Self::read(source, options))
    }

    pub fn read(source: Source, options: &Options) -> Result<Self> {
        let mut table = if source.is_npy() {
            Self::from_array(npy::read(source)?)?
        } else {
            text::read(source, options, text::PIECE_BYTES)?
        };
        for code in options.missing.iter().filter_map(|code| code.parse().ok()) {
            typed!(&mut table.cells, dense => blank_out(dense, code));
        }
        Ok(table)
    }

    fn from_array(cells: Array) -> Result<Self> {
        let (numbers, width) = match *cells.shape() {
            [rows] => (rows, 1),
            [rows, width] => (rows, width),
            ref shape => bail!("its shape is {shape:?}, and a table has only rows and columns"),
        };
        let limit = limits::COLUMNS;
        ensure!(
            width <= limit,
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
            Some((row, reason)) => bail!("{}: {reason}", self.place(*row, column)),
            None => Ok(()),
        }
    }

    /// Fails unless a column holds only numbers and missing values. `remedy` ends the message.
    pub fn check_numeric(&self, column: usize, remedy: &str) -> Result<()> {
        let Some(word) = self.columns[column].words.first() else {
            return self.check_numbers(column);
        };
        if text::is_infinite(&word.text) {
            return Err(self.infinity(word.row, column, &word.text));
        }
        let heading = match word.row {
            0 => " If the heading has several lines, keep only the one with the names (--skip).",
            _ => "",
        };
        bail!(
            "{}: {word} is not a number.{heading} Correct it, or pass --missing {word} if it \
             marks a missing value{remedy}",
            self.place(word.row, column),
            word = quote(&word.text),
        )
    }

    fn infinity(&self, row: usize, column: usize, text: &str) -> anyhow::Error {
        anyhow!(
            "{}: {} is infinite. Correct it, or make it a missing value",
            self.place(row, column),
            quote(text)
        )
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

/// Makes every cell that equals `code` a missing one.
fn blank_out<T: Value>(dense: &mut Dense<T>, code: f64) {
    let code: f64 = T::nearest(code).into();
    let cells = dense.values_mut().par_iter_mut();
    cells
        .filter(|cell| (**cell).into() == code)
        .for_each(|cell| *cell = T::nearest(f64::NAN));
}
