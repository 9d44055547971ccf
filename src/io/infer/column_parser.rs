//! Turns the fields of one column into a table's cells, for a run of rows.
//!
//! Threads parse different runs at the same time. So rows and words are numbered from the start of
//! the run, and what only the whole column can settle, such as its decimal mark, is recorded as a
//! `Clue`.
//!
//! Every cell is an `f64`. A missing value is a plain NaN, and a *word*, which is any text that is
//! not a number, is a NaN with the word's index in its payload (see `table::encoding`). A number like
//! 1.234 waits in a NaN too, until its decimal mark is known.

use std::collections::HashMap;

use super::cell::{Cell, Field, MissingRules, amount, date};
use crate::io::options::{DateOrder, Mark};
use crate::io::table::clues::Clue;
use crate::io::table::column::{ColumnCounts, Reading, Word};
use crate::io::table::encoding::{Tagged, UNLISTED};

/// Parses and counts the fields of one column in a run of rows.
pub struct ColumnParser<'a> {
    reading: &'a Reading,
    missing_rules: &'a MissingRules,
    pub counts: ColumnCounts,
    /// Whether a plain number stands for itself, and can't be a code, a date or a missing value.
    takes_numbers: bool,
    /// Whether the decimal point is proven, so that no plain number can tell anything new.
    is_point_proven: bool,
    /// Whether a word was not valid UTF-8.
    pub has_invalid_utf8: bool,
    /// The index of each distinct word so far.
    indices: HashMap<&'a [u8], u32>,
}

impl<'a> ColumnParser<'a> {
    pub fn new(reading: &'a Reading, missing_rules: &'a MissingRules) -> Self {
        Self {
            reading,
            missing_rules,
            counts: ColumnCounts::default(),
            takes_numbers: missing_rules.has_none_declared()
                && matches!(
                    reading,
                    Reading::Undecided | Reading::Numbers | Reading::Plain | Reading::Unused
                ),
            is_point_proven: false,
            has_invalid_utf8: false,
            indices: HashMap::new(),
        }
    }

    /// Whether a plain number with this spelling gives no clue, and only needs to be counted.
    #[inline]
    pub fn only_counts(&self, number: &[u8]) -> bool {
        let is_bare = || !matches!(number, [b'0', _, ..]) && number.iter().all(|&it| it != b'.');
        self.is_point_proven || self.takes_numbers && is_bare()
    }

    /// Counts a field, and returns the cell that stands for it in the table.
    #[inline]
    pub fn add(&mut self, field: &Field<'a>, row: usize, scratch: &mut Vec<u8>) -> f64 {
        match field.number {
            Some(number) if self.only_counts(field.bytes) => {
                self.counts.numbers += 1;
                number
            }
            _ => self.add_any(field, row, scratch),
        }
    }

    /// Does the work of `add` for any field that is not on its fast path.
    fn add_any(&mut self, field: &Field<'a>, row: usize, scratch: &mut Vec<u8>) -> f64 {
        let cell = match (self.reading, field.cell(self.missing_rules, scratch)) {
            (Reading::Amounts(_) | Reading::Dates(_), Cell::Missing) => Cell::Missing,
            (_, Cell::Missing) => self.missing(field, row),
            (Reading::Undecided | Reading::Numbers | Reading::Plain | Reading::Unused, cell) => {
                self.is_point_proven |= matches!(cell, Cell::Number(_, Some(Mark::Point)));
                if let (Cell::Number(_, None), [b'0', b'0'..=b'9', ..]) = (cell, field.bytes) {
                    self.note(Clue::LeadingZero, field, row);
                }
                cell
            }
            (_, Cell::Number(code, _)) if self.missing_rules.missing_numbers.contains(&code) => {
                Cell::Missing
            }
            (Reading::Codes | Reading::Ids, _) => Cell::Word,
            // Zero is the same in every unit.
            (Reading::Amounts(_), cell @ Cell::Number(0.0, _)) => cell,
            (Reading::Amounts(unit), cell) if unit.is_empty() && cell.is_number() => cell,
            (Reading::Amounts(unit), _) => self.amount(field, unit, row),
            (&Reading::Dates(order), _) => self.date(field, order, row),
        };
        match cell {
            Cell::Missing => f64::NAN,
            Cell::Number(number, mark) => {
                self.counts.numbers += 1;
                if let Some(mark) = mark {
                    self.note(Clue::Decimal(mark), field, row);
                }
                number
            }
            Cell::Ambiguous { digits, separator } => {
                self.counts.numbers += 1;
                self.note(Clue::Ambiguous(separator), field, row);
                Tagged::Ambiguous { digits, separator }.cell()
            }
            Cell::Word => Tagged::Word(self.add_word(field, row)).cell(),
        }
    }

