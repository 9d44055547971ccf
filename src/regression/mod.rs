//! Linear regression on the engine.
//!
//! Least squares needs only sums over the rows, and those are what the workers compute. The master
//! is left with a problem whose size does not depend on the rows:
//!
//! | table | the workers sum | the master |
//! |---|---|---|
//! | tall | `DᵀD` of `D = [1 X Y]`, which [`Moments`] keeps | solves it exactly, in `normal` |
//! | wide | `XXᵀ` | solves it and refines, in `dual` |
//! | large both ways | `DᵀDw`, once a step | steers, in `iterative` |
//!
//! Only `rounds` talks to the workers.

mod accuracy;
mod cross_validation;
mod dual;
mod elimination;
mod iterative;
mod minimum_norm;
mod model;
mod moments;
mod normal;
mod robust;
pub(crate) mod rounds;
mod rows;
mod scores;
mod settings;
mod stage;
mod stored;
mod stream;
mod student;
mod summing;
pub(crate) mod symmetric;

use std::time::Instant;

use ndarray::{ArrayView1, ArrayView2};

pub use self::model::LinearModel;
pub use self::moments::Moments;

use self::normal::Equations;
use self::robust::Sandwich;
pub use self::rows::Rows;
use self::rows::{Augmented, ColumnRanges};
use self::settings::Ridge;
pub use self::settings::{LinearRegression, Solver, StandardErrors};
use self::stream::Stream;
pub use self::stream::TakeRows;
use self::summing::Summing;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::input::Float;
use crate::limits;

/// Shows a visitor each batch of a table.
type Pass<'a, E> = dyn FnMut(&mut dyn FnMut(&Augmented) -> Result<()>) -> Result<(), E> + 'a;

impl LinearRegression {
    /// Fits `y` to the columns of `x`. Both may have any strides, and are not copied.
    ///
    /// The type of `x` sets the default precision.
    pub fn fit<X: Float, Y: Float>(
        &self,
        engine: &Engine,
        x: ArrayView2<X>,
        y: ArrayView1<Y>,
    ) -> Result<LinearModel> {
        let mut models = self.fit_rows(engine, &Rows::new(x.view(), y.view()))?;
        Ok(models.swap_remove(0))
    }

    /// Fits rows that may have weights, clusters and several targets, and gives a model for each
    /// target. The normal solver takes one round for all, and each model has the report of all.
    pub fn fit_rows(&self, engine: &Engine, rows: &Rows) -> Result<Vec<LinearModel>> {
        self.fit_rows_with_moments(engine, rows, &mut |_| ())
    }

    /// Does as [`Self::fit_rows`], and passes the [`Moments`] of `[X Y]` to `show`, so that rows can
    /// be added to them later. Only the normal solver on a table with more rows than features has them.
    pub fn fit_rows_with_moments(
        &self,
        engine: &Engine,
        rows: &Rows,
        show: &mut dyn FnMut(&Moments),
    ) -> Result<Vec<LinearModel>> {
        let began = Instant::now();
        self.check()?;
        let design = Augmented::new(rows, 0)?;
        self.check_design(&design)?;
        let ranges = design.ranges()?;
        let models = match (self.solver, self.ridge) {
            (Solver::Cg | Solver::Gd, Ridge::Given(ridge)) => {
                iterative::solve(self, ridge, engine, &design, &ranges)?
            }
            _ if dual::suits(&design) => dual::solve(self, engine, &design, &ranges)?,
            _ => self.fit_tall(engine, &ranges, design.targets, show, &mut |visit| {
                visit(&design)
            })?,
        };
        finish(models, began)
    }

