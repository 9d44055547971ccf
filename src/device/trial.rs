//! One set of a default fit, timed on any device: for `apcc bench`, and for the choice of `auto`.
//!
//! Each step runs once unwatched, which compiles its shaders. Some entries of that answer are
//! checked against their definitions, by code that shares no kernel with any device.

use std::time::Instant;

use ndarray::Array2;
use rand::prelude::*;
use rayon::prelude::*;

use super::encode::{Encoding, Format, Units};
use super::host::Host;
use super::kernels::{Combination, Factors, Form, Kernels};
use super::tensor::{Ring, Tensor};
use crate::error::Result;
use crate::field::{Prime, Seed, times_power_of_two};

/// The default code: ten workers and one mask, of whom nine answer for four blocks.
const SHARES: usize = 10;
const BLOCKS: usize = 4;
const ANSWERS: usize = 9;
/// The width of a Gram matrix at 53 bits, which takes ten primes.
const WIDTH: f64 = 120.0;
/// The entries of each matrix that are checked.
const SAMPLES: usize = 24;

/// A step that was timed.
#[derive(Debug, Clone, Copy)]
pub struct Timing {
    /// Of one run.
    pub seconds: f64,
    /// Those that one run needs, without any padding.
    pub multiply_adds: f64,
    /// Whether the entries that were checked are right.
    pub is_correct: bool,
}

/// A block that is in memory.
pub(super) struct Block(pub Array2<f64>);

impl Units for Block {
    fn shape(&self) -> (usize, usize) {
        self.0.dim()
    }

    fn read(&self, first: usize, out: &mut [f64]) {
        for (out, row) in out.chunks_exact_mut(self.0.ncols()).zip(first..) {
            ndarray::aview_mut1(out).assign(&self.0.row(row));
        }
    }
}

/// The numbers of one ring.
struct Code {
    ring: Ring,
    encoding: Array2<f64>,
    decoding: Array2<f64>,
    seed: [Seed; 1],
}

/// The inputs of the steps, on a device.
pub struct Trial<'a> {
    device: &'a dyn Kernels,
    format: Format,
    blocks: Vec<Block>,
    ranges: Vec<f64>,
    codes: Vec<Code>,
}

impl<'a> Trial<'a> {
    /// For blocks of this shape.
    pub fn new(device: &'a dyn Kernels, format: Format, shape: (usize, usize)) -> Result<Self> {
        let mut rng = SmallRng::seed_from_u64(0);
        let mut random =
            |shape| Array2::from_shape_simple_fn(shape, || rng.random_range(-1.0..1.0));
        let blocks = (0..BLOCKS).map(|_| Block(random(shape))).collect();
        let rings = match format {
            Format::Fixed(_) => Prime::covering(WIDTH, 0)?
                .into_iter()
                .map(Ring::Field)
                .collect(),
            Format::F32 => vec![Ring::F32],
            Format::F64 => vec![Ring::F64],
        };
        let code = |ring: Ring| {
            Ok(Code {
                ring,
                encoding: random((SHARES, BLOCKS + 1)).mapv(|weight| ring.element(weight)),
                decoding: random((1, ANSWERS)).mapv(|weight| ring.element(weight)),
                seed: [Seed::fresh()?],
            })
        };
        let codes = rings.into_iter().map(code).collect::<Result<_>>()?;
        Ok(Self {
            device,
            format,
            blocks,
            ranges: vec![1.0; shape.1],
            codes,
        })
    }

    /// The rings of one batch.
    fn batch(&self) -> &[Code] {
        match self.device.grain().stacks_rings {
            true => &self.codes,
            false => &self.codes[..1],
        }
    }

