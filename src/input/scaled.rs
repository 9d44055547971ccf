//! A table together with the scales that bring its values into [−1, 1].
//!
//! A scale is a power of two, stored as its exponent, and a scaled value is called a *unit*. The
//! table is never copied: a [`Block`] reads one rectangle of it, its *window*, and scales the
//! values on the way. All blocks of an input have the same shape, so those at the table's edge are
//! padded with zeros. Padding has the exponent [`EXPONENT_OF_ZERO`], which is so low that whatever
//! is decoded there scales back to zero.
//!
//! Some jobs leave their inputs unscaled. Such a table has empty [`Scales`], so its units are its
//! own values, and need not lie in [−1, 1].

use serde::{Deserialize, Serialize};

use super::exponents::{EXPONENT_OF_ZERO, exponent_of, stored_exponent};
use super::ranges::Scale;
use super::table::RowSource;
use crate::device::{Shape, Units};
use crate::layout::Window;
use crate::simd::vectorized;

/// Which of an input's scales carry over to the result, and must be undone there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
pub(crate) enum ResultScaling {
    /// All columns of a block have the same scale, which applies to the whole result.
    #[default]
    Whole,
    /// Each row's scale applies to that row of the result. If the columns have scales too, they
    /// cancel against those of another input.
    Rows,
    /// Each column's scale applies to that column of the result.
    Columns,
    /// Each entry has its own scale, which is computed from the entry and not stored.
    Entries,
}

/// The scales of a table. A value is `centre + unit · 2^(row's exponent + column's exponent)`. An
/// empty list means that all its exponents or centres are 0.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Scales {
    /// How far the scales reach into the result: to all of it, or to a row, column or entry each.
    pub reach: ResultScaling,
    /// The exponent of each row.
    pub rows: Vec<i16>,
    /// The exponent of each column. If the table stacks several of the user's matrices, each matrix
    /// has its own exponents, and they follow one another here.
    pub columns: Vec<i16>,
    /// The centre of each column. Centres are ignored if the rows or the entries have exponents.
    pub centres: Vec<f64>,
}

/// A table whose values are divided by their scales as they are read.
pub(crate) struct ScaledTable<'a> {
    pub table: Box<dyn RowSource + Send + 'a>,
    pub scales: Scales,
    /// The largest magnitude in each column, if the table is not scaled, and otherwise empty. In
    /// floats, the random masks that hide the values from workers must span this range. So that it
    /// is masked too, a column of zeros has the other columns' largest magnitude.
    pub magnitudes: Vec<f64>,
}

impl<'a> ScaledTable<'a> {
    /// Pairs a table with scales of any kind.
    pub(crate) fn with(table: impl RowSource + Send + 'a, scales: Scales) -> Self {
        Self {
            table: Box::new(table),
            scales,
            magnitudes: Vec::new(),
        }
    }

    /// Pairs a table with a centre and a scale for each column.
    pub(crate) fn new(table: impl RowSource + Send + 'a, columns: &[Scale]) -> Self {
        let scales = Scales {
            reach: ResultScaling::Columns,
            rows: Vec::new(),
            columns: columns
                .iter()
                .map(|it| stored_exponent(it.exponent))
                .collect(),
            centres: columns.iter().map(|it| it.centre).collect(),
        };
        Self::with(table, scales)
    }

    pub(crate) fn shape(&self) -> Shape {
        self.table.shape()
    }

    /// Returns the whole table as one block. The table must not be a stack of several matrices with
    /// scales of their own.
    pub(crate) fn whole(&self) -> Block<'_> {
        self.block(Window::whole(self.shape()))
    }

    /// Returns the block that reads this window. In a stack of matrices with scales of their own,
    /// the window must lie within one matrix.
    pub(crate) fn block(&self, window: Window) -> Block<'_> {
        let (rows, width) = self.shape();
        let all_exponents = &self.scales.columns;
        // There are `width` exponents for each stacked matrix, and the matrices are equally tall.
        let mut columns = match all_exponents.len() / width {
            0 => vec![0; window.columns.len()],
            matrices => {
                let first = window.rows.start / (rows / matrices) * width;
                all_exponents[first..][window.columns.clone()].to_vec()
            }
        };
        let factors = [0, 1].map(|half| {
            columns
                .iter()
                .map(|&it| reciprocal_factors(it.into())[half])
                .collect()
        });
        let centres = match self.scales.centres.get(window.columns.clone()) {
            Some(centres) => centres.to_vec(),
            None => vec![0.0; columns.len()],
        };
        columns.resize(window.shape.1, EXPONENT_OF_ZERO);
        Block {
            input: self,
            window,
            columns,
            centres,
            factors,
        }
    }
}

