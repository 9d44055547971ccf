//! From rows to their [`Moments`], by a round for each batch.

use ndarray::{ArrayView1, ArrayView2, s};

use super::moments::{Loss, Moments};
use super::rounds::{Gram, Precision};
use super::rows::{Augmented, ColumnRanges, Rows};
use super::symmetric::Symmetric;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::input::{Float, Scale};

impl Moments {
    /// Takes in a batch of rows, in one round. After an error, all is as it was.
    pub fn push<T: Float>(&mut self, engine: &Engine, table: ArrayView2<T>) -> Result<()> {
        let rows = Rows::with_targets(table.view(), table.slice(s![.., ..0]));
        self.push_rows(engine, &rows)
    }

    /// The same, with a [weight](Rows::weights) for each row.
    pub fn push_weighted<T: Float>(
        &mut self,
        engine: &Engine,
        table: ArrayView2<T>,
        weights: ArrayView1<f64>,
    ) -> Result<()> {
        let rows = Rows::with_targets(table.view(), table.slice(s![.., ..0]));
        self.push_rows(engine, &rows.weights(weights.view()))
    }

    /// The same for a batch whose columns are its features and then its targets.
    pub fn push_rows(&mut self, engine: &Engine, rows: &Rows) -> Result<()> {
        let began = std::time::Instant::now();
        let design = Augmented::new(rows, 0)?;
        let columns = design.features + design.targets;
        Error::check_size("the columns of a batch", self.columns(), columns)?;
        if design.rows() == 0 {
            return Ok(());
        }
        let ranges = design.ranges()?;
        let mut summing = Summing::new(engine, &ranges, None)?;
        summing.add(&design)?;
        let mut batch = summing.finish()?;
        batch.report.wall_seconds = began.elapsed().as_secs_f64();
        self.merge(&batch)
    }
}

/// Sums batches on the scales of a whole table, so that the cuts between them leave no trace.
pub(super) struct Summing<'a> {
    engine: &'a Engine,
    ranges: &'a ColumnRanges,
    /// Whether the fit will have an intercept, if that is known.
    intercept: Option<bool>,
    fixed_bits: Option<u32>,
    scales: Vec<Scale>,
    gram: Option<Gram>,
    losses: Vec<Loss>,
    /// The rows of the batch that `losses` come from.
    sampled: usize,
}

impl<'a> Summing<'a> {
    pub(super) fn new(
        engine: &'a Engine,
        ranges: &'a ColumnRanges,
        intercept: Option<bool>,
    ) -> Result<Self> {
        let fixed_bits = Precision::fixed_bits(engine, ranges.input_bits)?;
        let scales = match fixed_bits {
            // Exact sums can be moved back to any origin, so only the bits matter.
            Some(bits) => ranges.scales(|column| column.tightest(bits)),
            None => ranges.plain_scales(intercept != Some(false)),
        };
        Ok(Self {
            engine,
            ranges,
            intercept,
            fixed_bits,
            scales,
            gram: None,
            losses: Vec::new(),
            sampled: 0,
        })
    }

    /// Plays a round for a batch that lies within the ranges, and has rows.
    pub(super) fn add(&mut self, design: &Augmented) -> Result<()> {
        // Up to three triangles of long floats, and the solver's two squares of floats.
        let solver_bytes = 4.0 * Symmetric::bytes(design.width());
        let table = design.scaled(&self.scales, self.ranges);
        let gram = Gram::of(self.engine, table, solver_bytes)?;
        match &mut self.gram {
            Some(sum) => sum.extend(&gram),
            None => self.gram = Some(gram),
        }
        // An outlier anywhere has set the scales, so the largest batch is sample enough.
        if let Some(bits) = self.fixed_bits.filter(|_| design.rows() > self.sampled) {
            let kinds = [false, true].into_iter();
            self.losses = kinds
                .filter(|&centred| self.intercept != Some(!centred))
                .flat_map(|centred| Loss::find(design, &self.scales, bits, centred))
                .collect();
            self.sampled = design.rows();
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<Moments> {
        let mut gram = self.gram.ok_or_else(|| Error::EmptyInput {
            shape: vec![0, self.scales.len() - 1],
        })?;
        let is_weighted = self.ranges.heaviest.is_some();
        if is_weighted {
            // A value times its row's root is a float, whatever the precision.
            let bits = &mut gram.precision.fixed_bits;
            *bits = bits.map(|bits| bits.min(f64::MANTISSA_DIGITS));
        }
        let mut moments = Moments::from_units(gram, &self.scales);
        for unit in &mut moments.units {
            unit.exponent += self.ranges.root_exponent();
        }
        moments.losses = self.losses;
        Ok(moments)
    }
}
