//! The worker, which runs a program on the shares that it is given.
//!
//! A *share* is an encoded and masked input, and a *bundle* is a worker's shares of all inputs, in
//! one or more *rings* (prime fields, or a float type). The *program* is the function as a list of
//! steps, each of which makes a matrix from earlier ones. A worker knows the program and the rings,
//! and nothing of how the inputs were cut, coded or scaled. Simulated workers and those on other
//! machines run this same code. It takes many bundles at once and goes through the program step by
//! step, so that a graphics adapter gets one dispatch for a step of all of them.

use std::sync::Arc;

use ndarray::Array2;

use crate::device::{Combination, Factors, Host, Kernels, Ring, Tensor};
use crate::error::Result;
use crate::function::{Constant, Program, Step};
use crate::layout::{Bundle, Results};
use crate::memo::Cache;

/// A program that is ready to be run on any number of bundles.
pub(crate) struct Worker {
    pub program: Arc<Program>,
    /// For each step, the last step that reads its result, after which that is freed. It is
    /// `usize::MAX` for an output.
    last_uses: Vec<usize>,
    /// The program's constants, by ring and step. They stay on the device, so a worker must always
    /// be run on the same one.
    constants: Cache<(Ring, usize), Result<Tensor>>,
}

impl Worker {
    /// Creates a worker for a program, which must have passed its check for the shapes of the
    /// shares.
    pub(crate) fn new(program: Arc<Program>) -> Self {
        let mut last_uses = vec![0; program.steps.len()];
        for (index, step) in program.steps.iter().enumerate() {
            (step.arguments().into_iter()).for_each(|argument| last_uses[argument] = index);
        }
        (program.outputs.iter()).for_each(|&output| last_uses[output] = usize::MAX);
        Self {
            program,
            last_uses,
            constants: Cache::default(),
        }
    }

    /// Returns the results of each bundle in these rings.
    pub(crate) fn run(
        &self,
        device: &dyn Kernels,
        rings: &[Ring],
        bundles: &[Bundle],
    ) -> Result<Vec<Results>> {
        // Each step has one matrix for each ring of each bundle, at `bundle * rings.len() + ring`.
        let count = bundles.len() * rings.len();
        let ring_of = |at: usize| rings[at % rings.len()];
        let mut values: Vec<Vec<Tensor>> = Vec::with_capacity(self.last_uses.len());
        for (index, step) in self.program.steps.iter().enumerate() {
            let each = |make: &dyn Fn(usize) -> Result<Tensor>| (0..count).map(make).collect();
            let factors = |left: usize, right: usize| {
                let of = |at| Factors {
                    ring: ring_of(at),
                    left: &values[left][at],
                    right: &values[right][at],
                };
                (0..count).map(of).collect::<Vec<_>>()
            };
            let matrices: Result<Vec<Tensor>> = match *step {
                Step::Input(input) => each(&|at| {
                    let share = &bundles[at / rings.len()][input][at % rings.len()];
                    device.upload(share.matrix.clone())
                }),
                Step::Constant(ref constant) => each(&|at| {
                    let load =
                        |&(ring, _): &_| device.upload(constant_in_ring(ring, constant).into());
                    self.constants.get((ring_of(at), index), load)
                }),
                Step::Product(form, left, right) => device.products(form, &factors(left, right)),
                Step::GramTimes(data, weights) => device.normals(&factors(data, weights)),
                Step::Hadamard(left, right) => device.hadamards(&factors(left, right)),
                Step::Linear(ref terms) => linear_combination(device, rings, terms, &values),
                // Only floats are mapped, and they have one ring.
                Step::Map(ref function, argument) => {
                    device.maps(rings[0], function, &values[argument])
                }
            };
            values.push(matrices?);
            for argument in step.arguments() {
                if self.last_uses[argument] == index {
                    values[argument].clear();
                }
            }
        }
        let outputs = |at: usize| {
            let outputs = self.program.outputs.iter();
            outputs.map(|&step| values[step][at].clone()).collect()
        };
        let results = |bundle: usize| (bundle * rings.len()..).take(rings.len()).map(outputs);
        Ok((0..bundles.len())
            .map(|bundle| results(bundle).collect())
            .collect())
    }
}

/// Converts a constant to a ring. If its rows are all the same, one is converted and then copied.
fn constant_in_ring(ring: Ring, constant: &Constant) -> Host {
    let distinct = Host::from_array(ring, constant.distinct_rows().view());
    if distinct.shape() == constant.shape {
        return distinct;
    }
    let mut matrix = Host::scratch(ring.entry_bytes(), constant.shape);
    let row = distinct.values::<u8>();
    let rows = matrix.values_mut::<u8>().chunks_exact_mut(row.len());
    rows.for_each(|slot| slot.copy_from_slice(row));
    matrix
}

/// Returns a sum of multiples of earlier steps, for each ring of each bundle. `terms` holds each
/// coefficient with its step.
fn linear_combination(
    device: &dyn Kernels,
    rings: &[Ring],
    terms: &[(f64, usize)],
    values: &[Vec<Tensor>],
) -> Result<Vec<Tensor>> {
    let in_ring =
        |ring: &Ring| Array2::from_shape_fn((1, terms.len()), |(_, at)| ring.element(terms[at].0));
    let weights: Vec<_> = rings.iter().map(in_ring).collect();
    let blocks = |at: usize| {
        terms
            .iter()
            .map(|&(_, step)| values[step][at].clone())
            .collect()
    };
    let blocks: Vec<Vec<_>> = (0..values[terms[0].1].len()).map(blocks).collect();
    let combination = |(at, blocks): (usize, _)| Combination {
        ring: rings[at % rings.len()],
        weights: weights[at % rings.len()].view(),
        blocks,
    };
    let all: Vec<_> = blocks
        .iter()
        .map(Vec::as_slice)
        .enumerate()
        .map(combination)
        .collect();
    Ok(device.combinations(&all)?.concat())
}

/// Adds the least possible error to the first entry of each result, as a faulty worker might.
pub(crate) fn corrupt_results(
    device: &dyn Kernels,
    rings: &[Ring],
    results: &mut Results,
) -> Result<()> {
    for (&ring, outputs) in rings.iter().zip(results) {
        for (output, right) in outputs.clone().into_iter().enumerate() {
            let mut values = device.download(vec![right])?[0].host()?.to_array();
            let first = &mut values[(0, 0)];
            *first = match ring {
                Ring::Field(_) => *first + 1.0,
                Ring::F32 => (*first as f32).next_up().into(),
                Ring::F64 => first.next_up(),
            };
            outputs[output] = Host::from_array(ring, values.view()).into();
        }
    }
    Ok(())
}
