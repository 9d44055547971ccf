//! The CPU as a device: threads, cache blocking, and SIMD chosen at run time.
//!
//! This file spreads large work over threads, in *bands*: contiguous parts of a matrix. Each kernel
//! modulo a prime is written once in the vector operations of `lanes`, and `level` compiles it for
//! every instruction set (*SIMD level*). The kernels for floats use `pulp` and faer instead.

mod combine;
mod floats;
mod lanes;
mod level;
mod modulus;
mod normal;
mod pack;
#[cfg(feature = "internals")]
mod peak;
mod product;
#[cfg(test)]
mod tests;
mod tile;
#[cfg(target_arch = "x86_64")]
mod x86;

use bytemuck::Pod;
use ndarray::ArrayView2;
use rayon::prelude::*;

pub use level::SimdLevel;
#[cfg(feature = "internals")]
pub use peak::Peak;

use self::lanes::{Kernel, Lanes};
use self::product::Product;
use super::host::STRIP_BYTES;
use super::{Elementwise, Form, Host, Kernels, Ring, Tensor};
use crate::error::Result;

/// The fewest entries, read and written, for which a kernel that is limited by memory uses several
/// threads. For fewer, handing out the work costs more than it saves.
const MIN_PARALLEL_ENTRIES: usize = 1 << 23;
/// The fewest multiply-adds for which a product uses several threads. That is a millisecond or more
/// of work, beside which handing it out costs little.
const MIN_PARALLEL_MULTIPLY_ADDS: usize = 1 << 27;

/// The device that computes on the CPU's cores, with one instruction set.
#[derive(Debug, Clone, Copy)]
pub struct Cpu(pub SimdLevel);

impl Default for Cpu {
    fn default() -> Self {
        Self(SimdLevel::best())
    }
}

impl Kernels for Cpu {
    fn name(&self) -> String {
        format!("cpu ({})", self.0.name())
    }

    fn combine(
        &self,
        ring: Ring,
        weights: ArrayView2<f64>,
        blocks: &[Tensor],
    ) -> Result<Vec<Tensor>> {
        let blocks = blocks
            .iter()
            .map(Tensor::host)
            .collect::<Result<Vec<_>>>()?;
        let level = self.0;
        Ok(match ring {
            Ring::Field(prime) => {
                let weight_pairs = combine::weight_pairs(prime, weights);
                combine_in_bands(weights.nrows(), &blocks, |inputs, outputs| {
                    level.run(combine::Combine {
                        prime,
                        weight_pairs: &weight_pairs,
                        inputs,
                        outputs,
                    });
                })
            }
            Ring::F32 => combine_in_bands(weights.nrows(), &blocks, |inputs, outputs| {
                floats::combine::<f32>(level, weights, inputs, outputs);
            }),
            Ring::F64 => combine_in_bands(weights.nrows(), &blocks, |inputs, outputs| {
                floats::combine::<f64>(level, weights, inputs, outputs);
            }),
        })
    }

    fn product(&self, ring: Ring, form: Form, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        let left = left.host()?;
        let right = right.host()?;
        let (rows, depth) = form.rows_and_depth(left.shape());
        let parallel = rows * depth * right.shape().1 >= MIN_PARALLEL_MULTIPLY_ADDS;
        Ok(Tensor::from(match ring {
            Ring::Field(prime) => {
                let product = Product {
                    level: self.0,
                    prime,
                    form,
                    parallel,
                };
                product.compute(left, right)
            }
            Ring::F32 => floats::multiply::<f32>(form, left, right, parallel),
            Ring::F64 => floats::multiply::<f64>(form, left, right, parallel),
        }))
    }

    fn normal(&self, ring: Ring, data: &Tensor, weights: &Tensor) -> Result<Tensor> {
        let data = data.host()?;
        let weights = weights.host()?;
        let level = self.0;
        let sums = match ring {
            Ring::Field(prime) => sum_over_rows(data, |rows, sums| {
                level.run(normal::Normal {
                    prime,
                    rows,
                    weights: weights.values(),
                    sums,
                });
            }),
            Ring::F32 => sum_over_rows(data, |rows, sums| {
                floats::normal::<f32>(level, rows, weights.values(), sums);
            }),
            Ring::F64 => sum_over_rows(data, |rows, sums| {
                floats::normal::<f64>(level, rows, weights.values(), sums);
            }),
        };
        let column = ndarray::aview1(&sums).insert_axis(ndarray::Axis(1));
        Ok(Host::from_array(ring, column).into())
    }

    fn hadamard(&self, ring: Ring, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        let left = left.host()?;
        let right = right.host()?;
        let level = self.0;
        Ok(match ring {
            Ring::Field(prime) => entrywise(level, left, right, |a, b| prime.multiply(a, b)),
            Ring::F32 => entrywise(level, left, right, |a: f32, b| a * b),
            Ring::F64 => entrywise(level, left, right, |a: f64, b| a * b),
        })
    }

