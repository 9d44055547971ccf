//! Linear regression on the engine.
//!
//! Least squares needs only sums of products over the rows, and those are what the workers compute.
//! For a table with more rows than features, this process is left with a problem whose size does
//! not depend on the number of rows. A fit goes through four modules:
//!
//! | Module | Its job |
//! |---|---|
//! | [`rows`] | presents the data as a stream of rows that can be passed through again |
//! | [`moments`] | sums a stream into the Gram matrix `DᵀD` of `D = [1 X Y]` |
//! | [`solve`] | finds the coefficients |
//! | [`inference`] | computes standard errors and tests |
//!
//! Only [`rounds`] talks to the workers. A *round* is one job for them: they are sent an encoded
//! table, and return its sums.

mod inference;
mod model;
mod moments;
pub(crate) mod rounds;
mod rows;
mod settings;
mod solve;
pub(crate) mod symmetric;

use std::time::Instant;

use ndarray::{ArrayView1, ArrayView2};

use self::inference::robust;
pub use self::model::LinearModel;
pub use self::moments::Moments;
use self::rows::{ColumnRanges, ReaderStream, RowBatch, RowStream};
pub use self::rows::{Rows, TakeRows};
use self::settings::Ridge;
pub use self::settings::{LinearRegression, Solver, StandardErrors};
use self::solve::normal::NormalEquations;
use self::solve::{dual, iterative};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::input::Float;
use crate::limits;

impl LinearRegression {
    /// Fits `y` to the columns of `x`. Both may have any strides, and are not copied.
    ///
    /// The float type of `x` sets the default precision.
    pub fn fit<X: Float, Y: Float>(
        &self,
        engine: &Engine,
        x: ArrayView2<X>,
        y: ArrayView1<Y>,
    ) -> Result<LinearModel> {
        let mut models = self.fit_rows(engine, &Rows::new(x.view(), y.view()))?;
        Ok(models.swap_remove(0))
    }

    /// Fits rows that may have weights, clusters and several targets, and returns a model for each
    /// target. The normal solver takes one round for all targets, and each model has the report of
    /// the whole fit.
    pub fn fit_rows(&self, engine: &Engine, rows: &Rows) -> Result<Vec<LinearModel>> {
        self.fit_rows_with_moments(engine, rows, &mut |_| ())
    }

    /// Fits as [`Self::fit_rows`] does, and calls `show` with the [`Moments`] of `[X Y]`, so that
    /// rows can be added to them later.
    ///
    /// Only the normal solver has moments, and not for a wide table (more features than rows, and
    /// more than 512). Otherwise `show` is not called.
    pub fn fit_rows_with_moments(
        &self,
        engine: &Engine,
        rows: &Rows,
        show: &mut dyn FnMut(&Moments),
    ) -> Result<Vec<LinearModel>> {
        let began = Instant::now();
        self.check()?;
        let batch = RowBatch::new(rows, 0)?;
        self.check_batch(&batch)?;
        let ranges = batch.ranges()?;
        let models = match (self.solver, self.ridge) {
            (Solver::Cg | Solver::Gd, Ridge::Given(ridge)) => {
                iterative::solve(self, ridge, engine, &batch, ranges)?
            }
            _ if dual::is_wide(&batch) => dual::solve(self, engine, &batch, ranges)?,
            _ => self.fit_tall(engine, &mut &batch, ranges, show)?,
        };
        finish(models, began)
    }

    /// Fits a table that need not fit in memory, with the normal solver.
    ///
    /// Each call of `read` must pass the whole table to its callback, in the same batches. It is
    /// called twice, and a third time for robust errors. Each batch costs a round of the workers,
    /// so give it many more rows than columns. In exact (field) arithmetic the models have the same
    /// bits that [`Self::fit_rows`] gives for a tall table, except for the last digits of HC1 and
    /// HC3 errors.
    ///
    /// ```
    /// use apcc::{Engine, Error, LinearRegression, Rows};
    /// use ndarray::Array2;
    ///
    /// let engine = Engine::builder().build()?;
    /// let models = LinearRegression::new().fit_stream(&engine, |take| {
    ///     for first in [0, 1000, 2000] {
    ///         let x = Array2::from_shape_fn((1000, 1), |(row, _)| (first + row) as f64);
    ///         take(Rows::new(x.view(), (&x.column(0) * 2.0).view()))?;
    ///     }
    ///     Ok::<_, Error>(())
    /// })?;
    /// assert_eq!((models[0].rows(), models[0].coefficients()), (3000, &[2.0][..]));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn fit_stream<E: From<Error>>(
        &self,
        engine: &Engine,
        read: impl FnMut(&mut TakeRows<'_>) -> Result<(), E>,
    ) -> Result<Vec<LinearModel>, E> {
        let began = Instant::now();
        self.check()?;
        self.require_normal_solver(
            "its workers keep shares of the whole table, which a stream avoids",
        )?;
        let mut stream = ReaderStream::new(read);
        let ranges = stream.find_ranges(|batch| self.check_batch(batch))?;
        let models = self.fit_tall(engine, &mut stream, &ranges, &mut |_| ())?;
        Ok(finish(models, began)?)
    }

