//! Tests that the engine survives a faulty device.
//!
//! The device here flips one bit in what a chosen call returns. The tests choose each call in turn,
//! so that the fault strikes encoding, the workers' arithmetic and decoding.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ndarray::{Array2, Array3, ArrayView2};

use super::{Engine, EngineBuilder, Report, Warning};
use crate::device::cpu::Cpu;
use crate::device::{Device, Elementwise, Form, Kernels, Ring, Tensor};
use crate::error::{Error, Result};
use crate::{Arithmetic, Function, LinearRegression, Solver};

/// A CPU device that gives a wrong result in the calls whose numbers `is_wrong` picks. Rounded
/// inputs and masks pass through `upload`, shares and decodes through `combine`, and the decoded
/// sums through `download`.
struct Flaky<F> {
    cpu: Cpu,
    calls: AtomicUsize,
    is_wrong: F,
}

impl<F: Fn(usize) -> bool> Flaky<F> {
    fn flip_bit(&self, matrices: Result<Vec<Tensor>>) -> Result<Vec<Tensor>> {
        let mut matrices = matrices?;
        let call = self.calls.fetch_add(1, Ordering::Relaxed);
        if (self.is_wrong)(call) && !matrices.is_empty() {
            let at = call % matrices.len();
            let mut host = matrices[at].clone().into_host()?;
            match host.entry_bytes() {
                2 => host.values_mut::<i16>()[0] ^= 1,
                // In floats the sign is flipped, since no check could tell the last bit from
                // rounding.
                4 => host.values_mut::<u32>()[0] ^= 1 << 31,
                _ => host.values_mut::<u64>()[0] ^= 1 << 63,
            }
            matrices[at] = host.into();
        }
        Ok(matrices)
    }

    fn flip_bit_of_one(&self, matrix: Result<Tensor>) -> Result<Tensor> {
        Ok(self.flip_bit(Ok(vec![matrix?]))?.swap_remove(0))
    }
}

impl<F: Fn(usize) -> bool + Send + Sync> Kernels for Flaky<F> {
    fn name(&self) -> String {
        "flaky device".into()
    }

    fn upload(&self, matrix: Tensor) -> Result<Tensor> {
        self.flip_bit_of_one(Ok(matrix))
    }

    fn download(&self, matrices: Vec<Tensor>) -> Result<Vec<Tensor>> {
        self.flip_bit(Ok(matrices))
    }

    fn combine(
        &self,
        ring: Ring,
        weights: ArrayView2<f64>,
        blocks: &[Tensor],
    ) -> Result<Vec<Tensor>> {
        self.flip_bit(self.cpu.combine(ring, weights, blocks))
    }

    fn product(&self, ring: Ring, form: Form, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        self.flip_bit_of_one(self.cpu.product(ring, form, left, right))
    }

    fn hadamard(&self, ring: Ring, left: &Tensor, right: &Tensor) -> Result<Tensor> {
        self.flip_bit_of_one(self.cpu.hadamard(ring, left, right))
    }

    fn map(&self, ring: Ring, function: &Elementwise, matrix: &Tensor) -> Result<Tensor> {
        self.cpu.map(ring, function, matrix)
    }
}

type Outcome = Result<(Vec<f64>, Report)>;

fn value(row: usize, column: usize) -> f64 {
    ((row * 7 + column * column * 3 + 1) as f64).sin()
}

fn fit(engine: &Engine, solver: Solver) -> Outcome {
    let x = Array2::from_shape_fn((12, 2), |(row, column)| value(row, column));
    let model =
        LinearRegression::new()
            .solver(solver)
            .fit(engine, x.view(), x.column(0).exp().view())?;
    Ok((model.coefficients().to_vec(), model.report().clone()))
}

