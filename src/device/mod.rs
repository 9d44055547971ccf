//! The kernels, behind one small trait.

mod choice;
#[cfg(test)]
mod conformance;
pub(crate) mod cpu;
mod elementwise;
pub(crate) mod gpu;
mod host;
#[cfg(test)]
mod naive;
mod tensor;

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};

pub use choice::{Device, DeviceInfo, devices};
pub(crate) use elementwise::UserShader;
pub use elementwise::{Activation, Elementwise};
pub use host::Host;
pub use tensor::{Ring, Tensor};

use crate::error::Result;

/// Which product of two matrices is meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Form {
    /// `A B`.
    Plain,
    /// `Aᵀ B`.
    Transposed,
    /// The lower triangle of a square `Aᵀ B`, with zeros above it.
    Lower,
}

impl Form {
    /// The rows of the product and the length of its sums, for a left factor of this shape.
    pub(crate) fn rows_and_depth(self, (rows, columns): (usize, usize)) -> (usize, usize) {
        match self {
            Self::Plain => (rows, columns),
            Self::Transposed | Self::Lower => (columns, rows),
        }
    }
}

/// What a device computes. Callers see to it that shapes and rings agree and nothing is empty.
pub trait Kernels: Send + Sync {
    /// The name that reports give.
    fn name(&self) -> String;

    /// Whether the device can hold a matrix of this shape, and multiply it.
    fn fits(&self, _: Ring, _shape: (usize, usize)) -> bool {
        true
    }

    /// Makes a matrix resident on this device, if it is not yet.
    fn upload(&self, matrix: Tensor) -> Result<Tensor> {
        Ok(matrix)
    }

    /// Brings matrices to the host, once all work on them is done.
    fn download(&self, matrices: Vec<Tensor>) -> Result<Vec<Tensor>> {
        Ok(matrices)
    }

    /// Output `i` is the sum over `j` of `weights[i][j] · blocks[j]`. This encodes and decodes.
    ///
    /// In a field the weights are centred residues, and the blocks may hold any integers in
    /// [−2¹³, 2¹³].
    fn combine(
        &self,
        ring: Ring,
        weights: ArrayView2<f64>,
        blocks: &[Tensor],
    ) -> Result<Vec<Tensor>>;

    /// A matrix product.
    fn product(&self, ring: Ring, form: Form, left: &Tensor, right: &Tensor) -> Result<Tensor>;

    /// `Dᵀ D w` for a column `w`.
    fn normal(&self, ring: Ring, data: &Tensor, weights: &Tensor) -> Result<Tensor> {
        let fitted = self.product(ring, Form::Plain, data, weights)?;
        self.product(ring, Form::Transposed, data, &fitted)
    }

    /// The product entry by entry.
    fn hadamard(&self, ring: Ring, left: &Tensor, right: &Tensor) -> Result<Tensor>;

    /// A function of each entry, in a float ring.
    fn map(&self, ring: Ring, function: &Elementwise, matrix: &Tensor) -> Result<Tensor>;
}
