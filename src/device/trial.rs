//! Times the steps of a small, typical job on any device, for `apcc bench` and for the choice of a
//! device.
//!
//! The steps are those of a fit with the default settings: *encode* four random blocks and one
//! random mask into a share (a weighted sum) for each of ten workers, multiply each share by
//! itself, and *decode* by a weighted sum of the results. In fixed point this is done modulo each
//! of several primes, which are the job's *rings*.
//!
//! Each step first runs once untimed, which compiles its shaders. Except for a download, some
//! entries of that answer are checked against their definitions, by code that shares no kernel with
//! any device.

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

/// The number of shares, which is the default number of workers.
const SHARES: usize = 10;
/// The number of blocks that ten workers can take, with one mask, for a function of degree 2. Five
/// would need 11 results.
const BLOCKS: usize = 4;
/// The number of results that decode them: 2 · (4 blocks + 1 mask − 1) + 1.
const DECODED_RESULTS: usize = 9;
/// The bits of an entry of a Gram matrix `XᵀX` of 53-bit values: 106 for a product, and 14 for a
/// sum over 16,384 rows. That many take ten primes.
const RESULT_BITS: f64 = 120.0;
/// About how many entries of each answer are checked. Each is recomputed slowly, so they are few.
const CHECKED_ENTRIES: usize = 24;

/// The result of timing a step.
#[derive(Debug, Clone, Copy)]
pub struct Timing {
    /// The mean time of one run.
    pub seconds: f64,
    /// The multiply-adds that one run needs, without any padding. For a download, it is the bytes.
    pub multiply_adds: f64,
    /// Whether the entries that were checked are right.
    pub is_correct: bool,
}

/// An input block that is held in an array.
pub(super) struct ArrayBlock(pub Array2<f64>);

impl Units for ArrayBlock {
    fn shape(&self) -> (usize, usize) {
        self.0.dim()
    }

    fn read(&self, first: usize, out: &mut [f64]) {
        for (out, row) in out.chunks_exact_mut(self.0.ncols()).zip(first..) {
            ndarray::aview_mut1(out).assign(&self.0.row(row));
        }
    }
}

/// The random weights, and the seed of the mask, for one ring. Timing does not need weights whose
/// decoding undoes their encoding.
struct RingCode {
    ring: Ring,
    encoding: Array2<f64>,
    decoding: Array2<f64>,
    seed: [Seed; 1],
}

/// The random inputs of the timed steps, and the device that runs them.
pub struct Trial<'a> {
    device: &'a dyn Kernels,
    format: Format,
    blocks: Vec<ArrayBlock>,
    /// The largest magnitude of a float mask in each column.
    ranges: Vec<f64>,
    codes: Vec<RingCode>,
}

