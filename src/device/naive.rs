//! A slow device whose kernels follow their definitions literally. The tests compare the fast
//! devices with it.

use ndarray::{Array2, ArrayView2};

use super::{Elementwise, Form, Host, Kernels, Ring, Tensor};
use crate::error::Result;

/// The reference device. It computes in `f64`, which is exact for sums of up to 2²⁸ products of
/// residues, and rounds or reduces once at the end.
pub struct Naive;

fn read(matrix: &Tensor) -> Result<Array2<f64>> {
    Ok(matrix.host()?.to_array())
}

fn write(ring: Ring, array: Array2<f64>) -> Tensor {
    Host::from_array(ring, array.view()).into()
}

impl Kernels for Naive {
    fn name(&self) -> String {
        "naive".into()
    }

    fn combine(
        &self,
        ring: Ring,
        weights: ArrayView2<f64>,
        blocks: &[Tensor],
    ) -> Result<Vec<Tensor>> {
        let blocks = blocks.iter().map(read).collect::<Result<Vec<_>>>()?;
        let output = |i| {
            let entry = |at| {
                (0..blocks.len())
                    .map(|j| weights[(i, j)] * blocks[j][at])
                    .sum()
            };
            write(ring, Array2::from_shape_fn(blocks[0].dim(), entry))
        };
        Ok((0..weights.nrows()).map(output).collect())
    }

    fn product(&self, ring: Ring, form: Form, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        let left = read(left)?;
        let right = read(right)?;
        let left = if form == Form::Plain {
            left.view()
        } else {
            left.t()
        };
        let entry = |(i, j)| match form {
            Form::Lower if j > i => 0.0,
            _ => (0..right.nrows())
                .map(|k| left[(i, k)] * right[(k, j)])
                .sum(),
        };
        Ok(write(
            ring,
            Array2::from_shape_fn((left.nrows(), right.ncols()), entry),
        ))
    }

    fn hadamard(&self, ring: Ring, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        Ok(write(ring, read(left)? * read(right)?))
    }

    fn map(&self, ring: Ring, function: &Elementwise, matrix: &Tensor) -> Result<Tensor> {
        Ok(write(ring, read(matrix)?.mapv(&*function.on_host()?)))
    }
}
