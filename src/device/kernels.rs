//! The trait that all devices implement, and the arguments of its methods.
//!
//! Each method computes in a [`Ring`]: modulo a prime, or in floats. Some serve encoding, in which
//! a *set* of input blocks and some random blocks (*masks*) are combined into one *share* for each
//! worker. The others compute the workers' function of their shares.

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};

use super::elementwise::Elementwise;
use super::encode::{self, Encoding, Format, Staged, Units};
use super::tensor::{Ring, Tensor};
use crate::error::Result;

/// Which product of two matrices is meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Form {
    /// The product `A B`.
    Plain,
    /// The product `Aᵀ B`.
    Transposed,
    /// The lower triangle of a square `Aᵀ B`, with zeros above it.
    Lower,
}

impl Form {
    /// Returns the number of rows of the product and its *depth*, the number of terms in each of
    /// its sums, for a left factor of this shape.
    pub(crate) fn rows_and_depth(self, (rows, columns): (usize, usize)) -> (usize, usize) {
        match self {
            Self::Plain => (rows, columns),
            Self::Transposed | Self::Lower => (columns, rows),
        }
    }
}

/// Two matrices to multiply. All pairs in one call have the same shapes.
#[derive(Clone, Copy)]
pub struct Factors<'a> {
    /// The ring of both matrices.
    pub ring: Ring,
    /// The left factor, or `D` of `DᵀDw`.
    pub left: &'a Tensor,
    /// The right factor, or `w` of `DᵀDw`.
    pub right: &'a Tensor,
}

/// The arguments of one [`Kernels::combine`]. All blocks in one call have the same shape.
#[derive(Clone, Copy)]
pub struct Combination<'a> {
    /// The ring of the weights and the blocks.
    pub ring: Ring,
    /// The weights, with a row for each output and a column for each block.
    pub weights: ArrayView2<'a, f64>,
    /// The matrices that are weighted and added.
    pub blocks: &'a [Tensor],
}

/// The sizes of work that suit a device.
///
/// A job's input is cut into *pieces* that fit in memory, and a *batch* is the work on one piece
/// that the device is given at a time.
#[derive(Debug, Clone, Copy)]
pub struct Grain {
    /// Whether a batch holds its piece in all rings (modulo each of the job's primes), as suits an
    /// adapter, rather than in one.
    pub stacks_rings: bool,
    /// The bytes that a batch should take, where smaller batches add no work.
    pub batch_bytes: usize,
    /// The bytes that a batch may take where smaller ones do add work: a product is cut into
    /// rectangles (*tiles*), and each tile encodes its factors anew.
    pub tile_bytes: usize,
    /// The bytes that the whole job may take, on a device that has memory of its own.
    pub memory: Option<usize>,
}

/// The matrix operations of a device. Callers must ensure that shapes and rings agree, and that no
/// matrix is empty.
pub trait Kernels: Send + Sync {
    /// Returns the name that reports give the device.
    fn name(&self) -> String;

    /// Returns whether the device can hold a matrix of this shape, and multiply it.
    fn fits(&self, _: Ring, _shape: (usize, usize)) -> bool {
        true
    }

    /// Returns the sizes of work that suit the device. The default suits a CPU.
    fn grain(&self) -> Grain {
        Grain {
            stacks_rings: false,
            // Shares of this size are still in the last-level cache when they are multiplied.
            batch_bytes: 6 << 20,
            // Larger tiles would encode less often, but take more memory.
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

    /// Returns weighted sums of the blocks: output `i` is the sum over `j` of
    /// `weights[i][j] · blocks[j]`. Both encoding and decoding are such sums.
    ///
    /// In a field the weights are residues between −p/2 and p/2, held as `f64`, and the blocks may
    /// hold any integers in [−2¹³, 2¹³].
    fn combine(
        &self,
        ring: Ring,
        weights: ArrayView2<f64>,
        blocks: &[Tensor],
    ) -> Result<Vec<Tensor>>;

    /// Returns the matrix product of the given form.
    fn product(&self, ring: Ring, form: Form, left: &Tensor, right: &Tensor) -> Result<Tensor>;

    /// Returns `Dᵀ D w`, the left side of the normal equations, for a matrix `D` (`data`) and a
    /// column `w` (`weights`).
    fn normal(&self, ring: Ring, data: &Tensor, weights: &Tensor) -> Result<Tensor> {
        let fitted = self.product(ring, Form::Plain, data, weights)?;
        self.product(ring, Form::Transposed, data, &fitted)
    }

    /// Multiplies two matrices entry by entry.
    fn hadamard(&self, ring: Ring, left: &Tensor, right: &Tensor) -> Result<Tensor>;

    /// Applies a function to each entry. The ring must be one of floats.
    fn map(&self, ring: Ring, function: &Elementwise, matrix: &Tensor) -> Result<Tensor>;

    /// Brings the blocks of one set to the device, once for all rings. They have one shape.
    fn stage(&self, blocks: &[&dyn Units], format: Format) -> Result<Staged> {
        Ok(encode::stage(blocks, format))
    }

    /// Returns, for each encoding, the shares of the staged blocks under the masks of its seeds.
    fn encode(&self, staged: &Staged, encodings: &[Encoding]) -> Result<Vec<Vec<Tensor>>> {
        let shares = |encoding: &Encoding| {
            encode::encode(staged, encoding, |weights, blocks| {
                self.combine(encoding.ring, weights, blocks)
            })
        };
        encodings.iter().map(shares).collect()
    }

    /// Runs [`Self::combine`] for each combination.
    fn combinations(&self, all: &[Combination]) -> Result<Vec<Vec<Tensor>>> {
        let outputs = |one: &Combination| self.combine(one.ring, one.weights, one.blocks);
        all.iter().map(outputs).collect()
    }

    /// Runs [`Self::product`] for each pair of factors.
    fn products(&self, form: Form, all: &[Factors]) -> Result<Vec<Tensor>> {
        let product = |one: &Factors| self.product(one.ring, form, one.left, one.right);
        all.iter().map(product).collect()
    }

    /// Runs [`Self::normal`] for each pair of factors.
    fn normals(&self, all: &[Factors]) -> Result<Vec<Tensor>> {
        let product = |one: &Factors| self.normal(one.ring, one.left, one.right);
        all.iter().map(product).collect()
    }

    /// Runs [`Self::hadamard`] for each pair of factors.
    fn hadamards(&self, all: &[Factors]) -> Result<Vec<Tensor>> {
        let product = |one: &Factors| self.hadamard(one.ring, one.left, one.right);
        all.iter().map(product).collect()
    }

    /// Runs [`Self::map`] for each matrix. The matrices have one shape.
    fn maps(&self, ring: Ring, function: &Elementwise, matrices: &[Tensor]) -> Result<Vec<Tensor>> {
        let mapped = |matrix| self.map(ring, function, matrix);
        matrices.iter().map(mapped).collect()
    }
}
