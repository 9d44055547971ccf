//! Decodes the workers' results for one set of blocks, and adds them to the sums of a tile.
//!
//! A *set* is the blocks that were encoded together with random *masks*, in each *ring* (a prime
//! field, or a float type). A *tile* is a rectangle of the job's result, and is the sum of several
//! *pieces* of the input. It has one matrix for each block, or only their sum, and each matrix has
//! one *part* for each output of the workers' program. Decoding multiplies the results by a small
//! matrix of weights, which depends on which *shares* (workers' points) answered. Further rows of
//! that matrix, the *probes*, test the results.
//!
//! Decoding is linear, so the sums so far are just further terms of the same product. In a prime
//! field they stay on the device until the tile is finished. Floats are added on the host, in
//! double precision, by the methods in `floats`.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use ndarray::{Array2, Axis, concatenate};

use super::decoded::{Decoded, Entries};
use super::floats::FloatSum;
use super::integers::{Integers, Reconstruction};
use crate::code::{Code, Decoding};
use crate::device::{Combination, Kernels, Ring, Tensor};
use crate::error::{Error, Result};
use crate::layout::{Decode, Layout, Results};
use crate::memo::{Cache, lock};

/// A worker's results, with the number of the share that they were computed from.
#[derive(Clone)]
pub(crate) struct Answer {
    pub share: usize,
    pub results: Results,
}

pub(super) fn squared_norm(matrix: &Tensor) -> Result<f64> {
    Ok(matrix.host()?.squared_norm())
}

/// The sums of a tile so far. In each list, part `p` of matrix `m` is at `p * matrices + m`, and is
/// `None` until its first term is added.
pub(crate) struct Sums {
    /// A list for each prime. There are none in floats.
    residues: Vec<Mutex<Vec<Option<Tensor>>>>,
    /// The list in floats. It is empty in a field.
    pub(super) floats: Mutex<Vec<Option<FloatSum>>>,
}

/// Decodes the results of one job, whose *layout* says how it was cut and coded. Several threads may
/// use it at once.
pub(crate) struct Receiver<'a> {
    pub(super) layout: &'a Layout,
    pub(super) device: &'a dyn Kernels,
    /// The mean square of float masks over that of the data. A field has no use for it.
    pub(super) mask_power: f64,
    /// The relative error that sums of equal terms can give the result of an unmasked float share.
    pub(super) summation_bias: f64,
    /// The number of the first block of each set.
    first_blocks: Vec<usize>,
    /// How the integers of each part are rebuilt from their residues. It is empty in floats.
    reconstructions: Vec<Arc<Reconstruction>>,
    /// The decoding matrix for each list of shares, or `None` if those shares don't suffice.
    decodings: Cache<(Code, Ring, Vec<usize>), Option<Arc<Decoding>>>,
    /// The cached [`super::precision::result_sizes`] of each code.
    pub(super) sizes: Cache<Code, Arc<[f64]>>,
    /// The cached [`super::precision::unmasked_shares`] of each code.
    pub(super) unmasked: Cache<Code, Arc<[bool]>>,
}

impl<'a> Receiver<'a> {
    pub(crate) fn new(
        layout: &'a Layout,
        device: &'a dyn Kernels,
        mask_power: f64,
    ) -> Result<Self> {
        let reconstruction = |part| {
            let reconstruction = Reconstruction::new(layout, part, layout.coding.bits()?);
            Some(reconstruction.map(Arc::new))
        };
        Ok(Self {
            layout,
            device,
            mask_power,
            summation_bias: 0.0,
            first_blocks: layout.sets().map(|(_, first)| first).collect(),
            reconstructions: (layout.compiled.parts.iter().filter_map(reconstruction))
                .collect::<Result<_>>()?,
            decodings: Cache::default(),
            sizes: Cache::default(),
            unmasked: Cache::default(),
        })
    }

    /// Makes the error estimates allow for inputs with this [`super::summation_bias`].
    pub(crate) fn with_summation_bias(self, summation_bias: f64) -> Self {
        Self {
            summation_bias,
            ..self
        }
    }

    /// Returns the sums of a tile to which nothing has been added.
    pub(crate) fn sums(&self) -> Sums {
        let count = self.layout.compiled.parts.len() * self.layout.grid.results();
        let primes = self.layout.rings.iter().filter_map(|ring| ring.prime());
        let floats = if self.reconstructions.is_empty() {
            count
        } else {
            0
        };
        Sums {
            residues: primes.map(|_| Mutex::new(vec![None; count])).collect(),
            floats: Mutex::new((0..floats).map(|_| None).collect()),
        }
    }

    /// Returns the decoding matrix for these shares of a set. Its weights have a row for each
    /// block, or a single row if only the blocks' sum is wanted.
    pub(super) fn decoding(
        &self,
        set: usize,
        ring: Ring,
        shares: Vec<usize>,
    ) -> Result<Arc<Decoding>> {
        let layout = self.layout;
        let available = shares.len();
        let code = layout.coding.codes[set];
        let found = self.decodings.get((code, ring, shares), |(_, _, shares)| {
            let mut decoding = match layout.coding.decode {
                Decode::Exact => code.exact_decoding(ring.prime(), layout.degree, shares)?,
                Decode::Approximate { decoder, .. } => code.approximate_decoding(decoder, shares),
            };
            if layout.grid.is_summed() {
                let sum = decoding
                    .weights
                    .sum_axis(Axis(0))
                    .mapv(|sum| ring.element(sum));
                decoding.weights = sum.insert_axis(Axis(0));
            }
            Some(Arc::new(decoding))
        });
        found.ok_or_else(|| Error::TooFewWorkers {
            threshold: code.threshold(layout.degree),
            available,
            remedy: "use smaller sets, or more workers".into(),
        })
    }

