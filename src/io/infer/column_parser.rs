//! Turns the fields of some rows into cells, independently of all other rows.
//!
//! Threads do this side by side. So rows and words count from the start of the piece, and what
//! only the whole column can settle is noted as a clue.

use std::collections::HashMap;

use super::cell::{Cell, Field, Marks, amount, date};
use crate::io::options::{DateOrder, Mark};
use crate::io::table::clues::Clue;
use crate::io::table::column::{Reading, Tally, Word};
use crate::io::table::encoding::{Tagged, UNLISTED};

/// Reads the cells of one column in a piece.
pub struct Counter<'a> {
    reading: &'a Reading,
    marks: &'a Marks,
    pub tally: Tally,
    /// Whether a plain number stands for itself.
    takes_numbers: bool,
    /// Whether the point is proven, so that no plain number can tell anything new.
    is_settled: bool,
    pub legacy: bool,
    indices: HashMap<&'a [u8], u32>,
}

impl<'a> Counter<'a> {
    pub fn new(reading: &'a Reading, marks: &'a Marks) -> Self {
        Self {
            reading,
            marks,
            tally: Tally::default(),
            takes_numbers: marks.has_no_given()
                && matches!(
                    reading,
                    Reading::Open | Reading::Numbers | Reading::Plain | Reading::Unused
                ),
            is_settled: false,
            legacy: false,
            indices: HashMap::new(),
        }
    }

    /// Whether a plain number that is spelled so gives no clue, and only needs counting.
    #[inline]
    pub fn only_counts(&self, number: &[u8]) -> bool {
        let is_bare = || !matches!(number, [b'0', _, ..]) && number.iter().all(|&it| it != b'.');
        self.is_settled || self.takes_numbers && is_bare()
    }

    /// Counts a field, and returns what stands for it in the table.
    #[inline]
    pub fn add(&mut self, field: &Field<'a>, row: usize, scratch: &mut Vec<u8>) -> f64 {
        match field.number {
            Some(number) if self.only_counts(field.bytes) => {
                self.tally.numbers += 1;
                number
            }
            _ => self.add_any(field, row, scratch),
        }
    }

    fn add_any(&mut self, field: &Field<'a>, row: usize, scratch: &mut Vec<u8>) -> f64 {
        let cell = match (self.reading, field.cell(self.marks, scratch)) {
            (Reading::Amounts(_) | Reading::Dates(_), Cell::Missing) => Cell::Missing,
            (_, Cell::Missing) => self.missing(field, row),
            (Reading::Open | Reading::Numbers | Reading::Plain | Reading::Unused, cell) => {
                self.is_settled |= matches!(cell, Cell::Number(_, Some(Mark::Point)));
                if let (Cell::Number(_, None), [b'0', b'0'..=b'9', ..]) = (cell, field.bytes) {
                    self.note(Clue::LeadingZero, field, row);
                }
                cell
            }
            (_, Cell::Number(code, _)) if self.marks.codes.contains(&code) => Cell::Missing,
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
                self.tally.numbers += 1;
                if let Some(mark) = mark {
                    self.note(Clue::Decimal(mark), field, row);
                }
                number
            }
            Cell::Doubtful { digits, sign } => {
                self.tally.numbers += 1;
                self.note(Clue::Doubtful(sign), field, row);
                Tagged::Doubtful { digits, sign }.cell()
            }
            Cell::Word => Tagged::Word(self.add_word(field, row)).cell(),
        }
    }

    #[inline]
    fn note(&mut self, clue: Clue, field: &Field, row: usize) {
        self.tally.clues.note(clue, row, || field.text());
    }

    fn missing(&mut self, field: &Field, row: usize) -> Cell {
        if self.marks.keeps(field) {
            if field.quoted && self.marks.quotes_text {
                self.note(Clue::QuotedWord, field, row);
            }
            return Cell::Word;
        }
        if !field.is_empty() && !self.marks.is_given(field) {
            self.note(Clue::MissingWord, field, row);
        }
        Cell::Missing
    }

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
        // Without an order this is a guess, which the clues confirm or have read again.
        let days = order.map_or(day_first.or(month_first), |order| date.days(order));
        days.map_or(Cell::Word, |days| Cell::Number(days, None))
    }

    fn add_word(&mut self, field: &Field<'a>, row: usize) -> u32 {
        let tally = &mut self.tally;
        tally.texts += 1;
        if let Some(&index) = self.indices.get(field.bytes) {
            tally.words[index as usize].count += 1;
            return index;
        }
        if tally.words.len() == self.reading.word_limit() {
            tally.crowded = true;
            return UNLISTED;
        }
        let index = tally.words.len() as u32;
        self.legacy |= str::from_utf8(field.bytes).is_err();
        self.indices.insert(field.bytes, index);
        tally.words.push(Word {
            text: field.text(),
            count: 1,
            row,
        });
        index
    }
}
