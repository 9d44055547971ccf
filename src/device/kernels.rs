//! The trait of all devices, and the arguments of its calls.

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};

use super::elementwise::Elementwise;
use super::encode::{self, Encoding, Format, Staged, Units};
use super::tensor::{Ring, Tensor};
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

/// Two matrices to multiply, among others of the same shapes.
#[derive(Clone, Copy)]
pub struct Factors<'a> {
    /// The ring of both.
    pub ring: Ring,
    /// The left factor, or `D` of `DᵀDw`.
    pub left: &'a Tensor,
    /// The right factor, or `w`.
    pub right: &'a Tensor,
}

/// The arguments of one [`Kernels::combine`], among others of the same shapes.
#[derive(Clone, Copy)]
pub struct Combination<'a> {
    /// The ring of the weights and the blocks.
    pub ring: Ring,
    /// A row for each output, and a column for each block.
    pub weights: ArrayView2<'a, f64>,
    /// All of one shape.
    pub blocks: &'a [Tensor],
}

/// How a device likes its work to be cut.
#[derive(Debug, Clone, Copy)]
pub struct Grain {
    /// Whether a batch takes all rings of its piece, and not one.
    pub stacks_rings: bool,
    /// What a batch should take in all, where cutting finer costs no work.
    pub batch_bytes: usize,
    /// What they may take where it does: each tile of a product encodes its factors anew.
    pub tile_bytes: usize,
    /// What the whole job may take, on a device that has memory of its own.
    pub memory: Option<usize>,
}

/// What a device computes. Callers see to it that shapes and rings agree and nothing is empty.
pub trait Kernels: Send + Sync {
    /// The name that reports give.
    fn name(&self) -> String;

    /// Whether the device can hold a matrix of this shape, and multiply it.
    fn fits(&self, _: Ring, _shape: (usize, usize)) -> bool {
        true
    }

    /// By default, batches whose shares are still in the cache when they are multiplied.
    fn grain(&self) -> Grain {
        Grain {
            stacks_rings: false,
            batch_bytes: 6 << 20,
            tile_bytes: 240 << 20,
            memory: None,
        }
    }

    /// Readies a matrix for several uses on this device. All calls also take matrices on the host.
    fn upload(&self, matrix: Tensor) -> Result<Tensor> {
        Ok(matrix)
    }

    /// Brings matrices to the host, once all work on them is done.
    fn download(&self, matrices: Vec<Tensor>) -> Result<Vec<Tensor>> {
        Ok(matrices)
    }

    /// Waits until all work so far is done, so that it can be timed.
    fn finish(&self) -> Result<()> {
        Ok(())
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

    /// Brings the blocks of one set to the device, once for all rings. They have one shape.
    fn stage(&self, blocks: &[&dyn Units], format: Format) -> Result<Staged> {
        Ok(encode::stage(blocks, format))
    }

    /// For each encoding, the shares of the staged blocks under the masks of its seeds.
    fn encode(&self, staged: &Staged, encodings: &[Encoding]) -> Result<Vec<Vec<Tensor>>> {
        let shares = |encoding: &Encoding| {
            encode::encode(staged, encoding, |weights, blocks| {
                self.combine(encoding.ring, weights, blocks)
            })
        };
        encodings.iter().map(shares).collect()
    }

    /// [`Self::combine`] for each of these.
    fn combinations(&self, all: &[Combination]) -> Result<Vec<Vec<Tensor>>> {
        let outputs = |one: &Combination| self.combine(one.ring, one.weights, one.blocks);
        all.iter().map(outputs).collect()
    }

    /// [`Self::product`] for each of these.
    fn products(&self, form: Form, all: &[Factors]) -> Result<Vec<Tensor>> {
        let product = |one: &Factors| self.product(one.ring, form, one.left, one.right);
        all.iter().map(product).collect()
    }

    /// [`Self::normal`] for each of these.
    fn normals(&self, all: &[Factors]) -> Result<Vec<Tensor>> {
        let product = |one: &Factors| self.normal(one.ring, one.left, one.right);
        all.iter().map(product).collect()
    }

    /// [`Self::hadamard`] for each of these.
    fn hadamards(&self, all: &[Factors]) -> Result<Vec<Tensor>> {
        let product = |one: &Factors| self.hadamard(one.ring, one.left, one.right);
        all.iter().map(product).collect()
    }

    /// [`Self::map`] for each of these matrices, which have one shape.
    fn maps(&self, ring: Ring, function: &Elementwise, matrices: &[Tensor]) -> Result<Vec<Tensor>> {
        let mapped = |matrix| self.map(ring, function, matrix);
        matrices.iter().map(mapped).collect()
    }
}
