//! The typed table that file formats, data frames and studies all hand on.
//!
//! A table has named columns. Each cell is one `f64` that stands for a number, a word (any text
//! that is not a number) or a missing value, as `encoding` explains. What each column holds is
//! counted and in memory. The cells may be on disk and come from several files, so they are read a
//! batch of rows at a time.

pub mod array;
pub mod builder;
pub mod clues;
pub mod column;
pub mod encoding;
#[cfg(feature = "study")]
mod in_memory;
mod part;
pub mod ranges;
pub mod storage;

use std::ops::Range;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, s};
use rayon::prelude::*;

use self::column::{Column, ColumnCounts, Reading};
use self::part::FilePart;
use self::storage::CellStore;
use crate::io::error::{Result, bail, ensure};
use crate::io::names::{NameIndex, count, list, quote};

/// The number of cells in a batch. They take a megabyte, which stays in a core's cache.
const BATCH_CELLS: usize = 128 << 10;
/// The fewest rows in a batch. A file in Fortran order takes one read for each column of a batch,
/// so those reads must not be tiny.
const MIN_BATCH_ROWS: usize = 64;

/// Named columns over the rows of one or more files. A `position` is the index of a column.
pub struct Table {
    pub columns: Vec<Column>,
    /// The rows of each file, in order.
    pub parts: Vec<FilePart>,
    /// The targets that came from a file of their own. Their columns are the last of `columns`.
    labels: Option<Box<Table>>,
    /// The number of rows that are not data, but keep their places so that labels and predictions
    /// line up.
    pub empty_rows: usize,
    /// The number of empty rows at the end. They are not counted as rows unless a file of labels
    /// has values for them.
    pub trailing_empty_rows: usize,
    /// Whether its delimiter is the semicolon, which is usual where the comma is the decimal mark.
    pub has_semicolons: bool,
    /// Whether its numbers were read with a decimal comma.
    pub decimal_comma: bool,
    /// The number of the last line, if the table is one text file.
    pub last_line: Option<usize>,
    /// The reader's decisions that the user should know of.
    pub notes: Vec<String>,
}

impl Table {
    /// Returns the table of one file, of whose stored `cells` the first `rows` rows count.
    pub fn new(columns: Vec<Column>, cells: CellStore, rows: usize) -> Self {
        Self {
            columns,
            parts: vec![FilePart::new(cells, rows)],
            labels: None,
            empty_rows: 0,
            trailing_empty_rows: 0,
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
    pub fn data_width(&self) -> usize {
        self.columns.len() - self.labels.as_ref().map_or(0, |it| it.columns.len())
    }

    /// Whether the file names any of the columns.
    pub fn has_header(&self) -> bool {
        self.columns[..self.data_width()]
            .iter()
            .any(|it| it.has_own_name)
    }

    /// Returns an index that finds the columns by name. It leaves out those of the labels.
    pub fn index(&self) -> NameIndex<'_> {
        let own = self.columns[..self.data_width()].iter();
        NameIndex::new(own.map(|column| column.name.as_str()))
    }

    /// Returns the positions of all columns, except for labels and those that a spare separator
    /// made.
    pub fn positions(&self) -> Vec<usize> {
        let is_real = |&position: &usize| !self.columns[position].is_blank();
        (0..self.data_width()).filter(is_real).collect()
    }

    /// Describes for a message where a cell stands in its file.
    pub fn describe_cell(&self, row: usize, position: usize) -> String {
        if let (Some(labels), Some(position)) =
            (&self.labels, position.checked_sub(self.data_width()))
        {
            return format!(
                "{}, {}",
                labels.parts[0].label,
                labels.describe_cell(row, position)
            );
        }
        let name = quote(&self.columns[position].name);
        let order = self.part_of(row).0.order.as_ref();
        let stored = order.and_then(|order| order[position]).unwrap_or(position);
        format!("{}, column {} ({name})", self.describe_row(row), stored + 1)
    }

    /// Describes a row for a message, by its line in the file if that is known.
    pub fn describe_row(&self, row: usize) -> String {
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

    /// Returns the number of footer lines that leaves out this row and all below it. If the lines are
    /// not known, it is 1.
    pub fn footer_lines_from(&self, row: usize) -> usize {
        let lines = self.last_line.zip(self.parts[0].line(row));
        lines.map_or(1, |(last, line)| last + 1 - line)
    }

    /// Returns the part that has a row, and the row's index within that part.
    fn part_of(&self, mut row: usize) -> (&FilePart, usize) {
        let (last, others) = self.parts.split_last().expect("a table has a file");
        for part in others {
            if row < part.rows {
                return (part, row);
            }
            row -= part.rows;
        }
        (last, row)
    }

    /// Returns a copy of these rows. A missing value is NaN, and a word is a tagged NaN.
    pub fn read(&self, rows: Range<usize>) -> Result<Array2<f64>> {
        let mut cells = Array2::zeros((rows.len(), self.columns.len()));
        self.read_into(rows, cells.view_mut())?;
        Ok(cells)
    }

    /// Reads these rows into `buffer`, which saves an allocation when it is used again.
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
        let width = self.data_width();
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
        match &self.labels {
            Some(labels) => labels.read_into(rows, out.slice_mut(s![.., width..])),
            None => Ok(()),
        }
    }

    /// Returns the number of rows in a batch.
    pub fn batch_rows(&self) -> usize {
        (BATCH_CELLS / self.columns.len()).max(MIN_BATCH_ROWS)
    }

    /// Returns the first batch, for decisions that need only a sample.
    pub fn head(&self) -> Result<Array2<f64>> {
        self.read(0..self.batch_rows().min(self.rows()))
    }

    /// Passes over all rows. Threads call `map` with the index of a batch's first row and its
    /// cells, and `fold` gets the results in the order of the rows.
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

    /// Counts enough of the trailing empty rows as rows to have `rows` in all. Returns false, and
    /// changes nothing, if that is not possible.
    pub fn extend_to(&mut self, rows: usize) -> bool {
        let lacking = rows.checked_sub(self.rows());
        let Some(lacking) = lacking.filter(|&lacking| lacking <= self.trailing_empty_rows) else {
            return false;
        };
        self.parts.last_mut().expect("a table has a file").rows += lacking;
        self.trailing_empty_rows -= lacking;
        self.empty_rows += lacking;
        true
    }

    /// Adds the columns of `labels`, which has as many rows, to the right of this table.
    pub fn attach_labels(&mut self, labels: Self) {
        self.columns.extend(labels.columns.iter().cloned());
        self.labels = Some(Box::new(labels));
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
            let counts = ColumnCounts {
                numbers: later.numbers,
                texts: later.texts,
                words: std::mem::take(&mut later.word_list),
                has_unlisted_words: later.has_unlisted_words,
                clues: std::mem::take(&mut later.clues),
            };
            let indices = column.absorb(counts, first_row);
            if !indices.is_empty() {
                part.renumbered.push((position, indices));
            }
        }
        let is_same = order.iter().copied().eq((0..other.columns.len()).map(Some));
        part.order = (!is_same).then_some(order);
        self.parts.push(part);
        self.empty_rows += other.empty_rows;
        self.trailing_empty_rows = other.trailing_empty_rows;
        self.decimal_comma |= other.decimal_comma;
        self.last_line = None;
        Ok(())
    }

    /// Returns for each column the position of the one with its name in `other`. Only a blank
    /// column may have none.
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
