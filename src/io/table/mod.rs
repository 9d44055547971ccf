//! A table as it was read: named columns of numbers, words and missing values.
//!
//! What the columns hold is known and in memory. The cells may be on disk and come from several
//! files, so they are only ever seen a batch of rows at a time.

pub mod array;
pub mod builder;
pub mod clues;
pub mod column;
pub mod encoding;
mod part;
pub mod ranges;
pub mod storage;

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, s};
use rayon::prelude::*;

use self::column::{Column, Reading, Tally};
use self::part::Part;
use self::storage::Cells;
use crate::io::error::{Result, bail, ensure};
use crate::io::names::{Index, count, list, quote};

/// The cells of a batch: a megabyte, which stays in a core's cache.
const BATCH_CELLS: usize = 128 << 10;
/// A file in Fortran order takes one read for each column of a batch, so those must not be tiny.
const LEAST_ROWS: usize = 64;

pub struct Table {
    pub columns: Vec<Column>,
    /// One for each file.
    pub parts: Vec<Part>,
    /// A table of labels, whose columns stand last.
    beside: Option<Box<Table>>,
    /// The rows that keep a place and are no data.
    pub empty_rows: usize,
    /// The empty rows at the end, which count only if labels go with them.
    pub spare_rows: usize,
    /// Whether semicolons part its fields, as where the comma is the decimal mark.
    pub has_semicolons: bool,
    /// Whether its numbers were read with a decimal comma.
    pub decimal_comma: bool,
    /// The number of the last line, if it is one text file.
    pub last_line: Option<usize>,
    /// What the reader decided that the user should know.
    pub notes: Vec<String>,
}

impl Table {
    pub fn new(columns: Vec<Column>, cells: Cells, rows: usize) -> Self {
        Self {
            columns,
            parts: vec![Part::new(cells, rows)],
            beside: None,
            empty_rows: 0,
            spare_rows: 0,
            has_semicolons: false,
            decimal_comma: false,
            last_line: None,
            notes: Vec::new(),
        }
    }

    pub fn rows(&self) -> usize {
        self.parts.iter().map(|part| part.rows).sum()
    }

    /// The number of columns that are not labels from another file.
    pub fn own_width(&self) -> usize {
        self.columns.len() - self.beside.as_ref().map_or(0, |it| it.columns.len())
    }

    pub fn has_header(&self) -> bool {
        self.columns[..self.own_width()].iter().any(|it| it.named)
    }

