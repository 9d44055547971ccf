//! The check of a job: what its inputs say of a result, and whether the result agrees.
//!
//! A check has some trials, each a pair of secret vectors u and v. The witness of inputs X is
//! `uᵀf(X)v` for each trial, and a result R passes if `uᵀRv` is the same. Inputs are read as *units*,
//! which are values divided by their scale, one *block* at a time: the part that f is applied to.

use rand::RngExt;

use super::evaluator::{ComputedRows, Rows, StoredRows};
use super::numbers::{Modulo, Numbers, Reals};
use super::residues::ResidueCheck;
use super::trial::{Trial, Vectors};
use crate::device::{Host, MAX_TERMS_PER_RUN, Ring, Units};
use crate::error::Result;
use crate::field::{Seed, times_power_of_two};
use crate::function::{Compiled, Part};
use crate::simd::vectorized;

/// So many trials in floats tell the size of an error to within a small factor. Modulo the large
/// prime, one is enough.
const FLOAT_TRIALS: usize = 4;
/// An honest float error is within about 3 times its estimate, and the trials scatter around it.
const BASE_SLACK: f64 = 32.0;
/// So many entries are read at a time, since they stay in the first-level cache.
const RUN_ENTRIES: usize = 2048;

/// What the inputs say of a result: for each trial, a number for each output. The witnesses of
/// several blocks add up to that of the sum of their results. A job fills one of the two lists.
#[derive(Debug, Clone, Default)]
pub(crate) struct Witness {
    exact: Vec<Vec<i64>>,
    floats: Vec<Vec<f64>>,
}

/// The secret part of a check. It never leaves the party that has the inputs.
pub(crate) struct Check {
    exact: Vec<Trial<Modulo>>,
    /// The first trial squares all terms, to find how large the result would be if none cancelled.
    /// The list is empty in fixed point, as `exact` is in floats.
    floats: Vec<Trial<Reals>>,
    /// A unit times 2 to this power, rounded, is its integer in fixed point. Floats leave it 0.
    bits: u32,
    /// The number of terms in the function's longest sum.
    depth: usize,
}

/// A block as the integers that fixed point makes of it.
struct Rounded<'a> {
    units: &'a dyn Units,
    numbers: &'a Modulo,
    bits: u32,
}

impl Rows<i64> for Rounded<'_> {
    fn each(&self, visit: &mut dyn FnMut(usize, &[i64])) {
        let (rows, columns) = self.units.shape();
        let run = (RUN_ENTRIES / columns).clamp(1, rows);
        let mut units = vec![0.0; run * columns];
        let mut integers = vec![0; run * columns];
        let scale = times_power_of_two(1.0, self.bits.into());
        for first in (0..rows).step_by(run) {
            let units = &mut units[..run.min(rows - first) * columns];
            self.units.read(first, units);
            let pairs = integers.iter_mut().zip(&*units);
            if self.bits <= Modulo::BITS {
                vectorized(
                    #[inline(always)]
                    || pairs.for_each(|(slot, unit)| *slot = nearest_integer(unit * scale)),
                );
            } else {
                let residue = |unit: f64| self.numbers.constant((unit * scale).round_ties_even());
                pairs.for_each(|(slot, &unit)| *slot = residue(unit));
            }
            let made = integers[..units.len()].chunks_exact(columns);
            (first..)
                .zip(made)
                .for_each(|(index, row)| visit(index, row));
        }
    }
}

/// Rounds a value of up to 2⁶², with ties to even. Unlike a cast, this vectorizes on every processor.
#[inline(always)]
fn nearest_integer(value: f64) -> i64 {
    // Adding 1.5 · 2⁵² rounds to an integer, which is left in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    // That works only below 2⁵¹, so the upper and the lower 32 bits are rounded apart.
    const HALF_WORD: f64 = (1u64 << 32) as f64;
    let integer = |rounded: f64| rounded.to_bits().wrapping_sub(ROUNDER.to_bits()) as i64;
    let high = value / HALF_WORD + ROUNDER;
    let low = value - (high - ROUNDER) * HALF_WORD + ROUNDER;
    (integer(high) << 32).wrapping_add(integer(low))
}

/// Reads a share or a result as floats, whether it holds residues or floats.
impl Units for Host {
    fn shape(&self) -> (usize, usize) {
        Host::shape(self)
    }

    fn read(&self, first: usize, out: &mut [f64]) {
        fn widen<T: Copy + Into<f64>>(values: &[T], out: &mut [f64]) {
            (out.iter_mut().zip(values)).for_each(|(slot, &value)| *slot = value.into());
        }
        let start = first * Host::shape(self).1;
        match self.entry_bytes() {
            2 => widen(&self.values::<i16>()[start..], out),
            4 => widen(&self.values::<f32>()[start..], out),
            _ => widen(&self.values::<f64>()[start..], out),
        }
    }
}

