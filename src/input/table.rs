//! Reads the user's arrays as rows of `f64`, whatever their element type and strides.
//!
//! Passes over a table run in parallel on *bands*, which are ranges of consecutive rows.

use ndarray::{ArrayView1, ArrayView2, ArrayView3, Axis};
use rayon::prelude::*;

use crate::device::Shape;
use crate::simd::prefetch_line;

/// This many cache lines, 4 KiB, are prefetched from the next row. In a longer row the hardware's
/// own prefetcher takes over.
const MAX_PREFETCHED_LINES: usize = 64;

mod sealed {
    pub trait Sealed {
        const BITS: u32;
    }
    impl Sealed for f32 {
        const BITS: u32 = f32::MANTISSA_DIGITS;
    }
    impl Sealed for f64 {
        const BITS: u32 = f64::MANTISSA_DIGITS;
    }
}

/// The element types that an input array may have: `f32` and `f64`.
pub trait Float: sealed::Sealed + Copy + Into<f64> + Send + Sync + 'static {}
impl Float for f32 {}
impl Float for f64 {}

/// A matrix of numbers that can be read one row at a time, from any thread.
pub(crate) trait RowSource: Sync {
    /// Returns the numbers of rows and of columns.
    fn shape(&self) -> Shape;

    /// Returns the number of significant bits in the type that the numbers came in.
    fn bits(&self) -> u32;

    /// Fills `out` with one row.
    fn read(&self, row: usize, out: &mut [f64]);

    /// Fills `out` from one row, beginning at column `first`.
    ///
    /// This default reads the whole row. A table that is often read in ranges of columns should
    /// override it.
    fn read_from(&self, row: usize, first: usize, out: &mut [f64]) {
        if out.len() == self.shape().1 {
            return self.read(row, out);
        }
        let mut whole = vec![0.0; self.shape().1];
        self.read(row, &mut whole);
        out.copy_from_slice(&whole[first..][..out.len()]);
    }
}

impl<T: RowSource + ?Sized> RowSource for &T {
    fn shape(&self) -> Shape {
        T::shape(self)
    }

    fn bits(&self) -> u32 {
        T::bits(self)
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        T::read(self, row, out);
    }

    fn read_from(&self, row: usize, first: usize, out: &mut [f64]) {
        T::read_from(self, row, first, out);
    }
}

/// Fills `out` with the entries of `row` from index `first` on.
fn copy_as_f64<T: Float>(row: ArrayView1<T>, first: usize, out: &mut [f64]) {
    match row.as_slice() {
        Some(values) => {
            (out.iter_mut().zip(&values[first..])).for_each(|(slot, &value)| *slot = value.into());
        }
        None => (out.iter_mut().zip(first..)).for_each(|(slot, at)| *slot = row[at].into()),
    }
}

impl<T: Float> RowSource for ArrayView2<'_, T> {
    fn shape(&self) -> Shape {
        self.dim()
    }

    fn bits(&self) -> u32 {
        T::BITS
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        self.read_from(row, 0, out);
    }

    fn read_from(&self, row: usize, first: usize, out: &mut [f64]) {
        copy_as_f64(self.row(row), first, out);
        // Prefetch the next row, so that it arrives from memory while the caller works on this one.
        let next = (row + 1 < self.nrows()).then(|| self.row(row + 1));
        if let Some(next) = next.as_ref().and_then(|it| it.as_slice()) {
            let lines = (first..first + out.len()).step_by(64 / size_of::<T>());
            lines
                .take(MAX_PREFETCHED_LINES)
                .for_each(|at| prefetch_line(next, at));
        }
    }
}

/// A list of matrices is read as one table, with each matrix below the one before.
impl<T: Float> RowSource for ArrayView3<'_, T> {
    fn shape(&self) -> Shape {
        let (count, rows, columns) = self.dim();
        (count * rows, columns)
    }

    fn bits(&self) -> u32 {
        T::BITS
    }

    fn read(&self, row: usize, out: &mut [f64]) {
        self.read_from(row, 0, out);
    }

    fn read_from(&self, row: usize, first: usize, out: &mut [f64]) {
        let rows = self.dim().1;
        copy_as_f64(
            self.index_axis(Axis(0), row / rows).row(row % rows),
            first,
            out,
        );
    }
}

/// Returns the number of rows in a band, which one thread takes at a time.
///
/// There are at most 64 bands, and each but the last has at least 2¹⁶ entries so that it is worth a
/// task. The size does not depend on the number of threads, so neither does the rounding of any
/// sum.
pub(super) fn band_rows((rows, columns): Shape) -> usize {
    rows.div_ceil(64).max((1usize << 16).div_ceil(columns))
}

/// Calls `process_band` on each band of `rows` in parallel, and returns the results in order. The
/// closure gets the band's rows and a scratch buffer for one row.
pub(crate) fn in_bands<T: Send>(
    table: &dyn RowSource,
    rows: std::ops::Range<usize>,
    process_band: impl Fn(std::ops::Range<usize>, &mut [f64]) -> T + Sync,
) -> Vec<T> {
    let columns = table.shape().1;
    let band = band_rows((rows.len(), columns));
    let of_index = |index: usize| {
        let first = rows.start + index * band;
        process_band(first..rows.end.min(first + band), &mut vec![0.0; columns])
    };
    (0..rows.len().div_ceil(band))
        .into_par_iter()
        .map(of_index)
        .collect()
}

/// A NaN or an infinity, and its position in a table.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct NotFinite {
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

/// Returns the first entry, row by row, that is NaN or infinite.
pub(crate) fn first_not_finite(table: &dyn RowSource) -> Option<NotFinite> {
    let found = in_bands(table, 0..table.shape().0, |mut rows, values| {
        rows.find_map(|row| {
            table.read(row, values);
            // With no early exit, this loop vectorizes.
            if values
                .iter()
                .fold(true, |all, value| all & value.is_finite())
            {
                return None;
            }
            let column = values.iter().position(|value| !value.is_finite())?;
            let value = values[column];
            Some(NotFinite { row, column, value })
        })
    });
    found.into_iter().flatten().next()
}