    pub fn index(&self) -> Index<'_> {
        let own = self.columns[..self.own_width()].iter();
        Index::new(own.map(|column| column.name.as_str()))
    }

    /// The positions of all its own columns but the blank ones.
    pub fn positions(&self) -> Vec<usize> {
        let is_real = |&position: &usize| !self.columns[position].is_blank();
        (0..self.own_width()).filter(is_real).collect()
    }

    /// Where a cell stands in its file.
    pub fn place(&self, row: usize, position: usize) -> String {
        if let (Some(labels), Some(position)) =
            (&self.beside, position.checked_sub(self.own_width()))
        {
            return format!("{}, {}", labels.parts[0].label, labels.place(row, position));
        }
        let name = quote(&self.columns[position].name);
        let order = self.part_of(row).0.order.as_ref();
        let stored = order.and_then(|order| order[position]).unwrap_or(position);
        format!("{}, column {} ({name})", self.line(row), stored + 1)
    }

    pub fn line(&self, row: usize) -> String {
        let (part, row) = self.part_of(row);
        let line = match part.line(row) {
            Some(line) => format!("line {line}"),
            None => format!("row {}", row + 1),
        };
        match self.parts.len() {
            1 => line,
            _ => format!("{}, {line}", part.label),
        }
    }

    /// The value of `--footer` that leaves out this row and all below it.
    pub fn lines_from(&self, row: usize) -> usize {
        let lines = self.last_line.zip(self.parts[0].line(row));
        lines.map_or(1, |(last, line)| last + 1 - line)
    }

    /// The part that has a row, and the row's number there.
    fn part_of(&self, mut row: usize) -> (&Part, usize) {
        let (last, others) = self.parts.split_last().expect("a table has a file");
        for part in others {
            if row < part.rows {
                return (part, row);
            }
            row -= part.rows;
        }
        (last, row)
    }

    /// These rows. A missing value is NaN, and a word is a tagged NaN.
    pub fn read(&self, rows: Range<usize>) -> Result<Array2<f64>> {
        let mut cells = Array2::zeros((rows.len(), self.columns.len()));
        self.read_into(rows, cells.view_mut())?;
        Ok(cells)
    }

    /// As `read`, into a `buffer` that is used again.
    pub fn read_with<'a>(
        &self,
        rows: Range<usize>,
        buffer: &'a mut Vec<f64>,
    ) -> Result<ArrayView2<'a, f64>> {
        let shape = (rows.len(), self.columns.len());
        buffer.resize(shape.0 * shape.1, 0.0);
        let out = ArrayViewMut2::from_shape(shape, buffer).expect("it has that length");
        self.read_into(rows, out)?;
        Ok(ArrayView2::from_shape(shape, buffer).expect("it has that length"))
    }

    fn read_into(&self, rows: Range<usize>, mut out: ArrayViewMut2<f64>) -> Result<()> {
        let width = self.own_width();
        let mut start = 0;
        for part in &self.parts {
            let from = rows.start.max(start);
            let to = rows.end.min(start + part.rows);
            if from < to {
                let window = s![from - rows.start..to - rows.start, ..width];
                part.read(from - start..to - start, out.slice_mut(window))?;
            }
            start += part.rows;
        }
        match &self.beside {
            Some(labels) => labels.read_into(rows, out.slice_mut(s![.., width..])),
            None => Ok(()),
        }
    }

    pub fn batch_rows(&self) -> usize {
        (BATCH_CELLS / self.columns.len()).max(LEAST_ROWS)
    }

    /// The first batch, which stands for the whole where a decision needs only a sample.
    pub fn head(&self) -> Result<Array2<f64>> {
        self.read(0..self.batch_rows().min(self.rows()))
    }

    /// Has threads `map` each batch, given its first row, and hands the results to `fold` in order.
    pub fn scan<T: Send>(
        &self,
        map: impl Fn(usize, ArrayView2<f64>) -> Result<T> + Sync,
        mut fold: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let rows = self.rows();
        let step = self.batch_rows();
        let starts: Vec<_> = (0..rows).step_by(step).collect();
        for group in starts.chunks(16 * rayon::current_num_threads()) {
            let mapped = group.par_iter().with_min_len(8);
            let mapped = mapped.map_init(Vec::new, |buffer, &start| {
                map(
                    start,
                    self.read_with(start..rows.min(start + step), buffer)?,
                )
            });
            let results: Vec<_> = mapped.collect();
            results.into_iter().try_for_each(|result| fold(result?))?;
        }
        Ok(())
    }

    /// Takes up to `rows` spare rows back in, to reach that many. Returns whether it did.
    pub fn stretch(&mut self, rows: usize) -> bool {
        let lacking = rows.checked_sub(self.rows());
        let Some(lacking) = lacking.filter(|&lacking| lacking <= self.spare_rows) else {
            return false;
        };
        self.parts.last_mut().expect("a table has a file").rows += lacking;
        self.spare_rows -= lacking;
        self.empty_rows += lacking;
        true
    }

    /// Sets a table of as many rows to the right of this one.
    pub fn set_beside(&mut self, labels: Self) {
        self.columns.extend(labels.columns.iter().cloned());
        self.beside = Some(Box::new(labels));
    }

    /// Adds the rows of one more file, which must have the same columns, in any order.
    pub fn append(&mut self, mut other: Self) -> Result<()> {
        let order = self.match_columns(&other)?;
        let first_row = self.rows();
        let mut part = other.parts.remove(0);
        for (position, &from) in order.iter().enumerate() {
            let Some(from) = from else { continue };
            let column = &mut self.columns[position];
            let later = &mut other.columns[from];
            if column.numbers == 0 && matches!(later.reading, Reading::Amounts(_)) {
                column.reading = later.reading.clone();
            } else if column.numbers > 0 && later.numbers > 0 && column.unit() != later.unit() {
                let [here, there] = [later.unit(), column.unit()].map(quote);
                let reason = format!("its unit is {here}, and that of the files before is {there}");
                later.fault.get_or_insert((0, reason));
            }
            let fault = later.fault.take().map(|(row, why)| (first_row + row, why));
            column.fault = column.fault.take().or(fault);
            column.unusable = column.unusable.take().or(later.unusable.take());
            let tally = Tally {
                numbers: later.numbers,
                texts: later.texts,
                words: std::mem::take(&mut later.listed),
                crowded: later.crowded,
                clues: std::mem::take(&mut later.clues),
            };
            let indices = column.absorb(tally, first_row);
            if !indices.is_empty() {
                part.renumbered.push((position, indices));
            }
        }
        let is_same = order.iter().copied().eq((0..other.columns.len()).map(Some));
        part.order = (!is_same).then_some(order);
        self.parts.push(part);
        self.empty_rows += other.empty_rows;
        self.spare_rows = other.spare_rows;
        self.decimal_comma |= other.decimal_comma;
        self.last_line = None;
        Ok(())
    }

    /// For each column here, the one of that name in `other`.
    fn match_columns(&self, other: &Self) -> Result<Vec<Option<usize>>> {
        let first = &self.parts[0].label;
        let widths = [other, self].map(|table| table.positions().len());
        ensure!(
            self.has_header() == other.has_header(),
            Selection,
            "only one of it and {first} has a header, so their columns can't be matched"
        );
        let index = other.index();
        let mut unmatched = other.positions();
        let mut order = Vec::new();
        let mut lacking = Vec::new();
        for column in &self.columns {
            let found = index.matches(&column.name);
            let at = unmatched.iter().position(|it| found == [*it]);
            if at.is_none() && !column.is_blank() {
                lacking.push(&column.name);
            }
            order.push(at.map(|at| unmatched.remove(at)));
        }
        let extra: Vec<_> = unmatched
            .iter()
            .map(|&it| &other.columns[it].name)
            .collect();
        let difference = match (lacking.is_empty(), extra.is_empty()) {
            (true, true) => return Ok(order),
            (false, true) => format!("lacks {}", list(lacking)),
            (true, false) => format!("also has {}", list(extra)),
            (false, false) => format!("lacks {} and has {}", list(lacking), list(extra)),
        };
        bail!(
            Selection,
            "its columns differ from those of {first}: it {difference} ({} against {})",
            count(widths[0], "column"),
            widths[1]
        )
    }
}