fn read_whole(units: &dyn Units) -> StoredRows<f64> {
    let (rows, columns) = units.shape();
    let mut values = vec![0.0; rows * columns];
    units.read(0, &mut values);
    StoredRows { values, columns }
}

impl Check {
    /// Makes the check of a job's decoded results. `bits` are those of fixed point, or `None` in floats.
    pub(crate) fn of_job(compiled: &Compiled, bits: Option<u32>) -> Result<Self> {
        let mut generator = Seed::fresh()?.generator();
        let modulus = bits.map(|_| Modulo::random(&mut generator));
        let trial = |numbers| {
            let draw = |numbers: &Modulo| numbers.draw(&mut generator);
            Trial::new(numbers, compiled, Vectors::MayCoincide, draw)
        };
        let exact: Vec<_> = modulus.into_iter().map(trial).collect();
        // No entry is near zero, so no error hides behind one. Their mean square is about 1.
        let mut draw = |numbers: &Reals| match numbers {
            Reals::Squared => 1.0,
            Reals::Plain if generator.random() => generator.random_range(0.74..1.24),
            Reals::Plain => -generator.random_range(0.74..1.24),
        };
        let kinds = [Reals::Squared]
            .into_iter()
            .chain([Reals::Plain; FLOAT_TRIALS]);
        let trial = |numbers| Trial::new(numbers, compiled, Vectors::Independent, &mut draw);
        let floats = kinds.filter(|_| exact.is_empty()).map(trial).collect();
        Ok(Self {
            exact,
            floats,
            bits: bits.unwrap_or(0),
            depth: compiled.depth,
        })
    }

    /// Converts the inputs to each trial's kind of number, and collects what `exact` or `floats`
    /// computes for the trial with that index.
    fn run_trials(
        &self,
        inputs: &[&dyn Units],
        exact: impl Fn(usize, &[&dyn Rows<i64>]) -> Vec<i64>,
        floats: impl Fn(usize, &[&dyn Rows<f64>]) -> Vec<f64>,
    ) -> Witness {
        fn erased<V>(all: &[impl Rows<V>]) -> Vec<&dyn Rows<V>> {
            all.iter().map(|rows| rows as _).collect()
        }
        let mut witness = Witness::default();
        for (index, Trial { numbers, .. }) in self.exact.iter().enumerate() {
            let rounded = |&units| Rounded {
                units,
                numbers,
                bits: self.bits,
            };
            let inputs: Vec<_> = inputs.iter().map(rounded).collect();
            witness.exact.push(exact(index, &erased(&inputs)));
        }
        if !self.floats.is_empty() {
            let mut inputs: Vec<_> = inputs.iter().map(|&units| read_whole(units)).collect();
            let plain = (1..self.floats.len()).map(|index| floats(index, &erased(&inputs)));
            witness.floats = plain.collect();
            let values = inputs.iter_mut().flat_map(|input| &mut input.values);
            values.for_each(|value| *value *= *value);
            witness.floats.insert(0, floats(0, &erased(&inputs)));
        }
        witness
    }

    /// Computes the witness of one block of each input.
    pub(crate) fn witness(&self, compiled: &Compiled, inputs: &[&dyn Units]) -> Witness {
        self.run_trials(
            inputs,
            |trial, inputs| self.exact[trial].expected(compiled, inputs),
            |trial, inputs| self.floats[trial].expected(compiled, inputs),
        )
    }

    /// Computes what a block of `D` says of `DᵀDw` for any `w`. These add up like witnesses.
    pub(crate) fn prepare(&self, compiled: &Compiled, data: &dyn Units) -> Witness {
        self.run_trials(
            &[data],
            |trial, inputs| self.exact[trial].prepared(compiled, inputs[0]),
            |trial, inputs| self.floats[trial].prepared(compiled, inputs[0]),
        )
    }

    /// Computes the witness of `DᵀDw` from what was prepared, at the cost of one dot product.
    pub(crate) fn complete(&self, prepared: &Witness, weights: &dyn Units) -> Witness {
        fn dot<N: Numbers>(numbers: &N, row: &[N::Value], column: &dyn Rows<N::Value>) -> N::Value {
            let mut values = Vec::new();
            column.each(&mut |_, entry| values.extend(entry));
            numbers.dot(row, &values)
        }
        self.run_trials(
            &[weights],
            |at, inputs| vec![dot(&self.exact[at].numbers, &prepared.exact[at], inputs[0])],
            |at, inputs| {
                vec![dot(
                    &self.floats[at].numbers,
                    &prepared.floats[at],
                    inputs[0],
                )]
            },
        )
    }