/// One job of each kind: a direct fit, a polynomial, a product and an iterative fit.
const JOBS: [fn(&Engine) -> Outcome; 4] = [
    |engine| fit(engine, Solver::Normal),
    |engine| {
        let blocks =
            Array3::from_shape_fn((2, 3, 2), |(block, row, column)| value(row + block, column));
        let (values, report) = engine.eval(
            blocks.view(),
            &Function::block().polynomial(&[1.0, 0.5, 3.0]),
        )?;
        Ok((values.into_iter().collect(), report))
    },
    |engine| {
        let left = Array2::from_shape_fn((6, 3), |(row, column)| value(row, column));
        let (values, report) = engine.matmul(left.view(), left.t())?;
        Ok((values.into_iter().collect(), report))
    },
    |engine| fit(engine, Solver::Cg),
];

/// Runs a job on a [`Flaky`] device. Returns its outcome, and the number of calls that it made.
fn on_flaky(
    mut builder: EngineBuilder,
    job: fn(&Engine) -> Outcome,
    is_wrong: impl Fn(usize) -> bool + Send + Sync + 'static,
) -> (Outcome, usize) {
    let device = Arc::new(Flaky {
        cpu: Cpu::default(),
        calls: 0.into(),
        is_wrong,
    });
    builder.0.device = Some(device.clone());
    (
        job(&builder.build().unwrap()),
        device.calls.load(Ordering::Relaxed),
    )
}

fn small_engine() -> EngineBuilder {
    Engine::builder()
        .workers(6)
        .precision(16)
        .seed(1)
        .device(Device::Cpu)
}

#[test]
fn one_flipped_bit_in_any_stage_changes_no_result_and_blames_no_worker() {
    for job in JOBS {
        let (clean, calls) = on_flaky(small_engine(), job, |_| false);
        let clean = clean.unwrap().0;
        let mut caught = 0;
        let tried: Vec<_> = (0..calls).step_by(calls.div_ceil(400)).collect();
        for &wrong in &tried {
            let (found, report) = on_flaky(small_engine(), job, move |call| call == wrong)
                .0
                .unwrap();
            assert!(
                found == clean && report.faulty_workers.is_empty(),
                "call {wrong}"
            );
            caught += usize::from(report.warnings.contains(&Warning::PassingFault));
        }
        // A flip in a mask before it is used, or in a share that is cancelled, does no harm.
        assert!(2 * caught > tried.len(), "{caught} of {}", tried.len());
    }
}

#[test]
fn one_flipped_sign_in_floats_is_caught_or_within_the_estimate() {
    for (job, arithmetic) in JOBS[..3]
        .iter()
        .flat_map(|&job| [(job, Arithmetic::F32), (job, Arithmetic::F64)])
    {
        let builder = small_engine().arithmetic(arithmetic);
        let (clean, calls) = on_flaky(builder.clone(), job, |_| false);
        let clean = clean.unwrap().0;
        for wrong in 0..calls {
            let (found, _) = on_flaky(builder.clone(), job, move |call| call == wrong)
                .0
                .unwrap();
            let allowed = if arithmetic == Arithmetic::F32 {
                1e-2
            } else {
                1e-10
            };
            assert!(
                found
                    .iter()
                    .zip(&clean)
                    .all(|(a, b)| (a - b).abs() < allowed),
                "call {wrong}"
            );
        }
    }
}

#[test]
fn a_device_that_keeps_failing_is_left_for_the_cpu_unless_it_was_asked_for() {
    for (job, period) in JOBS.into_iter().flat_map(|job| [(job, 1), (job, 23)]) {
        let clean = on_flaky(small_engine(), job, |_| false).0.unwrap().0;
        let is_wrong = move |call: usize| call.is_multiple_of(period);
        let (found, report) = on_flaky(small_engine().device(Device::Auto), job, is_wrong)
            .0
            .unwrap();
        assert!(
            found == clean && report.device.starts_with("cpu") && report.faulty_workers.is_empty()
        );
        assert!(
            report
                .warnings
                .iter()
                .any(|warning| matches!(warning, Warning::FellBack { .. }))
        );
        let refused = on_flaky(small_engine(), job, is_wrong).0;
        assert!(matches!(
            refused,
            Err(Error::Device(_) | Error::WrongResult { .. })
        ));
    }
}
