//! The first records of a text, split by one delimiter. They are the evidence for its layout.
//!
//! A sample works out how many fields a row usually has, and which columns hold numbers.

use std::collections::HashMap;

use super::lines::{is_rule, starts_comment};
use crate::io::format::text::records::{Position, Records, SplitError, filled_length};
use crate::io::infer::cell::{Cell, Field, MissingRules, amount};
use crate::io::options::Delimiter;

/// The most records in a sample. They are enough for a table's rows to outnumber any title above
/// it.
const MAX_RECORDS: usize = 1000;
/// A sample ends once it has this many fields, which bounds its cost for a very wide table.
const MAX_FIELDS: usize = 400_000;

/// A record with at least one field that is not empty.
pub struct Record<'a> {
    pub fields: Vec<Field<'a>>,
    /// What each of the fields holds.
    pub cells: Vec<Cell>,
    pub start: Position,
    pub end: Position,
}

impl Record<'_> {
    /// Whether the record starts with an unquoted `#`.
    pub fn is_comment(&self) -> bool {
        self.fields[0].bytes.starts_with(b"#") && !self.fields[0].quoted
    }

    /// Counts the cells that hold a number, with a unit or without.
    fn numbers(&self) -> usize {
        let is_number = |(cell, field): &(&Cell, &Field)| match cell {
            Cell::Word => {
                field.bytes.iter().any(u8::is_ascii_digit)
                    && amount::is_surely_amount(&field.text())
            }
            cell => cell.is_number(),
        };
        self.cells
            .iter()
            .zip(&self.fields)
            .filter(is_number)
            .count()
    }
}

/// The first records of a text, and what they show about its rows.
pub struct Sample<'a> {
    pub delimiter: Delimiter,
    pub records: Vec<Record<'a>>,
    /// The usual number of fields.
    pub width: usize,
    /// The indices of the records that may be rows: none is a comment or a rule, or below the last
    /// number.
    body: Vec<usize>,
    /// For each column that holds mostly numbers, their unit, which is empty for plain ones.
    pub units: Vec<Option<String>>,
    /// The error that cut the sample short, and where it occurred.
    pub fault: Option<(SplitError, Position)>,
}

impl<'a> Sample<'a> {
    /// Splits the start of `text`.
    pub fn new(text: &'a [u8], delimiter: Delimiter, missing_rules: &MissingRules) -> Self {
        let mut reader = Records::new(text, delimiter);
        let mut records = Vec::new();
        let mut fields = Vec::new();
        let mut scratch = Vec::new();
        let mut fault = None;
        let mut total = 0;
        while records.len() < MAX_RECORDS && total < MAX_FIELDS {
            let start = reader.next;
            match reader.read(&mut fields) {
                Ok(true) if filled_length(&fields) == 0 => continue,
                Ok(true) => total += fields.len(),
                outcome => {
                    fault = outcome.err().map(|fault| (fault, start));
                    break;
                }
            }
            let cell = |field: &Field| field.cell(missing_rules, &mut scratch);
            records.push(Record {
                cells: fields.iter().map(cell).collect(),
                fields: fields.clone(),
                start,
                end: reader.next,
            });
        }
        let mut sample = Self {
            delimiter,
            records,
            width: 0,
            body: Vec::new(),
            units: Vec::new(),
            fault,
        };
        sample.find_body();
        sample.find_units();
        sample
    }

    /// Finds the records that may be rows, and their usual width.
    fn find_body(&mut self) {
        let may_be_row = |&index: &usize| {
            let fields = &self.records[index].fields;
            !starts_comment(&fields[0], self.delimiter) && !is_rule(fields)
        };
        self.body = (0..self.records.len()).filter(may_be_row).collect();
        if self.body.is_empty() {
            self.body = (0..self.records.len()).collect();
        }
        let numbers = self.body.iter().map(|&index| self.records[index].numbers());
        let mut votes: Vec<_> = numbers.collect();
        // Where the rows have numbers, each is a vote, so no title or footer outvotes a few rows.
        // Where under a quarter of the records have any, as under the wrong delimiter, each record is
        // one.
        if 4 * votes.iter().filter(|&&numbers| numbers > 0).count() < votes.len() {
            votes.fill(1);
        }
        let last = votes.iter().rposition(|&vote| vote > 0);
        self.body.truncate(last.map_or(0, |last| last + 1));
        let mut widths = HashMap::<usize, usize>::new();
        for (rank, (&index, vote)) in self.body.iter().zip(votes).enumerate() {
            // The later half counts twice, since titles are above.
            let weight = 1 + usize::from(rank >= self.body.len() / 2);
            *widths.entry(self.records[index].fields.len()).or_default() += weight * vote;
        }
        let usual = widths
            .into_iter()
            .max_by_key(|&(width, votes)| (votes, width));
        self.width = usual.map_or(0, |(width, _)| width);
    }

    /// Finds the numeric columns, and makes numbers of their amounts.
    fn find_units(&mut self) {
        for column in 0..self.width {
            let cells = || {
                self.rows()
                    .map(|row| (row.cells[column], row.fields[column]))
            };
            let numbers = cells().filter(|(cell, _)| cell.is_number()).count();
            let words = cells().filter(|(cell, _)| *cell == Cell::Word);
            let words: Vec<_> = words.map(|(_, field)| field.text()).collect();
            let mut counts = HashMap::<&str, usize>::new();
            words
                .iter()
                .for_each(|word| *counts.entry(word).or_default() += 1);
            let unit = amount::unit_of(counts.into_iter(), numbers, false);
            if let Some(unit) = &unit {
                for record in self.records.iter_mut().filter(|it| it.cells.len() > column) {
                    if record.cells[column] == Cell::Word {
                        record.cells[column] = amount::in_unit(&record.fields[column].text(), unit);
                    }
                }
            }
            let is_numeric = numbers >= words.len().max(1);
            self.units.push(unit.or(is_numeric.then(String::new)));
        }
    }

    /// Returns the records that may be rows.
    pub fn body(&self) -> impl Iterator<Item = &Record<'a>> + Clone {
        self.body.iter().map(|&index| &self.records[index])
    }

    /// Returns the later half of the records of the usual width, which are taken to be rows of the
    /// table, since any title or header is above them.
    pub fn rows(&self) -> impl Iterator<Item = &Record<'a>> {
        let usual = self.body().filter(|row| row.fields.len() == self.width);
        usual.clone().skip(usual.count() / 2)
    }
}
