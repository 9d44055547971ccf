//! The user's arrays as rows of numbers, whatever their type and strides.

use ndarray::{ArrayView1, ArrayView2, ArrayView3, Axis};
use rayon::prelude::*;

use crate::device::Shape;
use crate::simd::prefetch_line;

/// Of a row, a page's worth. In a longer one the hardware's own prefetcher gets going.
const PREFETCHED_LINES: usize = 64;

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

/// The types of input: `f32` and `f64`.
pub trait Float: sealed::Sealed + Copy + Into<f64> + Send + Sync + 'static {}
impl Float for f32 {}
impl Float for f64 {}

pub(crate) trait Table: Sync {
    fn shape(&self) -> Shape;

    /// The significant bits of the type that the numbers came in.
    fn bits(&self) -> u32;

    /// Fills `out` with one row.
    fn read(&self, row: usize, out: &mut [f64]);

    /// Fills `out` from one row, beginning at column `first`. A table whose columns are cut should
    /// do better than this.
    fn read_from(&self, row: usize, first: usize, out: &mut [f64]) {
        if out.len() == self.shape().1 {
            return self.read(row, out);
        }
        let mut whole = vec![0.0; self.shape().1];
        self.read(row, &mut whole);
        out.copy_from_slice(&whole[first..][..out.len()]);
    }
}

impl<T: Table + ?Sized> Table for &T {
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

fn widen<T: Float>(row: ArrayView1<T>, first: usize, out: &mut [f64]) {
    match row.as_slice() {
        Some(values) => {
            (out.iter_mut().zip(&values[first..])).for_each(|(slot, &value)| *slot = value.into());
        }
        None => (out.iter_mut().zip(first..)).for_each(|(slot, at)| *slot = row[at].into()),
    }
}

impl<T: Float> Table for ArrayView2<'_, T> {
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
        widen(self.row(row), first, out);
        // The next row then comes from memory while this one is worked on.
        let next = (row + 1 < self.nrows()).then(|| self.row(row + 1));
        if let Some(next) = next.as_ref().and_then(|it| it.as_slice()) {
            let lines = (first..first + out.len()).step_by(64 / size_of::<T>());
            lines
                .take(PREFETCHED_LINES)
                .for_each(|at| prefetch_line(next, at));
        }
    }
}

/// Blocks, one below the other.
impl<T: Float> Table for ArrayView3<'_, T> {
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
        widen(
            self.index_axis(Axis(0), row / rows).row(row % rows),
            first,
            out,
        );
    }
}

/// The rows that a thread takes at a time. They don't depend on the threads, and so no sum does.
pub(super) fn band_rows((rows, columns): Shape) -> usize {
    rows.div_ceil(64).max((1usize << 16).div_ceil(columns))
}

/// What `of_band` makes of each band of these rows, in order. It is lent room for one row.
pub(crate) fn in_bands<T: Send>(
    table: &dyn Table,
    rows: std::ops::Range<usize>,
    of_band: impl Fn(std::ops::Range<usize>, &mut [f64]) -> T + Sync,
) -> Vec<T> {
    let columns = table.shape().1;
    let band = band_rows((rows.len(), columns));
    let of_index = |index: usize| {
        let first = rows.start + index * band;
        of_band(first..rows.end.min(first + band), &mut vec![0.0; columns])
    };
    (0..rows.len().div_ceil(band))
        .into_par_iter()
        .map(of_index)
        .collect()
}

/// A NaN or an infinity, and its place.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct NotFinite {
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

pub(crate) fn first_not_finite(table: &dyn Table) -> Option<NotFinite> {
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
