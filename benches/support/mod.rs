//! Inputs for the benchmarks.

use apcc::internals::{Host, Kernels, Prime, Ring, Tensor};
use ndarray::Array2;
use rand::prelude::*;

pub fn field() -> Ring {
    Ring::Field(Prime::try_from(8191).unwrap())
}

/// Uniform residues, or floats in [−1, 1] that every float ring holds exactly.
pub fn random(ring: Ring, shape: (usize, usize), seed: u64) -> Array2<f64> {
    let mut rng = SmallRng::seed_from_u64(seed);
    Array2::from_shape_simple_fn(shape, || match ring {
        Ring::Field(_) => rng.random_range(-4095..=4095).into(),
        _ => rng.random_range(-1.0f32..1.0).into(),
    })
}

pub fn upload(device: &dyn Kernels, ring: Ring, array: &Array2<f64>) -> Tensor {
    device
        .upload(Host::from_array(ring, array.view()).into())
        .unwrap()
}
