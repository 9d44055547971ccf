//! Points, thresholds, and the matrices that encode and decode.
//!
//! The K blocks of a set and L masks are the values of a polynomial g at some points, and the shares
//! are its values at others. A function f of degree d on the shares gives values of f(g), which has
//! degree d(K+L−1). So one result more than that determines f(g), and with it f of each block.
//! Both directions are linear, and this module only makes their matrices.

mod approximate;
#[cfg(feature = "study")]
mod blinding;
mod lagrange;
mod leakage;
#[cfg(feature = "study")]
mod locator;
mod points;
mod scheme;
#[cfg(test)]
mod tests;

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

pub use approximate::{Decoder, berrut_error_bound};
pub use scheme::Scheme;
pub(crate) use scheme::{Curve, Queue};

use crate::field::Prime;

/// The code of one set. Share `slot * workers + worker` goes to `worker`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Code {
    pub scheme: Scheme,
    pub workers: usize,
    /// The shares that each worker holds.
    pub slots: usize,
    pub blocks: usize,
    pub masks: usize,
}

/// How received results, in the order given, combine into what is wanted.
#[derive(Debug, Clone)]
pub(crate) struct Decoding {
    /// One row for each block.
    pub weights: Array2<f64>,
    /// Rows that test the results. An exact code's give zero, and an approximate code's give an
    /// estimate of each block's error.
    pub probes: Array2<f64>,
    /// Whether the weights come from a least-squares fit. Each is then off by a rounding of the
    /// largest in its row, and otherwise by a rounding of itself.
    pub is_fitted: bool,
}

impl Code {
    pub(crate) fn shares(self) -> usize {
        self.workers * self.slots
    }

    /// The distinct elements that a field must have.
    pub(crate) fn points(self) -> usize {
        self.blocks + self.shares()
    }

    pub(crate) fn threshold(self, degree: usize) -> usize {
        self.scheme
            .threshold(self.workers, self.masks, degree, self.blocks)
    }

    /// A row for each share, with a column for each block and then for each mask.
    ///
    /// In a field, share `n` is mask `n` itself for as long as there are masks.
    pub(crate) fn encoding(self, field: Option<Prime>) -> Array2<f64> {
        let all: Vec<_> = (0..self.shares()).collect();
        match (self.scheme.traits().curve, field) {
            (Curve::Copies, _) => {
                let holds = |(share, block)| f64::from(share % self.blocks == block);
                Array2::from_shape_fn((self.shares(), self.blocks), holds)
            }
            (_, Some(prime)) => {
                lagrange::modular(prime, &self.field_alphas(), &self.field_betas(&all))
            }
            (Curve::Berrut, None) => Decoder::Berrut.matrix(&self.alphas(), &self.betas(&all)),
            (_, None) => lagrange::real(&self.alphas(), &self.betas(&all)),
        }
    }

    /// Decodes a polynomial of this degree, or `None` from fewer results than the threshold.
    ///
    /// In a field, results past the threshold are checked. In floats they make a least-squares fit.
    pub(crate) fn exact(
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
            let nodes = self.betas(received);
            let targets = &self.alphas()[..self.blocks];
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
        let targets = [
            &self.field_alphas()[..self.blocks],
            &self.field_betas(spare),
        ]
        .concat();
        let known = lagrange::modular(prime, &self.field_betas(needed), &targets);
        let entry = |(row, column): (usize, usize)| match column.checked_sub(threshold) {
            None => known[(row, column)],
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

    /// Takes the first copy of each block, and if `check` compares the other copies with it.
    fn copies(self, check: bool, received: &[usize]) -> Option<Decoding> {
        let first_copy = |block| {
            received
                .iter()
                .position(|share| share % self.blocks == block)
        };
        let firsts = (0..self.blocks)
            .map(first_copy)
            .collect::<Option<Vec<_>>>()?;
        let others: Vec<_> = (0..received.len())
            .filter(|at| check && !firsts.contains(at))
            .collect();
        let difference = |(row, at): (usize, usize)| {
            f64::from(at == others[row])
                - f64::from(at == firsts[received[others[row]] % self.blocks])
        };
        Some(Decoding {
            weights: Array2::from_shape_fn((self.blocks, received.len()), |(block, at)| {
                f64::from(firsts[block] == at)
            }),
            probes: Array2::from_shape_fn((others.len(), received.len()), difference),
            is_fitted: false,
        })
    }

    /// Approximates any function from two results or more.
    ///
    /// A block's probe is how far its value moves without the result nearest to it.
    pub(crate) fn approximate(self, decoder: Decoder, received: &[usize]) -> Decoding {
        let nodes = self.betas(received);
        let targets = &self.alphas()[..self.blocks];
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
