//! The workloads that `apcc bench` times, and their sizes.
//!
//! A private job encodes blocks of data into shares (masked combinations of the blocks, modulo
//! primes), has the workers multiply those shares, and decodes their results. Each of these three
//! steps is timed alone, and then two whole jobs are.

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

/// How large the inputs are and how long each is timed. `--quick` chooses the lesser.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    Quick,
    Full,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Workload {
    /// Encoding blocks into shares.
    Encode,
    /// The product of each share's transpose with the share, which is what workers do in a fit.
    GramProducts,
    /// Products of square matrices, with one of an adapter's ways to multiply integers.
    SquareProducts(Multiplier),
    /// Decoding the workers' results.
    Decode,
    /// A whole linear regression.
    Fit,
    /// A whole matrix product.
    Matmul,
}

/// The time of one workload on one device, and whether its answer was right.
pub struct Measurement {
    /// The shape of the input: one block, the regression's table, or one factor of the product.
    pub shape: (usize, usize),
    pub timing: Timing,
}

impl Measurement {
    /// Returns the multiply-adds per second.
    pub fn rate(&self) -> f64 {
        self.timing.multiply_adds / self.timing.seconds
    }
}

impl Workload {
    pub const ALL: [Self; 7] = [
        Self::Encode,
        Self::GramProducts,
        Self::SquareProducts(Multiplier::Words),
        Self::SquareProducts(Multiplier::PackedBytes),
        Self::Decode,
        Self::Fit,
        Self::Matmul,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Encode => "encode",
            Self::GramProducts => "products",
            Self::SquareProducts(Multiplier::Words) => "square products",
            Self::SquareProducts(Multiplier::PackedBytes) => "square products in packed bytes",
            Self::Decode => "decode",
            Self::Fit => "fit",
            Self::Matmul => "matmul",
        }
    }

    /// Returns whether the workload is timed on this device. Packed bytes exist only on adapters,
    /// and a quick run leaves out the square products.
    pub fn runs_on(self, device: &DeviceInfo, effort: Effort) -> bool {
        match self {
            Self::SquareProducts(Multiplier::PackedBytes) if device.kind == Device::Cpu => false,
            Self::SquareProducts(_) => effort == Effort::Full,
            _ => true,
        }
    }

    /// Returns the shape of the input. A software adapter gets smaller inputs, since it is a
    /// hundred times slower than the CPU path.
    fn shape(self, device: &DeviceInfo, effort: Effort) -> (usize, usize) {
        let [software, quick, full] = match self {
            Self::Fit => [(1000, 128), (20_000, 256), (200_000, 256)],
            Self::Matmul => [(192, 192), (768, 768), (2048, 2048)],
            Self::SquareProducts(_) => [(128, 128), (512, 512), (512, 512)],
            _ => [(128, 257), (512, 257), (512, 257)],
        };
        match effort {
            _ if device.is_software => software,
            Effort::Quick => quick,
            Effort::Full => full,
        }
    }

    /// Times the workload on `device`, which is at `index` in the list of [`crate::devices`].
    pub fn measure(self, device: &DeviceInfo, index: usize, effort: Effort) -> Result<Measurement> {
        let shape = self.shape(device, effort);
        let time_step = |multiplier, step: for<'a> fn(&'a Trial) -> crate::Result<Step<'a>>| {
            let kernels: Box<dyn Kernels> = match device.kind {
                Device::Cpu => Box::new(Cpu::default()),
                _ => {
                    let adapter = Gpu::find_adapter(chosen_backends(), index)?;
                    Box::new(Gpu::open_adapter(&adapter, None)?.with_multiplier(multiplier))
                }
            };
            // 53 bits, those of an `f64`, are the default precision of a job.
            let trial = Trial::new(&*kernels, Format::Fixed(FixedPoint { bits: 53 }), shape)?;
            let seconds = if effort == Effort::Quick { 0.1 } else { 0.5 };
            step(&trial)?.time(seconds)
        };
        let time_job = |run: fn(&Engine, (usize, usize)) -> Result<Timing>| {
            let engine = Engine::builder()
                .device(device.kind)
                .adapter(index)
                .build()?;
            // The fastest run counts, since the first also compiles the shaders and touches the
            // memory.
            let run_count = if effort == Effort::Quick { 2 } else { 3 };
            let runs = (0..run_count).map(|_| run(&engine, shape));
            let mut runs = runs.collect::<Result<Vec<_>>>()?;
            runs.sort_by(|one, other| one.seconds.total_cmp(&other.seconds));
            anyhow::Ok(Timing {
                is_correct: runs.iter().all(|run| run.is_correct),
                ..runs[0]
            })
        };
        let timing = match self {
            Self::Encode => time_step(Multiplier::Words, |trial| trial.encode())?,
            Self::GramProducts => {
                time_step(Multiplier::Words, |trial| trial.products(Form::Lower))?
            }
            Self::SquareProducts(multiplier) => {
                time_step(multiplier, |trial| trial.products(Form::Plain))?
            }
            Self::Decode => time_step(Multiplier::Words, |trial| trial.decode())?,
            Self::Fit => time_job(run_fit)?,
            Self::Matmul => time_job(run_matmul)?,
        };
        Ok(Measurement { shape, timing })
    }
}

/// Returns integers of 11 bits. Plain floats multiply those exactly, so the right answer is known.
fn random_integers(shape: (usize, usize), seed: u64) -> Array2<f64> {
    let mut rng = SmallRng::seed_from_u64(seed);
    Array2::from_shape_simple_fn(shape, || rng.random_range(-1000..=1000).into())
}

fn run_fit(engine: &Engine, (rows, columns): (usize, usize)) -> Result<Timing> {
    // The table's last column is the target.
    let x = random_integers((rows, columns - 1), 0);
    let coefficients = Array1::from_shape_fn(x.ncols(), |column| (column % 7) as f64 - 3.0);
    let y = x.dot(&coefficients);
    let start = Instant::now();
    let model = LinearRegression::new().fit(engine, x.view(), y.view())?;
    Ok(Timing {
        seconds: start.elapsed().as_secs_f64(),
        // A plain fit sums one triangle of the Gram matrix of the columns and the intercept.
        multiply_adds: (rows * (columns + 1) * (columns + 2) / 2) as f64,
        is_correct: (model.coefficients().iter().zip(&coefficients))
            .all(|(found, expected)| (found - expected).abs() < 1e-12),
    })
}

fn run_matmul(engine: &Engine, shape: (usize, usize)) -> Result<Timing> {
    let left = random_integers(shape, 1);
    let right = random_integers(shape, 2);
    let probe = random_integers((shape.1, 2), 3);
    let start = Instant::now();
    let (product, _) = engine.matmul(left.view(), right.view())?;
    Ok(Timing {
        seconds: start.elapsed().as_secs_f64(),
        multiply_adds: (shape.0 * shape.1 * shape.1) as f64,
        // This is Freivalds' test: (AB)v = A(Bv) for random v. It is exact, as all sums stay below
        // 2⁵³.
        is_correct: product.dot(&probe) == left.dot(&right.dot(&probe)),
    })
}