    /// Encodes batch after batch, and gives the shares of the first.
    fn shares(&self, codes: &[Code]) -> Result<Vec<Vec<Tensor>>> {
        let blocks: Vec<_> = self
            .blocks
            .iter()
            .map(|block| block as &dyn Units)
            .collect();
        let staged = self.device.stage(&blocks, self.format)?;
        let encodings: Vec<_> = (codes.iter())
            .map(|code| Encoding {
                ring: code.ring,
                weights: code.encoding.view(),
                seeds: &code.seed,
                ranges: &self.ranges,
            })
            .collect();
        let mut shares = Vec::new();
        for batch in encodings.chunks(self.batch().len()).rev() {
            shares = self.device.encode(&staged, batch)?;
        }
        Ok(shares)
    }

    fn results(&self, form: Form, shares: &[Vec<Tensor>]) -> Result<Vec<Tensor>> {
        let mut all = Vec::new();
        for (code, shares) in self.codes.iter().zip(shares) {
            all.extend(shares[..ANSWERS].iter().map(|left| Factors {
                ring: code.ring,
                left,
                right: left,
            }));
        }
        self.device.products(form, &all)
    }

    /// Uploading, rounding, masking and encoding, in all rings.
    pub fn encode(&self) -> Result<Step<'_>> {
        let code = &self.codes[0];
        let shape = self.blocks[0].shape();
        let share = self
            .arrays(&self.shares(&self.codes)?[0][SHARES - 1..])?
            .swap_remove(0);
        let mask = Host::mask(code.ring, shape, code.seed[0], &self.ranges).to_array();
        let rounded = |value| match self.format {
            Format::Fixed(fixed) => code
                .ring
                .element(times_power_of_two(value, fixed.bits.into()).round_ties_even()),
            _ => value,
        };
        let is_correct = agrees(code.ring, &share, |at| {
            let terms = self
                .blocks
                .iter()
                .map(|block| rounded(block.0[at]))
                .chain([mask[at]]);
            terms
                .zip(code.encoding.row(SHARES - 1))
                .map(|(term, weight)| term * weight)
                .collect()
        });
        let work = self.codes.len() * code.encoding.len() * share.len();
        Ok(self.step(work, is_correct, || self.shares(&self.codes).map(drop)))
    }

    /// The workers' products of their shares with themselves, for one batch.
    pub fn products(&self, form: Form) -> Result<Step<'_>> {
        let shares = self.shares(self.batch())?;
        let last = self.batch().len() - 1;
        let results = self.results(form, &shares)?;
        let pair = [
            shares[last][ANSWERS - 1].clone(),
            results[results.len() - 1].clone(),
        ];
        let pair = self.arrays(&pair)?;
        let is_correct = agrees(
            self.codes[last].ring,
            &pair[1],
            |(row, column)| match form {
                Form::Lower if column > row => Vec::new(),
                Form::Plain => (&pair[0].row(row) * &pair[0].column(column)).to_vec(),
                _ => (&pair[0].column(row) * &pair[0].column(column)).to_vec(),
            },
        );
        let (depth, side) = pair[0].dim();
        let entries = if form == Form::Lower {
            side * (side + 1) / 2
        } else {
            side * side
        };
        let run = move || self.results(form, &shares).map(drop);
        Ok(self.step(results.len() * entries * depth, is_correct, run))
    }

    fn sums(&self, results: &[Vec<Tensor>]) -> Result<Vec<Vec<Tensor>>> {
        let all: Vec<_> = (self.codes.iter().zip(results))
            .map(|(code, results)| Combination {
                ring: code.ring,
                weights: code.decoding.view(),
                blocks: &results[..ANSWERS],
            })
            .collect();
        self.device.combinations(&all)
    }

    /// Decoding one batch. The shares stand in for results of their size.
    pub fn decode(&self) -> Result<Step<'_>> {
        let shares = self.shares(self.batch())?;
        let code = &self.codes[0];
        let sum = self.arrays(&self.sums(&shares)?[0])?.swap_remove(0);
        let answers = self.arrays(&shares[0][..ANSWERS])?;
        let is_correct = agrees(code.ring, &sum, |at| {
            answers
                .iter()
                .zip(&code.decoding)
                .map(|(answer, weight)| answer[at] * weight)
                .collect()
        });
        Ok(
            self.step(shares.len() * ANSWERS * sum.len(), is_correct, move || {
                self.sums(&shares).map(drop)
            }),
        )
    }

    /// Bringing up to so many shares to the host. Its work is counted in bytes.
    pub(super) fn download(&self, count: usize) -> Result<Step<'_>> {
        let mut shares = self.shares(self.batch())?.concat();
        shares.truncate(count);
        let bytes = shares.len() * self.blocks[0].0.len() * self.codes[0].ring.width();
        self.device.download(shares.clone())?;
        Ok(self.step(bytes, true, move || {
            self.device.download(shares.clone()).map(drop)
        }))
    }

    fn step<'s>(
        &'s self,
        work: usize,
        is_correct: bool,
        run: impl Fn() -> Result<()> + Sync + 's,
    ) -> Step<'s> {
        Step {
            device: self.device,
            run: Box::new(run),
            multiply_adds: work as f64,
            is_correct,
        }
    }

    fn arrays(&self, matrices: &[Tensor]) -> Result<Vec<Array2<f64>>> {
        let matrices = self.device.download(matrices.to_vec())?;
        matrices
            .iter()
            .map(|matrix| Ok(matrix.host()?.to_array()))
            .collect()
    }
}

