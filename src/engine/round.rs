//! What the batches of one round share: the task, the drawn delays, and the tally.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use ndarray::{Array2, Axis};

use super::encode::Encoder;
use crate::code::{Code, Decoding};
use crate::device::Ring;
use crate::function::Compiled;
use crate::schedule::{Outcome, Subtask};

/// The second input of a round's function, in [−1, 1] for floats and integers in the field.
#[derive(Clone)]
pub(super) struct Operand {
    pub values: Array2<f64>,
    /// Whether it is shared like the data, which raises the degree by one.
    pub secret: bool,
}

/// What is asked of a round.
#[derive(Clone)]
pub(super) struct Request {
    pub compiled: Arc<Compiled>,
    pub degree: usize,
    pub operand: Option<Operand>,
    /// Whether only the sum over the blocks is wanted.
    pub summed: bool,
}

/// What happened in a round so far.
#[derive(Debug, Clone, Default)]
pub(super) struct Tally {
    /// Each subtask with what became of it in most batches. Simulated batches all agree.
    pub timeline: Vec<Subtask>,
    /// For each subtask, the batches with each outcome.
    votes: Vec<[usize; 5]>,
    pub delay: f64,
}

type Decodings = HashMap<(Code, Ring, Vec<usize>), Option<Arc<Decoding>>>;

pub(super) struct Round {
    pub request: Request,
    /// Its number in the job, from 0.
    pub number: usize,
    pub thresholds: Vec<usize>,
    pub times: Vec<f64>,
    /// The masks' power over the data's, in floats.
    pub mask_power: f64,
    pub began: Instant,
    pub tally: Mutex<Tally>,
    pub decodings: Mutex<Decodings>,
}

impl Round {
    /// How to decode a set from these shares, or `None` if they are too few.
    pub(super) fn decoding(
        &self,
        encoder: &Encoder,
        code: Code,
        ring: Ring,
        shares: Vec<usize>,
    ) -> Option<Arc<Decoding>> {
        let lock = || {
            self.decodings
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
        };
        let key = (code, ring, shares);
        if let Some(known) = lock().get(&key) {
            return known.clone();
        }
        let mut decoding = match encoder.coding.approximation {
            Some((decoder, _)) => Some(code.approximate(decoder, &key.2)),
            None => code.exact(ring.prime(), self.request.degree, &key.2),
        };
        if let Some(Decoding { weights, .. }) = decoding.as_mut().filter(|_| self.request.summed) {
            *weights = weights
                .sum_axis(Axis(0))
                .mapv(|sum| ring.element(sum))
                .insert_axis(Axis(0));
        }
        let decoding = decoding.map(Arc::new);
        let mut known = lock();
        // Real workers answer in ever new orders.
        if known.len() >= 256 {
            known.clear();
        }
        known.insert(key, decoding.clone());
        decoding
    }

    /// The relative rounding error of a worker's result and its part in a decode from `results`.
    pub(super) fn rounding(&self, ring: Ring, results: usize) -> f64 {
        // Errors of a sum grow like a random walk. No kernel sums more than 4096 terms in a row.
        let walk = |terms: usize| (terms.min(4096) as f64).sqrt();
        let Request {
            compiled, degree, ..
        } = &self.request;
        ring.roundoff() * (*degree as f64 + walk(compiled.depth) / 4.0 + walk(results) / 2.0)
    }

    /// The relative error to expect of a float decode, from its matrix alone.
    pub(super) fn forecast(
        &self,
        encoder: &Encoder,
        code: Code,
        ring: Ring,
        shares: &[usize],
        decoding: &Decoding,
    ) -> f64 {
        let encoding = encoder.matrix(code, ring);
        let size = |&share: &usize| {
            let row = encoding.row(share);
            let (data, masks) = row.split_at(Axis(0), code.blocks);
            let power = data.dot(&data) + self.mask_power * masks.dot(&masks);
            power.max(1.0).powf(self.request.degree as f64 / 2.0)
        };
        let sizes: Vec<_> = shares.iter().map(size).collect();
        let worst = amplified(&decoding.weights, &sizes)
            .into_iter()
            .max_by(f64::total_cmp)
            .unwrap_or(0.0);
        let terms = if self.request.summed {
            code.blocks as f64
        } else {
            1.0
        };
        self.rounding(ring, shares.len()) * worst / terms
    }

    pub(super) fn record(&self, timeline: Vec<Subtask>, delay: f64) {
        let tally = &mut *self.tally.lock().unwrap_or_else(PoisonError::into_inner);
        tally.delay = tally.delay.max(delay);
        if tally.timeline.is_empty() {
            (tally.timeline, tally.votes) = (timeline.clone(), vec![[0; 5]; timeline.len()]);
        }
        for ((known, votes), new) in tally
            .timeline
            .iter_mut()
            .zip(&mut tally.votes)
            .zip(timeline)
        {
            votes[new.outcome as usize] += 1;
            // A worker that died in the round stays dead.
            let is_more_common = votes[new.outcome as usize] > votes[known.outcome as usize];
            if new.outcome == Outcome::Lost || (is_more_common && known.outcome != Outcome::Lost) {
                known.outcome = new.outcome;
            }
            known.start = known.start.min(new.start);
            known.end = known.end.max(new.end);
        }
    }
}

/// For each row of weights, the size of its sum of independent errors of these sizes.
pub(super) fn amplified(weights: &Array2<f64>, sizes: &[f64]) -> Vec<f64> {
    let of_row = |row: ndarray::ArrayView1<f64>| {
        let norm = row
            .iter()
            .zip(sizes)
            .fold(0.0, |norm: f64, (weight, size)| norm.hypot(weight * size));
        if norm.is_nan() { f64::INFINITY } else { norm }
    };
    weights.rows().into_iter().map(of_row).collect()
}
