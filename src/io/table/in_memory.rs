//! Tables that are built in memory from typed values, as a data frame has them, or a study (a fit
//! across several organisations).
//!
//! Nothing about such a table is guessed, and no value is missing. A column holds either finite
//! numbers or words, and its words are listed in the order that the caller gives. A word is a text,
//! and its cell is a NaN with the word's index in its payload (see `encoding`).

use super::Table;
use super::array::{Array, Dense, Store};
use super::column::{Column, Reading, Word};
use super::encoding::{Tagged, word_index};
use super::storage::CellStore;

impl Column {
    /// Returns an empty column that will hold these `words`, or numbers if there are none.
    pub fn declared(name: &str, reading: Reading, words: &[String]) -> Self {
        let unseen = |text: &String| Word {
            text: text.clone(),
            count: 0,
            row: 0,
        };
        Self {
            name: name.to_owned(),
            has_own_name: true,
            reading,
            word_list: words.iter().map(unseen).collect(),
            indices: words.iter().cloned().zip(0..).collect(),
            ..Self::default()
        }
    }

    /// Returns an empty column that will hold plain numbers.
    pub fn of_numbers(name: &str) -> Self {
        Self::declared(name, Reading::Plain, &[])
    }

    /// Counts a cell that holds the word with this `index`.
    fn count_word(&mut self, index: usize, row: usize) {
        let word = &mut self.word_list[index];
        if word.count == 0 {
            word.row = row;
        }
        word.count += 1;
        self.texts += 1;
    }
}

impl Table {
    /// Makes a table of empty `columns` and their `cells`, which are given row by row.
    pub fn in_memory(mut columns: Vec<Column>, cells: Vec<f64>, rows: usize) -> Self {
        let width = columns.len();
        let mut of_words = Vec::new();
        for (position, column) in columns.iter_mut().enumerate() {
            if column.word_list.is_empty() {
                column.numbers = rows;
            } else {
                of_words.push((position, column));
            }
        }
        for row in 0..rows {
            for (position, column) in &mut of_words {
                column.count_word(word_index(cells[row * width + *position]), row);
            }
        }
        Self::new(columns, store(cells, rows, width), rows)
    }

    /// Appends a column to a table in memory. It has one of `cells` for each row, and each cell is
    /// one of `words`.
    pub fn push_words(&mut self, name: &str, words: &[String], cells: &[impl AsRef<str>]) {
        let mut column = Column::declared(name, Reading::Codes, words);

        let width = self.columns.len() + 1;
        let mut wider = Vec::with_capacity(cells.len() * width);
        for (row, cell) in cells.iter().enumerate() {
            let index = column.indices[cell.as_ref()];
            column.count_word(index as usize, row);
            wider.extend_from_slice(self.row(row));
            wider.push(Tagged::Word(index).cell());
        }
        self.columns.push(column);
        self.parts[0].cells = store(wider, cells.len(), width);
    }

    /// Borrows the cells of one row. Panics unless the table was made by `in_memory`.
    #[inline]
    pub fn row(&self, row: usize) -> &[f64] {
        let CellStore::Memory(Array::F64(dense)) = &self.parts[0].cells else {
            panic!("only a table in memory lends its rows");
        };
        let width = self.columns.len();
        &dense.values()[row * width..][..width]
    }
}

fn store(cells: Vec<f64>, rows: usize, width: usize) -> CellStore {
    CellStore::Memory(Array::F64(Dense {
        store: Store::Owned(cells),
        shape: vec![rows, width],
        fortran: false,
    }))
}
