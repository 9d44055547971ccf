//! From the results of a set to the sums of a tile.
//!
//! Decoding is linear, so the pieces of a tile are added as they are decoded: the sums so far are
//! just further blocks of the same `combine`. In a field they stay on the device until the tile is
//! finished. Floats are added on the host, in double precision.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use ndarray::{Array2, Axis, concatenate};

use super::decoded::{Decoded, Entries};
use super::integers::{Integers, Reading};
use super::precision::{
    amplified, relative_rounding, result_sizes, root_mean_square, unmasked_shares,
};
use crate::code::{Code, Decoding};
use crate::device::{Combination, Host, Kernels, Ring, Tensor};
use crate::error::{Error, Result};
use crate::layout::{Arithmetic, Decode, Layout, Results};
use crate::memo::{Memo, lock};

/// What one share of a set gave.
#[derive(Clone)]
pub(crate) struct Answer {
    pub share: usize,
    pub results: Results,
}

/// One output for one result of a tile, in floats.
struct FloatSum {
    /// In double precision.
    values: Host,
    error: f64,
    /// The same if the errors of all pieces had one direction.
    worst_error: f64,
    /// The norm of the further error that sums of equal terms can cause.
    bias: f64,
    doubts: Vec<f64>,
}

/// The estimated norms of the two kinds of error in one decoded float result.
#[derive(Clone, Copy, Default)]
struct RoundingError {
    /// This comes from roundings that are independent of each other.
    random: f64,
    /// This comes from sums of equal terms.
    bias: f64,
}

/// A set that is decoded in floats: for each output, each of its results.
pub(crate) struct FloatSet(Vec<Vec<FloatSum>>);

impl FloatSet {
    /// The estimated relative error of all of it together.
    pub(crate) fn relative_error(&self) -> f64 {
        let sums = || self.0.iter().flatten();
        match sums()
            .map(|sum| (sum.error + sum.bias).powi(2))
            .sum::<f64>()
        {
            0.0 => 0.0,
            error => (error / sums().map(|sum| sum.values.squared_norm()).sum::<f64>()).sqrt(),
        }
    }
}

fn squared_norm(matrix: &Tensor) -> Result<f64> {
    Ok(matrix.host()?.squared_norm())
}

/// A tile under way. In both lists, output `o` of result `r` is at `o * results + r`.
pub(crate) struct Sums {
    /// For each prime.
    residues: Vec<Mutex<Vec<Option<Tensor>>>>,
    floats: Mutex<Vec<Option<FloatSum>>>,
}

pub(crate) struct Receiver<'a> {
    layout: &'a Layout,
    device: &'a dyn Kernels,
    /// The power of float masks over that of the data. A field has no use for it.
    mask_power: f64,
    /// The relative error that sums of equal terms can give the result of an unmasked float share.
    summation_bias: f64,
    /// The first block of each set.
    firsts: Vec<usize>,
    /// For each part, in a field.
    readings: Vec<Arc<Reading>>,
    decodings: Memo<(Code, Ring, Vec<usize>), Option<Arc<Decoding>>>,
    sizes: Memo<Code, Arc<[f64]>>,
    unmasked: Memo<Code, Arc<[bool]>>,
}

impl<'a> Receiver<'a> {
    pub(crate) fn new(
        layout: &'a Layout,
        device: &'a dyn Kernels,
        mask_power: f64,
    ) -> Result<Self> {
        let reading = |part| {
            let reading = Reading::new(layout, part, layout.coding.bits()?);
            Some(reading.map(Arc::new))
        };
        Ok(Self {
            layout,
            device,
            mask_power,
            summation_bias: 0.0,
            firsts: layout.sets().map(|(_, first)| first).collect(),
            readings: (layout.compiled.parts.iter().filter_map(reading)).collect::<Result<_>>()?,
            decodings: Memo::default(),
            sizes: Memo::default(),
            unmasked: Memo::default(),
        })
    }

    /// Has the error estimates allow for inputs with this [`super::summation_bias`].
    pub(crate) fn with_summation_bias(self, summation_bias: f64) -> Self {
        Self {
            summation_bias,
            ..self
        }
    }

    /// For a tile of which nothing has come.
    pub(crate) fn sums(&self) -> Sums {
        let count = self.layout.compiled.parts.len() * self.layout.grid.results();
        let primes = self.layout.rings.iter().filter_map(|ring| ring.prime());
        let floats = if self.readings.is_empty() { count } else { 0 };
        Sums {
            residues: primes.map(|_| Mutex::new(vec![None; count])).collect(),
            floats: Mutex::new((0..floats).map(|_| None).collect()),
        }
    }