    /// Adds the witness of one more block to a sum, which may still be empty.
    pub(crate) fn add(&self, sum: &mut Witness, term: Witness) {
        fn add<N: Numbers>(
            trials: &[Trial<N>],
            sums: &mut [Vec<N::Value>],
            terms: &[Vec<N::Value>],
        ) {
            for (trial, (sums, terms)) in trials.iter().zip(sums.iter_mut().zip(terms)) {
                let pairs = sums.iter_mut().zip(terms);
                pairs.for_each(|(sum, &term)| *sum = trial.numbers.add(*sum, term));
            }
        }
        if sum.exact.is_empty() && sum.floats.is_empty() {
            *sum = term;
        } else {
            add(&self.exact, &mut sum.exact, &term.exact);
            add(&self.floats, &mut sum.floats, &term.floats);
        }
    }

    /// Tells whether the decoded integers of output `index` are right.
    ///
    /// They are too long for a word, and so are given as digits in these mixed radices, the lowest
    /// first. `read(group, row, out)` fills in one digit of each integer in a row.
    pub(crate) fn accepts_integers(
        &self,
        compiled: &Compiled,
        (index, witness): (usize, &Witness),
        radices: &[i64],
        read: impl Fn(usize, usize, &mut [i64]),
    ) -> bool {
        let Part { lowest_bit, .. } = compiled.parts[index];
        let agrees = |(trial, expected): (&Trial<Modulo>, &Vec<i64>)| {
            let numbers = &trial.numbers;
            let groups = radices.iter().enumerate().rev();
            let found = groups.fold(0, |higher, (group, &radix)| {
                let rows = ComputedRows(compiled.shape(), |row, out: &mut _| read(group, row, out));
                numbers.add(numbers.multiply(higher, radix), trial.found(&rows))
            });
            // The integers are the result without its factor of 2 to the lowest bit.
            let found = numbers.multiply(found, numbers.power_of_two(lowest_bit));
            numbers.add(found, -expected[index]) == 0
        };
        !witness.exact.is_empty() && self.exact.iter().zip(&witness.exact).all(agrees)
    }

    /// Measures the norm of the error of float output `index`, and gives `None` if that is
    /// beyond what rounding explains.
    ///
    /// `estimate` is the norm expected, and `rounding` the relative error of a single result.
    pub(crate) fn float_error(
        &self,
        (index, witness): (usize, &Witness),
        result: &Host,
        estimate: f64,
        rounding: f64,
    ) -> Option<f64> {
        let rows = ComputedRows(result.shape(), |row, out: &mut _| result.read(row, out));
        let trials = self.floats.iter().zip(&witness.floats).skip(1);
        let differences = trials.map(|(trial, expected)| trial.found(&rows) - expected[index]);
        let measured = differences.fold(0.0, f64::hypot) / (FLOAT_TRIALS as f64).sqrt();
        let uncancelled = witness.floats.first()?[index].sqrt();
        let limit = self.slack(rounding) * estimate.max(rounding * uncancelled);
        (measured <= limit).then_some(measured)
    }

    /// Gives how many times its estimate an honest float error can be.
    ///
    /// The estimate has the roundings of a sum cancel like a random walk. Those of equal terms lean
    /// one way and add up: in a kernel's runs, and in the trials' own sums, which are not cut into runs.
    fn slack(&self, rounding: f64) -> f64 {
        let in_kernels = 4.0 * (self.depth.min(MAX_TERMS_PER_RUN) as f64).sqrt();
        BASE_SLACK + in_kernels + self.depth as f64 * f64::EPSILON / rounding
    }
}

/// Tells whether a worker's outputs are the function of its *shares*, the encoded inputs that it was
/// sent. Both are in one *ring*: a prime field, or a float type. `rounding` is the relative error of a
/// single float result.
pub(crate) fn accepts_subtask(
    compiled: &Compiled,
    ring: Ring,
    shares: &[&Host],
    outputs: &[&Host],
    rounding: f64,
) -> Result<bool> {
    let mut outputs = outputs.iter().enumerate();
    if let Some(prime) = ring.prime() {
        let mut check = ResidueCheck::new(compiled, prime)?;
        check.add_inputs(shares);
        return Ok(outputs.all(|(index, output)| {
            check.accepts(index, |row, out| {
                out.copy_from_slice(&output.values()[row * out.len()..][..out.len()]);
            })
        }));
    }
    let check = Check::of_job(compiled, None)?;
    let shares: Vec<&dyn Units> = shares.iter().map(|&share| share as _).collect();
    let witness = check.witness(compiled, &shares);
    Ok(outputs.all(|(index, &output)| {
        let size = output.squared_norm().sqrt();
        let estimate = rounding * size + ring.underflow_norm(output.shape());
        let error = check.float_error((index, &witness), output, estimate, rounding);
        size.is_finite() && error.is_some()
    }))
}
