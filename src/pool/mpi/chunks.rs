//! A device that stops soon after its subtask is cancelled.
//!
//! It looks before each kernel. Only a product does more than pass once over its matrices, so a
//! large one is done in chunks of rows, with a look before each.

use std::ops::Range;

use ndarray::{ArrayView2, aview2};

use crate::device::{Elementwise, Form, Host, Kernels, Ring, Tensor};
use crate::error::{Error, Result};

/// The multiply-adds of a chunk on a CPU: some tens of milliseconds of one core.
const CPU_CHUNK: usize = 1 << 30;
/// On an adapter, where each chunk costs transfers and a wait.
const GPU_CHUNK: usize = 1 << 35;
/// Fewer rows would not pay for adding up the chunks, or for packing the right factor anew.
const LEAST_ROWS: usize = 512;

pub(super) struct Chunked<'a> {
    pub device: &'a dyn Kernels,
    pub is_cancelled: &'a (dyn Fn() -> bool + Sync),
}

impl Chunked<'_> {
    /// The device, if there is still a reason to use it.
    fn wanted(&self) -> Result<&dyn Kernels> {
        match (self.is_cancelled)() {
            true => Err(Error::Device("the subtask was cancelled".into())),
            false => Ok(self.device),
        }
    }

    fn fetch(&self, matrix: &Tensor) -> Result<Tensor> {
        Ok(self.device.download(vec![matrix.clone()])?.swap_remove(0))
    }

    /// Some rows of a matrix on the host, as a matrix on the device.
    fn rows(&self, matrix: &Tensor, rows: Range<usize>) -> Result<Tensor> {
        let (matrix, columns) = (matrix.host()?, matrix.shape().1);
        let row_bytes = columns * matrix.width();
        let mut chunk = Host::scratch(matrix.width(), (rows.len(), columns));
        let entries = &matrix.values::<u8>()[rows.start * row_bytes..rows.end * row_bytes];
        chunk.values_mut().copy_from_slice(entries);
        self.device.upload(chunk.into())
    }

    /// A product from chunks of `step` rows of the left factor.
    pub(super) fn product_by(
        &self,
        step: usize,
        (ring, form): (Ring, Form),
        left: &Tensor,
        right: &Tensor,
    ) -> Result<Tensor> {
        let (left, rows, columns) = (self.fetch(left)?, left.shape().0, right.shape().1);
        let chunk = |first: usize| first..rows.min(first + step);
        if form == Form::Plain {
            let mut whole = Host::scratch(ring.width(), (rows, columns));
            let parts = whole.values_mut::<u8>();
            for (index, out) in parts.chunks_mut(step * columns * ring.width()).enumerate() {
                let part = self.rows(&left, chunk(index * step))?;
                let part = self.wanted()?.product(ring, form, &part, right)?;
                out.copy_from_slice(self.fetch(&part)?.host()?.values());
            }
            return self.device.upload(whole.into());
        }
        let right = self.fetch(right)?;
        let term = |first: usize| {
            let left = self.rows(&left, chunk(first))?;
            let right = self.rows(&right, chunk(first))?;
            // An adapter can't recall work, so each chunk is waited for before the next.
            let term = self.fetch(&self.wanted()?.product(ring, form, &left, &right)?)?;
            self.device.upload(term)
        };
        (step..rows).step_by(step).try_fold(term(0)?, |sum, first| {
            let terms = [sum, term(first)?];
            let sums = self.device.combine(ring, aview2(&[[1.0, 1.0]]), &terms);
            Ok(sums?.swap_remove(0))
        })
    }
}

impl Kernels for Chunked<'_> {
    fn name(&self) -> String {
        self.device.name()
    }

    fn upload(&self, matrix: Tensor) -> Result<Tensor> {
        self.device.upload(matrix)
    }

    fn download(&self, matrices: Vec<Tensor>) -> Result<Vec<Tensor>> {
        self.wanted()?.download(matrices)
    }

    fn combine(
        &self,
        ring: Ring,
        weights: ArrayView2<f64>,
        blocks: &[Tensor],
    ) -> Result<Vec<Tensor>> {
        self.wanted()?.combine(ring, weights, blocks)
    }

    fn product(&self, ring: Ring, form: Form, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        let work = match left {
            Tensor::Host(_) => CPU_CHUNK,
            Tensor::Gpu(_) => GPU_CHUNK,
        };
        let step = (work / left.shape().1 / right.shape().1).max(LEAST_ROWS);
        match left.shape().0 >= 2 * step {
            true => self.product_by(step, (ring, form), left, right),
            false => self.wanted()?.product(ring, form, left, right),
        }
    }

    fn normal(&self, ring: Ring, data: &Tensor, weights: &Tensor) -> Result<Tensor> {
        self.wanted()?.normal(ring, data, weights)
    }

    fn hadamard(&self, ring: Ring, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        self.wanted()?.hadamard(ring, left, right)
    }

    fn map(&self, ring: Ring, function: &Elementwise, matrix: &Tensor) -> Result<Tensor> {
        self.wanted()?.map(ring, function, matrix)
    }
}