/// A step that has run once, and can be repeated.
pub struct Step<'a> {
    device: &'a dyn Kernels,
    run: Box<dyn Fn() -> Result<()> + Sync + 'a>,
    /// As in [`Timing`].
    pub multiply_adds: f64,
    /// As in [`Timing`].
    pub is_correct: bool,
}

impl Step<'_> {
    /// Runs it so many times from this thread, and waits for the device.
    pub fn repeat(&self, times: u64) -> Result<()> {
        (0..times).try_for_each(|_| (self.run)())?;
        self.device.finish()
    }

    /// Repeats it for about so many seconds, as a job would: the CPU has a batch on each thread,
    /// and an adapter has one queue.
    pub fn time(&self, seconds: f64) -> Result<Timing> {
        let threads = if self.device.grain().stacks_rings {
            1
        } else {
            rayon::current_num_threads()
        };
        let mut times = 1;
        loop {
            let began = Instant::now();
            (0..threads)
                .into_par_iter()
                .try_for_each(|_| self.repeat(times))?;
            let taken = began.elapsed().as_secs_f64();
            if 2.0 * taken >= seconds {
                let seconds = taken / (threads as u64 * times) as f64;
                return Ok(Timing {
                    seconds,
                    multiply_adds: self.multiply_adds,
                    is_correct: self.is_correct,
                });
            }
            times *= 2;
        }
    }
}

/// Whether entries from the last back to the first are the sums of their `terms`.
fn agrees(ring: Ring, found: &Array2<f64>, terms: impl Fn((usize, usize)) -> Vec<f64>) -> bool {
    let indices = (0..found.len()).rev().step_by((found.len() / SAMPLES) | 1);
    indices
        .map(|index| (index / found.ncols(), index % found.ncols()))
        .all(|at| {
            // Doubles hold sums of products of residues exactly.
            let terms = terms(at);
            let sum = terms.iter().sum();
            let size = terms.iter().map(|term| term.abs()).sum::<f64>();
            (found[at] - ring.element(sum)).abs()
                <= (terms.len() + 4) as f64 * ring.roundoff() * size
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_that_is_off_by_the_least_amount_fails_the_check() {
        let ring = Ring::Field(Prime::try_from(11).unwrap());
        let mut found = Array2::from_elem((9, 9), -2.0);
        assert!(agrees(ring, &found, |_| vec![12.0, 8.0]));
        found[(8, 8)] += 1.0;
        assert!(!agrees(ring, &found, |_| vec![12.0, 8.0]));
    }
}