    /// The weights for these shares of a set, with a row for each result that it adds to.
    fn decoding(&self, set: usize, ring: Ring, shares: Vec<usize>) -> Result<Arc<Decoding>> {
        let layout = self.layout;
        let available = shares.len();
        let code = layout.coding.codes[set];
        let found = self.decodings.get((code, ring, shares), |(_, _, shares)| {
            let mut decoding = match layout.coding.decode {
                Decode::Exact => code.exact(ring.prime(), layout.degree, shares)?,
                Decode::Approximate { decoder, .. } => code.approximate(decoder, shares),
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

    /// Where a set's results for one output lie in the lists of [`Sums`].
    fn places(&self, set: usize, output: usize, count: usize) -> Range<usize> {
        let grid = &self.layout.grid;
        let first = output * grid.results() + grid.result_of(self.firsts[set]);
        first..first + count
    }

    fn uploaded(&self, answers: &[Answer], ring: usize, output: usize) -> Result<Vec<Tensor>> {
        let upload = |answer: &Answer| self.device.upload(answer.results[ring][output].clone());
        answers.iter().map(upload).collect()
    }

    /// Decodes a set in some of the layout's primes, and adds it to a tile. Gives whether the
    /// answers beyond the threshold agree with the others.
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
            let places = self.places(set, output, decodings[0].weights.nrows());
            let mut weights = Vec::new();
            let mut blocks = Vec::new();
            for (ring, (decoding, sums)) in decodings.iter().zip(&mut sums).enumerate() {
                let mut terms = self.uploaded(answers, ring, output)?;
                terms.extend(sums[places.clone()].iter_mut().filter_map(Option::take));
                let rows = concatenate![Axis(0), decoding.weights, decoding.probes];
                let own = |(row, sum)| f64::from(row == sum);
                let earlier =
                    Array2::from_shape_fn((rows.nrows(), terms.len() - answers.len()), own);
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
                probes.extend(made.split_off(places.len()));
                (places.clone().zip(made)).for_each(|(place, sum)| sums[place] = Some(sum));
            }
        }
        drop(sums);
        if probes.is_empty() {
            return Ok(true);
        }
        let sizes = self.device.download(probes)?.into_iter();
        Ok(sizes
            .map(|probe| squared_norm(&probe))
            .sum::<Result<f64>>()?
            == 0.0)
    }

    /// The size to expect of the result of each of these shares, and the usual one of all shares.
    fn expected_sizes(&self, set: usize, shares: &[usize]) -> (Vec<f64>, f64) {
        let code = self.layout.coding.codes[set];
        let all = (self.sizes).get(code, |_| {
            result_sizes(code, self.layout.degree, self.mask_power).into()
        });
        let sizes = shares.iter().map(|&share| all[share]).collect();
        (sizes, root_mean_square(&all))
    }

    /// For each row of weights, the error that sums of equal terms can cause, if the results of
    /// these shares have these sizes.
    fn biases(&self, set: usize, decoding: &Decoding, shares: &[usize], sizes: &[f64]) -> Vec<f64> {
        let mut biases = vec![0.0; decoding.weights.nrows()];
        if self.summation_bias == 0.0 {
            return biases;
        }
        let code = self.layout.coding.codes[set];
        let unmasked = self.unmasked.get(code, |_| {
            unmasked_shares(self.layout, code, self.mask_power).into()
        });
        for ((row, at), weight) in decoding.weights.indexed_iter() {
            if unmasked[shares[at]] {
                biases[row] += weight.abs() * sizes[at] * self.summation_bias;
            }
        }
        biases
    }

    /// The relative error to expect of an exact float decode from these shares, from its matrix
    /// alone.
    pub(crate) fn predicted_error(&self, set: usize, shares: Vec<usize>) -> Result<f64> {
        let layout = self.layout;
        let ring = self.layout.rings[0];
        let (sizes, usual) = self.expected_sizes(set, &shares);
        let decoding = self.decoding(set, ring, shares.clone())?;
        let errors = amplified(&decoding, ring, &sizes, usual);
        let biases = self.biases(set, &decoding, &shares, &sizes);
        let rounding = relative_rounding(layout, sizes.len());
        let totals = errors
            .iter()
            .zip(biases)
            .map(|(error, bias)| rounding * error + bias);
        let terms = layout.coding.codes[set].blocks / decoding.weights.nrows();
        Ok(totals.fold(0.0, f64::max) / terms as f64)
    }

    pub(crate) fn decode_floats(&self, set: usize, answers: &[Answer]) -> Result<FloatSet> {
        let layout = self.layout;
        let ring = self.layout.rings[0];
        let decoding = self.decoding(set, ring, answers.iter().map(|it| it.share).collect())?;
        let rows = concatenate![Axis(0), decoding.weights, decoding.probes];
        let decode_output = |output: usize| {
            let results = self.uploaded(answers, 0, output)?;
            let mut values =
                (self.device).download(self.device.combine(ring, rows.view(), &results)?)?;
            let probes = values.split_off(decoding.weights.nrows());
            let errors = match layout.coding.decode {
                Decode::Exact => self.rounding_errors(set, &decoding, answers, output)?,
                Decode::Approximate { .. } => vec![RoundingError::default(); values.len()],
            };
            let sum = |(at, (values, error)): (usize, (Tensor, RoundingError))| {
                let probe = probes
                    .get(at)
                    .map(Tensor::host)
                    .transpose()?
                    .map(Host::to_array);
                let doubts =
                    probe.map(|probe| probe.map_axis(Axis(1), |row| row.dot(&row)).to_vec());
                let mut wide = Host::zeros(size_of::<f64>(), values.shape());
                values.host()?.add_to(wide.values_mut());
                Ok(FloatSum {
                    values: wide,
                    worst_error: error.random,
                    error: error.random,
                    bias: error.bias,
                    doubts: doubts.unwrap_or_default(),
                })
            };
            values
                .into_iter()
                .zip(errors)
                .enumerate()
                .map(sum)
                .collect()
        };
        let outputs = (0..layout.compiled.parts.len()).map(decode_output);
        outputs.collect::<Result<_>>().map(FloatSet)
    }

    /// The estimated norm of the error of each row of an exact float decode.
    fn rounding_errors(
        &self,
        set: usize,
        decoding: &Decoding,
        answers: &[Answer],
        output: usize,
    ) -> Result<Vec<RoundingError>> {
        let layout = self.layout;
        let rounding = relative_rounding(layout, answers.len());
        let results = answers
            .iter()
            .map(|answer| answer.results[0][output].clone());
        // A high power of a scaled block can underflow, and then has no digits at all.
        let floor = layout.rings[0].underflow_norm(layout.compiled.shape());
        let size = |result: &Tensor| Ok(squared_norm(result)?.sqrt());
        let results = self.device.download(results.collect())?;
        let sizes = results.iter().map(size).collect::<Result<Vec<_>>>()?;
        let errors: Vec<_> = sizes.iter().map(|size| size * rounding + floor).collect();
        if errors.iter().any(|error| !error.is_finite()) {
            let float = Arithmetic::of(layout.coding.format).name();
            return Err(Error::overflow("a worker's result", float));
        }
        // The largest results may be those that did not come.
        let shares: Vec<_> = answers.iter().map(|answer| answer.share).collect();
        let (expected, of_all) = self.expected_sizes(set, &shares);
        let unseen = (of_all / root_mean_square(&expected)).max(1.0);
        let usual = unseen * root_mean_square(&errors);
        let random = amplified(decoding, layout.rings[0], &errors, usual);
        let both = random
            .into_iter()
            .zip(self.biases(set, decoding, &shares, &sizes));
        Ok(both
            .map(|(random, bias)| RoundingError { random, bias })
            .collect())
    }

    pub(crate) fn add_floats(&self, sums: &Sums, set: usize, decoded: FloatSet) {
        let mut sums = lock(&sums.floats);
        for (output, terms) in decoded.0.into_iter().enumerate() {
            for (place, term) in self.places(set, output, terms.len()).zip(terms) {
                match &mut sums[place] {
                    Some(sum) => {
                        term.values.add_to(sum.values.values_mut());
                        sum.error = sum.error.hypot(term.error);
                        sum.worst_error += term.worst_error;
                        sum.bias += term.bias;
                    }
                    empty => *empty = Some(term),
                }
            }
        }
    }

    /// Each result of a tile to which every set of every piece has been added.
    pub(crate) fn finish(&self, sums: &Sums) -> Result<Vec<Decoded>> {
        let results = self.layout.grid.results();
        let missing = || Error::Device("a tile was finished before all its sets came".into());
        let fresh = |_| Decoded {
            parts: Vec::new(),
            doubts: Vec::new(),
        };
        let mut decoded: Vec<_> = (0..results).map(fresh).collect();
        for (place, sum) in std::mem::take(&mut *lock(&sums.floats))
            .into_iter()
            .enumerate()
        {
            let FloatSum {
                values,
                error,
                worst_error,
                bias,
                doubts,
            } = sum.ok_or_else(missing)?;
            decoded[place % results].parts.push(Entries::Float {
                values,
                error,
                worst_error,
                bias,
            });
            decoded[place % results].doubts = doubts;
        }
        if self.readings.is_empty() {
            return Ok(decoded);
        }
        let count = self.readings.len() * results;
        let residues = sums
            .residues
            .iter()
            .flat_map(|it| std::mem::take(&mut *lock(it)));
        let residues = residues.collect::<Option<Vec<_>>>().ok_or_else(missing)?;
        let mut planes = vec![Vec::new(); count];
        for (index, plane) in self.device.download(residues)?.into_iter().enumerate() {
            planes[index % count].push(plane);
        }
        for (place, planes) in planes.into_iter().enumerate() {
            let integers = Integers::new(self.readings[place / results].clone(), planes)?;
            decoded[place % results]
                .parts
                .push(Entries::Exact(integers));
        }
        Ok(decoded)
    }
}
