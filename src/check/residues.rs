//! The test of one worker's result in a small prime field, against that worker's own shares.
//!
//! It compares `uᵀRv` with `uᵀf(X)v` for random vectors, as all checks here do. It takes in every
//! entry of every share, so it stays in 16-bit residues, where it costs a small part of a product.
//!
//! The *shares* X are the encoded inputs that the worker was sent, f is the function, and R the result.

use wide::{i16x8, i32x4};

use super::evaluator::{ComputedRows, Rows};
use super::numbers::Numbers;
use super::trial::{Trial, Vectors};
use crate::device::Host;
use crate::error::Result;
use crate::field::{Prime, Seed};
use crate::function::Compiled;

/// Modulo a prime near 2¹³ a wrong result passes one trial with a chance of about 2⁻¹², and so
/// passes all of these with 2⁻⁴⁸.
const TRIALS: usize = 4;
/// So many products of centred residues, and one residue more, fit an `i32`: 112 · 4095² < 2³¹.
const PRODUCTS_PER_SUM: usize = 112;
/// The residues in a SIMD vector of 128 bits, which every processor has. [`PRODUCTS_PER_SUM`] is a multiple of it.
const LANES: usize = 8;

/// Residues modulo a prime below 2¹³. They are centred, which means within ± half the prime.
struct Residues(Prime);

impl Numbers for Residues {
    type Value = i16;

    fn constant(&self, value: f64) -> i16 {
        self.0.element(value)
    }

    fn add(&self, a: i16, b: i16) -> i16 {
        self.0.reduce_word(i32::from(a) + i32::from(b))
    }

    fn multiply(&self, a: i16, b: i16) -> i16 {
        self.0.multiply(a, b)
    }

    #[inline(always)]
    fn dot(&self, left: &[i16], right: &[i16]) -> i16 {
        let mut sum = 0;
        let runs = left.chunks(PRODUCTS_PER_SUM);
        for (left, right) in runs.zip(right.chunks(PRODUCTS_PER_SUM)) {
            let (left_vectors, left_rest) = left.as_chunks::<LANES>();
            let (right_vectors, right_rest) = right.as_chunks::<LANES>();
            let mut lane_sums = i32x4::ZERO;
            for (&left, &right) in left_vectors.iter().zip(right_vectors) {
                lane_sums += i16x8::from_array(left).dot(i16x8::from_array(right));
            }
            let rest = left_rest.iter().zip(right_rest);
            let rest: i32 = rest.map(|(&a, &b)| i32::from(a) * i32::from(b)).sum();
            sum = (self.0).reduce_word(i32::from(sum) + lane_sums.reduce_add() + rest);
        }
        sum
    }
}

impl Rows<i16> for Host {
    fn each(&self, visit: &mut dyn FnMut(usize, &[i16])) {
        for (index, row) in self.values().chunks_exact(self.shape().1).enumerate() {
            visit(index, row);
        }
    }

    fn as_slice(&self) -> Option<&[i16]> {
        Some(self.values())
    }
}

/// A test of a function's result, or of the sum of its results on several inputs.
pub(crate) struct ResidueCheck<'a> {
    function: &'a Compiled,
    trials: Vec<Trial<Residues>>,
    /// For each trial, what the inputs so far say of each of the function's outputs.
    expected: Vec<Vec<i16>>,
}

impl<'a> ResidueCheck<'a> {
    /// Draws fresh secret vectors.
    pub(crate) fn new(function: &'a Compiled, prime: Prime) -> Result<Self> {
        let mut generator = Seed::fresh()?.generator();
        let residues = -prime.half() as i16..=prime.half() as i16;
        let mut draw = |_: &Residues| rand::RngExt::random_range(&mut generator, residues.clone());
        let trial = |_| Trial::new(Residues(prime), function, Vectors::MayCoincide, &mut draw);
        Ok(Self {
            function,
            trials: (0..TRIALS).map(trial).collect(),
            expected: vec![vec![0; function.program.outputs.len()]; TRIALS],
        })
    }

    /// Adds the function of one matrix of residues for each of its inputs to what is expected.
    pub(crate) fn add_inputs(&mut self, inputs: &[&Host]) {
        let inputs: Vec<&dyn Rows<i16>> = inputs.iter().map(|&input| input as _).collect();
        for (trial, sums) in self.trials.iter().zip(&mut self.expected) {
            for (sum, term) in sums.iter_mut().zip(trial.expected(self.function, &inputs)) {
                *sum = trial.numbers.add(*sum, term);
            }
        }
    }

    /// Tells whether an output is the expected one. `read_row` fills in one of its rows, or of a
    /// symmetric output at least the part up to the diagonal.
    pub(crate) fn accepts(&self, output: usize, read_row: impl Fn(usize, &mut [i16])) -> bool {
        let result = ComputedRows(self.function.shape(), read_row);
        let mut trials = self.trials.iter().zip(&self.expected);
        trials.all(|(trial, expected)| trial.found(&result) == expected[output])
    }
}
