//! Files in every form, each checked against the values that it holds.

mod arrays;
mod columns;
mod dates;
mod habits;
mod lines;
mod models;
mod numbers;
mod properties;
mod streams;
mod tables;

use std::cell::RefCell;
use std::io::Cursor;

use tempfile::NamedTempFile;

use crate::io::design::Design;
use crate::io::design::selection::Selection;
use crate::io::error::Result;
use crate::io::model::file::{Equation, Model, ModelFile};
use crate::io::model::predict::Unseen;
use crate::io::options::ReadOptions;
use crate::io::remark::Remark;
use crate::io::source::Source;

fn source(bytes: impl AsRef<[u8]>) -> Result<Source> {
    Source::new(Cursor::new(bytes.as_ref().to_vec()), None)
}

fn file(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

/// The design matrix that a fit would be given.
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

/// The settings of a fit, and the notes that it gave.
struct Job {
    options: ReadOptions,
    selection: Selection,
    notes: RefCell<String>,
}

impl Default for Job {
    fn default() -> Self {
        crate::cli::flag_names::use_in_messages();
        Self {
            options: ReadOptions::default(),
            selection: Selection::default(),
            notes: RefCell::default(),
        }
    }
}

impl Job {
    fn with(change: impl FnOnce(&mut Self)) -> Self {
        let mut job = Self::default();
        change(&mut job);
        job
    }

    fn hear(&self, remark: Remark) {
        self.notes.borrow_mut().push_str(&format!("{remark}\n"));
    }

    fn design(&self, bytes: impl AsRef<[u8]>) -> Result<Design> {
        self.design_of(&[file(bytes)])
    }

    fn design_of(&self, files: &[NamedTempFile]) -> Result<Design> {
        Design::read(files, &self.options, &self.selection, |it| self.hear(it))
    }

    fn problem(&self, bytes: impl AsRef<[u8]>) -> Result<Problem> {
        self.problem_of(&[file(bytes)])
    }

    fn problem_of(&self, files: &[NamedTempFile]) -> Result<Problem> {
        self.design_of(files).map(|design| Problem::of(&design))
    }

    /// Returns the model of a table with these coefficients and the intercept 100, saved and read
    /// again.
    fn model(&self, text: &str, coefficients: &[f64]) -> Model {
        let schema = self.design(text).unwrap().schema().clone();
        let equation = Equation::new(&schema, &schema.targets[0], 100.0, coefficients);
        let saved = serde_json::to_vec(&ModelFile::new(&schema, vec![equation], ().into()));
        Model(ModelFile::read(source(saved.unwrap()).unwrap()).unwrap())
    }

    fn predict(&self, model: &Model, text: &str, unseen: Unseen) -> Result<Vec<Option<f64>>> {
        let values = model.predict(file(text), &self.options, unseen, |it| self.hear(it))?;
        Ok(values
            .iter()
            .map(|&it| (!it.is_nan()).then_some(it))
            .collect())
    }

    /// Asserts that a file with these bytes is read as `expected`.
    #[track_caller]
    fn reads(&self, bytes: impl AsRef<[u8]>, expected: &Problem) -> &Self {
        let found = self.problem(&bytes);
        let found = found.map_err(|error| format!("{error:#}"));
        let text = String::from_utf8_lossy(bytes.as_ref());
        assert_eq!(found.as_ref(), Ok(expected), "reading {text:?}");
        self
    }

    /// Asserts that the notes since the last call contain `words`.
    #[track_caller]
    fn noted(&self, words: &str) {
        let notes = self.notes.take();
        assert!(notes.contains(words), "{words:?} is not in {notes:?}");
    }

    /// Asserts that a file with these bytes is refused, with all `words` in the message.
    #[track_caller]
    fn refuses(&self, bytes: impl AsRef<[u8]>, words: &[&str]) {
        assert_fails(self.problem(bytes), words);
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
