//! The steps of a study that take a data frame or give a summary. The others only turn files into
//! files, and Python has the command run them.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use apcc::io::{Remark, Selection};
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
        let names = self.names;
        let categories = self.categories;
        let ids = self.ids;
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

/// Fails if `output` can't be written, or would replace a file of the key or one of `inputs`.
fn check_output(output: &Path, key: &Key, inputs: &[PathBuf]) -> Result<()> {
    let files = [&key.own_files(), inputs].concat();
    let files: Vec<_> = files.iter().map(PathBuf::as_path).collect();
    Ok(apcc::io::check_output(output, &files)?)
}

#[derive(IntoPyObject)]
pub struct Described {
    owner: String,
    rows: usize,
    columns: Vec<String>,
    warnings: Vec<String>,
    key_warning: Option<String>,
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
    let table = frame.into_builder();
    let mut disclosure = Disclosure::default();
    disclosure.list_ids = list_ids;
    disclosure.min_count = min_count.unwrap_or(disclosure.min_count);
    step(py, || {
        let key = Key::open(&key)?;
        check_output(&output, &key, &[])?;
        let table = table()?;
        let description = Description::new(&table, &key, &disclosure)?;
        description.save(&output)?;
        Ok(Described {
            owner: key.public().name().into(),
            rows: table.rows(),
            columns: description.columns().into_iter().map(Into::into).collect(),
            warnings: description.warnings(),
            key_warning: key.permission_warning(),
        })
    })
}

#[derive(IntoPyObject)]
pub struct Shared {
    owner: String,
    study: String,
    files: Vec<ShareFile>,
    other_owners: Vec<OtherOwner>,
    disclosure: Vec<String>,
    warnings: Vec<String>,
}

#[derive(IntoPyObject)]
struct ShareFile {
    path: std::ffi::OsString,
    recipient: String,
}

#[derive(IntoPyObject)]
struct OtherOwner {
    name: String,
    columns: usize,
    is_analyst: bool,
}

/// Without an `output` it makes all checks and writes nothing.
#[pyfunction]
pub fn share(
    py: Python,
    party: Party,
    frame: Frame,
    trust: PathBuf,
    with_owners: Option<Vec<String>>,
    output: Option<PathBuf>,
) -> PyResult<Shared> {
    let table = frame.into_builder();
    step(py, || {
        let study = Study::open(&party.study)?;
        let key = Key::open(&party.key)?;
        let trusted = PublicKey::open_all(&trust)?;
        let table = table()?;
        let prepared = study.prepare_share(&table, &key, &trusted, with_owners.as_deref())?;
        let statement = prepared.statement().clone();
        let warnings = RefCell::new(statement.warnings);
        warnings.borrow_mut().extend(key.permission_warning());
        let hear = |remark| {
            if let Remark::Warning(warning) = remark {
                warnings.borrow_mut().push(warning);
            }
        };
        let paths = match &output {
            Some(folder) => prepared.write(folder, hear)?,
            None => Vec::new(),
        };
        let file = |(path, worker): (PathBuf, &PublicKey)| ShareFile {
            path: path.into(),
            recipient: worker.name().into(),
        };
        let other_owners = statement.other_owners.into_iter().map(|it| OtherOwner {
            name: it.name,
            columns: it.columns,
            is_analyst: it.is_analyst,
        });
        Ok(Shared {
            owner: key.public().name().into(),
            study: study.fingerprint(),
            files: paths.into_iter().zip(study.workers()).map(file).collect(),
            other_owners: other_owners.collect(),
            disclosure: statement.disclosure,
            warnings: warnings.into_inner(),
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
    key_warning: Option<String>,
}

#[pyfunction]
pub fn fit_study(
    party: Party,
    results: Vec<PathBuf>,
    columns: Columns,
    regression: &Bound<PyDict>,
    output: Option<PathBuf>,
) -> PyResult<Told> {
    let py = regression.py();
    let regression = settings::regression(regression)?;
    let mut selection = Selection::default();
    selection.targets = columns.targets;
    selection.features = columns.features;
    selection.drop = columns.drop;
    step(py, || {
        let study = Study::open(&party.study)?;
        let key = Key::open(&party.key)?;
        if let Some(output) = &output {
            check_output(output, &key, &[&results[..], &[party.study]].concat())?;
        }
        let fit = study.pool(&key, &results)?.fit(&selection, &regression)?;
        if let Some(output) = &output {
            fit.model().save(output)?;
        }
        let summary = fit.summary();
        Ok(Told {
            text: summary.to_string(),
            json: summary.json().to_string(),
            key_warning: key.permission_warning(),
        })
    })
}
