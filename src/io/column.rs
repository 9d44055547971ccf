//! One column of a table: what it holds, and what its cells stand for.

use std::borrow::Cow;

use super::options::Mark;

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

/// Whether a word is an infinity, or a number too large for `f64`.
pub fn is_infinite(word: &str) -> bool {
    word.parse().is_ok_and(f64::is_infinite) || word.trim_start_matches(['-', '+']) == "∞"
}

/// A cell that is not yet or not at all a number, kept in the payload of a quiet NaN.
///
/// A table is then read in one pass and at eight bytes a cell, before its columns' kinds are known.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Tagged {
    /// An index into the column's words.
    Word(u32),
    Doubtful {
        digits: i32,
        sign: Mark,
    },
}

const QUIET_NAN: u64 = 0x7FF8_0000;

impl Tagged {
    pub fn cell(self) -> f64 {
        let (tag, payload) = match self {
            Self::Word(index) => (1, index),
            Self::Doubtful { digits, sign } => (2 + sign as u64, digits as u32),
        };
        f64::from_bits((QUIET_NAN + tag) << 32 | u64::from(payload))
    }

    pub fn of(cell: f64) -> Option<Self> {
        let payload = cell.to_bits() as u32;
        let digits = payload as i32;
        let doubtful = |sign| Some(Self::Doubtful { digits, sign });
        match (cell.to_bits() >> 32).wrapping_sub(QUIET_NAN) {
            1 => Some(Self::Word(payload)),
            2 => doubtful(Mark::Point),
            3 => doubtful(Mark::Comma),
            _ => None,
        }
    }
}
