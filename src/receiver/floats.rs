//! Decodes one set of blocks in floats, and estimates the error of that decode.
//!
//! Each worker computes on a *share*, which is a weighted sum of a *set* of blocks and of random
//! *masks*. The function of a block is decoded as a weighted sum of the workers' results, and those
//! weights amplify the results' rounding. The decoded matrices are added to a *tile*, which is a
//! rectangle of the job's result. Each has one *part* for each output of the workers' program.

use ndarray::{Axis, concatenate};

use super::decoding::{Answer, Receiver, Sums, squared_norm};
use super::precision::{
    amplified_errors, relative_rounding, result_sizes, root_mean_square, unmasked_shares,
};
use crate::code::Decoding;
use crate::device::{Host, Tensor};
use crate::error::{Error, Result};
use crate::layout::{Arithmetic, Decode};
use crate::memo::lock;

/// One part of one matrix of a tile, in floats.
pub(super) struct FloatSum {
    /// The entries, in double precision.
    pub values: Host,
    /// The estimated norm of the error, if the errors of the pieces are independent.
    pub error: f64,
    /// The norm of the error if the errors of all pieces have the same direction.
    pub worst_error: f64,
    /// The norm of the further error that sums of equal terms can cause.
    pub bias: f64,
    /// This becomes [`super::Decoded::row_sensitivities`].
    pub row_sensitivities: Vec<f64>,
}

/// The estimated norms of the two kinds of error in one decoded float result.
#[derive(Clone, Copy, Default)]
struct RoundingError {
    /// This comes from roundings that are independent of each other.
    random: f64,
    /// This comes from sums of equal terms.
    bias: f64,
}

/// A set that has been decoded in floats, indexed as `[part][matrix]`.
pub(crate) struct FloatSet(Vec<Vec<FloatSum>>);

impl FloatSet {
    /// Returns the estimated relative error of all its matrices together.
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

impl Receiver<'_> {
    /// Returns the size to expect of each of these shares' results, and the root mean square of
    /// that size over all shares of the set.
    fn expected_sizes(&self, set: usize, shares: &[usize]) -> (Vec<f64>, f64) {
        let code = self.layout.coding.codes[set];
        let all = (self.sizes).get(code, |_| {
            result_sizes(code, self.layout.degree, self.mask_power).into()
        });
        let sizes = shares.iter().map(|&share| all[share]).collect();
        (sizes, root_mean_square(&all))
    }

    /// Returns, for each row of weights, the error that sums of equal terms can cause if the
    /// results of these shares have these sizes.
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

    /// Returns the relative error to expect of an exact float decode from these shares. It needs
    /// only the decoding matrix, and no results.
    pub(crate) fn predicted_error(&self, set: usize, shares: Vec<usize>) -> Result<f64> {
        let layout = self.layout;
        let ring = self.layout.rings[0];
        let (sizes, usual) = self.expected_sizes(set, &shares);
        let decoding = self.decoding(set, ring, shares.clone())?;
        let errors = amplified_errors(&decoding, ring, &sizes, usual);
        let biases = self.biases(set, &decoding, &shares, &sizes);
        let rounding = relative_rounding(layout, sizes.len());
        let totals = errors
            .iter()
            .zip(biases)
            .map(|(error, bias)| rounding * error + bias);
        // A row that sums several blocks has a result that many times as large as one of them.
        let terms = layout.coding.codes[set].blocks / decoding.weights.nrows();
        Ok(totals.fold(0.0, f64::max) / terms as f64)
    }

    /// Decodes a set in floats, with estimates of its errors. [`Self::add_floats`] adds it to a
    /// tile.
    pub(crate) fn decode_floats(&self, set: usize, answers: &[Answer]) -> Result<FloatSet> {
        let layout = self.layout;
        let ring = self.layout.rings[0];
        let decoding = self.decoding(
            set,
            ring,
            answers.iter().map(|answer| answer.share).collect(),
        )?;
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
                // In an approximate decode, a block's *probe* is how it would change without the
                // nearest result.
                let probe = probes
                    .get(at)
                    .map(Tensor::host)
                    .transpose()?
                    .map(Host::to_array);
                let row_sensitivities =
                    probe.map(|probe| probe.map_axis(Axis(1), |row| row.dot(&row)).to_vec());
                let mut wide = Host::zeros(size_of::<f64>(), values.shape());
                values.host()?.add_to(wide.values_mut());
                Ok(FloatSum {
                    values: wide,
                    worst_error: error.random,
                    error: error.random,
                    bias: error.bias,
                    row_sensitivities: row_sensitivities.unwrap_or_default(),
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

    /// Returns the estimated norms of the errors of each matrix that an exact float decode gives.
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
        let random = amplified_errors(decoding, layout.rings[0], &errors, usual);
        let both = random
            .into_iter()
            .zip(self.biases(set, decoding, &shares, &sizes));
        Ok(both
            .map(|(random, bias)| RoundingError { random, bias })
            .collect())
    }

    /// Adds a decoded set to a tile.
    pub(crate) fn add_floats(&self, sums: &Sums, set: usize, decoded: FloatSet) {
        let mut sums = lock(&sums.floats);
        for (output, terms) in decoded.0.into_iter().enumerate() {
            for (position, term) in self.positions(set, output, terms.len()).zip(terms) {
                match &mut sums[position] {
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
}
