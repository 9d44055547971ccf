//! The fits behind the estimator's `fit` and `partial_fit`.
//!
//! A table's moments are the exact sums of the products of its columns. A fit needs nothing else,
//! so `partial_fit` stores them and adds each new batch of rows.

use apcc::io::Summary;
use apcc::ndarray::Ix2;
use apcc::{LinearModel, LinearRegression, Moments, Rows};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Floats, typed};
use crate::{settings, threads};

/// `fit` keeps the moments for a later `partial_fit` up to this many columns, where they take 16
/// MB. Few users add rows later, and every estimator would carry the larger moments.
const MAX_COLUMNS_TO_KEEP_MOMENTS: usize = 1000;

/// One call's input, read from the attributes of a `_native.Table`. `features` and `targets` name
/// the columns of `x` and `y`.
#[derive(FromPyObject)]
pub struct Table<'py> {
    x: Floats<'py, Ix2>,
    y: Floats<'py, Ix2>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
    clusters: Option<PyReadonlyArray1<'py, u64>>,
    features: Vec<String>,
    targets: Vec<String>,
}

impl Table<'_> {
    fn rows(&self) -> Rows<'_> {
        let mut rows =
            typed!(self.x.view(), x => typed!(self.y.view(), y => Rows::with_targets(x, y)));
        if let Some(weights) = &self.weights {
            rows = rows.weights(weights.as_array());
        }
        if let Some(clusters) = &self.clusters {
            rows = rows.clusters(clusters.as_array());
        }
        rows
    }
}

/// The estimates for one target. They are not passed as JSON, which would lose infinite values.
#[derive(IntoPyObject)]
struct Estimates {
    coefficients: Vec<f64>,
    intercept: f64,
    standard_errors: Option<Vec<f64>>,
    t_values: Option<Vec<f64>>,
    p_values: Option<Vec<f64>>,
    confidence_intervals: Option<Vec<[f64; 2]>>,
    ridge: f64,
    iterations: usize,
}

impl From<&LinearModel> for Estimates {
    fn from(model: &LinearModel) -> Self {
        Self {
            coefficients: model.coefficients().to_vec(),
            intercept: model.intercept().unwrap_or(0.0),
            standard_errors: model.standard_errors().map(<[f64]>::to_vec),
            t_values: model.t_values(),
            p_values: model.p_values(),
            confidence_intervals: model.confidence_intervals(),
            ridge: model.ridge(),
            iterations: model.iterations(),
        }
    }
}

/// The outcome of a fit, which Python receives as a dictionary.
#[derive(IntoPyObject)]
pub struct Fitted {
    models: Vec<Estimates>,
    /// What `apcc fit` prints.
    text: String,
    /// What `apcc fit --json` prints.
    json: String,
    /// The moments of the features and targets, if they were kept, in a form that later releases
    /// read.
    moments: Option<Vec<u8>>,
}

impl Fitted {
    fn new(
        table: &Table,
        regression: &LinearRegression,
        models: &[LinearModel],
        moments: Option<Vec<u8>>,
    ) -> Self {
        let named = models.iter().zip(table.targets.iter().map(String::as_str));
        let summary = Summary::of_several(named.collect(), &table.features).made_by(regression);
        Self {
            models: models.iter().map(Estimates::from).collect(),
            text: summary.to_string(),
            json: summary.json().to_string(),
            moments,
        }
    }
}

/// Fits each target of `table` to its features.
#[pyfunction]
pub fn fit(engine: &Bound<PyDict>, regression: &Bound<PyDict>, table: Table) -> PyResult<Fitted> {
    let regression = settings::regression(regression)?;
    let rows = table.rows();
    let mut kept_moments = None;
    let models = threads::run_on_engine(engine, |engine| {
        regression.fit_rows_with_moments(engine, &rows, &mut |moments| {
            kept_moments =
                (moments.columns() <= MAX_COLUMNS_TO_KEEP_MOMENTS).then(|| moments.to_bytes());
        })
    })?;
    Ok(Fitted::new(&table, &regression, &models, kept_moments))
}

/// Adds the rows of `table` to the stored moments `earlier`, if there are any, and fits all rows so
/// far.
#[pyfunction]
pub fn partial_fit(
    engine: &Bound<PyDict>,
    regression: &Bound<PyDict>,
    table: Table,
    earlier: Option<&[u8]>,
) -> PyResult<Fitted> {
    let regression = settings::regression(regression)?;
    let rows = table.rows();
    let features = Vec::from_iter(0..table.features.len());
    let targets = features.len()..features.len() + table.targets.len();
    let (models, kept_moments) = threads::run_on_engine(engine, |engine| {
        let mut moments = earlier.map_or_else(|| Moments::new(targets.end), Moments::from_bytes)?;
        moments.push_rows(engine, &rows)?;
        let models = targets.map(|target| regression.fit_moments(&moments, &features, target));
        Ok((models.collect::<Result<Vec<_>, _>>()?, moments.to_bytes()))
    })?;
    Ok(Fitted::new(
        &table,
        &regression,
        &models,
        Some(kept_moments),
    ))
}