    /// Returns where a set's `count` matrices for one output lie in the lists of [`Sums`].
    pub(super) fn positions(&self, set: usize, output: usize, count: usize) -> Range<usize> {
        let grid = &self.layout.grid;
        let first = output * grid.results() + grid.result_of(self.first_blocks[set]);
        first..first + count
    }

    /// Returns one output of each answer, on the device. `ring` counts among the answers' own rings.
    pub(super) fn uploaded(
        &self,
        answers: &[Answer],
        ring: usize,
        output: usize,
    ) -> Result<Vec<Tensor>> {
        let upload = |answer: &Answer| self.device.upload(answer.results[ring][output].clone());
        answers.iter().map(upload).collect()
    }

    /// Decodes a set in some of the layout's primes, and adds it to a tile. Returns whether the
    /// answers beyond those that the decode needs agree with the others.
    pub(crate) fn add_residues(
        &self,
        sums: &Sums,
        set: usize,
        primes: Range<usize>,
        answers: &[Answer],
    ) -> Result<bool> {
        let rings = &self.layout.rings[primes.clone()];
        let shares: Vec<_> = answers.iter().map(|answer| answer.share).collect();
        let decodings = rings
            .iter()
            .map(|&ring| self.decoding(set, ring, shares.clone()));
        let decodings = decodings.collect::<Result<Vec<_>>>()?;
        let mut sums: Vec<_> = sums.residues[primes].iter().map(lock).collect();
        let mut probes = Vec::new();
        for output in 0..self.layout.compiled.parts.len() {
            let positions = self.positions(set, output, decodings[0].weights.nrows());
            let mut weights = Vec::new();
            let mut blocks = Vec::new();
            for (ring, (decoding, sums)) in decodings.iter().zip(&mut sums).enumerate() {
                let mut terms = self.uploaded(answers, ring, output)?;
                terms.extend(sums[positions.clone()].iter_mut().filter_map(Option::take));
                let rows = concatenate![Axis(0), decoding.weights, decoding.probes];
                // Each earlier sum has the weight 1 in its own row.
                let identity = |(row, sum)| f64::from(row == sum);
                let earlier =
                    Array2::from_shape_fn((rows.nrows(), terms.len() - answers.len()), identity);
                weights.push(concatenate![Axis(1), rows, earlier]);
                blocks.push(terms);
            }
            let combination = |at: usize| Combination {
                ring: rings[at],
                weights: weights[at].view(),
                blocks: &blocks[at],
            };
            let all: Vec<_> = (0..rings.len()).map(combination).collect();
            for (mut made, sums) in self.device.combinations(&all)?.into_iter().zip(&mut sums) {
                probes.extend(made.split_off(positions.len()));
                (positions.clone().zip(made))
                    .for_each(|(position, sum)| sums[position] = Some(sum));
            }
        }
        drop(sums);
        if probes.is_empty() {
            return Ok(true);
        }
        // Results that agree make every probe zero.
        let probes = self.device.download(probes)?.into_iter();
        Ok(probes
            .map(|probe| squared_norm(&probe))
            .sum::<Result<f64>>()?
            == 0.0)
    }

    /// Takes the matrices out of a tile to which every set of every piece has been added.
    pub(crate) fn finish(&self, sums: &Sums) -> Result<Vec<Decoded>> {
        let results = self.layout.grid.results();
        let missing = || Error::Device("a tile was finished before all its sets came".into());
        let fresh = |_| Decoded {
            parts: Vec::new(),
            row_sensitivities: Vec::new(),
        };
        let mut decoded: Vec<_> = (0..results).map(fresh).collect();
        for (position, sum) in std::mem::take(&mut *lock(&sums.floats))
            .into_iter()
            .enumerate()
        {
            let FloatSum {
                values,
                error,
                worst_error,
                bias,
                row_sensitivities,
            } = sum.ok_or_else(missing)?;
            decoded[position % results].parts.push(Entries::Float {
                values,
                error,
                worst_error,
                bias,
            });
            decoded[position % results].row_sensitivities = row_sensitivities;
        }
        if self.reconstructions.is_empty() {
            return Ok(decoded);
        }
        let count = self.reconstructions.len() * results;
        let residues = sums
            .residues
            .iter()
            .flat_map(|of_prime| std::mem::take(&mut *lock(of_prime)));
        let residues = residues.collect::<Option<Vec<_>>>().ok_or_else(missing)?;
        let mut planes = vec![Vec::new(); count];
        for (index, plane) in self.device.download(residues)?.into_iter().enumerate() {
            planes[index % count].push(plane);
        }
        for (position, planes) in planes.into_iter().enumerate() {
            let integers = Integers::new(self.reconstructions[position / results].clone(), planes)?;
            decoded[position % results]
                .parts
                .push(Entries::Exact(integers));
        }
        Ok(decoded)
    }
}
