//! Finds the header and the first row among the first records.

use std::cmp::Reverse;

use super::cell::Cell;
use super::records::{Field, Position, filled_length};
use super::sample::{Record, Sample};
use crate::io::error::{Result, bail};
use crate::io::names::count;
use crate::io::options::{Delimiter, Header};

pub struct Layout {
    pub delimiter: Delimiter,
    /// One name a column, empty where the file gives none.
    pub names: Vec<String>,
    /// The fields that a row must have. Further ones come of spare separators.
    pub required: usize,
    /// Where the rows start.
    pub start: Position,
    /// The last line of a title above the table.
    pub title_end: Option<usize>,
    /// The column that names the rows.
    pub id: Option<usize>,
}

/// The shape of the table's rows, against which the records above them are judged.
struct Shape<'a> {
    sample: &'a Sample<'a>,
    /// Which columns hold mostly numbers.
    numeric: Vec<bool>,
    /// The columns up to the last one with a value.
    filled: usize,
    /// The lines of the file above the sample.
    skipped: usize,
}

impl Layout {
    /// Lays out a sample that starts `skipped` lines into its file.
    pub fn new(sample: &Sample, header: Header, skipped: usize) -> Result<Self> {
        let records = &sample.records;
        if records.is_empty() {
            match sample.fault {
                Some((fault, at)) => bail!(Format, "{}", fault.describe(skipped + at.lines + 1)),
                None => bail!(Format, "it has no rows"),
            }
        }
        let shape = Shape::new(sample, skipped);
        let (top, named) = match header {
            Header::Yes => (0, true),
            Header::No => (0, false),
            Header::Auto => shape.find_top()?,
        };
        let first = &records[top];
        let mut names = Vec::new();
        if named {
            names = shape.names(first);
            if shape.has_row_labels(first) {
                names.insert(0, String::new());
            }
        }
        let last_name = names.iter().rposition(|name| !name.is_empty());
        let required = last_name.map_or(shape.filled, |last| last + 1);
        names.resize(names.len().max(required), String::new());
        if !named {
            names.resize(sample.width, String::new());
        }
        Ok(Self {
            delimiter: sample.delimiter,
            names,
            required,
            start: if named { first.end } else { first.start },
            title_end: records[..top].last().map(|title| skipped + title.end.lines),
            id: None,
        })
    }
}

fn is_comment(record: &Record) -> bool {
    record.fields[0].bytes.starts_with(b"#") && !record.fields[0].quoted
}

impl<'a> Shape<'a> {
    fn new(sample: &'a Sample<'a>, skipped: usize) -> Self {
        let is_numeric = |column: usize| {
            let cells = || sample.rows().map(|row| row.cells[column]);
            let words = cells().filter(|&cell| cell == Cell::Word).count();
            cells().filter(|cell| cell.is_number()).count() >= words.max(1)
        };
        let filled = sample.rows().map(|row| filled_length(&row.fields)).max();
        Self {
            sample,
            numeric: (0..sample.width).map(is_numeric).collect(),
            filled: filled.unwrap_or(sample.width),
            skipped,
        }
    }

    fn line(&self, record: &Record) -> usize {
        self.skipped + record.start.lines + 1
    }

    fn fits(&self, fields: &[Field]) -> bool {
        fields.len() >= self.filled && filled_length(fields) <= self.sample.width
    }

    /// The numbers and the words among `cells`, in the numeric columns only.
    fn tally(&self, cells: &[Cell]) -> (usize, usize) {
        let cells = || cells.iter().zip(&self.numeric).filter(|(_, is)| **is);
        let numbers = cells().filter(|(cell, _)| cell.is_number()).count();
        let words = cells().filter(|(cell, _)| **cell == Cell::Word).count();
        (numbers, words)
    }

    /// The fields before the names: 1 for the lone `#` that NumPy puts before a header.
    fn marker(&self, record: &Record) -> usize {
        let spaced = self.sample.delimiter == Delimiter::Spaces;
        let extra = record.fields.len() > self.sample.width;
        usize::from(spaced && extra && record.fields[0].bytes == b"#")
    }

    fn names(&self, header: &Record) -> Vec<String> {
        let fields = header.fields[self.marker(header)..].iter();
        let mut names: Vec<_> = fields.map(Field::text).collect();
        if is_comment(header) && !names[0].starts_with("# of ") {
            names[0] = names[0].trim_start_matches(['#', ' ']).to_owned();
        }
        names
    }

