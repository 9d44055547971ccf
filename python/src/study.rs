//! The steps of a study that take a data frame or give a summary. The others only turn files into
//! files, and Python has the command run them.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use apcc::io::{Remark, Selection, atomic};
use apcc::study::{Description, Disclosure, Key, PublicKey, Result, Study, Table};
use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::{settings, work};

/// The attributes of `_native.Frame`.
#[derive(FromPyObject)]
pub struct Frame<'py> {
    names: Vec<String>,
    numbers: PyReadonlyArray2<'py, f64>,
    categories: Vec<(String, Vec<String>)>,
    ids: Option<Vec<String>>,
}

impl Frame<'_> {
    /// What builds the table, on any thread.
    fn into_builder(self) -> impl FnOnce() -> Result<Table> + Send + use<> {
        let numbers = self.numbers.as_array().to_owned();
        let (names, categories, ids) = (self.names, self.categories, self.ids);
        move || {
            let mut table = Table::new(&names, numbers)?;
            for (name, cells) in categories {
                table = table.with_category(&name, &cells)?;
            }
            match ids {
                Some(ids) => table.with_ids(ids),
                None => Ok(table),
            }
        }
    }
}

/// The files of a party that acts in a study.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Party {
    study: PathBuf,
    key: PathBuf,
}

/// A step has no batches to stop between, so a signal takes effect at its end.
fn step<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    let outcome = work::detached(py, &AtomicBool::default(), work)?;
    outcome.map_err(|error| PyValueError::new_err(error.to_string()))
}

#[derive(IntoPyObject)]
pub struct Described {
    owner: String,
    rows: usize,
    columns: Vec<String>,
}

#[pyfunction]
pub fn describe(
    py: Python,
    frame: Frame,
    key: PathBuf,
    output: PathBuf,
    list_ids: bool,
    min_count: Option<usize>,
) -> PyResult<Described> {
    let (table, mut disclosure) = (frame.into_builder(), Disclosure::default());
    disclosure.list_ids = list_ids;
    disclosure.min_count = min_count.unwrap_or(disclosure.min_count);
    step(py, || {
        atomic::check(&output, &[&key])?;
        let (key, table) = (Key::open(&key)?, table()?);
        let description = Description::new(&table, &key, &disclosure)?;
        description.save(&output)?;
        Ok(Described {
            owner: key.public().name().into(),
            rows: table.rows(),
            columns: description.columns().into_iter().map(Into::into).collect(),
        })
    })
}

#[derive(Default, IntoPyObject)]
pub struct Shared {
    owner: String,
    study: String,
    files: Vec<Letter>,
    disclosure: Vec<String>,
    warnings: Vec<String>,
}

#[derive(IntoPyObject)]
struct Letter {
    path: std::ffi::OsString,
    recipient: String,
}

#[pyfunction]
pub fn share(
    py: Python,
    party: Party,
    frame: Frame,
    trust: PathBuf,
    output: PathBuf,
) -> PyResult<Shared> {
    let table = frame.into_builder();
    step(py, || {
        let (study, key) = (Study::open(&party.study)?, Key::open(&party.key)?);
        let (trusted, said) = (PublicKey::open_all(&trust)?, RefCell::<Shared>::default());
        let hear = |remark| match remark {
            Remark::Note(note) => said.borrow_mut().disclosure.push(note),
            doubt => said.borrow_mut().warnings.push(match doubt {
                Remark::Warning(warning) => warning,
                other => other.to_string(),
            }),
        };
        let paths = study.share(&table()?, &key, &trusted, &output, hear)?;
        let letter = |(path, worker): (PathBuf, &PublicKey)| Letter {
            path: path.into(),
            recipient: worker.name().into(),
        };
        Ok(Shared {
            owner: key.public().name().into(),
            study: study.fingerprint().to_string(),
            files: paths.into_iter().zip(study.workers()).map(letter).collect(),
            ..said.into_inner()
        })
    })
}

/// Which columns a model has.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Columns {
    targets: Vec<String>,
    features: Vec<String>,
    drop: Vec<String>,
}

/// What `apcc study fit` prints, without `--json` and with it.
#[derive(IntoPyObject)]
pub struct Told {
    text: String,
    json: String,
}

#[pyfunction]
pub fn fit_study(
    party: Party,
    results: Vec<PathBuf>,
    columns: Columns,
    regression: &Bound<PyDict>,
    output: Option<PathBuf>,
) -> PyResult<Told> {
    let (py, regression) = (regression.py(), settings::regression(regression)?);
    let mut selection = Selection::default();
    selection.targets = columns.targets;
    selection.features = columns.features;
    selection.drop = columns.drop;
    step(py, || {
        if let Some(output) = &output {
            let inputs = results.iter().chain([&party.study, &party.key]);
            atomic::check(
                output,
                &inputs.map(PathBuf::as_path).collect::<Vec<&Path>>(),
            )?;
        }
        let (study, key) = (Study::open(&party.study)?, Key::open(&party.key)?);
        let fit = study.pool(&key, &results)?.fit(&selection, &regression)?;
        if let Some(output) = &output {
            fit.model().save(output)?;
        }
        let summary = fit.summary();
        Ok(Told {
            text: summary.to_string(),
            json: summary.json().to_string(),
        })
    })
}
