//! Arrays of floats, owned or mapped from a file.

use memmap2::MmapMut;
use ndarray::{Array2, ArrayView2, ArrayViewD, IxDyn, ShapeBuilder};
use rayon::prelude::*;

/// The float types that arrays are held in.
pub trait Value: bytemuck::Pod + Into<f64> + Send + Sync {}

impl Value for f32 {}

impl Value for f64 {}

/// An array in the float type that it came in.
pub enum Array {
    F32(Dense<f32>),
    F64(Dense<f64>),
}

/// Evaluates `$body` with `$dense` bound to the typed array inside `$array`.
macro_rules! typed {
    ($array:expr, $dense:ident => $body:expr) => {
        match $array {
            $crate::io::table::array::Array::F32($dense) => $body,
            $crate::io::table::array::Array::F64($dense) => $body,
        }
    };
}
pub(crate) use typed;

impl Array {
    pub fn shape(&self) -> &[usize] {
        typed!(self, dense => &dense.shape)
    }
}

/// The memory that holds an array's values.
pub enum Store<T> {
    Owned(Vec<T>),
    /// A private mapping, aligned for `T`: a write copies its page and never reaches the file.
    Mapped(MmapMut),
}

/// An array of contiguous values, whose number is the product of the shape.
pub struct Dense<T> {
    pub store: Store<T>,
    pub shape: Vec<usize>,
    /// Whether the values are stored column by column (Fortran order).
    pub fortran: bool,
}

const SHAPE_MATCHES: &str = "the store holds as many values as the shape";

impl<T: Value> Dense<T> {
    /// Makes a table of `values` that are given row by row.
    pub fn from_rows(values: Vec<T>, width: usize) -> Self {
        Self {
            shape: vec![values.len() / width, width],
            store: Store::Owned(values),
            fortran: false,
        }
    }

    pub fn values(&self) -> &[T] {
        match &self.store {
            Store::Owned(values) => values,
            Store::Mapped(bytes) => bytemuck::cast_slice(bytes),
        }
    }

    pub fn view(&self) -> ArrayViewD<'_, T> {
        let shape = IxDyn(&self.shape).set_f(self.fortran);
        ArrayViewD::from_shape(shape, self.values()).expect(SHAPE_MATCHES)
    }

    /// Returns the rows and columns of an array of one or two axes. A vector is one column.
    fn table_shape(&self) -> ndarray::Shape<ndarray::Ix2> {
        let columns = self.shape.get(1).copied().unwrap_or(1);
        (self.shape[0], columns).set_f(self.fortran)
    }

    /// Views an array of one or two axes as a matrix.
    pub fn matrix(&self) -> ArrayView2<'_, T> {
        ArrayView2::from_shape(self.table_shape(), self.values()).expect(SHAPE_MATCHES)
    }

    /// Copies the first `rows` rows of the columns at `positions`, which must not be empty.
    pub fn columns(&self, rows: usize, positions: &[usize]) -> Array2<f64> {
        let matrix = self.matrix();
        let mut cells = vec![0.0; rows * positions.len()];
        // In a mapped file, most of the time goes to the pages' faults, which threads can share.
        let parts = cells.par_chunks_mut(positions.len()).with_min_len(1024);
        parts.enumerate().for_each(|(row, out)| {
            (out.iter_mut().zip(positions))
                .for_each(|(cell, &at)| *cell = matrix[(row, at)].into());
        });
        Array2::from_shape_vec((rows, positions.len()), cells).expect(SHAPE_MATCHES)
    }
}