    /// Whether each row starts with a label that `header` has no name for, as R writes tables.
    fn has_row_labels(&self, header: &Record) -> bool {
        let is_label = |row: &Record| row.fields[0].quoted;
        header.fields.len() + 1 == self.filled
            && header.fields.iter().all(|name| name.quoted)
            && header.cells.iter().all(|&cell| cell == Cell::Word)
            && self.sample.rows().all(is_label)
    }

    /// The record at which the table starts, and whether that is a header.
    fn find_top(&self) -> Result<(usize, bool)> {
        let records = &self.sample.records;
        let numeric = self.numeric.iter().filter(|&&numeric| numeric).count();
        let is_row = |record: &Record| {
            let (numbers, words) = self.tally(&record.cells);
            self.fits(&record.fields) && words == 0 && 2 * numbers > numeric
        };
        let body = records.iter().position(is_row).unwrap_or(records.len());
        if let Some(header) = self.find_header(&records[..body], numeric > 0) {
            return Ok((header, true));
        }
        let may_be_row = |record: &Record| {
            let (numbers, words) = self.tally(&record.cells);
            let is_title = filled_length(&record.fields) == 1 && record.cells[0] == Cell::Word;
            let has_values = numbers > 0 || words == 0 && !is_title;
            // A row may start with a spreadsheet's error, like #REF!, but not with "# ".
            let is_prose = matches!(record.fields[0].bytes, [b'#'] | [b'#', b' ', ..]);
            self.fits(&record.fields) && has_values && !is_prose
        };
        let top = records.iter().position(may_be_row).unwrap_or(0);
        let first = &records[top];
        if let Some(above) = records[..top].last().filter(|above| !is_comment(above)) {
            if self.has_row_labels(above) {
                return Ok((top - 1, true));
            }
            if filled_length(&above.fields) > 1 || above.cells[0].is_number() {
                bail!(
                    Format,
                    "line {line} has {}, and line {} has {}. Give each column one name, quote \
                     values that hold the delimiter, or pass --skip {line} if it is a title",
                    count(above.fields.len(), "field"),
                    self.line(first),
                    first.fields.len(),
                    line = self.line(above),
                );
            }
        }
        if self.tally(&first.cells).1 > 0 || self.counts_columns(first) {
            bail!(
                Ambiguous,
                "line {} could be the columns' names or a row of data: pass --header yes or \
                 --header no",
                self.line(first)
            );
        }
        Ok((top, false))
    }

    /// The record `above` the rows that names most columns.
    ///
    /// Of equals it is the first in the last paragraph, so that no line below it goes unread.
    fn find_header(&self, above: &[Record], has_numbers: bool) -> Option<usize> {
        let mut paragraph = 0;
        let ranked = above.iter().enumerate().filter_map(|(index, record)| {
            let after_gap = index > 0 && above[index - 1].end.offset < record.start.offset;
            paragraph += usize::from(has_numbers && (after_gap || is_comment(record)));
            let fields = &record.fields[self.marker(record)..];
            let (numbers, words) = self.tally(&record.cells[self.marker(record)..]);
            // The first field counts for nothing: a title fills it, and a header may not.
            let names = fields[1..].iter().filter(|name| !name.is_empty()).count();
            let is_header = self.fits(fields)
                && (names > 0 || self.filled == 1)
                && (words > numbers || !has_numbers);
            let rank = (names, !is_comment(record), paragraph, Reverse(index));
            is_header.then_some(rank)
        });
        ranked.max().map(|(.., Reverse(index))| index)
    }

    /// Whether the numbers in `first` are years in order, or pandas' default names 0, 1, 2.
    fn counts_columns(&self, first: &Record) -> bool {
        let whole = |cell: &Cell| match *cell {
            Cell::Number(number, None) => Some(number),
            _ => None,
        };
        let numbers = first.cells.iter().filter(|cell| cell.is_number());
        let Some(numbers) = numbers.map(whole).collect::<Option<Vec<_>>>() else {
            return false;
        };
        if numbers.len() < 2 || numbers.windows(2).any(|pair| pair[1] != pair[0] + 1.0) {
            return false;
        }
        let has_fractions = |row: &Record| {
            let mut cells = row.cells.iter();
            cells.any(|cell| cell.is_number() && whole(cell).is_none())
        };
        (1900.0..2100.0).contains(&numbers[0])
            || numbers[0] == 0.0
                && !first.cells.contains(&Cell::Word)
                && self.sample.rows().any(has_fractions)
    }
}