    #[inline]
    fn note(&mut self, clue: Clue, field: &Field, row: usize) {
        self.counts.clues.note(clue, row, || field.text());
    }

    /// Decides whether a field like NA is a missing value or a word.
    fn missing(&mut self, field: &Field, row: usize) -> Cell {
        if self.missing_rules.keeps(field) {
            if field.quoted && self.missing_rules.quotes_text {
                self.note(Clue::QuotedWord, field, row);
            }
            return Cell::Word;
        }
        if !field.is_empty() && !self.missing_rules.is_declared(field) {
            self.note(Clue::MissingWord, field, row);
        }
        Cell::Missing
    }

    /// Reads a field of a column of amounts with this `unit`.
    fn amount(&mut self, field: &Field, unit: &str, row: usize) -> Cell {
        let text = field.text();
        match amount::read(&text) {
            Some(amount) if amount.unit == unit => {
                if amount.is_accounting {
                    self.note(Clue::Accounting, field, row);
                }
                amount.cell
            }
            _ if amount::is_missing_number(&text) => Cell::Missing,
            _ => Cell::Word,
        }
    }

    /// Reads a field of a column of dates, and records what it shows about their order.
    fn date(&mut self, field: &Field, order: Option<DateOrder>, row: usize) -> Cell {
        use DateOrder::{DayFirst, MonthFirst};

        let text = field.text();
        let Some(date) = date::read(&text) else {
            let is_missing = text == "NaT" || amount::is_missing_number(&text);
            return if is_missing {
                Cell::Missing
            } else {
                Cell::Word
            };
        };
        let day_first = date.days(DayFirst);
        let month_first = date.days(MonthFirst);
        match (day_first, month_first) {
            (_, None) => self.note(Clue::Order(DayFirst), field, row),
            (None, _) => self.note(Clue::Order(MonthFirst), field, row),
            _ if day_first != month_first => self.note(Clue::EitherOrder, field, row),
            _ => {}
        }
        if date.has_short_year {
            self.note(Clue::ShortYear, field, row);
        }
        // Without an order this is a guess. If the clues contradict it, the file is parsed again.
        let days = order.map_or(day_first.or(month_first), |order| date.days(order));
        days.map_or(Cell::Word, |days| Cell::Number(days, None))
    }

    /// Counts a word, and returns its index, or `UNLISTED` if it is new and the list is full.
    fn add_word(&mut self, field: &Field<'a>, row: usize) -> u32 {
        let counts = &mut self.counts;
        counts.texts += 1;
        if let Some(&index) = self.indices.get(field.bytes) {
            counts.words[index as usize].count += 1;
            return index;
        }
        if counts.words.len() == self.reading.word_limit() {
            counts.has_unlisted_words = true;
            return UNLISTED;
        }
        let index = counts.words.len() as u32;
        self.has_invalid_utf8 |= str::from_utf8(field.bytes).is_err();
        self.indices.insert(field.bytes, index);
        counts.words.push(Word {
            text: field.text(),
            count: 1,
            row,
        });
        index
    }
}
