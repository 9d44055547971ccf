//! Fit.

use ndarray::{Array1, ArrayView2, s};

use super::Design;
use crate::engine::Engine;
use crate::input::Float;
use crate::io::error::{Result, ensure};
use crate::io::model::fit::Fit;
use crate::io::table::array::typed;
use crate::io::table::encoding::key;
use crate::regression::{LinearModel, LinearRegression, Rows, Solver, StandardErrors};

/// An array that needs no coding is mapped whole up to this size, which spares a pass and leaves
/// the engine its part of 512 MiB.
const MAPPED_BATCHES: usize = 4;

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
        if self.choice.cluster.is_some() && regression.errors == StandardErrors::Classical {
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

    fn solve(&self, engine: &Engine, regression: &LinearRegression) -> Result<Vec<LinearModel>> {
        let features = self.coder.features;
        let width = self.coder.width;
        let can_stream = regression.solver == Solver::Normal && self.rows() > features;
        let room = if can_stream {
            self.sizes.batch
        } else {
            usize::MAX
        };
        let fit = |rows: Rows| regression.fit_rows(engine, &rows);

        if let ([part], Some(span)) = (&self.table.parts[..], self.coder.plain_features())
            && self.rows() == part.rows
            && let Some(array) = part.as_array(room.saturating_mul(MAPPED_BATCHES))?
        {
            let is_own = |&position: &usize| position < self.table.own_width();
            let rest = match self.coder.plain_rest().filter(|it| it.iter().all(is_own)) {
                Some(positions) => typed!(&*array, dense => dense.columns(part.rows, &positions)),
                None => self.collect(features..width)?,
            };
            let window = s![..part.rows, span];
            let models = typed!(&*array, dense => self.with_rows(dense.matrix().slice(window), rest.view(), fit));
            part.check()?;
            return Ok(models?);
        }
        if self.rows().saturating_mul(8 * width) <= room {
            return Ok(self.with_coded(self.collect(0..width)?.view(), fit)?);
        }
        regression.fit_stream(engine, |take| {
            self.for_each_batch(room, |coded| Ok(self.with_coded(coded, &mut *take)?))
        })
    }

    /// Shows `visit` some coded rows, with features of the type that the files have.
    fn with_coded<T>(&self, coded: ArrayView2<f64>, visit: impl FnOnce(Rows) -> T) -> T {
        let (x, rest) = coded.split_at(ndarray::Axis(1), self.coder.features);
        match self.input_bits() == f32::MANTISSA_DIGITS {
            true => self.with_rows(x.mapv(|value| value as f32).view(), rest, visit),
            false => self.with_rows(x, rest, visit),
        }
    }

    /// Shows `visit` the features `x` with the `rest` of their coded rows.
    fn with_rows<X: Float, T>(
        &self,
        x: ArrayView2<X>,
        rest: ArrayView2<f64>,
        visit: impl FnOnce(Rows) -> T,
    ) -> T {
        let targets = self.targets().len();
        let clusters: Option<Array1<u64>> = self
            .choice
            .cluster
            .map(|_| rest.column(rest.ncols() - 1).mapv(key));
        let mut rows = Rows::with_targets(x.view(), rest.slice(s![.., ..targets]));
        if self.choice.weights.is_some() {
            rows = rows.weights(rest.column(targets));
        }
        if let Some(clusters) = &clusters {
            rows = rows.clusters(clusters.view());
        }
        visit(rows)
    }
}
