//! Ranges.

use ndarray::ArrayView2;

use crate::input::note_row;
use crate::simd::vectorized;

/// The least and the greatest number of each column, and whether it has any other cell.
#[derive(Clone)]
pub struct Ranges {
    least: Vec<f64>,
    greatest: Vec<f64>,
    /// The sum of each cell times 0, which is NaN after any cell that is not finite.
    poison: Vec<f64>,
}

impl Ranges {
    pub fn new(width: usize) -> Self {
        Self {
            least: vec![f64::INFINITY; width],
            greatest: vec![f64::NEG_INFINITY; width],
            poison: vec![0.0; width],
        }
    }

    pub fn of(cells: ArrayView2<f64>) -> Self {
        let mut ranges = Self::new(cells.ncols());
        let cells = cells.as_standard_layout();
        let cells = cells.as_slice().expect("the layout is standard");
        let Self {
            least,
            greatest,
            poison,
        } = &mut ranges;
        vectorized(
            #[inline(always)]
            || {
                for row in cells.chunks_exact(least.len()) {
                    note_row(row, 0.0, least, greatest, poison);
                }
            },
        );
        ranges
    }

    pub fn extend(&mut self, more: &Self) {
        for position in 0..self.least.len() {
            self.least[position] = self.least[position].min(more.least[position]);
            self.greatest[position] = self.greatest[position].max(more.greatest[position]);
            self.poison[position] += more.poison[position];
        }
    }

    pub fn is_finite(&self, position: usize) -> bool {
        self.poison[position] == 0.0
    }

    /// Returns the least and the greatest number of a column.
    pub fn ends(&self, position: usize) -> [f64; 2] {
        [self.least[position], self.greatest[position]]
    }
}
