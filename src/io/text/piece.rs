//! Parses one stretch of rows, independently of the others.

use std::collections::HashMap;

use super::cell::Cell;
use super::layout::Layout;
use super::records::{Fault, Field, Position, Records, filled_length};
use crate::io::column::{Tagged, Word};
use crate::io::limits;
use crate::io::names::count;
use crate::io::options::Mark;

/// The index of every word past the limit.
pub const UNLISTED: u32 = u32::MAX;

/// A row, and what a cell in it says.
pub type Witness = Option<(usize, String)>;

/// How the numbers of a column are spelled.
#[derive(Default, Clone)]
pub struct Spelling {
    /// For each [`Mark`], the first number that proves it to be the decimal one.
    pub proofs: [Witness; 2],
    /// For each [`Mark`], the first number in which it may or may not be the decimal one.
    pub doubts: [Witness; 2],
}

/// What one column holds in a piece.
#[derive(Default)]
pub struct Tally<'a> {
    pub numbers: usize,
    pub texts: usize,
    pub words: Vec<Word>,
    pub spelling: Spelling,
    /// Whether a word was not valid UTF-8.
    pub legacy: bool,
    is_id: bool,
    indices: HashMap<&'a [u8], u32>,
}

/// Why a piece ends before its text does.
#[derive(Clone, Copy)]
pub enum Stop {
    Fault(Fault),
    /// A row has this many fields, which is not the table's number.
    Ragged(usize),
}

impl Stop {
    pub fn describe(self, line: usize, layout: &Layout) -> String {
        match self {
            Self::Fault(fault) => fault.describe(line),
            Self::Ragged(fields) => format!(
                "line {line} has {}, and the table has {}. Complete or remove the line, quote \
                 values that hold the delimiter, or name that with --delimiter",
                count(fields, "field"),
                count(layout.required, "column"),
            ),
        }
    }
}

/// Rows, lines and indices of words all count from the start of the piece.
pub struct Piece<'a> {
    pub cells: Vec<f64>,
    pub columns: Vec<Tally<'a>>,
    /// Row and line from 0, wherever lines do not simply count on.
    pub lines: Vec<(usize, usize)>,
    /// The rows of nothing but separators.
    pub bare_rows: usize,
    /// How far the text was read.
    pub end: Position,
    pub stop: Option<Stop>,
}

impl<'a> Piece<'a> {
    pub fn parse(text: &'a [u8], layout: &Layout, missing: &[String]) -> Self {
        let width = layout.names.len();
        let mut piece = Self {
            cells: Vec::with_capacity(text.len() / 8),
            columns: (0..width)
                .map(|position| Tally {
                    is_id: layout.id == Some(position),
                    ..Tally::default()
                })
                .collect(),
            lines: Vec::new(),
            bare_rows: 0,
            end: Position::default(),
            stop: None,
        };
        let mut records = Records::new(text, layout.delimiter);
        let (mut fields, mut scratch) = (Vec::new(), Vec::new());
        let (mut row, mut next_line) = (0, None);
        piece.stop = loop {
            piece.end = records.next;
            match records.read(&mut fields) {
                Ok(true) => {}
                outcome => break outcome.err().map(Stop::Fault),
            }
            let filled = filled_length(&fields);
            // Two quotes are how a table of one column tells a missing value from an empty line.
            if filled == 0 && !(width == 1 && fields[0].quoted) {
                piece.bare_rows += usize::from(fields.len() > 1);
                continue;
            }
            if filled > width || fields.len() < layout.required {
                break Some(Stop::Ragged(fields.len()));
            }
            if next_line != Some(piece.end.lines) {
                piece.lines.push((row, piece.end.lines));
            }
            let cells = piece.columns.iter_mut().zip(&fields).map(|(tally, field)| {
                match field.number {
                    // Once the point is proven, a plain number's spelling can tell nothing new.
                    Some(number) if tally.spelling.proofs[Mark::Point as usize].is_some() => {
                        tally.numbers += 1;
                        number
                    }
                    _ => tally.add(field.cell(missing, &mut scratch), field, row),
                }
            });
            piece.cells.extend(cells);
            row += 1;
            piece.cells.resize(row * width, f64::NAN);
            next_line = Some(piece.end.lines + 1);
        };
        piece
    }
}

impl<'a> Tally<'a> {
    /// Counts a cell, and returns what stands for it in the table.
    #[inline]
    fn add(&mut self, cell: Cell, field: &Field<'a>, row: usize) -> f64 {
        let witness = |witnesses: &mut [Witness; 2], mark: Mark| {
            witnesses[mark as usize].get_or_insert_with(|| (row, field.text()));
        };
        match cell {
            Cell::Missing => f64::NAN,
            _ if self.is_id => Tagged::Word(self.add_word(field, row)).cell(),
            Cell::Number(number, mark) => {
                self.numbers += 1;
                if let Some(mark) = mark {
                    witness(&mut self.spelling.proofs, mark);
                }
                number
            }
            Cell::Doubtful { digits, sign } => {
                self.numbers += 1;
                witness(&mut self.spelling.doubts, sign);
                Tagged::Doubtful { digits, sign }.cell()
            }
            Cell::Word => Tagged::Word(self.add_word(field, row)).cell(),
        }
    }

    fn add_word(&mut self, field: &Field<'a>, row: usize) -> u32 {
        self.texts += 1;
        if let Some(&index) = self.indices.get(field.bytes) {
            self.words[index as usize].count += 1;
            return index;
        }
        if self.words.len() == limits::LEVELS && !self.is_id {
            return UNLISTED;
        }
        let (index, text) = (self.words.len() as u32, field.text());
        self.legacy |= str::from_utf8(field.bytes).is_err();
        self.indices.insert(field.bytes, index);
        self.words.push(Word {
            text,
            count: 1,
            row,
        });
        index
    }
}
