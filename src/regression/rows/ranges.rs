//! The range of each column, from which its scale is chosen.
//!
//! The workers compute on values in [−1, 1]. A column's [`Scale`] is the centre that is subtracted
//! and the power of two that it is divided by to get there.

use crate::field::exponent_above;
use crate::input::{ColumnRange, Scale};

/// What one pass over the table `[1 X Y]` (ones, features, targets) finds out about it.
#[derive(Clone)]
pub(crate) struct ColumnRanges {
    /// The number of rows, without those of weight 0.
    pub rows: usize,
    /// The minimum, maximum and unweighted mean of each column.
    pub columns: Vec<ColumnRange>,
    /// How many of the last columns are targets.
    pub targets: usize,
    /// The greatest weight of a row, or `None` if the rows have no weights.
    pub max_weight: Option<f64>,
    /// The number of significant bits in the float type of the features. If batches differ, it is
    /// the fewest.
    pub input_bits: u32,
}

impl ColumnRanges {
    /// Returns the number of features.
    pub(crate) fn features(&self) -> usize {
        self.columns.len() - 1 - self.targets
    }

    pub(crate) fn is_weighted(&self) -> bool {
        self.max_weight.is_some()
    }

    /// Returns how many leading columns of the weighted table are no secret. The column of ones is
    /// public, unless it has been multiplied by the roots of the weights.
    pub(crate) fn public_columns(&self) -> usize {
        usize::from(!self.is_weighted())
    }

    /// Returns the exponent of the power of two that brings the square roots of all weights into
    /// (0, 1].
    pub(crate) fn weight_root_exponent(&self) -> i64 {
        exponent_above(self.max_weight.unwrap_or(1.0).sqrt()).into()
    }

    /// Returns a scale for each column: the identity for the ones, and what `choose` gives for the
    /// others.
    pub(crate) fn scales(&self, choose: impl Fn(&ColumnRange) -> Scale) -> Vec<Scale> {
        let others = self.columns[1..].iter().map(choose);
        std::iter::once(Scale::IDENTITY).chain(others).collect()
    }

    /// Returns scales that are centred on the columns' means if `centred`, and else on zero.
    pub(crate) fn scales_about_mean_or_zero(&self, centred: bool) -> Vec<Scale> {
        self.scales(|column| column.scale_around(if centred { column.mean } else { 0.0 }))
    }

    /// Widens the ranges to cover more rows of the same columns.
    pub(super) fn extend(&mut self, more: &Self) {
        self.rows += more.rows;
        let fraction = more.rows as f64 / self.rows as f64;
        for (column, more) in self.columns.iter_mut().zip(&more.columns) {
            column.least = column.least.min(more.least);
            column.greatest = column.greatest.max(more.greatest);
            let mean = column.mean * (1.0 - fraction) + more.mean * fraction;
            column.mean = mean.clamp(column.least, column.greatest);
        }
        if self.is_weighted() || more.is_weighted() {
            // In a batch without weights, each row has the weight 1.
            let own = self.max_weight.unwrap_or(1.0);
            self.max_weight = Some(own.max(more.max_weight.unwrap_or(1.0)));
        }
        self.input_bits = self.input_bits.min(more.input_bits);
    }
}
