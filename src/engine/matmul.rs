//! The product of two private matrices.
//!
//! Both factors are masked before workers see them. The product is cut along its rows, its columns
//! or its sums, whichever sends the least, and is always decoded exactly.

use std::time::Instant;

use ndarray::{Array2, ArrayView2};

use super::collect::Attempt;
use super::master::Engine;
use super::output::{ArrayLabel, Output};
use super::placement::Retention;
use super::report::Report;
use super::session::Session;
use super::setup::Setup;
use crate::error::{Error, Result};
use crate::function::Function;
use crate::input::{Float, RowSource, first_not_finite};
use crate::layout::Job;

/// Refuses an input that is empty or not finite. `label` says how the error names it and its
/// entries.
pub(super) fn check_input(table: &dyn RowSource, shape: &[usize], label: ArrayLabel) -> Result<()> {
    if shape.contains(&0) {
        let shape = shape.to_vec();
        return Err(Error::EmptyInput { shape });
    }
    first_not_finite(table).map_or(Ok(()), |found| {
        Err(Error::NotFinite {
            array: label.what,
            index: label.index(found.row, found.column, table.shape().0),
            value: found.value,
        })
    })
}

impl Engine {
    /// Returns the product `left · right`. With the default arithmetic and scheme, workers learn
    /// nothing of either factor but its shape, unless more of them collude than the engine was built
    /// for. [`Report::privacy`] says what holds with other settings.
    ///
    /// Each row of the left factor and each column of the right has a scale of its own, so small ones
    /// keep their digits. The product is computed one rectangle at a time, in a bounded amount of
    /// memory.
    ///
    /// ```
    /// use ndarray::array;
    ///
    /// let engine = apcc::Engine::builder().dead([3]).build()?;
    /// let left = array![[1.0, 2.0], [3e-30, 4e-30]];
    /// let right = array![[0.5], [0.25]];
    /// let (product, report) = engine.matmul(left.view(), right.view())?;
    /// assert_eq!(product, left.dot(&right));
    /// assert_eq!(report.privacy, apcc::Privacy::Perfect);
    /// # Ok::<(), apcc::Error>(())
    /// ```
    pub fn matmul<L: Float, R: Float>(
        &self,
        left: ArrayView2<L>,
        right: ArrayView2<R>,
    ) -> Result<(Array2<f64>, Report)> {
        let began = Instant::now();
        let labelled = |what| ArrayLabel { what, blocks: None };
        check_input(&left, left.shape(), labelled("the left factor"))?;
        check_input(&right, right.shape(), labelled("the right factor"))?;
        let (product, mut report) = self.multiply(&left, &right, labelled("the product"))?;
        report.wall_seconds = began.elapsed().as_secs_f64();
        Ok((product, report))
    }

    /// Multiplies two factors that have passed [`check_input`].
    pub(super) fn multiply(
        &self,
        left: &dyn RowSource,
        right: &dyn RowSource,
        label: ArrayLabel,
    ) -> Result<(Array2<f64>, Report)> {
        let (rows, depth) = left.shape();
        let (found, columns) = right.shape();
        if found != depth {
            return Err(Error::ShapeMismatch {
                what: "the rows of the right factor, which must be the columns of the left",
                expected: depth,
                found,
            });
        }
        let settings = &self.settings.layout;
        let function = Function::block() * Function::operand();
        settings.require_exact("a product")?;
        // The axis to split is chosen before the *sets* are, which are the blocks that are encoded
        // together. A product has degree 2, so a set holds about half as many blocks as there are
        // workers.
        let blocks = (settings.workers / 2).max(2);
        let job = Job::product(
            &function,
            [rows, depth, columns],
            blocks,
            left.bits().max(right.bits()),
        );
        let setup = Setup::for_arrays(self, &job, settings, Retention::OneBatch, &[left, right])?;
        Output::run(&mut Session::new(setup), &function, Attempt::First, label)
    }
}
