//! Matrices in the host's memory, aligned for SIMD and recycled.

use std::cell::RefCell;
use std::collections::HashMap;

use bytemuck::{Pod, Zeroable};
use ndarray::{Array2, ArrayView2};

use super::Ring;
use crate::simd::vectorized;

/// Every matrix is padded to whole strips, so that `combine` has no tail to treat.
pub(super) const STRIP_BYTES: usize = 512;

/// What one thread keeps of freed memory. Fresh pages cost more than encoding into them.
const KEPT_BYTES: usize = 128 << 20;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Strip([u8; STRIP_BYTES]);

#[derive(Default)]
struct Shelf {
    by_length: HashMap<usize, Vec<Vec<Strip>>>,
    bytes: usize,
}

thread_local! {
    static SHELF: RefCell<Shelf> = RefCell::default();
}

/// A dense row-major matrix.
pub struct Host {
    rows: usize,
    columns: usize,
    width: usize,
    strips: Vec<Strip>,
}

impl Host {
    /// A matrix of entries of `width` bytes with arbitrary contents, to be overwritten.
    pub(crate) fn scratch(width: usize, (rows, columns): (usize, usize)) -> Self {
        let length = (rows * columns * width).div_ceil(STRIP_BYTES);
        let kept = SHELF.with_borrow_mut(|shelf| {
            let strips = shelf.by_length.get_mut(&length)?.pop()?;
            shelf.bytes -= length * STRIP_BYTES;
            Some(strips)
        });
        let strips = kept.unwrap_or_else(|| vec![Strip::zeroed(); length]);
        Self {
            rows,
            columns,
            width,
            strips,
        }
    }

    pub(crate) fn zeros(width: usize, shape: (usize, usize)) -> Self {
        let mut matrix = Self::scratch(width, shape);
        matrix.values_mut::<u8>().fill(0);
        matrix
    }

    /// The ring's elements for these real numbers.
    pub fn from_array(ring: Ring, array: ArrayView2<f64>) -> Self {
        let mut matrix = Self::scratch(ring.width(), array.dim());
        match ring {
            Ring::Field(prime) => matrix.fill(array.iter().copied().map(prime.elements())),
            Ring::F32 => matrix.fill(array.iter().map(|&value| value as f32)),
            Ring::F64 => matrix.fill(array.iter().copied()),
        }
        matrix
    }

    fn fill<T: Pod>(&mut self, values: impl Iterator<Item = T>) {
        self.values_mut()
            .iter_mut()
            .zip(values)
            .for_each(|(slot, value)| *slot = value);
    }

    /// The entries as floats, which hold those of every ring exactly.
    pub fn to_array(&self) -> Array2<f64> {
        let mut array = Array2::zeros(self.shape());
        if let Some(values) = array.as_slice_mut() {
            self.add_to(values);
        }
        array
    }

    pub(crate) fn add_to(&self, sums: &mut [f64]) {
        fn add<T: Pod + Into<f64>>(values: &[T], sums: &mut [f64]) {
            sums.iter_mut()
                .zip(values)
                .for_each(|(sum, &value)| *sum += value.into());
        }
        match self.width {
            2 => add(self.values::<i16>(), sums),
            4 => add(self.values::<f32>(), sums),
            _ => add(self.values::<f64>(), sums),
        }
    }

    /// The sum of the squares of all entries.
    pub(crate) fn squared_norm(&self) -> f64 {
        fn sum<T: Pod + Into<f64>>(values: &[T]) -> f64 {
            let (parts, tail) = values.as_chunks::<32>();
            let mut sums = [0.0; 32];
            vectorized(
                #[inline(always)]
                || {
                    for part in parts {
                        (0..32).for_each(|at| sums[at] += part[at].into() * part[at].into());
                    }
                },
            );
            sums.into_iter()
                .chain(tail.iter().map(|&value| value.into().powi(2)))
                .sum()
        }
        match self.width {
            2 => sum(self.values::<i16>()),
            4 => sum(self.values::<f32>()),
            _ => sum(self.values::<f64>()),
        }
    }

    pub(crate) fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    pub(crate) fn width(&self) -> usize {
        self.width
    }

    pub(crate) fn values<T: Pod>(&self) -> &[T] {
        &self.padded()[..self.rows * self.columns * self.width / size_of::<T>()]
    }

    pub(crate) fn values_mut<T: Pod>(&mut self) -> &mut [T] {
        let length = self.rows * self.columns * self.width / size_of::<T>();
        &mut self.padded_mut()[..length]
    }

    /// The entries and then arbitrary padding, which must never leave the device.
    pub(super) fn padded<T: Pod>(&self) -> &[T] {
        bytemuck::cast_slice(&self.strips)
    }

    pub(super) fn padded_mut<T: Pod>(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.strips)
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let strips = std::mem::take(&mut self.strips);
        let bytes = strips.len() * STRIP_BYTES;
        if bytes > KEPT_BYTES {
            return;
        }
        // A thread that is ending has no shelf, and just frees the memory.
        let _ = SHELF.try_with(|shelf| {
            let mut shelf = shelf.borrow_mut();
            if shelf.bytes + bytes > KEPT_BYTES {
                *shelf = Shelf::default();
            }
            shelf.bytes += bytes;
            shelf
                .by_length
                .entry(strips.len())
                .or_default()
                .push(strips);
        });
    }
}

impl std::fmt::Debug for Host {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Host({} × {})", self.rows, self.columns)
    }
}