    fn map(&self, ring: Ring, function: &Elementwise, matrix: &Tensor) -> Result<Tensor> {
        let function = function.on_host()?;
        let matrix = matrix.host()?;
        Ok(match ring {
            Ring::F32 => entrywise(self.0, matrix, matrix, |x: f32, _| {
                function(x.into()) as f32
            }),
            _ => entrywise(self.0, matrix, matrix, |x: f64, _| function(x)),
        })
    }
}

/// Makes `count` outputs, and has `kernel` fill each band of them from the same band of the blocks.
/// A band is a multiple of [`STRIP_BYTES`] long.
fn combine_in_bands<T: Pod + Send + Sync>(
    count: usize,
    blocks: &[&Host],
    kernel: impl Fn(&[&[T]], &mut [&mut [T]]) + Sync,
) -> Vec<Tensor> {
    let allocate = |_| Host::scratch(size_of::<T>(), blocks[0].shape());
    let mut outputs: Vec<Host> = (0..count).map(allocate).collect();
    let length = blocks[0].padded::<T>().len();
    let parallel = length * (count + blocks.len()) >= MIN_PARALLEL_ENTRIES;
    let band_count = if parallel {
        // Each thread gets several bands, so that a thread that is held up delays little.
        4 * rayon::current_num_threads()
    } else {
        1
    };
    let band = length
        .div_ceil(band_count)
        .next_multiple_of(STRIP_BYTES / size_of::<T>());

    let mut bands: Vec<Vec<&mut [T]>> = (0..length.div_ceil(band)).map(|_| Vec::new()).collect();
    for output in &mut outputs {
        for (parts, part) in bands.iter_mut().zip(output.padded_mut().chunks_mut(band)) {
            parts.push(part);
        }
    }
    let fill = |(index, mut parts): (usize, Vec<&mut [T]>)| {
        let range = index * band..length.min((index + 1) * band);
        let inputs: Vec<&[T]> = blocks
            .iter()
            .map(|block| &block.padded()[range.clone()])
            .collect();
        kernel(&inputs, &mut parts);
    };
    if parallel {
        bands.into_par_iter().enumerate().for_each(fill);
    } else {
        bands.into_iter().enumerate().for_each(fill);
    }
    outputs.into_iter().map(Tensor::from).collect()
}

/// Returns one sum for each column, to which `kernel` adds bands of rows. The order of the
/// additions is fixed, so that floats round the same way in every run. Residues are added as `f64`
/// too, which is exact, and the caller reduces their sums.
fn sum_over_rows<T: Pod + Sync>(data: &Host, kernel: impl Fn(&[T], &mut [f64]) + Sync) -> Vec<f64> {
    let values = data.values::<T>();
    let columns = data.shape().1;
    let of_band = |rows: &[T]| {
        let mut sums = vec![0.0; columns];
        kernel(rows, &mut sums);
        sums
    };
    // Each entry is used twice, and the second use waits for the first, so threads pay sooner than
    // in other kernels.
    if values.len() < MIN_PARALLEL_ENTRIES / 4 {
        return of_band(values);
    }
    // A band is whole groups of 8 rows, which the kernels take at once, and does not depend on the
    // number of threads.
    let band = (MIN_PARALLEL_ENTRIES / 16).next_multiple_of(8 * columns);
    let partials: Vec<_> = values.par_chunks(band).map(of_band).collect();
    (0..columns)
        .map(|column| partials.iter().map(|sums| sums[column]).sum())
        .collect()
}

/// Applies `operation` to each pair of matching entries.
fn entrywise<T: Pod + Send + Sync>(
    level: SimdLevel,
    left: &Host,
    right: &Host,
    operation: impl Fn(T, T) -> T + Sync,
) -> Tensor {
    // A band is tens of microseconds of work, which is worth handing to another thread.
    const BAND_ENTRIES: usize = 1 << 16;
    let mut out = Host::scratch(size_of::<T>(), left.shape());
    let bands = out.values_mut().par_chunks_mut(BAND_ENTRIES).enumerate();
    bands.for_each(|(index, out)| {
        level.run(Entrywise {
            operation: &operation,
            left: &left.values()[index * BAND_ENTRIES..],
            right: &right.values()[index * BAND_ENTRIES..],
            out,
        });
    });
    out.into()
}

/// The kernel of [`entrywise`]. It is a plain loop, which the compiler vectorizes for each level.
struct Entrywise<'a, T, F> {
    operation: &'a F,
    left: &'a [T],
    right: &'a [T],
    out: &'a mut [T],
}

impl<T: Copy, F: Fn(T, T) -> T> Kernel for Entrywise<'_, T, F> {
    #[inline(always)]
    fn run<L: Lanes, const ROWS: usize, const VECTORS: usize>(self, _: L) {
        for (out, (&a, &b)) in self.out.iter_mut().zip(self.left.iter().zip(self.right)) {
            *out = (self.operation)(a, b);
        }
    }
}
