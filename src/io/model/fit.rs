//! The result of a fit: the numbers of a regression, joined to the names of the columns.

use super::file::Model;
use super::summary::Summary;
use crate::io::design::schema::Schema;

use crate::regression::{LinearModel, LinearRegression};

/// The result of [`Design::fit`](crate::io::Design::fit).
#[derive(Debug, Clone)]
pub struct Fit {
    schema: Schema,
    features: Vec<String>,
    models: Vec<LinearModel>,
    rows_dropped: usize,
    /// In a study, where several owners' tables are joined, the number of dropped rows whose ids
    /// another owner lacks.
    pub(crate) rows_unmatched: Option<usize>,
    regression: LinearRegression,
}

impl Fit {
    /// Makes a fit from one model for each of the schema's targets.
    pub(crate) fn new(
        schema: Schema,
        models: Vec<LinearModel>,
        rows_dropped: usize,
        regression: LinearRegression,
    ) -> Self {
        Self {
            features: schema.features(),
            schema,
            models,
            rows_dropped,
            rows_unmatched: None,
            regression,
        }
    }

    /// The coefficients and statistics for each target, in the order of [`Design::features`](crate::io::Design::features).
    pub fn linear_models(&self) -> &[LinearModel] {
        &self.models
    }

    /// Returns the summary that `apcc fit` prints.
    pub fn summary(&self) -> Summary<'_> {
        let targets = self.schema.targets.iter().map(String::as_str);
        Summary::of_several(self.models.iter().zip(targets).collect(), &self.features)
            .made_by(&self.regression)
            .rows_dropped(self.rows_dropped)
            .rows_unmatched(self.rows_unmatched)
    }

    /// Returns the model that `apcc fit --output` saves.
    pub fn model(&self) -> Model {
        Model::new(&self.schema, &self.summary())
    }
}
