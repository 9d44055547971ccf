//! A batch of the user's rows, read as the table `[1 X Y]` without a copy.
//!
//! Column 0 of that table is all ones, for the intercept. The features X follow, and then the
//! targets Y.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::{ColumnRanges, RowValues, Rows};
use crate::error::{Error, Result};
use crate::field::times_power_of_two;
use crate::input::{NotFinite, RowSource, Scale, column_ranges};

/// The table `[1 X Y]` of some [`Rows`], without the rows of weight 0.
///
/// Methods that take a `row` count only the rows that are kept. Reading a row applies no weight;
/// [`Self::scaled_and_weighted`] does that.
pub(crate) struct RowBatch<'a> {
    given: &'a Rows<'a>,
    /// The index in `given` of each row that is kept, or `None` if all are kept.
    kept: Option<Vec<usize>>,
    /// The number of rows in earlier batches, so that a message can name a row of the whole table.
    first_row: usize,
    /// The result of [`Self::ranges`], which takes a pass over the batch and so is remembered.
    ranges: OnceLock<Result<ColumnRanges>>,
    /// The number of columns of X.
    pub features: usize,
    /// The number of columns of Y.
    pub targets: usize,
}

impl RowSource for RowBatch<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.rows(), self.width())
    }

    fn bits(&self) -> u32 {
        self.given.x.bits()
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        let (features, targets) = out.split_at_mut(1 + self.features);
        self.read_features(row, features);
        self.given.y.read(self.given_index(row), targets);
    }
}

impl<'a> RowBatch<'a> {
    /// Checks that the arrays have equal lengths and that the weights are valid. `first_row` is the
    /// number of rows in earlier batches.
    pub(crate) fn new(given: &'a Rows<'a>, first_row: usize) -> Result<Self> {
        let (rows, features) = given.x.shape();
        let (target_rows, targets) = given.y.shape();
        let lengths = [
            (
                "the length of y, which must be that of x",
                Some(target_rows),
            ),
            (
                "the number of weights",
                given.weights.as_ref().map(|it| it.len),
            ),
            (
                "the rows with a cluster",
                given.clusters.as_ref().map(|it| it.len),
            ),
        ];
        for (what, length) in lengths {
            Error::check_size(what, rows, length.unwrap_or(rows))?;
        }
        let mut kept = None;
        if let Some(weights) = &given.weights {
            let is_valid = |weight: f64| weight >= 0.0 && weight.is_finite();
            if let Some(row) = weights.iter().position(|weight| !is_valid(weight)) {
                return Err(Error::InvalidWeight {
                    row: first_row + row,
                    value: (weights.at)(row),
                });
            }
            if weights.iter().any(|weight| weight == 0.0) {
                kept = Some((0..rows).filter(|&row| (weights.at)(row) > 0.0).collect());
            }
        }
        Ok(Self {
            given,
            kept,
            first_row,
            ranges: OnceLock::new(),
            features,
            targets,
        })
    }

    /// Returns the number of rows, without those of weight 0.
    pub(crate) fn rows(&self) -> usize {
        self.kept.as_ref().map_or(self.given_rows(), Vec::len)
    }

    /// Returns the number of rows that the user gave, including those of weight 0.
    pub(super) fn given_rows(&self) -> usize {
        self.given.x.shape().0
    }

    /// Returns the number of columns of `[1 X Y]`.
    pub(crate) fn width(&self) -> usize {
        1 + self.features + self.targets
    }

    fn given_index(&self, row: usize) -> usize {
        self.kept.as_ref().map_or(row, |kept| kept[row])
    }

    /// Returns the index of a row in the user's whole table, for messages.
    pub(crate) fn row_number(&self, row: usize) -> usize {
        self.first_row + self.given_index(row)
    }

    /// Fills `out` with a row of `[1 X]`.
    pub(super) fn read_features(&self, row: usize, out: &mut [f64]) {
        out[0] = 1.0;
        self.given.x.read(self.given_index(row), &mut out[1..]);
    }

    /// Fills `out` with a column of X.
    pub(crate) fn read_column(&self, feature: usize, out: &mut [f64]) {
        let Some(kept) = &self.kept else {
            return self.given.x_transposed.read(feature, out);
        };
        let mut all = vec![0.0; self.given_rows()];
        self.given.x_transposed.read(feature, &mut all);
        for (slot, &index) in out.iter_mut().zip(kept) {
            *slot = all[index];
        }
    }