impl<'a> Trial<'a> {
    /// Draws the inputs, with blocks of this shape.
    pub fn new(device: &'a dyn Kernels, format: Format, shape: (usize, usize)) -> Result<Self> {
        let mut rng = SmallRng::seed_from_u64(0);
        let mut random =
            |shape| Array2::from_shape_simple_fn(shape, || rng.random_range(-1.0..1.0));
        let blocks = (0..BLOCKS).map(|_| ArrayBlock(random(shape))).collect();
        let rings = match format {
            Format::Fixed(_) => Prime::covering(RESULT_BITS, 0)?
                .into_iter()
                .map(Ring::Field)
                .collect(),
            Format::F32 => vec![Ring::F32],
            Format::F64 => vec![Ring::F64],
        };
        let code = |ring: Ring| {
            Ok(RingCode {
                ring,
                encoding: random((SHARES, BLOCKS + 1)).mapv(|weight| ring.element(weight)),
                decoding: random((1, DECODED_RESULTS)).mapv(|weight| ring.element(weight)),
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

    /// Returns the codes of the rings that the device is given at a time (a *batch*): all of them,
    /// or one.
    fn codes_of_batch(&self) -> &[RingCode] {
        match self.device.grain().stacks_rings {
            true => &self.codes,
            false => &self.codes[..1],
        }
    }

    /// Encodes in all these rings, a batch at a time, and returns the shares of the first batch.
    fn shares(&self, codes: &[RingCode]) -> Result<Vec<Vec<Tensor>>> {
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
        for batch in encodings.chunks(self.codes_of_batch().len()).rev() {
            shares = self.device.encode(&staged, batch)?;
        }
        Ok(shares)
    }

    /// Multiplies each share that decoding needs by itself.
    fn results(&self, form: Form, shares: &[Vec<Tensor>]) -> Result<Vec<Tensor>> {
        let mut all = Vec::new();
        for (code, shares) in self.codes.iter().zip(shares) {
            all.extend(shares[..DECODED_RESULTS].iter().map(|left| Factors {
                ring: code.ring,
                left,
                right: left,
            }));
        }
        self.device.products(form, &all)
    }

    /// Returns the step that uploads, rounds, masks and encodes the blocks, in all rings.
    pub fn encode(&self) -> Result<Step<'_>> {
        let code = &self.codes[0];
        let shape = self.blocks[0].shape();
        let share = self
            .download_arrays(&self.shares(&self.codes)?[0][SHARES - 1..])?
            .swap_remove(0);
        let mask = Host::mask(code.ring, shape, code.seed[0], &self.ranges).to_array();
        let rounded = |value| match self.format {
            Format::Fixed(fixed) => code
                .ring
                .element(times_power_of_two(value, fixed.bits.into()).round_ties_even()),
            _ => value,
        };
        let is_correct = sampled_entries_agree(code.ring, &share, |at| {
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

    /// Returns the step in which the workers multiply their shares by themselves, for one batch.
    /// [`Form::Plain`] needs square blocks.
    pub fn products(&self, form: Form) -> Result<Step<'_>> {
        let shares = self.shares(self.codes_of_batch())?;
        let last = self.codes_of_batch().len() - 1;
        let results = self.results(form, &shares)?;
        let pair = [
            shares[last][DECODED_RESULTS - 1].clone(),
            results[results.len() - 1].clone(),
        ];
        let pair = self.download_arrays(&pair)?;
        let is_correct =
            sampled_entries_agree(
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

    /// Returns the weighted sum that decodes the results, in each ring.
    fn sums(&self, results: &[Vec<Tensor>]) -> Result<Vec<Vec<Tensor>>> {
        let all: Vec<_> = (self.codes.iter().zip(results))
            .map(|(code, results)| Combination {
                ring: code.ring,
                weights: code.decoding.view(),
                blocks: &results[..DECODED_RESULTS],
            })
            .collect();
        self.device.combinations(&all)
    }

    /// Returns the step that decodes one batch. The shares stand in for results of their size.
    pub fn decode(&self) -> Result<Step<'_>> {
        let shares = self.shares(self.codes_of_batch())?;
        let code = &self.codes[0];
        let sum = self
            .download_arrays(&self.sums(&shares)?[0])?
            .swap_remove(0);
        let answers = self.download_arrays(&shares[0][..DECODED_RESULTS])?;
        let is_correct = sampled_entries_agree(code.ring, &sum, |at| {
            answers
                .iter()
                .zip(&code.decoding)
                .map(|(answer, weight)| answer[at] * weight)
                .collect()
        });
        Ok(self.step(
            shares.len() * DECODED_RESULTS * sum.len(),
            is_correct,
            move || self.sums(&shares).map(drop),
        ))
    }

    /// Returns the step that downloads up to `count` shares. Its work is counted in bytes.
    pub(super) fn download(&self, count: usize) -> Result<Step<'_>> {
        let mut shares = self.shares(self.codes_of_batch())?.concat();
        shares.truncate(count);
        let bytes = shares.len() * self.blocks[0].0.len() * self.codes[0].ring.entry_bytes();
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

    fn download_arrays(&self, matrices: &[Tensor]) -> Result<Vec<Array2<f64>>> {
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
    /// The multiply-adds that one run needs, without any padding. For a download, it is the bytes.
    pub multiply_adds: f64,
    /// Whether the checked entries of the first run were right.
    pub is_correct: bool,
}

impl Step<'_> {
    /// Runs the step `times` times from this thread, and waits for the device.
    pub fn repeat(&self, times: u64) -> Result<()> {
        (0..times).try_for_each(|_| (self.run)())?;
        self.device.finish()
    }

    /// Repeats the step for about `seconds`, and returns its timing. As in a job, the CPU runs a
    /// batch on each thread, and an adapter is fed by one.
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
            // The runs double, so all of them together have taken about twice the last.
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

/// Returns whether a sample of the entries of `found` are the sums of their `terms`, to within the
/// ring's rounding. The sample always includes the last entry. No terms stand for an entry of zero.
fn sampled_entries_agree(
    ring: Ring,
    found: &Array2<f64>,
    terms: impl Fn((usize, usize)) -> Vec<f64>,
) -> bool {
    // An odd step is never zero, and does not stay in one column of a matrix whose width is a power
    // of two.
    let indices = (0..found.len())
        .rev()
        .step_by((found.len() / CHECKED_ENTRIES) | 1);
    indices
        .map(|index| (index / found.ncols(), index % found.ncols()))
        .all(|at| {
            // Doubles hold sums of products of residues exactly. In floats, the tolerance is one
            // rounding for each term, and four more as a margin for rounding the factors.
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
        assert!(sampled_entries_agree(ring, &found, |_| vec![12.0, 8.0]));
        found[(8, 8)] += 1.0;
        assert!(!sampled_entries_agree(ring, &found, |_| vec![12.0, 8.0]));
    }
}