    /// Fits the column `target` of some moments to their columns `features`. This needs no workers,
    /// so the model's report describes the rounds that made the moments in this process, if any
    /// did.
    ///
    /// Warnings number the columns as `features` lists them, with the target last.
    pub fn fit_moments(
        &self,
        moments: &Moments,
        features: &[usize],
        target: usize,
    ) -> Result<LinearModel> {
        let began = Instant::now();
        self.check()?;
        self.require_normal_solver("moments are a Gram matrix already")?;
        if self.errors != StandardErrors::Classical {
            return Err(self.refuse_errors("they need the rows, which moments don't keep"));
        }
        if moments.rows() == 0 || (features.is_empty() && !self.intercept) {
            let shape = vec![moments.rows(), features.len()];
            return Err(Error::EmptyInput { shape });
        }
        let columns = [features, &[target]].concat();
        let mut is_taken = vec![false; moments.columns()];
        for (at, &column) in columns.iter().enumerate() {
            let name = if at < features.len() {
                "features"
            } else {
                "target"
            };
            let remedy = match is_taken
                .get_mut(column)
                .map(|it| std::mem::replace(it, true))
            {
                Some(false) => continue,
                Some(true) => "the column is among the features already".into(),
                None => format!("the moments have {} columns, from 0", moments.columns()),
            };
            return Err(Error::setting(name, column, remedy));
        }
        let models = NormalEquations::new(moments.select(&columns), 1, self).solve(self.ridge)?;
        let mut model = finish(models, began)?.swap_remove(0);
        model.report.wall_seconds += moments.report.wall_seconds;
        Ok(model)
    }

    /// Fits a stream through the Gram matrix of its columns. It takes one pass, and a second for
    /// robust errors. `show` is called with the moments before they are solved.
    fn fit_tall<S: RowStream>(
        &self,
        engine: &Engine,
        stream: &mut S,
        ranges: &ColumnRanges,
        show: &mut dyn FnMut(&Moments),
    ) -> Result<Vec<LinearModel>, S::Error> {
        let what = "the number of features for the normal solver (cg takes more)";
        limits::check(what, ranges.features(), limits::MAX_NORMAL_FEATURES)?;
        let moments = Moments::from_stream(engine, stream, ranges, Some(self.intercept))?;
        show(&moments);
        let mut equations = NormalEquations::new(moments, ranges.targets, self);
        let mut models = equations.solve(self.ridge)?;
        if self.errors != StandardErrors::Classical {
            robust::replace_errors(engine, self.errors, &equations, stream, ranges, &mut models)?;
        }
        Ok(models)
    }

    /// Refuses a batch that has nothing to fit, or whose clusters don't suit the kind of errors.
    fn check_batch(&self, batch: &RowBatch) -> Result<()> {
        let rows = batch.rows();
        if batch.targets == 0 {
            let shape = vec![rows, 0];
            return Err(Error::EmptyInput { shape });
        }
        if rows == 0 || (batch.features == 0 && !self.intercept) {
            let shape = vec![rows, batch.features];
            return Err(Error::EmptyInput { shape });
        }
        let needs_clusters = self.errors == StandardErrors::Clustered;
        match (needs_clusters, batch.has_clusters()) {
            (true, false) => Err(self.refuse_errors("give the rows their clusters")),
            (false, true) => Err(self.refuse_errors("rows with clusters need clustered errors")),
            _ => Ok(()),
        }
    }
}

/// Refuses coefficients that are not finite, and records the time since the fit `began`.
fn finish(mut models: Vec<LinearModel>, began: Instant) -> Result<Vec<LinearModel>> {
    for model in &mut models {
        if !model.estimates().all(f64::is_finite) {
            return Err(Error::overflow("a coefficient", "f64"));
        }
        model.report.wall_seconds = began.elapsed().as_secs_f64();
    }
    Ok(models)
}