/// Returns two floats whose product is `2^-exponent`, which may itself be beyond the range of a
/// float.
#[inline(always)]
fn reciprocal_factors(exponent: i32) -> [f64; 2] {
    // Each factor must be a normal float, within 2^±1022. Beyond that the value is zero, or becomes
    // zero either way.
    let exponent = exponent.clamp(-2044, 2044);
    // This builds `2^-exponent` from its bits: an `f64` has an exponent bias of 1023, above 52 bits
    // of mantissa.
    let power = |exponent: i32| f64::from_bits(((1023 - exponent) as u64) << 52);
    [power(exponent >> 1), power(exponent - (exponent >> 1))]
}

/// A rectangle of a scaled table, padded with zeros to the window's shape.
pub(crate) struct Block<'a> {
    input: &'a ScaledTable<'a>,
    pub window: Window,
    /// The exponent of each column's scale (not its values), including the columns of padding.
    pub columns: Vec<i16>,
    centres: Vec<f64>,
    /// Multiplying a column by both of its factors divides it by its scale.
    factors: [Vec<f64>; 2],
}

impl Block<'_> {
    /// Returns which of the input's scales carry over to the result.
    pub(crate) fn reach(&self) -> ResultScaling {
        self.input.scales.reach
    }

    /// Returns the exponent of one of the block's rows, which may be padding.
    pub(crate) fn row_exponent(&self, row: usize) -> i16 {
        let rows = &self.input.scales.rows;
        match row < self.window.rows.len() {
            true => rows.get(self.window.rows.start + row).copied().unwrap_or(0),
            false => EXPONENT_OF_ZERO,
        }
    }

    /// Returns the exponent of each entry, row by row, for [`ResultScaling::Entries`].
    pub(crate) fn entry_exponents(&self) -> Vec<i16> {
        let (rows, columns) = self.window.shape;
        let mut exponents = Vec::with_capacity(rows * columns);
        let mut values = vec![0.0; columns];
        for row in 0..rows {
            self.read_values(row, &mut values);
            exponents.extend(
                values
                    .iter()
                    .map(|&value| stored_exponent(exponent_of(value))),
            );
        }
        exponents
    }

    /// Fills `out` with one row of unscaled values and its padding, and returns the part before the
    /// padding.
    #[inline(always)]
    pub(crate) fn read_values<'o>(&self, row: usize, out: &'o mut [f64]) -> &'o mut [f64] {
        let Window { rows, columns, .. } = &self.window;
        let width = if row < rows.len() { columns.len() } else { 0 };
        let (values, padding) = out.split_at_mut(width);
        padding.fill(0.0);
        if width > 0 {
            (self.input.table).read_from(rows.start + row, columns.start, values);
        }
        values
    }

    /// Turns the values of a row into units, in place.
    #[inline(always)]
    pub(crate) fn scale(&self, row: usize, values: &mut [f64]) {
        let divide = |value: &mut f64, exponent: i32| {
            let [first, second] = reciprocal_factors(exponent);
            *value = *value * first * second;
        };
        if self.reach() == ResultScaling::Entries {
            (values.iter_mut()).for_each(|value| divide(value, exponent_of(*value)));
        } else if self.input.scales.rows.is_empty() {
            let factors = self.factors[0].iter().zip(&self.factors[1]);
            for ((value, centre), (first, second)) in
                values.iter_mut().zip(&self.centres).zip(factors)
            {
                *value = (*value - centre) * first * second;
            }
        } else {
            let row_exponent = i32::from(self.row_exponent(row));
            for (value, &column) in values.iter_mut().zip(&self.columns) {
                divide(value, row_exponent + i32::from(column));
            }
        }
    }
}

impl Units for Block<'_> {
    fn shape(&self) -> Shape {
        self.window.shape
    }

    fn read(&self, first: usize, out: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (row, out) in (first..).zip(out.chunks_exact_mut(self.window.shape.1)) {
                    self.scale(row, self.read_values(row, out));
                }
            },
        );
    }
}
