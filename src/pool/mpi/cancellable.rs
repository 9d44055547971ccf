//! A wrapper for a worker's device that stops computing soon after the work is cancelled.
//!
//! It checks for cancellation before each kernel. Most kernels pass over their matrices once and
//! end quickly, but a matrix product can take long. So a large one is computed in chunks of rows,
//! with a check before each.

use std::ops::Range;

use ndarray::{ArrayView2, aview2};

use crate::device::{Elementwise, Form, Host, Kernels, Ring, Tensor};
use crate::error::{Error, Result};

/// The multiply-adds in one chunk on a CPU, which take one core some tens of milliseconds.
const CPU_CHUNK_MULTIPLY_ADDS: usize = 1 << 30;
/// The multiply-adds in one chunk on a GPU. It is larger, since each chunk costs transfers and a
/// wait.
const GPU_CHUNK_MULTIPLY_ADDS: usize = 1 << 35;
/// The fewest rows in a chunk. With fewer, adding up the chunks, or packing the right factor again
/// for each, would cost too much beside the product itself.
const MIN_CHUNK_ROWS: usize = 512;

/// A device whose kernels fail once `is_cancelled` returns `true`. Only `upload` still works then.
pub(super) struct CancellableDevice<'a> {
    pub device: &'a dyn Kernels,
    pub is_cancelled: &'a (dyn Fn() -> bool + Sync),
}

impl CancellableDevice<'_> {
    /// Returns the wrapped device, or an error if the work has been cancelled.
    fn device_unless_cancelled(&self) -> Result<&dyn Kernels> {
        match (self.is_cancelled)() {
            true => Err(Error::Device("the subtask was cancelled".into())),
            false => Ok(self.device),
        }
    }

    fn download_one(&self, matrix: &Tensor) -> Result<Tensor> {
        Ok(self.device.download(vec![matrix.clone()])?.swap_remove(0))
    }

    /// Copies a range of rows of a matrix on the host to the device.
    fn upload_rows(&self, matrix: &Tensor, rows: Range<usize>) -> Result<Tensor> {
        let columns = matrix.shape().1;
        let matrix = matrix.host()?;
        let row_bytes = columns * matrix.entry_bytes();
        let mut chunk = Host::scratch(matrix.entry_bytes(), (rows.len(), columns));
        let entries = &matrix.values::<u8>()[rows.start * row_bytes..rows.end * row_bytes];
        chunk.values_mut().copy_from_slice(entries);
        self.device.upload(chunk.into())
    }

    /// Computes a product from chunks of `chunk_rows` rows of the left factor. A *ring* is the
    /// prime field or float type of the entries, and `form` says which of the two products below is
    /// meant.
    ///
    /// For `A B`, each chunk gives some rows of the result. For `Aᵀ B`, both factors are cut alike,
    /// and the chunks' products are added.
    pub(super) fn product_in_chunks(
        &self,
        chunk_rows: usize,
        (ring, form): (Ring, Form),
        left: &Tensor,
        right: &Tensor,
    ) -> Result<Tensor> {
        let rows = left.shape().0;
        let columns = right.shape().1;
        let left = self.download_one(left)?;
        let chunk = |first: usize| first..rows.min(first + chunk_rows);
        if form == Form::Plain {
            let mut whole = Host::scratch(ring.entry_bytes(), (rows, columns));
            let bytes = whole.values_mut::<u8>();
            for (index, out) in bytes
                .chunks_mut(chunk_rows * columns * ring.entry_bytes())
                .enumerate()
            {
                let part = self.upload_rows(&left, chunk(index * chunk_rows))?;
                let part = self
                    .device_unless_cancelled()?
                    .product(ring, form, &part, right)?;
                out.copy_from_slice(self.download_one(&part)?.host()?.values());
            }
            return self.device.upload(whole.into());
        }
        let right = self.download_one(right)?;
        let term = |first: usize| {
            let left = self.upload_rows(&left, chunk(first))?;
            let right = self.upload_rows(&right, chunk(first))?;
            // Work that was submitted to a GPU can't be cancelled, so wait for each chunk, by
            // downloading it, before submitting the next.
            let term = self.download_one(
                &self
                    .device_unless_cancelled()?
                    .product(ring, form, &left, &right)?,
            )?;
            self.device.upload(term)
        };
        (chunk_rows..rows)
            .step_by(chunk_rows)
            .try_fold(term(0)?, |sum, first| {
                let terms = [sum, term(first)?];
                let sums = self.device.combine(ring, aview2(&[[1.0, 1.0]]), &terms);
                Ok(sums?.swap_remove(0))
            })
    }
}

impl Kernels for CancellableDevice<'_> {
    fn name(&self) -> String {
        self.device.name()
    }

    fn upload(&self, matrix: Tensor) -> Result<Tensor> {
        self.device.upload(matrix)
    }

    fn download(&self, matrices: Vec<Tensor>) -> Result<Vec<Tensor>> {
        self.device_unless_cancelled()?.download(matrices)
    }

    fn combine(
        &self,
        ring: Ring,
        weights: ArrayView2<f64>,
        blocks: &[Tensor],
    ) -> Result<Vec<Tensor>> {
        self.device_unless_cancelled()?
            .combine(ring, weights, blocks)
    }

    fn product(&self, ring: Ring, form: Form, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        let multiply_adds = match left {
            Tensor::Host(_) => CPU_CHUNK_MULTIPLY_ADDS,
            Tensor::Gpu(_) => GPU_CHUNK_MULTIPLY_ADDS,
        };
        let chunk_rows = (multiply_adds / left.shape().1 / right.shape().1).max(MIN_CHUNK_ROWS);
        // Cutting copies the factors, which is not worth it for less than two full chunks.
        match left.shape().0 >= 2 * chunk_rows {
            true => self.product_in_chunks(chunk_rows, (ring, form), left, right),
            false => self
                .device_unless_cancelled()?
                .product(ring, form, left, right),
        }
    }

    fn normal(&self, ring: Ring, data: &Tensor, weights: &Tensor) -> Result<Tensor> {
        self.device_unless_cancelled()?.normal(ring, data, weights)
    }

    fn hadamard(&self, ring: Ring, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        self.device_unless_cancelled()?.hadamard(ring, left, right)
    }

    fn map(&self, ring: Ring, function: &Elementwise, matrix: &Tensor) -> Result<Tensor> {
        self.device_unless_cancelled()?.map(ring, function, matrix)
    }
}
