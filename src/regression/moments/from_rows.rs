//! Computes [`Moments`] from rows. The workers sum each batch of rows in one *round*, a job on the
//! encoded batch. They compute either exactly, in fixed point, or in floats.

use ndarray::{ArrayView1, ArrayView2, s};

use super::{DigitLoss, Moments};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::input::Float;
use crate::regression::rounds::{Gram, Precision};
use crate::regression::rows::{ColumnRanges, RowBatch, RowStream, Rows};
use crate::regression::symmetric::Symmetric;

impl Moments {
    /// Adds a batch of rows, in one round. After an error, the moments are unchanged.
    pub fn push<T: Float>(&mut self, engine: &Engine, table: ArrayView2<T>) -> Result<()> {
        let rows = Rows::with_targets(table.view(), table.slice(s![.., ..0]));
        self.push_rows(engine, &rows)
    }

    /// Adds a batch of rows as [`Self::push`] does, with a [weight](Rows::weights) for each row.
    pub fn push_weighted<T: Float>(
        &mut self,
        engine: &Engine,
        table: ArrayView2<T>,
        weights: ArrayView1<f64>,
    ) -> Result<()> {
        let rows = Rows::with_targets(table.view(), table.slice(s![.., ..0]));
        self.push_rows(engine, &rows.weights(weights.view()))
    }

    /// Adds a batch of rows as [`Self::push`] does. The columns of the moments are the batch's
    /// features, followed by its targets.
    pub fn push_rows(&mut self, engine: &Engine, rows: &Rows) -> Result<()> {
        let began = std::time::Instant::now();
        let batch = RowBatch::new(rows, 0)?;
        let columns = batch.features + batch.targets;
        Error::check_size("the columns of a batch", self.columns(), columns)?;
        if batch.rows() == 0 {
            return Ok(());
        }
        let mut added = Self::from_stream(engine, &mut &batch, batch.ranges()?, None)?;
        added.report.wall_seconds = began.elapsed().as_secs_f64();
        self.merge(&added)
    }

    /// Sums a stream in one pass. `intercept` says whether the fit will have one, if that is known.
    ///
    /// All batches are rounded on the same scales, which come from the `ranges` of the whole table.
    /// So in exact arithmetic the result does not depend on where the batches are cut.
    pub(crate) fn from_stream<S: RowStream>(
        engine: &Engine,
        stream: &mut S,
        ranges: &ColumnRanges,
        intercept: Option<bool>,
    ) -> Result<Self, S::Error> {
        let fixed_bits = Precision::fixed_bits(engine, ranges.input_bits)?;
        let scales = match fixed_bits {
            // Exact sums can be moved to any origin later, so choose the centre that keeps the most
            // bits.
            Some(bits) => ranges.scales(|column| column.tightest_scale(bits)),
            None => ranges.scales_about_mean_or_zero(intercept != Some(false)),
        };
        // The fit holds up to three triangles of long floats (four `f64` for each entry), and two
        // square matrices of `f64` that together take as much as a fourth.
        let solver_bytes = 4.0 * Symmetric::bytes(scales.len());

        let mut total: Option<Gram> = None;
        let mut losses = Vec::new();
        let mut largest_batch = 0;
        stream.pass(|batch| {
            let gram = Gram::compute(
                engine,
                batch.scaled_and_weighted(&scales, ranges),
                ranges.input_bits,
                ranges.public_columns(),
                solver_bytes,
            )?;
            match &mut total {
                Some(total) => total.extend(&gram),
                None => total = Some(gram),
            }
            // An outlier in any batch has set the scales of all. So one batch is enough to see what
            // the other values lost, and the largest is the best sample.
            if let Some(bits) = fixed_bits.filter(|_| batch.rows() > largest_batch) {
                // Find the losses for a fit without and with an intercept, or only for the one that
                // is known to come.
                losses = [false, true]
                    .into_iter()
                    .filter(|&centred| intercept != Some(!centred))
                    .flat_map(|centred| DigitLoss::find(batch, &scales, bits, centred))
                    .collect();
                largest_batch = batch.rows();
            }
            Ok(())
        })?;

        let mut gram = total.ok_or_else(|| Error::EmptyInput {
            shape: vec![0, scales.len() - 1],
        })?;
        if ranges.is_weighted() {
            // A weighted value was rounded to an `f64`, however many bits fixed point has.
            let bits = &mut gram.precision.fixed_bits;
            *bits = bits.map(|bits| bits.min(f64::MANTISSA_DIGITS));
        }
        let mut moments = Self::from_scaled_gram(gram, &scales);
        for unit in &mut moments.units {
            unit.exponent += ranges.weight_root_exponent();
        }
        moments.losses = losses;
        Ok(moments)
    }
}