    /// Fits a table that need not fit in memory, with the normal solver.
    ///
    /// Each call of `read` must hand over the whole table, in the same batches. It is called twice,
    /// and for robust errors a third time. A batch is a round, so let each have many more rows than
    /// columns. In the field the models have the bits that [`Self::fit_rows`] gives a tall table,
    /// but for the last digits of HC1 and HC3 errors.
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
        self.need_normal("its workers keep shares of the whole table, which a stream avoids")?;
        let mut stream = Stream::new(read);
        let mut whole: Option<(ColumnRanges, usize)> = None;
        stream.pass(|design, batch| {
            self.check_design(design)?;
            let Some((ranges, targets)) = &mut whole else {
                whole = Some((batch.clone(), design.targets));
                return Ok(());
            };
            let features = ranges.columns.len() - 1 - *targets;
            Error::check_size("the features of a batch", features, design.features)?;
            Error::check_size("the targets of a batch", *targets, design.targets)?;
            ranges.extend(batch);
            Ok(())
        })?;
        let (ranges, targets) = whole.ok_or(Error::EmptyInput { shape: vec![0] })?;
        let models = self.fit_tall(engine, &ranges, targets, &mut |_| (), &mut |visit| {
            stream.pass(|design, _| visit(design))
        })?;
        Ok(finish(models, began)?)
    }

    /// Fits the column `target` of some moments to their columns `features`. It plays no round, so
    /// the model's report tells of the rounds that made the moments in this process, if any did.
    ///
    /// Warnings count the columns as `features` lists them, with the target last.
    pub fn fit_moments(
        &self,
        moments: &Moments,
        features: &[usize],
        target: usize,
    ) -> Result<LinearModel> {
        let began = Instant::now();
        self.check()?;
        self.need_normal("moments are a Gram matrix already")?;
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
        let models = Equations::new(moments.select(&columns), 1, self).solve(self.ridge)?;
        let mut model = finish(models, began)?.swap_remove(0);
        model.report.wall_seconds += moments.report.wall_seconds;
        Ok(model)
    }

    /// Fits through the Gram matrix of the columns. Each call of `pass` goes over all rows.
    fn fit_tall<E: From<Error>>(
        &self,
        engine: &Engine,
        ranges: &ColumnRanges,
        targets: usize,
        show: &mut dyn FnMut(&Moments),
        pass: &mut Pass<E>,
    ) -> Result<Vec<LinearModel>, E> {
        let what = "the number of features for the normal solver (cg takes more)";
        limits::check(
            what,
            ranges.columns.len() - 1 - targets,
            limits::NORMAL_FEATURES,
        )?;
        let mut summing = Summing::new(engine, ranges, Some(self.intercept))?;
        pass(&mut |design| summing.add(design))?;
        let moments = summing.finish()?;
        show(&moments);
        let mut equations = Equations::new(moments, targets, self);
        let mut models = equations.solve(self.ridge)?;
        if self.errors != StandardErrors::Classical {
            let mut sandwich = Sandwich::new(engine, self.errors, &equations, ranges);
            pass(&mut |design| sandwich.add(design))?;
            sandwich.finish(&mut models)?;
        }
        Ok(models)
    }

    fn check_design(&self, design: &Augmented) -> Result<()> {
        let rows = design.rows();
        let features = design.features;
        let shape = match design.targets {
            0 => vec![rows, 0],
            _ if rows == 0 || (features == 0 && !self.intercept) => vec![rows, features],
            _ => {
                return match (
                    self.errors == StandardErrors::Clustered,
                    design.has_clusters(),
                ) {
                    (true, false) => Err(self.refuse_errors("give the rows their clusters")),
                    (false, true) => {
                        Err(self.refuse_errors("rows with clusters need clustered errors"))
                    }
                    _ => Ok(()),
                };
            }
        };
        Err(Error::EmptyInput { shape })
    }
}

/// Refuses coefficients that are no floats, and enters the time since the fit `began`.
fn finish(mut models: Vec<LinearModel>, began: Instant) -> Result<Vec<LinearModel>> {
    for model in &mut models {
        if !model.estimates().all(f64::is_finite) {
            return Err(Error::overflow("a coefficient", "f64"));
        }
        model.report.wall_seconds = began.elapsed().as_secs_f64();
    }
    Ok(models)
}
