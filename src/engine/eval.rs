//! Evaluates a function of each of the user's blocks, or of one matrix.
//!
//! A *block* is one slice along the first axis of the user's array. Inside the engine the blocks,
//! and their results, lie one below the other as a single matrix. The engine groups blocks into *sets*,
//! each masked and decoded on its own, and the *partition* says how many blocks each set has.

use std::time::Instant;

use ndarray::{Array2, Array3, ArrayView2, ArrayView3};

use super::approximation::Approximation;
use super::master::Engine;
use super::matmul::check_input;
use super::output::{ArrayLabel, Output};
use super::placement::Retention;
use super::report::Report;
use super::session::Session;
use super::setup::Setup;
use crate::error::{Error, Result};
use crate::function::{Function, Structure};
use crate::input::{Float, RowSource};
use crate::layout::{Axis, Input, Job, MAX_PLANNED_BLOCKS, Secrecy};

/// Refuses blocks that are empty or not finite. Returns the job that applies the function to each,
/// and the label by which errors name its results.
pub(super) fn job_for_blocks<'f, T: Float>(
    blocks: &ArrayView3<T>,
    function: &'f Function,
) -> Result<(Job<'f>, ArrayLabel)> {
    let (count, rows, columns) = blocks.dim();
    let labelled = |what| ArrayLabel {
        what,
        blocks: Some(count),
    };
    check_input(blocks, blocks.shape(), labelled("the input"))?;
    let job = Job::each_block(function, count, (rows, columns), blocks.bits());
    Ok((job, labelled("a result")))
}

/// Splits results that lie one below the other into blocks, and puts the time since the job `began`
/// in the report.
pub(super) fn unstack_blocks(
    (values, mut report): (Array2<f64>, Report),
    label: ArrayLabel,
    began: Instant,
) -> Result<(Array3<f64>, Report)> {
    let count = label.blocks.unwrap_or(1);
    let (rows, columns) = values.dim();
    let values = values.into_shape_with_order((count, rows / count, columns));
    report.wall_seconds = began.elapsed().as_secs_f64();
    Ok((
        values.map_err(|error| Error::Device(error.to_string()))?,
        report,
    ))
}

impl Engine {
    /// Returns the function of each block. The blocks are the slices along the first axis.
    ///
    /// There may be any number of them, of any size: they go through the workers piece by piece.
    pub fn eval<T: Float>(
        &self,
        blocks: ArrayView3<T>,
        function: &Function,
    ) -> Result<(Array3<f64>, Report)> {
        let began = Instant::now();
        let (job, label) = job_for_blocks(&blocks, function)?;
        unstack_blocks(self.run_on_blocks(job, &[&blocks], label)?, label, began)
    }

    /// Returns the function of each block and of a second private matrix, which
    /// [`Function::operand`] stands for.
    ///
    /// ```
    /// use apcc::{Engine, Function};
    /// use ndarray::{Array3, array};
    ///
    /// let x = Function::block();
    /// let w = Function::operand();
    /// let blocks = Array3::from_elem((4, 3, 2), 2.0);
    /// let weights = array![[1.0], [0.5]];
    /// let engine = Engine::builder().build()?;
    /// let (values, _) = engine.eval_with(blocks.view(), weights.view(), &(&x * &w + 1.0))?;
    /// assert_eq!(values, Array3::from_elem((4, 3, 1), 4.0));
    /// # Ok::<(), apcc::Error>(())
    /// ```
    pub fn eval_with<T: Float, U: Float>(
        &self,
        blocks: ArrayView3<T>,
        operand: ArrayView2<U>,
        function: &Function,
    ) -> Result<(Array3<f64>, Report)> {
        let began = Instant::now();
        let (mut job, label) = job_for_blocks(&blocks, function)?;
        let labelled = ArrayLabel {
            what: "the operand",
            blocks: None,
        };
        check_input(&operand, operand.shape(), labelled)?;
        job.input_bits = job.input_bits.max(operand.bits());
        let job = job.with_input(Input::whole(operand.dim(), Secrecy::Private));
        let settings = &self.settings.layout;
        // Only a plain product lets a large operand be cut too.
        let is_product = job.structure() == Some(Structure::Product);
        let outcome = match is_product
            && settings.leaves_partition_open()
            && !settings.approximates(function.degree())
        {
            true => self.multiply(&blocks, &operand, label)?,
            false => self.run_on_blocks(job, &[&blocks, &operand], label)?,
        };
        unstack_blocks(outcome, label, began)
    }

    /// Returns the function of one matrix.
    ///
    /// It is cut by rows if the function treats each row alike, as an entrywise one or a product with
    /// a constant does, and for its Gram matrix if that is decoded exactly. For any other function it
    /// is a single block.
    pub fn eval_matrix<T: Float>(
        &self,
        matrix: ArrayView2<T>,
        function: &Function,
    ) -> Result<(Array2<f64>, Report)> {
        let began = Instant::now();
        let labelled = |what| ArrayLabel { what, blocks: None };
        check_input(&matrix, matrix.shape(), labelled("the input"))?;
        let job = Job::each_block(function, 1, matrix.dim(), matrix.bits()).with_divisible_blocks();
        let is_exact = !self.settings.layout.approximates(function.degree());
        let job = match job.structure() {
            Some(Structure::Gram) if is_exact => {
                Job::sum_over_rows(function, matrix.dim(), matrix.bits())
            }
            _ if job.extent(Axis::Down).is_divisible => job.as_one_table(),
            _ => job,
        };
        let (values, mut report) = self.run(&job, &[&matrix], labelled("the result"))?;
        report.wall_seconds = began.elapsed().as_secs_f64();
        Ok((values, report))
    }

    /// Runs a job on the user's blocks, which it cuts or joins where the function allows that.
    fn run_on_blocks(
        &self,
        job: Job,
        tables: &[&dyn RowSource],
        label: ArrayLabel,
    ) -> Result<(Array2<f64>, Report)> {
        let job = job.with_divisible_blocks();
        let settings = &self.settings.layout;
        // If the function treats each row alike, the borders of the blocks don't matter, and many
        // small blocks can be joined into a few large ones.
        let is_one_table = job.blocks > Some(MAX_PLANNED_BLOCKS)
            && job.extent(Axis::Down).is_divisible
            && settings.leaves_partition_open()
            && job.function.degree().is_some()
            && !settings.approximates(job.function.degree());
        self.run(
            &if is_one_table {
                job.as_one_table()
            } else {
                job
            },
            tables,
            label,
        )
    }

    /// Runs a job once, or several times if it is approximate and its first answer is too rough.
    fn run(
        &self,
        job: &Job,
        tables: &[&dyn RowSource],
        label: ArrayLabel,
    ) -> Result<(Array2<f64>, Report)> {
        Approximation::new(self, job, tables[0]).improve(|settings, attempt| {
            let setup = Setup::for_arrays(self, job, settings, Retention::OneBatch, tables)?;
            Output::run(&mut Session::new(setup), job.function, attempt, label)
        })
    }
}
