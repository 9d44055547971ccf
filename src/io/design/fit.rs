//! Feeds the coded rows of a design to a regression. A *coded* row is all numbers: the features, with
//! categories as columns of zeros and ones, then the targets, and then any weight and cluster.
//!
//! A table that is larger than a batch goes to the workers a batch at a time. With exact arithmetic
//! the sums do not depend on the batches, so the model has the same bits either way.

use ndarray::{Array1, ArrayView2, s};

use super::Design;
use crate::engine::Engine;
use crate::input::Float;
use crate::io::error::{Result, ensure};
use crate::io::model::fit::Fit;
use crate::io::table::array::typed;
use crate::io::table::encoding::key;
use crate::regression::{LinearModel, LinearRegression, Rows, Solver, StandardErrors};

/// An array that needs no coding is mapped whole if it is at most this many batches long. That
/// saves a pass, and leaves the engine its part of the 512 MiB that a fit may take.
const MAX_MAPPED_BATCHES: usize = 4;

impl Design {
    /// Fits the table on the engine's workers. With the normal solver, and more rows than features,
    /// the memory that it takes does not grow with the rows.
    ///
    /// Categories were coded for a fit with an intercept or without, so `regression` must agree
    /// with [`Selection::intercept`](crate::io::Selection::intercept). Where the selection has a
    /// cluster, classical standard errors become clustered ones.
    pub fn fit(&self, engine: &Engine, regression: &LinearRegression) -> Result<Fit> {
        ensure!(
            !self.targets().is_empty(),
            Selection,
            "a fit needs a target"
        );
        ensure!(
            regression.intercept == self.intercept,
            Selection,
            "the selection and the regression must both have an intercept, or both have none"
        );
        let mut regression = regression.clone();
        if self.roles.cluster.is_some() && regression.errors == StandardErrors::Classical {
            regression.errors = StandardErrors::Clustered;
        }
        let models = self.solve(engine, &regression)?;
        Ok(Fit::new(
            self.schema.clone(),
            models,
            self.rows_dropped(),
            regression,
        ))
    }

    /// Fits in the cheapest way that applies: straight from a stored array that needs no coding,
    /// from one coded copy, or from a stream of coded batches.
    fn solve(&self, engine: &Engine, regression: &LinearRegression) -> Result<Vec<LinearModel>> {
        let features = self.coder.features;
        let width = self.coder.width;
        let can_stream = regression.solver == Solver::Normal && self.rows() > features;
        let batch_bytes = if can_stream {
            self.sizes.batch
        } else {
            usize::MAX
        };
        let fit = |rows: Rows| regression.fit_rows(engine, &rows);

        if let ([part], Some(span)) = (&self.table.parts[..], self.coder.plain_features())
            && self.rows() == part.rows
            && let Some(array) = part.as_array(batch_bytes.saturating_mul(MAX_MAPPED_BATCHES))?
        {
            let is_own = |&position: &usize| position < self.table.data_width();
            let rest = match self.coder.plain_rest().filter(|it| it.iter().all(is_own)) {
                Some(positions) => typed!(&*array, dense => dense.columns(part.rows, &positions)),
                None => self.collect(features..width)?,
            };
            let window = s![..part.rows, span];
            let models = typed!(&*array, dense => self.with_rows(dense.matrix().slice(window), rest.view(), fit));
            part.check()?;
            return Ok(models?);
        }
        if self.rows().saturating_mul(8 * width) <= batch_bytes {
            return Ok(self.with_coded(self.collect(0..width)?.view(), fit)?);
        }
        regression.fit_stream(engine, |take| {
            self.for_each_batch(&self.coder, batch_bytes, |coded| {
                Ok(self.with_coded(coded, &mut *take)?)
            })
        })
    }

    /// Calls `visit` with some coded rows, whose features have the float type that the files have.
    fn with_coded<T>(&self, coded: ArrayView2<f64>, visit: impl FnOnce(Rows) -> T) -> T {
        let (x, rest) = coded.split_at(ndarray::Axis(1), self.coder.features);
        match self.input_bits() == f32::MANTISSA_DIGITS {
            true => self.with_rows(x.mapv(|value| value as f32).view(), rest, visit),
            false => self.with_rows(x, rest, visit),
        }
    }

    /// Calls `visit` with the features `x` and the `rest` of their coded rows, which is the targets
    /// and then any weight and cluster.
    fn with_rows<X: Float, T>(
        &self,
        x: ArrayView2<X>,
        rest: ArrayView2<f64>,
        visit: impl FnOnce(Rows) -> T,
    ) -> T {
        let targets = self.targets().len();
        // A cluster's name is held in the payload of a NaN, so its bits identify it.
        let clusters: Option<Array1<u64>> = self
            .roles
            .cluster
            .map(|_| rest.column(rest.ncols() - 1).mapv(key));
        let mut rows = Rows::with_targets(x.view(), rest.slice(s![.., ..targets]));
        if self.roles.weights.is_some() {
            rows = rows.weights(rest.column(targets));
        }
        if let Some(clusters) = &clusters {
            rows = rows.clusters(clusters.view());
        }
        visit(rows)
    }
}
