//! Changes that are made to each row as it is read, so that no changed copy of a table is stored.
//!
//! Weights are one such change, and are defined here. Robust errors define two more, in
//! `inference/scores.rs`.

use super::{ColumnRanges, RowBatch};
use crate::input::{RowSource, Scale, ScaledTable};

/// A change to each row of the table `[1 X Y]` (ones, features, targets).
///
/// Threads read rows in any order, and may read one several times. So the result must depend on the
/// row alone.
pub(crate) trait RowChange: Send + Sync {
    /// Whether the changed rows include the targets. If not, they are rows of `[1 X]`.
    const KEEPS_TARGETS: bool = true;

    /// Changes `values`, which hold row number `row` of `batch`, in place.
    fn apply(&self, batch: &RowBatch, row: usize, values: &mut [f64]);
}

impl<C: RowChange> RowChange for &C {
    const KEEPS_TARGETS: bool = C::KEEPS_TARGETS;

    fn apply(&self, batch: &RowBatch, row: usize, values: &mut [f64]) {
        C::apply(self, batch, row, values);
    }
}

/// The table that a [`RowChange`] makes of a batch.
pub(crate) struct ChangedRows<'a, C> {
    batch: &'a RowBatch<'a>,
    change: C,
}

impl<C: RowChange> RowSource for ChangedRows<'_, C> {
    fn shape(&self) -> (usize, usize) {
        match C::KEEPS_TARGETS {
            true => self.batch.shape(),
            false => (self.batch.rows(), 1 + self.batch.features),
        }
    }

    fn bits(&self) -> u32 {
        self.batch.bits()
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        match C::KEEPS_TARGETS {
            true => self.batch.read(row, out),
            false => self.batch.read_features(row, out),
        }
        self.change.apply(self.batch, row, out);
    }
}

/// Centres each row and multiplies it by the square root of its weight.
///
/// Centring comes first, so that a column's large offset costs the product no digits.
struct CentreAndWeight<'a> {
    ranges: &'a ColumnRanges,
    centres: Vec<f64>,
}

impl RowChange for CentreAndWeight<'_> {
    fn apply(&self, batch: &RowBatch, row: usize, values: &mut [f64]) {
        let root = batch.weight_root(row, self.ranges);
        for (value, centre) in values.iter_mut().zip(&self.centres) {
            *value = (*value - centre) * root;
        }
    }
}

impl<'a> RowBatch<'a> {
    /// Returns a view of the batch in which `change` is applied to each row as it is read.
    pub(crate) fn changed<C: RowChange>(&'a self, change: C) -> ChangedRows<'a, C> {
        ChangedRows {
            batch: self,
            change,
        }
    }

    /// Returns the batch as the workers sum it: each column centred and divided as its scale says,
    /// and each row multiplied by its [`Self::weight_root`].
    pub(crate) fn scaled_and_weighted(
        &'a self,
        scales: &[Scale],
        ranges: &'a ColumnRanges,
    ) -> ScaledTable<'a> {
        if !ranges.is_weighted() {
            return ScaledTable::new(self, scales);
        }
        let weighted = self.changed(CentreAndWeight {
            ranges,
            centres: scales.iter().map(|scale| scale.centre).collect(),
        });
        let without_centre = |&scale: &Scale| Scale {
            centre: 0.0,
            ..scale
        };
        let scales: Vec<_> = scales.iter().map(without_centre).collect();
        ScaledTable::new(weighted, &scales)
    }
}
