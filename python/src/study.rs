//! The steps of a study, in which several owners fit one regression without showing their data.
//!
//! Each party has a secret key. An owner splits its table into *shares*, one encrypted file for
//! each worker. A worker combines the shares into a *result*, and the analyst fits from the
//! results. Every function here opens a step's files, calls the library, and returns what it
//! reports.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use apcc::io::{Remark, Selection};
use apcc::study::{
    Description, Disclosure, Key, Proposal, PublicKey, Result, Split, Study, Table, WorkOptions,
};
use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::settings::{self, DEVICES, keywords};
use crate::threads;

/// An owner's data frame, read from the attributes of a `_native.Frame`.
#[derive(FromPyObject)]
pub struct Frame<'py> {
    names: Vec<String>,
    numbers: PyReadonlyArray2<'py, f64>,
    categories: Vec<(String, Vec<String>)>,
    ids: Option<Vec<String>>,
}

impl Frame<'_> {
    /// Copies the data out of Python, and returns a closure that builds the table on any thread.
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

/// Runs a step without the interpreter lock, and raises its failure as a `ValueError`. A step can't
/// be interrupted, so a signal takes effect at its end.
fn run_step<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    let outcome = threads::run_detached(py, &AtomicBool::default(), work)?;
    outcome.map_err(|error| PyValueError::new_err(error.to_string()))
}

/// Fails if `output` can't be written, or would replace a file of the key or one of `inputs`.
fn check_output(output: &Path, key: &Key, inputs: &[PathBuf]) -> Result<()> {
    let files = [&key.own_files(), inputs].concat();
    let files: Vec<_> = files.iter().map(PathBuf::as_path).collect();
    Ok(apcc::io::check_output(output, &files)?)
}

/// Makes a key, and returns the step's JSON.
#[pyfunction]
pub fn create_key(py: Python, name: PathBuf) -> PyResult<String> {
    // This starts no thread, so a process that is forked afterwards keeps all its cores.
    let key = py.detach(|| Key::create(name));
    let key = key.map_err(|error| PyValueError::new_err(error.to_string()))?;
    Ok(key.creation_json().to_string())
}

/// What `describe` reports. `key_warning` says that other users can read the secret key.
#[derive(IntoPyObject)]
pub struct DescribeReport {
    owner: String,
    rows: usize,
    columns: Vec<String>,
    warnings: Vec<String>,
    key_warning: Option<String>,
}

/// Writes the public description of an owner's table.
#[pyfunction]
pub fn describe(
    py: Python,
    frame: Frame,
    key: PathBuf,
    output: PathBuf,
    list_ids: bool,
    min_count: Option<usize>,
) -> PyResult<DescribeReport> {
    let build_table = frame.into_builder();
    let mut disclosure = Disclosure::default();
    disclosure.list_ids = list_ids;
    disclosure.min_count = min_count.unwrap_or(disclosure.min_count);
    run_step(py, || {
        let key = Key::open(&key)?;
        check_output(&output, &key, &[])?;
        let table = build_table()?;
        let description = Description::new(&table, &key, &disclosure)?;
        description.save(&output)?;
        Ok(DescribeReport {
            owner: key.public().name().into(),
            rows: table.rows(),
            columns: description.columns().into_iter().map(Into::into).collect(),
            warnings: description.warnings(),
            key_warning: key.permission_warning(),
        })
    })
}

/// The files and the column names from which the analyst makes a study.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct StudyInputs {
    owners: Vec<PathBuf>,
    workers: Vec<PathBuf>,
    analyst: PathBuf,
    target: String,
    merge_levels: Vec<String>,
    keep_levels: Vec<String>,
}

/// Writes the study file, and returns the step's JSON.
///
/// `options` holds `split`, and may hold `colluders`, `tolerate` and `precision`.
#[pyfunction]
pub fn create_study(
    inputs: StudyInputs,
    options: &Bound<PyDict>,
    output: PathBuf,
) -> PyResult<String> {
    let mut split = None;
    let mut colluders = None;
    let mut tolerate = None;
    let mut precision = None;
    for keyword in keywords(options) {
        match keyword.name.as_str() {
            "split" => {
                split =
                    Some(keyword.choice(&[("columns", Split::Columns), ("rows", Split::Rows)])?);
            }
            "colluders" => colluders = Some(keyword.parse_integer()?),
            "tolerate" => tolerate = Some(keyword.parse_integer()?),
            "precision" => precision = Some(keyword.parse_integer()?),
            _ => return Err(keyword.unexpected()),
        }
    }
    let split = split.ok_or_else(|| PyValueError::new_err("split must be 'columns' or 'rows'"))?;
    run_step(options.py(), || {
        let files = (inputs.owners.iter().chain(&inputs.workers)).chain([&inputs.analyst]);
        apcc::io::check_output(&output, &Vec::from_iter(files.map(PathBuf::as_path)))?;
        let owners = inputs.owners.iter().map(Description::open);
        let workers = inputs.workers.iter().map(PublicKey::open);
        let mut proposal = Proposal::new(
            split,
            owners.collect::<Result<_, _>>()?,
            workers.collect::<Result<_, _>>()?,
            PublicKey::open(&inputs.analyst)?,
            inputs.target,
        );
        proposal.colluders = colluders.unwrap_or(proposal.colluders);
        proposal.tolerate = tolerate;
        proposal.precision = precision.unwrap_or(proposal.precision);
        proposal.merge_levels = inputs.merge_levels;
        proposal.keep_levels = inputs.keep_levels;
        let study = Study::create(&proposal)?;
        study.save(&output)?;
        Ok(study.creation_json(&proposal, &output).to_string())
    })
}

