//! The range of each column's numbers, gathered in one vectorized pass.

use ndarray::ArrayView2;

use crate::input::update_ranges;
use crate::simd::vectorized;

/// The least and the greatest number of each column, and whether all its cells are finite numbers.
#[derive(Clone)]
pub struct ColumnRanges {
    least: Vec<f64>,
    greatest: Vec<f64>,
    /// The sum of each cell times 0, which is NaN after any cell that is not finite.
    zero_or_nan: Vec<f64>,
}

impl ColumnRanges {
    /// Returns the ranges of `width` columns with no rows.
    pub fn new(width: usize) -> Self {
        Self {
            least: vec![f64::INFINITY; width],
            greatest: vec![f64::NEG_INFINITY; width],
            zero_or_nan: vec![0.0; width],
        }
    }

    /// Returns the ranges of a batch of rows.
    pub fn of(cells: ArrayView2<f64>) -> Self {
        let mut ranges = Self::new(cells.ncols());
        let cells = cells.as_standard_layout();
        let cells = cells.as_slice().expect("the layout is standard");
        let Self {
            least,
            greatest,
            zero_or_nan,
        } = &mut ranges;
        vectorized(
            #[inline(always)]
            || {
                for row in cells.chunks_exact(least.len()) {
                    update_ranges(row, 0.0, least, greatest, zero_or_nan);
                }
            },
        );
        ranges
    }

    /// Widens the ranges to cover those of further rows.
    pub fn extend(&mut self, more: &Self) {
        for position in 0..self.least.len() {
            self.least[position] = self.least[position].min(more.least[position]);
            self.greatest[position] = self.greatest[position].max(more.greatest[position]);
            self.zero_or_nan[position] += more.zero_or_nan[position];
        }
    }

    /// Whether a column has only finite numbers, and so no word or missing value.
    pub fn is_finite(&self, position: usize) -> bool {
        self.zero_or_nan[position] == 0.0
    }

    /// Returns the least and the greatest number of a column.
    pub fn ends(&self, position: usize) -> [f64; 2] {
        [self.least[position], self.greatest[position]]
    }
}
