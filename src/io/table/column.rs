//! One column of a table: how it is read, what it holds, and what its cells stand for.

use std::borrow::Cow;
use std::collections::HashMap;

use super::clues::{Clues, FirstClue};
use super::encoding::{Tagged, UNLISTED, key};
use crate::io::limits;
use crate::io::options::DateOrder;

/// How the text of a column's cells is taken.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Reading {
    /// Plain numbers and words. What they turn out to be may call for another reading.
    #[default]
    Open,
    /// As `Open`, in a column that must hold numbers, however they are trimmed.
    Numbers,
    /// As `Open`, for good.
    Plain,
    /// As `Plain`, in a column that nothing needs. A format that can skip it does.
    Unused,
    /// Numbers with this unit, which may be empty. All else is a word.
    Amounts(String),
    /// Every cell is a word, as it is written.
    Codes,
    /// As `Codes`, with no limit to their number.
    Ids,
    /// Days since 1970-01-01. Without an order, the column must show its own.
    Dates(Option<DateOrder>),
}

/// A distinct text in a column.
#[derive(Clone)]
pub struct Word {
    pub text: String,
    /// The cells that hold it.
    pub count: usize,
    /// The first row that holds it.
    pub row: usize,
}

#[derive(Clone, Default)]
pub struct Column {
    pub name: String,
    /// Whether the name is the file's own.
    pub named: bool,
    /// The name that it shares with an earlier column in the file.
    pub twin: Option<String>,
    pub reading: Reading,
    /// The cells that hold a number.
    pub numbers: usize,
    /// The cells that hold a word.
    pub texts: usize,
    /// The distinct words in order of appearance, up to the limit. Cells point into this list, so
    /// a word stays in it with a count of 0 when its rows turn out to be no data.
    pub listed: Vec<Word>,
    indices: HashMap<String, u32>,
    /// Whether there are more distinct words than those listed.
    pub crowded: bool,
    pub clues: Clues,
    /// The row and the reason, if its numbers can't be trusted. Only matters if it is used.
    pub fault: Option<(usize, String)>,
    /// Why it has no cells that could be used, as with a list in a Parquet file.
    pub unusable: Option<String>,
}

impl Column {
    /// Empty columns with these names, of which any may be empty or repeat an earlier one.
    pub fn all(names: &[String]) -> Vec<Self> {
        let mut next_suffix: HashMap<String, usize> = HashMap::new();
        next_suffix.extend(names.iter().map(|name| (name.clone(), 0)));
        let column = |(position, given): (usize, &String)| {
            let named = !given.is_empty();
            let stem = match named {
                true => given.clone(),
                false => format!("x{}", position + 1),
            };
            // A file's own name belongs to its first column. Later ones get `.1`, as in R.
            let mut suffix = next_suffix
                .get(&stem)
                .map_or(0, |&it| it.max((!named).into()));
            while suffix > 0 && next_suffix.contains_key(&format!("{stem}.{suffix}")) {
                suffix += 1;
            }
            if named {
                next_suffix.insert(stem.clone(), suffix + 1);
            }
            Self {
                twin: (named && suffix > 0).then(|| stem.clone()),
                name: match suffix {
                    0 => stem,
                    _ => format!("{stem}.{suffix}"),
                },
                named,
                ..Self::default()
            }
        };
        names.iter().enumerate().map(column).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.numbers + self.texts == 0
    }

    /// Whether only a spare separator made this column.
    pub fn is_blank(&self) -> bool {
        self.is_empty() && !self.named
    }

    pub fn words(&self) -> impl Iterator<Item = &Word> + Clone {
        self.listed.iter().filter(|word| word.count > 0)
    }

    /// The word that a cell of this column stands for.
    pub fn word(&self, cell: f64) -> Option<&Word> {
        match Tagged::of(cell)? {
            Tagged::Word(index) => self.listed.get(index as usize),
            Tagged::Doubtful { .. } => None,
        }
    }

    /// The name of a cell's category.
    pub fn level(&self, cell: f64) -> Cow<'_, str> {
        match self.word(cell) {
            Some(word) => Cow::Borrowed(&word.text),
            None => Cow::Owned(f64::from_bits(key(cell)).to_string()),
        }
    }

    /// The unit of its numbers, which is empty for plain ones.
    pub fn unit(&self) -> &str {
        match &self.reading {
            Reading::Amounts(unit) => unit,
            _ => "",
        }
    }

    /// Adds what some later rows hold. Returns the index here of each of their words.
    pub fn absorb(&mut self, later: Tally, first_row: usize) -> Vec<u32> {
        self.numbers += later.numbers;
        self.texts += later.texts;
        for (clue, FirstClue { row, text }) in later.clues.0 {
            self.clues.note(clue, first_row + row, || text);
        }
        self.crowded |= later.crowded;
        let words = later.words.into_iter();
        words.map(|word| self.add_word(word, first_row)).collect()
    }

    fn add_word(&mut self, mut word: Word, first_row: usize) -> u32 {
        if let Some(&index) = self.indices.get(&word.text) {
            self.listed[index as usize].count += word.count;
            return index;
        }
        if self.listed.len() == self.reading.word_limit() {
            self.crowded = true;
            return UNLISTED;
        }
        let index = self.listed.len() as u32;
        self.indices.insert(word.text.clone(), index);
        word.row += first_row;
        self.listed.push(word);
        index
    }

    /// Takes a cell out of the counts, for a row that is no data after all.
    pub fn forget(&mut self, cell: f64) {
        if let Some(Tagged::Word(index)) = Tagged::of(cell) {
            self.texts -= 1;
            if let Some(word) = self.listed.get_mut(index as usize) {
                word.count -= 1;
            }
        } else if !cell.is_nan() {
            self.numbers -= 1;
        }
    }
}

impl Reading {
    pub fn word_limit(&self) -> usize {
        match self {
            Self::Ids => UNLISTED as usize,
            _ => limits::LEVELS,
        }
    }
}

/// What one column holds in some rows, which count from the first of them.
#[derive(Default)]
pub struct Tally {
    pub numbers: usize,
    pub texts: usize,
    pub words: Vec<Word>,
    pub crowded: bool,
    pub clues: Clues,
}
