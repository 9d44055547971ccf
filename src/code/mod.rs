//! Lagrange codes and their relatives: the matrices that encode blocks and decode results.
//!
//! The input is cut into *blocks*, and K of them form a *set*. They and L random *masks* are taken
//! as the values of a polynomial g at K + L points. The *shares* that workers get are the values of
//! g at other points, and in a prime field any L shares reveal nothing. When workers apply a
//! function f of degree d to their shares, their results are values of f(g), which has degree d(K +
//! L − 1). So a *threshold* of d(K + L − 1) + 1 results determines f(g), and with it f of each
//! block.
//!
//! Encoding and decoding are both linear. This module only makes their matrices, either modulo a
//! prime or, where the `field` argument is `None`, over the reals.

mod approximate;
#[cfg(feature = "study")]
mod blinding;
#[cfg(feature = "study")]
mod error_locator;
mod lagrange;
mod leakage;
mod points;
mod scheme;
#[cfg(test)]
mod tests;

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

pub use approximate::{Decoder, berrut_error_bound};
pub use scheme::Scheme;
pub(crate) use scheme::{Curve, QueueKind};

use crate::field::Prime;

/// The code of one set of blocks. A *slot* is a place in a worker's queue, and share
/// `slot * workers + worker` goes to `worker`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Code {
    pub scheme: Scheme,
    pub workers: usize,
    /// The number of shares that each worker holds.
    pub slots: usize,
    /// The number of blocks of data, K.
    pub blocks: usize,
    /// The number of masks, L, which is how many workers may collude.
    pub masks: usize,
}

/// The matrices that decode a set. Each has a column for every received result, in the order given.
#[derive(Debug, Clone)]
pub(crate) struct Decoding {
    /// Row `k` combines the results into the function's value on block `k`.
    pub weights: Array2<f64>,
    /// Rows that test the results. For an exact code they combine right results into zero. For an
    /// approximate code they estimate each block's error.
    pub probes: Array2<f64>,
    /// Whether the weights come from a least-squares fit. If so, each weight's rounding error is
    /// relative to the largest in its row, and otherwise to the weight itself.
    pub is_fitted: bool,
}

impl Code {
    /// Returns the number of shares, over all workers.
    pub(crate) fn shares(self) -> usize {
        self.workers * self.slots
    }

    /// Returns the number of distinct elements that a field must have for this code.
    pub(crate) fn points(self) -> usize {
        self.blocks + self.shares()
    }

    /// Returns the number of results that decode a function of this degree.
    pub(crate) fn threshold(self, degree: usize) -> usize {
        self.scheme
            .threshold(self.workers, self.masks, degree, self.blocks)
    }

    /// Returns the encoding matrix, with a row for each share, and a column for each block and then
    /// for each mask.
    ///
    /// In a field, the first L shares are the L masks themselves.
    pub(crate) fn encoding(self, field: Option<Prime>) -> Array2<f64> {
        let all: Vec<_> = (0..self.shares()).collect();
        match (self.scheme.traits().curve, field) {
            (Curve::Copies, _) => {
                let holds = |(share, block)| f64::from(share % self.blocks == block);
                Array2::from_shape_fn((self.shares(), self.blocks), holds)
            }
            (_, Some(prime)) => lagrange::modular(
                prime,
                &self.field_input_points(),
                &self.field_share_points(&all),
            ),
            (Curve::Berrut, None) => {
                Decoder::Berrut.matrix(&self.input_points(), &self.share_points(&all))
            }
            (_, None) => lagrange::real(&self.input_points(), &self.share_points(&all)),
        }
    }

    /// Returns the decoding of a polynomial function of this degree from the results of the
    /// `received` shares, or `None` if they are fewer than the threshold.
    ///
    /// In a field, the results past the threshold are checked against the others. Over the reals,
    /// all results enter a least-squares fit, and nothing is checked. Plain copies are not fitted:
    /// the first of each block is taken.
    pub(crate) fn exact_decoding(
        self,
        field: Option<Prime>,
        degree: usize,
        received: &[usize],
    ) -> Option<Decoding> {
        let threshold = self.threshold(degree);
        let (needed, spare) = received.split_at_checked(threshold)?;
        if self.scheme.traits().curve == Curve::Copies {
            return self.copies(field.is_some(), received);
        }
        let Some(prime) = field else {
            let nodes = self.share_points(received);
            let targets = &self.input_points()[..self.blocks];
            let weights = match spare {
                [] => lagrange::real(&nodes, targets),
                _ => lagrange::least_squares(&nodes, targets, threshold),
            };
            return Some(Decoding {
                weights,
                probes: Array2::zeros((0, received.len())),
                is_fitted: !spare.is_empty(),
            });
        };
        // Interpolate the needed results at the blocks' points, and at those of the spare results.
        // A probe subtracts a spare result from its prediction.
        let targets = [
            &self.field_input_points()[..self.blocks],
            &self.field_share_points(spare),
        ]
        .concat();
        let interpolation = lagrange::modular(prime, &self.field_share_points(needed), &targets);
        let entry = |(row, column): (usize, usize)| match column.checked_sub(threshold) {
            None => interpolation[(row, column)],
            Some(index) => -f64::from(row == self.blocks + index),
        };
        let rows = Array2::from_shape_fn((targets.len(), received.len()), entry);
        let (weights, probes) = rows.view().split_at(Axis(0), self.blocks);
        Some(Decoding {
            weights: weights.to_owned(),
            probes: probes.to_owned(),
            is_fitted: false,
        })
    }

    /// Decodes plain copies by taking the first of each block. If `check` is true, the probes
    /// compare each other copy with the first.
    fn copies(self, check: bool, received: &[usize]) -> Option<Decoding> {
        let first_copy = |block| {
            received
                .iter()
                .position(|share| share % self.blocks == block)
        };
        let first_copies = (0..self.blocks)
            .map(first_copy)
            .collect::<Option<Vec<_>>>()?;
        let others: Vec<_> = (0..received.len())
            .filter(|at| check && !first_copies.contains(at))
            .collect();
        let difference = |(row, at): (usize, usize)| {
            f64::from(at == others[row])
                - f64::from(at == first_copies[received[others[row]] % self.blocks])
        };
        Some(Decoding {
            weights: Array2::from_shape_fn((self.blocks, received.len()), |(block, at)| {
                f64::from(first_copies[block] == at)
            }),
            probes: Array2::from_shape_fn((others.len(), received.len()), difference),
            is_fitted: false,
        })
    }

    /// Returns an approximate decoding of any function, from two results or more.
    ///
    /// A block's probe gives how far its value moves when the result nearest to it is left out.
    pub(crate) fn approximate_decoding(self, decoder: Decoder, received: &[usize]) -> Decoding {
        let nodes = self.share_points(received);
        let targets = &self.input_points()[..self.blocks];
        let weights = decoder.matrix(&nodes, targets);
        let mut probes = weights.clone();
        for (mut probe, &target) in probes.rows_mut().into_iter().zip(targets) {
            let distance = |&at: &usize| (nodes[at] - target).abs();
            let mut others: Vec<_> = (0..nodes.len()).collect();
            others.sort_by(|a, b| distance(b).total_cmp(&distance(a)));
            others.pop();
            let fewer: Vec<_> = others.iter().map(|&at| nodes[at]).collect();
            for (&at, weight) in others.iter().zip(decoder.matrix(&fewer, &[target])) {
                probe[at] -= weight;
            }
        }
        Decoding {
            weights,
            probes,
            is_fitted: false,
        }
    }
}
