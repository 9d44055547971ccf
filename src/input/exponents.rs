//! Powers of two above the entries of rows and columns.

use std::ops::Range;

use super::table::{Table, in_bands};

/// The exponent of zeros. Whatever is decoded for them scales back to zero, even beside the largest
/// other scales, and sums of a few still fit an `i16`.
pub(super) const OF_ZERO: i16 = -8000;

/// The least `e >= -1022` with `|value| <= 2^e`, in a form that vectorizes. Zero's is so low that no
/// other scale makes up for it.
#[inline(always)]
pub(super) fn exponent_of(value: f64) -> i32 {
    // One step down takes an exact power of two into the binade below.
    let below = value.abs().to_bits().wrapping_sub(1);
    if value == 0.0 {
        -(1 << 20)
    } else {
        (below >> 52) as i32 - 1022
    }
}

pub(super) fn narrowed(exponent: i32) -> i16 {
    exponent.max(OF_ZERO.into()) as i16
}

/// For each row, the exponent of its largest entry after the columns are divided by `2^columns`.
pub(crate) fn row_exponents(table: &dyn Table, columns: &[i16]) -> Vec<i16> {
    let bands = in_bands(table, 0..table.shape().0, |rows, values| {
        let of_row = |row| {
            table.read(row, values);
            let exponents = values.iter().zip(columns);
            let exponents = exponents.map(|(&value, &scale)| exponent_of(value) - i32::from(scale));
            narrowed(exponents.fold(i32::MIN, i32::max))
        };
        rows.map(of_row).collect::<Vec<_>>()
    });
    bands.concat()
}

/// For each row, the mean exponent of its entries that are not zero.
pub(crate) fn typical_row_exponents(table: &dyn Table) -> Vec<i16> {
    let bands = in_bands(table, 0..table.shape().0, |rows, values| {
        let of_row = |row| {
            table.read(row, values);
            let nonzero = values.iter().filter(|&&value| value != 0.0);
            let sum: i64 = nonzero.clone().map(|&it| i64::from(exponent_of(it))).sum();
            (sum.checked_div_euclid(nonzero.count() as i64)).map_or(OF_ZERO, |mean| mean as i16)
        };
        rows.map(of_row).collect::<Vec<_>>()
    });
    bands.concat()
}

/// For each column, the exponent of its largest entry in some rows. Those are first divided by
/// `2^scales`, unless that is empty.
pub(crate) fn column_exponents(table: &dyn Table, rows: Range<usize>, scales: &[i16]) -> Vec<i16> {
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
        |at: usize| narrowed(bands.iter().map(|band| band[at]).fold(i32::MIN, i32::max));
    (0..table.shape().1).map(of_column).collect()
}

/// The power of two that takes each entry of a decoded part back to the user's units.
#[derive(Debug, Clone)]
pub(crate) struct Exponents {
    pub rows: Vec<i64>,
    pub columns: Vec<i64>,
    /// Row by row, or empty if no entry has a scale of its own.
    pub entries: Vec<i64>,
}

impl Exponents {
    #[inline(always)]
    pub(crate) fn at(&self, row: usize, column: usize) -> i64 {
        let own = self.entries.get(row * self.columns.len() + column);
        self.rows[row] + self.columns[column] + own.copied().unwrap_or(0)
    }
}
