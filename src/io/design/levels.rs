//! The levels of a category: their order, their reference, and the level of each cell.
//!
//! A level is one distinct value of a categorical column. Fits of a file and fits in a study both
//! follow the rules here, so the same data gives the same features in either. The *reference* is the
//! level that gets no *indicator*, which is a feature of zeros and ones. A *study* is a fit across
//! several organisations.
//!
//! Every cell is an `f64`. A missing value is a plain NaN, and a *word*, which is any text that is
//! not a number, is a NaN with the word's index in its payload (see `table::encoding`). So cells are
//! compared by their bits, which `key` gives.

use std::collections::{HashMap, HashSet};

use super::schema::Categories;
use crate::io::names::{list, quote};
use crate::io::table::column::{Column, Reading};
use crate::io::table::encoding::{Tagged, key};

/// Decides, for the categories of one model in their order, which have a reference level.
///
/// The indicators of all levels add up to a constant, so only one thing in a model may supply that
/// constant. It is the intercept, or else the first category, which then keeps all levels as in R.
pub struct ReferenceLevels {
    has_constant: bool,
}

impl ReferenceLevels {
    pub fn new(intercept: bool) -> Self {
        Self {
            has_constant: intercept,
        }
    }

    /// Describes the model's next category, which has these levels.
    pub fn next_category(&mut self, levels: Vec<String>) -> Categories {
        let has_reference = self.has_constant && !levels.is_empty();
        self.has_constant = true;
        Categories {
            levels,
            has_reference,
        }
    }
}

/// Finds the index of the level that a cell of one column belongs to.
#[derive(Clone, Default)]
pub struct LevelLookup {
    /// The level of each word, by the word's index in its column.
    of_word: Vec<Option<usize>>,
    /// The level of each number, by its `key`.
    of_number: HashMap<u64, usize>,
}

impl LevelLookup {
    /// Returns the sorted levels of a column's distinct `cells`, each given as its `key`, and the
    /// lookup that finds them.
    pub fn of_cells(column: &Column, cells: &HashSet<u64>) -> (Vec<String>, Self) {
        let cells = cells.iter().map(|&bits| f64::from_bits(bits));
        let levels = sorted_levels(cells.clone().map(|cell| column.level(cell).into_owned()));
        let indices: HashMap<_, usize> = levels.iter().map(String::as_str).zip(0..).collect();
        let mut lookup = Self::default();
        lookup.of_word.resize(column.word_list.len(), None);
        for cell in cells {
            let level = indices[&*column.level(cell)];
            if let Some(Tagged::Word(word)) = Tagged::of(cell) {
                lookup.of_word[word as usize] = Some(level);
            } else {
                lookup.of_number.insert(key(cell), level);
            }
        }
        (levels, lookup)
    }

    /// Returns the lookup for a column of words in which word `i` belongs to `levels[i]`.
    #[cfg(feature = "study")]
    pub fn of_words(levels: Vec<usize>) -> Self {
        Self {
            of_word: levels.into_iter().map(Some).collect(),
            of_number: HashMap::new(),
        }
    }

    #[inline]
    pub fn get(&self, cell: f64) -> Option<usize> {
        match Tagged::of(cell) {
            Some(Tagged::Word(word)) => *self.of_word.get(word as usize)?,
            _ => self.of_number.get(&key(cell)).copied(),
        }
    }
}

/// Returns the value of a level that is a finite number, under either decimal mark.
fn as_number(level: &str) -> Option<f64> {
    level
        .replace(',', ".")
        .parse()
        .ok()
        .filter(|it: &f64| it.is_finite())
}

/// Sorts names into the order of levels, without repeats: numbers first, by size, and then words by
/// their code points.
pub fn sorted_levels(names: impl Iterator<Item = String>) -> Vec<String> {
    let size = |name: String| (as_number(&name).unwrap_or(f64::INFINITY), name);
    let mut levels: Vec<_> = names.map(size).collect();
    levels.sort_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.cmp(&b.1)));
    levels.dedup();
    levels.into_iter().map(|(_, name)| name).collect()
}

/// Notes how a category was coded, and whether two of its levels are spellings of one number.
pub fn add_notes(column: &Column, categories: &Categories, note: &dyn Fn(String)) {
    let levels = &categories.levels;
    let name = quote(&column.name);
    let first = quote(&levels[0]);
    note(match (categories.has_reference, levels.len()) {
        (true, 1) => format!("column {name} is always {first}, so it adds no feature"),
        (true, _) => format!("coded {name} as {}, against {first}", list(&levels[1..])),
        (false, _) => format!("coded {name} as {}", list(levels)),
    });
    let are_equal =
        |pair: &&[String]| as_number(&pair[0]).is_some_and(|it| Some(it) == as_number(&pair[1]));
    if let (Reading::Codes, Some(pair)) = (&column.reading, levels.windows(2).find(are_equal)) {
        note(format!(
            "{} are two levels of {name}, since codes are text",
            list(pair)
        ));
    }
}
