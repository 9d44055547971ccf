//! Finds the powers of two by which rows and columns are scaled into [−1, 1].
//!
//! The *exponent* of a value here is the least e with `|value| <= 2^e`. Dividing by that power of
//! two is exact, and can be undone on the result.

use std::ops::Range;

use super::table::{RowSource, in_bands};

/// The exponent that is stored for a row or a column of zeros. It is so low that whatever is
/// decoded for them scales back to zero, even beside the largest other scales, yet a sum of a few
/// still fits an `i16`.
pub(super) const EXPONENT_OF_ZERO: i16 = -8000;

/// Returns the least `e >= -1022` with `|value| <= 2^e`, in a form that vectorizes.
///
/// For zero it returns an exponent so low that no other scale can make up for it.
#[inline(always)]
pub(super) fn exponent_of(value: f64) -> i32 {
    // Subtracting 1 from the bits lowers the exponent field only for an exact power of two. The
    // field's bias is 1023, and subtracting only 1022 rounds the value up to the next power.
    let below = value.abs().to_bits().wrapping_sub(1);
    if value == 0.0 {
        -(1 << 20)
    } else {
        (below >> 52) as i32 - 1022
    }
}

/// Converts an exponent to an `i16` for storage, raising that of zero to [`EXPONENT_OF_ZERO`].
pub(super) fn stored_exponent(exponent: i32) -> i16 {
    exponent.max(EXPONENT_OF_ZERO.into()) as i16
}

/// Returns the exponent of each row's largest entry, after each column `j` is divided by
/// `2^columns[j]`.
pub(crate) fn row_exponents(table: &dyn RowSource, columns: &[i16]) -> Vec<i16> {
    let bands = in_bands(table, 0..table.shape().0, |rows, values| {
        let of_row = |row| {
            table.read(row, values);
            let exponents = values.iter().zip(columns);
            let exponents = exponents.map(|(&value, &scale)| exponent_of(value) - i32::from(scale));
            stored_exponent(exponents.fold(i32::MIN, i32::max))
        };
        rows.map(of_row).collect::<Vec<_>>()
    });
    bands.concat()
}

/// Returns, for each row, the mean exponent of its entries that are not zero. A row of zeros gets
/// [`EXPONENT_OF_ZERO`].
pub(crate) fn typical_row_exponents(table: &dyn RowSource) -> Vec<i16> {
    let bands = in_bands(table, 0..table.shape().0, |rows, values| {
        let of_row = |row| {
            table.read(row, values);
            let nonzero = values.iter().filter(|&&value| value != 0.0);
            let sum: i64 = nonzero.clone().map(|&it| i64::from(exponent_of(it))).sum();
            (sum.checked_div_euclid(nonzero.count() as i64))
                .map_or(EXPONENT_OF_ZERO, |mean| mean as i16)
        };
        rows.map(of_row).collect::<Vec<_>>()
    });
    bands.concat()
}

/// Returns the exponent of each column's largest entry within `rows`. Unless `scales` is empty,
/// each row `i` is first divided by `2^scales[i]`.
pub(crate) fn column_exponents(
    table: &dyn RowSource,
    rows: Range<usize>,
    scales: &[i16],
) -> Vec<i16> {
    let bands = in_bands(table, rows, |rows, values| {
        let mut largest = vec![i32::MIN; values.len()];
        for row in rows {
            table.read(row, values);
            let scale = scales.get(row).map_or(0, |&scale| i32::from(scale));
            for (largest, &value) in largest.iter_mut().zip(&*values) {
                *largest = (exponent_of(value) - scale).max(*largest);
            }
        }
        largest
    });
    let of_column =
        |at: usize| stored_exponent(bands.iter().map(|band| band[at]).fold(i32::MIN, i32::max));
    (0..table.shape().1).map(of_column).collect()
}

/// The powers of two that take a decoded matrix back to the user's units. An entry's exponent is
/// the sum of its row's, its column's and its own.
#[derive(Debug, Clone)]
pub(crate) struct Exponents {
    pub rows: Vec<i64>,
    pub columns: Vec<i64>,
    /// The entries' own exponents, row by row. It is empty if they have none.
    pub entries: Vec<i64>,
}

impl Exponents {
    /// Returns the total exponent of one entry.
    #[inline(always)]
    pub(crate) fn at(&self, row: usize, column: usize) -> i64 {
        let own = self.entries.get(row * self.columns.len() + column);
        self.rows[row] + self.columns[column] + own.copied().unwrap_or(0)
    }
}