/// What `share` reports. `disclosure` has a sentence for each thing that another party can learn.
#[derive(IntoPyObject)]
pub struct ShareReport {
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

/// Writes an owner's shares into the folder `output`. Without one, it makes all checks and writes
/// nothing.
#[pyfunction]
pub fn share(
    py: Python,
    party: Party,
    frame: Frame,
    trust: PathBuf,
    with_owners: Option<Vec<String>>,
    output: Option<PathBuf>,
) -> PyResult<ShareReport> {
    let build_table = frame.into_builder();
    run_step(py, || {
        let study = Study::open(&party.study)?;
        let key = Key::open(&party.key)?;
        let trusted = PublicKey::open_all(&trust)?;
        let table = build_table()?;
        let prepared = study.prepare_share(&table, &key, &trusted, with_owners.as_deref())?;
        let statement = prepared.statement().clone();
        let warnings = RefCell::new(statement.warnings);
        warnings.borrow_mut().extend(key.permission_warning());
        let collect_warning = |remark| {
            if let Remark::Warning(warning) = remark {
                warnings.borrow_mut().push(warning);
            }
        };
        let paths = match &output {
            Some(folder) => prepared.write(folder, collect_warning)?,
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
        Ok(ShareReport {
            owner: key.public().name().into(),
            study: study.fingerprint(),
            files: paths.into_iter().zip(study.workers()).map(file).collect(),
            other_owners: other_owners.collect(),
            disclosure: statement.disclosure,
            warnings: warnings.into_inner(),
        })
    })
}

/// Writes a worker's result, and returns the step's JSON. `options` may hold `device`.
#[pyfunction]
pub fn work(
    party: Party,
    shares: Vec<PathBuf>,
    options: &Bound<PyDict>,
    output: PathBuf,
) -> PyResult<String> {
    let mut work_options = WorkOptions::default();
    for keyword in keywords(options) {
        match keyword.name.as_str() {
            "device" => work_options.device = keyword.choice(&DEVICES)?,
            _ => return Err(keyword.unexpected()),
        }
    }
    work_options.device = threads::usable_device(work_options.device)?;
    run_step(options.py(), || {
        let study = Study::open(&party.study)?;
        let key = Key::open(&party.key)?;
        check_output(&output, &key, &[&shares[..], &[party.study]].concat())?;
        let ledger_warning = key.ledger_warning();
        study.work(&key, &shares, &output, &work_options, drop)?;
        Ok(study.work_json(&key, &output, ledger_warning).to_string())
    })
}

/// Tests a share or a result. Returns the step's JSON, and a warning if others can read the key.
#[pyfunction]
pub fn inspect(
    py: Python,
    party: Party,
    file: PathBuf,
    dump: Option<PathBuf>,
) -> PyResult<(String, Option<String>)> {
    run_step(py, || {
        let study = Study::open(&party.study)?;
        let key = Key::open(&party.key)?;
        let inspection = study.inspect(&key, &file, dump.as_deref())?;
        Ok((inspection.json().to_string(), key.permission_warning()))
    })
}

/// The names of the columns that a model explains, uses and leaves out.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Columns {
    targets: Vec<String>,
    features: Vec<String>,
    drop: Vec<String>,
}

/// What `apcc study fit` prints, without `--json` and with it.
#[derive(IntoPyObject)]
pub struct FitReport {
    text: String,
    json: String,
    key_warning: Option<String>,
}

/// Fits a model from the workers' results, and saves it to `output` if that is given.
#[pyfunction]
pub fn fit_study(
    party: Party,
    results: Vec<PathBuf>,
    columns: Columns,
    regression: &Bound<PyDict>,
    output: Option<PathBuf>,
) -> PyResult<FitReport> {
    let py = regression.py();
    let regression = settings::regression(regression)?;
    let mut selection = Selection::default();
    selection.targets = columns.targets;
    selection.features = columns.features;
    selection.drop = columns.drop;
    run_step(py, || {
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
        Ok(FitReport {
            text: summary.to_string(),
            json: summary.json().to_string(),
            key_warning: key.permission_warning(),
        })
    })
}
