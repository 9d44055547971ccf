//! The lower triangle of a symmetric matrix, stored row by row.
//!
//! A Gram matrix is symmetric, so shares and results hold only this half of it.

/// The number of entries in the triangle of a matrix with `size` rows.
pub(crate) fn length(size: usize) -> usize {
    size * (size + 1) / 2
}

/// The row and the column of each entry, in the stored order.
pub(crate) fn places(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|row| (0..=row).map(move |column| (row, column)))
}

/// The index in the triangle of an entry from either half of the matrix.
pub(crate) fn index(row: usize, column: usize) -> usize {
    length(row.max(column)) + row.min(column)
}
