//! A fit of a table: the numbers of `regression`, joined to the names of the columns.

use ndarray::aview1;

use super::array::typed;
use super::design::Design;
use super::error::{Result, ensure};
use super::model::Model;
use super::schema::Schema;
use super::summary::Summary;
use crate::engine::Engine;
use crate::regression::{LinearModel, LinearRegression};

/// The result of [`Design::fit`].
#[derive(Debug, Clone)]
pub struct Fit {
    schema: Schema,
    features: Vec<String>,
    models: Vec<LinearModel>,
    rows_dropped: usize,
}

impl Design {
    /// Fits the table on the engine's workers.
    ///
    /// Categories were coded for a fit with an intercept or without, so `regression` must agree
    /// with [`Selection::intercept`](super::Selection::intercept).
    pub fn fit(&self, engine: &Engine, regression: &LinearRegression) -> Result<Fit> {
        ensure!(
            !self.schema.targets.is_empty(),
            Selection,
            "a fit needs a target"
        );
        let y = aview1(&self.labels);
        let model = typed!(&self.cells, dense => regression.fit(engine, self.window(dense), y))?;
        ensure!(
            model.intercept().is_some() == self.intercept,
            Selection,
            "the selection and the regression must both have an intercept, or both have none"
        );
        Ok(Fit {
            schema: self.schema.clone(),
            features: self.features(),
            models: vec![model],
            rows_dropped: self.rows_dropped(),
        })
    }
}

impl Fit {
    /// The coefficients and statistics for each target, in the order of [`Design::features`].
    pub fn linear_models(&self) -> &[LinearModel] {
        &self.models
    }

    /// What `apcc fit` prints.
    pub fn summary(&self) -> Summary<'_> {
        Summary::new(&self.models[0], &self.schema.targets[0], &self.features)
            .rows_dropped(self.rows_dropped)
    }

    /// What `apcc fit --output` saves.
    pub fn model(&self) -> Model {
        Model::new(&self.schema, &self.summary())
    }
}
