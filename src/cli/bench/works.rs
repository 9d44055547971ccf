//! What is timed, and at which sizes.

use std::time::Instant;

use crate::device::cpu::Cpu;
use crate::device::gpu::adapter::chosen_backends;
use crate::device::gpu::{Gpu, Multiplier};
use crate::device::trial::{Step, Timing, Trial};
use crate::device::{Form, Format, Kernels};
use crate::field::FixedPoint;
use crate::{Device, DeviceInfo, Engine, LinearRegression};
use anyhow::Result;
use ndarray::{Array1, Array2};
use rand::prelude::*;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    Quick,
    Full,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Work {
    Encode,
    /// The workers' products in a fit.
    Products,
    /// Those of square matrices, in each way that an adapter has.
    Squares(Multiplier),
    Decode,
    Fit,
    Matmul,
}

pub struct Measurement {
    /// That of a block, the table or a factor.
    pub shape: (usize, usize),
    pub timing: Timing,
}

impl Measurement {
    pub fn rate(&self) -> f64 {
        self.timing.multiply_adds / self.timing.seconds
    }
}

impl Work {
    pub const ALL: [Self; 7] = [
        Self::Encode,
        Self::Products,
        Self::Squares(Multiplier::Words),
        Self::Squares(Multiplier::PackedBytes),
        Self::Decode,
        Self::Fit,
        Self::Matmul,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Encode => "encode",
            Self::Products => "products",
            Self::Squares(Multiplier::Words) => "square products",
            Self::Squares(Multiplier::PackedBytes) => "square products in packed bytes",
            Self::Decode => "decode",
            Self::Fit => "fit",
            Self::Matmul => "matmul",
        }
    }

    pub fn runs_on(self, device: &DeviceInfo, effort: Effort) -> bool {
        match self {
            Self::Squares(Multiplier::PackedBytes) if device.kind == Device::Cpu => false,
            Self::Squares(_) => effort == Effort::Full,
            _ => true,
        }
    }

    /// A software adapter gets smaller inputs, since it is a hundred times slower than the CPU path.
    fn shape(self, device: &DeviceInfo, effort: Effort) -> (usize, usize) {
        let [software, quick, full] = match self {
            Self::Fit => [(1000, 128), (20_000, 256), (200_000, 256)],
            Self::Matmul => [(192, 192), (768, 768), (2048, 2048)],
            Self::Squares(_) => [(128, 128), (512, 512), (512, 512)],
            _ => [(128, 257), (512, 257), (512, 257)],
        };
        match effort {
            _ if device.is_software => software,
            Effort::Quick => quick,
            Effort::Full => full,
        }
    }

    /// On the device at this place in the list of all.
    pub fn measure(self, device: &DeviceInfo, index: usize, effort: Effort) -> Result<Measurement> {
        let shape = self.shape(device, effort);
        let step = |multiplier, step: for<'a> fn(&'a Trial) -> crate::Result<Step<'a>>| {
            let kernels: Box<dyn Kernels> = match device.kind {
                Device::Cpu => Box::new(Cpu::default()),
                _ => {
                    let adapter = Gpu::find(chosen_backends(), index)?;
                    Box::new(Gpu::on(&adapter, None)?.with_multiplier(multiplier))
                }
            };
            let trial = Trial::new(&*kernels, Format::Fixed(FixedPoint { bits: 53 }), shape)?;
            step(&trial)?.time(if effort == Effort::Quick { 0.1 } else { 0.5 })
        };
        let job = |run: fn(&Engine, (usize, usize)) -> Result<Timing>| {
            let engine = Engine::builder()
                .device(device.kind)
                .adapter(index)
                .build()?;
            // A first run compiles the shaders and touches the memory.
            let runs =
                (0..if effort == Effort::Quick { 2 } else { 3 }).map(|_| run(&engine, shape));
            let mut runs = runs.collect::<Result<Vec<_>>>()?;
            runs.sort_by(|one, other| one.seconds.total_cmp(&other.seconds));
            anyhow::Ok(Timing {
                is_correct: runs.iter().all(|run| run.is_correct),
                ..runs[0]
            })
        };
        let timing = match self {
            Self::Encode => step(Multiplier::Words, |trial| trial.encode())?,
            Self::Products => step(Multiplier::Words, |trial| trial.products(Form::Lower))?,
            Self::Squares(multiplier) => step(multiplier, |trial| trial.products(Form::Plain))?,
            Self::Decode => step(Multiplier::Words, |trial| trial.decode())?,
            Self::Fit => job(fit)?,
            Self::Matmul => job(matmul)?,
        };
        Ok(Measurement { shape, timing })
    }
}

/// Integers of 11 bits, so that plain floats multiply them exactly and the answer is known.
fn integers(shape: (usize, usize), seed: u64) -> Array2<f64> {
    let mut rng = SmallRng::seed_from_u64(seed);
    Array2::from_shape_simple_fn(shape, || rng.random_range(-1000..=1000).into())
}

fn fit(engine: &Engine, (rows, columns): (usize, usize)) -> Result<Timing> {
    let x = integers((rows, columns - 1), 0);
    let truth = Array1::from_shape_fn(x.ncols(), |column| (column % 7) as f64 - 3.0);
    let y = x.dot(&truth);
    let began = Instant::now();
    let model = LinearRegression::new().fit(engine, x.view(), y.view())?;
    Ok(Timing {
        seconds: began.elapsed().as_secs_f64(),
        multiply_adds: (rows * (columns + 1) * (columns + 2) / 2) as f64,
        is_correct: (model.coefficients().iter().zip(&truth))
            .all(|(found, truth)| (found - truth).abs() < 1e-12),
    })
}

fn matmul(engine: &Engine, shape: (usize, usize)) -> Result<Timing> {
    let left = integers(shape, 1);
    let right = integers(shape, 2);
    let probe = integers((shape.1, 2), 3);
    let began = Instant::now();
    let (product, _) = engine.matmul(left.view(), right.view())?;
    Ok(Timing {
        seconds: began.elapsed().as_secs_f64(),
        multiply_adds: (shape.0 * shape.1 * shape.1) as f64,
        // All sums stay below 2⁵³.
        is_correct: product.dot(&probe) == left.dot(&right.dot(&probe)),
    })
}
