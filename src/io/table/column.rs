//! One column of a table: how it is read, what it holds, and what its cells stand for.
//!
//! A *word* is any text of a cell that is neither a number nor a missing value. A column lists its
//! distinct words, and a cell is an `f64` that holds the index of one in the payload of a NaN (see
//! `encoding`).

use std::borrow::Cow;
use std::collections::HashMap;

use super::clues::{Clues, FirstClue};
use super::encoding::{Tagged, UNLISTED, key};
use crate::io::limits;
use crate::io::options::DateOrder;

/// How the text of a column's cells is interpreted.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Reading {
    /// The cells are plain numbers and words. What they turn out to be may call for another
    /// reading.
    #[default]
    Undecided,
    /// The column must hold numbers. It is parsed like `Undecided`, and any text around the numbers
    /// is then taken for a unit.
    Numbers,
    /// The cells are plain numbers and words, and the reading is never revised.
    Plain,
    /// Nothing needs the column. A format that can skip it does, and others read it like `Plain`.
    Unused,
    /// The cells are numbers with this unit, which may be empty. Any other text is a word.
    Amounts(String),
    /// Every cell is a word, as it is written, so `01` is not `1`.
    Codes,
    /// Every cell is a word, as with `Codes`, but there is no limit to the number of distinct
    /// words.
    Ids,
    /// The cells are dates, held as days since 1970-01-01. Without an order, the cells must show
    /// it.
    Dates(Option<DateOrder>),
}

/// A distinct text in a column.
#[derive(Clone)]
pub struct Word {
    pub text: String,
    /// The number of cells that hold it.
    pub count: usize,
    /// The first row that holds it.
    pub row: usize,
}

/// The name of a column and a summary of its cells. The cells themselves are in the table.
#[derive(Clone, Default)]
pub struct Column {
    pub name: String,
    /// Whether the name comes from the file, and was not made up.
    pub has_own_name: bool,
    /// The name that the file gave it, if an earlier column has that name too.
    pub duplicate_of: Option<String>,
    pub reading: Reading,
    /// The number of cells that hold a number.
    pub numbers: usize,
    /// The number of cells that hold a word.
    pub texts: usize,
    /// The distinct words in order of appearance, up to the limit. Cells point into this list, so
    /// a word stays in it with a count of 0 when its rows turn out to be no data.
    pub word_list: Vec<Word>,
    /// The index in `word_list` of each word.
    pub(super) indices: HashMap<String, u32>,
    /// Whether there are more distinct words than those listed.
    pub has_unlisted_words: bool,
    pub clues: Clues,
    /// A row and the reason, if the numbers or dates could not be read beyond doubt. It is an error
    /// only if the column is used.
    pub fault: Option<(usize, String)>,
    /// The reason why it has no usable cells at all, as with a list in a Parquet file.
    pub unusable: Option<String>,
}

impl Column {
    /// Returns empty columns with these names. An empty name becomes `x1`, `x2` and so on, and a
    /// repeated one gets a suffix.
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
                duplicate_of: (named && suffix > 0).then(|| stem.clone()),
                name: match suffix {
                    0 => stem,
                    _ => format!("{stem}.{suffix}"),
                },
                has_own_name: named,
                ..Self::default()
            }
        };
        names.iter().enumerate().map(column).collect()
    }

    /// Whether every value is missing.
    pub fn is_empty(&self) -> bool {
        self.numbers + self.texts == 0
    }

    /// Whether it has neither a name nor values, and so comes only of a spare separator.
    pub fn is_blank(&self) -> bool {
        self.is_empty() && !self.has_own_name
    }

    /// Returns the distinct words that some row holds.
    pub fn words(&self) -> impl Iterator<Item = &Word> + Clone {
        self.word_list.iter().filter(|word| word.count > 0)
    }

    /// Returns the word that a cell of this column stands for, if it is a listed one.
    pub fn word(&self, cell: f64) -> Option<&Word> {
        match Tagged::of(cell)? {
            Tagged::Word(index) => self.word_list.get(index as usize),
            Tagged::Ambiguous { .. } => None,
        }
    }

    /// Returns the name that a cell has as a level of a category: its word, or its number as text.
    pub fn level(&self, cell: f64) -> Cow<'_, str> {
        match self.word(cell) {
            Some(word) => Cow::Borrowed(&word.text),
            None => Cow::Owned(f64::from_bits(key(cell)).to_string()),
        }
    }

    /// Returns the unit of its numbers, which is empty for plain ones.
    pub fn unit(&self) -> &str {
        match &self.reading {
            Reading::Amounts(unit) => unit,
            _ => "",
        }
    }

    /// Adds the counts of later rows, which start at `first_row`. Returns the index in this column
    /// of each of their words.
    pub fn absorb(&mut self, later: ColumnCounts, first_row: usize) -> Vec<u32> {
        self.numbers += later.numbers;
        self.texts += later.texts;
        for (clue, FirstClue { row, text }) in later.clues.0 {
            self.clues.note(clue, first_row + row, || text);
        }
        self.has_unlisted_words |= later.has_unlisted_words;
        let words = later.words.into_iter();
        words.map(|word| self.add_word(word, first_row)).collect()
    }

    /// Merges a word of later rows into the list. Returns its index, or `UNLISTED` if it is new and
    /// the list is full.
    fn add_word(&mut self, mut word: Word, first_row: usize) -> u32 {
        if let Some(&index) = self.indices.get(&word.text) {
            self.word_list[index as usize].count += word.count;
            return index;
        }
        if self.word_list.len() == self.reading.word_limit() {
            self.has_unlisted_words = true;
            return UNLISTED;
        }
        let index = self.word_list.len() as u32;
        self.indices.insert(word.text.clone(), index);
        word.row += first_row;
        self.word_list.push(word);
        index
    }

    /// Takes a cell out of the counts, for a row that is no data after all.
    pub fn forget(&mut self, cell: f64) {
        if let Some(Tagged::Word(index)) = Tagged::of(cell) {
            self.texts -= 1;
            if let Some(word) = self.word_list.get_mut(index as usize) {
                word.count -= 1;
            }
        } else if !cell.is_nan() {
            self.numbers -= 1;
        }
    }
}

impl Reading {
    /// Returns the most distinct words that a column with this reading lists.
    pub fn word_limit(&self) -> usize {
        match self {
            Self::Ids => UNLISTED as usize,
            _ => limits::MAX_LEVELS,
        }
    }
}

/// What one column holds in a run of rows, which are numbered from the first of them. The fields
/// mean what those of `Column` do.
#[derive(Default)]
pub struct ColumnCounts {
    pub numbers: usize,
    pub texts: usize,
    pub words: Vec<Word>,
    pub has_unlisted_words: bool,
    pub clues: Clues,
}
