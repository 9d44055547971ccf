//! Files in every form, each checked against the values that it holds.

mod arrays;
mod columns;
mod models;
mod properties;
mod tables;

use std::cell::RefCell;
use std::io::Cursor;

use super::coding::Selection;
use super::design::{Design, Labels};
use super::error::Result;
use super::options::ReadOptions;
use super::read::read;
use super::source::Source;
use super::table::Table;

fn source(bytes: impl AsRef<[u8]>) -> Result<Source> {
    Source::new(Cursor::new(bytes.as_ref().to_vec()), None)
}

fn table(bytes: impl AsRef<[u8]>) -> Table {
    read(source(bytes).unwrap(), &ReadOptions::default()).unwrap()
}

/// What a fit is handed.
#[derive(Debug, PartialEq)]
struct Problem {
    features: Vec<String>,
    /// Each row of the matrix, with its label last.
    rows: Vec<Vec<f64>>,
    dropped: usize,
}

impl Problem {
    fn new<const N: usize>(features: &[&str], rows: &[[f64; N]]) -> Self {
        Self {
            features: features.iter().map(|&name| name.to_owned()).collect(),
            rows: rows.iter().map(|row| row.to_vec()).collect(),
            dropped: 0,
        }
    }

    fn dropped(self, dropped: usize) -> Self {
        Self { dropped, ..self }
    }

    fn of(design: &Design) -> Self {
        let matrix = design.to_array().unwrap();
        Self {
            features: design.features(),
            rows: matrix.rows().into_iter().map(|row| row.to_vec()).collect(),
            dropped: design.rows_dropped(),
        }
    }
}

/// The flags of a fit, and the notes that it gave.
#[derive(Default)]
struct Job {
    options: ReadOptions,
    selection: Selection,
    notes: RefCell<String>,
}

impl Job {
    fn with(change: impl FnOnce(&mut Self)) -> Self {
        let mut job = Self::default();
        change(&mut job);
        job
    }

    fn design(&self, bytes: impl AsRef<[u8]>) -> Result<Design> {
        let table = read(source(bytes)?, &self.options)?;
        let note = |note: &str| self.notes.borrow_mut().push_str(note);
        table.notes.iter().for_each(|text| note(text));
        let labels = Labels::within(&table, &self.selection)?;
        Design::new(table, labels, &self.selection, note)
    }

    #[track_caller]
    fn reads(&self, bytes: impl AsRef<[u8]>, expected: &Problem) -> &Self {
        let found = self.design(&bytes).map(|design| Problem::of(&design));
        let found = found.map_err(|error| format!("{error:#}"));
        let text = String::from_utf8_lossy(bytes.as_ref());
        assert_eq!(found.as_ref(), Ok(expected), "reading {text:?}");
        self
    }

    #[track_caller]
    fn noted(&self, words: &str) {
        let notes = self.notes.take();
        assert!(notes.contains(words), "{words:?} is not in {notes:?}");
    }

    #[track_caller]
    fn refuses(&self, bytes: impl AsRef<[u8]>, words: &[&str]) {
        assert_fails(self.design(bytes).map(|design| Problem::of(&design)), words);
    }
}

#[track_caller]
fn assert_fails(outcome: Result<impl std::fmt::Debug>, words: &[&str]) {
    let message = format!("{:#}", outcome.unwrap_err());
    for word in words {
        assert!(message.contains(word), "{word:?} is not in {message:?}");
    }
}

fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut packer, bytes).unwrap();
    packer.finish().unwrap()
}
