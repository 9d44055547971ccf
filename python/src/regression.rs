//! Fits: of a whole table, or of one more batch on top of stored moments.

use apcc::io::Summary;
use apcc::ndarray::Ix2;
use apcc::{LinearModel, LinearRegression, Moments, Rows};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Floats, typed};
use crate::{settings, threads};

/// A whole fit keeps its moments up to this many columns, where they take 16 MB. Few will add rows
/// to it later, and all would pay for a larger model.
const KEPT_COLUMNS: usize = 1000;

/// The attributes of `_native.Table`.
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

/// The numbers of one target. JSON would lose those that are infinite.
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

#[derive(IntoPyObject)]
pub struct Fitted {
    models: Vec<Estimates>,
    /// What `apcc fit` prints, without `--json` and with it.
    text: String,
    json: String,
    /// Of `[X Y]`, in the form that every later release reads.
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

#[pyfunction]
pub fn fit(engine: &Bound<PyDict>, regression: &Bound<PyDict>, table: Table) -> PyResult<Fitted> {
    let regression = settings::regression(regression)?;
    let rows = table.rows();
    let mut kept = None;
    let models = threads::run_on_engine(engine, |engine| {
        regression.fit_rows_with_moments(engine, &rows, &mut |moments| {
            kept = (moments.columns() <= KEPT_COLUMNS).then(|| moments.to_bytes());
        })
    })?;
    Ok(Fitted::new(&table, &regression, &models, kept))
}

/// Fits the rows that `earlier` has seen together with those of `table`.
#[pyfunction]
pub fn fit_more(
    engine: &Bound<PyDict>,
    regression: &Bound<PyDict>,
    table: Table,
    earlier: Option<&[u8]>,
) -> PyResult<Fitted> {
    let regression = settings::regression(regression)?;
    let rows = table.rows();
    let features = Vec::from_iter(0..table.features.len());
    let targets = features.len()..features.len() + table.targets.len();
    let (models, kept) = threads::run_on_engine(engine, |engine| {
        let mut moments = earlier.map_or_else(|| Moments::new(targets.end), Moments::from_bytes)?;
        moments.push_rows(engine, &rows)?;
        let models = targets.map(|target| regression.fit_moments(&moments, &features, target));
        Ok((models.collect::<Result<Vec<_>, _>>()?, moments.to_bytes()))
    })?;
    Ok(Fitted::new(&table, &regression, &models, Some(kept)))
}
