//! Matrices in main memory (the *host*, as opposed to a graphics adapter).
//!
//! Their storage is aligned for SIMD and padded to whole *strips* of 512 bytes. Each thread keeps
//! the storage of dropped matrices for reuse, since a job makes many matrices of the same few
//! sizes.

use std::cell::RefCell;
use std::collections::HashMap;

use bytemuck::{Pod, Zeroable};
use ndarray::{Array2, ArrayView2};

use super::Ring;
use crate::simd::vectorized;

/// The size of a strip. Every matrix is padded to whole strips, so that `combine`, the kernel for
/// weighted sums, needs no loop for a remainder. A strip is eight AVX-512 vectors, which is the
/// most that `combine` takes at a time.
pub(super) const STRIP_BYTES: usize = 512;

/// The most freed memory that one thread keeps for reuse. Getting fresh pages from the system costs
/// more than encoding into them, so this trades memory for time.
const MAX_FREE_LIST_BYTES: usize = 128 << 20;

/// The unit of storage. It is aligned to a cache line, which is also the size of the widest vector.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Strip([u8; STRIP_BYTES]);

/// The storage of the matrices that one thread has dropped.
#[derive(Default)]
struct FreeList {
    /// The free buffers, by their number of strips.
    by_length: HashMap<usize, Vec<Vec<Strip>>>,
    bytes: usize,
}

thread_local! {
    static FREE_LIST: RefCell<FreeList> = RefCell::default();
}

/// A dense row-major matrix in main memory.
pub struct Host {
    rows: usize,
    columns: usize,
    /// The bytes of one entry: 2 for a residue modulo a prime, 4 for `f32` and 8 for `f64`.
    width: usize,
    strips: Vec<Strip>,
}

impl Host {
    /// Returns a matrix with entries of `width` bytes. Its contents are arbitrary, and may be those
    /// of an earlier matrix, so the caller must overwrite them.
    pub(crate) fn scratch(width: usize, (rows, columns): (usize, usize)) -> Self {
        let length = (rows * columns * width).div_ceil(STRIP_BYTES);
        let reused = FREE_LIST.with_borrow_mut(|free_list| {
            let strips = free_list.by_length.get_mut(&length)?.pop()?;
            free_list.bytes -= length * STRIP_BYTES;
            Some(strips)
        });
        let strips = reused.unwrap_or_else(|| vec![Strip::zeroed(); length]);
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

    /// Converts real numbers to a matrix of the ring's elements: their residues modulo a prime, or
    /// floats.
    pub fn from_array(ring: Ring, array: ArrayView2<f64>) -> Self {
        let mut matrix = Self::scratch(ring.entry_bytes(), array.dim());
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

    /// Returns the entries as `f64`, which holds those of every ring exactly.
    pub fn to_array(&self) -> Array2<f64> {
        let mut array = Array2::zeros(self.shape());
        if let Some(values) = array.as_slice_mut() {
            self.add_to(values);
        }
        array
    }

    /// Adds each entry to its place in `sums`, row by row.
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

    /// Returns the sum of the squares of all entries.
    pub(crate) fn squared_norm(&self) -> f64 {
        fn sum<T: Pod + Into<f64>>(values: &[T]) -> f64 {
            // Independent sums let the compiler use vectors, which one float sum would forbid.
            // These 32 fill four AVX-512 vectors.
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

    /// Returns the bytes of one entry.
    pub(crate) fn entry_bytes(&self) -> usize {
        self.width
    }

    /// Returns the entries row by row, without the padding, read as values of type `T`.
    pub(crate) fn values<T: Pod>(&self) -> &[T] {
        &self.padded()[..self.rows * self.columns * self.width / size_of::<T>()]
    }

    pub(crate) fn values_mut<T: Pod>(&mut self) -> &mut [T] {
        let length = self.rows * self.columns * self.width / size_of::<T>();
        &mut self.padded_mut()[..length]
    }

    /// Returns the entries followed by the padding. The padding may hold data of an earlier matrix,
    /// so it must never leave the device.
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
        if bytes > MAX_FREE_LIST_BYTES {
            return;
        }
        // A thread that is ending has no free list, and just frees the memory.
        let _ = FREE_LIST.try_with(|free_list| {
            let mut free_list = free_list.borrow_mut();
            // Starting over also gets rid of sizes that no job asks for any more.
            if free_list.bytes + bytes > MAX_FREE_LIST_BYTES {
                *free_list = FreeList::default();
            }
            free_list.bytes += bytes;
            free_list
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
