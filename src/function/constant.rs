//! The constant matrices in a function, which workers see in the clear.
//!
//! A repeated row and an identity matrix are stored compactly. They are expanded to their full size
//! only on a worker's device, after the job has been found to fit in memory.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use crate::device::Shape;
use crate::error::{Error, Result};
use crate::field::{exponent_above, lowest_bit};

/// A constant matrix, with the bounds that say how many bits exact arithmetic on it needs.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Constant {
    pub shape: Shape,
    entries: Entries,
    /// Every entry is a multiple of `2^lowest_bit`.
    pub(super) lowest_bit: i32,
    /// Every entry is at most `2^magnitude` in absolute value.
    pub(super) magnitude: i32,
}

/// How the entries of a constant are stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
enum Entries {
    /// These values fill the matrix row by row, and start again when they run out.
    Cycle(Arc<[f64]>),
    Identity,
}

impl Constant {
    /// Copies a matrix. Entries that are not finite are left out of the bounds, and are refused
    /// later, by [`Self::check`].
    pub(super) fn new(matrix: ArrayView2<f64>) -> Self {
        let values: Arc<[f64]> = matrix.iter().copied().collect();
        let nonzero = || (values.iter().copied()).filter(|&it| it != 0.0 && it.is_finite());
        Self {
            shape: matrix.dim(),
            lowest_bit: nonzero().map(lowest_bit).min().unwrap_or(0),
            magnitude: nonzero().map(exponent_above).max().unwrap_or(0),
            entries: Entries::Cycle(values),
        }
    }

    pub(super) fn ones(shape: Shape) -> Self {
        Self::new(ndarray::aview2(&[[1.0]])).repeated_to(shape)
    }

    pub(super) fn identity(size: usize) -> Self {
        Self {
            entries: Entries::Identity,
            ..Self::ones((size, size))
        }
    }

    /// Returns whether this is a single row or number that can be repeated to fill a matrix of this
    /// shape.
    pub(super) fn is_row_of(&self, (_, columns): Shape) -> bool {
        self.shape == (1, columns) || self.shape == (1, 1)
    }

    /// Returns the matrix of this shape that repeats the entries.
    pub(super) fn repeated_to(&self, shape: Shape) -> Self {
        Self {
            shape,
            ..self.clone()
        }
    }

    /// Refuses a matrix that is empty, or has an entry that is not finite.
    pub(super) fn check(&self) -> Result<()> {
        let Entries::Cycle(values) = &self.entries else {
            return Ok(());
        };
        if values.is_empty() || self.shape.1 == 0 {
            return Err(Error::EmptyInput {
                shape: vec![self.shape.0, self.shape.1],
            });
        }
        match values.iter().position(|value| !value.is_finite()) {
            Some(at) => Err(Error::NotFinite {
                array: "a constant of the function",
                index: vec![at / self.shape.1, at % self.shape.1],
                value: values[at],
            }),
            None => Ok(()),
        }
    }

    /// Returns the entries of one row.
    pub(crate) fn row(&self, row: usize) -> impl Iterator<Item = f64> {
        let columns = self.shape.1;
        let entries = &self.entries;
        let mut at = match entries {
            Entries::Cycle(values) => row * columns % values.len(),
            Entries::Identity => 0,
        };
        (0..columns).map(move |column| match entries {
            Entries::Cycle(values) => {
                let value = values[at];
                at = if at + 1 == values.len() { 0 } else { at + 1 };
                value
            }
            Entries::Identity => f64::from(row == column),
        })
    }

    /// Returns the single row that the matrix repeats if it is stored that way, and otherwise the
    /// whole matrix.
    pub(crate) fn distinct_rows(&self) -> Array2<f64> {
        let rows = match &self.entries {
            Entries::Cycle(values) if self.shape.1.is_multiple_of(values.len()) => 1,
            _ => self.shape.0,
        };
        let mut array = Array2::zeros((rows, self.shape.1));
        for (index, row) in array.rows_mut().into_iter().enumerate() {
            (row.into_iter().zip(self.row(index))).for_each(|(slot, value)| *slot = value);
        }
        array
    }
}
