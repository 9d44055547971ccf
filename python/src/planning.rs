//! Plans, simulations and the list of devices, none of which reads any data. Each is returned as
//! JSON text.

use std::sync::atomic::AtomicBool;

use apcc::plan::Method;
use apcc::{Delays, DeviceInfo, PlanRequest};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::settings::{SCHEMES, keywords};
use crate::threads;

#[pyfunction]
pub fn plan(job: &Bound<PyDict>) -> PyResult<String> {
    let request = plan_request(job)?;
    let report = threads::run_abandonable(job.py(), move || request.plan_json())?;
    Ok(report.map_err(value_error)?.to_string())
}

/// Simulates the job. `options` may hold `trials` and `seed`.
#[pyfunction]
pub fn simulate(job: &Bound<PyDict>, options: &Bound<PyDict>) -> PyResult<String> {
    let mut trials = None;
    let mut seed = None;
    for keyword in keywords(options) {
        match keyword.name.as_str() {
            "trials" => trials = Some(keyword.parse_integer()?),
            "seed" => seed = Some(keyword.parse_integer()?),
            _ => return Err(keyword.unexpected()),
        }
    }
    let request = plan_request(job)?;
    let simulate = move || request.simulation_json(trials, seed);
    let report = threads::run_abandonable(job.py(), simulate)?;
    Ok(report.map_err(value_error)?.to_string())
}

/// Returns a JSON object for each device that this process can use.
#[pyfunction]
pub fn devices(py: Python) -> PyResult<Vec<String>> {
    let devices = threads::run_detached(py, &AtomicBool::default(), || {
        if threads::is_forked_after_use() {
            vec![DeviceInfo::cpu_only()]
        } else {
            apcc::devices()
        }
    })?;
    Ok(devices.iter().map(|it| it.json().to_string()).collect())
}

/// Planning computes nothing on data, so it can fail only because of its settings.
fn value_error(error: apcc::Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

fn plan_request(job: &Bound<PyDict>) -> PyResult<PlanRequest> {
    let mut request = PlanRequest::default();
    for keyword in keywords(job) {
        match keyword.name.as_str() {
            "workers" => request.workers = keyword.parse_integer()?,
            "colluders" => request.colluders = Some(keyword.parse_integer()?),
            "degree" => request.degree = keyword.parse_integer()?,
            "scheme" => request.scheme = keyword.choice(&SCHEMES)?,
            "sets" => request.sets = Some(keyword.parse_integer()?),
            "blocks" => request.blocks = Some(keyword.parse_integer()?),
            "partition" => {
                request.partition = Some(keyword.parse_integers()?).filter(|it| !it.is_empty());
            }
            "tolerate" => request.tolerate = keyword.parse_integer()?,
            "cancel" => request.cancel = keyword.value.is_truthy()?,
            "planner" => {
                request.method = keyword.choice(&[
                    ("search", Method::Search),
                    ("quick", Method::Quick),
                    ("mvd", Method::Mvd),
                    ("brute-force", Method::BruteForce),
                ])?;
            }
            "shift" => request.shift = keyword.parse_float()?,
            "rate" => request.rate = keyword.parse_float()?,
            "delays" => {
                request.delays = keyword.choice(&[
                    ("independent", Delays::Independent),
                    ("persistent", Delays::Persistent),
                ])?;
            }
            "overhead" => request.overhead = keyword.parse_float()?,
            _ => return Err(keyword.unexpected()),
        }
    }
    Ok(request)
}