    /// Returns the weight of a row, which is 1 if the user gave none.
    pub(super) fn weight(&self, row: usize) -> f64 {
        let weights = self.given.weights.as_ref();
        weights.map_or(1.0, |weights| (weights.at)(self.given_index(row)))
    }

    /// Returns the square root of a row's weight, divided by the power of two that brings all such
    /// roots of the table into (0, 1].
    ///
    /// Weighted least squares is plain least squares on rows that are multiplied by this.
    pub(crate) fn weight_root(&self, row: usize, ranges: &ColumnRanges) -> f64 {
        times_power_of_two(self.weight(row).sqrt(), -ranges.weight_root_exponent())
    }

    pub(crate) fn has_clusters(&self) -> bool {
        self.given.clusters.is_some()
    }

    /// Returns the user's label for the cluster of a row, or `None` if the rows have no clusters.
    pub(crate) fn cluster(&self, row: usize) -> Option<u64> {
        Some((self.given.clusters.as_ref()?.at)(self.given_index(row)))
    }

    /// Returns the range and mean of each column, or an error that names a value that is not
    /// finite. The batch must have a row.
    pub(crate) fn ranges(&self) -> Result<&ColumnRanges> {
        let ranges = self.ranges.get_or_init(|| self.find_ranges());
        ranges.as_ref().map_err(Error::clone)
    }

    fn find_ranges(&self) -> Result<ColumnRanges> {
        let columns = column_ranges(&self).map_err(|NotFinite { row, column, value }| {
            let row = self.row_number(row);
            let (array, index) = match column.checked_sub(1 + self.features) {
                None => ("x", vec![row, column - 1]),
                Some(_) if self.targets == 1 => ("y", vec![row]),
                Some(target) => ("y", vec![row, target]),
            };
            Error::NotFinite {
                array,
                index,
                value,
            }
        })?;
        let max_weight = |weights: &RowValues<f64>| weights.iter().fold(0.0, f64::max);
        Ok(ColumnRanges {
            rows: self.rows(),
            columns,
            targets: self.targets,
            max_weight: self.given.weights.as_ref().map(max_weight),
            input_bits: self.bits(),
        })
    }

    /// Returns each column's weighted mean minus the centre of its scale, in the user's units.
    pub(crate) fn mean_offsets(&self, scales: &[Scale], ranges: &ColumnRanges) -> Vec<f64> {
        let total_weight: f64 = (0..self.rows())
            .map(|row| self.weight_root(row, ranges).powi(2))
            .sum();
        column_sums((self.rows(), self.width()), |row, values| {
            self.read(row, values);
            let fraction = self.weight_root(row, ranges).powi(2) / total_weight;
            for (value, scale) in values.iter_mut().zip(scales) {
                *value = (*value - scale.centre) * fraction;
            }
        })
    }
}

/// Sums the rows that `read` produces, in parallel. The order of the additions does not depend on
/// the number of threads, so neither do the bits of the result.
pub(crate) fn column_sums(
    (rows, columns): (usize, usize),
    read: impl Fn(usize, &mut [f64]) + Sync,
) -> Vec<f64> {
    /// The rows are cut into this many chunks: enough to keep many cores busy, and few enough that
    /// the chunks' sums take little memory.
    const CHUNKS: usize = 32;
    let add = |sums: &mut [f64], terms: &[f64]| {
        (sums.iter_mut().zip(terms)).for_each(|(sum, term)| *sum += term)
    };
    let sum_chunk = |chunk: usize| {
        let mut sums = vec![0.0; columns];
        let mut values = vec![0.0; columns];
        for row in chunk * rows / CHUNKS..(chunk + 1) * rows / CHUNKS {
            read(row, &mut values);
            add(&mut sums, &values);
        }
        sums
    };
    let chunks: Vec<_> = (0..CHUNKS).into_par_iter().map(sum_chunk).collect();
    let mut sums = vec![0.0; columns];
    chunks.iter().for_each(|chunk| add(&mut sums, chunk));
    sums
}
